"""How every kernel is compiled."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from .compiling import CompileListener
from .disk_cache import KernelCache

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # This only allows fused multiply-adds; unlike full fast-math, it keeps NaN checks.
    "fastmath": {"contract"},
    # The rest shortens compiling. Without numba's runtime, a kernel can make no array of its own.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}
_LISTENER = CompileListener()
event.register("numba:compile", _LISTENER)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile at the first call, through the disk cache where a cache folder is writable."""
    if numba.config.DISABLE_JIT:
        return _refuse_to_interpret
    compiled = numba.njit(**_OPTIONS)(function)
    _LISTENER.kernels.add(compiled)
    # Kernels use no extension of numba's, and loading those of other packages takes half a second.
    compiled._compilation_chain_init_hook = lambda: None  # noqa: SLF001
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)  # noqa: SLF001 - what cache=True would set
    return compiled


def _refuse_to_interpret(*_: Any) -> None:
    raise RuntimeError(
        "NUMBA_DISABLE_JIT is set, but coffea-dirflow's kernels hold vector code that only runs "
        "compiled: unset it to process events. Stored outputs open with it too"
    )


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that becomes part of the kernels that call it."""
    return numba.njit(inline="always", **_OPTIONS)(function)
