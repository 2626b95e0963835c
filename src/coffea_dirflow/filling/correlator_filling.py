"""Run the kernels that sum any correlators over one block of events, by Eqs. (2) to (7)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..definitions.correlator_sets import DifferentialSet, StoredArray
from ..definitions.correlators import Correlators
from ..kernels import any_bins, events, pair_bins, tuples
from ..kernels.bin_arguments import (
    NO_DAUGHTERS,
    NOT_CALIBRATED,
    Daughters,
    ParticlesOfInterest,
    PartnerCalibration,
    PartnerSums,
)
from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros
from .blocks import Block
from .kernel_tables import BinTables, CorrelatorTables, Expansion, kernel_tables, rows_of
from .power_plan import DisjointPairs
from .sum_rows import SumRows


@dataclass(frozen=True)
class EventCorrelators:
    """Some correlators in each event of one block.

    The events of `tuples` and `counts` are padded to a multiple of the kernels' width, and the axis
    of 2 holds the real and imaginary parts.
    """

    tables: CorrelatorTables
    #: (event,): its row of the sums, or -1 if it cannot fill the slots.
    group: np.ndarray
    #: (moment, 2, event): Σ Π ω w e^{inφ} over tuples of distinct particles.
    tuples: np.ndarray
    #: (count, 2, event): Σ Π ω over the same tuples.
    counts: np.ndarray
    #: (count, event): the least that a count must exceed.
    floors: np.ndarray
    #: (count + 1, event): W over each count. So the first row is W; the last is the event weight.
    weights: np.ndarray

    @property
    def norms(self) -> np.ndarray:
        """(moment, 1, event): what `tuples` are divided by to give the averages of Eq. (4)."""
        return self.counts[self.tables.norms, :1]

    def add_to(self, rows: np.ndarray, sums: np.ndarray) -> None:
        """Add W × each event's averages to its row of ``sums``, shaped (row, moment, 2)."""
        events.add_events(rows, self.tuples, self.tables.moments, self.weights, sums)


class Partners(NamedTuple):
    """The partners of particles of interest, in the events that they use."""

    #: Any correlators that hold the partners' slots, before any calibration.
    correlators: EventCorrelators
    #: With the drift for n from 1 to 4. None in a first pass.
    calibration: PartnerCalibration | None


