"""Whole toy events, in memory or in a file."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from .detectors import Hole
from .emission import Species, draw_azimuths, flow_at

_PARTICLES_PER_BASKET = 1_000_000


@dataclass(frozen=True)
class Toy:
    """A collision system and its detector.

    Events have the fields ``centrality`` (uniform from 0 to 80), ``reaction_plane`` and ``Track``.
    Tracks have ``phi``, ``pt``, ``y`` and ``pdg``, and the flow injected, ``v1`` and ``v2``.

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
        Whether each event's total transverse momentum is made zero, before the detector. Each
        particle takes a share of the recoil in proportion to its pT, as in a boost.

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
    conserve_momentum: bool = False

    def __post_init__(self) -> None:
        fractions = [species.fraction for species in self.species]
        if not fractions or min(fractions) <= 0:
            raise ValueError(
                f"the species' fractions are {fractions}: give one or more, all positive"
            )
        if not 0 <= self.pair_fraction <= 1:
            raise ValueError(f"pair_fraction={self.pair_fraction} is a share: give 0 to 1")
        if np.min(self.multiplicity) < 0:
            raise ValueError(f"multiplicity={self.multiplicity} is negative: give 0 or more")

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

        tracks = self._emit(rng, len(event))
        if self.pair_fraction:
            self._decay(rng, tracks, counts)
        phi = tracks["phi"] + plane[event]
        if self.conserve_momentum:
            px, py = (tracks["pt"] * f(phi) for f in (np.cos, np.sin))
            share = tracks["pt"] / np.bincount(event, tracks["pt"])[event]
            px, py = (p - share * np.bincount(event, p)[event] for p in (px, py))
            phi, tracks["pt"] = np.arctan2(py, px), np.hypot(px, py).astype(np.float32)
        tracks["phi"] = (phi - 2 * np.pi * np.rint(phi / (2 * np.pi))).astype(np.float32)
        if self.holes:
            seen = self._detected(rng, tracks)
            tracks = {name: values[seen] for name, values in tracks.items()}
            counts = np.bincount(event[seen], minlength=events)
        records = ak.unflatten(ak.zip(tracks), counts)
        return ak.Array({"centrality": centrality, "reaction_plane": plane, "Track": records})

    def write(self, path: str | os.PathLike[str], events: int, seed: Any = 0) -> str:
        """Write a ROOT file with the TTree ``Events``, and return its path for a fileset.

        Give each file its own seed.
        """
        rng = np.random.default_rng(seed)
        step = max(1, int(_PARTICLES_PER_BASKET / max(1, float(np.mean(self.multiplicity)))))
        with uproot.recreate(Path(path), compression=uproot.ZSTD(1)) as file:
            empty = self.generate(0)
            tree = file.mktree("Events", {name: empty[name].type.content for name in empty.fields})
            for start in range(0, events, step):
                batch = self.generate(min(step, events - start), rng)
                tree.extend({name: batch[name] for name in batch.fields})
        return os.fspath(path)

    def _emit(self, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        """Independent particles, with phi measured from the reaction plane."""
        shares = np.cumsum([species.fraction for species in self.species])
        kind = np.searchsorted(shares, rng.random(size) * shares[-1])
        y = rng.uniform(*self.rapidity, size).astype(np.float32)
        pt = rng.standard_gamma(2, size, dtype=np.float32)
        v1, v2 = np.empty((2, size), dtype=np.float32)
        for number, species in enumerate(self.species):
            own = np.flatnonzero(kind == number) if len(self.species) > 1 else slice(None)
            pt[own] *= species.mean_pt / 2
            v1[own], v2[own] = (flow_at(flow, y[own], pt[own]) for flow in (species.v1, species.v2))
        pdg = np.array([species.pdg for species in self.species], dtype=np.int32)[kind]
        return {"phi": draw_azimuths(rng, v1, v2), "pt": pt, "y": y, "pdg": pdg, "v1": v1, "v2": v2}

    def _decay(
        self, rng: np.random.Generator, tracks: dict[str, np.ndarray], counts: np.ndarray
    ) -> None:
        """Turn the first particles of each event into twins."""
        pairs = rng.binomial(counts // 2, self.pair_fraction)
        number = np.arange(pairs.sum()) - np.repeat(np.cumsum(pairs) - pairs, pairs)
        first = np.repeat(np.cumsum(counts) - counts, pairs) + 2 * number
        for values in tracks.values():
            values[first + 1] = values[first]
        opening = rng.normal(0, self.pair_width, len(first))
        tracks["phi"][first] += opening
        tracks["phi"][first + 1] -= opening

    def _detected(self, rng: np.random.Generator, tracks: dict[str, np.ndarray]) -> np.ndarray:
        phi, y = tracks["phi"], tracks["y"]
        seen = np.ones(len(phi), dtype=bool)
        for hole in self.holes:
            (start, stop), (low, high) = hole.phi, hole.y
            width = stop - start if stop >= start else (stop - start) % (2 * np.pi)
            inside = ((phi - start) % (2 * np.pi) < width) & (low <= y) & (y < high)
            seen &= ~inside | (rng.random(len(phi)) < hole.efficiency)
        return seen
