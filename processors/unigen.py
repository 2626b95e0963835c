"""Transport-model output in the UniGen layout, in the centre-of-mass frame.

Run it with `python unigen.py FILE...` or `dirflow run unigen.py FILE... -o OUT`.

Check for your files:
- The frame. For laboratory momenta, subtract the centre of mass's rapidity from y.
- The classes of the impact parameter.

This reads the tree itself, as a Runner does. model.py takes these files too, through `dirflow run`.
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
# BaseSchema names each field by its whole path.
PARTICLES = "event/fParticles/fParticles."


def prepare(events):
    events["b"] = events["event/fB"]
    # A collision has an entry for each time step, counted from 0.
    number, step = (events[f"event/{name}"].to_numpy() for name in ("fEventNr", "fStepNr"))
    is_last = np.ones(len(events), bool)
    is_last[:-1] = (np.diff(number) != 0) | (np.diff(step) <= 0)
    # The step after the chunk's last entry may lie in the next chunk. There are fNes steps, or one
    # more. But where a file has no steps, fNes may hold anything: PHSD's has the participants.
    if step.any() or (len(events) == 1 and events["event/fStepT"][0] > 0):
        is_last &= step >= events["event/fNes"].to_numpy() - 1
    return events[is_last]


def final_state(events):
    # Decayed parents may stay in the entry. So may all earlier steps, each counted from 0 again.
    zeros = ak.zeros_like(events[PARTICLES + "fPdg"])
    index, decay = (
        events[name] if name in events.fields else zeros
        for name in (PARTICLES + "fIndex", PARTICLES + "fDecay")
    )
    starts = ak.local_index(index)[index == 0]
    has_all_steps = (ak.num(starts) == events["event/fStepNr"] + 1) & ak.any(index > 0, axis=1)
    first = ak.where(has_all_steps, ak.max(starts, axis=1, mask_identity=False), 0)
    return (decay <= 0) & (ak.local_index(index) >= first)


def particles(events):
    is_final = final_state(events)
    px, py, pz, energy, pdg = (
        events[PARTICLES + name][is_final] for name in ("fPx", "fPy", "fPz", "fE", "fPdg")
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
