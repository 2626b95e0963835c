"""What a detector makes of flow, from averages over single particles: Eqs. (9) to (11).

For a reaction plane Φ, with p running over the harmonics 1, -1, 2 and -2:

    N(Φ) = 1 + Σ_p crowding[p] V_|p| e^{ipΦ}
    ⟨u_n | Φ⟩ = ⟨u_n⟩ + Σ_p R[n, p] V_|p| e^{ipΦ} / N(Φ)
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...definitions.layout import RESPONSE_PAIRS
from ...definitions.reference_indices import HARMONICS, conjugate, index_of
from ..averages import BinAverages


@dataclass(frozen=True)
class Response:
    """The arrays have any leading axes, and then one for p."""

    #: R[n, p] by n: how much of the harmonic p shows up as n.
    rows: dict[int, np.ndarray]
    #: ⟨u_-p⟩ / ⟨w_|p|²⟩: how much the harmonic p changes the number of particles seen.
    crowding: np.ndarray

    def __getitem__(self, where: Any) -> Response:
        return Response({n: row[where] for n, row in self.rows.items()}, self.crowding[where])

    def first_order(self) -> Response:
        """The same with N = 1, which makes each mean linear in the flow."""
        return replace(self, crowding=np.zeros_like(self.crowding))

    def uniform(self) -> Response:
        """The response of a perfect detector, in the shape of this one."""
        shape = self.crowding.shape
        rows = {n: np.broadcast_to(np.equal(n, HARMONICS), shape) for n in self.rows}
        return replace(self.first_order(), rows=rows)


def _for_each_p(function: Callable[[int], Any]) -> np.ndarray:
    """Evaluate a function of the harmonic p, and put p on a new last axis."""
    # Each p lies in one piece of memory, though its axis is the last.
    return np.moveaxis(np.array(np.broadcast_arrays(*map(function, HARMONICS))), 0, -1)


def _normalised(values: Any, mean_squares: np.ndarray, without_weight: Any = 0) -> np.ndarray:
    """Divide by ⟨w_|p|²⟩. A harmonic whose weight is always 0 must not spoil the other one."""
    normalised, has_no_weight = values * (1 / mean_squares), mean_squares == 0
    return (
        np.where(has_no_weight, without_weight, normalised) if has_no_weight.any() else normalised
    )


def subevent_response(averages: np.ndarray) -> Response:
    """Compute Eq. (9) from ⟨u_1⟩, ⟨u_2⟩ and the averages of `RESPONSE_PAIRS`, on the last axis."""
    first, second, *pairs = np.moveaxis(averages, -1, 0)
    mean = {1: first, -1: first.conj(), 2: second, -2: second.conj()}
    products = dict(zip(RESPONSE_PAIRS, pairs, strict=True))
    products = {conjugate(index): x.conj() for index, x in products.items()} | products
    mean_squares = _for_each_p(lambda p: products[index_of((p, -p))].real)

    def row(n: int) -> np.ndarray:
        covariances = _for_each_p(lambda p: products[index_of((n, -p))] - mean[n] * mean[-p])
        return _normalised(covariances, mean_squares, np.equal(n, HARMONICS))

    crowding = _normalised(_for_each_p(lambda p: mean[-p]), mean_squares)
    return Response({n: row(n) for n in HARMONICS}, crowding)


class ResponseTerm(NamedTuple):
    """A term of a bin's response: the product of a bin's factor and a condition's."""

    #: (replica, class, bin, p), with the one row of the bin's own harmonic.
    by_bin: Response
    #: (class, condition, p), or a number.
    by_condition: Any


@dataclass(frozen=True)
class BinResponse:
    """The response R′ of each bin in each condition of the detector.

    It is a sum of products, as an array over both bins and conditions would be too large.
    """

    terms: list[ResponseTerm]
    #: What a condition adds to the mean of the particle's own factor is the product of these,
    #: which are shaped (replica, class, bin) and (class, condition).
    mean_by_bin: Any = 0
    mean_by_condition: Any = 0

    def mapped(self, change: Callable[[Response], Response]) -> BinResponse:
        return replace(self, terms=[x._replace(by_bin=change(x.by_bin)) for x in self.terms])


def _signs_in(*harmonics: int) -> int:
    """The power of a particle's sign in a product of its factors: one for each harmonic ±1."""
    return sum(abs(n) == 1 for n in harmonics)


def bin_response(
    bins: BinAverages, n: int, drifts: np.ndarray, multiple: Any, subtracted: bool = True
) -> BinResponse:
    """Compute the row ``n`` of each bin's R′, by Eq. (9) with the sign as w1, and with w2 = 1.

    The ``drifts`` are the δ of Eq. (16), shaped (class, condition, harmonic from 1 to 4), and each
    bin sees a ``multiple`` of them, shaped (replica, class, bin). The paper's grid needs an R′ in
    which the product of the two means is not ``subtracted``.
    """
    mean_squares = _for_each_p(lambda p: bins.moment(0, signs=_signs_in(p, p)).real)
    own_mean = subtracted * bins.moment(n)
    other_means = _for_each_p(lambda p: bins.moment(-p))
    covariances = _for_each_p(
        lambda p: bins.moment(n - p, signs=_signs_in(n, p)) - own_mean * bins.moment(-p)
    )
    row = _normalised(covariances, mean_squares, np.equal(n, HARMONICS))
    pooled = ResponseTerm(Response({n: row}, _normalised(other_means, mean_squares)), 1)
    if not drifts.any():
        return BinResponse([pooled])

    def term(row: Any, by_condition: np.ndarray, crowding: Any = 0) -> ResponseTerm:
        row, crowding = _normalised(row, mean_squares), _normalised(crowding, mean_squares)
        return ResponseTerm(Response({n: row}, crowding), by_condition)

    # In a condition, each ⟨e^{ikψ}⟩ of a bin gains its multiple of δ_k, Eq. (20). The second pass
    # has subtracted δ_n once from the bin's own factor.
    own_drift = drift_of(drifts, n)[..., None]
    other_drift = _for_each_p(lambda p: drift_of(drifts, -p))
    joint_drift = _for_each_p(lambda p: drift_of(drifts, n - p))
    follows = np.asarray(multiple)[..., None]
    other_sign = _for_each_p(lambda p: bins.moment(0, signs=_signs_in(p)))
    both_signs = _for_each_p(lambda p: bins.moment(0, signs=_signs_in(n, p)))
    other_phases = _for_each_p(lambda p: bins.moment(-p, signs=0))

    product_moves = term(follows * both_signs, joint_drift - own_drift * other_drift)
    own_factor_is_recentred = term(both_signs * other_phases, -own_drift)
    other_mean_moves = term(
        -own_mean[..., None] * follows * other_sign, other_drift, follows * other_sign
    )
    return BinResponse(
        [pooled, product_moves, own_factor_is_recentred, other_mean_moves],
        mean_by_bin=(multiple - 1) * bins.moment(0, signs=_signs_in(n)),
        mean_by_condition=own_drift[..., 0],
    )


def drift_of(drifts: np.ndarray, n: int) -> np.ndarray:
    """Pick δ_n for any n, shaped (class, condition). Beyond ±4 it is not known, and counts as 0."""
    if not 0 < abs(n) <= drifts.shape[-1]:
        return np.zeros_like(drifts[..., 0])
    return drifts[..., n - 1] if n > 0 else drifts[..., -n - 1].conj()
