"""The toy's detectors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Hole:
    """A sector from ``phi[0]`` anticlockwise to ``phi[1]``, in which particles are lost."""

    phi: tuple[float, float]
    y: tuple[float, float] = (-np.inf, np.inf)
    #: The share of the particles in it that are still seen.
    efficiency: float = 0.0
