"""Methods in uneven detectors, against the flow injected into events without any noise."""

import awkward as ak
import numpy as np
import pytest
from helpers import SPECTATORS, Y, expecting, flow
from plane_events import DETECTORS, PARTS, V1, events_in, measured_in, ratios, ring

import coffea_dirflow as dirflow
from coffea_dirflow import ReactionPlane, ScalarProduct, ThreeParticle
from coffea_dirflow.toy import ForwardDetector, Toy


def assert_exact(found, keys, tolerance=1e-3):
    assert len(found) == keys
    assert found == pytest.approx(dict.fromkeys(found, 1), abs=tolerance)


@pytest.mark.parametrize("weighting", ["triplets", "events"])
@pytest.mark.parametrize("detector", DETECTORS)
@expecting(
    "acceptance-factor",
    "acceptance-remainder",
    "changing-detector",
    "no-real-root",
    "wrong-v2-sign",
)
def test_scalar_product_of_tracks(detector, weighting):
    result = measured_in(
        events_in(detector), ScalarProduct("back", "front", "mid"), weighting=weighting
    )
    # A bin's response is averaged with the weights of its particles, which feel the flow.
    tolerance = 1e-3 if weighting == "events" else 3e-3
    assert_exact(ratios(result, V1) | {"v2": result.v2["m"].value / 0.1}, 9, tolerance)


@pytest.mark.parametrize("detector", DETECTORS)
@expecting("acceptance-factor", "acceptance-remainder", "no-real-root", "wrong-v2-sign")
def test_v2_across_a_gap(detector):
    result = measured_in(events_in(detector), ScalarProduct("back", "front", "mid", harmonic=2))
    integrated = {x: result.v2["m", x].value / PARTS[x][2] for x in ("back", "mid", "front")}
    assert_exact(ratios(result, {}) | integrated, 6)


@pytest.mark.parametrize("detector", DETECTORS)
@expecting("acceptance-factor", "acceptance-remainder", "no-real-root", "wrong-v2-sign")
def test_reaction_plane(detector):
    result = measured_in(events_in(detector), ReactionPlane("plane"))
    assert_exact(ratios(result, {"m": V1["m", "own"]}) | {"v2": result.v2["m"].value / 0.1}, 4)


@pytest.mark.slow
@pytest.mark.parametrize("v2", [2, 4])
@pytest.mark.parametrize("detector", DETECTORS)
@expecting("acceptance-factor", "changing-detector", "no-real-root", "wrong-v2-sign")
def test_three_particles(detector, v2):
    def with_copies(copies):
        events = events_in(detector)
        mid = events.Track[events.Track.part == 1]
        events["Track"] = ak.concatenate([events.Track, *[mid] * (copies - 1)], axis=1)
        method = ThreeParticle("back", "front", "mid", symmetric=False, v2=v2)
        result = measured_in(events, method, weighting="events")
        return ratios(result, V1) | {"v2": result.v2["m"].value / 0.12}

    # Tuples within one grid lack a point's pairs with itself, which leaves 1 / copies.
    few, more = with_copies(60), with_copies(120)
    assert_exact({key: 2 * more[key] - few[key] for key in few}, 6)


@expecting("acceptance-factor", "asymmetric-sides", "opposite-sides", "weak-flow", "wrong-v2-sign")
def test_the_correction_is_large_in_these_detectors():
    uncorrected = dirflow.Extraction(correct_acceptance=False)
    small, wide = (
        measured_in(events_in(detector), ScalarProduct("back", "front"), uncorrected).v1["m"]
        for detector in ("hole", "wide hole")
    )
    assert small.value < 0.95 * np.sqrt(V1["m", "back"] * V1["m", "front"])
    assert "no real root" in wide.reason


@pytest.mark.parametrize(
    "gains", [[1, 1], [1, 0.5], [1, 1, 1, 1], [1, 1, 0, 1, 1, 0.7, 1, 1], [0] * 40 + [1] * 260]
)
@pytest.mark.parametrize("detector", ["even", "hole"])
@expecting("no-real-root")
def test_spectator_detectors_of_few_channels(detector, gains):
    # Few channels confuse the harmonics, so those have no v2.
    v2 = 0.04 * (len(gains) > 4)
    rings = {
        "East": ring(len(gains), -0.3, v2, gains),
        "West": ring(len(gains), 0.15, -v2, gains[::-1]),
    }
    result = measured_in(events_in(detector, **rings), ScalarProduct("east", "west", "mid"))
    assert_exact(ratios(result, V1 | {("m", "east"): 0.3, ("m", "west"): 0.15}), 8)


@expecting("no-value")
def test_three_channels_cannot_tell_v1_from_v2_unless_told():
    events = events_in("even", East=ring(3, -0.2), West=ring(3, 0.2))
    result = measured_in(events, ScalarProduct("east", "west"))
    assert "w2=0" in result.v1["m"].reason
    assert not result.spectra["own"].v1["m"].valid.any()
    result = measured_in(events, ScalarProduct("east", "west"), west_w2=0)
    assert_exact(ratios(result, {"m": 0.2}), 5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::coffea_dirflow.FlowWarning")
def test_sides_without_v2_do_not_inflate_the_errors_of_bins():
    """Their fitted V2 may be 1e-70, by which the bins' model must not divide its rounding."""
    rings = [
        ForwardDetector(name, 8, hits=30, v1=v1) for name, v1 in (("East", -0.25), ("West", 0.25))
    ]
    analysis = flow(
        spectra={"all": dirflow.Spectrum(Y)},
        subevents=SPECTATORS,
        methods={"SP": ScalarProduct("east", "west")},
    )
    for seed in range(40):
        events = Toy(multiplicity=50, forward=rings).generate(400, seed)
        sums = analysis.process(events)["events"]["sums"]
        corrected, plain = (
            dirflow.extract(sums, dirflow.Extraction(correct_acceptance=x)).spectra["all"].v1["SP"]
            for x in (True, False)
        )
        # The detector is even, so the correction has nothing to change.
        assert corrected.error == pytest.approx(plain.error, rel=0.1)