class CorrelatorFilling:
    """Sums the correlators of one analysis. `start` makes the next block the current one."""

    def __init__(self, rows: SumRows, disjoint: DisjointPairs) -> None:
        self._rows = rows
        settings = rows.layout.settings
        self._weigh_tuples = settings.weighting == "triplets"
        self._collections = {x: settings.collection_of(x) for x in (*settings.spectra, None)}
        self.tables = tables = kernel_tables(rows.layout, disjoint)

        # Kernels make no arrays, so their work space is made here.
        self._waste = aligned_zeros((pair_bins.SIGNED_WIDTH,))
        self._factors = aligned_zeros((max(tables.factor_counts), tuples.TILE))
        highest_harmonics = (terms[:, 0].max() for _, terms in tables.power_sums)
        self._phases = [aligned_zeros((n + 1, 2, tuples.TILE)) for n in highest_harmonics]
        longest = max(tables.row_count, *(len(x.tuples.source) for x in tables.integrated.values()))
        self._partial = aligned_zeros((longest, 2, WIDTH))

    def start(self, blocks: Sequence[Block], group: np.ndarray, event_weight: np.ndarray) -> None:
        """Take the power sums of Eq. (3), which all correlators share, in events with a group."""
        self._event_weight = event_weight
        padded_events = -(-len(group) // WIDTH) * WIDTH
        #: (power sum, 2, event)
        self.power = np.zeros((self.tables.row_count, 2, padded_events))
        for block, plan, phases in zip(blocks, self.tables.power_sums, self._phases, strict=True):
            particles = block.offsets, group, block.cos, block.sin, block.weights
            work_space = self._factors, phases, self._partial
            tuples.power_sums(*particles, *plan, *work_space, self.power)

    def of_events(self, correlators: Correlators, group: np.ndarray) -> EventCorrelators:
        """Find the correlators and the weight W of each event that has a ``group``."""
        tables = self.tables.integrated[correlators]
        counts = self._over_distinct_particles(tables.counts)
        kept = group.copy()
        floors = np.empty((len(counts), len(group)))
        weights = np.empty((len(counts) + 1, len(group)))
        # The first of the counts is that of no particles, which is 1.
        weighed_by = tables.weighed_by if self._weigh_tuples else 0
        events.weigh_events(
            self._event_weight, counts, tables.steps, weighed_by, kept, floors, weights
        )
        sums = self._over_distinct_particles(tables.tuples)[tables.picked]
        return EventCorrelators(tables, kept, sums, counts, floors, weights)

    def _over_distinct_particles(self, expansion: Expansion) -> np.ndarray:
        """Exponentiate the power sums into sums over tuples, shaped (coefficient, 2, event)."""
        source, products = expansion.source, expansion.products
        distinct = np.empty((len(source), *self.power.shape[1:]))
        tuples.distinct_sums(self.power, source, expansion.scale, products, self._partial, distinct)
        return distinct

    def add_bins(
        self,
        summed: DifferentialSet,
        poi: ParticlesOfInterest,
        daughters: Daughters | None,
        partners: Partners,
        arrays: tuple[StoredArray, ...],
    ) -> None:
        """Add w × each moment of each particle of interest to its bin, by Eq. (7).

        There is one of the ``arrays`` for each of the spectra that ``poi`` holds, and ``summed`` is
        the set of any of them.
        """
        correlators, daughters = summed.correlators, daughters or NO_DAUGHTERS
        tables = self.tables.binned[correlators, self._collections[summed.spectrum]]
        # Where the partners' own moments and counts are among those that were summed.
        moments, counts = rows_of(correlators.partners, partners.correlators.tables.correlators)
        pair = tables.pair
        if pair:
            sums = self._partner_sums(tables, partners, moments[pair.tuples], counts[pair.counts])
            sums.tuples[:] *= pair.conjugation
            calibration = pair.calibration_from(partners.calibration)
            table = self._rows.in_bins(arrays, pair.columns)
            features = pair_bins.Features.of(
                correlators.signed, partners.calibration is not None, daughters is not NO_DAUGHTERS
            )
            pair_bins.add_pair_bins(
                poi, daughters, sums, pair.partners, calibration, features, self._waste, table
            )
        else:
            sums = self._partner_sums(tables, partners, moments, counts)
            calibration = _with_negative_harmonics(partners.calibration, tables.highest_harmonic)
            sizes = tables.highest_harmonic, len(moments), len(counts), correlators.width
            work_space = any_bins.work_space(*sizes, len(daughters.weights))
            table = self._rows.in_bins(arrays)
            any_bins.add_any_bins(
                poi, daughters, sums, tables.recipe, calibration, work_space, table
            )

    def _partner_sums(
        self, tables: BinTables, partners: Partners, moments: np.ndarray, counts: np.ndarray
    ) -> PartnerSums:
        """Copy these rows of the partners' ``moments`` and ``counts`` for a kernel."""
        omega_squared, omega = self.power[tables.spread.T, 0]
        measured = partners.correlators
        return PartnerSums(
            group=measured.group,
            event_weight=self._event_weight,
            tuples=measured.tuples[moments],
            counts=measured.counts[counts],
            floors=measured.floors[counts],
            spread=(omega_squared / np.where(omega > 0, omega, 1)).prod(axis=0),
            weigh_tuples=self._weigh_tuples,
        )


def _with_negative_harmonics(
    calibration: PartnerCalibration | None, highest: int
) -> PartnerCalibration:
    """Extend the drift to all n from -``highest`` to ``highest``, with 0 where it is not known."""
    if calibration is None:
        return NOT_CALIBRATED
    known = calibration.drift[:highest]
    from_zero = np.pad(known, [(1, highest - len(known)), (0, 0), (0, 0)])
    conjugates = from_zero[:0:-1] * [[1], [-1]]
    return calibration._replace(drift=np.concatenate([conjugates, from_zero]))
