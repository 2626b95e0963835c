"""What is averaged together: correlations over slots, under one weight.

See "What is computed" in docs/method.md. This module has the algebra alone, and `correlator_sets`
adds the arrays. Make these objects in cached functions, so that their series and columns are worked
out only once.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .series import Index, Series, factors_of, series_below

#: The name of the subevent that the reference particles form.
REFERENCE = "reference"


class Slot(NamedTuple):
    """One factor of a correlation: ω w_|n| e^{inφ} of a particle of the subevent, Eq. (1)."""

    subevent: str
    harmonic: int

    def __repr__(self) -> str:
        return repr(tuple(self))


Slots = tuple[Slot, ...]


def in_order(slots: Iterable[Slot]) -> Slots:
    """Sort slots by subevent, and then as 1, -1, 2, -2 and so on. That order is file format."""
    return tuple(sorted(slots, key=lambda x: (x.subevent, abs(x.harmonic), x.harmonic < 0)))


def conjugated(slots: Slots) -> Slots:
    """Give the slots of the complex conjugate, which has each harmonic reversed."""
    return in_order(Slot(subevent, -n) for subevent, n in slots)


def slots_text(slots: Slots) -> str:
    """Such as "back 1, front 1, mid -2"."""
    return ", ".join(f"{subevent} {harmonic}" for subevent, harmonic in slots)


def reference_slots(harmonics: Iterable[int]) -> Slots:
    return in_order(Slot(REFERENCE, n) for n in harmonics)


@dataclass(frozen=True)
class Correlators:
    """Correlations, and all those among fewer of their slots, averaged with one event weight.

    It takes only events that can fill every one of them.

    >>> gap = (Slot("a", 1), Slot("a", 1), Slot("b", -2))
    >>> Correlators((gap,), weighed_by=gap).series.indices
    [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (2, 1)]
    """

    correlations: tuple[Slots, ...]
    #: An event counts with its sum of Π ω over the tuples of particles that fill these slots.
    weighed_by: Slots
    #: Whether every moment is an average over those same tuples, even if it uses fewer slots. If
    #: not, an uneven detector leaves terms of order 1/M in the cumulants of overlapping subevents.
    marginal: bool = False
    #: The subevents that count as one vector, so that a particle may fill several of their slots.
    vectors: frozenset[str] = frozenset()

    @cached_property
    def slots(self) -> Slots:
        """The different slots of all the correlations."""
        return in_order({slot for slots in self.correlations for slot in slots})

    @cached_property
    def subevents(self) -> tuple[str, ...]:
        """The different subevents, which are the variables of `counting`."""
        return tuple(dict.fromkeys(slot.subevent for slot in self.slots))

    @cached_property
    def series(self) -> Series:
        """The series whose coefficients are the moments, with one variable for each of `slots`."""
        return series_below(*map(self.index, self.correlations))

    @cached_property
    def counting(self) -> Series:
        """The series whose coefficients are the sums of Π ω that normalise those, Eq. (4)."""
        return series_below(*map(self.counting_index, (*self.correlations, self.weighed_by)))

    @cached_property
    def is_non_isotropic(self) -> np.ndarray:
        """For each moment, whether its harmonics do not add up to 0."""
        return np.dot(self.series.indices, [slot.harmonic for slot in self.slots]) != 0

    def padded(self, slots: Slots) -> Slots:
        """If `marginal`, add a slot of harmonic 0 for each idle particle of the tuple."""
        idle = Counter(x.subevent for x in self.weighed_by) - Counter(x.subevent for x in slots)
        return (*slots, *(Slot(name, 0) for name in idle.elements())) if self.marginal else slots

    def fits_one_particle(self, slots: Slots) -> bool:
        """Whether a single particle may fill all of these slots."""
        names = {slot.subevent for slot in slots}
        return len(slots) <= 1 or (len(names) == 1 and names <= self.vectors)

    def positions_of(self, part: Correlators) -> list[int]:
        """Find each moment of some smaller correlators among those of `series`."""
        return [self.series.position[self.index(part.slots_of(x))] for x in part.series.indices]

    def index(self, slots: Slots) -> Index:
        """Give the multi-index of a moment in `series`."""
        return tuple(map(slots.count, self.slots))

    def counting_index(self, slots: Slots) -> Index:
        """Give the multi-index in `counting` of what normalises a moment."""
        return tuple(map([slot.subevent for slot in slots].count, self.subevents))

    def slots_of(self, index: Index) -> Slots:
        return factors_of(index, self.slots)


class BinMoment(NamedTuple):
    """A particle of interest's s^signs e^{inψ}, times an average over its partners."""

    signs: int
    harmonic: int
    partners: Slots
    #: Beside partners, a second pass takes δ_n from e^{inψ}. This asks for that without them.
    is_recentred: bool = False

    @property
    def conjugate(self) -> BinMoment:
        return self._replace(harmonic=-self.harmonic, partners=conjugated(self.partners))


