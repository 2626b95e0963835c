"""Fill the sums of the paper's grid from one block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..definitions import layout
from ..definitions.correlators import REFERENCE
from ..kernels import grid
from ..kernels.bin_arguments import ParticlesOfInterest
from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros
from .blocks import Block
from .power_plan import ROWS_PER_SUBEVENT


class GridFilling:
    """Sums go to arrays with one row for each group; `add_events` starts a block."""

    def __init__(self, radii: Sequence[float]) -> None:
        z1, z2 = (2 * np.outer(radii, z).ravel() for z in layout.GRID_Z)
        self._points = aligned_zeros((4, len(z1)))
        self._points[:] = z1.real, z1.imag, z2.real, z2.imag

    def add_events(
        self,
        block: Block,
        group: np.ndarray,
        event_weight: np.ndarray,
        omega_sum: np.ndarray,
        sums: np.ndarray,
    ) -> None:
        """Add event weight × (G - 1) to ``sums``, shaped (group, radius × point).

        The other arrays are shaped (event,). Each event's G is kept for `add_bins`.
        """
        self._events = group, event_weight, omega_sum
        factors = block.cos, block.sin, *block.weights_of(REFERENCE)
        u = np.empty((2, 2, np.diff(block.offsets).max() + WIDTH))
        self._grid = self._points, u, np.empty((len(group), self._points.shape[1]))
        grid.generating_function(block.offsets, *self._events, *factors, *self._grid, sums)

    def add_bins(self, poi: ParticlesOfInterest, weights: np.ndarray, sums: np.ndarray) -> None:
        """Add to the ``grid_weights`` and the ``grid`` of `SpectrumSet`, by group and bin."""
        # The reference's rows come first.
        factors = poi.cos, poi.sin, *poi.weights[:ROWS_PER_SUBEVENT]
        own = poi.omega, poi.sign, poi.bins
        grid.add_grid_spectrum(
            poi.offsets, *self._events, *factors, *own, *self._grid, weights, sums
        )
