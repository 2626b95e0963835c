"""The arrays of a chunk's sums as kernels fill them: real, and with one row for each group."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from ..definitions.correlator_sets import StoredArray
from ..definitions.layout import TOTALS
from ..definitions.settings import Settings
from ..definitions.sums_layout import SumsLayout
from ..kernels import memory
from ..kernels.memory import aligned_zeros
from ..sums.calibration import Calibration
from ..sums.flow_sums import FlowSums


@dataclass(frozen=True)
class ColumnOrder:
    """Turns the ``width`` columns that a kernel fills into those that are stored."""

    width: int
    #: For each stored column, the kernel's column that holds it.
    sources: np.ndarray
    #: What multiplies that: 1, -1 for the imaginary part of a conjugate, or 0 for padding.
    factors: np.ndarray

    def stored(self, filled: np.ndarray) -> np.ndarray:
        """Give the stored columns, in the memory of those that were ``filled``."""
        if np.array_equal(self.sources, range(self.width)) and (self.factors == 1).all():
            return filled
        flat, shape = filled.reshape(-1), (*filled.shape[:-1], len(self.sources))
        memory.reorder_columns(flat, self.sources, self.factors, np.empty(self.width))
        return flat[: prod(shape)].reshape(shape)


class SumRows:
    """Hands out the tables that kernels add to. `finish` makes `FlowSums` of them."""

    def __init__(self, settings: Settings) -> None:
        self.layout = SumsLayout(settings)
        self._groups = settings.classes * settings.subsamples
        unbinned = (x for x in self.layout.arrays.values() if x.spectrum is None)
        #: The arrays that have no bins, in the shapes in which they are stored.
        self.arrays = {x.name: aligned_zeros(x.shape, x.kind) for x in unbinned}
        self._views: dict[StoredArray, np.ndarray] = {}
        self._tables: dict[tuple[StoredArray, ...], tuple[np.ndarray, ColumnOrder | None]] = {}

    def count(self, total: str, number: int | np.integer) -> None:
        """Add to one of `layout.TOTALS`."""
        self.layout.totals.of(self)[TOTALS.index(total)] += number

    def of(self, stored: StoredArray) -> np.ndarray:
        """View an array without bins as (group, column), or as (group, column, 2) if complex."""
        if stored not in self._views:
            array = stored.of(self)
            parts = (2,) if stored.kind is complex else ()
            self._views[stored] = array.view(array.real.dtype).reshape(self._groups, -1, *parts)
        return self._views[stored]

    def in_bins(
        self, arrays: tuple[StoredArray, ...], order: ColumnOrder | None = None
    ) -> np.ndarray:
        """Give one table (group, bin, *columns) for arrays of one shape, whose bins follow on.

        With an ``order``, the table has the columns of that kernel.
        """
        if arrays not in self._tables:
            groups, bins = prod(arrays[0].leading[:2]), len(arrays) * prod(arrays[0].leading[2:])
            columns = (order.width,) if order else arrays[0].columns
            self._tables[arrays] = aligned_zeros((groups, bins, *columns)), order
        return self._tables[arrays][0]

    def finish(self, calibration: Calibration | None = None) -> FlowSums:
        """The arrays of one table stay views of it."""
        filled = dict(self.arrays)
        while self._tables:
            arrays, (table, order) = self._tables.popitem()
            parts = np.split(order.stored(table) if order else table, len(arrays), axis=1)
            for stored, part in zip(arrays, parts, strict=True):
                filled[stored.name] = part.reshape(stored.shape)
        # Bins that met no particle have no table.
        every = {
            name: filled[name] if name in filled else np.zeros(x.shape, x.kind)
            for name, x in self.layout.arrays.items()
        }
        return FlowSums(self.layout.settings, every, calibration)
