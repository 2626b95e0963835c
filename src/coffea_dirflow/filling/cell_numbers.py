"""Put values into the bins of axes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import hist
import numpy as np

from ..definitions.axes import Axis
from ..definitions.hist_bins import Steps, steps_of
from ..definitions.strata import StratumAxis
from ..kernels import binning


def add_axis(cells: np.ndarray, axis: Axis, values: np.ndarray, flow: bool) -> None:
    """Extend cell numbers by one axis, as `kernels.binning` describes. Values are floats."""
    if axis.kind == "boolean":
        values = np.abs(np.sign(values))
    if axis.circular:
        numbers = _around_circle(axis, values.astype(float))
        binning.add_variable_axis(cells, numbers, np.arange(axis.size + 1.0), flow)
    elif axis.kind == "regular" and (not axis.steps or _is_only_closed(axis.values, axis.steps)):
        binning.add_regular_axis(cells, values, *axis.values, axis.size, bool(axis.steps), flow)
    elif axis.steps:
        starts, numbers = map(np.array, zip(*axis.steps, strict=True))
        binning.add_stepped_axis(cells, values, starts, numbers, axis.size, flow)
    elif axis.is_category:
        categories = range(axis.size) if axis.holds_text else axis.values
        binning.add_category_axis(cells, values, np.array(categories, dtype=float), flow)
    else:
        binning.add_variable_axis(cells, values, axis.edges, flow)


@lru_cache
def _is_only_closed(ends: tuple[float, float], steps: Steps) -> bool:
    """Regular axes without overflow are common, and arithmetic is much faster than a search."""
    return steps == steps_of(hist.axis.Regular(steps[-1][1], *ends, overflow=False))


def _around_circle(axis: Axis, values: np.ndarray) -> np.ndarray:
    """Give the bin of each value on a circular axis, as a float."""
    if axis.kind != "integer":
        return axis.to_hist().index(values).astype(float)
    # hist takes no floats here; as on any Integer axis, they are rounded down.
    with np.errstate(invalid="ignore"):
        return (np.floor(values) - axis.values[0]) % axis.size


def cells_of(
    axes: Sequence[Axis], coordinates: Sequence[np.ndarray], length: int, flow: bool = False
) -> np.ndarray:
    """Give the flat bin of each of ``length`` entries. Without ``flow``, it is negative outside."""
    cells = np.zeros(length, dtype=np.int64)
    for axis, values in zip(axes, coordinates, strict=True):
        add_axis(cells, axis, np.array(values, dtype=float), flow)
    return cells


def strata_of(
    axes: Sequence[StratumAxis], coordinates: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Give each event's stratum, shaped (event, axis), and whether it has one.

    A stratum holds the value of a field, and the bin of an axis.
    """
    columns = []
    for axis, values in zip(axes, coordinates, strict=True):
        if isinstance(axis, Axis):
            bins = cells_of([axis], [values], len(values))
            values = np.where(bins < 0, np.nan, bins)
        # Adding 0 turns -0 into 0.
        columns.append(values.astype(float) + 0.0)
    strata = np.stack(columns, axis=-1)
    return strata, np.isfinite(strata).all(axis=-1)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`numpy.unique` along the first axis, with its inverse, but several times faster."""
    number = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        values, own = np.unique(column, return_inverse=True)
        _, first, number = np.unique(number * len(values) + own, True, True)
    return rows[first], number
