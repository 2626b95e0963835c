"""CMS Pb+Pb data in the HiForest layout, whose centrality and towers are in other trees.

Beside v1{3}, it measures v1 across gaps in the tracker, and against the forward calorimeters (HF).
Run it with `python cms_hiforest.py FILE...` or `dirflow run cms_hiforest.py FILE... -o OUT`.
"""

import sys

import hist
import numpy as np
import uproot
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow

treename = "anaTrack/trackTree"
schema = BaseSchema


def prepare(events):
    """Join the other trees, which match the track tree entry by entry."""
    chunk = events.metadata
    entries = {"entry_start": chunk["entrystart"], "entry_stop": chunk["entrystop"]}
    with uproot.open({chunk["filename"]: None}) as file:
        info = file["hiEvtAnalyzer/HiTree"].arrays(["evt", "hiBin", "vz"], library="np", **entries)
        events["Tower"] = file["rechitanalyzer/tower"].arrays(["phi", "eta", "et"], **entries)
    if not np.array_equal(info["evt"], events.nEv.to_numpy()):
        raise ValueError(f"the trees of {chunk['filename']} list different events")
    # hiBin counts half percents.
    events["centrality"] = info["hiBin"] / 2
    return events[np.abs(info["vz"]) < 15]


def tracks(events):
    return {
        "pt": events.trkPt,
        "eta": events.trkEta,
        "phi": events.trkPhi,
        "pure": events.highPurity,
    }


def good(tracks):
    return tracks.pure & (tracks.pt > 0.3) & (tracks.pt < 3) & (abs(tracks.eta) < 2.4)


def between(low, high):
    return dirflow.Subevent(lambda tracks: good(tracks) & (low < tracks.eta) & (tracks.eta < high))


def calorimeter(side):
    """w1 gives both sides' directed flow one sign."""
    return dirflow.Subevent(
        lambda towers: (side * towers.eta > 3) & (towers.et > 0),
        particles="Tower",
        particle_weight="et",
        w1=side,
    )


processor = dirflow.DirectedFlowProcessor(
    particles=tracks,
    prepare=prepare,
    reference=good,
    w1="eta",
    w2="pt",
    centrality=hist.axis.Variable([0, 10, 50], name="centrality"),
    spectra={"charged": dirflow.Spectrum(hist.axis.Regular(6, -2.4, 2.4, name="eta"), select=good)},
    subevents={
        "back": between(-2.4, -1.2),
        "mid": between(-0.8, 0.8),
        "front": between(1.2, 2.4),
        "HF-": calorimeter(-1),
        "HF+": calorimeter(1),
    },
    methods={
        "gap": dirflow.ThreeParticle("back", "front", "mid", symmetric=True),
        "HF": dirflow.ThreeParticle("HF-", "HF+", "reference", symmetric=True),
        "HF SP": dirflow.ScalarProduct("HF-", "HF+"),
        "HF v2": dirflow.ScalarProduct("HF-", "HF+", "reference", harmonic=2),
    },
)

if __name__ == "__main__":
    run = Runner(IterativeExecutor(), schema=schema, chunksize=1000)
    out = run({"PbPb": sys.argv[1:]}, processor, treename=treename)
    print(out["PbPb"]["result"])
