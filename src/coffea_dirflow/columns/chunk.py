"""A chunk of events as the plain arrays that kernels take."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SpectrumColumns:
    select: np.ndarray
    sign: np.ndarray | None
    coordinates: list[np.ndarray]


@dataclass(frozen=True)
class Chunk:
    """Flat arrays in the types that they were read with; a constant takes no memory."""

    offsets: np.ndarray
    centrality: np.ndarray | None
    event_weight: np.ndarray
    present: np.ndarray | None
    phi: np.ndarray
    reference: np.ndarray
    w1: np.ndarray
    w2: np.ndarray
    omega: np.ndarray
    acceptance: list[np.ndarray]
    spectra: dict[str, SpectrumColumns]

    @classmethod
    def without_particles(
        cls, centrality: np.ndarray | None, event_weight: np.ndarray, acceptance_axes: int
    ) -> Chunk:
        offsets, none = np.zeros(len(event_weight) + 1, dtype=np.int64), np.zeros(0)
        columns = dict.fromkeys(("phi", "reference", "w1", "w2", "omega"), none)
        acceptance = [none] * acceptance_axes
        return cls(
            offsets, centrality, event_weight, None, acceptance=acceptance, spectra={}, **columns
        )
