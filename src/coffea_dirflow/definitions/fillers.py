"""Fillers: numbers such as -999 that a file holds in the place of a missing value."""

from __future__ import annotations

import numpy as np

#: No smaller magnitude is taken for a filler, or for absurd.
SMALLEST_FILLER = 8

# 9, 9.9, 9.99, 99, 99.9 and so on.
_NINES = np.array([10.0**k - last for k in range(1, 12) for last in (1, 0.1, 0.01)])
# Such as the largest number of a float type.
_HUGE = 1e30


def is_filler(values: np.ndarray) -> np.ndarray:
    """Whether each is written in nines alone, from -9 down or from 99 up, or is huge.

    >>> is_filler(np.array([-999, 99.9, -9, 9, 1000, 3.4e38, np.nan], np.float32))
    array([ True,  True,  True, False, False,  True, False])
    """
    with np.errstate(over="ignore"):
        # A file may hold them in single precision.
        sizes = np.abs(values.astype(np.float32))
    is_nines = np.isin(sizes, _NINES.astype(np.float32)) & ((values < 0) | (sizes > 10))
    return is_nines | (sizes >= _HUGE)
