"""rotate=True, what happens to a fixed plane without it, and signs from the true plane."""

import awkward as ak
import hist
import numpy as np
import pytest
from coffea.processor import accumulate
from helpers import (
    CENTRALITY,
    SPECTATORS,
    Y,
    assert_agrees,
    assert_same,
    expecting,
    finish,
    flow,
    measure,
    with_tracks,
)

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Plane, QVector, ReactionPlane, Spectrum, Subevent
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

TRUE = {"true": ReactionPlane("reaction_plane")}
SPECTRA = {"all": Spectrum(Y)}


def toy(slope=0.2, v2=0.1, **options):
    species = [Species(211, v1=lambda y, pt: slope * y, v2=v2)]
    return Toy(species, **{"multiplicity": 200} | options)


def along(events, plane=0.0):
    """As a model gives them."""
    events = with_tracks(events, phi=events.Track.phi - events.reaction_plane + plane)
    return ak.with_field(events, np.full(len(events), plane), "reaction_plane")


@pytest.fixture(scope="module")
def fixed():
    return along(toy().generate(4000, seed=1))


def test_flow_of_a_fixed_plane_is_recovered(fixed):
    result = measure(fixed, w2=1, rotate=True, spectra=SPECTRA, methods=TRUE)
    assert result.warnings == ()
    for order in (2, 3, "true"):
        assert_agrees(result.spectra["all"].fit_slope(order=order).slope, 0.2, 0.03)
    for order in (2, 4, "true"):
        assert_agrees(result.v2[order], 0.1, 0.02)
    assert all(abs(a) < 0.005 for a in result.acceptance.a.values())


@expecting("few-events", "imprecise-v2", "skipped-events", "weak-flow")
def test_subevents_vectors_and_planes_turn_with_their_event():
    rings = [ForwardDetector("East", 8, 30, v1=-0.2), ForwardDetector("West", 8, 30, v1=0.2)]
    events = toy(forward=rings, multiplicity=(20, 0)).generate(300, seed=2)
    front = events.Track.phi[events.Track.y > 0.5]
    for n in (1, 2, 8):
        events[f"x{n}"], events[f"y{n}"] = (ak.sum(f(n * front), axis=1) for f in (np.cos, np.sin))
    subevents = SPECTATORS | {f"q{n}": QVector(f"x{n}", f"y{n}", n) for n in (1, 2, 8)}
    subevents |= {"plane": Plane("reaction_plane", 2), "back": Subevent(lambda p: p.y < 0)}
    correlations = {
        "rings": [("east", 1), ("west", -1)],
        "vectors": [("q1", 1), ("east", 1), ("q2", -2)],
        "high": [("q8", 8), ("plane", -8)],
        "binned": [("all", 2), ("back", 2), ("plane", -4)],
        "turning": [("plane", 2), ("q1", -1)],
    }
    options = {"subevents": subevents, "correlations": correlations, "spectra": SPECTRA}
    plain, turned = (measure(events, rotate=x, **options) for x in (False, True))
    pairs = {x: [r.correlations[x].correlator for r in (plain, turned)] for x in correlations}
    assert not np.isclose(*(x.value for x in pairs.pop("turning")))
    for before, after in [*pairs.values(), [r.correlator(1, 1, -2) for r in (plain, turned)]]:
        np.testing.assert_allclose(after.value, before.value, 1e-9)
        np.testing.assert_allclose(after.error, before.error, 1e-9)


def turn_of(event, **options):
    """From where a plane at 0 ends up."""
    planes = {"subevents": {"x": Plane(0)}, "correlations": {"x": [("x", 1)]}}
    sums = flow(rotate=True, **planes | options).process(event)["events"]["sums"]
    return np.angle(sums.arrays["correlation:x"].sum(axis=(0, 1))[1])


