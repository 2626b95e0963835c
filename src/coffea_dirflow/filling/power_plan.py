"""Which power sums are needed, as the tables that drive `kernels.tuples.power_sums`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np

from ..columns.chunk import Chunk
from ..definitions.correlators import Slots
from ..definitions.recorded import AnySubeventSettings
from ..definitions.series import below, minus

#: Each subevent has three rows among its collection's weights: ω, w1 and w2.
ROWS_PER_SUBEVENT = 3
#: The power of each of those rows in a product.
WeightPowers = tuple[int, ...]
#: Of subevents' names.
DisjointPairs = frozenset[frozenset[str]]
# The kernel takes this many sums with one harmonic at a time.
_SUMS_PER_TERM = 3


def disjoint_subevents(chunk: Chunk) -> DisjointPairs:
    """Find the pairs of subevents that select no common particle. Gaps spare most power sums."""
    pairs = set()
    for collection in (x for x in chunk.collections if len(x.subevents) > 1):
        cut = ((name, x.select) for name, x in collection.subevents.items())
        bits = {name: np.packbits(select) for name, select in cut if select.strides != (0,)}
        pairs |= {
            frozenset((a, b)) for a, b in combinations(bits, 2) if not (bits[a] & bits[b]).any()
        }
    return frozenset(pairs)


class CollectionPlan:
    """The products of weights, and the sums of them, that one collection provides."""

    def __init__(self, subevents: Mapping[str, AnySubeventSettings]) -> None:
        self.first_rows = {name: ROWS_PER_SUBEVENT * k for k, name in enumerate(subevents)}
        self.size = ROWS_PER_SUBEVENT * len(subevents)
        self.factors = {
            tuple(row): k for k, row in enumerate(np.eye(self.size, dtype=int).tolist())
        }
        self.products: list[tuple[int, int, int]] = []
        #: (harmonic, the factors that are summed with it, the row of their first sum)
        self.terms: list[tuple[int, list[int], int]] = []

    def factor(self, powers: WeightPowers) -> int:
        """Give the row of a product of weights, which the kernel gets by multiplying two others."""
        if powers not in self.factors:
            divisor = self._divisor(powers)
            parts = self.factor(divisor), self.factor(minus(powers, divisor))
            self.products.append((len(self.factors), *parts))
            self.factors[powers] = len(self.factors)
        return self.factors[powers]

    def _divisor(self, powers: WeightPowers) -> WeightPowers:
        """Choose one of those two: the first subevent's part, or else the split that adds least."""
        first = next(row for row, power in enumerate(powers) if power)
        end = (first // ROWS_PER_SUBEVENT + 1) * ROWS_PER_SUBEVENT
        if any(powers[end:]):
            return powers[:end] + (0,) * (self.size - end)
        known = (part for part in below(powers) if part in self.factors)
        return max(known, key=lambda part: (minus(powers, part) in self.factors, sum(part)))

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The kernel's ``products`` and ``terms``."""
        terms = [[n, *f, *[0] * (_SUMS_PER_TERM - len(f)), row] for n, f, row in self.terms]
        return np.array(self.products, np.int64).reshape(-1, 3), np.array(terms, np.int64)


class PowerPlan:
    """Gives each power sum of Eq. (3), Σ Π ω Π w e^{inφ} with n ≥ 0, a row of its own."""

    def __init__(
        self, collections: Sequence[Mapping[str, AnySubeventSettings]], disjoint: DisjointPairs
    ) -> None:
        self._disjoint = disjoint
        self.collections = [CollectionPlan(subevents) for subevents in collections]
        self.subevents = {name: x for subevents in collections for name, x in subevents.items()}
        self._home = {name: plan for plan in self.collections for name in plan.first_rows}
        self._rows: dict[tuple[CollectionPlan, int, int], int] = {}
        self.row_count = 0

    def net_harmonic(self, slots: Slots) -> int:
        """The n of the slots' product; where it is negative, the sum is its row's conjugate."""
        return sum(self.subevents[name].factor(n)[1] for name, n in slots)

    def share_particles(self, subevents: Iterable[str]) -> bool:
        """Whether one particle can belong to all of these; if not, their power sums are 0."""
        names = set(subevents)
        homes = {self._home[name] for name in names}
        return len(homes) == 1 and not any(pair <= names for pair in self._disjoint)

    def row_of_slots(self, slots: Slots) -> int:
        """Give the row of the sum in which one particle fills all of the slots."""
        return self.row([slot.subevent for slot in slots], slots, self.net_harmonic(slots))

    def row(self, omegas: Sequence[str], weighted: Slots = (), harmonic: int = 0) -> int:
        """Give the row of the sum with an ω for each of ``omegas``, and the w of each slot."""
        plan, harmonic = self._home[omegas[0]], abs(harmonic)
        factor = plan.factor(self._weight_powers(plan, omegas, weighted))
        if (plan, harmonic, factor) not in self._rows:
            with_room = (x for x in plan.terms if x[0] == harmonic and len(x[1]) < _SUMS_PER_TERM)
            term = next(with_room, None)
            if term is None:
                term = harmonic, [], self.row_count
                plan.terms.append(term)
                self.row_count += _SUMS_PER_TERM
            _, factors, first_row = term
            self._rows[plan, harmonic, factor] = first_row + len(factors)
            factors.append(factor)
        return self._rows[plan, harmonic, factor]

    def zero(self) -> int:
        """Give a row to which nothing is added."""
        self.row_count += 1
        return self.row_count - 1

    def _weight_powers(
        self, plan: CollectionPlan, omegas: Sequence[str], weighted: Slots
    ) -> WeightPowers:
        """Give the power of each row of the collection's weights, for the arguments of `row`."""
        powers = [0] * plan.size
        for name, n in weighted:
            weight = self.subevents[name].factor(n)[0]
            if weight:
                powers[plan.first_rows[name] + weight] += 1
        for name in set(omegas):
            row = plan.first_rows[name]
            # Without particle weights ω is a mask, which w1 and w2 already carry.
            needs_mask = int(not any(powers[row : row + ROWS_PER_SUBEVENT]))
            has_weights = self.subevents[name].has_particle_weights
            powers[row] = omegas.count(name) if has_weights else needs_mask
        return tuple(powers)
