"""The strata of a calibrated pass, grouped into a few conditions of the detector.

A response does not average: a hole that moves round the circle looks like no hole in the mean of
its strata, and yet scales the flow in each. So the model is evaluated in each condition.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...definitions.correlator_sets import IntegratedSet
from ...definitions.layout import ACCEPTANCE_HARMONICS, RESPONSE_PAIRS
from ...definitions.reference_indices import flow_powers, index_of
from ...sums.calibration import Calibration, column, phase_sums, response_sums, usable
from ...sums.flow_sums import FlowSums

_MOST_CONDITIONS = 32
#: Strata count as one condition if their share of the events, times their variance, is below this.
_SMALLEST_SPREAD = 1e-5
#: The factors of the single-particle averages that `response.subevent_response` takes.
_AVERAGES = (index_of([1]), index_of([2]), *RESPONSE_PAIRS)


@dataclass(frozen=True)
class Conditions:
    """A class with fewer conditions than another is padded with some that have the share 0."""

    #: (class, condition): its share of the events' weight.
    shares: np.ndarray
    #: (class, condition, subevent × factor): what it adds to the class's single-particle averages.
    offsets: np.ndarray
    #: (class, condition, n from 1 to 4): δ_n, which it adds to the class's ⟨e^{inφ}⟩.
    drifts: np.ndarray

    @classmethod
    def of_fixed_detector(cls, classes: int, subevents: int = 1) -> Conditions:
        return cls._from_rows([_one_condition(subevents)] * classes)

    @classmethod
    def of_reference(cls, sums: FlowSums) -> Conditions:
        """Group the strata by the reference's response. A first pass has one condition."""
        classes, calibration = sums.definition.classes, sums.calibration
        if calibration is None or not sums.definition.calibrated:
            return cls.of_fixed_detector(classes)
        reference = sums.layout.reference
        return cls._from_rows([_of_reference(calibration, reference, k) for k in range(classes)])

    @classmethod
    def of_subevents(cls, sums: FlowSums, summed: IntegratedSet) -> Conditions:
        """Group the strata by the responses of a set's subevents."""
        classes, calibration = sums.definition.classes, sums.calibration
        if not (calibration and sums.definition.calibrated):
            return cls.of_fixed_detector(classes, len(summed.particles))
        strata = calibration.sums
        # The bins are taken to change as the reference does, where that is known.
        drifts = calibration.totals.drifts_of(strata)
        is_known = usable(strata, sums.layout.reference)[..., None] & np.isfinite(drifts)
        drifts = np.where(is_known, drifts, 0)
        return cls._from_rows([_of_subevents(strata, summed, drifts, k) for k in range(classes)])

    @classmethod
    def _from_rows(cls, by_class: Sequence[np.ndarray]) -> Conditions:
        """Each class has a row for each condition: its share, its offsets and its drifts."""
        most = max(map(len, by_class))
        rows = np.array([np.pad(x, [(0, most - len(x)), (0, 0)]) for x in by_class])
        shares, offsets, drifts = np.split(rows, [1, -len(ACCEPTANCE_HARMONICS)], axis=-1)
        return cls(shares[..., 0].real, offsets, drifts)


def _one_condition(subevents: int) -> np.ndarray:
    """The one row of a steady detector: the share 1, and then zeros."""
    return np.eye(1, 1 + subevents * len(_AVERAGES) + len(ACCEPTANCE_HARMONICS), dtype=complex)


def _of_reference(calibration: Calibration, reference: IntegratedSet, k: int) -> np.ndarray:
    """Give the rows of the class ``k``."""
    strata = calibration.sums
    phases, pairs, omega = (
        x[:, k] for x in (phase_sums(strata), response_sums(strata), column(strata, "q0"))
    )
    used = usable(strata, reference)[:, k] & (omega > 0)
    used &= np.isfinite(np.c_[pairs, phases]).all(axis=-1)
    if not used.any():
        return _one_condition(1)
    moments = strata[reference.key][used, k]
    weight = moments[:, 0].real
    u1_and_u2 = moments[:, [reference.correlators.series.position[x] for x in _AVERAGES[:2]]]
    averages = np.c_[u1_and_u2, pairs[used]] / weight[:, None]
    mean = np.average(averages, axis=0, weights=weight)
    return _grouped(weight, averages[:, None], mean[None], phases[used] / omega[used, None])


def _of_subevents(
    strata: np.ndarray, summed: IntegratedSet, drifts: np.ndarray, k: int
) -> np.ndarray:
    """Give the rows of the class ``k``. The ``drifts`` are shaped (stratum, class, n)."""
    singles = strata[summed.singles.name][:, k] if summed.particles else np.zeros((len(strata), 0))
    averages, _ = summed.single_particle_averages(singles)
    used = usable(strata, summed)[:, k] & np.isfinite(averages).all(axis=(1, 2))
    if not used.any():
        return _one_condition(len(summed.particles))
    mean, _ = summed.single_particle_averages(singles[used].sum(axis=0))
    return _grouped(strata[summed.key][used, k, 0].real, averages[used], mean, drifts[used, k])


def _grouped(
    weight: np.ndarray, averages: np.ndarray, mean: np.ndarray, phases: np.ndarray
) -> np.ndarray:
    """Group the strata of one class, and give a row for each group.

    The strata have a ``weight``, single-particle ``averages`` shaped (stratum, subevent, factor),
    and ``phases`` ⟨e^{inφ}⟩ shaped (stratum, n). ``mean`` has the averages of the whole class.
    """
    shares = weight / weight.sum()
    offsets = (averages - mean).reshape(len(shares), mean.size)
    points = np.c_[offsets, phases - shares @ phases]

    # In these units, the scale of w1 and w2 does not matter.
    squares = mean[:, [_AVERAGES.index(index_of((n, -n))) for n in (1, 2)]].real
    sizes = np.sqrt(np.where(squares == 0, 1, squares))
    units = np.prod(sizes[:, None] ** np.array(list(map(flow_powers, _AVERAGES))), axis=-1)
    scaled = points / np.r_[units.ravel(), np.ones(phases.shape[-1])]

    clusters = _clusters(np.ascontiguousarray(scaled).view(float), shares)
    return np.array([[shares[x].sum(), *np.average(points[x], 0, shares[x])] for x in clusters])


def _clusters(points: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Part points, shaped (point, coordinate), into clusters. Return the members of each.

    Each step cuts the most spread-out cluster across its longest direction. Unlike k-means, this
    has no random start, so it depends on nothing but the sums.
    """

    def described(members: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        centred = points[members] - np.average(points[members], 0, shares[members])
        spreads, directions = np.linalg.eigh(centred.T @ (shares[members, None] * centred))
        return spreads[-1], members, centred @ directions[:, -1] > 0

    clusters = [described(np.arange(len(points)))]
    while len(clusters) < _MOST_CONDITIONS:
        clusters.sort(key=lambda cluster: cluster[0])
        spread, members, side = clusters[-1]
        if spread < _SMALLEST_SPREAD:
            break
        clusters[-1:] = described(members[side]), described(members[~side])
    return [members for _, members, _ in clusters]
