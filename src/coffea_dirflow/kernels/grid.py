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
def _terms(a: float, b: float, cos: float, sin: float) -> tuple[float, float, float, float]:
    """What multiplies x1, y1, x2 and y2 in a particle's factor."""
    return a * cos, a * sin, b * (cos * cos - sin * sin), b * (2 * cos * sin)


@inlined
def _factor(points: np.ndarray, k: int, terms: tuple[float, float, float, float]) -> Any:
    """A particle's factor of G, at eight points."""
    first = 1.0 + terms[0] * load(points, (0, k)) + terms[1] * load(points, (1, k))
    return first + terms[2] * load(points, (2, k)) + terms[3] * load(points, (3, k))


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
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write each event's G to ``values[e]``, and add G - 1 to ``sums[group]``."""
    for e in range(len(group)):
        if group[e] < 0:
            continue
        # ω / Σω is the paper's 1 / M, times ω scaled to average 1.
        scale = 1 / omega_sum[e]
        for k in range(0, points.shape[1], _POINTS):
            g0 = g1 = g2 = g3 = repeat(1.0)
            for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
                share = reference[j] * scale
                if share > 0:
                    terms = _terms(share * w1[j], share * w2[j], cos[j], sin[j])
                    g0 *= _factor(points, k, terms)
                    g1 *= _factor(points, k + WIDTH, terms)
                    g2 *= _factor(points, k + 2 * WIDTH, terms)
                    g3 *= _factor(points, k + 3 * WIDTH, terms)
            for part, g in enumerate((g0, g1, g2, g3)):
                store(values, (e, k + part * WIDTH), g)
        for k in range(points.shape[1]):
            sums[group[e], k] += event_weight[e] * (values[e, k] - 1)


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
        row, scale = np.uint64(group[e]), 1 / omega_sum[e]
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            if bins[j] < 0:
                continue
            cell = np.uint64(bins[j])
            weight, share = event_weight[e] * omega[j], reference[j] * scale
            x, y = weight * sign[j] * cos[j], weight * sign[j] * sin[j]
            weights[row, cell, 0] += weight
            weights[row, cell, 1] += weight if share > 0 else 0.0
            weights[row, cell, 2] += x
            weights[row, cell, 3] += y
            terms = _terms(share * w1[j], share * w2[j], cos[j], sin[j])
            for radius in range(sums.shape[2]):
                for k in range(0, GRID_BIN_POINTS, WIDTH):
                    point = radius * _POINTS + k
                    g = load(values, (e, point)) / _factor(points, point, terms) - 1.0
                    real, imag = (row, cell, radius, 0, k), (row, cell, radius, 1, k)
                    store(sums, real, load(sums, real) + x * g)
                    store(sums, imag, load(sums, imag) + y * g)
