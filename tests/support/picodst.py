"""Toy events, packed into the branches of a picoDst as STAR's setters pack them."""

import awkward as ak
import numpy as np
import uproot

from coffea_dirflow.toy import Species, Toy

MASSES = {"Electron": 0.000511, "Pion": 0.13957, "Kaon": 0.49368, "Proton": 0.93827}
NAMES = {211: "Pion", 321: "Kaon", 2212: "Proton"}
SLOPES = {211: -0.1, 321: 0.05, 2212: 0.3}
RUNS = 20100001, 20100002, 20100003, 20100004
TRIGGER = 640001


def species(pdg, fraction, mean_pt):
    slope = SLOPES[abs(pdg)]
    return Species(pdg, fraction, lambda y, pt: slope * y, v2=0.08, mean_pt=mean_pt)


SPECIES = [species(2212, 0.4, 0.9)]
SPECIES += [species(sign * 211, 0.2, 0.5) for sign in (1, -1)]
SPECIES += [species(sign * 321, 0.1, 0.7) for sign in (1, -1)]


def epd_tiles():
    """The id, the azimuth, the ring and the radius of each tile, supersector by supersector."""
    tiles = []
    for side in (-1, 1):
        for supersector in range(1, 13):
            centre = np.pi / 2 + side * (supersector - 0.5) * np.pi / 6
            tiles.append((side * (100 * supersector + 1), centre, 1, 6.8))
            for ring in range(2, 17):
                radius = 2.4 + 4.4 * ring if ring < 4 else 17.8 + 5.53 * (ring - 3.5)
                even = 100 * supersector + 2 * (ring - 1)
                tiles.append((side * even, centre + side * np.pi / 24, ring, radius))
                tiles.append((side * (even + 1), centre - side * np.pi / 24, ring, radius))
    return dict(
        zip(("id", "phi", "ring", "radius"), map(np.array, zip(*tiles, strict=True)), strict=True)
    )


def packed(values, scale, dtype):
    limits = np.iinfo(dtype)
    return np.clip(np.rint(values * scale), limits.min, limits.max).astype(dtype)


def energy_loss(p, mass):
    return 2.4 * (1 + (mass / p) ** 2) ** 0.9


