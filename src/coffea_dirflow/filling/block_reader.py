"""A chunk's particles, one block of events at a time, for all analyses that read them.

Only that block is held in float64, so memory stays flat and kernels work in the cache.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros, gather_events

#: Some of a chunk's events: a range, or any in any order.
BlockEvents = slice | np.ndarray
_Value = TypeVar("_Value")


class BlockReader:
    """Reads the columns of one collection, block by block.

    Each `move_to` outdates all the arrays that it has handed out.
    """

    def __init__(self, offsets: np.ndarray) -> None:
        self.chunk_offsets = offsets
        self._capacity = 0
        self._buffers: dict[Hashable, np.ndarray] = {}
        self._known: dict[Hashable, Any] = {}
        self._bytes: dict[int, np.ndarray] = {}

    def move_to(self, events: BlockEvents) -> None:
        """Make these events of the chunk the current block."""
        self._starts = self.chunk_offsets[:-1][events]
        #: Those of the block.
        self.offsets = np.zeros(len(self._starts) + 1, np.int64)
        (self.chunk_offsets[1:][events] - self._starts).cumsum(out=self.offsets[1:])
        self._size = int(self.offsets[-1])
        first = int(self._starts[0])
        self._range = slice(first, first + self._size) if isinstance(events, slice) else None
        self._known.clear()
        if self._size + WIDTH > self._capacity:
            # With room for the next blocks, which are about as large.
            self._capacity = (self._size * 9 // 8 // WIDTH + 2) * WIDTH
            self._buffers.clear()

    def once(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """Compute something once in this block, for all analyses or spectra that ask by its key."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def rows(self, key: Hashable, count: int, kind: Any = np.float64) -> np.ndarray:
        """Give work space shaped (count, particle), with the spare lanes that kernels read."""
        if (key, count, kind) not in self._buffers:
            self._buffers[key, count, kind] = aligned_zeros((count, self._capacity), kind)
        return self._buffers[key, count, kind]

    def buffer(self, key: Hashable, kind: Any = np.float64) -> np.ndarray:
        """Give one row of work space, cut to the block's number of particles."""
        return self.rows(key, 1, kind)[0, : self._size]

    def constant(self, value: Any, kind: Any = np.float64) -> np.ndarray:
        """Give a row that has this value for each of the block's particles."""
        # As text, since NaN is not equal to itself.
        key = (repr(value), kind)
        if key not in self._buffers:
            self._buffers[key] = np.full(self._capacity, value, kind)
        return self._buffers[key][: self._size]

    def part(self, column: np.ndarray, kind: type = np.float64) -> np.ndarray:
        """The block's part of a column: contiguous, writable, and float32 or of this kind.

        Those are the types that kernels are compiled for. A range of most columns needs no copy.
        """
        key = (id(column), kind)
        if key not in self._known:
            self._known[key] = self._part(column, kind)
        return self._known[key]

    def _part(self, column: np.ndarray, kind: type) -> np.ndarray:
        if column.strides == (0,) and len(column):
            value = column[0].item()
            is_single = kind is np.float64 and value in (0, 1)
            return self.constant(value, np.float32 if is_single else kind)
        if self._range:
            part = column[self._range]
        else:
            part = self.once(id(column), lambda: self._gathered(column))
        wanted = np.float32 if kind is np.float64 and part.dtype == np.float32 else kind
        return part if part.dtype == wanted and part.flags.carray else part.astype(wanted)

    def _gathered(self, column: np.ndarray) -> np.ndarray:
        """Copy the block's particles together, where its events are no single range."""
        if id(column) not in self._bytes:
            self._bytes[id(column)] = np.ascontiguousarray(column).view(np.uint8)
            # Read-only or not, it is then of one type to numba.
            self._bytes[id(column)].flags.writeable = False
        part, source = self.buffer(id(column), column.dtype), self._bytes[id(column)]
        gather_events(source, column.itemsize, self._starts, self.offsets, part.view(np.uint8))
        return part
