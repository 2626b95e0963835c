"""Ensembles as the tables of numbers that kernels follow, worked out once in each process."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from math import factorial

import numpy as np

from ..definitions import layout
from ..definitions.correlators import (
    REFERENCE,
    BinCorrelators,
    Correlators,
    Slot,
    Slots,
    reference_slots,
)
from ..definitions.methods.plan import CumulantFamilies
from ..definitions.recorded import AnySubeventSettings
from ..definitions.reference_indices import harmonics_of
from ..definitions.series import Series, factors_of, lowered, variables_in
from ..definitions.settings import Settings
from .pair_tables import pair_tables
from .power_plan import DisjointPairs, PowerPlan


def _table(rows: Sequence[Sequence[int]], width: int) -> np.ndarray:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


class Expansion:
    """The arguments of `kernels.tuples.distinct_sums` for one series.

    With x_j a particle's factors, the generating function is Π(1 + x_j). At a multi-index of order
    k, its logarithm has the derivative (-1)^(k+1) (k-1)! times the power sum of those factors.
    """

    def __init__(self, series: Series, variables: Slots, plan: PowerPlan) -> None:
        self.products = series.products
        self.source = np.zeros(len(series.indices), dtype=np.int64)
        self.scale = np.zeros((len(series.indices), 2))
        for k, index in enumerate(series.indices):
            slots = factors_of(index, variables)
            if plan.share_particles(slot.subevent for slot in slots):
                size = (-1) ** (len(slots) + 1) * factorial(len(slots) - 1)
                self.source[k] = plan.row_of_slots(slots)
                self.scale[k] = size, -size if plan.net_harmonic(slots) < 0 else size


def _counting_slots(correlators: Correlators) -> Slots:
    """Harmonic 0 has no w and no phase, which leaves ω alone."""
    return tuple(Slot(name, 0) for name in correlators.subevents)


class CorrelatorTables:
    def __init__(self, correlators: Correlators, plan: PowerPlan) -> None:
        self.correlators = correlators
        counting, counted = correlators.counting, _counting_slots(correlators)

        def count_row(slots: Slots) -> int:
            return counting.position[correlators.counting_index(slots)]

        moments = [correlators.padded(correlators.slots_of(x)) for x in correlators.series.indices]
        summed = Correlators(tuple(moments), ()) if correlators.marginal else correlators
        self.tuples = Expansion(summed.series, summed.slots, plan)
        #: Where the ensemble's own coefficients are among those of `tuples`.
        self.picked: list[int] | slice = slice(None)
        if correlators.marginal:
            self.picked = [summed.series.position[summed.index(slots)] for slots in moments]
        self.counts = Expansion(counting, counted, plan)
        self.weighed_by = count_row(correlators.weighed_by)
        #: The ``steps`` of `kernels.events.weigh_events`.
        tuples = (factors_of(index, counted) for index in counting.indices)
        self.steps = _table([(count_row(x[1:]), count_row(x[:1])) for x in tuples], 2)
        #: The ``rows`` of `kernels.events.add_events`: each moment, and what normalises it.
        self.moments = _table(list(enumerate(map(count_row, moments))), 2)
        self.norms = self.moments[:, 1].copy()


@cache
def rows_of(part: Correlators, whole: Correlators) -> tuple[np.ndarray, np.ndarray]:
    """Where a smaller ensemble's coefficients are among those of ``whole``: its sums and counts."""
    counted = (factors_of(index, _counting_slots(part)) for index in part.counting.indices)
    counts = [whole.counting.position[whole.counting_index(slots)] for slots in counted]
    return np.array(whole.positions_of(part)), np.array(counts)


