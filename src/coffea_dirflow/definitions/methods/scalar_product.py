"""The scalar product, and with given planes the event-plane method."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace

from ..correlators import REFERENCE, Slot, Slots
from ..plain_data import field_values
from .component import Component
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


@dataclass(frozen=True, repr=False)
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
    component
        ``"x"`` or ``"y"`` measures all from that component of the subevents' vectors alone, so that
        a gain on either axis cancels. The two agree unless pairs prefer a direction in the
        laboratory.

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
    component: str | None = None

    def __post_init__(self) -> None:
        require_names("ScalarProduct", *self.subevents)
        choose(self, "harmonic", 1, 2)
        choose(self, "component", None, "x", "y")

    def __repr__(self) -> str:
        given = field_values(self, ScalarProduct)
        if self.component is None:
            del given["component"]
        return f"{type(self).__name__}({', '.join(f'{k}={x!r}' for k, x in given.items())})"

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
    def projection(self) -> Component:
        if self.component is None:
            return Component()
        return Component(self.harmonic, 1 if self.component == "x" else -1)

    @property
    def other_component(self) -> ScalarProduct | None:
        if self.component is None:
            return None
        return replace(self, component="y" if self.component == "x" else "x")

    @property
    def symmetry_check(self) -> SymmetryCheck | None:
        if self.c is not None:
            return None
        with_a, with_b = (pair(REFERENCE, side, self.harmonic) for side in (self.a, self.b))
        return SymmetryCheck((with_a, with_b), REFERENCE, "Give it a third subevent")
