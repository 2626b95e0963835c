"""The two passes against nested loops, quadrature and toys whose detector changes."""

from dataclasses import replace
from functools import cache, partial

import awkward as ak
import hist
import numpy as np
import oracles
import pytest
import quadrature
from coffea.processor import accumulate
from helpers import (
    Y,
    assert_agrees,
    assert_same,
    by_subsample,
    expecting,
    finish,
    flow,
    full_flow,
    measure,
    two_passes,
)
from quadrature import Seen, calibrated_sums, coverage

from coffea_dirflow import Extraction, Plane, QVector, Spectrum, Subevent, extract
from coffea_dirflow.extraction.acceptance.conditions import Conditions
from coffea_dirflow.toy import Hole, Species, Toy

DIES = Hole((0, np.pi / 6), efficiency=lambda events: events.run % 10 < 8)
MOVES = Hole(lambda events: (0.2 * events.run, 0.2 * events.run + 1))
FOLLOWS = Hole((0, 1), y=lambda events: (events.vz / 30, 1))
VERTEX = hist.axis.Regular(10, -30, 30, name="vz")
EVEN = Toy([Species(211, v1=0.04, v2=0.08)], 250, runs=range(10), vertex=(-30, 30))
UNIT = {"w1": 1, "w2": 1, "acceptance_axes": ()}


def nested_loops(events, weighting):
    """c1{2}, c{3} and d{3} of all particles, as "A detector that changes" in docs/method.md."""
    rows = [
        oracles.Event(*(np.array(x, float) for x in (p.phi, p.y, p.pt, p.pt)), None, w)
        for p, w in zip(events.Track, events.centrality, strict=True)
    ]
    rows = [x._replace(omega=1 + x.omega) for x in rows]
    runs = np.array(events.run)

    def tuples(event, members, size):
        return oracles.tuple_sums(event, members, (1,) * size)[1] ** (weighting == "triplets")

    @cache
    def averages(harmonics):
        return np.array([oracles.tuple_average(x, range(len(x.phi)), harmonics) for x in rows])

    weights = np.array([x.weight * tuples(x, range(len(x.phi)), 3) for x in rows])

    def stratum_of(e, left_out):
        own = weights * (runs == runs[e])
        odds = left_out * weights[e] * (1 / (own.sum() - own[e]) - 1 / (weights.sum() - own[e]))
        return lambda x: (1 + odds) * np.average(averages(x), weights=own) - odds * averages(x)[e]

    def moment(harmonics):
        moments = [
            oracles.calibrated_moment(lambda x, e=e: averages(x)[e], stratum_of(e, 0.5), harmonics)
            for e in range(len(rows))
        ]
        return np.average(moments, weights=weights)

    phases = np.array(
        [[x.weight * x.omega @ z for z in (np.exp(1j * x.phi), x.phi**0)] for x in rows]
    )
    drifts = {
        run: np.divide(*phases[runs == run].sum(0)) - np.divide(*phases.sum(0)) for run in runs
    }

    def bin_moment(items):
        values, counted, harmonics = [], [], [n for n in items if n != "e1"]
        for e, event in enumerate(rows):
            for j, phi in enumerate(event.phi):
                others = [k for k in range(len(event.phi)) if k != j]
                own = np.exp(1j * phi) - drifts[runs[e]] * bool(harmonics) if "e1" in items else 1
                partners = partial(oracles.tuple_average, event, others)
                values.append(
                    own * oracles.calibrated_moment(partners, stratum_of(e, 1), harmonics)
                )
                counted.append(event.weight * event.omega[j] * tuples(event, others, 2))
        return np.average(values, weights=counted)

    integrated = [oracles.joint_cumulant(moment, x) for x in ((1, -1), (1, 1, -2), (2, 2, -2, -2))]
    return *integrated, oracles.joint_cumulant(bin_moment, ("e1", 1, -2))


@pytest.mark.parametrize("weighting", ["triplets", "events"])
@expecting("few-events", "imprecise-v2", "weak-flow")
def test_second_pass_equals_nested_loops(weighting):
    hole = Hole(lambda events: (events.run, events.run + 2), efficiency=0.5)
    events = Toy(multiplicity=8, holes=[hole], runs=[0, 3]).generate(80, seed=1)
    events = events[ak.num(events.Track) >= 5]
    three = [("all", 1), ("same", 1), ("same", -2)]
    result = two_passes(
        events,
        strata="run",
        weighting=weighting,
        particle_weight=lambda p: 1 + ak.values_astype(p.pt, float),
        event_weight="centrality",
        spectra={"all": Spectrum()},
        subevents={"same": Subevent()},
        correlations={"c3": [("same", 1), ("reference", 1), ("same", -2)], "d3": three},
    )[1]["result"]
    c2, c3, c4, d3 = nested_loops(events, weighting)
    found = (
        result.cumulant(1, -1),
        result.c3,
        result.cumulant(2, 2, -2, -2),
        result.spectra["all"].d3,
    )
    assert [x.value for x in found] == pytest.approx([c2, c3, c4, d3], rel=1e-9)
    assert result.correlations["c3"].cumulant.value == pytest.approx(c3, rel=1e-9)


