"""Fill the sums of any ensemble from one block: see "Slots and subevents" in docs/method.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..definitions.correlators import BinCorrelators
from ..definitions.layout import YIELD_COLUMNS
from ..definitions.settings import Settings
from ..kernels import any_bins, binning, events, pair_bins, tuples
from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros
from .blocks import Block
from .kernel_tables import CorrelatorTables, Expansion, kernel_tables, rows_of
from .particles_of_interest import ParticlesOfInterest
from .power_plan import DisjointPairs
from .sum_rows import SumRows


@dataclass(frozen=True)
class EventCorrelators:
    """One ensemble in the events of one block, with the arrays of `kernels.events`."""

    tables: CorrelatorTables
    #: -1 for events that cannot fill its slots.
    group: np.ndarray
    tuples: np.ndarray
    counts: np.ndarray
    floors: np.ndarray
    weights: np.ndarray

    @property
    def norms(self) -> np.ndarray:
        """What turns `tuples` into averages."""
        return self.counts[self.tables.norms, :1]

    def add_to(self, rows: np.ndarray, sums: np.ndarray) -> None:
        """Add W times each of an event's averages to its row of the sums."""
        events.add_events(rows, self.tuples, self.tables.moments, self.weights, sums)


@dataclass(frozen=True)
class PartnerCalibration:
    """By event: exp(-K) of the partners, and what its stratum adds to ⟨e^{inφ}⟩, from n = 1."""

    inverse_detector: np.ndarray
    drift: np.ndarray

    def drifts(self, highest: int) -> np.ndarray:
        """For n from -``highest`` to ``highest``; 0 where it is not known."""
        known = self.drift[:highest]
        positive = np.pad(known, [(1, highest - len(known)), (0, 0), (0, 0)])
        return np.concatenate([positive[:0:-1] * [[1], [-1]], positive])


class Partners(NamedTuple):
    """Those of a differential ensemble, in the events that it uses."""

    #: Of any ensemble that holds their slots.
    series: EventCorrelators
    calibration: PartnerCalibration | None


_NOT_CALIBRATED = np.zeros((0, 2, 0))


class CorrelatorFilling:
    """Sums go to arrays with one row for each group; `start` makes the next block the current."""

    def __init__(self, settings: Settings, disjoint: DisjointPairs, rows: SumRows) -> None:
        self._rows = rows
        self._waste = aligned_zeros((pair_bins.SIGNED_WIDTH,))
        self.tables = tables = kernel_tables(settings, disjoint)
        self._weigh_tuples = settings.weighting == "triplets"
        self._factors = aligned_zeros((max(tables.factor_counts), tuples.TILE))
        self._phases = [
            aligned_zeros((terms[:, 0].max() + 1, 2, tuples.TILE)) for _, terms in tables.power_sums
        ]
        all_correlators = [
            *tables.integrated.values(),
            *(x.partners for x in tables.binned.values()),
        ]
        longest = max(tables.row_count, *(len(x.tuples.source) for x in all_correlators))
        self._partial = aligned_zeros((longest, 2, WIDTH))

    def start(self, blocks: Sequence[Block], group: np.ndarray, event_weight: np.ndarray) -> None:
        """Take the power sums, which all ensembles share, of the events that have a group."""
        self._event_weight = event_weight
        self.power = np.zeros((self.tables.row_count, 2, -(-len(group) // WIDTH) * WIDTH))
        for block, plan, phases in zip(blocks, self.tables.power_sums, self._phases, strict=True):
            tuples.power_sums(
                block.offsets, group, block.cos, block.sin, block.weights, *plan,
                self._factors, phases, self._partial, self.power,
            )  # fmt: skip

    def _distinct(self, expansion: Expansion) -> np.ndarray:
        source, products = expansion.source, expansion.products
        distinct = np.empty((len(source), *self.power.shape[1:]))
        tuples.distinct_sums(self.power, source, expansion.scale, products, self._partial, distinct)
        return distinct

    def of_events(self, tables: CorrelatorTables, group: np.ndarray) -> EventCorrelators:
        counts = self._distinct(tables.counts)
        kept, floors = group.copy(), np.empty((len(counts), len(group)))
        weights = np.empty((len(counts) + 1, len(group)))
        # The first of the counts is that of no particles, which is 1.
        weighed_by = tables.weighed_by if self._weigh_tuples else 0
        events.weigh_events(
            self._event_weight, counts, tables.steps, weighed_by, kept, floors, weights
        )
        sums = self._distinct(tables.tuples)[tables.picked]
        return EventCorrelators(tables, kept, sums, counts, floors, weights)

    def add_yields(
        self, poi: ParticlesOfInterest, group: np.ndarray, arrays: tuple[str, ...]
    ) -> None:
        """Add the weight of each particle of interest to its bin, in the events with a group."""
        if self._rows.settings.has_yields:
            sums = self._rows.bins(arrays, len(YIELD_COLUMNS))
            binning.add_yields(poi.offsets, group, self._event_weight, poi.cells, poi.omega, sums)

    def add_bins(
        self,
        correlators: BinCorrelators,
        poi: ParticlesOfInterest,
        partners: Partners,
        arrays: tuple[str, ...],
    ) -> None:
        """Add w times each moment of each particle of interest to its bin of the ``arrays``."""
        tables, series = self.tables.binned[correlators], partners.series
        squares, singles = self.power[tables.spread.T, 0]
        spread = (squares / np.where(singles > 0, singles, 1)).prod(axis=0)
        particles = series.group, self._event_weight, *poi.particles
        calibration = partners.calibration
        summed, counted = rows_of(correlators.partners, series.tables.correlators)
        if pair := tables.pair:
            summed, counted, terms = summed[pair.tuples], counted[pair.counts], _NOT_CALIBRATED
            if calibration:
                inverse = calibration.inverse_detector[pair.tuples] * pair.parts
                terms = np.concatenate([inverse, calibration.drift[:2]])
            pair_bins.add_pair_bins(
                *particles, series.tuples[summed] * pair.parts,
                series.counts[counted, 0], series.floors[counted], spread,
                *pair.partners, self._weigh_tuples, terms, self._waste,
                self._rows.bins(arrays, correlators.width, order=pair.columns),
            )  # fmt: skip
            return
        inverse = calibration.inverse_detector if calibration else _NOT_CALIBRATED
        drifts = calibration.drifts(tables.highest_harmonic) if calibration else _NOT_CALIBRATED
        sizes = tables.highest_harmonic, len(summed), len(counted), correlators.width
        any_bins.add_any_bins(
            *particles, series.tuples[summed], tables.tuple_removals, series.counts[counted],
            tables.count_removals, series.floors[counted], spread, tables.partners.norms,
            tables.columns, tables.highest_harmonic, tables.partners.weighed_by,
            self._weigh_tuples, correlators.partners.series.convolution, inverse, drifts,
            any_bins.work_space(*sizes), self._rows.bins(arrays, correlators.width),
        )  # fmt: skip
