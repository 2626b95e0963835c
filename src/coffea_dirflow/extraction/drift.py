"""Whether a detector changes, and what that does to the cumulants of any set of correlators.

There are two tests. With strata, cumulants of the pooled events are compared with those within the
strata. In any case, non-isotropic cumulants are compared with what a steady detector gives. Unless
noted, arrays are shaped (class,).
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..definitions.correlator_sets import IntegratedSet
from ..definitions.correlators import Correlators, Slots
from ..sums.calibration import Calibration, column, usable
from ..sums.flow_sums import FlowSums
from .averages import EventAverages
from .jackknife import complex_error, jackknife_error

#: What the model leaves out of a non-isotropic cumulant, as a share of what v2 gives it through
#: the holes. That is twice as much where v2 shows in both of its first harmonics.
UNMODELLED_SHARE = 0.25


@dataclass(frozen=True)
class StrataShift:
    """What the differences among the strata add to one cumulant, if they are pooled."""

    shift: np.ndarray
    #: What is left of the cumulant without that.
    calibrated: np.ndarray
    #: The cumulant's statistical error.
    error: np.ndarray
    #: The largest shift that a steady detector would give.
    by_chance: np.ndarray


@dataclass(frozen=True)
class NonIsotropicExcess:
    """How far a non-isotropic cumulant is from what a steady detector would give."""

    sigmas: np.ndarray
    #: Relative to the two-particle cumulants of its harmonics.
    size: np.ndarray


class Drift(NamedTuple):
    #: By the cumulant's name; empty without strata.
    shifts: Mapping[str, StrataShift]
    excesses: Mapping[Slots, NonIsotropicExcess]


class StrataCumulants:
    """Some cumulants in each of the strata in which a calibration can use a set of correlators."""

    def __init__(
        self, calibration: Calibration, summed: IntegratedSet, wanted: Iterable[Slots]
    ) -> None:
        self._correlators = correlators = Correlators(tuple(wanted), ())
        strata, series = calibration.sums, correlators.series
        is_used = usable(strata, summed)
        # These are shaped (stratum, class, moment), and the weights (stratum, class).
        moments = strata[summed.key][..., summed.correlators.positions_of(correlators)]
        weight = np.where(is_used, moments[..., 0].real, np.inf)
        moments /= weight[..., None]
        shares = np.where(is_used, weight, 0) / calibration.totals.weights[summed.key]

        def mean(values: np.ndarray) -> np.ndarray:
            return np.sum(shares[..., None] * values, axis=0)

        cumulants = series.log(moments)
        isotropic_moments = series.exp(cumulants * ~correlators.is_non_isotropic)
        self._within = mean(cumulants)
        self._pooled = series.log(mean(moments))
        self._self_calibrated = series.log(mean(isotropic_moments))

        events = strata[summed.events_key]
        if summed.has_squared_weights:
            inverse_events = column(strata, "W²") / weight**2
        else:
            inverse_events = is_used / np.fmax(events, 1)
        #: The mean of 1/N for strata of N events, less that for all of them as one.
        self.inverse_size = np.sum(shares * (1 - shares) * inverse_events, axis=0)
        #: The share of the events that lie in the strata that are not used.
        self.sparse = np.sum(events, axis=0, where=~is_used) / events.sum(axis=0)

    def _position(self, slots: Slots) -> int:
        return self._correlators.series.position[self._correlators.index(slots)]

    def within(self, slots: Slots) -> np.ndarray:
        """The mean over the strata of their own complex cumulants."""
        return self._within[:, self._position(slots)]

    def self_calibrated(self, slots: Slots) -> np.ndarray:
        """The cumulant with each stratum's own K removed, and so with the bias of Eq. (18)."""
        return self._self_calibrated[:, self._position(slots)].real

    def shift(
        self, slots: Slots, averages: EventAverages, bias_of_one_event: np.ndarray | None = None
    ) -> StrataShift:
        """Compare the pooled cumulant with the calibrated one.

        A ``bias_of_one_event``, the numerator of Eq. (18), is corrected for. Where it is not
        known, its likely size counts as chance.
        """
        calibrated = self.self_calibrated(slots)
        if bias_of_one_event is None:
            unknown_bias = len(slots) * self.inverse_size * calibrated
        else:
            calibrated = calibrated + bias_of_one_event * self.inverse_size
            unknown_bias = bias_of_one_event * self.inverse_size**2
        error = jackknife_error(averages.cumulant(slots).real)
        # Small strata differ by noise too.
        noise = np.sqrt(self.inverse_size) * error
        pooled = self._pooled[:, self._position(slots)].real
        return StrataShift(pooled - calibrated, calibrated, error, 3 * (noise + abs(unknown_bias)))


def before_calibration(
    sums: FlowSums, summed: IntegratedSet, averages: EventAverages, slots: Slots
) -> np.ndarray:
    """Give a non-isotropic cumulant as (replica, class).

    A second pass has removed it, so its mean within the strata is put back.
    """
    measured = averages.cumulant(slots)
    if sums.calibration is None or not sums.definition.calibrated:
        return measured
    return measured + StrataCumulants(sums.calibration, summed, [slots]).within(slots)


def excess_of(
    misses: Iterable[np.ndarray],
    scale: np.ndarray,
    allowance: np.ndarray | float,
    least_error: np.ndarray | float = np.nan,
) -> NonIsotropicExcess:
    """Judge by how much a non-isotropic cumulant misses the nearest of its predictions.

    Each of the ``misses`` is complex, and shaped (replica, class). The ``scale`` is that of the
    two-particle cumulants. Up to the ``allowance``, a steady detector may miss too, as the model
    knows neither v3 and v4 nor the true shape of v2.
    """
    sizes, sigmas = [], []
    for miss in misses:
        size = np.maximum(np.abs(miss[0]) - np.nan_to_num(allowance), 0)
        sizes.append(size)
        sigmas.append(size / np.fmax(complex_error(miss), least_error))
    return NonIsotropicExcess(np.min(sigmas, axis=0), np.min(sizes, axis=0) / scale)
