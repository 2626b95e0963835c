"""Particle-flow candidates in CMS NanoAOD, as a TTree or an RNTuple.

BaseSchema is enough, as the PFCands_* branches are found by their prefix. NanoAODSchema works too.
Run it with `python nanoaod_pfcands.py FILE...` or `dirflow run nanoaod_pfcands.py FILE... -o OUT`.
"""

import sys

import hist
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow

treename = "Events"
schema = BaseSchema


def charged(candidates):
    return (candidates.charge != 0) & (candidates.pt < 5) & (abs(candidates.eta) < 2.4)


processor = dirflow.DirectedFlowProcessor(
    particles="PFCands",
    reference=charged,
    w1="eta",
    w2="pt",
    spectra={
        "charged": dirflow.Spectrum(
            hist.axis.Variable([0.2, 0.5, 1, 2, 5], name="pt"), select=charged, sign="eta"
        )
    },
)

if __name__ == "__main__":
    run = Runner(IterativeExecutor(), schema=schema, chunksize=2000)
    out = run({"NanoAOD": sys.argv[1:]}, processor, treename=treename)
    print(out["NanoAOD"]["result"])
