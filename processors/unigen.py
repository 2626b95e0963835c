"""Transport-model output in the UniGen layout, in the centre-of-mass frame.

Run it with `python unigen.py FILE...` or `dirflow run unigen.py FILE... -o OUT`.

Check for your files:
- The frame. For laboratory momenta, subtract the centre of mass's rapidity from y.
- The sign of v2, which is set for low energies below, and the classes of the impact parameter.
"""

import sys

import awkward as ak
import hist
import numpy as np
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow

treename = "events"
schema = BaseSchema


def prepare(events):
    events["b"] = events["event/fB"]
    # A collision may have an entry for each of its fNes time steps, counted from 0.
    return events[events["event/fStepNr"] >= events["event/fNes"] - 1]


def particles(events):
    # BaseSchema names each field by its whole path.
    px, py, pz, energy, pdg = (
        events[f"event/fParticles/fParticles.{name}"]
        for name in ("fPx", "fPy", "fPz", "fE", "fPdg")
    )
    # Models often keep the reaction plane fixed, and cumulants would then subtract all flow as if
    # it were the detector's. Far digits of the event's own momenta turn it at random, in any chunk.
    turn = 2 * np.pi * (ak.sum(abs(ak.values_astype(pz, float)), axis=1) * 1e4 % 1)
    px, py = px * np.cos(turn) - py * np.sin(turn), px * np.sin(turn) + py * np.cos(turn)
    # Spectators along the beam may have an infinite rapidity; the selections leave them out.
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"px": px, "py": py, "y": np.arctanh(pz / energy), "pdg": pdg}


def nucleons(particles):
    return ((particles.pdg == 2212) | (particles.pdg == 2112)) & (particles.pt > 0.2)


processor = dirflow.DirectedFlowProcessor(
    particles=particles,
    prepare=prepare,
    reference=nucleons,
    w1="y",
    w2="pt",
    centrality=hist.axis.Variable([0, 6, 14], name="b", label="impact parameter (fm)"),
    spectra={
        "species": dirflow.Spectrum(
            hist.axis.IntCategory([2212, 211, -211], name="pdg"),
            hist.axis.Regular(4, -1, 1, name="y"),
            select=lambda p: p.pt > 0.2,
        )
    },
    # Below about 4 GeV a nucleon of beam energy, elliptic flow is out of plane. Remove this above.
    extraction=dirflow.Extraction(v2_sign=-1),
)

if __name__ == "__main__":
    run = Runner(IterativeExecutor(), schema=schema, chunksize=10_000)
    out = run({"model": sys.argv[1:]}, processor, treename=treename)
    print(out["model"]["result"])
