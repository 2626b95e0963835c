"""Correlators as the tables of numbers that kernels follow, worked out once in each process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache, partial
from itertools import combinations
from math import comb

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
from ..definitions.recorded import AnySubeventSettings, GivenSettings
from ..definitions.reference_indices import harmonics_of
from ..definitions.series import Series, factors_of, lowered, variables_in
from ..definitions.sums_layout import SumsLayout
from ..kernels.any_bins import BinRecipe
from .pair_tables import pair_tables
from .power_plan import DisjointPairs, PowerPlan


def _table(rows: Sequence[Sequence[int]], width: int) -> np.ndarray:
    return np.array(rows, dtype=np.int64).reshape(-1, width)


class Expansion:
    """The arguments of `kernels.tuples.distinct_sums` for one series.

    Each coefficient of ln G is a multiple of one power sum, Eq. (3). `source` has the row of that
    sum, and `scale` the factors on its real and imaginary parts.
    """

    def __init__(
        self, series: Series, variables: Slots, correlators: Correlators, plan: PowerPlan
    ) -> None:
        self.products = series.products
        self.source = np.zeros(len(series.indices), dtype=np.int64)
        self.scale = np.zeros((len(series.indices), 2))
        factors = [factors_of(index, variables) for index in series.indices]
        # The multiples are the logarithm of one particle's own factor of G.
        sizes = series.log(np.array(list(map(correlators.fits_one_particle, factors)), float))
        for k, (slots, size) in enumerate(zip(factors, sizes, strict=True)):
            if size and plan.share_particles(slot.subevent for slot in slots):
                self.source[k] = plan.row_of_slots(slots)
                self.scale[k] = size, -size if plan.net_harmonic(slots) < 0 else size


def _counting_slots(correlators: Correlators) -> Slots:
    """Harmonic 0 has no w and no phase, which leaves ω alone."""
    return tuple(Slot(name, 0) for name in correlators.subevents)


class CorrelatorTables:
    """The tables that turn an event's power sums into the averages of some `Correlators`."""

    def __init__(self, correlators: Correlators, plan: PowerPlan) -> None:
        self.correlators = correlators
        counting, counted = correlators.counting, _counting_slots(correlators)

        def count_row(slots: Slots) -> int:
            return counting.position[correlators.counting_index(slots)]

        moments = [correlators.padded(correlators.slots_of(x)) for x in correlators.series.indices]
        summed = Correlators(tuple(moments), ()) if correlators.marginal else correlators
        self.tuples = Expansion(summed.series, summed.slots, correlators, plan)
        #: Where the correlators' own coefficients are among those of `tuples`.
        self.picked: list[int] | slice = slice(None)
        if correlators.marginal:
            self.picked = [summed.series.position[summed.index(slots)] for slots in moments]
        self.counts = Expansion(counting, counted, correlators, plan)
        self.weighed_by = count_row(correlators.weighed_by)
        #: The ``steps`` of `kernels.events.weigh_events`.
        tuples = (factors_of(index, counted) for index in counting.indices)
        self.steps = _table([(count_row(x[1:]), count_row(x[:1])) for x in tuples], 2)
        #: The ``rows`` of `kernels.events.add_events`: each moment, and what normalises it.
        self.moments = _table(list(enumerate(map(count_row, moments))), 2)
        self.norms = self.moments[:, 1].copy()


