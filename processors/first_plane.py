"""Au+Au at 3 GeV on a fixed target: v1 to v4 and ⟨px⟩ about the plane of a forward detector.

The tracker sees little beyond midrapidity, and the forward detector lies on one side only. So its
rings are parted into three unequal groups, of which the outermost measures the ratio of the other
two. The x and y components check the detectors.

`python first_plane.py` simulates such a file and analyses it; with arguments, or through
`dirflow run first_plane.py FILE... -o OUT`, it analyses yours.

Check for your files: that y is in the centre of mass; the names of the rings' collections, or else
a `select=` for each group in one collection; and that the rings lie on the projectile's side, or
else give each `w1=-1`. If the beam moves or a sector dies, take `analysis(strata="run")`.
"""

import sys
import tempfile
from pathlib import Path

import hist
import numpy as np
from coffea.nanoevents import BaseSchema
from coffea.processor import IterativeExecutor, Runner

import coffea_dirflow as dirflow
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

treename = "Events"
schema = BaseSchema


def v1_of_protons(y, pt):
    # The factor in pT averages to 1.
    return (0.4 * y - 0.08 * y**3) * (1.2 - 0.8 * np.exp(-pt / 0.45))


TOY = Toy(
    [
        Species(
            2212, 0.7, v1_of_protons, v2=-0.08, mean_pt=0.9, v3=lambda y, pt: -0.03 * y, v4=0.01
        ),
        Species(211, 0.3, v1=lambda y, pt: -0.03 * y, v2=-0.03, mean_pt=0.35),
    ],
    multiplicity=(150, 90),
    rapidity=(-1, 0.2),
    aligned_v3=True,
    holes=[Hole(phi=(0.5, 1), efficiency=0.7)],
    forward=[
        ForwardDetector("Inner", 12, hits=30, v1=0.35, gains=[1] * 11 + [0.8]),
        ForwardDetector("Middle", 24, hits=40, v1=0.25, v2=0.02),
        ForwardDetector("Outer", 24, hits=45, v1=0.12),
    ],
)


def protons(tracks):
    return tracks.pdg == 2212


def pions(tracks):
    return abs(tracks.pdg) == 211


RINGS = "Inner", "Middle", "Outer"
rapidity = hist.axis.Regular(12, -1, 0.2, name="y")


def analysis(strata=None):
    return dirflow.DirectedFlowProcessor(
        particles="Track",
        reference=protons,
        w1="y",
        w2="pt",
        centrality=hist.axis.Variable([0, 40, 80], name="centrality"),
        strata=strata,
        spectra={
            "protons": dirflow.Spectrum(rapidity, select=protons),
            "pions": dirflow.Spectrum(rapidity, select=pions),
            "px of protons": dirflow.Spectrum(rapidity, select=protons, w1="pt"),
        },
        subevents={
            name: dirflow.Subevent(particles=name, particle_weight="signal") for name in RINGS
        },
        methods={
            "SP": dirflow.ScalarProduct(*RINGS, up_to=4),
            "x": dirflow.ScalarProduct(*RINGS, component="x"),
            "y": dirflow.ScalarProduct(*RINGS, component="y"),
        },
        # The spectators squeeze the matter out of the plane, and its v2 is too weak for v2{4}.
        extraction=dirflow.Extraction(v2=2, v2_sign=-1, fit_cubic=True),
    )


processor = analysis()

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        files = sys.argv[1:] or [TOY.write(Path(folder, "toy.root"), 50_000)]
        run = Runner(IterativeExecutor(), schema=schema, chunksize=25_000)
        result = run({"AuAu": files}, processor, treename=treename)["AuAu"]["result"]
    print(result)
