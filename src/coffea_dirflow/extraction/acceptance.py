"""The detector's response, and the flow that each cumulant then measures.

A response is shaped (..., n, p), both in the order of `HARMONICS`, and means
⟨u_n | Φ⟩ = ⟨u_n⟩ + Σ_p R[n, p] V_|p| e^{ipΦ}. Cumulants are linear in each of their factors, so
a cumulant of these is a sum of the uniform detector's cumulants, times products of R.
See "Acceptance" in docs/method.md.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..definitions.reference_indices import (
    HARMONICS,
    conjugate,
    flow_coefficient,
    flow_powers,
    index_of,
)
from ..definitions.series import Index
from .averages import BinAverages, ReferenceAverages
from .jackknife import reason_where

UNIFORM = np.eye(len(HARMONICS))
#: Below this factor, what the first-order model leaves out would outweigh the signal.
SMALLEST_FACTOR = 0.02


def response(singles: Mapping[int, Any], own_products: Mapping[Index, Any]) -> np.ndarray:
    """R[n, p] = (⟨u_n u_-p⟩ - ⟨u_n⟩⟨u_-p⟩) / ⟨w_|p|²⟩: how much of harmonic p shows up as n.

    ``singles`` holds ⟨u_1⟩ and ⟨u_2⟩, and ``own_products`` the averages of two factors of one
    particle. Negative harmonics are their conjugates.
    """

    def single(n: int) -> Any:
        return singles[n] if n > 0 else np.conj(singles[-n])

    def element(n: int, p: int) -> Any:
        index = index_of((n, -p))
        pair = (
            own_products[index] if index in own_products else own_products[conjugate(index)].conj()
        )
        norm = own_products[index_of((p, -p))].real
        # A harmonic whose weight is always 0 must not spoil the other one.
        return np.where(norm == 0, n == p, (pair - single(n) * single(-p)) / norm)

    rows = np.array([[element(n, p) for p in HARMONICS] for n in HARMONICS])
    return np.moveaxis(rows, (0, 1), (-2, -1))


def reference_response(reference: ReferenceAverages) -> np.ndarray:
    """R of the reference particles."""
    return response({n: reference.moment(n) for n in (1, 2)}, reference.own_products)


def bin_response(bins: BinAverages, subtracted: bool = True) -> np.ndarray:
    """R′, in which the sign is w1 and w2 is 1. The grid's D leaves the product unsubtracted."""
    products = {
        (1, -1): bins.moment(0, signs=2),
        (2, -2): np.ones_like(bins.moment(0)),
        (1, 1): bins.moment(2, signs=2),
        (2, 2): bins.moment(4),
        (1, 2): bins.moment(3, signs=1),
        (-1, 2): bins.moment(1),
    }
    singles = {n: bins.moment(n) if subtracted else 0 for n in (1, 2)}
    return response(singles, {index_of(pair): value for pair, value in products.items()})


def row(matrix: np.ndarray, harmonic: int) -> np.ndarray:
    """The R[n, p] of one measured harmonic n, for all p."""
    return matrix[..., HARMONICS.index(harmonic), :]


def _expand(rows: Sequence[np.ndarray]) -> dict[Index, Any]:
    """Multiply out Π (Σ_p R[n, p] t_p), by multi-index of t.

    Each measured factor is a mixture of the true harmonics p. The result says how much of each
    uniform-detector cumulant the measured one holds.
    """
    terms: dict[Index, Any] = {(0, 0, 0, 0): 1}
    for factor in rows:
        longer: dict[Index, Any] = defaultdict(int)
        for index, coefficient in terms.items():
            for k in range(len(HARMONICS)):
                longer[_raised(index, k)] += coefficient * factor[..., k]
        terms = longer
    return terms


def _raised(index: Index, k: int) -> Index:
    return (*index[:k], index[k] + 1, *index[k + 1 :])


def predict(matrix: np.ndarray, harmonics: Sequence[int]) -> dict[int, np.ndarray]:
    """What flow gives for a cumulant of k particles: Σ_j prediction[j] V1^j V2^(k - j).

    For c{3}, prediction[2] is the paper's factor c3&flowbis, and 1 in a uniform detector.
    """
    prediction: dict[int, Any] = defaultdict(int)
    for index, coefficient in _expand([row(matrix, n) for n in harmonics]).items():
        if uniform := flow_coefficient(index):
            prediction[flow_powers(index)[0]] += uniform * coefficient.real
    return dict(prediction)


def predict_differential(
    own_row: np.ndarray, matrix: np.ndarray, harmonics: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """What flow gives for a differential cumulant of 2 or 3 particles, as two factors.

    ``own_row`` is the R′ of the particle of interest, and ``harmonics`` are those of its partners.
    The factors multiply v1′ V1 and v2′ V2 for two particles, and v1′ V1 V2 and v2′ V1² for three.
    """
    prediction: dict[int, Any] = defaultdict(int)
    for index, coefficient in _expand([row(matrix, n) for n in harmonics]).items():
        for k, p in enumerate(HARMONICS):
            if uniform := flow_coefficient(_raised(index, k)):
                prediction[abs(p)] += uniform * (coefficient * own_row[..., k]).real
    return prediction[1], prediction[2]


class Mixing:
    """Two measurements that each respond to two unknowns, as an uneven detector mixes V1 and V2.

    ``first`` = (a, b) and ``second`` = (c, d) say that they measure a x + b y and c x + d y. For a
    uniform detector, that is the unit matrix.
    """

    def __init__(self, first: Sequence[Any], second: Sequence[Any]) -> None:
        (self._a, self._b), (self._c, self._d) = first, second
        self._determinant = self._a * self._d - self._b * self._c

    def solve(self, first: Any, second: Any) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns x and y, from the two measurements."""
        return (
            (self._d * first - self._b * second) / self._determinant,
            (self._a * second - self._c * first) / self._determinant,
        )

    def factor(self, unknown: int) -> np.ndarray:
        """The response of measurement 0 or 1 to its own unknown, in the full sample."""
        return (self._d if unknown else self._a)[0]

    def reason(self, unknown: int) -> np.ndarray:
        """Why an unknown cannot be had: too little of it is seen, or it looks like the other."""
        after_unmixing = self._determinant[0] / self.factor(1 - unknown)
        return too_small(np.fmin(np.abs(self.factor(unknown)), np.abs(after_unmixing)))


def too_small(factor: np.ndarray) -> np.ndarray:
    return reason_where(
        np.abs(factor) < SMALLEST_FACTOR,
        "the acceptance factor is too near 0 to invert: the particles cover too little azimuth",
    )
