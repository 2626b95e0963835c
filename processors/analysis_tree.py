"""AnalysisTree, as CBM, HADES and NA61 write it: v1{3}, and v1 against a forward calorimeter.

Run it with `dirflow run analysis_tree.py FILE... -o OUT`.

Fill in all that stands above `leaf`; the values there are only examples. uproot cannot read a
file's Configuration, which names its fields, or its DataHeader, which places its modules. Print
both in ROOT, with the AnalysisTree library loaded: `Configuration->Print(); DataHeader->Print();`.
"""

import awkward as ak
import hist
import numpy as np
from coffea.nanoevents import BaseSchema

import coffea_dirflow as dirflow

treename = "aTree"
schema = BaseSchema

# The branches. The tracks must be Particles, which have a PDG code and a mass.
HEADER, TRACKS, MODULES = "RecEventHeader", "VtxTracks", "PsdModules"
# Each field is a list and an id, as the Configuration prints them: floats_, ints_ or bools_.
CENTRALITY = "floats_", 0
DCA = "floats_", 0
HITS = "ints_", 0
LARGEST_DCA, FEWEST_HITS = 3, 10
# Where the target is, in cm.
VERTEX_Z = -20, 20
# The rapidity of the centre of mass: half the beam's in the laboratory.
Y_CM = 1.62
# v2 is negative from about 0.1 to 4 GeV of beam energy for each nucleon.
V2_SIGN = 1
# (x, y) of each module about the beam, in the order of the channels; or none, for v1{3} alone.
MODULE_POSITIONS = []


def leaf(events, branch, member):
    """Give a member of a branch, whatever the classes that lie between the two."""
    for field in events.fields:
        if field.startswith(f"{branch}./") and field.endswith(f".{member}"):
            return events[field]
    branches = [x.removesuffix(".") for x in events.fields if "/" not in x]
    raise ValueError(
        f"the tree has no branch {branch!r} with a member {member!r}. Its branches are {branches}: "
        "set HEADER, TRACKS and MODULES"
    )


def field(events, branch, place):
    """Give one of a branch's own fields. AnalysisTree writes -999 where it has no value."""
    kind, number = place
    lists = leaf(events, branch, kind)
    if ak.any(ak.num(lists, axis=-1) <= number):
        raise ValueError(
            f"{branch} has no id {number} among its {kind}: see Configuration->Print()"
        )
    values = lists[..., number]
    return ak.where(values == -999, np.nan, values)


def prepare(events):
    events["centrality"] = field(events, HEADER, CENTRALITY)
    vz = leaf(events, HEADER, "vtx_pos_[3]")[:, 2]
    return events[(vz > VERTEX_Z[0]) & (vz < VERTEX_Z[1])]


def tracks(events):
    px, py, pz, mass = (leaf(events, TRACKS, x) for x in ("px_", "py_", "pz_", "mass_"))
    with np.errstate(divide="ignore", invalid="ignore"):
        y = np.arcsinh(pz / np.sqrt(px**2 + py**2 + mass**2))
    is_primary = abs(field(events, TRACKS, DCA)) < LARGEST_DCA
    is_good = is_primary & (field(events, TRACKS, HITS) >= FEWEST_HITS)
    return {"px": px, "py": py, "y": y - Y_CM, "pdg": leaf(events, TRACKS, "pid_"), "good": is_good}


def modules(events):
    """A module is known by its place in the list: writers differ in what they put into number_."""
    signal = leaf(events, MODULES, "signal_")
    if ak.any(ak.num(signal) != len(MODULE_POSITIONS)):
        raise ValueError(
            f"events have {sorted(set(ak.num(signal).tolist()))} {MODULES}, but MODULE_POSITIONS "
            f"has {len(MODULE_POSITIONS)}: list each module of DataHeader->Print()"
        )
    x, y = np.transpose(MODULE_POSITIONS)
    # A module on the beam has no azimuth.
    is_placed = (x != 0) | (y != 0)
    phi = np.tile(np.arctan2(y, x), (len(events), 1))
    signal = ak.to_numpy(signal).reshape(phi.shape)
    return {"phi": phi, "signal": np.where(is_placed & (signal > 0), signal, 0)}


def species(pdg):
    return lambda tracks: tracks.good & (tracks.pdg == pdg)


protons = species(2212)

# One calorimeter cannot measure its own resolution. Two ranges of protons with a gap do that.
subevents = {
    "calorimeter": dirflow.Subevent(particles=modules, particle_weight="signal"),
    "backward": dirflow.Subevent(lambda tracks: protons(tracks) & (tracks.y < -0.3)),
    "forward": dirflow.Subevent(lambda tracks: protons(tracks) & (tracks.y > 0.3)),
}
# Of its values, quote v1["SP", "calorimeter"].
methods = {"SP": dirflow.ScalarProduct(*subevents)}

rapidity = hist.axis.Regular(10, -1, 1, name="y")
processor = dirflow.DirectedFlowProcessor(
    tracks,
    prepare=prepare,
    reference=protons,
    w1="y",
    w2="pt",
    recoil="pt",
    centrality=hist.axis.Variable([0, 10, 25, 40, 80], name="centrality"),
    spectra={
        "protons": dirflow.Spectrum(rapidity, select=protons),
        "pi+": dirflow.Spectrum(rapidity, select=species(211)),
        "pi-": dirflow.Spectrum(rapidity, select=species(-211)),
    },
    subevents=subevents if MODULE_POSITIONS else None,
    methods=methods if MODULE_POSITIONS else None,
    extraction=dirflow.Extraction(v2_sign=V2_SIGN),
)
