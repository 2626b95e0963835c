"""The scalar product, and with given planes the event-plane method."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from ..correlators import REFERENCE, Slot, Slots
from .method import (
    Algebra,
    DifferentialCumulant,
    Method,
    SymmetryCheck,
    choose,
    define_sides,
    pair,
    require_names,
)


@dataclass(frozen=True)
class ScalarProduct(Method):
    """Flow against two subevents, such as spectator detectors, whose V is their resolution.

    For the first harmonic it also gives v2 about their plane, with its sign.

    Parameters
    ----------
    a, b
        The names of two subevents: tracks, channels, a `QVector` or a `Plane`. Their w1 must give
        their flow the same sign.
    c
        The name of a third, which measures V_a / V_b. Without it they are taken as equal.
    harmonic
        1, or 2 for v2{2} across the gap between ``a`` and ``b``.

    Examples
    --------
    >>> ScalarProduct("east", "west", "reference")
    ScalarProduct(a='east', b='west', c='reference', harmonic=1)
    """

    a: str
    b: str
    c: str | None = None
    _: KW_ONLY
    harmonic: int = 1

    def __post_init__(self) -> None:
        require_names("ScalarProduct", *self.subevents)
        choose(self, "harmonic", 1, 2)

    @property
    def subevents(self) -> tuple[str, ...]:
        return (self.a, self.b) if self.c is None else (self.a, self.b, self.c)

    def cumulants(self, given: frozenset[str]) -> tuple[Slots, ...]:
        return self.across, *self._with_third

    @property
    def _with_third(self) -> list[Slots]:
        return [pair(x, c, self.harmonic) for c in self.subevents[2:] for x in (self.a, self.b)]

    @property
    def differential_cumulants(self) -> tuple[DifferentialCumulant, ...]:
        n = self.harmonic
        sides = tuple(DifferentialCumulant(n, (Slot(side, -n),), side) for side in (self.a, self.b))
        return (
            (*sides, DifferentialCumulant(2, (Slot(self.a, -1), Slot(self.b, -1))))
            if n == 1
            else sides
        )

    def formula(self, algebra: Algebra) -> None:
        product = algebra.cumulant(self.across)
        if self.c is None:
            define_sides(algebra, self.across, product, algebra.one)
            return
        with_a, with_b = map(algebra.cumulant, self._with_third)
        v_a = define_sides(algebra, self.across, product, with_a / with_b)
        if self.c not in (self.a, self.b):
            algebra.define(self.harmonic, self.c, with_a / v_a)

    @property
    def symmetry_check(self) -> SymmetryCheck | None:
        if self.c is not None:
            return None
        with_a, with_b = (pair(REFERENCE, side, self.harmonic) for side in (self.a, self.b))
        return SymmetryCheck((with_a, with_b), REFERENCE, "Give it a third subevent")
