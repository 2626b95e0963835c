"""Methods in uneven detectors, against the flow injected into events without any noise.

Each event is one reaction plane, and its particles are the points of a grid, weighted with their
density. Slots of different subevents then average exactly as in infinitely many large events.
"""

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import expecting
from quadrature import PHI, PLANE, coverage

import coffea_dirflow as dirflow
from coffea_dirflow import ReactionPlane, ScalarProduct, Subevent, ThreeParticle

#: The rapidity, v1 and v2 of each part of the tracker.
PARTS = {
    "back": (-1.0, -0.02, 0.08),
    "mid": (0.3, 0.01, 0.12),
    "front": (0.8, 0.03, 0.06),
    "own": (0.5, 0.025, 0.1),
}
DETECTORS = {
    "even": [(0, 360)],
    "hole": [(60, 360)],
    "wide hole": [(120, 360)],
    "arms": [(0, 90), (180, 270)],
}


def points(phi, efficiency, v1, v2, **fields):
    angle = phi - PLANE[:, None]
    density = efficiency * (1 + 2 * v1 * np.cos(angle) + 2 * v2 * np.cos(2 * angle))
    columns = {"phi": phi, "density": density} | fields
    return ak.zip(
        {k: ak.from_regular(np.broadcast_to(x, density.shape)) for k, x in columns.items()}
    )


def ring(channels, v1, v2=0.0, gains=1.0):
    return points((np.arange(channels) + 0.5) * 2 * np.pi / channels, np.array(gains), v1, v2)


def events_in(detector, **rings):
    """Each part has the holes in another place."""
    parts = [
        points(PHI, np.roll(coverage(DETECTORS[detector]), 25 * k), v1, v2, y=y, part=k)
        for k, (y, v1, v2) in enumerate(PARTS.values())
    ]
    return ak.Array({"Track": ak.concatenate(parts, axis=1), "plane": PLANE} | rings)


def measure(events, method, extraction=None, west_w2=1, **options):
    subevents = {x: Subevent(lambda p, k=k: p.part == k) for k, x in enumerate(PARTS)}
    subevents["east"] = Subevent(particles="East", particle_weight="density", w1=-1)
    subevents["west"] = Subevent(particles="West", particle_weight="density", w2=west_w2)
    own = dirflow.Spectrum(hist.axis.Integer(3, 4, name="part"))
    flow = dirflow.DirectedFlowProcessor(
        "Track",
        reference=lambda p: p.part == 3,
        w1="y",
        particle_weight="density",
        subevents=subevents,
        methods={"m": method},
        spectra={"own": own},
        **options,
    )
    sums = flow.process(events)["events"]["sums"]
    # The planes are no random sample, so their scatter is no error.
    for array in (x for x in sums.arrays.values() if x.ndim > 2):
        array[:] = array.sum(axis=1, keepdims=True)
    # There is no v4 to leak. A grid's points lack pairs with themselves, as if they recoiled.
    with expecting("flow-leak", "momentum-conservation"):
        return dirflow.extract(sums, extraction)


def ratios(result, truths):
    spectrum = result.spectra["own"]
    found = {key: x.value / truths[key] for key, x in result.v1.items() if key in truths}
    for n, flows in ((1, spectrum.v1), (2, spectrum.v2)):
        own = (key for key in flows if not isinstance(key, int))
        found |= {(n, key): flows[key].value[0] / PARTS["own"][n] for key in own}
    return found


def assert_exact(found, keys, tolerance=1e-3):
    assert len(found) == keys
    assert found == pytest.approx(dict.fromkeys(found, 1), abs=tolerance)


V1 = {("m", name): y * v1 for name, (y, v1, _) in PARTS.items()}
V1["m", "reference"] = V1["m", "own"]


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
    result = measure(
        events_in(detector), ScalarProduct("back", "front", "mid"), weighting=weighting
    )
    # A bin's response is averaged with the weights of its particles, which feel the flow.
    tolerance = 1e-3 if weighting == "events" else 3e-3
    assert_exact(ratios(result, V1) | {"v2": result.v2["m"].value / 0.1}, 9, tolerance)


@pytest.mark.parametrize("detector", DETECTORS)
@expecting("acceptance-factor", "acceptance-remainder", "no-real-root", "wrong-v2-sign")
def test_v2_across_a_gap(detector):
    result = measure(events_in(detector), ScalarProduct("back", "front", "mid", harmonic=2))
    integrated = {x: result.v2["m", x].value / PARTS[x][2] for x in ("back", "mid", "front")}
    assert_exact(ratios(result, {}) | integrated, 6)


@pytest.mark.parametrize("detector", DETECTORS)
@expecting("acceptance-factor", "acceptance-remainder", "no-real-root", "wrong-v2-sign")
def test_reaction_plane(detector):
    result = measure(events_in(detector), ReactionPlane("plane"))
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
        result = measure(events, method, weighting="events")
        return ratios(result, V1) | {"v2": result.v2["m"].value / 0.12}

    # Tuples within one grid lack a point's pairs with itself, which leaves 1 / copies.
    few, more = with_copies(60), with_copies(120)
    assert_exact({key: 2 * more[key] - few[key] for key in few}, 6)


@expecting("acceptance-factor", "asymmetric-sides", "opposite-sides", "weak-flow", "wrong-v2-sign")
def test_the_correction_is_large_in_these_detectors():
    uncorrected = dirflow.Extraction(correct_acceptance=False)
    small, wide = (
        measure(events_in(detector), ScalarProduct("back", "front"), uncorrected).v1["m"]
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
    result = measure(events_in(detector, **rings), ScalarProduct("east", "west", "mid"))
    assert_exact(ratios(result, V1 | {("m", "east"): 0.3, ("m", "west"): 0.15}), 8)


@expecting("no-value")
def test_three_channels_cannot_tell_v1_from_v2_unless_told():
    events = events_in("even", East=ring(3, -0.2), West=ring(3, 0.2))
    result = measure(events, ScalarProduct("east", "west"))
    assert "w2=0" in result.v1["m"].reason
    assert not result.spectra["own"].v1["m"].valid.any()
    result = measure(events, ScalarProduct("east", "west"), west_w2=0)
    assert_exact(ratios(result, {"m": 0.2}), 5)
