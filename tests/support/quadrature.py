"""The sums of infinitely many large events in an uneven detector, by quadrature.

Events are weighed as the processor weighs them: by the triplets that each reaction plane gives.
"""

from functools import cache

import numpy as np
from oracles import calibrated_moment

from coffea_dirflow import DirectedFlowProcessor, FlowSums, Spectrum
from coffea_dirflow.definitions import layout
from coffea_dirflow.definitions.correlators import COUNT_COLUMN, VARIANCE_COLUMN
from coffea_dirflow.definitions.reference_indices import harmonics_of
from coffea_dirflow.sums.calibration import Calibration, stratum_type
from coffea_dirflow.toy import Toy

DEGREE = np.pi / 180
PHI = (np.arange(360) + 0.5) * DEGREE
PLANE = np.arange(24) * 2 * np.pi / 24

# Particles have the dimensions y, pT and phi. y is in four pieces, so that cuts at 0 and ±0.5 are
# integrated exactly.
_y, _y_weight = np.polynomial.legendre.leggauss(2)
_x, _x_weight = np.polynomial.laguerre.laggauss(4)
Y = np.add.outer([-0.75, -0.25, 0.25, 0.75], _y / 4).reshape(-1, 1, 1)
PT = 0.3 * _x[:, None]
SPECTRUM = np.tile(_y_weight, 4)[:, None, None] * (_x_weight * _x)[:, None]


def coverage(sectors):
    """The efficiency at each PHI, from the sectors covered, in degrees."""
    return sum((PHI / DEGREE - start) % 360 < stop - start for start, stop in sectors) * 1.0


def wave(n, flow):
    """The term of v_n in the azimuthal distribution, shaped (plane, y, pT, phi)."""
    return 2 * flow * np.cos(n * (PHI - PLANE[:, None, None, None]))


class Seen:
    """The particles that a detector sees, for each reaction plane."""

    def __init__(self, efficiency, v1, v2, w1=1, w2=1, further=0):
        """``further`` is added to the azimuthal distribution: see `wave`."""
        azimuths = 1 + wave(1, v1) + wave(2, v2) + further
        self.density = SPECTRUM * efficiency * azimuths
        self.number = self.density.sum((1, 2, 3))
        self.w1 = w1
        self.u = {n: (w1 if abs(n) == 1 else w2) * np.exp(1j * n * PHI) for n in (1, -1, 2, -2)}
        self.given_plane = {n: self.mean(u) for n, u in self.u.items()}
        self.flows = [np.average(self.mean(x), weights=self.number) for x in (w1 * v1, w2 * v2)]

    def mean(self, values):
        """For each plane."""
        return (self.density * values).sum((1, 2, 3)) / self.number

    def product(self, harmonics):
        return np.prod([self.given_plane[n] for n in harmonics], axis=0) * np.ones(len(PLANE))

    def single_particle(self, weights):
        """⟨u_1⟩, ⟨u_2⟩ and the products that the response needs, with these weights of planes."""
        pairs = [self.u[n] * self.u[p] for n, p in map(harmonics_of, layout.RESPONSE_PAIRS)]
        values = [self.mean(x) for x in (self.u[1], self.u[2], *pairs)]
        return np.average(values, axis=1, weights=weights)


