"""Learn from a hist axis where it puts each value, which its ``edges`` do not always tell.

Without an overflow bin, the last bin holds its upper edge. The edges of a transformed axis are
rounded, and an even power puts negative values among the positive ones.
"""

from __future__ import annotations

from typing import Any

import hist
import numpy as np

#: From -inf on: each lowest value that has another bin number than those below it, and that number.
Steps = tuple[tuple[float, int], ...]

_FLOAT = np.finfo(float)
_SIGN = np.uint64(1 << 63)


def edges_of(axis: Any) -> np.ndarray:
    if isinstance(axis, hist.axis.Variable) and axis.traits.circular:
        # Its edges attribute holds other numbers than it was made with, and bins by.
        return np.array(axis._ax.__getstate__()[1])  # noqa: SLF001
    return axis.edges


def _ranks(values: np.ndarray) -> np.ndarray:
    """Whole numbers that count the floats in rising order."""
    bits = values.view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


def _floats(ranks: np.ndarray) -> np.ndarray:
    return np.where(ranks & _SIGN, ranks ^ _SIGN, ~ranks).view(float)


def _trial_values(edges: np.ndarray) -> np.ndarray:
    """Values so close together that the bin changes at most once from each to the next."""
    finite = edges[np.isfinite(edges)]
    inside = finite[:-1] + np.diff(finite) * np.array([[0.2], [0.5], [0.8]])
    scales = 2.0 ** np.arange(-64, 64, 0.25)
    values = np.r_[edges, inside.ravel(), scales, 0, _FLOAT.smallest_subnormal, _FLOAT.max, np.inf]
    return np.unique(np.r_[-values, values]) + 0.0


def steps_of(axis: Any) -> Steps | None:
    """Of a Regular or Variable axis; None if its transform turns too often to be followed."""
    trials = _trial_values(axis.edges)
    numbers = axis.index(trials)
    changes = np.flatnonzero(np.diff(numbers))
    below, above = _ranks(trials[changes]), _ranks(trials[changes + 1])
    while (above - below > 1).any():
        middle = below + (above - below) // np.uint64(2)
        same = axis.index(_floats(middle)) == numbers[changes]
        below, above = np.where(same, middle, below), np.where(same, above, middle)
    starts, found = np.r_[-np.inf, _floats(above)], numbers[np.r_[0, changes + 1]]
    if not np.array_equal(axis.index(starts), found):
        return None
    return tuple(zip(starts.tolist(), found.tolist(), strict=True))
