"""The paper's generating function at the points of its grid.

``points`` holds 2 (x1, y1, x2, y2) of each point, for one radius after another. The sums keep
G - 1, because the cumulants are a small part of G and would drown in the rounding of the 1.
``u`` is work space for the particles of one event.
"""

from typing import Any

import numpy as np

from ..definitions.layout import GRID_BIN_POINTS, GRID_POINTS
from .jit import inlined, kernel
from .lanes import WIDTH, conj, load, real, repeat, store, store_complex, to_complex

_POINTS = len(GRID_POINTS)
#: Each second run of so many points is the run before it with the opposite z2.
_RUN = 8


@inlined
def _points_at(points: np.ndarray, harmonic: int, k: int) -> Any:
    """The conjugate of 2 z1 or 2 z2, at the points from k on."""
    row = 2 * (harmonic - 1)
    return conj(to_complex(load(points, (row, k)), load(points, (row + 1, k))))


@inlined
def _tabulate(
    start: int,
    stop: int,
    scale: float,
    cos: np.ndarray,
    sin: np.ndarray,
    reference: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    u: np.ndarray,
) -> None:
    """Write ω u_1 and ω u_2 of some particles, times ``scale``, to ``u[0]`` and ``u[1]``."""
    for j in range(start, stop, WIDTH):
        z, share = to_complex(load(cos, j), load(sin, j)), scale * load(reference, j)
        store_complex(u, 0, j - start, share * load(w1, j) * z)
        store_complex(u, 1, j - start, share * load(w2, j) * (z * z))


@kernel
def generating_function(
    offsets: np.ndarray,
    group: np.ndarray,
    event_weight: np.ndarray,
    omega_sum: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    reference: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    points: np.ndarray,
    u: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write each event's G at each point to ``values``, and add G - 1 to ``sums[group]``."""
    for e in range(len(group)):
        if group[e] < 0:
            continue
        start, stop = offsets[e], offsets[e + 1]
        # ω / Σω is the paper's 1 / M, times ω scaled to average 1.
        _tabulate(start, stop, 1 / omega_sum[e], cos, sin, reference, w1, w2, u)
        for lane in range(0, points.shape[1] // _POINTS * _RUN, WIDTH):
            k = lane // _RUN * _POINTS + lane % _RUN
            z1_even, z1_odd = _points_at(points, 1, k), _points_at(points, 1, k + GRID_BIN_POINTS)
            z2 = _points_at(points, 2, k)
            g0 = g1 = g2 = g3 = repeat(1.0)
            for j in range(stop - start):
                u1, u2 = complex(u[0, 0, j], u[0, 1, j]), complex(u[1, 0, j], u[1, 1, j])
                even, odd, second = real(z1_even * u1) + 1.0, real(z1_odd * u1) + 1.0, real(z2 * u2)
                g0 *= even + second
                g1 *= even - second
                g2 *= odd + second
                g3 *= odd - second
            for part, g in enumerate((g0, g1, g2, g3)):
                store(values, (e, k + part * _RUN), g)
        for k in range(points.shape[1]):
            sums[group[e], k] += event_weight[e] * (values[e, k] - 1)


@kernel
def add_grid_spectrum(
    offsets: np.ndarray,
    group: np.ndarray,
    event_weight: np.ndarray,
    omega_sum: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    reference: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    omega: np.ndarray,
    sign: np.ndarray,
    bins: np.ndarray,
    points: np.ndarray,
    u: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add e^{iψ} (G - 1) to ``sums[group, bin, radius, part]``, with a drawn particle's own
    factor divided out of G. ``weights[group, bin]`` follows `layout.GRID_BIN_COLUMNS`."""
    for e in range(len(group)):
        if group[e] < 0:
            continue
        start, stop = offsets[e], offsets[e + 1]
        _tabulate(start, stop, 1 / omega_sum[e], cos, sin, reference, w1, w2, u)
        totals, table = weights[group[e]], sums[group[e]]
        for lane in range(0, sums.shape[2] * _RUN, WIDTH):
            radius, point = lane // _RUN, lane % _RUN
            k = radius * _POINTS + point
            z1, z2 = _points_at(points, 1, k), _points_at(points, 2, k)
            g_plus, g_minus = load(values, (e, k)), load(values, (e, k + _RUN))
            for i in range(stop - start):
                j = np.uint64(start + i)
                if bins[j] < 0:
                    continue
                cell, weight = np.uint64(bins[j]), event_weight[e] * omega[j]
                x, y = weight * sign[j] * cos[j], weight * sign[j] * sin[j]
                if lane == 0:
                    for column, value in enumerate((weight, weight * (reference[j] > 0), x, y)):
                        totals[cell, column] += value
                first = real(z1 * complex(u[0, 0, i], u[0, 1, i])) + 1.0
                second = real(z2 * complex(u[1, 0, i], u[1, 1, i]))
                # One division serves both factors.
                inverse = 1.0 / ((first + second) * (first - second))
                plus = g_plus * (first - second) * inverse - 1.0
                minus = g_minus * (first + second) * inverse - 1.0
                for part, factor in ((0, x), (1, y)):
                    low, high = (cell, radius, part, point), (cell, radius, part, point + _RUN)
                    store(table, low, load(table, low) + factor * plus)
                    store(table, high, load(table, high) + factor * minus)
