"""Work on whole events: which of them count, and with what weight."""

import numpy as np

from ..definitions.layout import SKIP_REASONS
from .jit import kernel

_BAD_WEIGHT, _TOO_FEW = map(SKIP_REASONS.index, ("events_bad_weight", "events_too_few_particles"))
# Sums over distinct particles are differences of power sums. Below this share of Π Σω, there is
# no tuple, or one ω so outweighs the rest of its event that they would be mostly rounding error.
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
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's group; and the same, but only for events with enough reference particles.

    ``skipped[class, reason]`` counts those that get none.
    """
    group, reference_group = np.full(len(classes), -1), np.full(len(classes), -1)
    for e, number in enumerate(classes):
        if number < 0:
            continue
        if not np.isfinite(event_weight[e]):
            skipped[number, _BAD_WEIGHT] += 1
            continue
        group[e] = number * subsamples + subsample[e]
        if multiplicity[e] < fewest[number]:
            skipped[number, _TOO_FEW] += 1
        else:
            reference_group[e] = group[e]
    return group, reference_group


@kernel
def require_tuples(
    group: np.ndarray, counts: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The groups of the events that can fill every correlation, and the floors that decide it.

    ``counts[k, 0, e]`` is Σ Π ω over tuples of distinct particles, and must exceed its floor. For
    (i, j) = ``steps[k]``, tuple k is tuple i and the single particle j.
    """
    kept, floors = group.copy(), np.empty((len(counts), len(group)))
    floors[0] = _SMALLEST_DISTINCT_SHARE
    for k in range(1, len(counts)):
        for e in range(len(group)):
            floors[k, e] = floors[steps[k, 0], e] * counts[steps[k, 1], 0, e]
            if not counts[k, 0, e] > floors[k, e]:
                kept[e] = -1
    return kept, floors


@kernel
def count_events(group: np.ndarray, kept: np.ndarray, used: np.ndarray, tally: np.ndarray) -> None:
    """Add `Settings.correlation_events`: of those ``kept`` for tuples, some are ``used``."""
    for e in range(len(group)):
        if group[e] >= 0:
            tally[group[e], 0 if used[e] >= 0 else 1 if kept[e] < 0 else 2] += 1


@kernel
def weigh_events(event_weight: np.ndarray, counts: np.ndarray, weighed_by: int) -> np.ndarray:
    """The weights for `add_events`, with W = event weight × ``counts[weighed_by]``.

    Row k is W / ``counts[k]``: it turns a sum over tuples into W times the event's average. The
    first row is therefore W, and an added last row is the event weight.
    """
    weights = np.empty((len(counts) + 1, len(event_weight)))
    for k in range(len(counts)):
        for e in range(len(event_weight)):
            weights[k, e] = event_weight[e] * counts[weighed_by, 0, e] / counts[k, 0, e]
    for e in range(len(event_weight)):
        weights[-1, e] = event_weight[e]
    return weights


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
        omega, m = counts[1, 0, e], multiplicity[e]
        effective = omega**2 / (omega**2 - counts[2, 0, e])
        triplets = (m - 1) * (m - 2) / m**2 * effective**3
        of_weight = weight, weight * m, weight * effective, weight**2 / triplets
        for k, value in enumerate((1.0, *of_weight, event_weight, event_weight * omega)):
            sums[group[e], k] += value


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
