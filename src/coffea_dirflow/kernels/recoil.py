"""The averages over single particles from which the recoil in any cumulant follows."""

from typing import Any

import numpy as np

from ..definitions.layout import RECOIL_SHAPE
from .bin_arguments import RecoilEvents, RecoilingParticles
from .jit import inlined, kernel
from .lanes import WIDTH, load, store

_COLUMNS = RECOIL_SHAPE[-1]


@inlined
def _add(table: np.ndarray, own: int, factor: int, first: int, columns: Any) -> None:
    store(table, (own, factor, first), load(table, (own, factor, first)) + columns)


@inlined
def _write(rows: np.ndarray, row: int, a: complex, b: complex, c: complex, d: complex) -> None:
    rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = a.real, a.imag, b.real, b.imag
    rows[row, 4], rows[row, 5], rows[row, 6], rows[row, 7] = c.real, c.imag, d.real, d.imag


@kernel
def add_recoil_sums(
    particles: RecoilingParticles, events: RecoilEvents, work_space: np.ndarray, sums: np.ndarray
) -> None:
    """Add event weight × ω × `layout.RECOIL_SHAPE` to ``sums[class, bin]``.

    A particle whose pT is NaN is left out. Here the lanes are columns of one particle, which
    are put together in the ``work_space``, shaped (2, column).
    """
    offsets, cos, sin, omega, pt, own, shape, bins = particles
    classes, event_weight, drift = events
    for e in range(len(classes)):
        if classes[e] < 0:
            continue
        # These are δ_n*, for n from 1 to 4.
        d1, d2 = complex(drift[0, 0, e], -drift[0, 1, e]), complex(drift[1, 0, e], -drift[1, 1, e])
        d3, d4 = complex(drift[2, 0, e], -drift[2, 1, e]), complex(drift[3, 0, e], -drift[3, 1, e])
        size = (d1 * d1.conjugate() + d2 * d2.conjugate()).real
        size += (d3 * d3.conjugate() + d4 * d4.conjugate()).real
        of_class = sums[classes[e]]
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            if bins[j] < 0 or not (omega[j] > 0 and pt[j] >= 0):
                continue
            z1 = complex(cos[j], sin[j])
            z2 = z1 * z1
            z3, z4 = z2 * z1, z2 * z2
            seen = (z1 * d1 + z2 * d2 + z3 * d3 + z4 * d4).real
            _write(work_space, 0, 1 + 0j, z2, z4, complex(seen, size))
            _write(work_space, 1, z1, z3, z4 * z1, complex(seen, size))
            weight, table = event_weight[e] * omega[j], of_class[bins[j]]
            p, s1, s2 = pt[j], shape[0, j], shape[1, j]

            for k in range(0, _COLUMNS, WIDTH):
                even, odd = weight * load(work_space, (0, k)), weight * load(work_space, (1, k))
                for n in range(3):
                    # Each w1 and each pT turns even harmonics into odd ones, and odd into even.
                    factor = own[n - 1, j] if n else 1.0
                    same, other = (
                        (factor * odd, factor * even) if n == 1 else (factor * even, factor * odd)
                    )
                    # These are the `layout.RECOIL_FACTORS`.
                    _add(table, n, 0, k, same)
                    _add(table, n, 1, k, s2 * same)
                    _add(table, n, 2, k, s1 * p * same)
                    _add(table, n, 3, k, p * p * same)
                    _add(table, n, 4, k, s1 * other)
                    _add(table, n, 5, k, p * other)
                    _add(table, n, 6, k, s2 * p * other)
