"""The acceptance correction against the paper's formulas, quadrature and toys."""

import hist
import numpy as np
import pytest
from helpers import Y, assert_agrees, finish, flow, measure, protons
from quadrature import DEGREE, PHI, coverage, exact_sums

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, extract
from coffea_dirflow.definitions import layout
from coffea_dirflow.definitions.reference_indices import harmonics_of
from coffea_dirflow.extraction import acceptance
from coffea_dirflow.toy import Hole, Species, Toy

#: The sectors, in degrees, that each detector covers, and the true factor of c{3}.
DETECTORS = {
    "60° hole": ([(80, 380)], 0.927),
    "120° hole": ([(140, 380)], 0.490),
    "90° arms": ([(20, 110), (200, 290)], 0.430),
    "60° arms": ([(20, 80), (200, 260)], 0.131),
}


def coefficients(efficiency):
    return [np.average(np.exp(-1j * n * PHI), weights=efficiency) for n in range(5)]


def unit_response(a, subtracted=True):
    def mean(n):
        return a[-n] if n < 0 else np.conj(a[n])

    products = {pair: mean(sum(harmonics_of(pair))) for pair in layout.RESPONSE_PAIRS}
    return acceptance.response({n: mean(n) * subtracted for n in (1, 2)}, products)


def papers_factors(a, own_a):
    """c3&flowbis, and what multiplies v1′ and v2′ in d1(3)acc."""
    a1, a2, a3, a4 = (a[n] for n in (1, 2, 3, 4))
    one, two, c = 1 - abs(a1) ** 2, 1 - abs(a2) ** 2, np.conj
    mixed, skew, third, fourth = a1 - c(a1) * a2, c(a2) - c(a1) ** 2, a3 - a1 * a2, a4 - a2**2
    # The paper prints the last term twice.
    c3 = two * one**2 + 2 * (mixed**2 * skew + one * abs(third) ** 2) + fourth * skew**2
    own = one * two + abs(third) ** 2 + (mixed**2 + skew * fourth) * c(own_a[2])
    leak = one * third * c(own_a[3]) + skew * mixed * own_a[1]
    return np.real([c3, own, leak])


@pytest.mark.parametrize("name", DETECTORS)
def test_unit_weights_give_the_papers_formulas(name):
    sectors, true_factor = DETECTORS[name]
    a, own_a = coefficients(coverage(sectors)), coefficients(coverage([(10, 200)]))
    factor = acceptance.predict(unit_response(a), (1, 1, -2))[2]
    row = acceptance.row(unit_response(own_a, subtracted=False), 1)
    differential = acceptance.predict_differential(row, unit_response(a), (1, -2))
    assert [factor, *differential] == pytest.approx(papers_factors(a, own_a), abs=1e-12)
    assert factor == pytest.approx(true_factor, abs=1e-3)


def test_grid_applies_the_papers_formulas_to_the_reported_coefficients():
    events = Toy([Species(211)], 80, holes=[Hole((0.3, 2.4))]).generate(300, seed=8)
    spectra = {"own": Spectrum(select=lambda p: p.phi < -1)}
    result = measure(events, w1=1, w2=1, multiplicity=30, r0=0.5, spectra=spectra)
    reference, own = result.acceptance, result.spectra["own"].acceptance
    applied = [reference.factors["c{3}"], own.factors["d{3}"]]
    assert applied == pytest.approx(papers_factors(reference.a, own.a)[:2], abs=1e-12)


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.parametrize("weighted", [False, True], ids=["unit weights", "y and pT"])
def test_every_estimate_is_exact_to_first_order(name, weighted):
    # With flow this weak the second order is small; with weaker flow, rounding would take over.
    flows = (0.02, 0.02) if weighted else (0.008, 0.008)
    cumulants = [(1, -1) * 3, (2, -2) * 3] if "hole" in name else []
    detectors = coverage(DETECTORS[name][0]), coverage([(0, 200)])
    sums, v1, v2 = exact_sums(*detectors, flows, (1e-4, 4e-4), weighted, cumulants)
    result = extract(sums)
    own = result.spectra["own"]
    for estimates, truth in ((result.v1, v1), (result.v2, v2), (own.v1, 1e-4), (own.v2, 4e-4)):
        for estimate in estimates.values():
            assert estimate.value == pytest.approx(truth, rel=0.02)


