"""The acceptance correction against the paper's formulas, quadrature and toys."""

import hist
import numpy as np
import pytest
import quadrature
from helpers import Y, assert_agrees, expecting, finish, flow, measure, protons
from oracles import joint_cumulant
from quadrature import DEGREE, PHI, Seen, coverage, exact_sums

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, extract
from coffea_dirflow.definitions.correlators import Slot, reference_slots
from coffea_dirflow.extraction.acceptance.bin_model import BinModel
from coffea_dirflow.extraction.acceptance.detector_model import Detector
from coffea_dirflow.extraction.acceptance.response import bin_response, subevent_response
from coffea_dirflow.extraction.acceptance.solver import solve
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


def through(name, flows, weighted=False, **options):
    """The exact result, and the particles of the reference and of the bin 0.5 < y < 1."""
    detector = coverage(DETECTORS[name][0])
    w1, w2 = (quadrature.Y, quadrature.PT) if weighted else (1, 1)
    reference = Seen(detector, flows[0] * w1, flows[1] * w2, w1, w2)
    own = Seen(detector * (quadrature.Y > 0.5), flows[0] * w1, flows[1] * w2)
    extraction = Extraction(v2_sign=int(np.sign(flows[1])))
    return extract(exact_sums(reference, own, **options), extraction), reference, own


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
@expecting("acceptance-factor", "few-events", "no-v2", "weak-flow")
def test_unit_weights_give_the_papers_formulas(name):
    sectors, true_factor = DETECTORS[name]
    result, _, _ = through(name, (1e-5, 1e-5))
    a = coefficients(coverage(sectors))
    assert result.acceptance.factors["c{3}"] == pytest.approx(papers_factors(a, a)[0], abs=1e-4)
    assert result.acceptance.factors["c{3}"] == pytest.approx(true_factor, abs=1e-3)


@expecting("acceptance-factor", "few-events", "fixed-plane")
def test_grid_applies_the_papers_formulas_to_the_reported_coefficients():
    events = Toy([Species(211)], 80, holes=[Hole((0.3, 2.4))]).generate(300, seed=8)
    spectra = {"own": Spectrum(select=lambda p: p.phi < -1)}
    result = measure(events, w1=1, w2=1, multiplicity=30, r0=0.5, spectra=spectra)
    reference, own = result.acceptance, result.spectra["own"].acceptance
    applied = [reference.factors["c{3}"], own.factors["d{3}"]]
    expected = papers_factors(reference.a, own.a)
    assert applied == pytest.approx(expected[:2], abs=1e-12)
    flows, solver = {"reference": np.ones((2, 35, 1))}, result._extracted.spectra["own"].solver
    [(model, _)], _ = solver.models((1, reference_slots((1, -2))), flows, of_grid=True)
    assert model.leading_cumulant(0, 1)[0, 0, 0] == pytest.approx(expected[2], abs=1e-12)


@pytest.mark.parametrize("name", DETECTORS)
@pytest.mark.parametrize("weighted", [False, True], ids=["unit weights", "y and pT"])
@pytest.mark.parametrize("options", [{}, {"weighting": "events"}, {"multiplicity": 10}], ids=str)
@pytest.mark.parametrize("sign", [1, -1])
@expecting("acceptance-factor", "acceptance-remainder", "few-events", "weak-flow")
def test_every_estimate_is_right_with_another_detector_in_the_bin(name, weighted, options, sign):
    w1, w2 = (quadrature.Y, quadrature.PT) if weighted else (1, 1)
    reference = Seen(coverage(DETECTORS[name][0]), 0.03 * w1, sign * 0.03 * w2, w1, w2)
    own = Seen(coverage([(0, 200)]), -0.02, 0.04)
    cumulants = [(1, -1) * 3, (2, -2) * 3] if "hole" in name else []
    sums = exact_sums(reference, own, cumulants=cumulants, **options)
    result = extract(sums, Extraction(v2_sign=sign))
    spectrum = result.spectra["own"]
    found = result.v1, result.v2, spectrum.v1, spectrum.v2
    for estimates, truth in zip(found, (*reference.flows, *own.flows), strict=True):
        for estimate in estimates.values():
            assert estimate.value == pytest.approx(truth, rel=0.01)


@expecting("few-events", "weak-flow")
def test_factor_for_rapidity_and_pt_weights():
    result, reference, _ = through("120° hole", (0.02, 0.03), weighted=True)
    (v1, v2), factor = reference.flows, result.acceptance.factors["c{3}"]
    assert factor == pytest.approx(0.97, abs=0.005)
    assert result.c3.value == pytest.approx(factor * v1**2 * v2, rel=0.01)


