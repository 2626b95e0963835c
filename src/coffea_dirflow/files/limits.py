"""What a stored file may ask for, checked before any memory is given to it."""

from __future__ import annotations

import os
from typing import Any

from ..definitions.axes import Axis
from ..definitions.keyword_checks import MOST_BYTES
from ..definitions.series import MAX_ORDER
from ..definitions.settings import Settings

#: Of dicts and lists within each other.
DEEPEST_NESTING = 100
_MEMORY_IF_UNKNOWN = 2**36


class BeyondLimits(ValueError):
    """A file that may be sound, but is too large or too deep to open."""


def _half_of_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 2
    except (AttributeError, ValueError, OSError):
        return _MEMORY_IF_UNKNOWN // 2


class MemoryAllowance:
    """Counts the bytes that opening a file has asked for, and refuses those beyond a limit."""

    def __init__(self, max_bytes: float | None) -> None:
        self._limit = _half_of_memory() if max_bytes is None else max_bytes
        self._spent = 0

    def spend(self, size: int, what: str) -> None:
        self._spent += size
        if self._spent > self._limit:
            raise BeyondLimits(
                f"with {what} it takes {self._spent:,} bytes, above the limit of "
                f"{self._limit:,.0f}. If you trust it, open it on a machine with more memory, or "
                "with dirflow.load(path, max_bytes=...)"
            )


def too_deep() -> BeyondLimits:
    return BeyondLimits(
        f"it is nested more than {DEEPEST_NESTING} levels deep, which dirflow.save never writes: "
        "rerun the job that wrote it"
    )


def checked_settings(plain: dict[str, Any]) -> Settings:
    """Refuse those that no processor has, and whose mere layout would take time and memory."""
    settings = Settings.from_plain(plain)
    orders = [sum(map(abs, index)) for index in settings.cumulants]
    orders += [len(x.slots) for x in settings.correlations.values()]
    orders += [k for x in settings.spectra.values() for k in x.orders]
    if max(orders, default=0) > MAX_ORDER:
        raise ValueError(f"its settings correlate {max(orders)} particles, of {MAX_ORDER} at most")
    strata = [x for x in settings.strata if isinstance(x, Axis)]
    for axis in (
        *settings.class_axes,
        *strata,
        *(x for s in settings.spectra.values() for x in s.axes),
    ):
        if not 0 < axis.size <= MOST_BYTES // 8:
            raise ValueError(f"its axis {axis.name!r} has {axis.size:,} bins")
    return settings
