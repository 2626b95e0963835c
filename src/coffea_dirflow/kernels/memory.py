"""Arrays for kernels to work on."""

from math import prod

import numpy as np

from .jit import kernel
from .lanes import copy_bytes, prefetch

_CACHE_LINE = 64

# glibc hands freed arrays back to the system until it has seen a larger one freed, up to 32 MiB.
# Faulting their pages in again would take a third of the time of an extraction.
np.empty(31 * 2**20, np.uint8)


def aligned_zeros(shape: tuple[int, ...], kind: type = float) -> np.ndarray:
    """Zeros that start on a cache line: lanes that straddle two lines cost twice as much."""
    size = prod(shape) * np.dtype(kind).itemsize
    memory = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(kind).reshape(shape)


@kernel
def gather_events(
    column: np.ndarray, size: int, starts: np.ndarray, offsets: np.ndarray, gathered: np.ndarray
) -> None:
    """Put the particles from ``starts[e]`` on at ``offsets[e]``.

    Both arrays are given as bytes, ``size`` to a particle, so that one kernel serves every type.
    """
    for e in range(len(starts)):
        ahead = e + 2
        if ahead < len(starts):
            for byte in range(0, size * (offsets[ahead + 1] - offsets[ahead]), _CACHE_LINE):
                prefetch(column, size * starts[ahead] + byte)
        count = offsets[e + 1] - offsets[e]
        copy_bytes(gathered, size * offsets[e], column, size * starts[e], size * count)


@kernel
def reorder_columns(
    table: np.ndarray, sources: np.ndarray, factors: np.ndarray, row: np.ndarray
) -> None:
    """Turn each row of a flat ``table`` into ``row[sources] * factors``, in place.

    ``row`` is work space as long as the rows are. The new rows may be shorter, and follow on.
    """
    for k in range(len(table) // len(row)):
        before, after = table[k * len(row) :], table[k * len(sources) :]
        for column in range(len(row)):
            row[column] = before[column]
        for column in range(len(sources)):
            after[column] = row[np.uint64(sources[column])] * factors[column]
