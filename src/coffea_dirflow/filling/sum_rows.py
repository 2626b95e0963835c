"""The arrays of a chunk's sums as kernels fill them: real, and with one row for each group."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from ..definitions.layout import TOTALS
from ..definitions.settings import Settings
from ..kernels.memory import aligned_zeros
from ..sums.calibration import Calibration
from ..sums.flow_sums import FlowSums


@dataclass(frozen=True)
class ColumnOrder:
    """A kernel fills ``width`` columns, and column k is stored as its ``sources[k]``."""

    width: int
    sources: np.ndarray
    #: -1 for the imaginary part of a conjugate, and 0 for padding.
    factors: np.ndarray

    def stored(self, filled: np.ndarray) -> np.ndarray:
        if np.array_equal(self.sources, range(self.width)) and (self.factors == 1).all():
            return filled
        stored = filled.take(self.sources, axis=-1)
        stored *= self.factors
        return stored


class SumRows:
    def __init__(self, settings: Settings) -> None:
        self.settings, self._layouts = settings, settings.array_layout()
        self._groups = settings.classes * settings.subsamples
        unbinned = ((name, x) for name, x in self._layouts.items() if x.spectrum is None)
        #: As they are stored; so far only those without bins.
        self.arrays = {name: aligned_zeros(x.shape, x.kind) for name, x in unbinned}
        self._views: dict[str, np.ndarray] = {}
        self._tables: dict[tuple[str, ...], tuple[np.ndarray, ColumnOrder | None]] = {}

    def count(self, total: str, number: int | np.integer) -> None:
        self.arrays["totals"][TOTALS.index(total)] += number

    def of(self, name: str, *shape: int) -> np.ndarray:
        """An array that has no bins, with complex numbers as two reals."""
        if name not in self._views:
            array = self.arrays[name]
            self._views[name] = array.view(array.real.dtype).reshape(self._groups, *shape)
        return self._views[name]

    def bins(
        self, names: tuple[str, ...], *columns: int, order: ColumnOrder | None = None
    ) -> np.ndarray:
        """One table for arrays of the same shape, in which their bins follow each other."""
        if names not in self._tables:
            bins = (
                len(names) * prod(self._layouts[names[0]].shape) // (self._groups * prod(columns))
            )
            table = aligned_zeros((self._groups, bins, *((order.width,) if order else columns)))
            self._tables[names] = table, order
        return self._tables[names][0]

    def finish(self, calibration: Calibration | None = None) -> FlowSums:
        """The arrays of one table stay views of it."""
        arrays = dict(self.arrays)
        while self._tables:
            names, (table, order) = self._tables.popitem()
            parts = np.split(order.stored(table) if order else table, len(names), axis=1)
            for name, part in zip(names, parts, strict=True):
                arrays[name] = part.reshape(self._layouts[name].shape)
        # Bins that met no particle have no table.
        every = {
            name: arrays[name] if name in arrays else np.zeros(x.shape, x.kind)
            for name, x in self._layouts.items()
        }
        return FlowSums(self.settings, every, calibration)
