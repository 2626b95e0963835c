"""Which power sums a series needs, as the tables that drive the reference kernels."""

from __future__ import annotations

from functools import cache
from math import factorial

import numpy as np

from . import layout
from .series import Index, Series, flow_powers, minus, net_harmonic, series_below

#: Powers of ω, w1 and w2.
Monomial = tuple[int, ...]


class Expansion:
    """The arguments of `kernels.reference.distinct_sums` for one series."""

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
    """Lists each sum Σ ω^i w1^j w2^k e^{inφ} once, with n ≥ 0, as a product of two factors."""

    def __init__(self, series: Series, unit_omega: bool) -> None:
        self._unit_omega = unit_omega
        # In the order of kernels.reference.BASE_FACTORS.
        self._factors: list[Monomial] = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
        self._products: list[tuple[int, int, int]] = []
        self._terms: list[tuple[int, int, int]] = []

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
        self.response = [self._term(1, pair) for pair in layout.RESPONSE_PAIRS]
        self.response += [self._sum((1, 0, 0), n) for n in layout.ACCEPTANCE_HARMONICS]
        #: The ``event_sums`` of `kernels.spectra.add_spectrum`.
        self.event_sums = [self._sum((k, 0, 0), 0) for k in (1, 2)]
        self.event_sums += [
            self._term(sum(x), x) for x in ((1, 0, 0, 0), (0, 0, 1, 0), (0, 1, 1, 0))
        ]

        self.products = np.array(self._products, dtype=np.int64).reshape(-1, 3)
        self.terms = np.array(self._terms, dtype=np.int64)
        self.factor_count = len(self._factors)
        self.harmonic_count = int(self.terms[:, 2].max()) + 1

    def _term(self, omega_power: int, index: Index) -> int:
        return self._sum((omega_power, *flow_powers(index)), abs(net_harmonic(index)))

    def _sum(self, monomial: Monomial, harmonic: int) -> int:
        if self._unit_omega:
            # ω is then a mask, which w1 and w2 already carry.
            monomial = (0, *monomial[1:]) if any(monomial[1:]) else (1, 0, 0)
        term = (*self._split(monomial), harmonic)
        if term not in self._terms:
            self._terms.append(term)
        return self._terms.index(term)

    def _split(self, monomial: Monomial) -> tuple[int, int]:
        """Two factors with this product, tabulating a new one if no two exist."""
        # Oldest factors first, so that a monomial always splits in the same way.
        for f, factor in enumerate(self._factors):
            if (rest := minus(monomial, factor)) in self._factors[: f + 1]:
                return f, self._factors.index(rest)
        largest = max((f for f in self._factors if min(minus(monomial, f)) >= 0), key=sum)
        rest = minus(monomial, largest)
        parts = self._split(rest)
        self._products.append((len(self._factors), *parts))
        self._factors.append(rest)
        return self._split(monomial)


power_plan = cache(PowerPlan)
