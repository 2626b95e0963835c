"""An ALICE reduced tree, whose tracks keep (pt, phi, eta) in one array, with phi from 0 to 2π.

Run it with `python alice_skim.py FILE...` or `dirflow run alice_skim.py FILE... -o OUT`.
"""

import sys

import hist
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow

treename = "DstTree"
schema = BaseSchema

EVENT = "Event/AliReducedBaseEvent"


def prepare(events):
    # The first of seven centrality estimators.
    events["centrality"] = events[f"{EVENT}/fCentrality[7]"][:, 0]
    return events


def tracks(events):
    momentum = events[f"{EVENT}/fTracks/fTracks.fP[3]"]
    return {"pt": momentum[:, :, 0], "phi": momentum[:, :, 1], "eta": momentum[:, :, 2]}


processor = dirflow.DirectedFlowProcessor(
    particles=tracks,
    prepare=prepare,
    reference=lambda tracks: abs(tracks.eta) < 0.9,
    w1="eta",
    w2="pt",
    centrality=hist.axis.Variable([0, 20, 90], name="centrality"),
    spectra={"tracks": dirflow.Spectrum(hist.axis.Regular(4, -0.9, 0.9, name="eta"))},
)

if __name__ == "__main__":
    run = Runner(IterativeExecutor(), schema=schema, chunksize=50_000)
    out = run({"PbPb": sys.argv[1:]}, processor, treename=treename)
    print(out["PbPb"]["result"])
