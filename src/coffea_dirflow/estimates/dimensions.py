"""The axes of an estimate's dimensions: how they follow an index, and when two are alike."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.rapidity import variable_name
from ..definitions.units import unit_of

#: One axis for each dimension, or None where that is not known.
Dimensions = tuple[Axis | None, ...]

#: Two edges are the same if they differ by less than this share of the narrowest bin.
_EDGE_TOLERANCE = 1e-3


@dataclass(frozen=True, repr=False)
class PointAxis(Axis):
    """The axis of a published table whose values stand at given points, and not for whole bins."""

    points: tuple[float, ...] = ()
    #: False if the table gives no edges, so that they are only taken halfway between the points.
    has_edges: bool = True

    @property
    def centers(self) -> np.ndarray:
        return np.array(self.points)

    @property
    def bin_names(self) -> list[str]:
        return super().bin_names if self.has_edges else [f"{x:g}" for x in self.points]

    def __repr__(self) -> str:
        return super().__repr__() if self.has_edges else f"{self.name} (points {list(self.points)})"


def has_edges(axis: Axis) -> bool:
    """Whether its bins are known intervals, and not categories or bare points."""
    return axis.has_edges if isinstance(axis, PointAxis) else not axis.is_category


def indexed(axes: Dimensions, index: Any, ndim: int) -> Dimensions:
    """Give the axes of ``array[index]``, which has ``ndim`` dimensions, by numpy's rules."""
    if not ndim:
        return ()
    parts = [x if _is_basic(x) else np.asarray(x) for x in _as_tuple(index)]
    unnamed = len(axes) - sum(map(_dimensions_taken, parts))
    remaining = iter(axes)
    kept: list[Axis | None] = []
    # What each array or integer picks, and how many axes were kept before it.
    picked: list[tuple[Axis | None, int]] = []
    for part in parts:
        if part is None:
            kept.append(None)
        elif part is ...:
            kept += [next(remaining) for _ in range(unnamed)]
        elif isinstance(part, slice):
            kept.append(_subset(next(remaining), part))
        else:
            taken = [next(remaining) for _ in range(_dimensions_taken(part))]
            picked.append((_subset(taken[0], part) if part.ndim == 1 else None, len(kept)))
    kept += remaining

    # All arrays together give one block of dimensions. It comes first, unless they are neighbours.
    arrays = [x for x in parts if isinstance(x, np.ndarray) and x.ndim]
    block: list[Axis | None] = [None] * (ndim - len(kept))
    if len(arrays) == len(block) == 1:
        block = [next((axis for axis, _ in picked if axis), None)]
    places = {place for _, place in picked}
    start = places.pop() if len(places) == 1 else 0
    return (*kept[:start], *block, *kept[start:])


def _as_tuple(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)


def _is_basic(part: Any) -> bool:
    return part is None or part is ... or isinstance(part, slice)


def _dimensions_taken(part: Any) -> int:
    if part is None or part is ...:
        return 0
    return 1 if isinstance(part, slice) or part.dtype != bool else int(part.ndim)


def _subset(axis: Axis | None, part: Any) -> Axis | None:
    """Give the axis of some of the bins.

    Bins with gaps between them become categories. Those out of their order, as in a reflection,
    have no axis, and so combine with any.
    """
    if axis is None:
        return None
    numbers = np.arange(axis.size)[part if isinstance(part, slice) or part.size else []].tolist()
    steps, size = np.diff(numbers), len(numbers)
    if not numbers or len(set(numbers)) < size:
        return None
    if numbers == list(range(axis.size)):
        return axis
    if axis.is_category:
        return replace(
            axis, kind="category", values=tuple(_category(axis, k) for k in numbers), size=size
        )
    if np.any(steps < 0):
        return None
    if np.any(steps > 1):
        names = tuple(_category(axis, k) for k in numbers)
        return Axis(axis.name, "category", names, size, label=axis.label)
    edges = axis.shown_edges[numbers[0] : numbers[-1] + 2]
    if axis.kind == "integer":
        return replace(axis, values=(int(edges[0]), int(edges[-1])), size=size, circular=False)
    values = (edges[0], edges[-1]) if axis.kind == "regular" else tuple(edges)
    fewer = replace(axis, values=values, size=size, circular=False, steps=())
    if unit_of(axis) == "%" != unit_of(fewer):
        # The most central classes alone would not tell that they are in per cent.
        fewer = replace(fewer, label=f"{axis.label or axis.name} (%)")
    return (
        replace(fewer, points=fewer.points[numbers[0] :][:size])
        if isinstance(fewer, PointAxis)
        else fewer
    )


def _category(axis: Axis, k: int) -> int | str:
    """What one bin is called on an axis of categories."""
    if axis.is_continuous or axis.holds_text:
        return axis.bin_names[k]
    return int(axis.values[k] if axis.is_category else axis.values[0] + k)


def bins_agree(first: Axis, second: Axis) -> bool:
    """Whether two axes have the same bins, whatever their names."""
    if first == second:
        return True
    if first.size != second.size or has_edges(first) != has_edges(second):
        return False
    if first.is_category or second.is_category:
        return first.bin_names == second.bin_names
    tolerance = _EDGE_TOLERANCE * np.diff(first.finite_edges).min()
    mine, theirs = (x.edges if has_edges(x) else x.centers for x in (first, second))
    return np.allclose(mine, theirs, rtol=0, atol=tolerance)


def is_same_variable(first: str, second: str) -> bool:
    """Whether two names of axes mean the same, as "y" and "rapidity" do."""
    return variable_name(first).lower() == variable_name(second).lower()


def unlike_pair(first: Dimensions, second: Dimensions) -> tuple[Axis, Axis] | None:
    """Find two axes that arithmetic would pair, though they differ. One bin goes with many."""
    for mine, theirs in zip(first, second, strict=True):
        if not (mine and theirs) or (mine.size != theirs.size and 1 in (mine.size, theirs.size)):
            continue
        if not (is_same_variable(mine.name, theirs.name) and bins_agree(mine, theirs)):
            return mine, theirs
    return None


def broadcast(operands: list[Dimensions], shape: tuple[int, ...]) -> Dimensions:
    """Give each dimension of an outcome the first of the operands' axes that has its size."""
    return tuple(
        next((x for x in axes if x and x.size == size), None)
        for size, *axes in zip(shape, *operands, strict=True)
    )


def numbered(axes: Dimensions, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """For tables and files: an axis that is not known, or that repeats a name, counts its bins."""
    found: list[Axis] = []
    for position, (axis, size) in enumerate(zip(axes, shape, strict=True)):
        if axis is None or axis.name in (x.name for x in found):
            axis = Axis(f"index{position}", "integer", (0, size), size)
        found.append(axis)
    return tuple(found)


def position_of(axes: Dimensions, axis: int | str) -> int:
    """Find a dimension by the name of its axis, or by its number."""
    names = [x and x.name for x in axes]
    if isinstance(axis, str) and axis in names:
        return names.index(axis)
    if isinstance(axis, int | np.integer) and -len(axes) <= axis < len(axes):
        return int(axis % len(axes))
    raise ValueError(
        f"axis={axis!r} is none of this estimate's, {names}: give a name or a position"
    )
