"""The strata of a calibrated pass, as a few states of the detector.

A response does not average: a hole that moves round the circle looks like no hole in the mean of
its strata, and yet scales the flow in each. So the model is evaluated in each state.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..definitions.layout import ACCEPTANCE_HARMONICS, RESPONSE_PAIRS
from ..definitions.reference_indices import flow_powers, index_of
from ..sums.calibration import Calibration, column, phase_sums, usable

_MOST_STATES = 32
#: Strata count as one state if their share of the events, times their variance, is below this.
_SMALLEST_SPREAD = 1e-5
#: The factors of what `response.subevent_response` takes.
_AVERAGES = (index_of([1]), index_of([2]), *RESPONSE_PAIRS)


@dataclass(frozen=True)
class States:
    """Arrays are shaped (class, state, ...), and hold differences from the mean of the class."""

    #: Of the events' weight.
    shares: np.ndarray
    #: For `ReferenceAverages.single_particle`.
    offsets: np.ndarray
    #: For ⟨e^{inφ}⟩, with n = 1 to 4.
    drifts: np.ndarray

    @classmethod
    def of_fixed_detector(cls, classes: int) -> States:
        sizes = len(_AVERAGES), len(ACCEPTANCE_HARMONICS)
        return cls(np.ones((classes, 1)), *(np.zeros((classes, 1, n), complex) for n in sizes))

    @classmethod
    def of_strata(cls, calibration: Calibration) -> States:
        found = [_states_of_class(calibration, k) for k in range(calibration.definition.classes)]
        most = max(map(len, found))
        rows = np.array([np.pad(x, [(0, most - len(x)), (0, 0)]) for x in found])
        shares, offsets, drifts = np.split(rows, [1, 1 + len(_AVERAGES)], axis=-1)
        return cls(shares[..., 0].real, offsets, drifts)


def _states_of_class(calibration: Calibration, k: int) -> np.ndarray:
    """A row for each state: its share, its offsets and its drifts."""
    sums, positions = calibration.sums, calibration.definition.ensemble.series.position
    used = usable(sums)[:, k] & np.isfinite(sums["response"][:, k]).all(axis=-1)
    used &= column(sums, "q0")[:, k] > 0
    if not used.any():
        return np.eye(1, 1 + len(_AVERAGES) + len(ACCEPTANCE_HARMONICS), dtype=complex)
    moments, weight = sums["moments"][used, k], sums["moments"][used, k, 0].real
    singles = moments[:, [positions[index] for index in _AVERAGES[:2]]]
    averages = np.c_[singles, sums["response"][used, k, : len(RESPONSE_PAIRS)]] / weight[:, None]
    points = np.c_[averages, phase_sums(sums)[used, k] / column(sums, "q0")[used, k, None]]
    shares = weight / weight.sum()
    mean = shares @ points

    # In these units, the scale of w1 and w2 does not matter.
    sizes = np.sqrt([mean[_AVERAGES.index(index_of((n, -n)))].real or 1 for n in (1, 2)])
    units = [np.prod(sizes ** flow_powers(x)) for x in _AVERAGES] + [1] * len(ACCEPTANCE_HARMONICS)
    groups = _alike(np.ascontiguousarray((points - mean) / units).view(float), shares)
    return np.array(
        [[shares[x].sum(), *np.average(points[x] - mean, 0, shares[x])] for x in groups]
    )


def _alike(points: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Groups of points, made by cutting the most spread-out one across its longest direction.

    Unlike k-means, this has no random start, so it depends on nothing but the sums.
    """

    def described(members: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        centred = points[members] - np.average(points[members], 0, shares[members])
        spreads, directions = np.linalg.eigh(centred.T @ (shares[members, None] * centred))
        return spreads[-1], members, centred @ directions[:, -1] > 0

    groups = [described(np.arange(len(points)))]
    while len(groups) < _MOST_STATES:
        groups.sort(key=lambda group: group[0])
        spread, members, side = groups[-1]
        if spread < _SMALLEST_SPREAD:
            break
        groups[-1:] = described(members[side]), described(members[~side])
    return [members for _, members, _ in groups]
