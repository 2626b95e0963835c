"""Which axes are rapidities, in which v1 is odd. Only their names can tell."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .axes import Axis

#: The flows that change their sign with the rapidity.
ODD_HARMONICS = 1, 3

_FRAME = r"_?(lab|cms?|com|star)?"
_RAPIDITY = re.compile(rf"(y|rap|rapidity){_FRAME}", re.IGNORECASE)
_PSEUDORAPIDITY = re.compile(rf"(eta|pseudorapidity){_FRAME}", re.IGNORECASE)


def is_rapidity(name: str) -> bool:
    """A pseudorapidity is one too."""
    return bool(_RAPIDITY.fullmatch(name) or _PSEUDORAPIDITY.fullmatch(name))


def rapidity_axis(axes: Sequence[Axis]) -> Axis | None:
    found = (axis for axis in axes if axis.is_continuous and is_rapidity(axis.name))
    return min(found, key=lambda axis: not _RAPIDITY.fullmatch(axis.name), default=None)


def axes_along(axes: Sequence[Axis], name: str) -> tuple[Axis, ...]:
    """What is left when all other continuous axes are summed. Species, say, stay apart."""
    return tuple(axis for axis in axes if axis.name == name or not axis.is_continuous)


def variable_name(axis: str) -> str:
    return "y" if _RAPIDITY.fullmatch(axis) else "eta" if is_rapidity(axis) else axis
