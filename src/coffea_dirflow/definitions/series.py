"""Truncated series in any variables: the one algebra behind every cumulant.

A multi-index counts how often each variable, which is a slot, occurs in a correlation.
Coefficients are held as derivatives at zero, so those of a series are moments and those of its
logarithm are cumulants, with no factorials to carry.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import product
from math import comb, prod
from typing import Any, TypeVar

import numpy as np

Index = tuple[int, ...]
_Variable = TypeVar("_Variable")

MAX_ORDER = 8


def below(index: Index) -> Iterator[Index]:
    """Every multi-index that takes some of this one's factors, from none to all."""
    return product(*(range(count + 1) for count in index))


def minus(index: Index, part: Index) -> Index:
    return tuple(a - b for a, b in zip(index, part, strict=True))


def variables_in(index: Index) -> list[int]:
    return [variable for variable, count in enumerate(index) if count]


def factors_of(index: Index, variables: Sequence[_Variable]) -> tuple[_Variable, ...]:
    """Each variable, as often as the multi-index counts it."""
    return tuple(x for x, count in zip(variables, index, strict=True) for _ in range(count))


def lowered(index: Index, variable: int) -> Index:
    """The multi-index with one factor of a variable less."""
    return (*index[:variable], index[variable] - 1, *index[variable + 1 :])


def binomial(index: Index, part: Index) -> int:
    return prod(map(comb, index, part))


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
            others = lowered(index, variables_in(index)[0])
            for rest in below(others):
                if any(rest):
                    joined = self.position[minus(index, rest)]
                    yield k, joined, self.position[rest], binomial(others, rest)

    @cached_property
    def convolution(self) -> np.ndarray:
        """Rows (k, i, j, n), by falling k: (f g)[k] = f[k] + Σ n f[i] g[j], if g[0] is 1."""
        rows = [
            (k, self.position[minus(index, part)], self.position[part], binomial(index, part))
            for k, index in reversed(list(enumerate(self.indices)))
            for part in below(index)
            if any(part)
        ]
        return np.array(rows, dtype=np.int64).reshape(-1, 4)

    @cached_property
    def _convolution_by_coefficient(self) -> list[list[list[int]]]:
        rows = self.convolution
        return [rows[rows[:, 0] == k].tolist() for k in range(len(self.indices))]

    def log(self, moments: np.ndarray) -> np.ndarray:
        """Cumulants from moments whose zeroth is 1."""
        cumulants = moments.copy(order="K")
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

    def times(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The product of two series, of which the second has 1 as its zeroth coefficient."""
        result = first.copy(order="K")
        for k, i, j, count in self.convolution:
            result[..., k] += count * first[..., i] * second[..., j]
        return result

    def highest_of_ratio(self, numerator: Iterable[Any], denominator: Any) -> Any:
        """The last coefficient of the ratio of two series, each given as its list of coefficients.

        That is the cumulant of all the variables and one more, if the ``numerator`` holds the
        moments with that one, and the ``denominator`` those without it.
        """
        ratio, first = list(numerator), denominator[0]
        inverse = np.conj(first) * (1 / (first.real**2 + first.imag**2))
        for k, rows in enumerate(self._convolution_by_coefficient):
            for _, i, j, count in rows:
                term = ratio[i] * denominator[j]
                ratio[k] = ratio[k] - (term if count == 1 else count * term)
            ratio[k] = ratio[k] * inverse
        return ratio[-1]


@cache
def series_below(*wanted: Index) -> Series:
    return Series(wanted)
