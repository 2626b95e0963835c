"""An ALICE reduced tree, whose tracks keep (pt, phi, eta) or (px, py, pz) in one array.

Run it with `python alice_skim.py FILE...` or `dirflow run alice_skim.py FILE... -o OUT`.

Check for your files:
- The tracks. fTracks holds what the skim's filters kept, which may be electron candidates alone or
  the daughters of V0s. Select by fQualityFlags, whose bits the skim's configuration defines.
- The events. Only the vertex is cut on; the physics selection and pile-up are left to the skim.
- The centrality, which is the first of seven estimators.
"""

import sys

import awkward as ak
import hist
import numpy as np
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow

treename = "DstTree"
schema = BaseSchema

EVENT = "Event/AliReducedBaseEvent"


def prepare(events):
    events["centrality"] = events[f"{EVENT}/fCentrality[7]"][:, 0]
    return events[abs(events[f"{EVENT}/fVtx[3]"][:, 2]) < 10]


def tracks(events):
    stored = events[f"{EVENT}/fTracks/fTracks.fP[3]"]
    is_cartesian = events[f"{EVENT}/fTracks/fTracks.fIsCartesian"]
    px, py, pz = as_stored = [stored[:, :, k] for k in range(3)]
    with np.errstate(divide="ignore", invalid="ignore"):
        converted = np.hypot(px, py), np.arctan2(py, px), np.arcsinh(pz / np.hypot(px, py))
    columns = zip(("pt", "phi", "eta"), converted, as_stored, strict=True)
    return {name: ak.where(is_cartesian, new, old) for name, new, old in columns}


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
