"""CMS Pb+Pb data in the HiForest layout, whose centrality and vertex are in a second tree.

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
    """Join the event tree, which matches the track tree entry by entry."""
    chunk = events.metadata
    with uproot.open({chunk["filename"]: "hiEvtAnalyzer/HiTree"}) as tree:
        entries = {"entry_start": chunk["entrystart"], "entry_stop": chunk["entrystop"]}
        info = tree.arrays(["evt", "hiBin", "vz"], library="np", **entries)
    if not np.array_equal(info["evt"], events.nEv.to_numpy()):
        raise ValueError(f"the two trees of {chunk['filename']} list different events")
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


processor = dirflow.DirectedFlowProcessor(
    particles=tracks,
    prepare=prepare,
    reference=good,
    w1="eta",
    w2="pt",
    centrality=hist.axis.Variable([0, 10, 50], name="centrality"),
    spectra={"charged": dirflow.Spectrum(hist.axis.Regular(6, -2.4, 2.4, name="eta"), select=good)},
)

if __name__ == "__main__":
    run = Runner(IterativeExecutor(), schema=schema, chunksize=1000)
    out = run({"PbPb": sys.argv[1:]}, processor, treename=treename)
    print(out["PbPb"]["result"])