def test_one_stratum_changes_no_cumulant_and_no_flow():
    events = Toy(multiplicity=(200, 100), holes=[Hole((0, 1))], runs=[5]).generate(3000, seed=2)
    options = {
        "subevents": {"front": Subevent(lambda p: p.y > 0), "plane": Plane("reaction_plane")},
        "correlations": {
            "gap": [("front", 1), ("plane", 1), ("reference", -2)],
            "binned": [("all", 1), ("front", 1), ("front", 2), ("plane", -4)],
            "alone": [("protons", 2)],
        },
    }
    first = full_flow(strata=["run"], **options)
    plain = finish(full_flow(**options), events)["result"]
    calibrated = finish(first.calibrated(first.process(events)), events)["result"]
    assert_same(finish(first, events)["result"], plain)
    assert_same(calibrated, plain, correlations=False)
    for name, correlation in plain.correlations.items():
        found = calibrated.correlations[name].cumulant
        np.testing.assert_allclose(found.value, correlation.cumulant.value, 1e-8)
    assert np.all(np.abs(calibrated.correlator(1, 1).value) < 1e-15)
    assert calibrated.warnings == plain.warnings


def without(start, width, where=True):
    return 1 - (1 - coverage([(start + width, start + 360)])) * where


FORWARD = quadrature.Y > 0
CHANGES = {
    "30° dead in a fifth": [(0.8, without(0, 0)), (0.2, without(0, 30))],
    "60° dead in half": [(0.5, without(0, 0)), (0.5, without(0, 60))],
    "30° dead at y > 0 in a fifth": [(0.8, without(0, 0)), (0.2, without(0, 30, FORWARD))],
    "60° go round": [(1 / 8, without(45 * k, 60)) for k in range(8)],
    "60° go round at y > 0": [(1 / 8, without(45 * k, 60, FORWARD)) for k in range(8)],
}


def exact_ratios(name, weighted, bin_at):
    """v1{2}, v1{3} and v2{4}, then the bin's v1{2}, v1{3} and v2{2}, each over the truth."""
    w1, w2 = (quadrature.Y, quadrature.PT) if weighted else (1, 1)
    v1, v2 = (0.02 * w1, 0.1 * w2) if weighted else (0.01, 0.05)
    chosen = bin_at * quadrature.Y > 0.5
    states = [
        (share, Seen(x, v1, v2, w1, w2), Seen(x * chosen, v1, v2)) for share, x in CHANGES[name]
    ]
    result, (_, reference, own) = extract(calibrated_sums(states)), states[0]
    spectrum = result.spectra["own"]
    found = result.v1[2], result.v1[3], result.v2[4], *spectrum.v1.values(), spectrum.v2[2]
    return [x.value for x in found] / np.repeat([*reference.flows, *own.flows], [2, 1, 2, 1])


@pytest.mark.slow
@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("weighted", [False, True], ids=["unit weights", "y and pT"])
@pytest.mark.parametrize("bin_at", [1, -1], ids=["forward", "backward"])
@expecting("acceptance-remainder", "few-events", "flow-leak", "weak-flow")
def test_calibrated_flow_is_right_by_quadrature(name, weighted, bin_at):
    assert exact_ratios(name, weighted, bin_at) == pytest.approx(1, abs=0.002)


