"""v1 of protons and pions in a transport model, beside v1 to v3 about its true reaction plane.

It takes any format of `dirflow.models.read`, or the tree of `dirflow convert`. Run it with
`dirflow run model.py FILE... -o OUT`, or on a model's own files with `python model.py FILE...`.

Check for your files, with docs/models.md:
- The frame. y is moved to the centre of mass only where the file says where that is.
- The spectators, which only some formats mark. Below a few GeV they lie within the rapidities
  used here.
- The classes of b and the ranges of y.
- w1. Where pions flow against protons as strongly, -y for them gives smaller errors.
- V2. It is v2{2}, as v2{4} fails where elliptic flow is weak. Compare both with the true one, and
  choose with `dirflow show OUT --v2 4`.
"""

import sys

import awkward as ak
import hist
from coffea.processor import accumulate

import coffea_dirflow as dirflow

UNKNOWN_B = -1


def prepare(events):
    events["b"] = ak.nan_to_num(events.b, nan=UNKNOWN_B)
    return events


def particles(events):
    # A TTree has a branch for each field.
    is_flat = "Track" not in events.fields
    names = "phi", "pt", "y", "pdg", "spectator"
    tracks = {x: events[f"Track_{x}"] if is_flat else events.Track[x] for x in names}
    return tracks | {"y": tracks["y"] - ak.nan_to_num(events.midrapidity)}


def participants(tracks):
    # A particle without pT has no angle.
    return ~tracks.spectator & (tracks.pt > 0)


def hadrons(tracks):
    return participants(tracks) & (abs(tracks.pdg) > 100) & (abs(tracks.y) < 2)


def w1(tracks):
    # Mesons flow against baryons at some energies and with them at others. With a small weight,
    # they cancel the baryons at none.
    is_baryon = abs(tracks.pdg) // 1000 % 10 > 0
    return tracks.y * ak.where(is_baryon, 1.0, 0.1)


def protons(tracks):
    return participants(tracks) & (tracks.pdg == 2212)


def pions(tracks):
    return participants(tracks) & (abs(tracks.pdg) == 211)


rapidity = hist.axis.Regular(8, -1, 1, name="y")
processor = dirflow.DirectedFlowProcessor(
    particles=particles,
    prepare=prepare,
    reference=hadrons,
    w1=w1,
    w2="pt",
    event_weight="weight",
    centrality=hist.axis.Variable(
        [UNKNOWN_B, 0, 4, 8, 12, 30], name="b", label="b (fm), or −1 if the file has none"
    ),
    spectra={
        "protons": dirflow.Spectrum(rapidity, select=protons),
        "pions": dirflow.Spectrum(rapidity, select=pions),
    },
    methods={"true": dirflow.ReactionPlane("reaction_plane", up_to=3)},
    rotate=True,
    extraction=dirflow.Extraction(v2=2, v1_sign="true", v2_sign="true"),
)

if __name__ == "__main__":
    batches = (batch for path in sys.argv[1:] for batch in dirflow.models.read(path))
    out = processor.postprocess(accumulate(map(processor.process, batches)))
    print(out["events"]["result"])
