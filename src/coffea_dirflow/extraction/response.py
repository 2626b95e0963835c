"""What a detector makes of flow, from averages over single particles.

For a reaction plane Φ, with p running over `HARMONICS`:

    N(Φ) = 1 + Σ_p crowding[p] V_|p| e^{ipΦ}
    ⟨u_n | Φ⟩ = ⟨u_n⟩ + Σ_p R[n, p] V_|p| e^{ipΦ} / N(Φ)

See "Acceptance" in docs/method.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..definitions.layout import RESPONSE_PAIRS
from ..definitions.reference_indices import HARMONICS, conjugate, index_of
from .averages import BinAverages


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


def bin_response(bins: BinAverages, harmonic: int, subtracted: bool = True) -> Response:
    """One row of R′, in which the sign is w1 and w2 is 1. The grid's D subtracts no product."""
    signs = {p: int(abs(p) == 1) for p in HARMONICS}
    singles = [bins.moment(-p) for p in HARMONICS]
    norms = [bins.moment(0, signs=2 * signs[p]) for p in HARMONICS]
    covariances = [
        bins.moment(harmonic - p, signs=signs[harmonic] + signs[p])
        - subtracted * bins.moment(harmonic) * single
        for p, single in zip(HARMONICS, singles, strict=True)
    ]
    row = _normalised(covariances, norms, np.equal(harmonic, HARMONICS))
    return Response({harmonic: row}, _normalised(singles, norms, 0))
