"""What a toy collision emits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

#: A number, or a function of the arrays y and pt.
Flow = float | Callable[[np.ndarray, np.ndarray], Any]


@dataclass(frozen=True)
class Species:
    """One kind of particle: its code, its share of the yield, its flow and its mean pT in GeV.

    v1, v2 and v4 are about the reaction plane, and v3 about a plane of its own, unless the `Toy`
    has ``aligned_v3``.
    """

    pdg: int
    fraction: float = 1.0
    v1: Flow = 0.0
    v2: Flow = 0.0
    mean_pt: float = 0.6
    v3: Flow = 0.0
    v4: Flow = 0.0
    charge: int = 0


def flow_at(flow: Flow, y: np.ndarray, pt: np.ndarray) -> Any:
    return flow(y, pt) if callable(flow) else flow


class Wave(NamedTuple):
    """The term 2 size cos n(φ - plane) of an azimuthal distribution, for each particle."""

    name: str
    harmonic: int
    size: np.ndarray
    #: None for the reaction plane.
    plane: np.ndarray | None = None

    def of(self, particles: np.ndarray) -> Wave:
        plane = None if self.plane is None else self.plane[particles]
        return self._replace(size=self.size[particles], plane=plane)


def density_at(phi: np.ndarray, waves: Sequence[Wave]) -> np.ndarray:
    """1 plus the waves, at each particle's angle from the reaction plane."""
    density = np.ones_like(phi)
    for _, harmonic, size, plane in waves:
        density += 2 * size * np.cos(harmonic * (phi if plane is None else phi - plane))
    return density


def draw_azimuths(rng: np.random.Generator, waves: Sequence[Wave]) -> np.ndarray:
    """Angles from the reaction plane, distributed as 1 plus the waves, by rejection."""
    phi = np.empty(len(waves[0].size), dtype=np.float32)
    pending = np.arange(len(phi))
    while len(pending):
        trial = (rng.random(len(pending), dtype=np.float32) - 0.5) * np.float32(2 * np.pi)
        density = density_at(trial, waves)
        if not np.all(density >= 0):
            sizes = (f"{wave.name} = {wave.size[np.argmin(density)]:.3g}" for wave in waves)
            raise ValueError(
                f"{' with '.join(sizes)} makes the azimuthal distribution "
                "negative: let the flow level off, with np.tanh or np.clip"
            )
        phi[pending] = trial
        ceiling = 1 + 2 * sum(np.abs(wave.size) for wave in waves)
        rejected = np.flatnonzero(ceiling * rng.random(len(pending), dtype=np.float32) > density)
        pending, waves = pending[rejected], [wave.of(rejected) for wave in waves]
    return phi
