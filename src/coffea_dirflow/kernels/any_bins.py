"""The sums of the particles of interest, for any `BinCorrelators`.

Work space holds one complex value of `WIDTH` particles in each row.
"""

from typing import Any, NamedTuple

import numpy as np

from ..definitions.correlators import COLUMN_STEP, COUNT_COLUMN, VARIANCE_COLUMN
from .bin_arguments import Daughters, ParticlesOfInterest, PartnerCalibration, PartnerSums
from .jit import inlined, kernel
from .lanes import (
    WIDTH,
    add_rows,
    conj,
    find_rows,
    gather,
    imag,
    load,
    load_complex,
    real,
    repeat_complex,
    store,
    store_complex,
    to_complex,
)
from .memory import aligned_zeros


class BinRecipe(NamedTuple):
    """Some `BinCorrelators` as tables of whole numbers.

    In the tables and in the drift, a harmonic n is given as the highest harmonic + n.
    """

    #: (term, 7): how a particle is taken out of the partners' sums and counts; see `_leave_out`.
    tuple_removals: np.ndarray
    count_removals: np.ndarray
    #: The same for one of its daughters.
    daughter_tuple_removals: np.ndarray
    daughter_count_removals: np.ndarray
    #: (moment,): the row of the count that normalises each of the partners' moments.
    norms: np.ndarray
    #: The row of the count with which a particle is weighed.
    weighed_by: int
    #: Rows (column, is complex, signs, n, k, loses δ_n), each for s^signs e^{inψ} × the partners'
    #: moment k.
    columns: np.ndarray
    #: The partners' `Series.convolution`.
    convolution: np.ndarray


def work_space(
    highest_harmonic: int, tuples: int, counts: int, columns: int, weights: int
) -> tuple[np.ndarray, ...]:
    """Make the ``work`` of `add_any_bins`, for so many moments, counts, columns and weights."""
    phases, other_tuples, other_counts = (
        aligned_zeros((rows, 2, WIDTH)) for rows in (2 * highest_harmonic + 1, tuples, counts)
    )
    scales, entries = aligned_zeros((counts, WIDTH)), aligned_zeros((columns, WIDTH))
    entries[COUNT_COLUMN] = 1
    targets, waste = np.zeros(WIDTH, np.int64), aligned_zeros((columns,))
    of_daughter = aligned_zeros((weights, WIDTH))
    return phases, other_tuples, other_counts, scales, targets, entries, waste, of_daughter


@inlined
def _find_phases(turn: Any, phases: np.ndarray) -> None:
    """Write the powers of e^{iφ}, with the harmonic 0 in the middle row."""
    highest_harmonic, phase = len(phases) // 2, to_complex(1.0, 0.0)
    for n in range(highest_harmonic + 1):
        store_complex(phases, highest_harmonic - n, 0, conj(phase))
        store_complex(phases, highest_harmonic + n, 0, phase)
        phase *= turn


@inlined
def _copy_event(e: int, sums: np.ndarray, others: np.ndarray) -> None:
    for k in range(len(sums)):
        store_complex(others, k, 0, repeat_complex(sums, k, e))


@inlined
def _leave_out(
    j: int, weights: np.ndarray, phases: np.ndarray, removals: np.ndarray, sums: np.ndarray
) -> None:
    """Turn sums over tuples into those over the tuples that lack a given particle, in place.

    The particle stands in one slot of a tuple or in none, or in p slots of a subevent that counts
    as a vector: before[k] = after[k] + Σ m x^p after[i], where its factor x for a slot is
    weights[ω] weights[w] phases[n]. Each term is a row (k, i, m, ω, w, n, p) of ``removals``, with
    w < 0 where there is no such weight.
    """
    row = 0
    for k in range(len(sums)):
        value = load_complex(sums, k, 0)
        while row < len(removals) and removals[row, 0] == k:
            size = load(weights, (removals[row, 3], j))
            if removals[row, 4] >= 0:
                size *= load(weights, (removals[row, 4], j))
            own = size * load_complex(phases, removals[row, 5], 0)
            term = float(removals[row, 2]) * own * load_complex(sums, removals[row, 1], 0)
            for _power in range(1, removals[row, 6]):
                term *= own
            value -= term
            row += 1
        store_complex(sums, k, 0, value)