class BinTables:
    """The arguments of `kernels.any_bins`, and of the faster `kernels.pair_bins` if that fits."""

    def __init__(self, correlators: BinCorrelators, plan: PowerPlan) -> None:
        partners = correlators.partners
        self.partners = CorrelatorTables(partners, plan)
        harmonics = [x.harmonic for x in correlators.columns] + [x.harmonic for x in partners.slots]
        self.highest_harmonic = highest = max(map(abs, harmonics))

        # Particles of interest are of the first collection, and in no subevent of another.
        first_rows = plan.collections[0].first_rows
        self.pair = pair_tables(correlators, first_rows)

        def removals(series: Series, variables: Slots) -> Iterator[tuple[int, ...]]:
            for k, index in enumerate(series.indices):
                for variable in variables_in(index):
                    name, n = variables[variable]
                    if name in first_rows:
                        omega, weight = first_rows[name], plan.subevents[name].factor(n)[0]
                        own = omega, omega + weight if weight else -1, highest + n
                        yield k, series.position[lowered(index, variable)], index[variable], *own

        self.tuple_removals = _table(list(removals(partners.series, partners.slots)), 6)
        counted = _counting_slots(partners)
        self.count_removals = _table(list(removals(partners.counting, counted)), 6)
        columns = []
        for (signs, n, slots), where in correlators.columns.items():
            moment = partners.series.position[partners.index(slots)]
            columns.append((where.start, len(where) - 1, signs, highest + n, moment))
        self.columns = _table(columns, 5)
        #: The rows of Σω² and of Σω for each partner that weighs a particle.
        names = [slot.subevent for slot in correlators.weighed_by]
        self.spread = _table([(plan.row([x, x]), plan.row([x])) for x in names], 2)


def _single_particle_rows(stage: CumulantFamilies, plan: PowerPlan) -> np.ndarray:
    """The ``rows`` of `kernels.events.add_events` for `Stage.single_particle_columns`."""
    rows = [
        (plan.row([name], tuple(Slot(name, n) for n in harmonics), sum(harmonics)), -1)
        for name in stage.particles
        for harmonics in layout.SINGLE_PARTICLE_FACTORS
    ]
    shared = (plan.row(pair) if plan.share_particles(pair) else plan.zero() for pair in stage.pairs)
    return _table([*rows, *((row, -1) for row in shared)], 2)


class KernelTables:
    """All tables of one analysis. Its ensembles share their power sums."""

    def __init__(
        self,
        collections: tuple[tuple[tuple[str, AnySubeventSettings], ...], ...],
        all_correlators: tuple[Correlators | BinCorrelators, ...],
        stages: tuple[CumulantFamilies, ...],
        disjoint: DisjointPairs,
    ) -> None:
        plan = PowerPlan([dict(subevents) for subevents in collections], disjoint)
        self.integrated = {
            x: CorrelatorTables(x, plan) for x in all_correlators if isinstance(x, Correlators)
        }
        self.binned = {
            x: BinTables(x, plan) for x in all_correlators if isinstance(x, BinCorrelators)
        }
        self.single_particles = {stage: _single_particle_rows(stage, plan) for stage in stages}

        one = [REFERENCE]
        pairs = (reference_slots(harmonics_of(pair)) for pair in layout.RESPONSE_PAIRS)
        #: The ``rows`` of `kernels.events.add_events` for the reference's response.
        self.response = _table(
            [(plan.row(one, pair, plan.net_harmonic(pair)), 1) for pair in pairs]
            + [(plan.row(one, (), n), -1) for n in layout.ACCEPTANCE_HARMONICS],
            2,
        )

        #: The ``products`` and ``terms`` of `kernels.tuples.power_sums`, by collection.
        self.power_sums = [collection.tables() for collection in plan.collections]
        self.factor_counts = [len(collection.factors) for collection in plan.collections]
        self.row_count = plan.row_count


_shared_tables = lru_cache(maxsize=64)(KernelTables)


def kernel_tables(settings: Settings, disjoint: DisjointPairs = frozenset()) -> KernelTables:
    collections = tuple(tuple(subevents.items()) for subevents in settings.collections)
    spectra, stages = settings.spectra.values(), tuple(stage for _, stage in settings.stages)
    all_correlators = (
        settings.correlators,
        *(spectrum.correlators for spectrum in spectra),
        *map(settings.correlators_of, settings.correlations),
        *filter(None, (spectrum.higher_correlators for spectrum in spectra)),
        *(stage.correlators for stage in stages),
        *(x for plan in settings.plans.values() for s in spectra for x in plan.binned(s.signed)),
    )
    return _shared_tables(collections, tuple(dict.fromkeys(all_correlators)), stages, disjoint)
