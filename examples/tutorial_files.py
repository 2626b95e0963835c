"""Write `events.root` and `efficiency.root`, which stand in for your own files in the tutorial.

The protons have dv1/dy = 0.12, and the pions -0.04, once the detector is corrected for. It loses
soft tracks, has a sector that fails in some runs, and sees secondaries, which do not flow.
"""

import awkward as ak
import hist
import numpy as np
import uproot

from coffea_dirflow.toy import Hole, Species, Toy

MASSES = {2212: 0.938, 211: 0.140}
PT = hist.axis.Variable([0.2, 0.4, 0.6, 1, 2], name="pt")
EFFICIENCIES = {2212: [0.3, 0.6, 0.8, 0.85], 211: [0.7, 0.8, 0.85, 0.85]}

TOY = Toy(
    [
        # The factor in pT averages to 1 between 0.2 and 2 GeV.
        Species(
            2212, 0.4, lambda y, pt: 0.12 * y * np.minimum(pt, 2) / 0.8448, v2=0.09, mean_pt=0.9
        ),
        Species(211, 0.3, lambda y, pt: -0.04 * y, v2=0.09, mean_pt=0.5),
        Species(-211, 0.3, lambda y, pt: -0.04 * y, v2=0.09, mean_pt=0.5),
    ],
    multiplicity=(450, 150),
    runs=range(1001, 1009),
    vertex=(-40, 40),
    holes=[Hole((0, 0.5), efficiency=lambda events: events.run < 1006)],
)


def detected(events, rng):
    """Give the branches that a detector would write."""
    tracks, counts = ak.flatten(events.Track), ak.num(events.Track)
    pdg, pt, y, phi = (tracks[name].to_numpy() for name in ("pdg", "pt", "y", "phi"))
    is_proton, bins = pdg == 2212, np.clip(PT.index(pt), 0, PT.size - 1)
    efficiency = np.where(is_proton, *(np.take(EFFICIENCIES[x], bins) for x in (2212, 211)))
    is_secondary = rng.random(len(pt)) < 0.1
    phi = np.where(is_secondary, rng.uniform(-np.pi, np.pi, len(pt)), phi)
    columns = {
        "px": pt * np.cos(phi),
        "py": pt * np.sin(phi),
        "pz": np.hypot(pt, np.where(is_proton, MASSES[2212], MASSES[211])) * np.sinh(y),
        "dca": rng.rayleigh(np.where(is_secondary, 4, 0.35)),
    }
    columns = {name: x.astype(np.float32) for name, x in columns.items()} | {"pid": pdg}
    is_found = ak.unflatten(rng.random(len(pt)) < efficiency, counts)
    branches = {f"trk{x.title()}": ak.unflatten(columns[x], counts)[is_found] for x in columns}
    return branches | {"run": events.run, "vz": events.vz, "refMult": ak.sum(is_found, axis=1)}


with uproot.recreate("events.root", compression=None) as file:
    for seed in range(4):
        branches = detected(TOY.generate(10_000, seed), np.random.default_rng([seed, 1]))
        if not seed:
            file.mktree("Events", {name: x.type.content for name, x in branches.items()})
        file["Events"].extend(branches)

with uproot.recreate("efficiency.root") as file:
    file["protons"] = hist.Hist(PT, data=np.array(EFFICIENCIES[2212]))
    file["pions"] = hist.Hist(PT, data=np.array(EFFICIENCIES[211]))