def test_the_angle_depends_on_the_event_and_the_seed_alone(fixed):
    event = fixed[:1]
    turn = turn_of(event)
    reversed_order = ak.with_field(event, event.Track[:, ::-1], "Track")
    assert turn_of(reversed_order) == pytest.approx(turn, abs=1e-12)
    other_cuts = {"reference": lambda p: p.pt > 0.5, "w1": 1, "particle_weight": "pt"}
    assert turn_of(event, **other_cuts) == pytest.approx(turn, abs=1e-12)
    assert abs(turn_of(event, seed=1) - turn) > 1e-3
    assert abs(turn_of(fixed[1:2]) - turn) > 1e-3


def test_chunks_and_their_order_do_not_matter(fixed):
    turning = flow(rotate=True, spectra=SPECTRA, methods=TRUE, multiplicity=150)
    parts = [turning.process(fixed[start : start + 700]) for start in range(0, 4000, 700)]
    merged = turning.postprocess(accumulate(parts[::-1]))["events"]["result"]
    assert_same(merged, finish(turning, fixed)["result"])


@expecting("no-events")
def test_events_without_tracks_are_turned_by_their_other_collections(fixed):
    events = ak.Array({"Track": fixed.Track[:, :0], "Hit": fixed.Track})
    hits = {"hits": Subevent(particles="Hit")}
    result = measure(events, rotate=True, subevents=hits, correlations={"a2": [("hits", 2)]})
    assert abs(result.correlations["a2"].correlator.value) < 0.005


def test_turned_and_unturned_sums_do_not_merge(fixed):
    with pytest.raises(ValueError, match="rotate is True in one and False in the other"):
        accumulate(flow(rotate=x).process(fixed[:10]) for x in (True, False))
    with pytest.raises(TypeError, match=r"rotate=0\.5 must be True or False"):
        flow(rotate=0.5)


@pytest.mark.parametrize(("plane", "events"), [(0.0, 1), (0.0, 100), (1.5, 2)])
def test_a_true_plane_that_is_fixed_is_an_error(plane, events):
    with pytest.raises(ValueError, match=rf"'true' is fixed, at {plane:g} in .* rotate=True"):
        flow(methods=TRUE).process(along(toy().generate(events), plane))


@expecting("few-events", "imprecise-v2", "no-events", "no-value")
def test_one_event_or_unknown_planes_show_no_fixed_plane():
    events = toy().generate(5)
    assert measure(events[:1], methods=TRUE).method_events["true"] == 1
    assert measure(events, methods={"true": ReactionPlane(lambda e: e.centrality * np.nan)}).events


@expecting("no-flow-about-plane")
def test_a_model_that_turned_its_events_without_saying_so():
    result = measure(toy().generate(2000, seed=7), rotate=True, methods={"x": ReactionPlane(0)})
    (message,) = result.warnings
    assert "almost no flow about the plane" in message


HINTED = {
    "both harmonics": toy(),
    "v1 alone": toy(v2=0),
    "negative v2 alone": toy(slope=0, v2=-0.05),
    "fluctuations": toy(fluctuations={1: 0.5, 2: 0.5}),
    "nonflow": toy(0.1, 0.05, pair_fraction=0.2, conserve_momentum=True),
}


@pytest.mark.parametrize("name", HINTED)
@expecting("changing-detector", "fixed-plane")
def test_sums_that_hint_at_a_fixed_plane_warn(name):
    events = along(HINTED[name].generate(4000, seed=3), plane=0.7)
    first, *others = measure(events, centrality=CENTRALITY).warnings
    assert "large at centrality 0 to 30, centrality 30 to 80" in first
    assert "rotate=True" in first
    assert [x for x in others if "v2_sign" in x] == []


UNSUSPECTED = {
    "no flow": toy(0, 0),
    "a hole": toy(holes=[Hole((0, np.pi / 3))]),
    "two arms": toy(holes=[Hole((-2.5, -0.6)), Hole((1, 2.1))]),
    "half a detector, with no v1": toy(slope=0, holes=[Hole((0, np.pi), efficiency=0.2)]),
}


