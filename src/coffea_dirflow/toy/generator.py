"""Whole toy events, in memory or in a file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from ..files.atomic import new_root_file
from .decays import Decay, daughter_tracks, measured_dca
from .detectors import ForwardDetector, Hole, count_hits, escape
from .emission import Species, Wave, draw_azimuths, flow_at
from .recoil import balancing_turns, boosted, chances_of_turns

_PARTICLES_PER_BASKET = 1_000_000
_HARMONICS = 1, 2, 3, 4
_EVENT_FIELDS = "centrality", "reaction_plane", "triangular_plane", "run", "vz", "Track"


@dataclass(frozen=True)
class Toy:
    """A collision system and its detector.

    Events have the fields ``centrality`` (uniform from 0 to 80), ``reaction_plane`` and ``Track``.
    Tracks have ``phi``, ``pt``, ``y`` and ``pdg``, and the flow injected, ``v1`` and ``v2``.
    Where a species has them, tracks also get ``v3``, ``v4`` and ``charge``, and v3 gives the events
    a ``triangular_plane``.

    Parameters
    ----------
    species
        By default, pions and protons with different v1(y).
    multiplicity
        The number of particles emitted: one number, or the Poisson means at centrality 0 and 80.
    rapidity
        The range in which y is uniform.
    holes
        Where the detector loses particles.
    pair_fraction
        The share of the particles that come in decay pairs, which flow as one particle.
    pair_width
        The standard deviation of each daughter's azimuth about its parent's.
    conserve_momentum
        Whether each event's total transverse momentum is made zero, before the detector. With
        True, each particle takes a share of the recoil in proportion to its pT, as in a boost. With
        ``"statistical"``, the angles are drawn under that condition, as in a thermal source. That
        is what the recoil correction describes, with K = Σ pT² of the particles emitted.
    fluctuations
        By harmonic, the relative standard deviation of the flow from event to event. Each event
        draws one shape ε, uniform with mean 0 and variance 1, and its v_n is multiplied by
        1 + ε ``fluctuations[n]``. Opposite signs therefore anticorrelate two harmonics.
    charge_separation
        The a1 of a term ±2 a1 q sin(φ - reaction plane) for the charge q, with one sign for each
        event, as the chiral magnetic effect would give.
    forward
        Detectors of fixed channels, each of which adds a collection.
    runs
        Run numbers, such as ``range(10)``. Each event gets one of them at random, as ``run``.
    vertex
        The range in which the events' ``vz`` is uniform. As the run, it only matters to detectors.
    decays
        Particles whose daughters are added to the tracks, in random places among them. Tracks then
        have a ``mother``: a number that two daughters share in their event, or -1. They also have
        its code as ``mother_pdg``, or 0, and their measured distance ``dca`` from the vertex.
        Daughters outside ``rapidity`` are lost. They take no share of the recoil, and their ``v1``
        and ``v2`` are NaN.
    aligned_v3
        Whether v3 is about the reaction plane, as at a few GeV, and has no plane of its own.

    Examples
    --------
    >>> toy = Toy([Species(211, v1=lambda y, pt: 0.05 * y, v2=0.06)], multiplicity=100)
    >>> ak.num(toy.generate(3, seed=1).Track).tolist()
    [100, 100, 100]
    """

    species: Sequence[Species] = (
        Species(211, 0.7, v1=lambda y, pt: 0.06 * y, v2=lambda y, pt: 0.2 * np.tanh(0.6 * pt)),
        Species(2212, 0.3, lambda y, pt: 0.15 * y, lambda y, pt: 0.2 * np.tanh(0.5 * pt), 0.9),
    )
    multiplicity: int | tuple[float, float] = (400, 150)
    rapidity: tuple[float, float] = (-1.0, 1.0)
    holes: Sequence[Hole] = ()
    pair_fraction: float = 0.0
    pair_width: float = 0.0
    conserve_momentum: bool | str = False
    fluctuations: Mapping[int, float] | None = None
    charge_separation: float = 0.0
    forward: Sequence[ForwardDetector] = ()
    runs: Sequence[int] = ()
    vertex: tuple[float, float] | None = None
    decays: Sequence[Decay] = ()
    aligned_v3: bool = False

    def __post_init__(self) -> None:
        fractions = [species.fraction for species in self.species]
        if not fractions or min(fractions) <= 0:
            raise ValueError(
                f"the species' fractions are {fractions}: give one or more, all positive"
            )
        if not 0 <= self.pair_fraction <= 1:
            raise ValueError(f"pair_fraction={self.pair_fraction} is a share: give 0 to 1")
        if isinstance(self.conserve_momentum, str) and self.conserve_momentum != "statistical":
            raise ValueError(
                f"conserve_momentum={self.conserve_momentum!r} is not a choice: give True, False "
                "or 'statistical'"
            )
        if np.min(self.multiplicity) < 0:
            raise ValueError(f"multiplicity={self.multiplicity} is negative: give 0 or more")
        if not set(self.fluctuations or ()) <= set(_HARMONICS):
            raise ValueError(
                f"fluctuations={self.fluctuations} names a harmonic that the toy lacks: "
                "give a dict with keys from 1 to 4, such as {2: 0.3}"
            )
        if self.charge_separation and not self._has("charge"):
            raise ValueError(
                f"charge_separation={self.charge_separation} has no charges to separate: "
                "give the species theirs, as in Species(211, charge=1)"
            )
        if np.ndim(self.runs) != 1:
            raise ValueError(f"runs={self.runs!r} must list the run numbers, such as range(10)")
        if self.vertex is not None and np.shape(self.vertex) != (2,):
            raise ValueError(f"vertex={self.vertex!r} must be the range of vz, such as (-30, 30)")
        names = [*_EVENT_FIELDS, *(detector.name for detector in self.forward)]
        if len(set(names)) < len(names):
            raise ValueError(f"the events would have the fields {names}: rename a forward detector")

    def _has(self, field: str) -> bool:
        return any(getattr(species, field) for species in self.species)

    def generate(self, events: int, seed: Any = 0) -> ak.Array:
        """Events in memory. ``seed`` is anything that `numpy.random.default_rng` takes."""
        rng = np.random.default_rng(seed)
        centrality = rng.uniform(0, 80, events)
        plane = rng.uniform(-np.pi, np.pi, events)
        if np.ndim(self.multiplicity):
            counts = rng.poisson(np.interp(centrality, (0, 80), np.asarray(self.multiplicity)))
        else:
            counts = np.full(events, self.multiplicity)
        event = np.repeat(np.arange(events), counts)

        fields: dict[str, Any] = {"centrality": centrality, "reaction_plane": plane}
        # Each option draws numbers only if it is used, so that it changes no other toy's events.
        shape = rng.uniform(-1, 1, events) * np.sqrt(3) if self.fluctuations else np.zeros(events)
        scales = {n: 1 + (self.fluctuations or {}).get(n, 0) * shape for n in _HARMONICS}
        if self._has("v3"):
            own_plane = plane if self.aligned_v3 else rng.uniform(-np.pi / 3, np.pi / 3, events)
            fields["triangular_plane"] = own_plane
        if len(self.runs):
            fields["run"] = rng.choice(np.asarray(self.runs), events)
        if self.vertex is not None:
            fields["vz"] = rng.uniform(*self.vertex, events)

        tracks = self._emit(rng, len(event))
        waves = self._waves(rng, tracks, event, fields, scales)
        tracks = {"phi": draw_azimuths(rng, waves)} | tracks
        is_statistical = self.conserve_momentum == "statistical" and len(event) > 0
        chances = chances_of_turns(tracks["phi"], waves) if is_statistical else None
        twins = self._make_twins(rng, tracks, counts) if self.pair_fraction else np.zeros(0, int)
        phi = tracks["phi"] + plane[event]
        if chances is not None:
            # Twins turn together, as the one particle that they came from.
            momenta = tracks["pt"] * np.exp(1j * tracks["phi"].astype(float))
            momenta[twins], momenta[twins + 1] = momenta[twins] + momenta[twins + 1], 0
            turns = balancing_turns(rng, momenta, chances, counts)
            turns[twins + 1] = turns[twins]
            phi += turns
        if self.conserve_momentum:
            phi, tracks["pt"] = boosted(phi, tracks["pt"], event)
        tracks["phi"] = (phi - 2 * np.pi * np.rint(phi / (2 * np.pi))).astype(np.float32)
        if self.decays:
            tracks, event = self._with_daughters(rng, tracks, event, fields, scales)
            counts = np.bincount(event, minlength=events)
        if self.holes:
            escapes = [escape(rng, x, tracks, ak.Array(fields), event) for x in self.holes]
            seen = np.all(escapes, axis=0)
            tracks = {name: values[seen] for name, values in tracks.items()}
            counts = np.bincount(event[seen], minlength=events)
        fields["Track"] = ak.unflatten(ak.zip(tracks), counts)
        fields |= {x.name: count_hits(rng, x, ak.Array(fields), scales) for x in self.forward}
        return ak.Array(fields)

    def write(self, path: str | os.PathLike[str], events: int, seed: Any = 0) -> str:
        """Write a ROOT file with the TTree ``Events``, and return its path for a fileset.

        Give each file its own seed.
        """
        rng = np.random.default_rng(seed)
        per_event = float(np.mean(self.multiplicity)) + sum(x.channels for x in self.forward)
        step = max(1, int(_PARTICLES_PER_BASKET / max(1, per_event)))
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with new_root_file(path, compression=uproot.ZSTD(1)) as file:
            empty = self.generate(0)
            tree = file.mktree("Events", {name: empty[name].type.content for name in empty.fields})
            for start in range(0, events, step):
                batch = self.generate(min(step, events - start), rng)
                tree.extend({name: batch[name] for name in batch.fields})
        return os.fspath(path)

    def _emit(self, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        """Independent particles with their mean flow, and no azimuth yet."""
        shares = np.cumsum([species.fraction for species in self.species])
        kind = np.searchsorted(shares, rng.random(size) * shares[-1])
        y = rng.uniform(*self.rapidity, size).astype(np.float32)
        pt = rng.standard_gamma(2, size, dtype=np.float32)
        names = ["v1", "v2", *filter(self._has, ("v3", "v4"))]
        flows = {name: np.empty(size, dtype=np.float32) for name in names}
        for number, species in enumerate(self.species):
            own = np.flatnonzero(kind == number) if len(self.species) > 1 else slice(None)
            pt[own] *= species.mean_pt / 2
            for name, values in flows.items():
                values[own] = flow_at(getattr(species, name), y[own], pt[own])
        labels = {
            name: np.array([getattr(species, name) for species in self.species], np.int32)[kind]
            for name in ("pdg", *filter(self._has, ["charge"]))
        }
        return {"pt": pt, "y": y} | labels | flows

    def _waves(
        self,
        rng: np.random.Generator,
        tracks: dict[str, np.ndarray],
        event: np.ndarray,
        planes: Mapping[str, np.ndarray],
        scales: Mapping[int, np.ndarray],
    ) -> list[Wave]:
        """The tracks' azimuthal distribution. Their flow fields become those of their event."""
        plane = planes["reaction_plane"]
        waves = []
        for n in (n for n in _HARMONICS if f"v{n}" in tracks):
            if self.fluctuations:
                tracks[f"v{n}"] *= scales[n][event]
            own_plane = (planes["triangular_plane"] - plane)[event] if n == 3 else None
            waves.append(Wave(f"v{n}", n, tracks[f"v{n}"], own_plane))
        if self.charge_separation:
            a1 = self.charge_separation * rng.choice([-1, 1], len(plane))[event] * tracks["charge"]
            waves.append(Wave("a1", 1, a1, np.full(len(event), np.pi / 2)))
        return waves

    def _with_daughters(
        self,
        rng: np.random.Generator,
        tracks: dict[str, np.ndarray],
        event: np.ndarray,
        fields: Mapping[str, np.ndarray],
        scales: Mapping[int, np.ndarray],
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Add the daughters of the `decays` to the tracks. Return all, and the event of each."""
        ends = np.broadcast_to(self.multiplicity, 2)
        size = np.interp(fields["centrality"], (0, 80), ends) / ends.mean() if ends.any() else 1
        none = np.zeros(len(event), np.int32)
        origins = {"mother": none - 1, "mother_pdg": none, "dca": measured_dca(rng, len(event))}
        parts, events = [tracks | origins], [event]
        earlier = np.zeros(len(fields["centrality"]), int)
        for decay in self.decays:
            counts = rng.poisson(decay.per_event * size, len(earlier))
            own = np.repeat(np.arange(len(counts)), counts)
            flow_scales = scales[1][own], scales[2][own]
            plane = fields["reaction_plane"][own]
            daughters = daughter_tracks(rng, decay, self.rapidity, plane, flow_scales)
            number = np.arange(len(own)) + (earlier + counts - np.cumsum(counts))[own]
            daughters["mother"], earlier = np.tile(number, 2), earlier + counts
            is_seen = (self.rapidity[0] <= daughters["y"]) & (daughters["y"] < self.rapidity[1])
            unknown = np.full(len(is_seen), np.nan)
            parts.append({name: daughters.get(name, unknown)[is_seen] for name in parts[0]})
            events.append(np.tile(own, 2)[is_seen])

        event = np.concatenate(events)
        order = np.argsort(2 * event + rng.random(len(event)))
        joined = {
            name: np.concatenate([x[name] for x in parts], dtype=first.dtype)[order]
            for name, first in parts[0].items()
        }
        return joined, event[order]

    def _make_twins(
        self, rng: np.random.Generator, tracks: dict[str, np.ndarray], counts: np.ndarray
    ) -> np.ndarray:
        """Turn the first particles of each event into twins. Return where each pair starts."""
        pairs = rng.binomial(counts // 2, self.pair_fraction)
        number = np.arange(pairs.sum()) - np.repeat(np.cumsum(pairs) - pairs, pairs)
        first = np.repeat(np.cumsum(counts) - counts, pairs) + 2 * number
        for values in tracks.values():
            values[first + 1] = values[first]
        opening = rng.normal(0, self.pair_width, len(first))
        tracks["phi"][first] += opening
        tracks["phi"][first + 1] -= opening
        return first
