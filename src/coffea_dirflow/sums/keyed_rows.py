"""Rows of numbers that are known by a key, such as a stratum, and that merge by it."""

from __future__ import annotations

from functools import cached_property

import numpy as np


class KeyedRows:
    """``a + b`` adds the rows with equal keys; nothing changes them.

    Each row is held by itself, so that adding a chunk to many rows touches only that chunk's.
    """

    def __init__(self, keys: np.ndarray, table: np.ndarray) -> None:
        """The ``keys`` are shaped (row, part of the key), and the ``table`` (row, column)."""
        self._key_length, self._width = keys.shape[1], table.shape[1]
        self._rows = dict(zip(map(tuple, keys.tolist()), table, strict=True))
        self._table: np.ndarray | None = table if list(self._rows) == sorted(self._rows) else None

    @cached_property
    def keys(self) -> np.ndarray:
        """In rising order."""
        return np.array(sorted(self._rows), float).reshape(len(self), self._key_length)

    @property
    def table(self) -> np.ndarray:
        """A row for each of the `keys`."""
        if self._table is None:
            keys = sorted(self._rows)
            table = np.array([self._rows[key] for key in keys]).reshape(len(keys), self._width)
            # The rows become views, so that the numbers are held only once.
            self._rows, self._table = dict(zip(keys, table, strict=True)), table
        return self._table

    @property
    def nbytes(self) -> int:
        return 8 * len(self) * self._width

    def look_up(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of some keys, and whether each is known. An unknown one has zeros."""
        rows = [self._rows.get(key) for key in map(tuple, keys.tolist())]
        table = np.zeros((len(rows), self._width))
        for k, row in enumerate(rows):
            if row is not None:
                table[k] = row
        return table, np.array([row is not None for row in rows], bool)

    def __add__(self, other: KeyedRows) -> KeyedRows:
        fewer, more = sorted((self._rows, other._rows), key=len)
        merged = KeyedRows(np.zeros((0, self._key_length)), np.zeros((0, self._width)))
        # A view would keep all of its chunk's table alive.
        added = {key: more.get(key, 0) + row for key, row in fewer.items()}
        merged._rows, merged._table = more | added, None
        return merged

    def __len__(self) -> int:
        return len(self._rows)
