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

from ..definitions.ensembles import Ensemble, Slots
from ..definitions.reference_indices import HARMONICS
from ..definitions.series import lowered, series_below, variables_in
from .response import Response

_PLANES = 32
#: e^{ipΦ}, by p and plane.
_WAVES = np.exp(2j * np.pi * np.outer(HARMONICS, np.arange(_PLANES)) / _PLANES)

#: V1 and V2 of each subevent.
Flows = Mapping[str, tuple[Any, Any]]


def _amplitudes(v1: Any, v2: Any) -> np.ndarray:
    """V_|p|, with p on the last axis."""
    return np.stack(np.broadcast_arrays(v1, v1, v2, v2), axis=-1)


def _times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A matrix product in one call, where numpy would make one for each leading index."""
    return (left.reshape(-1, len(right)) @ right).reshape(*left.shape[:-1], -1)


@dataclass(frozen=True)
class Detector:
    """The response of each subevent. Flows are broadcast against the leading axes."""

    responses: Mapping[str, Response]

    def __getitem__(self, where: Any) -> Detector:
        return self.mapped(lambda response: response[where])

    def mapped(self, change: Callable[[Response], Response]) -> Detector:
        return Detector({name: change(x) for name, x in self.responses.items()})

    def _moments(self, slots: Slots, weighed_by: Slots, flows: Flows) -> np.ndarray:
        """The weight of each plane, times each moment there; shaped (moment, ..., plane)."""
        ensemble = Ensemble((slots,), weighed_by)
        amplitudes = {name: _amplitudes(*flow) for name, flow in flows.items()}
        seen = {
            name: 1 + _times(self.responses[name].crowding * x, _WAVES)
            for name, x in amplitudes.items()
        }
        factors = [
            _times(self.responses[name].rows[n] * amplitudes[name], _WAVES) / seen[name]
            for name, n in ensemble.slots
        ]
        series = ensemble.series
        shape = np.broadcast_shapes(*(x.shape for x in seen.values()))
        moments = np.empty((len(series.indices), *shape), complex)
        moments[0] = prod(seen[slot.subevent] for slot in weighed_by)
        for k, index in enumerate(series.indices[1:], start=1):
            variable = variables_in(index)[0]
            moments[k] = moments[series.position[lowered(index, variable)]] * factors[variable]
        return moments

    def cumulant(self, slots: Slots, weighed_by: Slots, flows: Flows) -> np.ndarray:
        """The complex cumulant of two or more slots, if events count with tuples of these."""
        moments = self._moments(slots, weighed_by, flows).sum(axis=-1)
        series = Ensemble((slots,), weighed_by).series
        return series.log(np.moveaxis(moments / moments[0], 0, -1))[..., -1]

    def bin_model(
        self, own: Response, partners: Slots, weighed_by: Slots, flows: Flows, of_grid: bool = False
    ) -> BinModel:
        """For particles of interest with the one row of ``own``, and a last axis of bins.

        Each of them counts, which weighs the planes with N′ too, and cancels the N′ in its own
        factor. So only five Fourier coefficients of the partners' moments matter.
        """
        moments = self._moments(partners, weighed_by, flows)
        plain, waves = moments.mean(axis=-1), _times(moments, _WAVES.T / _PLANES)
        # The grid's D divides by the average over all events, not by that of the bin.
        divisors = waves[0] * (plain / plain[0])[..., None] if of_grid else waves
        (row,) = own.rows.values()
        ensemble = Ensemble((partners,), weighed_by)
        series = series_below((1, *ensemble.index(partners)))
        terms = np.zeros((3, len(series.indices), *row.shape[:-1]), complex)
        for k, (has_own, *others) in enumerate(series.indices):
            moment = ensemble.series.position[tuple(others)]
            factor, coefficients = (row, waves) if has_own else (own.crowding, divisors)
            if not has_own:
                terms[0, k] = plain[moment, ..., None]
            for j, p in enumerate(HARMONICS):
                terms[abs(p), k] += factor[..., j] * coefficients[moment, ..., j, None]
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
