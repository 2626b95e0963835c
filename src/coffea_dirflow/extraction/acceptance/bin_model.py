"""The cumulant of a particle of interest with its partners, for any flow of its bin: Eq. (13).

Each particle of a bin counts, which weighs the planes with N′ too, and cancels the N′ in its own
factor. So the moments of a bin are linear in its flow, until they are divided by the first of them.

In shapes, "..." stands for (replica, class). A *term* is one harmonic p of one `ResponseTerm`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from ...definitions.reference_indices import HARMONICS
from ...definitions.series import Series
from .detector_model import PartnerWaves
from .response import BinResponse


@dataclass(frozen=True)
class _LinearMoments:
    """Moments that are ``constant + waves @ (response × flow)``, with the flow of each term."""

    #: (moment, ..., bin), or with 1 for all bins.
    constant: np.ndarray
    #: (moment, ..., term), of the partners.
    waves: np.ndarray
    #: (term, ..., bin), of the bins.
    response: np.ndarray

    @classmethod
    def of(
        cls, constant: np.ndarray, waves: Iterable[np.ndarray], response: Iterable[np.ndarray]
    ) -> _LinearMoments:
        """Take the partners' waves in each condition, and the response, of each `ResponseTerm`."""
        pooled = np.concatenate([x.sum(axis=-2) for x in waves], axis=-1)
        first, *others = (np.moveaxis(x, -1, 0) for x in response)
        return cls(constant, pooled, np.concatenate([first, *others]) if others else first)

    def picked(self, replica: np.ndarray, k: np.ndarray, number: np.ndarray) -> _LinearMoments:
        """Keep some elements. Each becomes a class of its own, with one replica and one bin."""
        constant = self.constant[:, None, replica, k, number % self.constant.shape[-1], None]
        response = self.response[:, None, replica, k, number, None]
        return _LinearMoments(constant, self.waves[:, None, replica, k], response)

    def at(self, v1: Any, v2: Any) -> np.ndarray:
        """Give the moments of bins that have this flow, shaped (moment, ..., bin)."""
        shape = np.broadcast(self.response[0], v1, v2).shape
        terms, moments = (np.empty((len(x), *shape), complex) for x in (self.response, self.waves))
        for term, response, p in zip(terms, self.response, cycle(HARMONICS)):
            np.multiply(response, v1 if abs(p) == 1 else v2, out=term)
        np.matmul(_as_matrices(self.waves), _as_matrices(terms), out=_as_matrices(moments))
        moments += self.constant
        return moments


def _as_matrices(array: np.ndarray) -> np.ndarray:
    """View an array shaped (row, replica, class, column) with its rows before its columns."""
    return array.transpose(1, 2, 0, 3)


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

    def cumulant(self, v1: Any, v2: Any, where: Any = ...) -> np.ndarray:
        """Give the real part. With a mask, flows and cumulants are (trial, element picked)."""
        if where is not ...:
            indices = np.nonzero(where)
            picked = self.without_poi.picked(*indices), self.with_poi.picked(*indices)
            # The trials take the place of the bins.
            return BinModel(self.series, *picked).cumulant(np.transpose(v1), np.transpose(v2))[0].T
        moments = self.with_poi.at(v1, v2), self.without_poi.at(v1, v2)
        return self.series.highest_of_ratio(*moments).real

    def leading_cumulant(self, v1: Any, v2: Any) -> np.ndarray:
        """Give it with N′ = 1, for flows that all bins share, shaped (..., 1)."""
        own, pooled = self.with_poi, self.without_poi.constant
        # The cumulant is then linear in the moments, so it can be taken before the bins come in.
        constant = self.series.highest_of_ratio(own.constant, pooled)
        waves = self.series.highest_of_ratio(own.waves, pooled)
        is_first = np.resize(np.abs(HARMONICS) == 1, len(own.response))
        of_flow = (waves * np.where(is_first, v1, v2))[..., None, :] @ _as_matrices(own.response)
        return constant.real + of_flow[..., 0, :].real
