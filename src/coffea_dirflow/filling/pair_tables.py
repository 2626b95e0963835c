"""Fit a `BinCorrelators` to `kernels.pair_bins`, whose partners and columns have a fixed form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..definitions.correlators import (
    VARIANCE_COLUMN,
    BinCorrelators,
    BinMoment,
    Correlators,
    Slot,
    Slots,
    conjugated,
    in_order,
)
from ..kernels.pair_bins import SIGNED_WIDTH, UNSIGNED_WIDTH
from .sum_rows import ColumnOrder

# The kernel always fills all of its columns, which a much narrower ensemble would not repay.
_MOST_SPARE_COLUMNS = 8


@dataclass(frozen=True)
class PairTables:
    #: Where A, B and both are in the partners' series, and the signs of their two parts.
    tuples: np.ndarray
    parts: np.ndarray
    #: Where they are in the partners' counts.
    counts: np.ndarray
    #: The kernel's ``row_a``, ``row_b``, ``harmonic_b`` and ``paired``.
    partners: tuple[int, int, int, bool]
    columns: ColumnOrder


def pair_tables(correlators: BinCorrelators, first_rows: Mapping[str, int]) -> PairTables | None:
    """None if it does not fit. ``first_rows`` are the weights of the first collection."""
    partners, weighed_by = correlators.partners, correlators.weighed_by
    names = [slot.subevent for slot in weighed_by]
    paired, longest = len(names) == 2, max(map(len, partners.correlations))
    if not 1 <= longest == len(names) <= 2 or set(partners.subevents) != set(names):
        return None
    for order, harmonic in product((1, -1), (-2, 1)):
        first, second = (names if paired else 2 * names)[::order]
        a, b = Slot(first, 1), Slot(second, harmonic)
        if (columns := _column_order(correlators, a, b)) is None:
            continue
        tuples, signs = zip(*(_place(partners, x) for x in ((a,), (b,), (a, b))), strict=True)
        counted = map(partners.counting_index, ((a,), (b,), weighed_by))
        return PairTables(
            np.array(tuples),
            np.array([[[1.0], [sign]] for sign in signs]),
            np.array([partners.counting.position[index] for index in counted]),
            (first_rows.get(first, -1), first_rows.get(second, -1), harmonic, paired),
            columns,
        )
    return None


def _place(partners: Correlators, slots: Slots) -> tuple[int, int]:
    """The row of the slots, or of their conjugate; or any row, if no column needs them."""
    rows = {partners.slots_of(index): k for k, index in enumerate(partners.series.indices)}
    if in_order(slots) in rows:
        return rows[in_order(slots)], 1
    return rows.get(conjugated(slots), 0), -1


def _filled_moments(correlators: BinCorrelators, a: Slot, b: Slot) -> list[tuple[BinMoment, int]]:
    """The kernel's columns after the first three: each moment, and whether it has 1 part or 2."""
    moment, third = correlators.moment, -a.harmonic - b.harmonic
    real = [moment(1, conjugated((a,))), moment(2, (b,)), moment(third, (a, b))]
    both = [moment(1), *(moment(0, x) for x in ((a,), (b,), (a, b)))]
    both += [moment(third, (a,)), moment(third, (b,)), *map(moment, (2, 3, 4))]
    filled = [(x, 1) for x in real] + [(x, 2) for x in both]
    if correlators.signed:
        own = (2, 2), (1, 3), (0, 1), (2, 0), (1, 0)
        filled += [(moment(n, (), signs), 2 if n else 1) for signs, n in own]
    return filled


def _column_order(correlators: BinCorrelators, a: Slot, b: Slot) -> ColumnOrder | None:
    """None if the kernel does not fill all that the ensemble needs."""
    width = SIGNED_WIDTH if correlators.signed else UNSIGNED_WIDTH
    if width > correlators.width + _MOST_SPARE_COLUMNS:
        return None
    free = VARIANCE_COLUMN + 1
    sources, factors = np.zeros(correlators.width, np.int64), np.zeros(correlators.width)
    sources[:free], factors[:free] = range(free), 1
    for filled, parts in _filled_moments(correlators, a, b):
        for moment, sign in ((filled.conjugate, -1), (filled, 1)):
            # Zipping drops a part that only one side has.
            stored = correlators.columns.get(moment, ())
            for part, column in zip(range(parts), stored, strict=False):
                sources[column], factors[column] = free + part, sign**part
        free += parts
    is_whole = all(factors[columns].all() for columns in correlators.columns.values())
    return ColumnOrder(width, sources, factors) if is_whole else None
