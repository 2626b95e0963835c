"""What a detector that changes does to the integrated cumulants. Arrays are shaped (class,).

See "A detector that changes" in docs/method.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..definitions.correlators import Correlators, Slots, reference_slots
from ..definitions.layout import CALIBRATED_COLUMNS
from ..definitions.reference_indices import C3, harmonics_of, index_of, pure_index
from ..definitions.series import Index
from ..sums.calibration import Calibration, calibrated_correlators, column, usable
from ..sums.flow_sums import FlowSums
from .integrated import IntegratedFlow, flow_point
from .jackknife import Quantity

#: The cumulants that a drift is reported for.
WATCHED = {"c1{2}": pure_index(1, 2), "c2{2}": pure_index(2, 2), "c{3}": C3}
#: These have a net harmonic, so they show the detector alone.
NON_ISOTROPIC = tuple(map(index_of, ((1, 1), (2, 2), (1, -2))))


@dataclass(frozen=True)
class NonIsotropicExcess:
    """How far a cumulant with a net harmonic is from what a steady detector would give."""

    sigmas: np.ndarray
    #: Relative to the two-particle cumulants of its harmonics.
    size: np.ndarray


class StrataCumulants:
    """Some cumulants of the strata in which a calibration can use the ensemble ``key``."""

    def __init__(self, calibration: Calibration, key: str, correlations: tuple[Slots, ...]) -> None:
        self._correlators = Correlators(correlations, ())
        sums, series = calibration.sums, self._correlators.series
        used, whole = usable(sums, key), calibrated_correlators(calibration.definition)[key]
        moments = sums[key][..., whole.positions_of(self._correlators)]
        weight = np.where(used, moments[..., 0].real, np.inf)
        moments /= weight[..., None]
        shares = np.where(used, weight, 0) / calibration.totals.weights[key]

        def mean(values: np.ndarray) -> np.ndarray:
            return np.sum(shares[..., None] * values, axis=0)

        cumulants = series.log(moments)
        self._within, self._pooled = mean(cumulants), series.log(mean(moments))
        self._calibrated = series.log(
            mean(series.exp(cumulants * ~self._correlators.is_non_isotropic))
        )
        events = sums[f"events:{key}"]
        # Only the reference has its ΣW² summed.
        squares = column(sums, "W²") / weight**2 if key == "moments" else used / np.fmax(events, 1)
        #: The mean of 1/N for strata of N events, less that for all of them as one.
        self.inverse_size = np.sum(shares * (1 - shares) * squares, axis=0)
        #: The share of the events in the other strata.
        self.sparse = np.sum(events, axis=0, where=~used) / events.sum(axis=0)

    def _position(self, slots: Slots) -> int:
        return self._correlators.series.position[self._correlators.index(slots)]

    def within(self, slots: Slots) -> np.ndarray:
        return self._within[:, self._position(slots)]

    def pooled(self, slots: Slots) -> np.ndarray:
        return self._pooled[:, self._position(slots)].real

    def self_calibrated(self, slots: Slots) -> np.ndarray:
        """With each stratum's own K, and so with the bias of small strata."""
        return self._calibrated[:, self._position(slots)].real


def _slots(index: Index) -> Slots:
    return reference_slots(harmonics_of(index))