def exact_sums(reference, own, **options):
    """The spectrum "own" has one bin, with the particles ``own``."""
    flow = DirectedFlowProcessor("Track", spectra={"own": Spectrum()}, **options)
    sums = flow.process(Toy().generate(0))["events"]["sums"]
    arrays, settings = sums.arrays, sums.definition
    counted = settings.weighting == "triplets" and not settings.multiplicity
    number = reference.number if counted else np.ones(len(PLANE))
    arrays["events"][:] = 1
    for k, index in enumerate(settings.correlators.series.indices):
        moment = reference.product(harmonics_of(index))
        arrays["moments"][..., k] = np.average(moment, weights=number**3)
    phases = [reference.mean(np.exp(1j * n * PHI)) for n in layout.ACCEPTANCE_HARMONICS]
    arrays["response"][:] = [
        *reference.single_particle(number**3)[2:],
        *np.average(phases, axis=1, weights=reference.number),
    ]
    arrays["balance:reference"][:] = (
        1,
        np.average(reference.mean(reference.w1), weights=reference.number),
    )
    for (_, n, partners, _), columns in settings.spectra["own"].correlators.columns.items():
        moment = own.mean(np.exp(1j * n * PHI)) * reference.product(x.harmonic for x in partners)
        mean = np.average(moment, weights=own.number * number**2)
        arrays["bins:own"][..., columns] = [mean.real, mean.imag][: len(columns)]
    arrays["bins:own"][..., [COUNT_COLUMN, VARIANCE_COLUMN]] = 1
    return sums


def calibrated_sums(states):
    """A second pass over strata, each given as (share of the events, reference, own particles)."""
    flow = DirectedFlowProcessor("Track", spectra={"own": Spectrum()}, strata="run")
    nothing = Toy(runs=[0]).generate(0)
    sums = flow.calibrated(flow.process(nothing)).process(nothing)["events"]["sums"]
    arrays, settings = sums.arrays, sums.definition
    strata = np.zeros(len(states), stratum_type(settings))
    strata["events:moments"] = 1e6
    indices, bins = settings.correlators.series.indices, settings.spectra["own"].correlators.columns
    for row, (share, reference, own) in zip(strata, states, strict=True):
        plain, weight = exact_sums(reference, own).arrays, share * np.mean(reference.number**3)
        particles = share * reference.number.mean()
        row["moments"] = weight * plain["moments"][0, 0]
        row["response"] = np.repeat([weight, particles], [6, 4]) * plain["response"][0, 0]
        row["columns"][0, layout.STRATUM_COLUMNS.index("q0")] = particles
    q0 = strata["columns"][:, 0, layout.STRATUM_COLUMNS.index("q0")]
    phases = strata["response"][:, 0, 6:]
    class_phases = phases.sum(axis=0) / q0.sum()
    drifts = phases / q0[:, None] - class_phases

    for (share, reference, own), drift in zip(states, drifts, strict=True):
        weights = share * reference.number**3 / len(PLANE)

        @cache
        def corrected(harmonics, reference=reference, weights=weights):
            def stratum(part):
                return np.average(reference.product(part), weights=weights)

            return calibrated_moment(reference.product, stratum, harmonics)

        arrays["moments"][:] += [np.sum(weights * corrected(harmonics_of(x))) for x in indices]
        singles = np.array([np.sum(weights * reference.given_plane[n]) for n in (1, 2)])
        arrays["calibrated"][..., :4] += singles.view(float)
        own_weights = share * own.number * reference.number**2
        seen = np.array([own.mean(np.exp(1j * n * PHI)) for n in (1, 2, 3, 4)]).T - class_phases
        overlap, size = (seen @ drift.conj()).real, np.sum(np.abs(drift) ** 2)
        arrays["bin_drift:own"][..., :2] += own_weights @ overlap, own_weights.sum() * size
        for (_, n, partners, _), columns in bins.items():
            factor = own.mean(np.exp(1j * n * PHI)) - (drift[n - 1] if n and partners else 0)
            moment = factor * corrected(tuple(x.harmonic for x in partners))
            total = np.mean(own_weights * moment)
            arrays["bins:own"][..., columns] += [total.real, total.imag][: len(columns)]
    arrays["response"][:] = strata["response"].sum(axis=0)
    arrays["events"][:] = 1
    arrays["events"][..., layout.EVENT_COLUMNS.index("particle_weight")] = q0.sum()
    arrays["bins:own"][..., [COUNT_COLUMN, VARIANCE_COLUMN]] = 1
    numbers = np.arange(len(states), dtype=float)[:, None]
    return FlowSums(settings, dict(arrays), Calibration.from_sums(settings, numbers, strata))
