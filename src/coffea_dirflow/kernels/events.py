"""Work on whole events: which of them count, and with what weight."""

import numpy as np

from ..definitions.layout import SKIP_REASONS
from .jit import kernel

_BAD_WEIGHT, _TOO_FEW, _LOPSIDED = range(len(SKIP_REASONS))
# Sums over distinct particles are differences of power sums. Below this share of (Σω)^k, where
# one ω outweighs the rest of its event by hundreds, they would be mostly rounding error.
_SMALLEST_DISTINCT_SHARE = 1e-10


@kernel
def assign_groups(
    classes: np.ndarray,
    subsample: np.ndarray,
    subsamples: int,
    event_weight: np.ndarray,
    multiplicity: np.ndarray,
    fewest: np.ndarray,
    skipped: np.ndarray,
) -> np.ndarray:
    """Each event's group, counting in ``skipped[class, reason]`` those that get none."""
    group = np.full(len(classes), -1)
    for e, number in enumerate(classes):
        if number < 0:
            continue
        if not np.isfinite(event_weight[e]):
            skipped[number, _BAD_WEIGHT] += 1
        elif multiplicity[e] < fewest[number]:
            skipped[number, _TOO_FEW] += 1
        else:
            group[e] = number * subsamples + subsample[e]
    return group


@kernel
def weigh_events(
    classes: np.ndarray,
    group: np.ndarray,
    event_weight: np.ndarray,
    multiplicity: np.ndarray,
    tuples: np.ndarray,
    weigh_triplets: bool,
    skipped: np.ndarray,
    sums: np.ndarray,
) -> np.ndarray:
    """Add `layout.EVENT_COLUMNS` to ``sums[group]``, and return the weights for `add_events`.

    ``tuples[k, 0, e]`` is Σ Π ω over k distinct particles. Row k of the result is W divided by it,
    and a last row is the event weight. An event whose sums cannot be trusted loses its group.
    """
    highest = len(tuples) - 1
    weights = np.empty((len(tuples) + 1, len(group)))
    for e in range(len(group)):
        if group[e] < 0:
            continue
        omega, m = tuples[1, 0, e], multiplicity[e]
        if not tuples[highest, 0, e] > _SMALLEST_DISTINCT_SHARE * omega**highest:
            skipped[classes[e], _LOPSIDED] += 1
            group[e] = -1
            continue
        weight = event_weight[e] * (tuples[3, 0, e] if weigh_triplets else 1.0)
        weights[-1, e] = event_weight[e]
        for k in range(len(tuples)):
            weights[k, e] = weight / tuples[k, 0, e]
        effective = omega**2 / (omega**2 - tuples[2, 0, e])
        triplets = (m - 1) * (m - 2) / m**2 * effective**3
        of_weight = weight, weight * m, weight * effective, weight**2 / triplets
        for k, value in enumerate((1.0, *of_weight, event_weight[e], event_weight[e] * omega)):
            sums[group[e], k] += value
    return weights


@kernel
def add_events(
    group: np.ndarray, values: np.ndarray, rows: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> None:
    """For (i, j) = ``rows[k]``, add ``values[i, :, e] * weights[j, e]`` to ``sums[group, k]``."""
    for k in range(len(rows)):
        value, weight = values[rows[k, 0]], weights[rows[k, 1]]
        for e in range(len(group)):
            if group[e] >= 0:
                sums[np.uint64(group[e]), k, 0] += weight[e] * value[0, e]
                sums[np.uint64(group[e]), k, 1] += weight[e] * value[1, e]
