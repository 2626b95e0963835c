"""Transport-model output in the UniGen layout, in the centre-of-mass frame.

Run it with `python unigen.py FILE...` or `dirflow run unigen.py FILE... -o OUT`.

Check for your files:
- The frame. For laboratory momenta, subtract the centre of mass's rapidity from y.
- The classes of the impact parameter.

This reads the tree itself, as a Runner does. model.py takes these files too, through `dirflow run`.
"""

import sys

import hist
import numpy as np
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow

treename = "events"
schema = BaseSchema


def prepare(events):
    events["b"] = events["event/fB"]
    # A collision has an entry for each of its fNes time steps, counted from 0. It has one more if
    # its end time is no multiple of the step.
    number, step = (events[f"event/{name}"].to_numpy() for name in ("fEventNr", "fStepNr"))
    goes_on = np.zeros(len(events), bool)
    goes_on[:-1] = (np.diff(number) == 0) & (np.diff(step) > 0)
    return events[(step >= events["event/fNes"] - 1) & ~goes_on]


def particles(events):
    # BaseSchema names each field by its whole path.
    px, py, pz, energy, pdg = (
        events[f"event/fParticles/fParticles.{name}"]
        for name in ("fPx", "fPy", "fPz", "fE", "fPdg")
    )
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
    methods={"true": dirflow.ReactionPlane("event/fPhi")},
    rotate=True,
    extraction=dirflow.Extraction(v2_sign="true"),
)

if __name__ == "__main__":
    run = Runner(IterativeExecutor(), schema=schema, chunksize=10_000)
    out = run({"model": sys.argv[1:]}, processor, treename=treename)
    print(out["model"]["result"])