def test_factor_for_rapidity_and_pt_weights():
    detector = coverage(DETECTORS["120° hole"][0])
    sums, v1, v2 = exact_sums(detector, detector, (0.02, 0.03), (0, 0), weighted=True)
    result = extract(sums)
    factor = result.acceptance.factors["c{3}"]
    assert factor == pytest.approx(0.97, abs=0.005)
    assert result.c3.value == pytest.approx(factor * v1**2 * v2, rel=0.004)


@pytest.mark.parametrize(
    ("name", "weighted", "flows", "remainders"),
    [
        ("90° arms", True, (0.06, 0.08), [0.974]),
        ("60° hole", False, (0.01, 0.05), [1.007, 1.031]),
        ("120° hole", False, (0.01, 0.05), [1.060, 1.196]),
        ("90° arms", False, (0.01, 0.05), [0.985, 0.981]),
    ],
)
def test_second_order_remainders_are_as_documented(name, weighted, flows, remainders):
    detector = coverage(DETECTORS[name][0])
    sums, v1, _ = exact_sums(detector, detector, flows, flows, weighted)
    result = extract(sums)
    found = [result.v1[3].value / v1, result.spectra["own"].v1[3].value / v1]
    assert found[: len(remainders)] == pytest.approx(remainders, abs=6e-4)


FLOWING = [
    Species(211, 0.7, v1=lambda y, pt: 0.12 * y, v2=0.08),
    Species(2212, 0.3, v1=lambda y, pt: 0.06 * y, v2=0.08),
]
HOLES = {
    "60°": [Hole((0.3, 0.3 + 60 * DEGREE))],
    "120°": [Hole((2.5, 2.5 + 120 * DEGREE))],
    "arms": [Hole((0, 90 * DEGREE)), Hole((-np.pi, -90 * DEGREE))],
    "forward": [Hole((0, 120 * DEGREE), y=(0, 1))],
}


@pytest.mark.parametrize("name", HOLES)
def test_toy_flow_comes_back_through_holes(name):
    events = Toy(FLOWING, 500, holes=HOLES[name]).generate(12_000, seed=1)
    truth = np.mean(events.Track.y * events.Track.v1)
    for method in ({}, {"multiplicity": 200, "r0": 0.5}):
        result = measure(events, w2=1, spectra={"p": Spectrum(Y, select=protons)}, **method)
        assert_agrees(result.v1[3], truth, 0.035)
        assert_agrees(result.spectra["p"].v1[3], 0.06 * Y.centers, 0.15)
    if name == "arms":
        assert "acceptance factor of c{3} is 0.43" in result.warnings[0]
        plain = extract(result.sums, Extraction(v2=(0.08, 0), correct_acceptance=False))
        assert plain.v1[3].high < 0.85 * truth
        assert "correct_acceptance=True" in plain.warnings[0]
        assert plain.acceptance.factors["c{3}"] == 1


def test_v2_of_a_one_sided_detector_is_kept_out_of_v1():
    toy = Toy(
        [Species(211, v1=0.15, v2=0.1), Species(2212, v1=0, v2=0.25)], 400, holes=HOLES["120°"]
    )
    events = toy.generate(20_000, seed=2)
    options = {"w1": 1, "w2": 1, "reference": lambda p: p.pdg == 211}
    options["spectra"] = {"p": Spectrum(select=lambda p: protons(p) & (p.phi > -0.5))}
    spectrum = measure(events, multiplicity=100, **options).spectra["p"]
    leaked = spectrum.d3.value / (spectrum.acceptance.factors["d{3}"] * 0.15 * 0.1)
    assert abs(leaked) > 12 * spectrum.v1[3].error
    # What remains is of second order in the flow, as quadrature shows.
    detectors = coverage([(263, 503)]), coverage([(-29, 143)])
    remainder = extract(exact_sums(*detectors, (0.15, 0.1), (0, 0.25), False)[0]).spectra["own"]
    assert abs(remainder.v1[3].value) < 0.1 * abs(leaked)
    assert abs(spectrum.v1[3].value - remainder.v1[3].value) < 4 * spectrum.v1[3].error


