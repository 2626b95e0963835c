"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

# "contract" only allows fused multiply-adds; unlike full fast-math, it keeps NaN checks.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, through the disk cache where a cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that becomes part of the kernels that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)
