"""The kinds of efficiency map: a table, a correction of correctionlib, and one for each value.

Each holds the columns that it is looked up by, and gives NaN where it has no efficiency.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.selections import Column
from ..filling.cell_numbers import cells_of

#: Gives a column's value for each of the particles that are looked up.
ColumnReader = Callable[[Column], np.ndarray]
#: The lowest and the highest edge along a column, or None if it has none.
Reach = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class TableMap:
    """An efficiency in each bin of some axes."""

    origin: str
    columns: tuple[Column, ...]
    axes: tuple[Axis, ...]
    #: With an underflow and an overflow bin on each axis.
    table: np.ndarray

    @classmethod
    def of(
        cls,
        origin: str,
        columns: tuple[Column, ...],
        axes: tuple[Axis, ...],
        values: np.ndarray,
        nearest: bool,
    ) -> TableMap:
        """Make the map from the ``values`` inside the axes."""
        table = np.pad(values.astype(float), 1, mode="edge")
        for dimension, axis in enumerate(axes):
            if axis.is_category or not nearest:
                np.moveaxis(table, dimension, 0)[[0, -1]] = np.nan
        return cls(origin, columns, axes, table)

    @property
    def content(self) -> Any:
        return [(axis.values, axis.size) for axis in self.axes], self.table

    @property
    def _reaches(self) -> list[Reach]:
        return [None if x.is_category else (x.edges[0], x.edges[-1]) for x in self.axes]

    def efficiencies(self, read: ColumnReader, length: int) -> np.ndarray:
        coordinates = list(map(partial(_coordinates, read), self.columns, self._reaches))
        found = self.table.ravel()[cells_of(self.axes, coordinates, length, flow=True)]
        for values in coordinates:
            found[np.isnan(values)] = np.nan
        return found

    def __str__(self) -> str:
        return _described(self.origin, self.columns, self._reaches)


@dataclass(frozen=True, eq=False)
class CorrectionMap:
    """A correction of correctionlib, which neither raises nor clamps by itself."""

    origin: str
    columns: tuple[Column, ...]
    reaches: tuple[Reach, ...]
    #: The JSON of a set that holds only this correction.
    content: str

    @classmethod
    def of(
        cls, origin: str, columns: tuple[Column, ...], correction: dict[str, Any], nearest: bool
    ) -> CorrectionMap:
        """Make the map from a correction's JSON, which is changed in place."""
        types = {x["name"]: x["type"] for x in correction["inputs"]}
        edges: dict[str, list[float]] = {}
        for node in _nodes(correction["data"]):
            if node.get("flow") in ("clamp", "error"):
                node["flow"] = "clamp" if nearest else 0.0
            is_by_number = node["nodetype"] == "category" and types[node["input"]] == "int"
            if is_by_number and node.get("default") is None:
                node["default"] = 0.0
            for name, own in _edges_of(node):
                edges.setdefault(name, []).extend(own)
        reaches = tuple((min(edges[x]), max(edges[x])) if x in edges else None for x in types)
        content = json.dumps({"schema_version": 2, "corrections": [correction]})
        return cls(origin, columns, reaches, content)

    def efficiencies(self, read: ColumnReader, length: int) -> np.ndarray:
        correction = _compiled(self.content)
        has_values = np.ones(length, bool)
        arguments: list[Any] = []
        for column, reach, variable in zip(
            self.columns, self.reaches, correction.inputs, strict=True
        ):
            if variable.type == "string":
                arguments.append(column)
                continue
            values = _coordinates(read, column, reach)
            has_values &= ~np.isnan(values)
            values = np.nan_to_num(values)
            if variable.type == "int":
                has_values &= values == np.rint(values)
                values = values.astype(np.int64)
            arguments.append(values)
        return np.where(has_values, correction.evaluate(*arguments), np.nan)

    def __str__(self) -> str:
        return _described(self.origin, self.columns, self.reaches)


@dataclass(frozen=True, eq=False)
class MapsByValue:
    """One map for each value of a column, such as a species."""

    column: Column
    maps: Mapping[float, EfficiencyMap]

    @property
    def content(self) -> Any:
        return [(value, own.content) for value, own in self.maps.items()]

    def efficiencies(self, read: ColumnReader, length: int) -> np.ndarray:
        found = np.full(length, np.nan)
        for value, own in self.maps.items():
            rows = np.flatnonzero(read(self.column) == value)
            found[rows] = own.efficiencies(partial(_picked, read, rows), len(rows))
        return found

    def __str__(self) -> str:
        values = ", ".join(f"{value:.12g}" for value in self.maps)
        first = next(iter(self.maps.values()))
        return f"one map for each {_name(self.column)} of {values}, the first being {first}"


EfficiencyMap = TableMap | CorrectionMap | MapsByValue


def _picked(read: ColumnReader, rows: np.ndarray, column: Column) -> np.ndarray:
    return read(column)[rows]


def _coordinates(read: ColumnReader, column: Column, reach: Reach) -> np.ndarray:
    """A map may count the azimuth from 0, and the tracks from −π, or the other way round."""
    values = read(column)
    if column != "phi" or reach is None:
        return values
    low, high = reach
    turned = low + (values - low) % (2 * np.pi)
    return np.where(((values < low) | (values >= high)) & (turned < high), turned, values)


def _name(column: Column) -> str:
    return "a function" if callable(column) else str(column)


def _described(origin: str, columns: tuple[Column, ...], reaches: Any) -> str:
    ranges = [
        _name(column) + (f" from {reach[0]:g} to {reach[1]:g}" if reach else "")
        for column, reach in zip(columns, reaches, strict=True)
    ]
    return f"{origin} by {' and '.join(ranges)}"


def _nodes(data: Any) -> Iterator[dict[str, Any]]:
    """Go through all nodes of a correction's JSON."""
    if isinstance(data, dict) and "nodetype" in data:
        yield data
    children = data.values() if isinstance(data, dict) else data if isinstance(data, list) else ()
    for child in children:
        yield from _nodes(child)


def _edges_of(node: dict[str, Any]) -> Iterator[tuple[str, list[float]]]:
    """Give the name of each input that a node bins, with its lowest and highest edge."""
    binned = []
    if node["nodetype"] == "binning":
        binned = [(node["input"], node["edges"])]
    elif node["nodetype"] == "multibinning":
        binned = list(zip(node["inputs"], node["edges"], strict=True))
    for name, edges in binned:
        ends = (edges["low"], edges["high"]) if isinstance(edges, dict) else (edges[0], edges[-1])
        yield name, list(map(float, ends))


@lru_cache(64)
def _compiled(content: str) -> Any:
    import correctionlib

    (correction,) = correctionlib.CorrectionSet.from_string(content).values()
    return correction
