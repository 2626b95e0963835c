"""One component of the flow vectors, as a sum of ordinary cumulants: Eq. (31)."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from math import prod
from typing import Any, NamedTuple

from ..correlators import Slot, Slots

#: Slots, each with the sign that its cumulant has in a sum.
Terms = dict[Slots, int]


class Component(NamedTuple):
    """Stands a vector's Z + Z* = 2X, or its Z - Z* = 2iY, in the place of Z.

    The default keeps the vectors whole, so that each sum below has one term.
    """

    #: That of the vectors. Slots of other harmonics stay whole.
    harmonic: int = 0
    #: 1 for x, and -1 for y.
    sign: int = 1

    def terms_of_partners(self, partners: Slots) -> Terms:
        """Give the partners of each term of a differential cumulant, with the given ones first."""
        terms: Terms = {}
        for choices in product(*map(self._choices, partners)):
            slots = tuple(slot for slot, _ in choices)
            terms[slots] = prod(sign for _, sign in choices)
        return terms

    def _choices(self, slot: Slot) -> list[tuple[Slot, int]]:
        subevent, n = slot
        opposite = [(Slot(subevent, -n), self.sign)] if abs(n) == self.harmonic else []
        return [(slot, 1), *opposite]

    def terms_of(self, slots: Slots) -> Terms:
        """The same for an integrated cumulant.

        One slot stays whole, as a particle of interest does: the real part picks its component.
        """
        if any(abs(n) != self.harmonic for _, n in slots):
            return self.terms_of_partners(slots)
        first, others = slots[:1], slots[1:]
        return {first + x: sign for x, sign in self.terms_of_partners(others).items()}

    def total(self, slots: Slots, function: Callable[[Slots], Any]) -> Any:
        """Add up a function of slots over the terms of an integrated cumulant."""
        return _total(self.terms_of(slots), function)

    def total_over_partners(self, partners: Slots, function: Callable[[Slots], Any]) -> Any:
        """The same for a differential cumulant, with a function of its partners."""
        return _total(self.terms_of_partners(partners), function)


def _total(terms: Terms, function: Callable[[Slots], Any]) -> Any:
    return sum(sign * function(slots) for slots, sign in terms.items())
