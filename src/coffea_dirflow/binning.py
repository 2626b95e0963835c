"""Put values into the bins of axes, and turn filled cells into histograms."""

from __future__ import annotations

from collections.abc import Sequence

import hist
import numpy as np

from .axes import Axis
from .kernels import bins


def add_axis(cells: np.ndarray, axis: Axis, values: np.ndarray, flow: bool) -> None:
    """Extend cell numbers by one axis, as `kernels.bins` describes. Values are float64."""
    if axis.circular:
        low, high = axis.values[0], axis.values[-1]
        with np.errstate(invalid="ignore"):
            values = np.minimum(low + (values - low) % (high - low), np.nextafter(high, low))
    if axis.kind == "regular":
        bins.add_regular_axis(cells, values, *axis.values, axis.size, flow)
    elif axis.is_category:
        categories = range(axis.size) if axis.holds_text else axis.values
        bins.add_category_axis(cells, values, np.array(categories, dtype=float), flow)
    else:
        bins.add_variable_axis(cells, values, axis.edges, flow)


def cells_of(
    axes: Sequence[Axis], coordinates: Sequence[np.ndarray], length: int, flow: bool = False
) -> np.ndarray:
    """The flat bin number of each entry; without ``flow``, negative outside any axis."""
    cells = np.zeros(length, dtype=np.int64)
    for axis, values in zip(axes, coordinates, strict=True):
        add_axis(cells, axis, np.array(values, dtype=float), flow)
    return cells


def to_histogram(
    plain_before: Sequence[Axis],
    with_flow: Sequence[Axis],
    plain_after: Sequence[Axis],
    counts: np.ndarray,
) -> hist.Hist:
    """A histogram of cells that have flow bins on the middle axes only."""
    axes = (*plain_before, *with_flow, *plain_after)
    has_flow = [False] * len(plain_before) + [True] * len(with_flow) + [False] * len(plain_after)
    histogram = hist.Hist(*(axis.to_hist() for axis in axes))
    source, target = [], []
    for axis, flow in zip(histogram.axes, has_flow, strict=True):
        under = int(axis.traits.underflow)
        source.append(slice(1 - under, 1 - under + axis.extent) if flow else slice(None))
        target.append(slice(None) if flow else slice(under, under + axis.size))
    shape = [axis.size + 2 * flow for axis, flow in zip(axes, has_flow, strict=True)]
    histogram.view(flow=True)[tuple(target)] = counts.reshape(shape)[tuple(source)]
    return histogram