@pytest.mark.parametrize("name", UNSUSPECTED)
@pytest.mark.parametrize("w1", ["y", 1])
@expecting("acceptance-factor", "no-real-root", "no-v2", "weak-flow")
def test_detectors_are_not_taken_for_a_fixed_plane(name, w1):
    result = measure(UNSUSPECTED[name].generate(4000, seed=4), w1=w1)
    assert [x for x in result.warnings if "rotate" in x] == []


@expecting("fixed-plane")
def test_angles_that_all_events_share_cannot_turn_them():
    phi = np.tile(np.linspace(-3, 3, 40), (2000, 1))
    signal = np.random.default_rng(0).poisson(5 + 2 * np.cos(2 * phi))
    events = ak.Array({"Track": ak.zip({"phi": phi, "signal": signal})})
    result = measure(events, w1=1, w2=1, particle_weight="signal", rotate=True)
    assert "turn the events yourself" in result.warnings[0]


@pytest.fixture(scope="module")
def opposite_classes():
    parts = [toy(-0.2, 0.1).generate(2000, seed=5), toy(0.2, -0.1).generate(2000, seed=6)]
    events = ak.concatenate(parts)
    events["kind"] = np.repeat([0, 1], 2000)
    kinds = hist.axis.Integer(0, 3, name="kind")
    return flow(w2=1, centrality=kinds, spectra=SPECTRA, methods=TRUE).process(events)["events"]


@pytest.mark.parametrize("v2", [4, 2, (0.1, 0.001)])
@expecting("no-events")
def test_signs_follow_the_true_plane_class_by_class(opposite_classes, v2):
    extraction = Extraction(v2=v2, v1_sign="true", v2_sign="true")
    result = dirflow.extract(opposite_classes["sums"], extraction)
    assert_agrees(result.reference_v2[:2], [0.1, -0.1], 0.03)
    for order in (2, 3):
        assert_agrees(result.v1[order][:2], [-0.2 / 3, 0.2 / 3], 0.03)
        assert_agrees(result.spectra["all"].fit_slope(order=order).slope[:2], [-0.2, 0.2], 0.05)
    assert [x for x in result.warnings if "no events in this class" not in x] == []


def test_a_sign_must_name_a_true_plane(opposite_classes):
    with pytest.raises(ValueError, match=r"v2_sign='truth' is not a choice.*\['true'\]"):
        dirflow.extract(opposite_classes["sums"], Extraction(v2_sign="truth"))
    with pytest.raises(ValueError, match=r"v1_sign='true' is not a choice.*has none"):
        flow(extraction=Extraction(v1_sign="true"))


@expecting("borrowed-sign", "no-events")
def test_a_sign_that_the_plane_cannot_give_is_warned_of():
    events = toy().generate(3000, seed=2)
    true_plane = events.reaction_plane.to_numpy()

    def of_signs(plane):
        result = measure(
            ak.with_field(events, plane, "reaction_plane"),
            centrality=CENTRALITY,
            methods=TRUE,
            extraction=Extraction(v1_sign="true", v2_sign="true"),
        )
        return [text for text in result.warnings if "plane" in text or "_sign='true'" in text]

    assert of_signs(true_plane) == []
    lacking, first, second = of_signs(np.where(events.centrality < 30, true_plane, np.nan))
    assert lacking.startswith("centrality 30 to 80: In the method 'true', no event has a plane")
    assert "no v1 to take the sign from, as v1_sign='true' asks" in first
    assert "The cumulants' v2 has the sign +1, which may be wrong" in second

    # A plane of the second order, which is known only up to π.
    found = of_signs(true_plane + np.pi * (np.arange(len(events)) % 2))
    assert any("v1 is too close to 0 to give a sign" in text for text in found)
    assert not any("v2_sign" in text for text in found)