@expecting("changing-detector", "few-events")
def test_mean_response_of_the_strata_would_not_do(monkeypatch):
    monkeypatch.setattr(Conditions, "of_reference", lambda _: Conditions.of_fixed_detector(1))
    two, *_, three, _ = exact_ratios("60° dead in half", weighted=False, bin_at=1)
    assert [two, three] == pytest.approx([1.218, 1.006], abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hole", "strata"),
    [(DIES, "run"), (MOVES, "run"), (FOLLOWS, VERTEX)],
    ids=["dies", "moves", "vz"],
)
@expecting("flow-leak", "needs-calibration")
def test_toy_flow_comes_back(hole, strata):
    events = replace(EVEN, holes=[hole]).generate(30_000, seed=3)
    spectra = {"all": Spectrum(Y), "signed": Spectrum(select=lambda p: p.y > 0, sign="y")}
    first, second = (
        x["result"] for x in two_passes(events, strata=strata, spectra=spectra, **UNIT)
    )
    assert first.v1[2].low > 1.2 * 0.04
    for found in (second, *second.spectra.values()):
        assert_agrees(found.v1[2], 0.04, 0.04)
        assert_agrees(found.v1[3], 0.04, 0.05)
        assert_agrees(found.v2[2], 0.08, 0.02)
    # The toy has no v4, but through a hole of 57° in each run, the usual one would leak.
    assert [x.code for x in second.warnings] == ["flow-leak"] * (hole is MOVES)
    assert "; calibrated by" in repr(second)

    (warning,) = first.warnings
    assert "flow.calibrated(out)" in warning
    assert "not yet calibrated" in repr(first)
    for name, harmonics in {"c1{2}": (1, -1), "c2{2}": (2, -2), "c{3}": (1, 1, -2)}.items():
        pooled, calibrated = (x.cumulant(*harmonics) for x in (first, second))
        assert abs(pooled.value - calibrated.value - first.drift[name]) < 0.1 * calibrated.error
        assert f"{name} by {first.drift[name] / calibrated.value:+.0%}"[:-2] in warning
    assert second.drift == pytest.approx(first.drift, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("weighting", ["triplets", "events"])
def test_errors_are_those_of_a_jackknife_that_calibrates_each_replica(weighting):
    """The bins see the change differently. Recentring alone leaves errors up to twice too large."""
    holes = [Hole((0, 1.5), y=(0, 1), efficiency=lambda events: events.run), Hole((3, 3.5))]
    toy = Toy([Species(211, v1=lambda y, pt: 0.1 * y, v2=0.1)], 300, holes=holes, runs=[0, 1])
    parts = [toy.generate(400, seed=(12, k)) for k in range(16)]
    first = flow(
        strata="run",
        subsamples=len(parts),
        weighting=weighting,
        spectra={
            "all": Spectrum(Y),
            "signed": Spectrum(sign="y"),
            "back": Spectrum(select=lambda p: p.y < 0),
        },
        subevents={"front": Subevent(lambda p: p.y > 0)},
        correlations={
            "three": [("signed", -1), ("front", -1), ("reference", 2)],
            "four": [("back", 2), ("reference", 2), ("reference", -2), ("reference", -2)],
        },
    )

    def estimates(sums):
        result = extract(sums)
        spectrum, signed, back = result.spectra.values()
        slopes = (spectrum.fit_slope(order=k).slope for k in (2, 3))
        cumulants = (x.cumulant for x in result.correlations.values())
        return *slopes, *signed.v1.values(), signed.d3, back.v2[2], *cumulants

    firsts = [first.process(x) for x in parts]
    second = first.calibrated(accumulate(firsts))
    seconds = [second.process(x)["events"]["sums"] for x in parts]
    whole = sum(seconds)
    for name, array in by_subsample(whole).items():
        array[:] = np.stack([x.arrays[name].sum(axis=1) for x in seconds], axis=1)

    replicas = []
    for k in range(len(parts)):
        again = first.calibrated(accumulate(firsts[:k] + firsts[k + 1 :]))
        out = again.process(ak.concatenate(parts[:k] + parts[k + 1 :]))
        replicas.append([x.value for x in estimates(out["events"]["sums"])])
    expected = np.sqrt(len(parts) - 1) * np.std(replicas, axis=0)
    assert [x.error for x in estimates(whole)] / expected == pytest.approx(1, abs=0.04)


@pytest.mark.slow
@expecting("needs-calibration")
def test_subevents_and_given_vectors_are_calibrated():
    events = replace(EVEN, holes=[DIES]).generate(20_000, seed=4)
    offset = 0.5 * (events.run > 7)
    events["qx"], events["qy"] = (
        np.cos(events.reaction_plane) + offset,
        np.sin(events.reaction_plane),
    )
    outputs = two_passes(
        events,
        strata="run",
        spectra={"front": Spectrum(select=lambda p: p.y > 0)},
        subevents={
            "a": Subevent(lambda p: p.y < -0.3),
            "b": Subevent(lambda p: abs(p.y) < 0.3),
            "zdc": QVector("qx", "qy"),
        },
        correlations={
            "v1": [("a", 1), ("zdc", -1)],
            "v1′": [("front", 1), ("zdc", -1)],
            "v1 v2": [("a", 1), ("zdc", 1), ("b", -2)],
            "v1′ v2": [("front", 1), ("zdc", 1), ("a", -2)],
        },
        **UNIT,
    )
    first, second = (x["result"].correlations for x in outputs)
    for name, truth in {"v1": 0.04, "v1′": 0.04, "v1 v2": 0.0032, "v1′ v2": 0.0032}.items():
        assert abs(first[name].cumulant.value - truth) > 5 * first[name].cumulant.error
        assert_agrees(second[name].cumulant, truth, 0.03)


@pytest.mark.slow
@expecting("small-calibration")
def test_small_strata_leave_no_bias():
    """Calibrated on themselves, strata of 25 events would lose 6% of c1{2} and 16% of c{3}."""
    events = Toy([Species(211, v1=0.15, v2=0.2)], 80).generate(50_000, seed=5)
    events["run"] = np.arange(len(events)) // 25
    first, second = (
        x["result"] for x in two_passes(events, strata="run", spectra={"all": Spectrum()}, **UNIT)
    )
    for plain, calibrated in ((first, second), (first.spectra["all"], second.spectra["all"])):
        for harmonics in ((1, -1), (2, -2), (1, 1, -2)):
            expected = plain.cumulant(*harmonics).value
            assert calibrated.cumulant(*harmonics).value == pytest.approx(expected, rel=0.01)
    assert second.v2[4].value == pytest.approx(first.v2[4].value, rel=0.005)
    assert first.warnings == ()


@pytest.mark.slow
@expecting("no-v2", "small-calibration", "weak-flow")
def test_calibration_from_other_events_is_warned_of():
    toy = replace(EVEN, multiplicity=50, runs=range(200))
    first = flow(strata="run", **UNIT)
    second = first.calibrated(first.process(toy.generate(8000, seed=6)))
    result = finish(second, toy.generate(8000, seed=7))["result"]
    assert any("not the events that the calibration was made from" in x for x in result.warnings)
    own = finish(second, toy.generate(8000, seed=6))["result"]
    assert not any("calibration" in x for x in own.warnings)


@pytest.mark.slow
@expecting("small-calibration", "weak-flow")
def test_jobs_that_calibrate_themselves_merge_and_say_what_that_costs():
    events, first = (
        replace(EVEN, multiplicity=50).generate(6000, seed=8),
        flow(strata=VERTEX, **UNIT),
    )

    def in_jobs(size, processor):
        jobs = (events[start : start + size] for start in range(0, len(events), size))
        seconds = (processor.calibrated(processor.process(x)).process(x) for x in jobs)
        return extract(sum(x["events"]["sums"] for x in seconds)).warnings

    assert not any("calibration" in x for x in in_jobs(3000, first))
    whole = flow(strata=hist.axis.Regular(1, -30, 30, name="vz"), **UNIT)
    assert any("one calibration for all jobs" in x for x in in_jobs(50, whole))


@pytest.mark.parametrize("hole", [DIES, MOVES, FOLLOWS], ids=["dies", "moves", "vz"])
@expecting("changing-detector")
def test_drift_without_strata_takes_all_the_blame(hole):
    toy = replace(EVEN, species=[Species(211, v1=0.01, v2=0.06)], holes=[hole])
    result = measure(toy.generate(8000, seed=9), **UNIT)
    assert not result.v1[3].valid
    assert hole is not DIES or result.c3.value < -5 * result.c3.error
    (warning,) = result.warnings
    assert "Give the processor strata=" in warning
    assert "v2_sign" not in warning


@expecting("changing-detector")
def test_strata_that_miss_the_drift_are_warned_of():
    events = replace(EVEN, holes=[DIES]).generate(8000, seed=10)
    for output in two_passes(events, strata=VERTEX, **UNIT):
        assert "Add what it changes with to strata=, which has vz" in output["result"].warnings[0]


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize(
    "options", [{}, {"subsamples": 2}, {"multiplicity": 100, "r0": 0.5}], ids=str
)
@expecting(
    "acceptance-factor",
    "acceptance-remainder",
    "flow-leak",
    "no-real-root",
    "weak-flow",
    "wrong-v2-sign",
)
def test_steady_hole_is_no_drift_even_with_the_wrong_sign_of_v2(width, options):
    toy = Toy([Species(211, v1=0.03, v2=-0.15)], 300, holes=[Hole((0, width))])
    result = measure(toy.generate(15_000, seed=11), **UNIT, **options)
    for extraction in (Extraction(), Extraction(v2_sign=-1), Extraction(correct_acceptance=False)):
        assert not any("to change" in x for x in extract(result.sums, extraction).warnings)
