"""The cumulants that a given flow gives in a given detector, to all orders: Eqs. (12) and (13).

Particles are independent once the reaction plane is fixed, so a cumulant of slots is the same
cumulant of their ⟨u_n | Φ⟩ over the plane, weighted as the events were. Constants drop out of it,
so ⟨u_n⟩ is left out. Predictions are even in V1: an imaginary V1 stands for a negative V1².

In shapes, "..." stands for the leading axes of the detector and the flows, usually (replica,
class).
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...definitions.correlators import Correlators, Slots
from ...definitions.reference_indices import HARMONICS
from ...definitions.series import Series, lowered, variables_in
from .response import Response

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


class PartnerWaves(NamedTuple):
    """Five Fourier coefficients of the partners' moments: all that matters of them in a bin."""

    series: Series
    #: (moment, ..., condition), and the same with one more axis for p.
    constant: np.ndarray
    waves: np.ndarray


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

    @cached_property
    def first_order(self) -> Detector:
        """The same with `Response.first_order`."""
        return self.mapped(Response.first_order)

    @cached_property
    def _known_waves(self) -> dict[Hashable, PartnerWaves]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {"responses": self.responses, "shares": self.shares}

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

    def partner_waves(
        self, partners: Slots, flows: Flows, weighed_by: Slots, events_weighed_by: Slots
    ) -> PartnerWaves:
        """Predict the moments of the ``partners`` of a particle of interest, against the plane.

        The particle counts with its tuples for the slots ``weighed_by``. The calibration weighed
        each event by ``events_weighed_by``. The outcome is kept, as it is the same in all spectra.
        """
        values = (np.asarray(x).tobytes() for pair in flows.values() for x in pair)
        key = partners, weighed_by, events_weighed_by, *flows, *values
        if key not in self._known_waves:
            correlators, is_calibrated = Correlators((partners,), weighed_by), not self.is_steady
            by_plane = self._partner_moments(correlators, events_weighed_by, flows, is_calibrated)
            found = by_plane.sum(axis=-1), _times(by_plane, _WAVES.T)
            self._known_waves[key] = PartnerWaves(correlators.series, *found)
        return self._known_waves[key]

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
