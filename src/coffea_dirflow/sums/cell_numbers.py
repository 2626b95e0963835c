"""Put values into the bins of axes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..definitions.axes import Axis
from ..definitions.strata import StratumAxis
from ..kernels import binning


def add_axis(cells: np.ndarray, axis: Axis, values: np.ndarray, flow: bool) -> None:
    """Extend cell numbers by one axis, as `kernels.binning` describes. Values are floats."""
    if axis.circular:
        low, high, values = axis.values[0], axis.values[-1], values.astype(float)
        with np.errstate(invalid="ignore"):
            values = np.minimum(low + (values - low) % (high - low), np.nextafter(high, low))
    if axis.kind == "regular":
        binning.add_regular_axis(cells, values, *axis.values, axis.size, flow)
    elif axis.is_category:
        categories = range(axis.size) if axis.holds_text else axis.values
        binning.add_category_axis(cells, values, np.array(categories, dtype=float), flow)
    else:
        binning.add_variable_axis(cells, values, axis.edges, flow)


def cells_of(
    axes: Sequence[Axis], coordinates: Sequence[np.ndarray], length: int, flow: bool = False
) -> np.ndarray:
    """The flat bin number of each entry; without ``flow``, negative outside any axis."""
    cells = np.zeros(length, dtype=np.int64)
    for axis, values in zip(axes, coordinates, strict=True):
        add_axis(cells, axis, np.array(values, dtype=float), flow)
    return cells


def strata_of(
    axes: Sequence[StratumAxis], coordinates: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's stratum, as a row of field values and axis bins; and whether it has one."""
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
