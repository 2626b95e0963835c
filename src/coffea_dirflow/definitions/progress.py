"""A progress bar for work after the events, which shows only once that takes long."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, TypeVar

_Item = TypeVar("_Item")

_QUIET_SECONDS = 2


@cache
def _bar() -> Any:
    # Workers never need it.
    from tqdm.auto import tqdm

    class Bar(tqdm):
        # Its thread, and its lock between processes, would get in the way of pools that fork.
        monitor_interval = 0

    Bar.set_lock(threading.RLock())
    return Bar


def tracked(items: Iterable[_Item], description: str, total: int | None = None) -> Iterator[_Item]:
    """Go through the ``items``. Only a terminal or a notebook gets the bar, for that long."""
    return iter(_bar()(items, description, total, leave=False, disable=None, delay=_QUIET_SECONDS))
