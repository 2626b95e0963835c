"""ALICE Run 3 tables (AO2D): one row for each track, joined to its collision within a folder.

Run it with `python alice_ao2d.py FILE...` or `dirflow run alice_ao2d.py FILE... -o OUT`.

Check for your files:
- The tables. These are the derived ones of ultra-peripheral collisions, which have momenta but no
  centrality. The standard O2track_iu has track parameters instead, from which `tracks` must
  compute them; further tables, such as a centrality's, join row by row as EXTRA does.
- The selections. Only the vertex and the tracks' fit are cut on; triggers and pile-up are not.
"""

import fnmatch
import sys

import awkward as ak
import hist
import numpy as np
import uproot
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner
from coffea.processor.executor import WorkItem

import coffea_dirflow as dirflow

treename = "DF_*/O2udcollision"
schema = BaseSchema

TRACKS, EXTRA, INDEX = "O2udtrack", "O2udtrackextra", "fIndexUDCollisions"


def prepare(events):
    chunk, file = events.metadata, events.attrs["@events_factory"].file_handle
    folder = file[chunk["treename"].rpartition("/")[0]]
    # The index counts the collisions of its folder. It is negative for a track that has none.
    collision = folder[TRACKS][INDEX].array(library="np") - chunk["entrystart"]
    rows = np.flatnonzero((collision >= 0) & (collision < len(events)))
    rows = rows[np.argsort(collision[rows], kind="stable")]
    counts = np.bincount(collision[rows], minlength=len(events))
    for table, names in ((TRACKS, ["fPx", "fPy", "fPz"]), (EXTRA, ["fITSChi2NCl", "fTPCChi2NCl"])):
        for name, column in folder[table].arrays(names, library="np").items():
            events[name] = ak.unflatten(column[rows], counts)
    return events[abs(events.fPosZ) < 10]


def tracks(events):
    with np.errstate(divide="ignore", invalid="ignore"):
        eta = np.arcsinh(events.fPz / np.hypot(events.fPx, events.fPy))
    # A track without the TPC has a negative filler there, and passes.
    fitted = (events.fITSChi2NCl < 36) & (events.fTPCChi2NCl < 4)
    return {"px": events.fPx, "py": events.fPy, "eta": eta, "fitted": fitted}


def good(tracks):
    return tracks.fitted & (abs(tracks.eta) < 0.9) & (tracks.pt > 0.1) & (tracks.pt < 5)


processor = dirflow.DirectedFlowProcessor(
    particles=tracks,
    prepare=prepare,
    reference=good,
    w1="eta",
    w2="pt",
    spectra={"tracks": dirflow.Spectrum(hist.axis.Regular(4, -0.9, 0.9, name="eta"), select=good)},
)


def folders(path):
    """A Runner's fileset takes one tree of a file, so list the chunks: one for each folder."""
    with uproot.open({path: None}) as file:
        for name in fnmatch.filter(dict.fromkeys(file.keys(cycle=False)), treename):
            yield WorkItem("ALICE", path, name, 0, file[name].num_entries, file.file.fUUID)


if __name__ == "__main__":
    chunks = [chunk for path in sys.argv[1:] for chunk in folders(path)]
    print(Runner(IterativeExecutor(), schema=schema)(chunks, processor)["ALICE"]["result"])