#: The harmonic of the particle of interest, and the slots of its partners.
BinCumulant = tuple[int, Slots]
#: The first columns of a bin: Σ1, Σw, and Σw² over the effective number of partner tuples.
COUNT_COLUMN, WEIGHT_COLUMN, VARIANCE_COLUMN = range(3)
#: Kernels add to a bin's columns eight at a time.
COLUMN_STEP = 8


@dataclass(frozen=True)
class BinCorrelators:
    """Differential cumulants under one weight w, and the columns that a bin needs for them.

    After the first three, the columns hold Σ w × a moment. Their order is file format: the
    highest moment of each cumulant, of which the real part is enough, then the lower ones.
    """

    cumulants: tuple[BinCumulant, ...]
    #: A particle counts with its ω, times the sum of Π ω over the partners that fill these slots.
    weighed_by: Slots
    signed: bool
    #: Further moments of the particle of interest alone, as (power of its sign, harmonic).
    own_moments: tuple[tuple[int, int], ...] = ()
    #: The harmonics whose cumulants subtract the particle's recentred mean, and not its plain one.
    #: That matters only beside partners whose own mean no calibration removes.
    recentred: tuple[int, ...] = ()
    #: As for `Correlators`.
    vectors: frozenset[str] = frozenset()
    #: Whether these give v3 and v4, by Eq. (32). The sign then goes with each odd harmonic, without
    #: the spectrum's w1, and the partners' own moments come from the events, not from the bins.
    of_higher_harmonics: bool = False

    @cached_property
    def partners(self) -> Correlators:
        """The correlators of the partners alone."""
        correlations = tuple(slots for _, slots in self.cumulants)
        return Correlators(correlations, self.weighed_by, vectors=self.vectors)

    def moment(self, harmonic: int, partners: Slots = (), signs: int | None = None) -> BinMoment:
        """Name a moment of Eq. (7), with the sign to the power ``signs``.

        The sign is the particle's w1, so by default it goes with the harmonics ±1 alone.
        """
        if signs is None:
            signs = harmonic % 2 if self.of_higher_harmonics else int(abs(harmonic) == 1)
        return BinMoment(signs * self.signed, harmonic, in_order(partners))

    def in_cumulant(self, harmonic: int, partners: Slots) -> BinMoment:
        """Name one of the moments from which a cumulant is made."""
        is_recentred = harmonic in self.recentred and not partners
        return self.moment(harmonic, partners)._replace(is_recentred=is_recentred)

    def _highest_moments(self) -> list[BinMoment]:
        return [self.moment(*x) for x in sorted(self.cumulants, key=lambda x: len(x[1]))]

    def _lower_moments(self) -> Iterator[BinMoment]:
        """Yield each moment that a cumulant subtracts, and those of the particle alone."""
        for harmonic, partners in self.cumulants:
            parts = list(_parts(in_order(partners)))
            if partners:
                yield self.moment(harmonic)
            if not self.of_higher_harmonics:
                yield from (self.moment(0, part) for part in parts)
            yield from (self.moment(harmonic, part) for part in parts[:-1])
        yield from (self.moment(harmonic, (), signs) for signs, harmonic in self.own_moments)
        yield from (self.in_cumulant(harmonic, ()) for harmonic in self.recentred)

    @cached_property
    def columns(self) -> dict[BinMoment, range]:
        """Each moment's one column, or its two if it is complex. Its conjugate is not stored."""
        lower = list(self._lower_moments())
        complex_moments = {x for low in lower if low != low.conjugate for x in (low, low.conjugate)}
        columns = {self.moment(0): range(WEIGHT_COLUMN, WEIGHT_COLUMN + 1)}
        free = VARIANCE_COLUMN + 1
        for moment in (*self._highest_moments(), *lower):
            if moment not in columns and moment.conjugate not in columns:
                columns[moment] = range(free, free + 1 + (moment in complex_moments))
                free = columns[moment].stop
        return columns

    @cached_property
    def width(self) -> int:
        """The number of columns, padded with zeros."""
        used = max(columns.stop for columns in self.columns.values())
        return -(-used // COLUMN_STEP) * COLUMN_STEP


def _parts(slots: Sequence[Slot]) -> Iterator[Slots]:
    """Each different choice of one or more of the slots, from the shortest to all of them."""
    for size in range(1, len(slots) + 1):
        yield from dict.fromkeys(combinations(slots, size))
