"""Bin numbers and histogram filling.

The ``add_*_axis`` kernels extend each particle's cell number by one axis. With ``flow``, the
axis has an underflow and an overflow bin, and NaN overflows; without, a particle outside the axis
gets a negative cell, and keeps one.
"""

from math import pi
from typing import Any

import numpy as np

from .jit import inlined, kernel
from .lanes import WIDTH, first_lanes, load, repeat, total


@inlined
def _extended(cell: int, number: int, size: int, flow: bool) -> Any:
    # Cells fit into 32 bits, in which vector units multiply faster.
    before = np.int64(np.int32(cell)) * np.int64(np.int32(size + 2 * flow))
    if flow:
        return before + number + 1
    return before + number if (number >= 0) & (number < size) else -1


@kernel
def add_regular_axis(
    cells: np.ndarray,
    values: np.ndarray,
    low: float,
    high: float,
    size: int,
    closed: bool,
    flow: bool,
) -> None:
    """If ``closed``, the last bin holds its upper edge."""
    for j in range(len(cells)):
        # The arithmetic of boost-histogram, so that a value on an edge falls as it does in hist.
        z = (values[j] - low) / (high - low)
        position = -1.0 if z < 0 else z * size if z < 1 else size
        number = np.int32(position) - (closed & (z == 1))
        cells[j] = _extended(cells[j], number, size, flow)


@inlined
def _last_reached(value: float, edges: np.ndarray) -> int:
    """A binary search without branches, which random values would mispredict."""
    first, length = np.uint64(0), np.uint64(len(edges))
    while length > 1:
        half = length >> np.uint64(1)
        first += half * np.uint64(not value < edges[first + half])
        length -= half
    return np.int64(first) - (value < edges[0])


@kernel
def add_variable_axis(cells: np.ndarray, values: np.ndarray, edges: np.ndarray, flow: bool) -> None:
    for j in range(len(cells)):
        cells[j] = _extended(cells[j], _last_reached(values[j], edges), len(edges) - 1, flow)


@kernel
def add_stepped_axis(
    cells: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    numbers: np.ndarray,
    size: int,
    flow: bool,
) -> None:
    """Values from ``starts[k]`` on have the bin ``numbers[k]``; the first start is -inf."""
    for j in range(len(cells)):
        number = size if np.isnan(values[j]) else numbers[_last_reached(values[j], starts)]
        cells[j] = _extended(cells[j], number, size, flow)


@kernel
def add_category_axis(
    cells: np.ndarray, values: np.ndarray, categories: np.ndarray, flow: bool
) -> None:
    for j in range(len(cells)):
        number = len(categories)
        # Backwards, as hist gives a repeated category's values to the first.
        for k in range(len(categories) - 1, -1, -1):
            number = k if values[j] == categories[k] else number
        cells[j] = _extended(cells[j], number, len(categories), flow)


@kernel
def add_phi_axis(cells: np.ndarray, phi: np.ndarray, size: int) -> None:
    """A circular axis from -π to π, for finite angles."""
    for j in range(len(cells)):
        turns = (phi[j] + pi) / (2 * pi)
        number = np.int32((turns - np.floor(turns)) * size)
        cells[j] = cells[j] * size + number - (number == size)


@kernel
def joint_cells(
    member: np.ndarray, bins: np.ndarray, size: int, omega: np.ndarray, cells: np.ndarray
) -> None:
    """Each spectrum has ``size`` cells, and ``member`` counts them from 1. It is 0 for none."""
    for j in range(len(cells)):
        has_cell = (member[j] > 0) & (bins[j] >= 0) & (omega[j] > 0)
        cells[j] = (member[j] - 1) * size + bins[j] if has_cell else -1


@kernel
def count_members(
    offsets: np.ndarray,
    group: np.ndarray,
    cells: np.ndarray,
    omega: np.ndarray,
    column: int,
    counts: np.ndarray,
) -> None:
    """Count in ``counts[group[e], cell, column]`` the particles that have a cell and a weight."""
    for e in range(len(group)):
        if group[e] >= 0:
            table = counts[group[e]]
            for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
                # Adding 0 costs less than a branch that cannot be predicted.
                cell = cells[j] * (cells[j] >= 0)
                table[np.uint64(cell), column] += (cells[j] >= 0) & (omega[j] > 0)


@kernel
def add_yields(
    offsets: np.ndarray,
    group: np.ndarray,
    event_weight: np.ndarray,
    cells: np.ndarray,
    omega: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add `layout.YIELD_COLUMNS` of each particle that has a cell to ``sums[group[e], cell]``."""
    for e in range(len(group)):
        if group[e] >= 0:
            table, weight = sums[group[e]], event_weight[e]
            for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
                has_cell = cells[j] >= 0
                cell = np.uint64(cells[j] * has_cell)
                table[cell, 0] += has_cell
                table[cell, 1] += has_cell * weight * omega[j]


@kernel
def fill_histogram(
    offsets: np.ndarray,
    row: np.ndarray,
    event_weight: np.ndarray,
    cells: np.ndarray,
    omega: np.ndarray,
    histogram: np.ndarray,
) -> float:
    """Add each particle's weight to ``histogram[row[e], cell]``, unless the row is negative.

    Returns the sum of the squared weights.
    """
    squares = 0.0
    for e in range(len(row)):
        if row[e] >= 0:
            counts, weight, own_squares = histogram[row[e]], event_weight[e], repeat(0.0)
            for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
                counts[np.uint64(cells[j])] += weight * omega[j]
            for i in range(offsets[e], offsets[e + 1], WIDTH):
                some = first_lanes(load(omega, i), offsets[e + 1] - i)
                own_squares += some * some
            squares += weight * weight * total(own_squares)
    return squares
