"""Work on whole events: which of them count, and with what weight."""

import numpy as np

from .jit import kernel

# Sums over distinct particles are differences of power sums. Below this share of Π Σω, there is
# no tuple, or one ω so outweighs the rest of its event that they would be mostly rounding error.
_SMALLEST_DISTINCT_SHARE = 1e-10


@kernel
def weigh_events(
    event_weight: np.ndarray,
    counts: np.ndarray,
    steps: np.ndarray,
    weighed_by: int,
    group: np.ndarray,
    floors: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Write ``floors`` and ``weights``, and clear the group of events that lack some tuple.

    ``counts[k, 0, e]`` is Σ Π ω over tuples of distinct particles, and must exceed its floor. For
    (i, j) = ``steps[k]``, tuple k is tuple i and the single particle j.

    With W = event weight × ``counts[weighed_by]``, ``weights[k]`` is W / ``counts[k]``: it turns a
    sum over tuples into W times the event's average. The first row is therefore W, and an added
    last row is the event weight.
    """
    for e in range(len(group)):
        weights[-1, e] = event_weight[e]
        weight, floor = event_weight[e] * counts[weighed_by, 0, e], _SMALLEST_DISTINCT_SHARE
        for k in range(len(counts)):
            if k:
                floor = floors[steps[k, 0], e] * counts[steps[k, 1], 0, e]
            count = counts[k, 0, e]
            floors[k, e], weights[k, e] = floor, weight / count
            if not count > floor:
                group[e] = -1


@kernel
def count_events(group: np.ndarray, kept: np.ndarray, used: np.ndarray, tally: np.ndarray) -> None:
    """Add `Settings.outcomes`: of those ``kept`` for tuples, some are ``used``."""
    for e in range(len(group)):
        if group[e] >= 0:
            tally[group[e], 0 if used[e] >= 0 else 1 if kept[e] < 0 else 2] += 1


@kernel
def add_event_columns(
    group: np.ndarray,
    multiplicity: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add `layout.EVENT_COLUMNS` to ``sums[group]``; ``counts[k]`` is of k reference particles."""
    for e in range(len(group)):
        if group[e] < 0:
            continue
        weight, event_weight = weights[0, e], weights[-1, e]
        omega, m, row = counts[1, 0, e], multiplicity[e], sums[group[e]]
        effective = omega * omega / (omega * omega - counts[2, 0, e])
        triplets = (m - 1) * (m - 2) / (m * m) * effective * effective * effective
        of_weight = weight, weight * m, weight * effective, weight * weight / triplets
        values = 1.0, *of_weight, event_weight, event_weight * omega
        for k in range(len(values)):
            row[k] += values[k]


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


@kernel
def add_columns(group: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    """Add ``values[k, e]`` to ``sums[group, k]``."""
    for e in range(len(group)):
        if group[e] >= 0:
            for k in range(len(values)):
                sums[group[e], k] += values[k, e]
