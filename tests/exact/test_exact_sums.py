"""Every sum against nested loops over distinct particles."""

from functools import partial

import awkward as ak
import hist
import numpy as np
import oracles
import pytest
from helpers import CENTRALITY, expecting, full_flow, measure
from scipy.special import iv

import coffea_dirflow as dirflow
from coffea_dirflow.definitions import layout
from coffea_dirflow.definitions.reference_indices import harmonics_of
from coffea_dirflow.extraction import interpolation
from coffea_dirflow.filling.kernel_tables import BinTables, kernel_tables
from coffea_dirflow.kernels.screening import MAX_ANGLE, sincos

AXIS = hist.axis.Regular(2, 0, 1, name="x")
COLUMNS = {"w1": "a", "w2": "b", "reference": "ref", "event_weight": "weight"}


def small_events(seed, references, weighted=True, count=12):
    """The same events for the oracles and for the processor."""
    rng, events, records = np.random.default_rng(seed), [], []
    for _ in range(count):
        m = rng.choice(references)
        size = m + 4
        omega = rng.uniform(0.3, 2, size) if weighted else np.ones(size)
        reference = np.arange(size) <= m - 1 + weighted
        # With weights, one more particle passes the reference cut, and has ω = 0.
        omega[0] *= not weighted
        order = rng.permutation(size)
        phi, w1, w2 = rng.normal(0.5, 1.5, size), rng.normal(0.2, 1, size), rng.uniform(0, 2, size)
        event = oracles.Event(phi, w1, w2, omega[order], reference[order], rng.uniform(-0.2, 2))
        tracks = {"phi": phi, "a": w1, "b": w2, "omega": event.omega, "ref": event.reference}
        tracks |= {"x": rng.uniform(-0.2, 1.1, size), "s": rng.choice([-2, 0, 1, 3], size)}
        events.append(event)
        records.append(ak.Array({"weight": [event.weight], "Track": ak.zip(tracks)[None]}))
    return events, ak.concatenate(records)


def close(value):
    return pytest.approx(value, rel=1e-10, abs=1e-13)


@pytest.mark.parametrize("weighting", ["triplets", "events"])
@pytest.mark.parametrize("weighted", [True, False])
@expecting("few-events", "imprecise-v2", "no-real-root", "weak-flow")
def test_every_default_moment_and_cumulant(weighting, weighted):
    events, array = small_events(1, [5, 6, 7], weighted)
    omega = "omega" if weighted else 1
    result = measure(array, **COLUMNS, particle_weight=omega, weighting=weighting)
    moment = partial(oracles.moment, events, weighting=weighting)
    indices = result.sums.definition.correlators.series.indices[1:]
    assert len(indices) == 26
    for harmonics in map(harmonics_of, indices):
        assert result.correlator(*harmonics).value == close(moment(harmonics).real)
        assert result.cumulant(*harmonics).value == close(oracles.joint_cumulant(moment, harmonics))
    assert result.cumulant(2, -1, -1).value == close(result.c3.value)


@pytest.mark.parametrize(
    "harmonics",
    [(1, 1, 1, -1, -1, -1), (-1, -1, -1, -1, 2, 2), (1, 1, -1, -1, 2, 2, -2, -2), (2,) * 8],
)
@expecting("few-events", "weak-flow")
def test_further_cumulants(harmonics):
    events, array = small_events(2, [8], count=3)
    result = measure(array, **COLUMNS, particle_weight="omega", cumulants=[harmonics])
    expected = oracles.joint_cumulant(partial(oracles.moment, events), harmonics)
    assert result.cumulant(*harmonics).value == close(expected)


