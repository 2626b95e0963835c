"""Slow, literal versions of the method, which share no code with the package."""

from collections import namedtuple
from itertools import permutations
from math import factorial, prod

import numpy as np

Event = namedtuple("Event", "phi w1 w2 omega reference weight")


def factors(event, n):
    return (event.w1 if abs(n) == 1 else event.w2) * np.exp(1j * n * event.phi)


def tuple_sums(event, members, harmonics):
    """Σ Π ω u and Σ Π ω over ordered tuples of distinct members."""
    tuples = np.array(list(permutations(members, len(harmonics))), dtype=int)
    weights = event.omega[tuples].prod(axis=1)
    values = prod(factors(event, n)[tuples[:, k]] for k, n in enumerate(harmonics))
    return np.sum(weights * values), np.sum(weights)


def tuple_average(event, members, harmonics):
    total, norm = tuple_sums(event, members, harmonics)
    return total / norm


def members_of(event):
    return np.flatnonzero(event.reference & (event.omega > 0))


def moment(events, harmonics, weighting="triplets"):
    weights = [
        e.weight * (tuple_sums(e, members_of(e), (1, 1, 1))[1] if weighting == "triplets" else 1)
        for e in events
    ]
    return np.average([tuple_average(e, members_of(e), harmonics) for e in events], weights=weights)


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for k, part in enumerate(rest):
            yield [*rest[:k], [items[0], *part], *rest[k + 1 :]]


def joint_cumulant(moment_of, items):
    return complex_cumulant(moment_of, items).real


def complex_cumulant(moment_of, items):
    """The textbook sum over set partitions."""
    known = {}

    def cached(part):
        key = tuple(sorted(part, key=str))
        if key not in known:
            known[key] = moment_of(key)
        return known[key]

    return sum(
        (-1) ** (len(parts) - 1) * factorial(len(parts) - 1) * prod(map(cached, parts))
        for parts in partitions(list(items))
    )


def calibrated_moment(own, stratum, harmonics, net_harmonic=sum):
    """A moment of ``own`` times exp(-K) of ``stratum``; both are functions of the harmonics."""

    def cumulant(part):
        detector = complex_cumulant(stratum, part) if net_harmonic(part) else 0
        return complex_cumulant(own, part) - detector

    return sum(prod(map(cumulant, parts)) for parts in partitions(list(harmonics)))


def differential_moment(events, chosen, signs, items, weighting="triplets"):
    """``items`` are reference harmonics, and "e1" or "e2" for the particle of interest."""
    values, weights = [], []
    for event, mask, sign in zip(events, chosen, signs, strict=True):
        for j in np.flatnonzero(mask):
            others = [k for k in members_of(event) if k != j]
            pairs = tuple_sums(event, others, (1, 1))[1] if weighting == "triplets" else 1
            own = {"e1": sign[j] * np.exp(1j * event.phi[j]), "e2": np.exp(2j * event.phi[j])}
            harmonics = [n for n in items if n not in own]
            value = tuple_average(event, others, harmonics) if harmonics else 1
            values.append(value * prod(own[n] for n in items if n in own))
            weights.append(event.weight * event.omega[j] * pairs)
    return np.average(values, weights=weights)


#: A particle in a slot: what tells it from all others in its event, its ω, and its w e^{inφ}.
#: A particle of interest may have the identities of its daughters.
Entry = namedtuple("Entry", "identity omega factor daughters", defaults=[()])


def slot_sums(slots, left_out=()):
    """Σ Π ω u and Σ Π ω over every way to fill the slots, lists of entries, with distinct ones."""
    if not slots:
        return 1, 1
    taken, weights, values = np.array([[-1, *left_out]]), [1.0], [1.0]
    for entries in slots:
        identity, omega, factor = np.array([x[:3] for x in entries], complex).reshape(-1, 3).T
        old, new = np.nonzero((taken[:, :, None] != identity).all(axis=1))
        taken = np.c_[taken[old], identity.real[new]]
        weights, values = (
            np.take(weights, old) * omega.real[new],
            np.take(values, old) * factor[new],
        )
    return np.sum(weights * values), np.sum(weights)


def correlation(observations, size, weighting):
    """The correlator, the cumulant and the number of observations that can fill their slots.

    An observation is (weight, slots, particle of interest or None), whose slot comes first.
    """

    def average(slots, own, chosen):
        others = [slots[k] for k in chosen if not (own and k == 0)]
        total, norm = slot_sums(others, (own.identity, *own.daughters) if own else ())
        return (own.factor if own and 0 in chosen else 1) * total / (norm or np.nan), norm

    used, weights = [], []
    for weight, slots, own in observations:
        with np.errstate(invalid="ignore"):
            _, tuples = average(slots, own, range(size))
        if tuples > 0:
            used.append((slots, own))
            weights.append(weight * (own.omega if own else 1) * tuples ** (weighting != "events"))
    if not used:
        return np.nan, np.nan, 0

    def moment(chosen):
        return np.average([average(*x, chosen)[0] for x in used], weights=weights) + 0j

    return moment(range(size)).real, joint_cumulant(moment, range(size)), len(used)


def grid_points(r0):
    z1 = r0 * np.exp(2j * np.pi * np.arange(8) / 8)
    z2 = r0 * np.exp(2j * np.pi * np.arange(4) / 4)
    return z1[:, None], z2[None, :]


def grid_factors(event, r0):
    """Each reference particle's factor of G, shaped (particle, p, q)."""
    z1, z2 = grid_points(r0)
    members = members_of(event)
    scale = event.omega[members] / event.omega[members].mean() / len(members)
    u1, u2 = ((scale * factors(event, n)[members])[:, None, None] for n in (1, 2))
    return 1 + 2 * (z1.conj() * u1).real + 2 * (z2.conj() * u2).real


def papers_c3(g, r0, m):
    c = m * (g ** (1 / m) - 1)
    x, y = (c[:, 0] - c[:, 2]) / (4 * r0), (c[:, 3] - c[:, 1]) / (4 * r0)
    return (x[0] - y[1] - x[2] + y[3] + x[4] - y[5] - x[6] + y[7]) / (4 * r0**2)


def papers_d3(d, r0):
    x = (d[:, 0].real - d[:, 2].real + d[:, 1].imag - d[:, 3].imag) / (4 * r0)
    y = (d[:, 0].imag - d[:, 2].imag + d[:, 3].real - d[:, 1].real) / (4 * r0)
    return (x[0] - y[2] - x[4] + y[6]) / (4 * r0)


def direct_c3(events):
    """c{3} from Q-vectors, for (phi, w1, w2) of each event, with unit ω and triplet weights."""
    rows = []
    for columns in events:
        phi, w1, w2 = (np.asarray(x, dtype=float) for x in columns)
        a, b, m = w1 * np.exp(1j * phi), w2 * np.exp(-2j * phi), len(phi)
        if m >= 5:
            qa, qb, qaa, qab = a.sum(), b.sum(), (a * a).sum(), (a * b).sum()
            triplets = qa * qa * qb - qaa * qb - 2 * qab * qa + 2 * (a * a * b).sum()
            pairs = [(qa * qa - qaa) * (m - 2), (qa * qb - qab) * (m - 2)]
            rows.append([triplets, *pairs, *(np.array([qa, qb, m]) * (m - 1) * (m - 2))])
    *sums, weight = np.sum(rows, axis=0)
    aab, aa, ab, a, b = np.array(sums) / weight
    return (aab - aa * b - 2 * ab * a + 2 * a * a * b).real