@pytest.mark.parametrize(
    ("flows", "weighted", "name", "first_order", "all_orders"),
    [
        ((0.01, 0.05), False, "60° hole", [1.042, 1.042], [1.000, 1.000]),
        ((0.01, 0.05), False, "120° hole", [1.279, 1.278], [0.998, 0.997]),
        ((0.03, 0.15), False, "60° hole", [1.120, 1.120], [0.996, 0.996]),
        ((0.03, 0.15), False, "120° hole", [1.697, 1.695], [0.932, 0.933]),
        ((0.06, 0.08), True, "120° hole", [0.996, 0.981], [1.000, 0.999]),
        ((0.06, 0.08), True, "90° arms", [0.969, 0.969], [0.999, 0.999]),
        ((0.06, 0.08), True, "60° arms", [0.935, 0.935], [0.999, 1.000]),
    ],
)
@expecting("acceptance-factor", "acceptance-remainder", "few-events", "flow-leak", "weak-flow")
def test_remainders_are_as_documented(request, flows, weighted, name, first_order, all_orders):
    def ratios():
        result, reference, own = through(name, flows, weighted)
        found = result.v1[3].value, result.spectra["own"].v1[3].value
        return np.divide(found, (reference.flows[0], own.flows[0]))

    assert ratios() == pytest.approx(all_orders, abs=6e-4)
    request.getfixturevalue("first_order_only")
    # Half a correction leaves v1{3} far above v1{2}, as the recoil would.
    with expecting("momentum-conservation"):
        assert ratios() == pytest.approx(first_order, abs=6e-4)


@expecting("acceptance-factor", "acceptance-remainder", "few-events", "flow-leak", "weak-flow")
def test_large_remainder_is_warned_of():
    (text,) = (x for x in through("120° hole", (0.03, 0.15))[0].warnings if "may leave" in x)
    assert "8% in v1{3}, " in text
    assert "6% in v1{3} of 'own'" in text
    assert not any("may leave" in x for x in through("90° arms", (0.06, 0.08), True)[0].warnings)


@expecting("acceptance-remainder", "few-events", "flow-leak", "no-real-root", "weak-flow")
def test_negative_square_continues_smoothly():
    result, reference, own = through("60° hole", (0, 0.15))
    squares = []
    for shift in (-1e-6, 0, 1e-6):
        sums = exact_sums(reference, own)
        sums.arrays["moments"][..., sums.definition.correlators.series.position[2, 0, 0, 1]] += (
            shift
        )
        squares.append(extract(sums)._flow.powers[1, 3].value[0])
    below, above = np.diff(squares)
    assert squares[0] < 0 < result._flow.first_order[1, 3][0]
    assert below == pytest.approx(above, rel=1e-3)


def test_model_and_solver_serve_any_subevents():
    """Exact to rounding, as the responses here are plain averages over particles."""
    y, pt = quadrature.Y, quadrature.PT
    seen = {
        "a": Seen(coverage([(80, 380)]) * (y < -0.5), 0.1 * y, 0.1, w1=y),
        "b": Seen(coverage([(140, 380)]) * (y > 0.5), 0.05, 0.12),
        "c": Seen(coverage([(20, 110), (200, 290)]) * (abs(y) < 0.5), 0, 0.2 * pt, w2=pt),
    }
    responses = {k: subevent_response(x.single_particle(x.number)[None]) for k, x in seen.items()}
    detector = Detector(responses, np.ones(1))
    slots = Slot("a", 1), Slot("b", 1), Slot("c", -2)
    weights = np.prod([x.number for x in seen.values()], axis=0)

    def moment(chosen):
        values = np.prod([seen[name].given_plane[n] for name, n in chosen], axis=0)
        return np.average(values, weights=weights)

    measured, flows = joint_cumulant(moment, slots), {k: x.flows for k, x in seen.items()}
    assert detector.cumulant(slots, slots, flows).real == pytest.approx(measured, rel=1e-10)

    def model(unknowns, where):
        return [detector.cumulant(slots, slots, flows | {"b": (unknowns[0], 0.12)}).real]

    solution = solve([[[measured]]], [[[[flows["a"][0] * flows["c"][1]]]]], model)
    assert solution.unknowns.item() == pytest.approx(0.05, rel=1e-9)