class Drift:
    def __init__(self, sums: FlowSums, flow: IntegratedFlow) -> None:
        self._flow, calibration = flow, sums.calibration
        wanted = tuple(map(_slots, (*WATCHED.values(), *NON_ISOTROPIC)))
        self.strata = (
            None if calibration is None else StrataCumulants(calibration, "moments", wanted)
        )
        #: The statistical error of each of `WATCHED`.
        self.errors = {name: flow.cumulant(x).jackknife_error for name, x in WATCHED.items()}
        #: With strata: what their differences add to each, if they are pooled.
        self.shifts: dict[str, np.ndarray] = {}
        #: And what is left without that.
        self.calibrated: dict[str, np.ndarray] = {}
        #: The largest shift that a steady detector would give.
        self.by_chance: dict[str, np.ndarray] = {}
        #: In a second pass: about how much bias the strata's size leaves.
        self.leftover: dict[str, np.ndarray] = {}
        self.foreign = np.zeros(sums.definition.classes, bool)
        if self.strata:
            self._compare_strata(sums, self.strata)
        self.excesses = self._excesses()

    def _compare_strata(self, sums: FlowSums, strata: StrataCumulants) -> None:
        biases = self._bias_of_one_event(strata)
        for name, index in WATCHED.items():
            bias = biases[name] * strata.inverse_size
            self.calibrated[name] = strata.self_calibrated(_slots(index)) + bias
            self.shifts[name] = strata.pooled(_slots(index)) - self.calibrated[name]
            # Small strata differ by noise, and their bias has a second order.
            noise = np.sqrt(strata.inverse_size) * self.errors[name]
            self.by_chance[name] = 3 * (noise + np.abs(bias) * strata.inverse_size)
        if sums.definition.calibrated:
            means = {name: x[0] for name, x in self._flow.averages.calibrated.items()}
            coverage = sums.arrays["calibrated"][..., CALIBRATED_COLUMNS.index("coverage")].sum(1)
            #: Whether the events are other than those that their calibrations were made from.
            self.foreign = np.abs(coverage - np.maximum(np.round(coverage), 1)) > 1e-6
            unremoved = 2 * self.foreign * (means["share"] - means["class share"])
            inverse_size = means["class share"] + means["share²"] + unremoved
            self.leftover = {name: np.abs(x) * inverse_size for name, x in biases.items()}

    def _bias_of_one_event(self, strata: StrataCumulants) -> dict[str, np.ndarray]:
        """Calibrating N events on themselves lowers each cumulant by this over N.

        That of c{3} is exact for unit weights, and an estimate otherwise.
        """
        averages = self._flow.averages
        c1, c2, c3 = (strata.self_calibrated(_slots(x)) for x in WATCHED.values())
        m, (w1, w2) = averages.effective_multiplicity, map(averages.mean_square_weight, (1, 2))
        noise = (2 * c2 * w1 / np.sqrt(w2) + 4 * c1 * np.sqrt(w2)) / m
        return {"c1{2}": c1 + w1 / m, "c2{2}": c2 + w2 / m, "c{3}": 3 * c3 + noise}

    def _excesses(self) -> list[NonIsotropicExcess]:
        """The sign of v2 enters the prediction, so a wrong one must not pass for a drift."""
        flow, averages = self._flow, self._flow.averages
        detector, found = flow.measured_detector, []
        pairs = {n: np.abs(averages.cumulant(pure_index(n, 2))[0]) for n in (1, 2)}
        points = [
            flow_point(flow.solve_even(2, detector, sign).unknowns, 2, sign) for sign in (1, -1)
        ]
        for index in NON_ISOTROPIC:
            measured = averages.complex_cumulant(index)
            if self.strata and averages.settings.calibrated:
                measured = measured + self.strata.within(_slots(index))
            misses = np.array([measured - flow.predict(detector, index, *x) for x in points])
            parts = np.moveaxis(np.array([misses.real, misses.imag]), 2, 0)
            scatter = Quantity(parts, np.array(np.nan), np.array("")).jackknife_error
            # The formula keeps a jackknife of few subsamples from raising false alarms.
            formula = np.sqrt(2) * flow.sample_for(pure_index(1, 2)).error(index)
            sigmas = np.abs(misses[:, 0]) / np.fmax(np.hypot(*scatter), formula)
            scale = np.sqrt(np.prod([pairs[abs(n)] for n in harmonics_of(index)], axis=0))
            found.append(
                NonIsotropicExcess(sigmas.min(axis=0), np.abs(misses[:, 0]).min(axis=0) / scale)
            )
        return found
