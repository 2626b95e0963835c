"""The inputs of `drift` for the default cumulants, and the bias that small strata leave in them.

Arrays are shaped (class,).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..definitions.correlators import REFERENCE, Slots, reference_slots
from ..definitions.layout import CALIBRATED_COLUMNS
from ..definitions.reference_indices import index_of, pure_index
from ..sums.flow_sums import FlowSums
from .averages import ReferenceAverages
from .drift import (
    UNMODELLED_SHARE,
    Drift,
    NonIsotropicExcess,
    StrataCumulants,
    before_calibration,
    excess_of,
)
from .integrated import IntegratedFlow, flow_point

#: The harmonics of the cumulants that a drift is reported for.
WATCHED = {"c1{2}": (1, -1), "c2{2}": (2, -2), "c{3}": (1, 1, -2)}
#: These are non-isotropic, so they show the detector alone.
_NON_ISOTROPIC = (1, 1), (2, 2), (1, -2)


@dataclass(frozen=True)
class SmallStrata:
    #: The share of the events in strata with too few events to calibrate.
    sparse: np.ndarray
    #: In a second pass: about how much bias is left in each of `WATCHED`.
    leftover: dict[str, np.ndarray]
    #: In a second pass: whether the events are others than the calibration was made from.
    foreign: np.ndarray


def reference_drift(sums: FlowSums, flow: IntegratedFlow) -> tuple[Drift, SmallStrata | None]:
    """Test the reference for a drift. The second part is None without strata."""
    excesses = _excesses(sums, flow)
    if sums.calibration is None:
        return Drift({}, excesses), None
    watched = {name: reference_slots(harmonics) for name, harmonics in WATCHED.items()}
    strata = StrataCumulants(sums.calibration, sums.layout.reference, watched.values())
    biases = _bias_of_one_event(flow.averages, strata)
    shifts = {
        name: strata.shift(slots, flow.averages.series, biases[name])
        for name, slots in watched.items()
    }
    return Drift(shifts, excesses), _small_strata(sums, flow.averages, strata, biases)


def _bias_of_one_event(
    averages: ReferenceAverages, strata: StrataCumulants
) -> dict[str, np.ndarray]:
    """Calibrating N events on themselves lowers each of `WATCHED` by this over N, Eq. (18).

    That of c{3} is exact for unit weights, and an estimate otherwise.
    """
    c1, c2, c3 = (strata.self_calibrated(reference_slots(x)) for x in WATCHED.values())
    m = averages.effective_multiplicity
    w1_squared, w2_squared = map(averages.mean_square_weight, (1, 2))
    noise = (2 * c2 * w1_squared / np.sqrt(w2_squared) + 4 * c1 * np.sqrt(w2_squared)) / m
    return {"c1{2}": c1 + w1_squared / m, "c2{2}": c2 + w2_squared / m, "c{3}": 3 * c3 + noise}


def _small_strata(
    sums: FlowSums,
    averages: ReferenceAverages,
    strata: StrataCumulants,
    biases: dict[str, np.ndarray],
) -> SmallStrata:
    """Estimate the bias of Eq. (18) that a second pass leaves, from the ``biases`` of one event."""
    calibrated = sums.layout.reference.calibrated
    if not calibrated:
        return SmallStrata(strata.sparse, {}, np.zeros(len(strata.sparse), bool))
    # Over the calibration's own events, the coverage adds up to 1 for each calibration.
    coverage = calibrated.of(sums)[..., CALIBRATED_COLUMNS.index("coverage")].sum(axis=1)
    foreign = np.abs(coverage - np.maximum(np.round(coverage), 1)) > 1e-6
    means = {name: replicas[0] for name, replicas in averages.calibrated.items()}
    unremoved = 2 * foreign * (means["share"] - means["class share"])
    inverse_size = means["class share"] + means["share²"] + unremoved
    leftover = {name: np.abs(bias) * inverse_size for name, bias in biases.items()}
    return SmallStrata(strata.sparse, leftover, foreign)


def _excesses(sums: FlowSums, flow: IntegratedFlow) -> dict[Slots, NonIsotropicExcess]:
    """Compare each non-isotropic cumulant with its prediction for a steady detector, Eq. (12)."""
    averages, detector = flow.averages, flow.measured_detector
    pairs = {n: np.abs(averages.cumulant(pure_index(n, 2))[0]) for n in (1, 2)}
    # The sign of v2 enters the prediction, and a wrong one must not pass for a drift.
    flows = [flow_point(flow.solve_even(2, detector, sign).unknowns, 2, sign) for sign in (1, -1)]
    v2 = flows[0][1]
    leaked = detector.v2_in_u1(REFERENCE, v2)
    through_holes = {(1, 1): 2 * leaked**2, (1, -2): leaked * np.abs(v2[0]), (2, 2): 0}
    found = {}
    for harmonics in _NON_ISOTROPIC:
        slots, index = reference_slots(harmonics), index_of(harmonics)
        measured = before_calibration(sums, sums.layout.reference, averages.series, slots)
        misses = [
            measured - flow.predict(detector, index, *x) - flow.recoil_in(index, *x) for x in flows
        ]
        scale = np.sqrt(np.prod([pairs[abs(n)] for n in harmonics], axis=0))
        # The formula keeps a jackknife of few subsamples from raising false alarms.
        formula_error = np.sqrt(2) * flow.sample_for(pure_index(1, 2)).error(index)
        allowance = UNMODELLED_SHARE * through_holes[harmonics]
        found[slots] = excess_of(misses, scale, allowance, formula_error)
    return found
