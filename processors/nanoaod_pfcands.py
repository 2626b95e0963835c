"""Particle-flow candidates in CMS NanoAOD, as a TTree or an RNTuple.

BaseSchema is enough, as the PFCands_* branches are found by their prefix. NanoAODSchema works too.
Run it with `python nanoaod_pfcands.py FILE...` or `dirflow run nanoaod_pfcands.py FILE... -o OUT`.

Check for your files:
- That PFCands holds all candidates. Many productions keep only the constituents of jets, whose
  correlations are all nonflow.
- The lowest pT at which tracks keep their details, here 0.5 GeV. Below it they have no quality and
  no errors, and fail the cuts.
- The events. No trigger, filter or centrality is applied.
"""

import sys

import hist
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow

treename = "Events"
schema = BaseSchema

HIGH_PURITY = 1 << 2


def charged(candidates):
    """Good tracks from the leading vertex. pvAssocQuality would also pass those of pile-up."""
    c = candidates
    is_primary = (abs(c.dz) < 3 * c.dzErr) & (abs(c.d0) < 3 * c.d0Err)
    is_good = (c.charge != 0) & (c.trkQuality & HIGH_PURITY != 0) & is_primary
    return is_good & (c.pt > 0.5) & (c.pt < 5) & (abs(c.eta) < 2.4)


processor = dirflow.DirectedFlowProcessor(
    particles="PFCands",
    reference=charged,
    w1="eta",
    w2="pt",
    spectra={
        "charged": dirflow.Spectrum(
            hist.axis.Variable([0.5, 1, 2, 5], name="pt"), select=charged, sign="eta"
        )
    },
)

if __name__ == "__main__":
    run = Runner(IterativeExecutor(), schema=schema, chunksize=2000)
    out = run({"NanoAOD": sys.argv[1:]}, processor, treename=treename)
    print(out["NanoAOD"]["result"])
