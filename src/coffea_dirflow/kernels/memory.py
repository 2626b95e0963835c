"""Arrays for kernels to work on."""

from math import prod

import numpy as np

_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], kind: type = float) -> np.ndarray:
    """Zeros that start on a cache line: lanes that straddle two lines cost twice as much."""
    size = prod(shape) * np.dtype(kind).itemsize
    memory = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(kind).reshape(shape)
