"""Count the values of the user's weights by sign and power of two, so that absurd ones show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..columns.chunk import Chunk
from ..definitions import layout
from ..definitions.correlators import REFERENCE
from ..kernels import screening
from .blocks import Block
from .sum_rows import SumRows

# A float64 starts with its sign and 11 bits of exponent, of which this stands for 2⁰.
_EXPONENTS, _EXPONENT_OF_ONE = 2**11, 1023
_ROWS_OF_SUBEVENT = {"particle_weight": 0, "w1": 1, "w2": 2}


class SizeTally:
    """Tallies the values of each of `Settings.weight_columns`, for one analysis and chunk."""

    def __init__(self, rows: SumRows, chunk: Chunk) -> None:
        self._rows, self._columns = rows, rows.layout.weight_sizes
        self._subevents = {
            name: x for each in chunk.collections for name, x in each.subevents.items()
        }
        self._spectra = chunk.spectra
        self._counts = np.zeros((len(self._columns), screening.TALLIES, 2 * _EXPONENTS), np.int64)
        self._sums = np.zeros((len(self._columns), 2 * _EXPONENTS))

    def add(self, blocks: Sequence[Block], group: np.ndarray, event_weight: np.ndarray) -> None:
        """Count the usable particles of screened ``blocks``, in the events that have a group."""
        block_of = {name: block for block in blocks for name in block.first_rows}
        for k, (owner, keyword, _, of_spectrum) in enumerate(self._columns):
            if keyword == "event_weight":
                offsets, values = np.arange(len(group) + 1), event_weight
            elif of_spectrum:
                block = next(x for x in blocks if owner in x.own_omegas)
                offsets, values = block.offsets, self._of_spectrum(block, owner, keyword)
            else:
                block = block_of[owner]
                offsets, values = block.offsets, self._values(block, owner, keyword)
            bits = values.view(np.uint64)
            screening.tally_sizes(offsets, group, values, bits, self._counts[k], self._sums[k])

    def _of_spectrum(self, block: Block, spectrum: str, keyword: str) -> np.ndarray:
        """Give the column's values, with 0 for the particles outside the spectrum."""
        omega, w1 = block.own_omegas[spectrum], self._spectra[spectrum].w1
        if keyword != "w1" or w1 is None:
            return omega
        return np.where(omega > 0, block.reader.part(w1), 0).astype(float)

    def _values(self, block: Block, subevent: str, keyword: str) -> np.ndarray:
        """Give the column's values, with 0 for the particles that it is not used for."""
        if (subevent, keyword) == (REFERENCE, "particle_weight"):
            return block.omega
        weights = block.weights_of(subevent)
        if keyword in _ROWS_OF_SUBEVENT:
            return weights[_ROWS_OF_SUBEVENT[keyword]]
        component = block.reader.part(self._subevents[subevent].components[keyword])
        return np.where(weights[0] > 0, component, 0.0)

    def finish(self) -> None:
        # Zeros, which have the first exponent, are left out. The outermost bins take all beyond.
        starts = _EXPONENT_OF_ONE + np.array(layout.SIZE_EXPONENTS)
        starts[0] = 1
        for column, counts, sums in zip(self._columns, self._counts, self._sums, strict=True):
            table = np.stack([counts.sum(axis=0), sums], axis=-1).reshape(2, _EXPONENTS, 2)
            with np.errstate(over="ignore"):
                self._columns[column].of(self._rows)[:] += np.add.reduceat(table, starts, axis=1)
