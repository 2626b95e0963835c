"""The cumulants that a given flow gives in a given detector, to all orders: Eqs. (12) and (13).

Particles are independent once the reaction plane is fixed, so a cumulant of slots is the same
cumulant of their ⟨u_n | Φ⟩ over the plane, weighted as the events were. Constants drop out of it,
so ⟨u_n⟩ is left out. Predictions are even in V1: an imaginary V1 stands for a negative V1².

In shapes, "..." stands for the leading axes of the detector and the flows, usually (replica,
class).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ...definitions.correlators import Correlators, Slots
from ...definitions.reference_indices import HARMONICS
from ...definitions.series import Series, lowered, series_below, variables_in
from .response import BinResponse, Response

_PLANES = 32
#: (p, plane): e^{ipΦ}.
_WAVES = np.exp(2j * np.pi * np.outer(HARMONICS, np.arange(_PLANES)) / _PLANES)

#: V1 and V2 of each subevent.
Flows = Mapping[str, tuple[Any, Any]]


def _amplitudes(v1: Any, v2: Any) -> np.ndarray:
    """V_|p|, shaped (..., 1, p): it is the same in all conditions."""
    return np.stack(np.broadcast_arrays(v1, v1, v2, v2), axis=-1)[..., None, :]


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A matrix product in one call, where numpy would make one for each leading index."""
    return (left.reshape(-1, len(right)) @ right).reshape(*left.shape[:-1], -1)


