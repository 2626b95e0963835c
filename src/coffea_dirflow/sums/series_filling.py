"""Fill the sums of any ensemble from one block: see "Slots and subevents" in docs/method.md."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..definitions.ensembles import REFERENCE, BinEnsemble, Ensemble
from ..definitions.settings import Settings
from ..kernels import any_bins, default_bins, events, tuples
from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros
from .blocks import Block
from .kernel_tables import EnsembleTables, Expansion, kernel_tables


@dataclass(frozen=True)
class Interest:
    """A spectrum's particles in one block."""

    block: Block
    #: Events of one group in a row, so that they find their bins already in the cache.
    order: np.ndarray
    sign: np.ndarray
    #: Each particle's flat bin; negative if it has none.
    cells: np.ndarray


class SeriesFiller:
    """Sums go to arrays with one row for each group; `start` makes the next block the current."""

    def __init__(self, settings: Settings) -> None:
        self.tables = tables = kernel_tables(settings)
        self._weigh_tuples = settings.weighting == "triplets"
        self._factors = aligned_zeros((max(tables.factor_counts), tuples.TILE))
        self._phases = [
            aligned_zeros((terms[:, 0].max() + 1, 2, tuples.TILE)) for _, terms in tables.power_sums
        ]
        ensembles = [*tables.integrated.values(), *(x.partners for x in tables.binned.values())]
        longest = max(tables.row_count, *(len(x.moments) for x in ensembles))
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
        return tuples.distinct_sums(
            self.power, expansion.source, expansion.scale, expansion.products, self._partial
        )

    def _count_tuples(
        self, tables: EnsembleTables, group: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts = self._distinct(tables.counts)
        kept, floors = events.require_tuples(group, counts, tables.steps)
        return counts, kept, floors

    def add_moments(
        self, ensemble: Ensemble, group: np.ndarray, sums: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Add W times each of an event's averages.

        Returns the groups of the events kept, their sums of Π ω, and `events.weigh_events`.
        """
        tables = self.tables.integrated[ensemble]
        counts, kept, _ = self._count_tuples(tables, group)
        # The first of the counts is that of no particles, which is 1.
        weighed_by = tables.weighed_by if self._weigh_tuples else 0
        weights = events.weigh_events(self._event_weight, counts, weighed_by)
        events.add_events(kept, self._distinct(tables.tuples), tables.moments, weights, sums)
        return kept, counts, weights

    def add_bins(
        self,
        ensemble: BinEnsemble,
        interest: Interest,
        group: np.ndarray,
        sums: np.ndarray,
    ) -> np.ndarray:
        """Add w times each moment of each particle of interest to its bin.

        Returns the groups of the events that hold a tuple of partners.
        """
        tables, block = self.tables.binned[ensemble], interest.block
        counts, kept, floors = self._count_tuples(tables.partners, group)
        squares, singles = (self.power[rows, 0] for rows in tables.spread.T)
        spread = np.prod(squares / np.where(singles > 0, singles, 1), axis=0)
        any_bins.add_any_bins(
            block.offsets, interest.order, kept, self._event_weight,
            block.cos, block.sin, block.weights, block.omega, interest.sign, interest.cells,
            self._distinct(tables.partners.tuples), tables.tuple_removals,
            counts, tables.count_removals, floors, spread, tables.columns,
            tables.highest_harmonic, tables.partners.weighed_by, self._weigh_tuples, sums,
        )  # fmt: skip
        return kept

    def add_default_bins(
        self,
        ensemble: BinEnsemble,
        interest: Interest,
        group: np.ndarray,
        sums: np.ndarray,
    ) -> None:
        """A faster `add_bins` for `layout.default_bins`, in events that the reference has kept."""
        block = interest.block
        default_bins.add_default_bins(
            block.offsets, interest.order, group, self._event_weight,
            self.power.take(self.tables.default_bins, axis=0), block.cos, block.sin,
            *block.weights_of[REFERENCE], block.omega, interest.sign, interest.cells,
            self._weigh_tuples, sums,
        )  # fmt: skip
