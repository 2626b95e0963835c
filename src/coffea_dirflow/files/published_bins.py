"""The independent variables of a HEPData table, as axes."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from ..definitions.axes import Axis
from ..definitions.units import UNITS
from ..estimates.dimensions import PointAxis

#: Edges are printed with few digits. Two are the same within this share of a bin's width.
_TOLERANCE = 0.01
#: Our names for what HEPData's tables call otherwise.
_NAMES = {
    "yrap": "y",
    "y-ycm": "y",
    "eta-ycm": "eta",
    "etarap": "eta",
    "cent": "centrality",
    "m": "mass",
}
_RANGE = re.compile(r"\s*(\d+\.?\d*)\s*%?\s*(?:-+|–|to)\s*(\d+\.?\d*)\s*%?\s*")


class Position(NamedTuple):
    """Where the rows of a table lie in one variable. What the table does not give is NaN."""

    label: str
    points: np.ndarray
    low: np.ndarray
    high: np.ndarray
    texts: list[str]

    @property
    def has_edges(self) -> bool:
        return bool(np.all(self.low < self.high))

    @property
    def name(self) -> str:
        """Such as "pt" for "$p_T$ (central value) [GeV/c]"."""
        bare = re.sub(
            r"\(.*?\)|\[.*?\]|\\(mathrm|rm|text|it)\b|[$\\{}_%\s]", "", self.label
        ).lower()
        return _NAMES.get(bare, bare) or "x"


def as_number(value: Any) -> float:
    """NaN for a text such as "-". YAML also leaves a number such as 1e-3 as a text."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _numbers(entries: list[dict[str, Any]], key: str) -> np.ndarray:
    return np.array([as_number(x.get(key)) for x in entries])


def _position(variable: dict[str, Any]) -> Position:
    header, entries = variable["header"], variable["values"]
    label = str(header["name"]) + (f" ({header['units']})" if header.get("units") else "")
    texts = [str(x.get("value", "")) for x in entries]
    low, high = _numbers(entries, "low"), _numbers(entries, "high")
    ranges = [_RANGE.fullmatch(text) for text in texts]
    if ranges and all(ranges):
        low, high = np.array([x.groups() for x in ranges if x], dtype=float).T
    return Position(label, _numbers(entries, "value"), low, high, texts)


def positions_of(table: dict[str, Any]) -> tuple[list[Position], list[dict[str, Any]]]:
    """Give the independent variables of a table, and its columns of measured values.

    Some tables repeat the points as a column, whose errors reach to the edges of the bins.
    """
    positions = list(map(_position, table["independent_variables"] or ()))
    columns = []
    for column in table["dependent_variables"]:
        repeated, entries = _position(column), column["values"]
        if any(len(x.points) != len(entries) for x in positions):
            raise ValueError(f"the column {repeated.label!r} has not one value for each row")
        alike = (
            x.name == repeated.name and np.array_equal(x.points, repeated.points) for x in positions
        )
        number = next((k for k, is_alike in enumerate(alike) if is_alike), None)
        if number is None:
            columns.append(column)
        elif not positions[number].has_edges:
            positions[number] = _with_edges(
                positions[number]._replace(label=repeated.label), entries
            )
    return positions, columns


def _with_edges(position: Position, entries: list[dict[str, Any]]) -> Position:
    """Errors that leave every point apart from the next, or that overlap, are no edges of bins."""
    errors: list[Any] = [next(iter(x.get("errors") or ()), {}) for x in entries]
    sides = [
        x.get("asymerror") or dict.fromkeys(("minus", "plus"), x.get("symerror")) for x in errors
    ]
    low = position.points - np.abs(_numbers(sides, "minus"))
    high = position.points + np.abs(_numbers(sides, "plus"))
    binned = position._replace(low=np.round(low, 12) + 0.0, high=np.round(high, 12) + 0.0)
    edges = _edges(binned) if binned.has_edges else None
    return binned if edges and len(edges) < 2 * len(entries) else position


def _edges(position: Position) -> list[float] | None:
    """Give the edges of the bins and of the gaps between them; or None if bins overlap."""
    bins = sorted(set(zip(position.low.tolist(), position.high.tolist(), strict=True)))
    edges = list(bins[0])
    for low, high in bins[1:]:
        tolerance = _TOLERANCE * min(high - low, edges[-1] - edges[-2], abs(low) + 1)
        if low < edges[-1] - tolerance:
            return None
        edges += [high] if low < edges[-1] + tolerance else [low, high]
    return edges


def own_axis(position: Position) -> Axis:
    """Make the axis that a variable has by itself. Gaps between its bins become empty bins."""
    name = position.name
    # A plain name, such as PT, says no more than our symbol.
    is_plain = position.label.isalpha() and name in ("y", "eta", *UNITS)
    label = "" if is_plain else position.label
    edges = _edges(position) if position.has_edges else None
    if edges:
        axis = Axis(name, "variable", tuple(edges), len(edges) - 1, label=label)
        if np.isnan(position.points).any():
            return axis
        points = axis.centers
        points[np.array(bins_in_axis(position, axis))] = position.points
        return PointAxis(**vars(axis), points=tuple(points.tolist()))
    if position.has_edges or np.isnan(position.points).any():
        names = tuple(dict.fromkeys(_bin_texts(position)))
        return Axis(name, "category", names, len(names), label=label)

    points = np.unique(position.points)
    halves = np.diff(points) / 2 if len(points) > 1 else np.array([0.5])
    between = np.r_[points[0] - halves[0], points[:-1] + halves, points[-1] + halves[-1]]
    values, size = tuple(between.tolist()), len(points)
    return PointAxis(
        name, "variable", values, size, label=label, points=tuple(points.tolist()), has_edges=False
    )


def _bin_texts(position: Position) -> list[str]:
    ranges = (f"{low:g} to {high:g}" for low, high in zip(position.low, position.high, strict=True))
    return [text or between for text, between in zip(position.texts, ranges, strict=True)]


def bins_in_axis(position: Position, axis: Axis) -> list[int | None]:
    """Give the bin of each row, or None for one outside the axis.

    A row that has edges must have those of its bin. Any other lies in the bin that holds its point.
    """
    if axis.is_category:
        names = axis.bin_names
        return [names.index(x) if x in names else None for x in _bin_texts(position)]
    edges = axis.edges
    if not position.has_edges:
        numbers = np.searchsorted(edges, position.points, side="right") - 1
        return [k if 0 <= k < axis.size else None for k in numbers.tolist()]

    found: list[int | None] = []
    tolerances = _TOLERANCE * np.diff(axis.finite_edges)
    for low, high in zip(position.low, position.high, strict=True):
        fits = np.isclose(edges[:-1], low, 0, tolerances) & np.isclose(
            edges[1:], high, 0, tolerances
        )
        is_outside = high <= edges[0] + tolerances[0] or low >= edges[-1] - tolerances[-1]
        if not (fits.any() or is_outside):
            raise ValueError(
                f"the published bin from {low:g} to {high:g} is none of {axis!r}: measure in the "
                f"table's bins, whose edges are {_edges(position)}, or overlay both in a plot"
            )
        found.append(int(fits.argmax()) if fits.any() else None)
    return found
