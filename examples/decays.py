"""From tracks to the slopes of protons and Λ, and to their difference with its systematic error.

It builds V0 candidates from the tracks of toy files, leaves each one's daughters out of its
partners, and removes the background under the peak. It writes the files, peaks.png and v1.png where
it is run.
"""

from dataclasses import replace

import awkward as ak
import hist
import numpy as np
from coffea import processor
from coffea.nanoevents import BaseSchema

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Decay, Hole, Species, Toy

PROTON_MASS, PION_MASS = 0.938272, 0.139570
#: Tracks that miss the vertex by more than this, in cm, may be daughters of a V0.
DISPLACED = 0.3


def four_momentum(tracks, mass):
    transverse_mass = np.hypot(tracks.pt, mass)
    px, py = tracks.pt * np.cos(tracks.phi), tracks.pt * np.sin(tracks.phi)
    return px, py, transverse_mass * np.sinh(tracks.y), transverse_mass * np.cosh(tracks.y)


def v0_candidates(events):
    """Pair each displaced proton with each displaced π⁻."""
    tracks = ak.zip({x: events[f"Track_{x}"] for x in ("pt", "phi", "y", "pdg", "dca")})
    # The index is taken before any cut, so that it counts as the processor's collection does.
    tracks["index"] = ak.local_index(tracks)
    tracks = tracks[(tracks.dca > DISPLACED) & ((tracks.pdg == 2212) | (tracks.pdg == -211))]

    # Sorted by their codes, the pion comes first in each pair.
    pairs = ak.combinations(tracks[ak.argsort(tracks.pdg)], 2, fields=["pion", "proton"])
    pairs = pairs[pairs.pion.pdg != pairs.proton.pdg]
    pion, proton = pairs.pion, pairs.proton
    momenta = four_momentum(pion, PION_MASS), four_momentum(proton, PROTON_MASS)
    px, py, pz, energy = (a + b for a, b in zip(*momenta, strict=True))
    return {
        "px": px,
        "py": py,
        "y": np.arctanh(pz / energy),
        "mass": np.sqrt(energy**2 - px**2 - py**2 - pz**2),
        "dca": np.minimum(pion.dca, proton.dca),
        "positive": proton["index"],
        "negative": pion["index"],
    }


def spectra(smallest_dca=0.5):
    rapidity = hist.axis.Regular(6, -0.9, 0.9, name="y")
    return {
        "protons": dirflow.Spectrum(rapidity, select=lambda p: (p.pdg == 2212) & (p.dca < 1)),
        "Λ": dirflow.Spectrum(
            rapidity,
            hist.axis.Regular(40, 1.095, 1.135, name="mass"),
            particles=v0_candidates,
            select=lambda v0: v0.dca > smallest_dca,
            daughters=("positive", "negative"),
        ),
    }


def extraction(**choices):
    peak = replace(dirflow.Peak("mass"), **choices)
    return dirflow.Extraction(peaks={"Λ": peak})


flow = dirflow.DirectedFlowProcessor(
    particles="Track",
    # Cuts go here, and not into prepare= or particles=, where they would shift the indices.
    reference=lambda p: (p.pt > 0.15) & (p.dca < 1),
    w1="y",
    w2="pt",
    spectra=spectra(),
    extraction=extraction(),
)
study = dirflow.Systematics(
    flow,
    {
        "V0 cut": [{"spectra": spectra(0.4)}, {"spectra": spectra(0.6)}],
        # These two need no sums of their own.
        "background": [{"extraction": extraction(degree=2)}],
        "mass range": [{"extraction": extraction(within=(1.1, 1.13))}],
    },
)


def difference(result):
    return result.slopes["Λ"][3].slope - result.slopes["protons"][3].slope


def slope(value):
    return lambda y, pt: value * y


def elliptic(y, pt):
    return 0.15 * np.tanh(pt)


toy = Toy(
    [
        Species(211, 0.4, slope(0.1), elliptic),
        Species(-211, 0.4, slope(0.1), elliptic),
        Species(2212, 0.2, slope(0.15), elliptic, mean_pt=0.9),
    ],
    multiplicity=(300, 150),
    holes=[Hole((0, 0.5))],
    decays=[Decay(3122, 1.115683, (2212, -211), per_event=3, v1=slope(0.08), v2=elliptic, dca=3)],
)

if __name__ == "__main__":
    # Put your own files here.
    files = [toy.write(f"decays{k}.root", 20_000, seed=k) for k in range(2)]
    run = processor.Runner(processor.FuturesExecutor(workers=2), schema=BaseSchema, chunksize=5000)
    output = run({"AuAu": files}, study, treename="Events")["AuAu"]

    result, systematics = output["result"], output["systematics"]
    print(result.peaks["Λ"])
    for name in result.slopes:
        print(f"\ndv1/dy of {name}: {result.slopes[name][3].slope}")
    print("\nΛ less protons:", systematics.budget(difference), sep="\n")
    dirflow.plot.peak(result).figure.savefig("peaks.png", dpi=90)
    figure = dirflow.plot.spectra(output, fit=True, difference=("Λ", "protons")).figure
    figure.savefig("v1.png", dpi=90)
