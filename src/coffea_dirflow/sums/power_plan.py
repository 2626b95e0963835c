"""Which power sums a series needs, as the tables that drive the reference kernels."""

from __future__ import annotations

from functools import cache
from math import factorial

import numpy as np

from ..definitions import layout
from ..definitions.series import (
    Index,
    Series,
    flow_powers,
    index_of,
    minus,
    net_harmonic,
    series_below,
)

#: Powers of ω, w1 and w2.
Monomial = tuple[int, ...]


class Expansion:
    """The arguments of `kernels.tuples.distinct_sums` for one series."""

    def __init__(self, series: Series, source: list[int], conjugated: list[bool]) -> None:
        # ln Π(1 + x) has the derivative (-1)^(k+1) (k-1)! P at a multi-index of order k.
        sizes = [(-1) ** (k + 1) * factorial(k - 1) if k else 0 for k in series.orders]
        self.source = np.array(source, dtype=np.int64)
        self.scale = np.array(
            [(size, -size if flip else size) for size, flip in zip(sizes, conjugated, strict=True)],
            dtype=float,
        )
        self.products = series.products


class PowerPlan:
    """Lists each sum Σ ω^i w1^j w2^k e^{inφ} once, with n ≥ 0, and where to find it."""

    def __init__(self, series: Series, unit_omega: bool) -> None:
        self._unit_omega = unit_omega
        # In the order of kernels.tuples.BASE_FACTORS.
        self._factors: list[Monomial] = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
        self._products: list[tuple[int, int, int]] = []
        self._terms: list[list[int]] = []

        self.tuples = Expansion(
            series,
            [self._term(max(sum(index), 1), index) for index in series.indices],
            [net_harmonic(index) < 0 for index in series.indices],
        )
        counting = series_below((int(series.orders[-1]), 0, 0, 0))
        self.normalisations = Expansion(
            counting,
            [self._sum((max(int(k), 1), 0, 0), 0) for k in counting.orders],
            [False] * len(counting.orders),
        )
        #: The ``rows`` of `kernels.events.add_events`, for the moments and for the response.
        self.moments = np.array(list(enumerate(series.orders)))
        self.response = np.array(
            [(self._term(1, pair), 1) for pair in layout.RESPONSE_PAIRS]
            + [(self._sum((1, 0, 0), n), -1) for n in layout.ACCEPTANCE_HARMONICS]
        )
        #: The ``event_sums`` of `kernels.spectra.add_spectrum`.
        self.event_sums = [self._sum((k, 0, 0), 0) for k in (1, 2)]
        self.event_sums += [self._term(len(x), index_of(x)) for x in ((1,), (2,), (-1, 2))]

        self.products = np.array(self._products, dtype=np.int64)
        self.terms = np.array([term + [0] * (4 - len(term)) for term in self._terms], np.int64)
        self.sum_count = 3 * len(self._terms)
        self.factor_count = len(self._factors)
        self.harmonic_count = int(self.terms[:, 0].max()) + 1

    def _term(self, omega_power: int, index: Index) -> int:
        return self._sum((omega_power, *flow_powers(index)), abs(net_harmonic(index)))

    def _sum(self, monomial: Monomial, harmonic: int) -> int:
        if self._unit_omega:
            # ω is then a mask, which w1 and w2 already carry.
            monomial = (0, *monomial[1:]) if any(monomial[1:]) else (1, 0, 0)
        factor = self._factor(monomial)
        for row, term in enumerate(self._terms):
            if term[0] == harmonic and (factor in term[1:] or len(term) < 4):
                if factor not in term[1:]:
                    term.append(factor)
                return 3 * row + term[1:].index(factor)
        self._terms.append([harmonic, factor])
        return 3 * (len(self._terms) - 1)

    def _factor(self, monomial: Monomial) -> int:
        """The monomial's row in the table of factors, where it is the product of two others."""
        if monomial not in self._factors:
            divisors = (f for f in self._factors if min(minus(monomial, f)) >= 0)
            largest = max(divisors, key=lambda f: (minus(monomial, f) in self._factors, sum(f)))
            parts = self._factor(largest), self._factor(minus(monomial, largest))
            self._products.append((len(self._factors), *parts))
            self._factors.append(monomial)
        return self._factors.index(monomial)


power_plan = cache(PowerPlan)
