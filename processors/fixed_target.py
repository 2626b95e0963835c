"""The paper's fixed-target setting: w1 = y - y_cm, w2 = pT, pions as reference, and a fixed M.

The files hold lab rapidities, and the detector has a weak sector, whose efficiency comes from a
correctionlib map. `python fixed_target.py` simulates such a file and analyses it; with arguments,
or through `dirflow run fixed_target.py FILE... -o OUT`, it analyses yours.

Check for your files: Y_CM, the efficiency map, the sign of v1, and the multiplicities, below which
the events of a class are skipped.
"""

import sys
import tempfile
from pathlib import Path

import hist
import numpy as np
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Hole, Species, Toy

treename = "Events"
schema = BaseSchema

Y_CM = 2.92
EFFICIENCY = f"{Path(__file__).with_name('fixed_target_efficiency.json')}:tracking"

TOY = Toy(
    [
        Species(211, 0.8, v1=lambda y, pt: -0.04 * (y - Y_CM), v2=0.06, mean_pt=0.4),
        Species(2212, 0.2, v1=lambda y, pt: 0.06 * (y - Y_CM), v2=0.06, mean_pt=0.7),
    ],
    multiplicity=(450, 250),
    rapidity=(Y_CM - 1.5, Y_CM + 1.5),
    holes=[Hole(phi=(0.0, 1.5), y=(Y_CM, np.inf), efficiency=0.6)],
)


def pions(tracks):
    return abs(tracks.pdg) == 211


rapidity = hist.axis.Regular(6, Y_CM - 1.5, Y_CM + 1.5, name="y")
processor = dirflow.DirectedFlowProcessor(
    particles="Track",
    reference=pions,
    w1=lambda tracks: tracks.y - Y_CM,
    w2="pt",
    particle_weight=dirflow.efficiency_weights(EFFICIENCY, ("y", "phi")),
    centrality=hist.axis.Variable([0, 40, 80], name="centrality"),
    multiplicity=[210, 140],
    r0=[1.0, 0.5, 1.5],
    spectra={
        "pions": dirflow.Spectrum(rapidity, select=pions),
        "protons": dirflow.Spectrum(rapidity, select=lambda tracks: tracks.pdg == 2212),
    },
    # By convention protons have v1 > 0 forward, and pions flow against them.
    extraction=dirflow.Extraction(v1_sign=-1, midrapidity=Y_CM),
)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        files = sys.argv[1:] or [TOY.write(Path(folder, "toy.root"), 30_000)]
        run = Runner(IterativeExecutor(), schema=schema, chunksize=10_000)
        result = run({"PbPb": files}, processor, treename=treename)["PbPb"]["result"]
    print(result)
