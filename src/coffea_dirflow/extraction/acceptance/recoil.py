"""What momentum conservation adds to a cumulant of two or three particles: Eqs. (25) to (27).

Shapes and words are those of `recoil_averages`. A vector is a list with an entry for each of the
two momenta.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...definitions.correlators import REFERENCE, Slots
from ...sums.flow_sums import FlowSums
from ..given_recoil import inverse_replicas
from ..options import Extraction
from .detector_model import Detector, Flows
from .recoil_averages import PLANES, RecoilAverages, over_planes
from .response import Response

#: The recoil is known in cumulants of up to so many particles.
MOST_PARTICLES = 3


class _SlotInPlanes(NamedTuple):
    """One slot's particles for each reaction plane. Without a recoil, the last three are zeros."""

    #: N(Φ) and ⟨u_n | Φ⟩.
    number: np.ndarray
    mean: np.ndarray
    #: The means of the two momenta, and C and D of Eq. (25).
    momentum: Any = (0, 0)
    with_one: Any = (0, 0)
    with_two: Any = ((0, 0), (0, 0))

    @classmethod
    def recoiling(cls, averages: RecoilAverages, n: int, flow: tuple[Any, Any]) -> _SlotInPlanes:
        totals = averages.by_plane(n, flow)
        number, means = totals[0], totals[1:] * (1 / totals[0])
        momentum, mean, joint = means[:2], means[2], means[3:]
        return cls(number, mean, momentum, joint - mean * momentum, averages.with_two_momenta(n))

    @classmethod
    def without_recoil(
        cls, detector: Detector, name: str, n: int, flow: tuple[Any, Any]
    ) -> _SlotInPlanes:
        """Take the slot from the model of the detector, in the mean of its conditions."""
        response, shares = detector.responses[name], detector.shares[..., None]

        def by_plane(row: np.ndarray) -> np.ndarray:
            return over_planes(np.sum(shares * row, axis=-2)[:, :, None], flow)

        number = 1 + by_plane(response.crowding)
        return cls(number, by_plane(response.rows[n]) / number if n else number)


class RecoilingBins(NamedTuple):
    """The particles of interest in a differential cumulant."""

    averages: RecoilAverages
    harmonic: int
    #: v1′ and v2′.
    flow: tuple[Any, Any]


@dataclass(frozen=True)
class Recoil:
    """The recoil of one result: its K, and the subevents that share it."""

    #: (replica, class): 1 / K.
    inverse_k: np.ndarray
    subevents: Mapping[str, RecoilAverages]
    #: (replica, class): the V2 that gives ε. None takes it from the flows of each cumulant.
    reference_v2: np.ndarray | None = None

    @classmethod
    def of(cls, sums: FlowSums, extraction: Extraction) -> Recoil | None:
        """Give the recoil that the `Extraction` corrects for, or None."""
        if extraction.recoil is None:
            return None
        settings, arrays = sums.definition, sums.layout.recoil_of_subevents
        inverse_k = inverse_replicas(extraction.recoil, settings.classes, settings.subsamples)
        return cls(inverse_k, {name: RecoilAverages.of(x.of(sums)) for name, x in arrays.items()})

    def shift(
        self,
        slots: Slots,
        weighed_by: Slots,
        flows: Flows,
        detector: Detector,
        drifts: np.ndarray,
        bins: RecoilingBins | None = None,
    ) -> Any:
        """Give what the recoil adds to a complex cumulant, shaped (replica, class).

        Events count with their tuples for the slots ``weighed_by``, and the detector's conditions
        have the ``drifts`` of `Correction`. With ``bins``, a particle of interest joins the
        ``slots``, and the outcome is shaped (replica, class, bin).
        """
        recoiling = [x.subevent in self.subevents for x in slots] + [True] * bool(bins)
        if sum(recoiling) < 2 or len(recoiling) > MOST_PARTICLES:
            return 0
        flows = {name: (_with_bins(v1), _with_bins(v2)) for name, (v1, v2) in flows.items()}
        shift = self._in_one_detector(slots, weighed_by, flows, detector, bins)

        if drifts.any():
            # What the conditions add to that is small, and is found for the full sample alone.
            subevents = {name: x.in_conditions(drifts) for name, x in self.subevents.items()}
            v2 = None if self.reference_v2 is None else self.reference_v2[:1]
            apart = Recoil(self.inverse_k[:1], subevents, v2)
            flows = {name: (v1[:1], v2[:1]) for name, (v1, v2) in flows.items()}
            if bins:
                own_flow = _of_full_sample(bins.flow[0]), _of_full_sample(bins.flow[1])
                bins = RecoilingBins(bins.averages.in_conditions(drifts), bins.harmonic, own_flow)
            conditions = _with_conditions_as_replicas(detector)
            each = apart._in_one_detector(slots, weighed_by, flows, conditions, bins)
            added = np.sum(detector.shares[0].T[..., None] * each, axis=0) - shift[0]
            scale = np.where(self.inverse_k[0] == 0, 0, self.inverse_k / self.inverse_k[0])
            shift = shift + scale[..., None] * added
        return shift if bins else shift[..., 0]

    def _in_one_detector(
        self,
        slots: Slots,
        weighed_by: Slots,
        flows: Flows,
        detector: Detector,
        bins: RecoilingBins | None,
    ) -> np.ndarray:
        """The same for a steady detector, and always with an axis of bins."""

        def in_planes(name: str, n: int) -> _SlotInPlanes:
            if name in self.subevents:
                return _SlotInPlanes.recoiling(self.subevents[name], n, flows[name])
            return _SlotInPlanes.without_recoil(detector, name, n, flows[name])

        own = [in_planes(*slot) for slot in slots]
        known = {name: x for (name, _), x in zip(slots, own, strict=True)}
        weighing = [known.get(name) or in_planes(name, 0) for name, _ in weighed_by]
        if bins:
            own.append(_SlotInPlanes.recoiling(bins.averages, bins.harmonic, bins.flow))
            weighing.append(own[-1])
        return _shift_of(own, weighing, self._inverse_covariance(flows))

    def _inverse_covariance(self, flows: Flows) -> list[list[np.ndarray]]:
        """G of Eq. (26), by which any two momenta of an event repel each other."""
        if self.reference_v2 is not None and REFERENCE in self.subevents:
            epsilon = self.subevents[REFERENCE].anisotropy(_with_bins(self.reference_v2))
        else:
            name = next((x for x in self.subevents if x in flows), None)
            epsilon = self.subevents[name].anisotropy(flows[name][1]) if name else np.zeros(1)
        across = (self.inverse_k[..., None] / (1 - epsilon**2))[..., None]
        along = -epsilon[..., None] * across
        return [[along / PLANES**2, across], [across, along * PLANES**2]]