@pytest.mark.parametrize("weighting", ["triplets", "events"])
@pytest.mark.parametrize("sign", [None, "s"])
@pytest.mark.parametrize(
    "select", [None, "ref", lambda p: ~p.ref], ids=["partly", "fully", "apart"]
)
@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2", "sparse-bins", "weak-flow")
def test_differential_sums(weighting, sign, select):
    events, array = small_events(3, [5, 6, 9])
    spectra = {"s": dirflow.Spectrum(AXIS, select=select, sign=sign)}
    options = {"particle_weight": "omega", "weighting": weighting, "spectra": spectra}
    spectrum = measure(array, **COLUMNS, **options).spectra["s"]
    tracks = array.Track
    selected = select(tracks) if callable(select) else tracks[select] if select else True
    signs = np.sign(tracks.s) if sign else ak.ones_like(tracks.s)
    for k, (low, high) in enumerate(AXIS):
        chosen = selected & (low <= tracks.x) & (tracks.x < high) & (tracks.omega > 0)
        moment = partial(
            oracles.differential_moment,
            events,
            chosen.tolist(),
            signs.tolist(),
            weighting=weighting,
        )
        assert spectrum.counts[k] == ak.sum(chosen)
        for own, *others in [(1, 1, -2), (1, -1), (2, -2)]:
            items = (f"e{own}", *others)
            assert spectrum.correlator(own, *others).value[k] == close(moment(items).real)
            expected = oracles.joint_cumulant(moment, items)
            assert spectrum.cumulant(own, *others).value[k] == close(expected)
        assert spectrum.acceptance.a[2][k] == close(np.conj(moment(["e2"])))


@expecting("few-events", "imprecise-v2", "skipped-events")
def test_long_events_equal_q_vectors():
    # These span several tiles of the kernel, and one of them more than a block.
    rng = np.random.default_rng(4)
    counts = np.array([127, 128, 129, 5, 0, 1000, 256, 9000, 7])
    phi, w1, w2 = (ak.unflatten(rng.normal(0.3, 2, counts.sum()), counts) for _ in range(3))
    result = measure(ak.Array({"Track": ak.zip({"phi": phi, "y": w1, "pt": w2})}))
    assert result.c3.value == close(oracles.direct_c3(zip(phi, w1, w2, strict=True)))


@expecting("few-events", "imprecise-v2", "weak-flow")
def test_response_takes_one_particle_weight():
    events, array = small_events(5, [6])
    sums = measure(array, **COLUMNS, particle_weight="omega", weighting="events").sums
    stored = sums.arrays["response"].sum(axis=(0, 1))
    for k, pair in enumerate(map(harmonics_of, layout.RESPONSE_PAIRS)):
        products = [oracles.factors(e, pair[0]) * oracles.factors(e, pair[1]) for e in events]
        expected = sum(
            e.weight * np.average(x, weights=e.omega * e.reference)
            for e, x in zip(events, products, strict=True)
        )
        assert stored[k] == close(expected)


@pytest.mark.parametrize("weighted", [True, False])
@expecting("few-events", "imprecise-v2", "sparse-bins", "weak-flow")
def test_grid_is_the_papers_procedure(weighted):
    m, radii = 7, (0.7, 0.3)
    events, array = small_events(6, [m], weighted)
    spectra = {"s": dirflow.Spectrum(AXIS, sign="s")}
    result = measure(
        array, **COLUMNS, particle_weight="omega", multiplicity=m, r0=radii, spectra=spectra
    )
    for r0 in radii:
        factors = [oracles.grid_factors(event, r0) for event in events]
        mean_g = np.average([x.prod(axis=0) for x in factors], 0, [e.weight for e in events])
        expected = oracles.papers_c3(mean_g, r0, m) * m**2 / ((m - 1) * (m - 2))
        assert result.c3_by_radius[r0].value == close(expected)
        for k, (low, high) in enumerate(AXIS):
            values, weights, shares = [], [], []
            for event, factor, tracks in zip(events, factors, array.Track, strict=True):
                for j in np.flatnonzero(np.array((low <= tracks.x) & (tracks.x < high))):
                    others = oracles.members_of(event) != j
                    own = np.sign(tracks.s[j]) * np.exp(1j * event.phi[j])
                    values.append(own * factor[others].prod(axis=0))
                    weights.append(event.weight * event.omega[j])
                    shares.append(others.sum() * (others.sum() - 1) / m**2)
            d = np.average(values, 0, weights) / mean_g
            expected = oracles.papers_d3(d, r0) / np.average(shares, weights=weights)
            assert result.spectra["s"].d3_by_radius[r0].value[k] == close(expected)
    assert result.c3.value == result.c3_by_radius[0.7].value
    assert result.c3_by_radius[0].value == close(
        oracles.joint_cumulant(partial(oracles.moment, events), (1, 1, -2))
    )


