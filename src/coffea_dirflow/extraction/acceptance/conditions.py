"""The strata of a calibrated pass, as a few states of the detector.

A response does not average: a hole that moves round the circle looks like no hole in the mean of
its strata, and yet scales the flow in each. So the model is evaluated in each state.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...definitions.layout import ACCEPTANCE_HARMONICS, RESPONSE_PAIRS
from ...definitions.methods.plan import CumulantFamilies
from ...definitions.reference_indices import flow_powers, index_of
from ...sums.calibration import Calibration, column, phase_sums, usable

_MOST_CONDITIONS = 32
#: Strata count as one state if their share of the events, times their variance, is below this.
_SMALLEST_SPREAD = 1e-5
#: The factors of what `response.subevent_response` takes.
_AVERAGES = (index_of([1]), index_of([2]), *RESPONSE_PAIRS)


@dataclass(frozen=True)
class Conditions:
    """Arrays are shaped (class, state, ...), and hold differences from the mean of the class."""

    #: Of the events' weight.
    shares: np.ndarray
    #: For the averages of `response.subevent_response`, of one subevent after the other.
    offsets: np.ndarray
    #: For ⟨e^{inφ}⟩, with n = 1 to 4.
    drifts: np.ndarray

    @classmethod
    def of_fixed_detector(cls, classes: int, subevents: int = 1) -> Conditions:
        return cls._of_classes([_one_condition(subevents)] * classes)

    @classmethod
    def of_strata(cls, calibration: Calibration) -> Conditions:
        """For the reference."""
        classes = range(calibration.definition.classes)
        return cls._of_classes([_conditions_of_reference(calibration, k) for k in classes])

    @classmethod
    def of_stage(cls, calibration: Calibration, method: str, stage: CumulantFamilies) -> Conditions:
        classes = range(calibration.definition.classes)
        return cls._of_classes(
            [_conditions_of_stage(calibration, method, stage, k) for k in classes]
        )

    @classmethod
    def _of_classes(cls, found: list[np.ndarray]) -> Conditions:
        """From a row for each state: its share, its offsets and its drifts."""
        most = max(map(len, found))
        rows = np.array([np.pad(x, [(0, most - len(x)), (0, 0)]) for x in found])
        shares, offsets, drifts = np.split(rows, [1, -len(ACCEPTANCE_HARMONICS)], axis=-1)
        return cls(shares[..., 0].real, offsets, drifts)


def _one_condition(subevents: int) -> np.ndarray:
    return np.eye(1, 1 + subevents * len(_AVERAGES) + len(ACCEPTANCE_HARMONICS), dtype=complex)


def _conditions_of_reference(calibration: Calibration, k: int) -> np.ndarray:
    sums, positions = calibration.sums, calibration.definition.correlators.series.position
    used = usable(sums)[:, k] & np.isfinite(sums["response"][:, k]).all(axis=-1)
    used &= column(sums, "q0")[:, k] > 0
    if not used.any():
        return _one_condition(1)
    moments, weight = sums["moments"][used, k], sums["moments"][used, k, 0].real
    singles = moments[:, [positions[index] for index in _AVERAGES[:2]]]
    averages = np.c_[singles, sums["response"][used, k, : len(RESPONSE_PAIRS)]] / weight[:, None]
    phases = phase_sums(sums)[used, k] / column(sums, "q0")[used, k, None]
    return _conditions(weight, averages[:, None], np.average(averages, 0, weight)[None], phases)


def _conditions_of_stage(
    calibration: Calibration, method: str, stage: CumulantFamilies, k: int
) -> np.ndarray:
    sums, key = calibration.sums, f"{stage.prefix}:{method}"
    singles = np.zeros((len(sums), 0))
    if stage.particles:
        singles = sums[f"{stage.prefix}_singles:{method}"][:, k]
    averages, _ = stage.single_particle_averages(singles)
    used = usable(sums, key)[:, k] & np.isfinite(averages).all(axis=(1, 2))
    if not used.any():
        return _one_condition(len(stage.particles))
    mean, _ = stage.single_particle_averages(singles[used].sum(axis=0))
    # The bins are taken to change as the reference does, where that is known.
    phases = phase_sums(sums)[:, k] / column(sums, "q0")[:, k, None] - calibration.totals.phases[k]
    phases = np.where(usable(sums)[:, k, None] & np.isfinite(phases), phases, 0)
    return _conditions(sums[key][used, k, 0].real, averages[used], mean, phases[used])


def _conditions(
    weight: np.ndarray, averages: np.ndarray, mean: np.ndarray, phases: np.ndarray
) -> np.ndarray:
    """By stratum: ``averages`` shaped (subevent, factor), whose ``mean`` is that of the class."""
    shares = weight / weight.sum()
    points = np.c_[(averages - mean).reshape(len(shares), mean.size), phases - shares @ phases]
    # In these units, the scale of w1 and w2 does not matter.
    squares = mean[:, [_AVERAGES.index(index_of((n, -n))) for n in (1, 2)]].real
    sizes = np.sqrt(np.where(squares == 0, 1, squares))
    units = np.prod(sizes[:, None] ** np.array(list(map(flow_powers, _AVERAGES))), axis=-1)
    scaled = points / np.r_[units.ravel(), np.ones(phases.shape[-1])]
    groups = _alike(np.ascontiguousarray(scaled).view(float), shares)
    return np.array([[shares[x].sum(), *np.average(points[x], 0, shares[x])] for x in groups])


def _alike(points: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Groups of points, made by cutting the most spread-out one across its longest direction.

    Unlike k-means, this has no random start, so it depends on nothing but the sums.
    """

    def described(members: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        centred = points[members] - np.average(points[members], 0, shares[members])
        spreads, directions = np.linalg.eigh(centred.T @ (shares[members, None] * centred))
        return spreads[-1], members, centred @ directions[:, -1] > 0

    groups = [described(np.arange(len(points)))]
    while len(groups) < _MOST_CONDITIONS:
        groups.sort(key=lambda group: group[0])
        spread, members, side = groups[-1]
        if spread < _SMALLEST_SPREAD:
            break
        groups[-1:] = described(members[side]), described(members[~side])
    return [members for _, members, _ in groups]
