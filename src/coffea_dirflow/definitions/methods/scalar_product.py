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
    up_to
        3 adds v3 about the plane of the first harmonic, and 4 adds v4 too. Both need whole
        vectors of the first harmonic.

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
    up_to: int = 2

    def __post_init__(self) -> None:
        require_names("ScalarProduct", *self.subevents)
        choose(self, "harmonic", 1, 2)
        choose(self, "component", None, "x", "y")
        choose(self, "up_to", 2, 3, 4)
        if self.up_to > 2 and (self.harmonic != 1 or self.component):
            keyword = f"component={self.component!r}" if self.component else "harmonic=2"
            raise ValueError(
                f"up_to={self.up_to} needs whole vectors of the first harmonic, and so cannot go "
                f"with {keyword}: give each to a ScalarProduct of its own"
            )
        if self.up_to > 2 and len(set(self.subevents)) < len(self.subevents):
            raise ValueError(
                f"up_to={self.up_to} measures the resolution of each subevent against the others, "
                f"but {self.subevents} names one twice: give different ones"
            )

    def __repr__(self) -> str:
        given = field_values(self, ScalarProduct)
        for rare in ("component", "up_to"):
            if given[rare] == getattr(ScalarProduct, rare):
                del given[rare]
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

    def higher_partners(self, harmonic: int) -> tuple[Slots, ...]:
        """The sides share the harmonic as evenly as they can, which gives the least noise."""
        a, b = (Slot(self.a, -1),), (Slot(self.b, -1),)
        shares = dict.fromkeys([(harmonic + 1) // 2, harmonic // 2])
        return tuple(k * a + (harmonic - k) * b for k in shares)

    @property
    def higher_moments(self) -> tuple[Slots, ...]:
        return self.across, *self._with_third, 2 * self.across, *self._squares_with_third

    @property
    def _squares_with_third(self) -> list[Slots]:
        """Each side twice, against the other side and the third subevent."""
        sides = (self.a, self.b), (self.b, self.a)
        return [pair(x, y, 1) + pair(x, c, 1) for c in self.subevents[2:] for x, y in sides]

    def higher_formula(self, algebra: Algebra) -> None:
        """The resolutions of the sides' squares follow as those of the sides do: Eq. (33)."""
        self.formula(algebra)
        ratio = algebra.one
        if self.c is not None:
            with_a, with_b = map(algebra.product, self._with_third)
            with_square_a, with_square_b = map(algebra.product, self._squares_with_third)
            ratio = with_square_a / with_square_b * with_a / with_b
        define_sides(algebra, pair(self.a, self.b, 2), algebra.product(2 * self.across), ratio)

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