@pytest.mark.parametrize(("r0", "bias"), [(0.1, 0.0), (0.5, 0.001), (1.5, 0.01), (4, 0.07)])
def test_grid_recovers_the_analytic_generating_function(r0, bias):
    v1, v2, own = 0.05, 0.08, 0.03
    z1, z2 = r0 * layout.GRID_Z
    q = np.arange(-12, 13)[:, None]
    phase = (z1.conj() ** 2 * z2 / r0**3) ** q
    g = np.sum(phase * iv(2 * q, 2 * r0 * v1) * iv(q, 2 * r0 * v2), axis=0).real
    c3 = interpolation.interpolate_c3(g - 1, r0, 1e9)
    assert 1 - c3 / (v1**2 * v2) == pytest.approx(bias, rel=0.25, abs=1e-4)

    plane = np.exp(2j * np.pi * np.arange(64) / 64)[:, None]
    given_plane = np.exp(2 * (z1.conj() * v1 * plane + z2.conj() * v2 * plane**2).real)
    d = np.mean(own * plane * given_plane, axis=0) / g
    d3 = interpolation.interpolate_d3(d[: layout.GRID_BIN_POINTS], r0)
    assert d3 / (own * v1 * v2) == pytest.approx(1, abs=2 * bias + 1e-4)


def test_sincos_is_exact_over_its_whole_range():
    phi = np.r_[np.linspace(-MAX_ANGLE, MAX_ANGLE, 200_001), np.arange(-16, 17) * np.pi / 2]
    cos, sin = np.empty_like(phi), np.empty_like(phi)
    sincos(phi, cos, sin)
    assert np.abs(cos + 1j * sin - np.exp(1j * phi)).max() < 4e-15


@pytest.mark.parametrize("weighting", ["triplets", "events"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"particle_weight": lambda p: 0.2 + p.pt},
        {"multiplicity": 50, "w1": 1},
        {"strata": [CENTRALITY], "centrality": None},
    ],
)
def test_specialised_kernel_equals_the_general_one(events, monkeypatch, weighting, options):
    processor = full_flow(
        reference=lambda p: p.pt > 0.3,
        weighting=weighting,
        subevents={
            # Some events have only one of these, which then has no partner itself.
            "few": dirflow.Subevent(lambda p: p.y < -0.97),
            "hard": dirflow.Subevent(lambda p: p.pt > 0.5, particle_weight="pt"),
            "plane": dirflow.Plane("reaction_plane"),
        },
        methods={
            "gap": dirflow.ThreeParticle("few", "reference", "hard", symmetric=True),
            "SP": dirflow.ScalarProduct("few", "hard"),
            "second": dirflow.ScalarProduct("plane", "few", harmonic=2),
        },
        correlations={"twice": [("protons", -2), ("few", 1), ("few", 1)]},
        **options,
    )
    if processor.needs_calibration:
        processor = processor.calibrated(processor.process(events[:500]))
    fast = processor.process(events[:500])["events"]["sums"]
    assert all(tables.pair for tables in kernel_tables(fast.layout).binned.values())

    monkeypatch.setattr(BinTables, "pair", property(lambda _: None), raising=False)
    general = processor.process(events[:500])["events"]["sums"]
    assert general != fast
    for name, array in fast.arrays.items():
        size = np.abs(array).reshape(-1, array.shape[-1]).max(axis=0)
        assert np.all(np.abs(general.arrays[name] - array) <= 1e-12 * size), name