def _with_bins(flow: Any) -> np.ndarray:
    return np.asarray(flow)[..., None]


def _of_full_sample(flow: Any) -> Any:
    """A bin's flow is 0, and has no replicas, where no cumulant measures it."""
    return flow[:1] if np.ndim(flow) == 3 else flow


def _with_conditions_as_replicas(detector: Detector) -> Detector:
    """Give the full sample's detector, with arrays shaped (condition, class, 1, p)."""

    def moved(array: np.ndarray) -> np.ndarray:
        return array[0].swapaxes(0, 1)[:, :, None]

    responses = {
        name: Response({n: moved(row) for n, row in x.rows.items()}, moved(x.crowding))
        for name, x in detector.responses.items()
    }
    return Detector(responses, np.ones_like(moved(detector.shares)))


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return first[0] * second[0] + first[1] * second[1]


def _applied(matrix: Sequence[Sequence[Any]], vector: Sequence[Any]) -> list[Any]:
    return [_dot(row, vector) for row in matrix]


def _shift_of(
    slots: Sequence[_SlotInPlanes], weighing: Sequence[_SlotInPlanes], inverse: list[list[Any]]
) -> np.ndarray:
    """Evaluate Eq. (27) for two or three slots. ``inverse`` is G."""
    weights = prod((x.number for x in weighing), start=np.ones(len(PLANES)))
    weights = weights / weights.sum(axis=-1, keepdims=True)

    def average(values: Any) -> np.ndarray:
        return np.sum(weights * values, axis=-1, keepdims=True)

    flowing = [x.mean - average(x.mean) for x in slots]
    pulls = [_applied(inverse, x.with_one) for x in slots]
    # A slot's mean is pushed against the momentum of the other particles that weigh the event.
    weighing_momentum = [sum(x.momentum[k] for x in weighing) for k in range(2)]
    pushes = []
    for slot, pull in zip(slots, pulls, strict=True):
        push = _dot(pull, slot.momentum) - _dot(pull, weighing_momentum)
        pushes.append(push - average(push))

    def pair(a: int, b: int) -> Any:
        return -_dot(pulls[a], slots[b].with_one)

    if len(slots) == 2:
        first, second = ([_applied(inverse, row) for row in x.with_two] for x in slots)
        second_order = sum(first[s][t] * second[t][s] for s, t in product(range(2), repeat=2)) / 2
        terms = pair(0, 1) + second_order + flowing[0] * pushes[1] + pushes[0] * flowing[1]
    else:
        terms = sum(
            flowing[c] * pair(a, b)
            + _dot(pulls[a], _applied(slots[c].with_two, pulls[b]))
            + flowing[a] * flowing[b] * pushes[c]
            for a, b, c in ((0, 1, 2), (1, 2, 0), (2, 0, 1))
        )
    return average(terms)[..., 0]
