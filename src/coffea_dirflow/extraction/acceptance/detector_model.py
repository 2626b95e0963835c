"""The cumulants that a given flow gives in a given detector, to all orders.

Particles are independent once the reaction plane is fixed, so a cumulant of slots is the same
cumulant of their ⟨u_n | Φ⟩ over the plane, weighted as the events were. Constants drop out of it,
so ⟨u_n⟩ is left out. Predictions are even in V1: an imaginary V1 stands for a negative V1².
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ...definitions.correlators import Correlators, Slots
from ...definitions.reference_indices import HARMONICS
from ...definitions.series import lowered, series_below, variables_in
from .response import BinResponse, Response

_PLANES = 32
#: e^{ipΦ}, by p and plane.
_WAVES = np.exp(2j * np.pi * np.outer(HARMONICS, np.arange(_PLANES)) / _PLANES)

#: V1 and V2 of each subevent.
Flows = Mapping[str, tuple[Any, Any]]


def _amplitudes(v1: Any, v2: Any) -> np.ndarray:
    """V_|p|, the same in all states, with p on the last axis."""
    return np.stack(np.broadcast_arrays(v1, v1, v2, v2), axis=-1)[..., None, :]


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A matrix product in one call, where numpy would make one for each leading index."""
    return (left.reshape(-1, len(right)) @ right).reshape(*left.shape[:-1], -1)


@dataclass(frozen=True)
class Detector:
    """Arrays have leading axes, against which flows are broadcast, and then one for its states."""

    #: By subevent.
    responses: Mapping[str, Response]
    #: Of the events' weight, in each state. A fixed detector has one.
    shares: np.ndarray

    def __getitem__(self, where: Any) -> Detector:
        return Detector({name: x[where] for name, x in self.responses.items()}, self.shares[where])

    def mapped(self, change: Callable[[Response], Response]) -> Detector:
        return Detector({name: change(x) for name, x in self.responses.items()}, self.shares)

    def _moments(self, slots: Slots, weighed_by: Slots, flows: Flows) -> np.ndarray:
        """The weight of each plane, times each moment there; (moment, ..., state, plane)."""
        correlators = Correlators((slots,), weighed_by)
        amplitudes = {name: _amplitudes(*flow) for name, flow in flows.items()}
        seen = {
            name: 1 + _times(self.responses[name].crowding * x, _WAVES)
            for name, x in amplitudes.items()
        }
        factors = [
            _times(self.responses[name].rows[n] * amplitudes[name], _WAVES) / seen[name]
            for name, n in correlators.slots
        ]
        series = correlators.series
        shape = np.broadcast_shapes(*(x.shape for x in seen.values()))
        moments = np.empty((len(series.indices), *shape), complex)
        moments[0] = prod(seen[slot.subevent] for slot in weighed_by)
        for k, index in enumerate(series.indices[1:], start=1):
            variable = variables_in(index)[0]
            moments[k] = moments[series.position[lowered(index, variable)]] * factors[variable]
        return moments

    def _cumulants(self, slots: Slots, weighed_by: Slots, flows: Flows) -> np.ndarray:
        """All those of the slots' series, on the last axis, in each state."""
        moments = self._moments(slots, weighed_by, flows).sum(axis=-1)
        return Correlators((slots,), weighed_by).series.log(
            np.moveaxis(moments / moments[0], 0, -1)
        )

    def cumulant(self, slots: Slots, weighed_by: Slots, flows: Flows) -> np.ndarray:
        """The complex cumulant of two or more slots, if events count with tuples of these.

        Several states are pooled as a calibrated pass pools them, without each one's K. For slots
        with a net harmonic that would leave nothing, so they get the mean of K instead.
        """
        cumulants, correlators = (
            self._cumulants(slots, weighed_by, flows),
            Correlators((slots,), ()),
        )
        if self.shares.shape[-1] == 1 or correlators.is_non_isotropic[-1]:
            return np.sum(self.shares * cumulants[..., -1], axis=-1)
        moments = correlators.series.exp(cumulants * ~correlators.is_non_isotropic)
        return correlators.series.log(np.sum(self.shares[..., None] * moments, axis=-2))[..., -1]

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
        """For particles of interest with the one row of ``own``, and a last axis of bins.

        Each of them counts, which weighs the planes with N′ too, and cancels the N′ in its own
        factor. So only five Fourier coefficients of the partners' moments matter.
        """
        correlators = Correlators((partners,), weighed_by)
        moments = np.moveaxis(self._moments(partners, weighed_by, flows), 0, -1)
        if self.shares.shape[-1] > 1:
            detector = (
                self._cumulants(partners, events_weighed_by, flows) * correlators.is_non_isotropic
            )
            moments = correlators.series.times(
                moments, correlators.series.exp(-detector)[..., None, :]
            )
        moments = np.moveaxis(moments, -1, 0)
        moments *= self.shares[..., None] / moments[0].sum(axis=-1, keepdims=True)
        plain, waves = moments.sum(axis=(-2, -1)), _times(moments, _WAVES.T)
        # The grid's D divides by the average over all events, not by that of the bin.
        divisors = waves[0] * plain[..., None, None] if of_grid else waves

        series = series_below((1, *correlators.index(partners)))
        terms = np.zeros((3, len(series.indices), *own.terms[0][0].crowding.shape[:-1]), complex)
        # The moments without the particle of interest, and those with it.
        without, including = (
            [series.position[(count, *x)] for x in correlators.series.indices] for count in (0, 1)
        )
        terms[0, without] = plain[..., None]
        by_bin, by_condition = own.mean
        terms[0, including] = (
            np.sum(by_condition * moments.sum(axis=-1), axis=-1)[..., None] * by_bin
        )
        for response, by_condition in own.terms:
            (row,) = response.rows.values()
            for rows, factor, values in (
                (without, response.crowding, divisors),
                (including, row, waves),
            ):
                coefficients = np.sum(by_condition * values, axis=-2)
                for j, p in enumerate(HARMONICS):
                    for k, coefficient in zip(rows, coefficients, strict=True):
                        terms[abs(p), k] += factor[..., j] * coefficient[..., j, None]
        return BinModel(series.indices[-1], terms)


@dataclass(frozen=True)
class BinModel:
    """A differential cumulant, as a function of the bins' own flow."""

    index: tuple[int, ...]
    #: The unnormalised moments are terms[0] + terms[1] v1′ + terms[2] v2′.
    terms: np.ndarray

    def cumulant(self, v1: Any, v2: Any, where: Any = ...) -> np.ndarray:
        """The real part, in the bins that ``where`` picks."""
        moments = np.array(
            [a + b * v1 + c * v2 for a, b, c in self.terms[:, :, where].swapaxes(0, 1)]
        )
        moments *= 1 / moments[0]
        return series_below(self.index).log(np.moveaxis(moments, 0, -1))[..., -1].real
