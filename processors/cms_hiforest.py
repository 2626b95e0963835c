"""CMS Pb+Pb data in the HiForest layout, whose centrality and towers are in other trees.

Beside v1{3}, it measures v1 across gaps in the tracker, and against the forward calorimeters (HF).
Run it with `python cms_hiforest.py FILE...` or `dirflow run cms_hiforest.py FILE... -o OUT`.

Check for your files:
- HI_BINS. hiBin counts half percents in most forests, but steps of 2.5% in early ones.
- EVENT_FILTERS, whose names differ between years. No trigger is required here: a jet trigger adds
  nonflow, so require a minimum-bias one from hltanalysis/HltTree.
- The track cuts, and the tracking efficiency, which belongs in particle_weight=.
"""

import sys

import hist
import numpy as np
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow

treename = "anaTrack/trackTree"
schema = BaseSchema

HI_BINS = 200
EVENT_FILTERS = ["pcollisionEventSelection"]


def prepare(events):
    """Join the other trees, which match the track tree entry by entry."""
    chunk, file = events.metadata, events.attrs["@events_factory"].file_handle

    def read(tree, names, library="np"):
        entries = {"entry_start": chunk["entrystart"], "entry_stop": chunk["entrystop"]}
        if file[tree].num_entries != file[chunk["treename"]].num_entries:
            raise ValueError(f"{tree} and the track tree have different numbers of events")
        return file[tree].arrays(names, library=library, **entries)

    info = read("hiEvtAnalyzer/HiTree", ["evt", "hiBin", "hiHF", "vz"])
    # Event numbers are signed in some trees and unsigned in others.
    if not np.array_equal(info["evt"].astype(np.uint32), events.nEv.to_numpy().astype(np.uint32)):
        raise ValueError(f"the trees of {chunk['filename']} list different events")
    passed = np.all(list(read("skimanalysis/HltTree", EVENT_FILTERS).values()), axis=0)
    passed &= np.abs(info["vz"]) < 15
    require_scale(info["hiBin"][passed], info["hiHF"][passed])
    events["centrality"] = info["hiBin"] * (100 / HI_BINS)
    events["Tower"] = read("rechitanalyzer/tower", ["phi", "eta", "et"], "ak")
    return events[passed]


def require_scale(hi_bin, hf_energy):
    """Pb+Pb collisions within the top 20% leave well over 1 TeV of transverse energy in HF."""
    faint = (hi_bin >= 0) & (hi_bin < HI_BINS / 5) & (hf_energy < 500)
    if (hi_bin > HI_BINS).any() or faint.sum() > 1 + len(hi_bin) / 100:
        raise ValueError(
            f"hiBin does not run to HI_BINS = {HI_BINS}: it reaches {hi_bin.max()}, and "
            f"{faint.sum()} of {len(hi_bin)} events would be central with under 500 GeV in HF. "
            "Set HI_BINS to 40 or 200"
        )


def tracks(events):
    is_primary = (abs(events.trkDz1) < 3 * events.trkDzError1) & (
        abs(events.trkDxy1) < 3 * events.trkDxyError1
    )
    return {
        "pt": events.trkPt,
        "eta": events.trkEta,
        "phi": events.trkPhi,
        "pure": events.highPurity & is_primary & (events.trkPtError < 0.1 * events.trkPt),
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