def test_hole_without_flow_gives_no_cumulant():
    events = Toy([Species(211)], 60, holes=HOLES["120°"]).generate(100_000, seed=3)
    for method in ({}, {"multiplicity": 30, "r0": 0.5}):
        result = measure(events, w1=1, w2=1, spectra={"all": Spectrum(Y)}, **method)
        assert abs(result.correlator(1, 1, -2).value) > 100 * result.c3.error
        assert abs(result.c3.value) < 4 * result.c3.error
        d3, grid = result.spectra["all"].d3, result._analysis.spectra["all"].grid
        finite_size = grid.finite_size[0, 0] if grid else 0
        assert np.all(np.abs(d3.value - finite_size) < 4 * d3.error)


def test_finite_size_terms_make_the_grid_meet_the_series():
    # At M = 12 the paper's C and D keep large terms of order 1/M in an uneven detector.
    events = Toy([Species(211, v1=0.1, v2=0.25)], 30, holes=HOLES["120°"]).generate(100_000, seed=4)
    options = {"w1": 1, "w2": 1, "multiplicity": 12, "spectra": {"all": Spectrum()}}
    series, grid = measure(events, **options), measure(events, r0=0.01, **options)
    assert abs(grid.c3.value / series.c3.value - 1) > 0.05
    assert grid.v1[3].value == pytest.approx(series.v1[3].value, rel=1e-4)
    assert not any("stable" in text for text in grid.warnings)
    spectrum = grid.spectra["all"]
    assert spectrum.d3.value < 0 < series.spectra["all"].d3.value
    # With v2 this large, the second order in the flow is some 15%.
    assert spectrum.v1[3].value == pytest.approx(0.1, rel=0.2)


def test_coefficients_are_reported():
    events = Toy([Species(211)], 100, holes=[Hole((20 * DEGREE, 140 * DEGREE))]).generate(
        5000, seed=5
    )
    result = measure(events, spectra={"all": Spectrum(sign="y")})
    expected = coefficients(coverage(DETECTORS["120° hole"][0]))
    for n in (1, 2, 3, 4):
        assert result.acceptance.a[n] == pytest.approx(expected[n], abs=0.006)
        assert result.spectra["all"].acceptance.a[n] == pytest.approx(expected[n], abs=0.006)


def test_narrow_detector_gives_no_value():
    events = Toy(FLOWING, 600, holes=[Hole((0.5, 2 * np.pi))]).generate(2000, seed=6)
    options = {"w1": 1, "w2": 1, "extraction": Extraction(v2=(0.05, 0))}
    result = measure(events, spectra={"all": Spectrum(Y)}, **options)
    assert result.c3.valid
    for estimate in (*result.v1.values(), *result.v2.values(), result.spectra["all"].v1[3][0]):
        assert np.isnan(estimate.value)
        assert "too near 0" in estimate.reason


def test_flattening_is_not_corrected_twice():
    events = Toy(FLOWING, 400, holes=[Hole((0, np.pi), efficiency=0.25)]).generate(12_000, seed=7)
    centrality = hist.axis.Regular(1, 0, 80, name="centrality")
    first = finish(flow(w1=lambda p: np.sign(p.y), w2=1, centrality=centrality), events)
    assert abs(first["result"].acceptance.a[1][0]) > 0.3
    weights = dirflow.flattening_weights(first["acceptance"], by=["y"])
    second = finish(flow(w2=1, particle_weight=weights), events)
    assert abs(second["result"].acceptance.a[1]) < 1e-3
    assert second["result"].acceptance.factors["c{3}"] == pytest.approx(1, abs=0.005)
    assert_agrees(second["result"].v1[3], 0.102 / 3, 0.03)
    assert second["acceptance"].sum(flow=True) == pytest.approx(first["acceptance"].sum(flow=True))
