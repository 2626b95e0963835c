"""The multi-indices of the reference particles' own series, on which the flow estimates rest.

Its slots are the harmonics 1, -1, 2 and -2, so ``(a, b, c, d)`` counts u_1, u_-1, u_2 and u_-2.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np

from .series import MAX_ORDER, Index, factors_of, series_below

HARMONICS = (1, -1, 2, -2)


def index_of(harmonics: Iterable[int]) -> Index:
    """The multi-index of a correlation.

    >>> index_of([1, 1, -2])
    (2, 0, 0, 1)
    """
    given = tuple(harmonics)
    if not 1 <= len(given) <= MAX_ORDER or any(n not in HARMONICS for n in given):
        raise ValueError(
            f"the harmonics {given} are not a correlation that can be computed: "
            f"give 1 to {MAX_ORDER} harmonics, each one of 1, -1, 2 and -2"
        )
    return tuple(given.count(n) for n in HARMONICS)


def harmonics_of(index: Index) -> tuple[int, ...]:
    return factors_of(index, HARMONICS)


def conjugate(index: Index) -> Index:
    """With every harmonic reversed, which gives the complex conjugate of the correlation."""
    return index[1], index[0], index[3], index[2]


def pure_index(harmonic: int, order: int) -> Index:
    """The multi-index of c_n{k}."""
    return index_of((harmonic, -harmonic) * (order // 2))


def net_harmonic(index: Index) -> int:
    """How a correlation turns when the event does: only those with 0 measure flow."""
    return sum(harmonics_of(index))


def flow_powers(index: Index) -> tuple[int, int]:
    """The powers of V1 and V2 that go with a multi-index."""
    return index[0] + index[1], index[2] + index[3]


C3 = index_of((1, 1, -2))
C5 = index_of((1, 1, -2, 2, -2))


@cache
def flow_coefficient(index: Index) -> float:
    """The integer that multiplies V1^a V2^b in a cumulant, for a uniform detector.

    Flow alone gives each moment V1^a V2^b if its harmonics add up to 0, and 0 otherwise.

    >>> flow_coefficient(C5)
    -1.0
    """
    if net_harmonic(index) != 0:
        return 0.0
    series = series_below(index)
    moments = np.array([float(net_harmonic(part) == 0) for part in series.indices])
    return float(series.log(moments)[-1])
