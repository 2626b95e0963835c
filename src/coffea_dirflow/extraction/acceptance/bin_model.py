"""The cumulant of a particle of interest with its partners, for any flow of its bin: Eq. (13).

Each particle of a bin counts, which weighs the planes with N′ too, and cancels the N′ in its own
factor. So the moments of a bin are linear in its flow, until they are divided by the first of them.

In shapes, "..." stands for (replica, class). A *term* is one harmonic p of one `ResponseTerm`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...definitions.reference_indices import HARMONICS
from ...definitions.series import Series
from .detector_model import PartnerWaves
from .response import BinResponse


@dataclass(frozen=True)
class _LinearMoments:
    """Moments that are ``constant + waves @ (response × flow)``, with the flow of each term."""

    #: (..., moment, bin), or with 1 for all bins.
    constant: np.ndarray
    #: (..., moment, term), of the partners.
    waves: np.ndarray
    #: (..., term, bin), of the bins.
    response: np.ndarray

    @classmethod
    def of(
        cls, constant: np.ndarray, waves: Iterable[np.ndarray], response: Iterable[np.ndarray]
    ) -> _LinearMoments:
        """Take the partners' waves in each condition, and the response, of each `ResponseTerm`."""
        pooled = np.concatenate([x.sum(axis=-2) for x in waves], axis=-1)
        first, *others = (x.swapaxes(-1, -2) for x in response)
        by_term = np.concatenate([first, *others], axis=-2) if others else first
        return cls(np.moveaxis(constant, 0, -2), np.moveaxis(pooled, 0, -2), by_term)

    def picked(self, where: np.ndarray) -> _LinearMoments:
        """Keep the elements of a mask. Each becomes a class of its own, with one bin."""
        replica, k, number = np.nonzero(where)
        constant = self.constant[replica, k, :, number % self.constant.shape[-1]]
        response = self.response[replica, k, :, number]
        return _LinearMoments(constant[..., None], self.waves[replica, k], response[..., None])

    def at(self, flows: np.ndarray) -> np.ndarray:
        """Give the moments on the first axis, for ``flows`` shaped as the response."""
        moments = self.waves @ (self.response * flows)
        moments += self.constant
        return np.moveaxis(moments, -2, 0)


@dataclass(frozen=True)
class BinModel:
    """A differential cumulant, as a function of the bins' own flow."""

    #: That of the partners.
    series: Series
    #: The partners' moments in the bins: alone, and with the particle's own factor.
    without_poi: _LinearMoments
    with_poi: _LinearMoments

    @classmethod
    def of(cls, own: BinResponse, partners: PartnerWaves, of_grid: bool = False) -> BinModel:
        """The bins have the response ``own``. With ``of_grid``, this is the paper's D."""
        series, constant, waves = partners
        pooled = constant.sum(axis=-1)[..., None]
        # The grid's D divides by the average over all events, not by that of the bin.
        crowded_waves = waves[0] * pooled[..., None] if of_grid else waves
        own_mean = np.sum(own.mean_by_condition * constant, axis=-1)[..., None] * own.mean_by_bin

        # A bin's flow changes how many particles it has, through N′, and their factor, through R′.
        without_poi = _LinearMoments.of(
            pooled,
            (x.by_condition * crowded_waves for x in own.terms),
            (x.by_bin.crowding for x in own.terms),
        )
        with_poi = _LinearMoments.of(
            own_mean,
            (x.by_condition * waves for x in own.terms),
            (row for x in own.terms for row in x.by_bin.rows.values()),
        )
        return cls(series, without_poi, with_poi)

    def _by_term(self, v1: Any, v2: Any) -> np.ndarray:
        """Give the flow of each term, shaped (..., term, bin)."""
        flows = np.broadcast_arrays(*np.atleast_1d(v1, v2))
        repeats = self.with_poi.waves.shape[-1] // len(HARMONICS)
        return np.stack([flows[abs(p) - 1] for p in HARMONICS * repeats], axis=-2, dtype=complex)

    def cumulant(self, v1: Any, v2: Any, where: Any = ...) -> np.ndarray:
        """Give the real part. With a mask, flows and cumulants are (trial, element picked)."""
        if where is not ...:
            model = BinModel(
                self.series, self.without_poi.picked(where), self.with_poi.picked(where)
            )
            return model.cumulant(np.transpose(v1), np.transpose(v2)).T
        flows = self._by_term(v1, v2)
        return self.series.highest_of_ratio(
            self.with_poi.at(flows), self.without_poi.at(flows)
        ).real

    def leading_cumulant(self, v1: Any, v2: Any) -> np.ndarray:
        """Give it with N′ = 1, for flows that all bins share, shaped (..., 1)."""
        own, pooled = self.with_poi, np.moveaxis(self.without_poi.constant, -2, 0)
        # The cumulant is then linear in the moments, so it can be taken before the bins come in.
        constant, waves = (
            self.series.highest_of_ratio(np.moveaxis(x, -2, 0), pooled)
            for x in (own.constant, own.waves)
        )
        of_flow = (waves * self._by_term(v1, v2)[..., 0])[..., None, :] @ own.response
        return constant.real + of_flow[..., 0, :].real