@dataclass(frozen=True)
class Detector:
    """The responses of some subevents, in each condition. A steady detector has one condition."""

    #: By subevent, with arrays shaped (..., condition, p).
    responses: Mapping[str, Response]
    #: (..., condition): its share of the events' weight.
    shares: np.ndarray

    def __getitem__(self, where: Any) -> Detector:
        return Detector({name: x[where] for name, x in self.responses.items()}, self.shares[where])

    def mapped(self, change: Callable[[Response], Response]) -> Detector:
        return Detector({name: change(x) for name, x in self.responses.items()}, self.shares)

    @property
    def is_steady(self) -> bool:
        return self.shares.shape[-1] == 1

    def v2_in_u1(self, subevent: str, v2: np.ndarray) -> np.ndarray:
        """The root mean square of what a subevent's V2 adds to ⟨u_1 | Φ⟩, in the full sample."""
        of_v2 = self.responses[subevent].rows[1][0][..., np.abs(HARMONICS) == 2]
        squares = np.sum(self.shares[0][..., None] * np.abs(of_v2) ** 2, axis=(-2, -1))
        return np.sqrt(squares) * np.abs(v2[0])

    def _moments(self, correlators: Correlators, flows: Flows) -> np.ndarray:
        """Give the terms of Eq. (12): the weight of each plane, times each moment there.

        They are shaped (moment, ..., condition, plane).
        """
        amplitudes = {name: _amplitudes(*flow) for name, flow in flows.items()}
        number_seen = {
            name: 1 + _times(self.responses[name].crowding * amplitude, _WAVES)
            for name, amplitude in amplitudes.items()
        }
        slot_means = [
            _times(self.responses[name].rows[n] * amplitudes[name], _WAVES) / number_seen[name]
            for name, n in correlators.slots
        ]
        series = correlators.series
        shape = np.broadcast_shapes(*(x.shape for x in number_seen.values()))
        moments = np.empty((len(series.indices), *shape), complex)
        moments[0] = prod(number_seen[slot.subevent] for slot in correlators.weighed_by)
        # Each moment is a lower one, times the mean of one more slot.
        for k, index in enumerate(series.indices[1:], start=1):
            slot = variables_in(index)[0]
            moments[k] = moments[series.position[lowered(index, slot)]] * slot_means[slot]
        return moments

    def _cumulants(self, correlators: Correlators, flows: Flows) -> np.ndarray:
        """Give all cumulants of the correlators, shaped (..., condition, cumulant)."""
        moments = self._moments(correlators, flows).sum(axis=-1)
        return correlators.series.log(np.moveaxis(moments / moments[0], 0, -1))

    def cumulant(self, slots: Slots, weighed_by: Slots, flows: Flows) -> np.ndarray:
        """Predict the complex cumulant of two or more slots, shaped (...).

        Events count with their tuples for the slots ``weighed_by``. Several conditions are pooled
        as a second pass pools them, without each one's K. For a non-isotropic cumulant that would
        leave nothing, so it gets the mean of K instead.
        """
        correlators = Correlators((slots,), weighed_by)
        if self.is_steady or correlators.is_non_isotropic[-1]:
            return np.sum(self.shares * self._cumulants(correlators, flows)[..., -1], axis=-1)
        return correlators.series.log(self.isotropic_moments(correlators, flows))[..., -1]

    def isotropic_moments(self, correlators: Correlators, flows: Flows) -> np.ndarray:
        """Predict the moments that a calibration leaves, shaped (..., moment)."""
        cumulants = self._cumulants(correlators, flows)
        calibrated = correlators.series.exp(cumulants * ~correlators.is_non_isotropic)
        return np.sum(self.shares[..., None] * calibrated, axis=-2)

    def waves_of_recentred(
        self, correlators: Correlators, flows: Flows, harmonics: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Predict how the events' weight, and that times the recentred partners, follow the plane.

        Both are means with e^{ipΦ} for these ``harmonics``, shaped (..., condition, p). Each
        condition counts with its share.
        """
        moments = self._partner_moments(correlators, correlators.weighed_by, flows, True)
        waves = np.exp(2j * np.pi * np.outer(np.arange(_PLANES), harmonics) / _PLANES)
        return _times(moments[0], waves), _times(moments[-1], waves)

    def bin_model(
        self,
        own: BinResponse,
        partners: Slots,
        flows: Flows,
        *,
        weighed_by: Slots,
        events_weighed_by: Slots,
        of_grid: bool = False,
    ) -> BinModel:
        """Predict the cumulant of a particle of interest with its ``partners``, by Eq. (13).

        The particle has the response ``own``, and counts with its tuples for the slots
        ``weighed_by``. The calibration weighed each event by ``events_weighed_by``.

        Each particle of a bin counts, which weighs the planes with N′ too, and cancels the N′ in
        its own factor. So only five Fourier coefficients of the partners' moments matter.
        """
        correlators = Correlators((partners,), weighed_by)
        by_plane = self._partner_moments(correlators, events_weighed_by, flows, not self.is_steady)
        # The five coefficients: (moment, replica, class, condition), and the same with p.
        constant, waves = by_plane.sum(axis=-1), _times(by_plane, _WAVES.T)
        pooled = constant.sum(axis=-1)
        # The grid's D divides by the average over all events, not by that of the bin.
        crowded_waves = waves[0] * pooled[..., None, None] if of_grid else waves

        # The particle of interest is one more variable of the series, which comes first.
        series = series_below((1, *correlators.index(partners)))
        without_poi, with_poi = (_rows_in(series, count, correlators) for count in (0, 1))
        bins = own.terms[0].by_bin.crowding.shape[:-1]
        terms = np.zeros((3, len(series.indices), *bins), complex)

        # These are the moments of a bin that does not flow.
        terms[0, without_poi] = pooled[..., None]
        own_mean = np.sum(own.mean_by_condition * constant, axis=-1)
        terms[0, with_poi] = own_mean[..., None] * own.mean_by_bin

        # Its flow changes how many particles it has, through N′, and their own factor, through R′.
        for response, by_condition in own.terms:
            (row,) = response.rows.values()
            _add_flow_terms(terms, without_poi, response.crowding, by_condition * crowded_waves)
            _add_flow_terms(terms, with_poi, row, by_condition * waves)
        return BinModel(series.indices[-1], terms)

    def _partner_moments(
        self, correlators: Correlators, events_weighed_by: Slots, flows: Flows, is_calibrated: bool
    ) -> np.ndarray:
        """Give the partners' moments, shaped (moment, replica, class, condition, plane).

        They are weighted so that their sum over the last two axes is an average. They may be
        calibrated, as a second pass does it.
        """
        moments = self._moments(correlators, flows)
        if is_calibrated:
            of_events = Correlators(correlators.correlations, events_weighed_by)
            k = self._cumulants(of_events, flows) * correlators.is_non_isotropic
            inverse_detector = correlators.series.exp(-k)[..., None, :]
            calibrated = correlators.series.times(np.moveaxis(moments, 0, -1), inverse_detector)
            moments = np.moveaxis(calibrated, -1, 0)
        moments *= self.shares[..., None] / moments[0].sum(axis=-1, keepdims=True)
        return moments


def _rows_in(series: Series, count: int, partners: Correlators) -> list[int]:
    """Find each of the partners' moments, with ``count`` particles of interest, in the series."""
    return [series.position[(count, *index)] for index in partners.series.indices]


def _add_flow_terms(
    terms: np.ndarray, rows: list[int], by_bin: np.ndarray, waves: np.ndarray
) -> None:
    """Add to these ``rows`` of `BinModel.terms` what the bins' v1′ and v2′ give.

    ``by_bin`` is shaped (replica, class, bin, p), and the partners' ``waves`` (moment, replica,
    class, condition, p).
    """
    over_conditions = waves.sum(axis=-2)
    for column, p in enumerate(HARMONICS):
        for row, wave in zip(rows, over_conditions, strict=True):
            terms[abs(p), row] += by_bin[..., column] * wave[..., column, None]


@dataclass(frozen=True)
class BinModel:
    """A differential cumulant, as a function of the bins' own flow."""

    #: The cumulant's multi-index, with the particle of interest first.
    index: tuple[int, ...]
    #: (3, moment, replica, class, bin): the moments are terms[0] + terms[1] v1′ + terms[2] v2′,
    #: before they are divided by the first of them.
    terms: np.ndarray

    def cumulant(self, v1: Any, v2: Any, where: Any = ...) -> np.ndarray:
        """Give the real part, in the bins that the mask ``where`` picks."""
        by_moment = self.terms[:, :, where].swapaxes(0, 1)
        moments = np.array([constant + a * v1 + b * v2 for constant, a, b in by_moment])
        moments *= 1 / moments[0]
        return series_below(self.index).log(np.moveaxis(moments, 0, -1))[..., -1].real
