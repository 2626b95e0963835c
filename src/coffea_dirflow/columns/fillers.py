"""Take fillers for missing values, in the columns where they can be nothing else.

A weight of 999 may be meant, so weights are left as they are: `result.absurd_values` names those.
"""

from __future__ import annotations

import numpy as np

from ..definitions.fillers import SMALLEST_FILLER, is_filler
from .chunk import positions_where


def filler_positions(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Where all of these columns hold a filler."""
    positions = positions_where(lambda values: np.abs(values) > SMALLEST_FILLER, first)
    for column in (first, *others):
        positions = positions[is_filler(column[positions])]
    return positions


def with_nan_at(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A copy, if there are any: columns are shared, and must not change."""
    if not len(positions):
        return values
    changed = values.astype(np.result_type(values, np.float32))
    changed[positions] = np.nan
    return changed
