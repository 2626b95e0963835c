"""What a toy collision emits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

#: A number, or a function of the arrays y and pt.
Flow = float | Callable[[np.ndarray, np.ndarray], Any]


@dataclass(frozen=True)
class Species:
    """One kind of particle: its code, its share of the yield, its flow and its mean pT in GeV."""

    pdg: int
    fraction: float = 1.0
    v1: Flow = 0.0
    v2: Flow = 0.0
    mean_pt: float = 0.6


def flow_at(flow: Flow, y: np.ndarray, pt: np.ndarray) -> Any:
    return flow(y, pt) if callable(flow) else flow


def draw_azimuths(rng: np.random.Generator, v1: np.ndarray, v2: np.ndarray) -> np.ndarray:
    """Angles distributed as 1 + 2 v1 cos φ + 2 v2 cos 2φ, by rejection."""
    phi = np.empty(len(v1), dtype=np.float32)
    pending = np.arange(len(v1))
    while len(pending):
        trial = (rng.random(len(pending), dtype=np.float32) - 0.5) * np.float32(2 * np.pi)
        density = 1 + 2 * v1 * np.cos(trial) + 2 * v2 * np.cos(2 * trial)
        if not np.all(density >= 0):
            worst = np.argmin(density)
            raise ValueError(
                f"v1 = {v1[worst]:.3g} with v2 = {v2[worst]:.3g} makes the azimuthal distribution "
                "negative: let the flow level off, with np.tanh or np.clip"
            )
        phi[pending] = trial
        ceiling = 1 + 2 * (np.abs(v1) + np.abs(v2))
        rejected = np.flatnonzero(ceiling * rng.random(len(pending), dtype=np.float32) > density)
        pending, v1, v2 = pending[rejected], v1[rejected], v2[rejected]
    return phi
