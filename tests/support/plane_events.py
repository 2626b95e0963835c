"""Events without any noise, for methods in uneven detectors.

Each event is one reaction plane, and its particles are the points of a grid, weighted with their
density. Slots of different subevents then average exactly as in infinitely many large events.
"""

import awkward as ak
import hist
import numpy as np
from helpers import expecting
from quadrature import PHI, PLANE, coverage

import coffea_dirflow as dirflow
from coffea_dirflow import Subevent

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
    "rectangle": [(0, 70), (110, 250), (290, 360)],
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


def measured_in(events, method, extraction=None, west_w2=1, **options):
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
    with expecting("flow-leak", "momentum-conservation", "weak-flow"):
        return dirflow.extract(sums, extraction)


def ratios(result, truths):
    spectrum = result.spectra["own"]
    found = {key: x.value / truths[key] for key, x in result.v1.items() if key in truths}
    for n, flows in ((1, spectrum.v1), (2, spectrum.v2)):
        own = (key for key in flows if not isinstance(key, int))
        found |= {(n, key): flows[key].value[0] / PARTS["own"][n] for key in own}
    return found


V1 = {("m", name): y * v1 for name, (y, v1, _) in PARTS.items()}
V1["m", "reference"] = V1["m", "own"]