class ToyPicoDst:
    """BaseSchema would give ``branches``. ``tracks``, ``tiles`` and ``events`` are the truth."""

    def __init__(self, events, multiplicity=(200, 20), seed=0, occupancy=0.15):
        self._rng = np.random.default_rng([seed, 1])
        toy = Toy(SPECIES, multiplicity, runs=RUNS, vertex=(-80, 80))
        self.events = toy.generate(events, seed)
        self._vertex = {
            "X": self._rng.normal(0.1, 0.2, events).astype(np.float32),
            "Y": self._rng.normal(-0.2, 0.2, events).astype(np.float32),
            "Z": self.events.vz.to_numpy().astype(np.float32),
        }
        groups = self._tracks() | {"EpdHit": self._epd(occupancy)}
        groups["Event"] = {name: ak.singletons(x) for name, x in self._header().items()}
        branches = {name: ak.num(next(iter(x.values()))) for name, x in groups.items()}
        for name, members in groups.items():
            branches |= {f"{name}/{name}.{member}": x for member, x in members.items()}
        self.branches = ak.Array(branches)

    def _tracks(self):
        rng, counts = self._rng, ak.num(self.events.Track).to_numpy()
        t = {x: ak.flatten(self.events.Track[x]).to_numpy() for x in ("phi", "pt", "y", "pdg")}
        n, pt = counts.sum(), t["pt"].astype(float)
        mass = np.select([abs(t["pdg"]) == k for k in NAMES], [MASSES[x] for x in NAMES.values()])
        momentum = (
            pt * np.cos(t["phi"]),
            pt * np.sin(t["phi"]),
            np.hypot(pt, mass) * np.sinh(t["y"]),
        )
        p = np.linalg.norm(momentum, axis=0)
        t |= {"primary": rng.random(n) < 0.9, "hits": rng.integers(14, 73, n), "mass": mass}
        t |= {"eta": np.arctanh(momentum[2] / p), "offset": rng.normal(0, 0.6, (n, 3))}
        t["dedx"] = energy_loss(p, mass) * np.exp(rng.normal(0, 0.07, n))
        track = {}
        for k, axis in enumerate("XYZ"):
            track[f"mPMomentum{axis}"] = (momentum[k] * t["primary"]).astype(np.float32)
            origin = np.repeat(self._vertex[axis], counts) + t["offset"][:, k]
            track[f"mOrigin{axis}"] = origin.astype(np.float32)
        for name, other in MASSES.items():
            t[f"nsigma_{name.lower()}"] = pull = np.log(t["dedx"] / energy_loss(p, other)) / 0.07
            track[f"mNSigma{name}"] = packed(pull, 1000, np.int16)
        track["mNHitsFit"] = (t["hits"] * np.sign(t["pdg"])).astype(np.int8)
        track["mNHitsMax"] = (t["hits"] + 6).astype(np.uint8)
        track["mNHitsDedx"] = (t["hits"] - 3).astype(np.uint8)
        track["mChi2"] = packed(t["hits"] / 2, 1000, np.uint16)
        track["mDedx"] = t["dedx"].astype(np.float32)

        # Of the tracks with an entry in the TOF, some have no match, and some no time.
        fate = rng.choice(4, n, p=[0.7, 0.03, 0.03, 0.24])
        beta = 1 / (np.hypot(1, mass / p) + rng.normal(0, 0.005, n))
        t["beta"] = np.where(fate == 0, beta, np.nan)
        t["tof_y"] = np.where((fate == 0) | (fate == 2), rng.uniform(-1.8, 1.8, n), np.nan)
        tof = {
            "mBTofBeta": packed(beta * (fate != 2), 20000, np.uint16),
            "mBTofMatchFlag": (fate != 1).astype(np.uint8),
            "mBTofYLocal": packed(np.nan_to_num(t["tof_y"]), 1000, np.int16),
            "mBTofZLocal": packed(np.nan_to_num(t["tof_y"]), -2000, np.int16),
        }
        has_entry = ak.unflatten(fate < 3, counts)
        # The entries stand in the opposite order to their tracks.
        tof = {name: ak.unflatten(x, counts)[has_entry][:, ::-1] for name, x in tof.items()}
        up_to_event = np.repeat(np.cumsum(ak.sum(has_entry, axis=1).to_numpy()), counts)
        index = np.where(fate < 3, up_to_event - np.cumsum(fate < 3), -1)
        track["mBTofPidTraitsIndex"] = index.astype(np.int16)
        self.tracks = ak.unflatten(ak.Array(t), counts)
        return {
            "Track": {k: ak.unflatten(x, counts) for k, x in track.items()},
            "BTofPidTraits": tof,
        }

    def _epd(self, occupancy):
        rng, tiles = self._rng, epd_tiles()
        plane = self.events.reaction_plane.to_numpy()[:, None]
        chance = occupancy * (1 + 0.5 * np.sign(tiles["id"]) * np.cos(tiles["phi"] - plane))
        is_hit = rng.random(chance.shape) < chance
        event, tile = np.nonzero(is_hit)
        hit = {name: x[tile] for name, x in tiles.items()}
        # Part of a supersector is flagged bad in the second run.
        is_bad_run = self.events.run.to_numpy()[event] == RUNS[1]
        hit["good"] = ~(is_bad_run & (hit["id"] // 100 == 3) & (hit["ring"] < 9))
        hit["nmip"] = rng.lognormal(0, 0.6, len(tile)).astype(np.float32)
        self.tiles = ak.unflatten(ak.Array(hit), is_hit.sum(axis=1))
        status = self.tiles.good * 2**30 + 2**29 + 123
        stored = {"mId": (self.tiles.id, np.int16), "mQTdata": (status, np.int32)}
        return {k: ak.values_astype(*x) for k, x in stored.items()} | {"mnMIP": self.tiles.nmip}

    def _header(self):
        rng, n = self._rng, len(self.events)
        primary = self.tracks[self.tracks.primary]
        central = primary[abs(primary.eta) < 0.5]
        counts = {
            "mRefMultPos": ak.sum(central.pdg > 0, axis=1),
            "mRefMultNeg": ak.sum(central.pdg < 0, axis=1),
            "mNumberOfPrimaryTracks": ak.num(primary),
            "mNBTOFMatch": ak.sum(primary.beta > 0, axis=1),
            "mbTofTrayMultiplicity": 3 * ak.num(primary),
            "mGRefMult": ak.num(central) + 1,
        }
        for k, quadrant in enumerate(["PosEast", "NegEast", "PosWest", "NegWest"]):
            counts[f"mRefMult2{quadrant}"] = np.full(n, 2**k)
            counts[f"mRefMult3{quadrant}"] = np.full(n, 20000 + k)
        header = {name: ak.values_astype(x, np.uint16) for name, x in counts.items()}
        header |= {f"mPrimaryVertex{axis}": x for axis, x in self._vertex.items()}
        vpd = np.where(np.arange(n) % 10 == 3, -999, self._vertex["Z"] + 1)
        header |= {"mVzVpd": vpd.astype(np.float32), "mBField": np.full(n, -4.5, np.float32)}
        header |= {"mRunId": ak.values_astype(self.events.run, np.int32)}
        header |= {"mEventId": np.arange(n, dtype=np.int32), "mZDCx": np.full(n, 900, np.uint32)}
        ids = ak.Array([[640011], [640011, TRIGGER], [], *[[TRIGGER]] * 17])[np.arange(n) % 20]
        header["mTriggerIds"] = ak.values_astype(ids, np.uint32)

        # The spectators of the west are deflected along the plane. x is mirrored there.
        plane = self.events.reaction_plane.to_numpy()
        for side, name in ((-1, "East"), (1, "West")):
            x, y = side * 0.5 * np.array([np.cos(plane), np.sin(plane)]) + rng.normal(
                0, 0.3, (2, n)
            )
            distances = {
                "Vertical": -side * (1.5 * np.arange(8) - 4.4) - x[:, None],
                "Horizontal": np.sqrt(2) * (np.arange(8) - 3.3) - y[:, None],
            }
            for direction, distance in distances.items():
                signals = rng.poisson(300 * np.exp(-(distance**2) / 6)).astype(np.uint16)
                if direction == "Vertical":
                    signals[:, 7] = signals[:, :7].sum(axis=1)
                header[f"mZdcSmd{name}{direction}[8]"] = signals
        return header

    def write_parquet(self, path):
        ak.to_parquet(self.branches, path, extensionarray=False, row_group_size=500)
        return str(path)

    def write_tree(self, path, without=()):
        """uproot writes no lists within lists, so the tree lacks the triggers and the ZDC."""
        branches = {x.rpartition("/")[2]: self.branches[x] for x in self.branches.fields}
        kept = {k: x for k, x in branches.items() if x.ndim < 3 and not k.startswith(without)}
        with uproot.recreate(path) as file:
            file.mktree("PicoDst", {k: x.type.content for k, x in kept.items()}).extend(kept)
        return str(path)
