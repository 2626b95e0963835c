"""Noiseless events with four harmonics, as in `plane_events`, for v3 and v4.

The sides are weighted points of another collection. They count as vectors, so their powers are
exactly those of infinitely many particles.
"""

import awkward as ak
import numpy as np
from quadrature import PHI, PLANE, coverage

import coffea_dirflow as dirflow

#: v1 to v4 of the particles of interest.
TRUTH = 0.25, -0.06, -0.03, 0.02
#: The same of the sides and of the third subevent, as tracks have it; spectators have v1 alone.
TRACKS = {"a": (0.3, -0.05, -0.03, 0.02), "b": (0.2, -0.06, -0.02, 0.01), "c": (0.1, -0.06, 0, 0)}
SPECTATORS = {name: flows[:1] for name, flows in TRACKS.items()}
EVEN = [(0, 360)]


def hole(width, start=0):
    return [(start + width, start + 360)]


def grid(sectors, flows, **fields):
    phi, efficiency = PHI[2::5], coverage(sectors)[2::5]
    waves = (2 * v * np.cos(n * (phi - PLANE[:, None])) for n, v in enumerate(flows, start=1))
    density = efficiency * (1 + sum(waves))
    columns = {"phi": phi, "density": density} | fields
    return ak.zip({k: ak.from_regular(x + 0 * density) for k, x in columns.items()})


def events_with(own=EVEN, sides=EVEN, flows=SPECTATORS, run=0):
    """The backward hemisphere has the opposite v1 and v3, and an even detector."""
    backward = np.multiply(TRUTH, [-1, 1, -1, 1])
    tracks = [grid(own, TRUTH, y=1), grid(EVEN, backward, y=-1)]
    others = [grid(sides, x, part=k) for k, x in enumerate(flows.values())]
    collections = {"Track": ak.concatenate(tracks, axis=1), "Side": ak.concatenate(others, axis=1)}
    return ak.Array(collections | {"plane": PLANE, "run": np.full(len(PLANE), run)})


def measured(events, method=None, extraction=None, subevents=None, **options):
    """The result of the method "m", with the spectra "forward" and "folded"."""
    sides = {
        name: dirflow.Subevent(
            lambda p, k=k: p.part == k, particles="Side", particle_weight="density"
        )
        for k, name in enumerate(TRACKS)
    }
    flow = dirflow.DirectedFlowProcessor(
        "Track",
        reference=lambda p: p.y > 0,
        particle_weight="density",
        subevents=sides | (subevents or {}),
        methods={"m": method or dirflow.ScalarProduct("a", "b", "c", up_to=4)},
        spectra={
            "forward": dirflow.Spectrum(select=lambda p: p.y > 0),
            "folded": dirflow.Spectrum(sign="y"),
        },
        **options,
    )
    if flow.needs_calibration:
        # The calibration takes its events for a random sample, and corrects them by 1 / N.
        events = ak.concatenate([events] * 100)
        flow = flow.calibrated(flow.process(events))
    sums = flow.process(events)["events"]["sums"]
    # The planes are no random sample, so their scatter is no error.
    for name, array in sums.arrays.items():
        if len(sums.layout.arrays[name].leading) > 1:
            array[:] = array.sum(axis=1, keepdims=True)
    return dirflow.FlowResult(sums, extraction or dirflow.Extraction(v2=2, v2_sign=-1))


def over_the_truth(result):
    """v3 and v4 of both spectra and of the reference, shaped (owner, harmonic)."""
    owners = *result.spectra.values(), result
    found = [[x["m"].value for x in (owner.v3, owner.v4) if x] for owner in owners]
    return np.array(found) / TRUTH[2 : 2 + len(found[0])]


def with_given_vectors(events, gain=1.0, offset=0.0):
    """Each event with every pair of errors on the vectors "A" and "B", on a Gaussian grid."""
    points, weights = np.polynomial.hermite_e.hermegauss(4)
    noise = 0.6 * np.add.outer(points, 1j * points).ravel()
    weight = np.outer(weights, weights).ravel()
    event, first, second = np.indices((len(events), len(noise), len(noise))).reshape(3, -1)
    events = events[event]
    events["weight"] = weight[first] * weight[second]
    for name, error in (("A", noise[first]), ("B", noise[second])):
        z = np.exp(1j * events.plane.to_numpy()) * (1 + error)
        z = gain * z.real + 1j * z.imag + offset
        events[f"{name}x"], events[f"{name}y"], events[f"{name}psi"] = z.real, z.imag, np.angle(z)
    return events
