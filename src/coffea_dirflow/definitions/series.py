"""Truncated series in four variables: the one algebra behind every cumulant.

A multi-index ``(a, b, c, d)`` counts the factors u_1, u_-1, u_2 and u_-2 of a correlation.
Coefficients are held as derivatives at zero, so those of a series are moments and those of its
logarithm are cumulants, with no factorials to carry.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product
from math import comb, prod

import numpy as np

Index = tuple[int, ...]

HARMONICS = (1, -1, 2, -2)
MAX_ORDER = 8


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
    return tuple(n for n, count in zip(HARMONICS, index, strict=True) for _ in range(count))


def conjugate(index: Index) -> Index:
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


def below(index: Index) -> Iterator[Index]:
    return product(*(range(count + 1) for count in index))


def minus(index: Index, part: Index) -> Index:
    return tuple(a - b for a, b in zip(index, part, strict=True))


def binomial(index: Index, part: Index) -> int:
    return prod(map(comb, index, part))


C3 = index_of((1, 1, -2))
C5 = index_of((1, 1, -2, 2, -2))


class Series:
    """The multi-indices below some wanted ones, with the logarithm and exponential on them.

    Arrays carry the coefficients on their last axis, in the order of `indices`.
    """

    def __init__(self, wanted: Iterable[Index]) -> None:
        closure = {part for index in wanted for part in below(index)}
        self.indices = sorted(closure, key=lambda index: (sum(index), index))
        self.position = {index: k for k, index in enumerate(self.indices)}
        self.orders = np.array([sum(index) for index in self.indices])
        #: Rows (k, i, j, n), by rising k: moment[k] = cumulant[k] + Σ n cumulant[i] moment[j].
        self.products = np.array(list(self._products()), dtype=np.int64).reshape(-1, 4)

    def _products(self) -> Iterator[tuple[int, int, int, int]]:
        # Single out one factor; its cumulant takes any subset of the others, a moment the rest.
        for k, index in enumerate(self.indices[1:], start=1):
            others = minus(index, index_of(harmonics_of(index)[:1]))
            for rest in below(others):
                if any(rest):
                    joined = self.position[minus(index, rest)]
                    yield k, joined, self.position[rest], binomial(others, rest)

    def log(self, moments: np.ndarray) -> np.ndarray:
        """Cumulants from moments whose zeroth is 1."""
        cumulants = moments.copy()
        cumulants[..., 0] = 0
        for k, i, j, count in self.products:
            cumulants[..., k] -= count * cumulants[..., i] * moments[..., j]
        return cumulants

    def exp(self, cumulants: np.ndarray) -> np.ndarray:
        """Moments from cumulants whose zeroth is 0."""
        moments = cumulants.copy()
        moments[..., 0] = 1
        for k, i, j, count in self.products:
            moments[..., k] += count * cumulants[..., i] * moments[..., j]
        return moments


@cache
def series_below(*wanted: Index) -> Series:
    return Series(wanted)


@cache
def flow_coefficient(index: Index) -> float:
    """The integer that multiplies V1^a V2^b in a cumulant, for a uniform detector.

    >>> flow_coefficient(C5)
    -1.0
    """
    if net_harmonic(index) != 0:
        return 0.0
    series = series_below(index)
    moments = np.array([float(net_harmonic(part) == 0) for part in series.indices])
    return float(series.log(moments)[-1])