@expecting("acceptance-factor", "few-events", "flow-leak", "weak-flow")
def test_model_gives_the_grids_d3():
    """D divides by the events' ⟨G⟩, in which every plane counts alike."""
    reference, own = Seen(coverage([(140, 380)]), 0.1, 0.2), Seen(coverage([(0, 200)]), -0.05, 0.1)
    a, b = (reference.given_plane[n] - reference.given_plane[n].mean() for n in (1, -2))
    expected = np.average(own.given_plane[1] * (a * b - np.mean(a * b)), weights=own.number).real

    sums = exact_sums(reference, own, multiplicity=10)
    bins = extract(sums)._extracted.spectra["own"].averages
    plain = np.broadcast_to(reference.single_particle(reference.number), (35, 1, 1, 8))
    detector = Detector({"reference": subevent_response(plain)}, np.ones((35, 1, 1)))
    partners = Slot("reference", 1), Slot("reference", -2)
    waves = detector.partner_waves(partners, {"reference": (0.1, 0.2)}, (), ())
    own = bin_response(bins, 1, np.zeros(4), 0, subtracted=False)
    model = BinModel.of(own, waves, of_grid=True)
    assert model.cumulant(-0.05, 0.1)[0, 0, 0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
@expecting("acceptance-remainder", "flow-leak")
def test_toy_confirms_the_higher_orders(request):
    toy = Toy([Species(211, v1=0.03, v2=0.15)], 600, holes=HOLES["60°"])
    processor = flow(w1=1, w2=1, acceptance_axes=(), spectra={"all": Spectrum()})
    parts = (processor.process(toy.generate(5000, (9, k))) for k in range(12))
    sums = sum(part["events"]["sums"] for part in parts)
    result = extract(sums)
    for estimate in (result.v1[3], result.spectra["all"].v1[3]):
        assert_agrees(estimate, 0.03, 0.025)
    request.getfixturevalue("first_order_only")
    assert extract(sums).v1[3].value / result.v1[3].value == pytest.approx(1.12, abs=0.02)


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


@pytest.mark.slow
@pytest.mark.parametrize("name", HOLES)
@expecting("acceptance-factor")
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


@pytest.mark.slow
@expecting("acceptance-factor", "acceptance-remainder")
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
    assert abs(spectrum.v1[3].value) < 4 * spectrum.v1[3].error


@pytest.mark.slow
@expecting("acceptance-factor", "fixed-plane")
def test_hole_without_flow_gives_no_cumulant():
    events = Toy([Species(211)], 60, holes=HOLES["120°"]).generate(100_000, seed=3)
    for method in ({}, {"multiplicity": 30, "r0": 0.5}):
        result = measure(events, w1=1, w2=1, spectra={"all": Spectrum(Y)}, **method)
        assert abs(result.correlator(1, 1, -2).value) > 100 * result.c3.error
        assert abs(result.c3.value) < 4 * result.c3.error
        d3, grid = result.spectra["all"].d3, result._extracted.spectra["all"].grid
        finite_size = grid.finite_size[0, 0] if grid else 0
        assert np.all(np.abs(d3.value - finite_size) < 4 * d3.error)


@expecting("acceptance-factor", "flow-leak", "weak-flow")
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
    assert_agrees(spectrum.v1[3], 0.1, 0.04)


@expecting("fixed-plane")
def test_coefficients_are_reported():
    events = Toy([Species(211)], 100, holes=[Hole((20 * DEGREE, 140 * DEGREE))]).generate(
        5000, seed=5
    )
    result = measure(events, spectra={"all": Spectrum(sign="y")})
    expected = coefficients(coverage(DETECTORS["120° hole"][0]))
    for n in (1, 2, 3, 4):
        assert result.acceptance.a[n] == pytest.approx(expected[n], abs=0.006)
        assert result.spectra["all"].acceptance.a[n] == pytest.approx(expected[n], abs=0.006)


@expecting("acceptance-factor", "fixed-plane")
def test_narrow_detector_gives_no_value():
    events = Toy(FLOWING, 600, holes=[Hole((0.5, 2 * np.pi))]).generate(2000, seed=6)
    options = {"w1": 1, "w2": 1, "extraction": Extraction(v2=(0.05, 0))}
    result = measure(events, spectra={"all": Spectrum(Y)}, **options)
    assert result.c3.valid
    for estimate in (*result.v1.values(), *result.v2.values(), result.spectra["all"].v1[3][0]):
        assert np.isnan(estimate.value)
        assert "too near 0" in estimate.reason


@pytest.mark.slow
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
