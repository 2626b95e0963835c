"""What a detector makes of flow, from averages over single particles.

For a reaction plane Φ, with p running over `HARMONICS`:

    N(Φ) = 1 + Σ_p crowding[p] V_|p| e^{ipΦ}
    ⟨u_n | Φ⟩ = ⟨u_n⟩ + Σ_p R[n, p] V_|p| e^{ipΦ} / N(Φ)

See "Acceptance" in docs/method.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...definitions.layout import RESPONSE_PAIRS
from ...definitions.reference_indices import HARMONICS, conjugate, index_of
from ..averages import BinAverages


@dataclass(frozen=True)
class Response:
    """The last axis of each array is p."""

    #: R[n, p] by n: how much of the harmonic p shows up as n.
    rows: dict[int, np.ndarray]
    #: ⟨u_-p⟩ / ⟨w_|p|²⟩: how much the harmonic p changes the number of particles seen.
    crowding: np.ndarray

    def __getitem__(self, where: Any) -> Response:
        return Response({n: row[where] for n, row in self.rows.items()}, self.crowding[where])

    def first_order(self) -> Response:
        return replace(self, crowding=np.zeros_like(self.crowding))

    def uniform(self) -> Response:
        """A perfect detector, in the shape of this one."""
        shape = self.crowding.shape
        rows = {n: np.broadcast_to(np.equal(n, HARMONICS), shape) for n in self.rows}
        return replace(self.first_order(), rows=rows)


def _normalised(values: list[Any], norms: list[Any], without_weight: Any) -> np.ndarray:
    """Divide by ⟨w_|p|²⟩. A harmonic whose weight is always 0 must not spoil the other one."""
    value, norm = (np.stack(np.broadcast_arrays(*x), axis=-1) for x in (values, norms))
    return np.where(norm.real == 0, without_weight, value / norm.real)


def subevent_response(averages: np.ndarray) -> Response:
    """From ⟨u_1⟩, ⟨u_2⟩ and the averages of `RESPONSE_PAIRS`, on the last axis."""
    first, second, *pairs = np.moveaxis(averages, -1, 0)
    single = {1: first, -1: first.conj(), 2: second, -2: second.conj()}
    products = dict(zip(RESPONSE_PAIRS, pairs, strict=True))
    products = {conjugate(index): x.conj() for index, x in products.items()} | products
    norms = [products[index_of((p, -p))] for p in HARMONICS]

    def row(n: int) -> np.ndarray:
        covariances = [products[index_of((n, -p))] - single[n] * single[-p] for p in HARMONICS]
        return _normalised(covariances, norms, np.equal(n, HARMONICS))

    crowding = _normalised([single[-p] for p in HARMONICS], norms, 0)
    return Response({n: row(n) for n in HARMONICS}, crowding)


@dataclass(frozen=True)
class BinResponse:
    """One row of R′ in each state of the detector, as sums of a bin's factor times a state's."""

    #: A state's factor is shaped (class, state, p), or is a number.
    terms: list[tuple[Response, Any]]
    #: What a state adds to the mean of the particle's own factor, in the same form.
    mean: tuple[Any, Any] = (0, 0)

    def mapped(self, change: Callable[[Response], Response]) -> BinResponse:
        return replace(self, terms=[(change(x), by_condition) for x, by_condition in self.terms])


def bin_response(
    bins: BinAverages, harmonic: int, drifts: np.ndarray, follows: Any, subtracted: bool = True
) -> BinResponse:
    """One row of R′, in which the sign is w1 and w2 is 1. The grid's D subtracts no product.

    A bin is not summed by stratum. Its ⟨e^{inψ}⟩ changes by ``follows`` times the reference's
    `States.drifts`, and the second pass has subtracted those drifts once from the bin's factor.
    """
    n, signs = harmonic, {p: int(abs(p) == 1) for p in HARMONICS}
    norms = [bins.moment(0, signs=2 * signs[p]) for p in HARMONICS]
    mean, singles = subtracted * bins.moment(n), [bins.moment(-p) for p in HARMONICS]

    def response(row: list[Any], crowding: list[Any], without_weight: Any = 0) -> Response:
        return Response(
            {n: _normalised(row, norms, without_weight)}, _normalised(crowding, norms, 0)
        )

    products = [bins.moment(n - p, signs=signs[n] + signs[p]) for p in HARMONICS]
    covariances = [product - mean * x for product, x in zip(products, singles, strict=True)]
    pooled = response(covariances, singles, np.equal(n, HARMONICS))
    if not drifts.any():
        return BinResponse([(pooled, 1)])

    # From n = -4 to 4, with 0 in the middle.
    by_harmonic = np.concatenate([drifts[..., ::-1].conj(), 0 * drifts[..., :1], drifts], axis=-1)
    own, other, joint = (
        by_harmonic[..., drifts.shape[-1] + np.array(x)]
        for x in ([n], [-p for p in HARMONICS], [n - p for p in HARMONICS])
    )
    one_sign = [bins.moment(0, signs=signs[p]) for p in HARMONICS]
    both_signs = [bins.moment(0, signs=signs[n] + signs[p]) for p in HARMONICS]
    phases = [x * bins.moment(-p, signs=0) for p, x in zip(HARMONICS, both_signs, strict=True)]
    nothing = [0] * len(HARMONICS)
    moved = [follows * x for x in one_sign]
    terms = [
        (pooled, 1),
        (response([follows * x for x in both_signs], nothing), joint - own * other),
        (response(phases, nothing), -own),
        (response([-mean * x for x in moved], moved), other),
    ]
    return BinResponse(terms, ((follows - 1) * bins.moment(0, signs=signs[n]), own[..., 0]))
