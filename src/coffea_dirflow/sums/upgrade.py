"""Find the arrays of today's layout among those that an earlier release stored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ..definitions.sums_layout import SumsLayout

_Stored = TypeVar("_Stored")

#: From this format on, names are plain text before any array is named after them.
_PLAIN_NAMES_SINCE = 8


def by_layout_names(
    stored: Mapping[str, _Stored], layout: SumsLayout, version: int
) -> dict[str, _Stored]:
    """Return what a file of this format ``version`` stored, under the names of the ``layout``.

    Where a name was a member of an enumeration, earlier formats hold ``bins:Name.PROTONS`` for
    ``bins:protons``. Arrays of one kind were always stored in the layout's order, which tells
    them apart.
    """
    names = [name for name, x in layout.arrays.items() if x.since <= version]
    if version >= _PLAIN_NAMES_SINCE or set(names) == set(stored):
        return dict(stored)
    new_names, old_names = sorted(names, key=_kind), sorted(stored, key=_kind)
    if list(map(_kind, new_names)) != list(map(_kind, old_names)):
        return dict(stored)
    return {new: stored[old] for new, old in zip(new_names, old_names, strict=True)}


def with_later_arrays(
    arrays: Mapping[str, np.ndarray], layout: SumsLayout, version: int
) -> dict[str, np.ndarray]:
    """Add zeros for the arrays that came after this format ``version``, as none was summed."""
    return {
        name: np.zeros(x.shape, x.kind) for name, x in layout.arrays.items() if x.since > version
    } | dict(arrays)


def _kind(name: str) -> str:
    return name.partition(":")[0]
