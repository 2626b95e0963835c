"""Find the arrays of today's layout among those that an earlier release stored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ..definitions.settings import Settings

_Stored = TypeVar("_Stored")

#: From this format on, names are plain text before any array is named after them.
_PLAIN_NAMES_SINCE = 8


def by_layout_names(
    stored: Mapping[str, _Stored], settings: Settings, version: int
) -> dict[str, _Stored]:
    """The stored arrays, under the names that `Settings.array_layout` gives them.

    Where a name was a member of an enumeration, earlier formats hold ``bins:Name.PROTONS`` for
    ``bins:protons``. Arrays were always stored in the layout's order, which tells them apart.
    """
    names = [name for name, x in settings.array_layout().items() if x.since <= version]
    if version >= _PLAIN_NAMES_SINCE or set(names) == set(stored):
        return dict(stored)
    if list(map(_kind, names)) != list(map(_kind, stored)):
        return dict(stored)
    return dict(zip(names, stored.values(), strict=True))


def with_later_arrays(
    arrays: Mapping[str, np.ndarray], settings: Settings, version: int
) -> dict[str, np.ndarray]:
    """With zeros for the arrays that came after this ``version``: nothing was summed there."""
    later = {name: x for name, x in settings.array_layout().items() if x.since > version}
    return {**arrays, **{name: np.zeros(x.shape, x.kind) for name, x in later.items()}}


def _kind(name: str) -> str:
    return name.partition(":")[0]
