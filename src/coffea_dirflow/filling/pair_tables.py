"""Fit `BinCorrelators` to `kernels.pair_bins`, whose partners and columns have a fixed form.

That kernel knows a partner A with the harmonic 1, a partner B with -2 or 1, and both together.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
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
from ..kernels.bin_arguments import NOT_CALIBRATED, PartnerCalibration
from ..kernels.pair_bins import SIGNED_WIDTH, UNSIGNED_WIDTH, PairOfPartners
from .sum_rows import ColumnOrder

# The kernel always fills all of its columns, which much narrower correlators would not repay.
_MOST_SPARE_COLUMNS = 8
_REAL, _IMAGINARY = 0, 1

#: A moment, and `_REAL` or `_IMAGINARY`.
_Part = tuple[BinMoment, int]


@dataclass(frozen=True)
class PairTables:
    """What `kernels.pair_bins` needs to know of some correlators."""

    #: (3,): where A, B and both are among the partners' moments.
    tuples: np.ndarray
    #: (3, 2, 1): the signs of their real and imaginary parts, as a row may hold the conjugate.
    conjugation: np.ndarray
    #: (3,): where they are among the partners' counts.
    counts: np.ndarray
    partners: PairOfPartners
    columns: ColumnOrder

    def calibration_from(self, whole: PartnerCalibration | None) -> PartnerCalibration:
        """Pick what the kernel takes: exp(-K) for A, B and both; and δ_1 and δ_2."""
        if whole is None:
            return NOT_CALIBRATED
        inverse_detector = whole.inverse_detector[self.tuples] * self.conjugation
        return PartnerCalibration(inverse_detector, whole.drift[:2])


def pair_tables(
    correlators: BinCorrelators, first_rows: Sequence[Mapping[str, int]]
) -> PairTables | None:
    """Return the kernel's tables, or None if the correlators do not have its form.

    ``first_rows`` says where the weights of each subevent start: for the collection of the
    particles of interest, and for that of their daughters.
    """
    partners, weighed_by = correlators.partners, correlators.weighed_by
    names = [slot.subevent for slot in weighed_by]
    most_partners = max(map(len, partners.correlations))
    if len(names) not in (1, 2) or most_partners != len(names):
        return None
    if set(partners.subevents) != set(names):
        return None

    # Try both ways to call the subevents A and B, and both harmonics of B.
    is_paired = len(names) == 2
    subevents = names if is_paired else 2 * names
    for (first, second), harmonic in product((subevents, subevents[::-1]), (-2, 1)):
        a, b = Slot(first, 1), Slot(second, harmonic)
        columns = _column_order(correlators, a, b)
        if columns is None:
            continue
        rows, signs = zip(*(_place(partners, x) for x in ((a,), (b,), (a, b))), strict=True)
        counted = map(partners.counting_index, ((a,), (b,), weighed_by))
        of_weights = [starts.get(name, -1) for starts in first_rows for name in (first, second)]
        return PairTables(
            tuples=np.array(rows),
            conjugation=np.array([[[1.0], [sign]] for sign in signs]),
            counts=np.array([partners.counting.position[index] for index in counted]),
            partners=PairOfPartners._make([*of_weights, harmonic, is_paired]),
            columns=columns,
        )
    return None


def _place(partners: Correlators, slots: Slots) -> tuple[int, int]:
    """Give the row of the slots' moment with 1, or that of its conjugate with -1.

    If the partners have neither, no stored column needs it, and any row will do.
    """
    rows = {partners.slots_of(index): k for k, index in enumerate(partners.series.indices)}
    if in_order(slots) in rows:
        return rows[in_order(slots)], 1
    return rows.get(conjugated(slots), 0), -1


def _kernel_columns(correlators: BinCorrelators, a: Slot, b: Slot) -> list[_Part]:
    """List what the kernel's columns hold, after the count, the weight and the variance."""
    moment = correlators.moment
    balancing = -a.harmonic - b.harmonic

    def real(*moments: BinMoment) -> list[_Part]:
        return [(x, _REAL) for x in moments]

    def whole(*moments: BinMoment) -> list[_Part]:
        return [(x, part) for x in moments for part in (_REAL, _IMAGINARY)]

    highest = real(moment(1, conjugated((a,))), moment(2, (b,)), moment(balancing, (a, b)))
    of_partners = whole(moment(0, (a,)), moment(0, (b,)), moment(0, (a, b)))
    with_one_partner = whole(moment(balancing, (a,)), moment(balancing, (b,)))
    own_harmonics = whole(moment(2), moment(3), moment(4))
    columns = highest + whole(moment(1)) + of_partners + with_one_partner + own_harmonics
    if correlators.signed:
        columns += whole(moment(2, signs=2), moment(3, signs=1), moment(1, signs=0))
        columns += real(moment(0, signs=2), moment(0, signs=1))
    return columns


def _column_order(correlators: BinCorrelators, a: Slot, b: Slot) -> ColumnOrder | None:
    """Find each stored column among the kernel's. Return None if the kernel lacks one."""
    width = SIGNED_WIDTH if correlators.signed else UNSIGNED_WIDTH
    if width > correlators.width + _MOST_SPARE_COLUMNS:
        return None

    # For each part that the kernel gives: its column there, and the factor on that.
    first_moment = VARIANCE_COLUMN + 1
    available: dict[_Part, tuple[int, int]] = {}
    for column, (moment, part) in enumerate(_kernel_columns(correlators, a, b), first_moment):
        available[moment.conjugate, part] = column, -1 if part == _IMAGINARY else 1
        available[moment, part] = column, 1

    # The first columns are the same in both. Padding keeps the factor 0.
    sources, factors = np.zeros(correlators.width, np.int64), np.zeros(correlators.width)
    sources[:first_moment], factors[:first_moment] = range(first_moment), 1
    for moment, columns in correlators.columns.items():
        if columns.start < first_moment:
            continue
        for part, column in enumerate(columns):
            if (moment, part) not in available:
                return None
            sources[column], factors[column] = available[moment, part]
    return ColumnOrder(width, sources, factors)