@inlined
def _multiply(e: int, series: np.ndarray, factor: np.ndarray, convolution: np.ndarray) -> None:
    """`Series.times` in place, with event e's factor."""
    for row in range(len(convolution)):
        k, i, j = convolution[row, 0], convolution[row, 1], convolution[row, 2]
        coefficient = convolution[row, 3] * complex(factor[j, 0, e], factor[j, 1, e])
        term = coefficient * load_complex(series, i, 0)
        store_complex(series, k, 0, load_complex(series, k, 0) + term)


@inlined
def _pair(entries: np.ndarray, first: int) -> Any:
    """Load two rows of ``entries`` as one complex value."""
    return to_complex(load(entries, (first, 0)), load(entries, (first + 1, 0)))


@kernel
def add_any_bins(
    poi: ParticlesOfInterest,
    daughters: Daughters,
    partner_sums: PartnerSums,
    recipe: BinRecipe,
    calibration: PartnerCalibration,
    work: tuple[np.ndarray, ...],
    sums: np.ndarray,
) -> None:
    """Correlate each particle with the tuples of its partners, and add to ``sums[group, bin]``.

    This is Eq. (7). A particle that leaves no tuple of others is left out. In a second pass, the
    partners' series is multiplied by exp(-K), and in most columns e^{inψ} loses δ_n.
    """
    offsets, cos, sin, weights, omega, sign, bins = poi
    group, event_weight, tuples, counts, floors, spread, weigh_tuples = partner_sums
    norms, weighed_by, columns = recipe.norms, recipe.weighed_by, recipe.columns
    inverse_detector, drift = calibration
    phases, other_tuples, other_counts, scales, targets, entries, waste, of_daughter = work
    for e in range(len(group)):
        if group[e] < 0:
            continue
        stop, table = offsets[e + 1], sums[group[e]]
        for j in range(offsets[e], stop, WIDTH):
            size, highest_bin = min(WIDTH, stop - j), -1
            for lane in range(size):
                targets[lane] = bins[j + lane]
                highest_bin = max(highest_bin, targets[lane])
            if highest_bin < 0:
                continue

            _copy_event(e, tuples, other_tuples)
            _copy_event(e, counts, other_counts)
            for tracks in daughters.positions:
                turn = gather(daughters.cos, tracks, j), gather(daughters.sin, tracks, j)
                _find_phases(to_complex(turn[0], turn[1]), phases)
                for row in range(len(of_daughter)):
                    store(of_daughter, (row, 0), gather(daughters.weights[row], tracks, j))
                _leave_out(0, of_daughter, phases, recipe.daughter_tuple_removals, other_tuples)
                _leave_out(0, of_daughter, phases, recipe.daughter_count_removals, other_counts)
            _find_phases(to_complex(load(cos, j), load(sin, j)), phases)
            _leave_out(j, weights, phases, recipe.tuple_removals, other_tuples)
            _leave_out(j, weights, phases, recipe.count_removals, other_counts)

            partners = real(load_complex(other_counts, weighed_by, 0))
            weight = event_weight[e] * load(omega, j)
            if weigh_tuples:
                weight *= partners
            store(entries, (VARIANCE_COLUMN, 0), weight * weight * spread[e] / partners)
            for c in range(len(counts)):
                store(scales, (c, 0), weight / real(load_complex(other_counts, c, 0)))
                for lane in range(WIDTH):
                    if not other_counts[c, 0, lane] > floors[c, e]:
                        targets[lane] = -1
            for k in range(len(tuples)):
                average = load(scales, (norms[k], 0)) * load_complex(other_tuples, k, 0)
                store_complex(other_tuples, k, 0, average)
            if len(inverse_detector):
                _multiply(e, other_tuples, inverse_detector, recipe.convolution)
            for row in range(len(columns)):
                n, k = columns[row, 3], columns[row, 4]
                own = load_complex(phases, n, 0)
                if len(drift) and columns[row, 5]:
                    own -= complex(drift[n, 0, e], drift[n, 1, e])
                for _power in range(columns[row, 2]):
                    own *= load(sign, j)
                value = own * load_complex(other_tuples, k, 0)
                store(entries, (columns[row, 0], 0), real(value))
                if columns[row, 1]:
                    store(entries, (columns[row, 0] + 1, 0), imag(value))

            rows = find_rows(table, targets, 0, size, waste)
            for k in range(0, len(entries), COLUMN_STEP):
                a, b = _pair(entries, k), _pair(entries, k + 2)
                add_rows(rows, k, (a, b, _pair(entries, k + 4), _pair(entries, k + 6)))
