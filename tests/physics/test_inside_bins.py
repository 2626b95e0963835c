"""Bins inside the ``c`` of a `ThreeParticle`, which are measured against its two sides."""

import hist
import numpy as np
import pytest
from helpers import GAPS, PT, SPECTATORS, assert_agrees, expecting, measure, two_passes

import coffea_dirflow as dirflow
from coffea_dirflow import FlowWarning, QVector, Spectrum, ThreeParticle
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

EDGES = hist.axis.Variable([-1, -0.5, -0.4, 0, 0.4, 0.5, 1], name="y")
GAP = ThreeParticle("back", "front", "mid", symmetric=True, v2=2)
#: v1 is large inside "mid", so that nonflow shows there.
STEP = [Species(211, v1=lambda y, pt: 0.2 * np.sign(y), v2=0.2)]


@pytest.mark.slow
def test_twins_stay_out_of_a_bin_inside():
    events = Toy(STEP, 50, pair_fraction=0.8).generate(70_000, seed=1)
    inside = Spectrum(select=lambda p: abs(p.y) < 0.4, sign="y")
    result = measure(
        events,
        w2=1,
        subevents=GAPS,
        methods={"m": GAP},
        spectra={"inside": inside},
        correlations={"through c": [("inside", 1), ("front", 1), ("mid", -2)]},
    )
    for key in ("m", ("m", "back"), ("m", "front")):
        assert_agrees(result.spectra["inside"].v1[key], 0.2, 0.04)
    # That is what its twins in "mid" would make of it.
    cumulant = result.correlations["through c"].cumulant
    through_c = cumulant / (result.v1["m", "front"] * result.v2["m"])
    assert through_c.value - 0.2 > 6 * through_c.error


@pytest.mark.slow
@expecting("needs-calibration")
def test_through_a_hole_that_moves():
    moving = Hole(lambda events: (2 * events.run, 2 * events.run + 1.5))
    events = Toy(STEP, 200, holes=[moving], runs=range(3)).generate(8000, seed=2)
    spectra = {"all": Spectrum(EDGES, sign="y")}
    _, second = two_passes(
        events, w2=1, strata=["run"], subevents=GAPS, methods={"m": GAP}, spectra=spectra
    )
    assert_agrees(second["result"].spectra["all"].v1["m"][2:4], 0.2, 0.03)


def against_rings(v2, **subevents):
    rings = [ForwardDetector("East", 16, 60, -0.2, v2), ForwardDetector("West", 16, 60, 0.2)]
    events = Toy(multiplicity=200, forward=rings).generate(3000, seed=3)
    return measure(
        events,
        subevents=SPECTATORS | {"mid": GAPS["mid"]} | subevents,
        methods={"m": ThreeParticle("east", "west", "mid", symmetric=True)},
        spectra={"all": Spectrum(EDGES)},
        correlations={"through c": [("all", 1), ("west", 1), ("mid", -2)]},
    )


@pytest.mark.parametrize("given", [False, True])
def test_spectators_cannot_serve(given):
    def component(function):
        return lambda e: np.sum(e.West.signal * function(e.West.phi), axis=1) / 60

    vector = {"west": QVector(component(np.cos), component(np.sin))} if given else {}
    with pytest.warns(FlowWarning, match="inside 'mid'.*The bins: y -0.4 to 0; y 0 to 0.4.$"):
        result = against_rings(0, **vector)
    assert [(x.code, x.spectrum, x.names) for x in result.warnings] == [
        ("bins-without-gap", "all", ("m",))
    ]
    cumulant = result.correlations["through c"].cumulant
    through_c = cumulant / (result.v1["m", "west"] * result.v2["m"])
    np.testing.assert_allclose(result.spectra["all"].v1["m", "west"].value, through_c.value, 0.02)


def test_one_side_with_elliptic_flow_is_enough():
    flows = against_rings(0.1).spectra["all"].v1
    np.testing.assert_array_equal(flows["m"].value[2:4], flows["m", "west"].value[2:4])
    assert_agrees(flows["m"], 0.087 * EDGES.centers, 0.2)


def test_the_table_tells_of_bins_too_wide_for_any_gap(events):
    spectra = {"y": Spectrum(EDGES), "pt": Spectrum(PT, sign="y")}
    result = measure(events, subevents=GAPS, methods={"m": GAP}, spectra=spectra)
    assert "no gap keeps their nonflow out" in repr(result.spectra["pt"])
    assert "no gap" not in repr(result.spectra["y"])


@expecting("identical-events")
def test_earlier_sums_keep_their_values_and_say_so(events):
    flow = dirflow.DirectedFlowProcessor(
        "Track",
        w1="y",
        subevents=GAPS,
        methods={"m": GAP},
        spectra={"y": Spectrum(EDGES)},
        correlations={"through c": [("y", 1), ("front", 1), ("mid", -2)]},
    )
    new = flow.process(events)["events"]["sums"]
    result = dirflow.extract(new)
    cumulant = result.correlations["through c"].cumulant
    through_c = cumulant / (result.v1["m", "front"] * result.v2["m"])
    state = new.__getstate__() | {"format": 8}
    state["arrays"] = {k: x for k, x in new.arrays.items() if new.layout.arrays[k].since <= 8}
    old = object.__new__(dirflow.FlowSums)
    old.__setstate__(state)
    for sums in (old, old + new):
        with pytest.warns(FlowWarning, match="may lie inside 'mid'.*run over the events again"):
            flows = dirflow.extract(sums).spectra["y"].v1["m", "front"]
        np.testing.assert_allclose(flows.value, through_c.value, atol=1e-4)
    with expecting("bins-without-gap"):
        assert "earlier release" in dirflow.extract(old).mean_w1.reason


def test_mean_w1_is_that_of_the_reference():
    events = Toy(rapidity=(-0.5, 1)).generate(1000)
    result = measure(events, particle_weight="pt", reference=lambda p: p.pdg == 211)
    pions = events.Track[events.Track.pdg == 211]
    assert result.mean_w1.value == pytest.approx(
        np.sum(pions.pt * pions.y) / np.sum(pions.pt), 1e-4
    )
    assert f"⟨w1⟩ {result.mean_w1}" in " ".join(repr(result).split())