@cache
def rows_of(part: Correlators, whole: Correlators) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows of a ``part`` of some correlators in the ``whole``: of moments, then counts."""
    counted = (factors_of(index, _counting_slots(part)) for index in part.counting.indices)
    counts = [whole.counting.position[whole.counting_index(slots)] for slots in counted]
    return np.array(whole.positions_of(part)), np.array(counts)


class BinTables:
    """The tables with which `kernels.any_bins`, or the faster `kernels.pair_bins`, fills bins."""

    def __init__(
        self, correlators: BinCorrelators, collection: int | None, plan: PowerPlan
    ) -> None:
        """The particles of interest are of this ``collection`` of the plan, or of none of them."""
        own_rows = {} if collection is None else plan.collections[collection].first_rows
        daughter_rows = plan.collections[0].first_rows
        partners = correlators.partners
        harmonics = [x.harmonic for x in correlators.columns] + [x.harmonic for x in partners.slots]
        self.highest_harmonic = highest = max(map(abs, harmonics))
        self.pair = pair_tables(correlators, (own_rows, daughter_rows))

        columns = []
        for (signs, n, slots, is_recentred), where in correlators.columns.items():
            moment = partners.series.position[partners.index(slots)]
            loses_drift = is_recentred or bool(slots)
            columns.append((where.start, len(where) - 1, signs, highest + n, moment, loses_drift))
        of_partners = CorrelatorTables(partners, plan)
        of_tuples = partial(_removals, partners.series, partners.slots, partners, plan, highest)
        of_counts = partial(
            _removals, partners.counting, _counting_slots(partners), partners, plan, highest
        )
        self.recipe = BinRecipe(
            tuple_removals=of_tuples(own_rows),
            count_removals=of_counts(own_rows),
            daughter_tuple_removals=of_tuples(daughter_rows),
            daughter_count_removals=of_counts(daughter_rows),
            norms=of_partners.norms,
            weighed_by=of_partners.weighed_by,
            columns=_table(columns, 6),
            convolution=partners.series.convolution,
        )
        #: The rows of Σω² and of Σω among the power sums, for each partner that weighs a particle.
        names = [slot.subevent for slot in correlators.weighed_by]
        self.spread = _table([(plan.row([x, x]), plan.row([x])) for x in names], 2)


def _removals(
    series: Series,
    variables: Slots,
    partners: Correlators,
    plan: PowerPlan,
    highest: int,
    first_rows: Mapping[str, int],
) -> np.ndarray:
    """List the terms that take a particle out of a series, as `any_bins._leave_out` reads them."""
    terms = []
    for k, index in enumerate(series.indices):
        for variable in variables_in(index):
            name, n = variables[variable]
            if name not in first_rows:
                continue
            weight, _ = plan.subevents[name].factor(n)
            omega_row = first_rows[name]
            factor = omega_row, omega_row + weight if weight else -1, highest + n
            rest, count = index, index[variable]
            for power in range(1, 1 + (count if name in partners.vectors else 1)):
                rest = lowered(rest, variable)
                terms.append((k, series.position[rest], comb(count, power), *factor, power))
    return _table(terms, 7)


def _single_particle_rows(subevents: tuple[str, ...], plan: PowerPlan) -> np.ndarray:
    """Give the ``rows`` of `kernels.events.add_events` for `IntegratedSet.singles`."""
    rows = [
        plan.row([name], tuple(Slot(name, n) for n in harmonics), sum(harmonics))
        for name in subevents
        for harmonics in layout.SINGLE_PARTICLE_FACTORS
    ]
    for pair in combinations(subevents, 2):
        rows.append(plan.row(pair) if plan.share_particles(pair) else plan.zero())
    # The last of an event's weights is its event weight.
    return _table([(row, -1) for row in rows], 2)


def _offset_rows(name: str, plan: PowerPlan) -> np.ndarray:
    """Give the rows of the power sums behind `layout.OFFSET_COLUMNS`: q0, and then each q_n."""
    subevent = plan.subevents[name]
    own = subevent.harmonic if isinstance(subevent, GivenSettings) else 1
    if subevent.kind == "QVector":
        others = [plan.zero()] * (len(layout.ACCEPTANCE_HARMONICS) - 1)
        vectors = [plan.row_of_slots((Slot(name, own),)), *others]
    else:
        vectors = [plan.row([name], (), n * own) for n in layout.ACCEPTANCE_HARMONICS]
    return np.array([plan.row([name]), *vectors])


class KernelTables:
    """All tables of one analysis. Its correlators share their power sums."""

    def __init__(
        self,
        collections: tuple[tuple[tuple[str, AnySubeventSettings], ...], ...],
        integrated: tuple[Correlators, ...],
        binned: tuple[tuple[BinCorrelators, int | None], ...],
        single_particles: tuple[tuple[str, ...], ...],
        with_offsets: tuple[str, ...],
        disjoint: DisjointPairs,
    ) -> None:
        plan = PowerPlan([dict(subevents) for subevents in collections], disjoint)
        self.integrated = {x: CorrelatorTables(x, plan) for x in integrated}
        self.binned = {x: BinTables(*x, plan) for x in binned}
        self.single_particles = {x: _single_particle_rows(x, plan) for x in single_particles}
        self.offsets = {name: _offset_rows(name, plan) for name in with_offsets}

        one = [REFERENCE]
        pairs = (reference_slots(harmonics_of(pair)) for pair in layout.RESPONSE_PAIRS)
        #: The ``rows`` of `kernels.events.add_events` for the reference's response.
        self.response = _table(
            [(plan.row(one, pair, plan.net_harmonic(pair)), 1) for pair in pairs]
            + [(plan.row(one, (), n), -1) for n in layout.ACCEPTANCE_HARMONICS],
            2,
        )
        #: The same for `layout.BALANCE_COLUMNS`, by subevent.
        self.balances = {
            name: _table([(plan.row([name], w1), -1) for w1 in ((), (Slot(name, 1),))], 2)
            for name, _ in collections[0]
        }

        #: The ``products`` and ``terms`` of `kernels.tuples.power_sums`, by collection.
        self.power_sums = [collection.tables() for collection in plan.collections]
        self.factor_counts = [len(collection.factors) for collection in plan.collections]
        self.row_count = plan.row_count


_shared_tables = lru_cache(maxsize=64)(KernelTables)


def kernel_tables(summed: SumsLayout, disjoint: DisjointPairs = frozenset()) -> KernelTables:
    """Give the tables for these sums. ``disjoint`` subevents share no particle in this chunk."""
    collections = {name: summed.settings.collection_of(name) for name in (*summed.spectra, None)}
    return _shared_tables(
        tuple(tuple(subevents.items()) for subevents in summed.settings.collections),
        tuple(dict.fromkeys(x.correlators for x in summed.integrated)),
        tuple(dict.fromkeys((x.correlators, collections[x.spectrum]) for x in summed.differential)),
        tuple(dict.fromkeys(x.particles for x in summed.integrated)),
        tuple(summed.settings.with_offsets),
        disjoint,
    )
