"""The paper's generating function at the points of its grid.

``points`` holds 2 (x1, y1, x2, y2) of each point, for one radius after another. The sums keep
G - 1, because the cumulants are a small part of G and would drown in the rounding of the 1.
"""

from typing import Any

import numpy as np

from ..layout import GRID_BIN_POINTS, GRID_POINTS
from .jit import inlined, kernel
from .lanes import WIDTH, load, repeat, store

_POINTS = len(GRID_POINTS)


@inlined
def _scaled(z: complex, factor: float) -> complex:
    # numba would multiply by a complex factor, at twice the cost.
    return complex(z.real * factor, z.imag * factor)


@inlined
def _project(points: np.ndarray, harmonic: int, k: int, u: complex) -> Any:
    """z* u + z u* for z1 or z2, at the eight points from k on."""
    row = 2 * (harmonic - 1)
    return u.real * load(points, (row, k)) + u.imag * load(points, (row + 1, k))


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
    sums: np.ndarray,
) -> np.ndarray:
    """Return each event's G at each point, and add G - 1 to ``sums[group]``."""
    values = np.empty((len(group), points.shape[1]))
    for e in range(len(group)):
        if group[e] < 0:
            continue
        # ω / Σω is the paper's 1 / M, times ω scaled to average 1.
        scale = 1 / omega_sum[e]
        for k in range(0, points.shape[1], _POINTS):
            g0 = g1 = g2 = g3 = repeat(1.0)
            for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
                share, z = reference[j] * scale, complex(cos[j], sin[j])
                if share > 0:
                    u1, u2 = _scaled(z, share * w1[j]), _scaled(z * z, share * w2[j])
                    even = 1.0 + _project(points, 1, k, u1)
                    odd = 1.0 + _project(points, 1, k + GRID_BIN_POINTS, u1)
                    second = _project(points, 2, k, u2)
                    g0 *= even + second
                    g1 *= even - second
                    g2 *= odd + second
                    g3 *= odd - second
            for part, g in enumerate((g0, g1, g2, g3)):
                store(values, (e, k + part * WIDTH), g)
        for k in range(points.shape[1]):
            sums[group[e], k] += event_weight[e] * (values[e, k] - 1)
    return values


@kernel
def add_grid_spectrum(
    offsets: np.ndarray,
    order: np.ndarray,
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
    values: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add e^{iψ} (G - 1) to ``sums[group, bin, radius, part]``, with a drawn particle's own
    factor divided out of G. ``weights[group, bin]`` follows `layout.GRID_BIN_COLUMNS`."""
    for e in order:
        if group[e] < 0:
            continue
        row, scale = np.uint64(group[e]), 1 / omega_sum[e]
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            if bins[j] < 0:
                continue
            cell = np.uint64(bins[j])
            weight, share = event_weight[e] * omega[j], reference[j] * scale
            z = complex(cos[j], sin[j])
            e1 = _scaled(z, weight * sign[j])
            weights[row, cell, 0] += weight
            weights[row, cell, 1] += weight if share > 0 else 0.0
            weights[row, cell, 2] += e1.real
            weights[row, cell, 3] += e1.imag
            u1, u2 = _scaled(z, share * w1[j]), _scaled(z * z, share * w2[j])
            for radius in range(sums.shape[2]):
                k = radius * _POINTS
                first, second = 1.0 + _project(points, 1, k, u1), _project(points, 2, k, u2)
                # One division serves both factors.
                inverse = 1.0 / ((first + second) * (first - second))
                for half, other in ((0, first - second), (WIDTH, first + second)):
                    g = load(values, (e, k + half)) * other * inverse - 1.0
                    real, imag = (row, cell, radius, 0, half), (row, cell, radius, 1, half)
                    store(sums, real, load(sums, real) + e1.real * g)
                    store(sums, imag, load(sums, imag) + e1.imag * g)
