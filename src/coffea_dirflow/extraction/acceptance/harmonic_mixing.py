"""How uneven detectors mix a bin's harmonics about the first plane: Eq. (34).

Arrays of bins are shaped (replica, class, bin). A bin with a sign counts as turned by π wherever
that is negative, so the sign goes with each odd harmonic.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..averages import BinAverages
from .response import drift_of
from .solver import applied_to, inverse_of

#: The flow changes the bin's measured acceptance by a few percent, so this settles it.
_STEPS = 3


class PlaneWaves(NamedTuple):
    """The means of two things with e^{ipΦ}, by p. Each is shaped (replica, class, condition)."""

    #: The weight that the partners give an event.
    weight: Mapping[int, np.ndarray]
    #: By the harmonic n that they balance: that weight times the recentred partners, over their
    #: resolution. In an even detector, this is 1 for p = n, and else 0.
    partners: Mapping[int, Mapping[int, np.ndarray]]


class HarmonicMixing:
    """The equations of one spectrum's bins, with one for each harmonic from 1 up."""

    def __init__(
        self, bins: BinAverages, waves: PlaneWaves, drifts: np.ndarray, multiple: Any
    ) -> None:
        """Each bin sees a ``multiple`` of the ``drifts``, which are (class, condition, n)."""
        self._waves, self._drifts, self._multiple = waves, drifts, multiple
        self._mean_sign = bins.moment(0, signs=1).real
        highest = 2 * len(waves.partners)
        self._measured_acceptance = {k: bins.moment(k) for k in range(-highest, highest + 1)}

    def solve(self, measured: np.ndarray) -> np.ndarray:
        """Give the flows for the ``measured`` ones, both with the harmonics on the first axis."""
        flows, acceptance = measured, self._measured_acceptance
        for _ in range(_STEPS):
            norm, acceptance = self._without_flow(flows, acceptance)
            flows = applied_to(inverse_of(self._matrix(acceptance)), measured * norm)
        return flows

    def _without_flow(
        self, flows: np.ndarray, acceptance: Mapping[int, Any]
    ) -> tuple[np.ndarray, dict[int, Any]]:
        """Take out of the bin's ⟨e^{ikψ}⟩ what its flow adds, through the weight of the events.

        Also give the factor by which that changes the bin's total weight.
        """
        weights = {p: x.sum(axis=-1)[..., None] for p, x in self._waves.weight.items()}

        def added(k: int) -> Any:
            terms = (flows[abs(p) - 1] * x * acceptance.get(k - p, 0) for p, x in weights.items())
            return sum(terms)

        norm = 1 + added(0).real
        return norm, {k: norm * x - added(k) for k, x in self._measured_acceptance.items()}

    def _matrix(self, acceptance: Mapping[int, Any]) -> np.ndarray:
        """Give the factor on each flow in each measured one, on the first two axes."""
        matrix = np.zeros((len(self._waves.partners),) * 2 + self._mean_sign.shape)
        for n, waves in self._waves.partners.items():
            for p in waves:
                matrix[n - 1, abs(p) - 1] += self._factor(n, p, acceptance).real
        return matrix

    def _factor(self, n: int, p: int, acceptance: Mapping[int, Any]) -> Any:
        """What the bin's harmonic p gives its cumulant of the harmonic n."""
        wave = self._waves.partners[n][p]

        def over_conditions(by_condition: Any) -> np.ndarray:
            return np.sum(by_condition * wave, axis=-1)[..., None]

        steady = acceptance[n - p] * over_conditions(1)
        if not self._drifts.any():
            return steady
        # Each ⟨e^{ikψ}⟩ gains its multiple of δ_k, and the second pass has taken δ_n from e^{inψ}.
        own_drift = drift_of(self._drifts, n)
        moved = drift_of(self._drifts, n - p) - own_drift * drift_of(self._drifts, -p)
        following = self._multiple * self._sign_for(n - p) * over_conditions(moved)
        recentred = self._sign_for(n) * acceptance[-p] * over_conditions(own_drift)
        return steady + following - recentred

    def _sign_for(self, harmonic: int) -> Any:
        return self._mean_sign if harmonic % 2 else 1
