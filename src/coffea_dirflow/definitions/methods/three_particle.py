"""The paper's v1{3}, with gaps between its three particles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from ..correlators import Slot, Slots
from ..subevents import AnySubevent, QVector, given_names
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
class ThreeParticle(Method):
    """v1 from ⟨cos(φ_a + φ_b - 2φ_c)⟩ = V_a V_b V2_c, with each particle from its own subevent.

    Gaps between them remove decays and other short-range nonflow, but not momentum conservation.
    A bin that lies inside ``c`` is measured against ``a`` and ``b``, if they have elliptic flow.

    Parameters
    ----------
    a, b
        The names of two subevents with directed flow. Their w1 must give it the same sign.
    c
        The name of the subevent with elliptic flow.
    symmetric
        Whether V_a = V_b. If not, their ratio is measured, which needs directed flow in ``c`` and
        is noisy. A false symmetry is a bias.
    v2
        4 for v2{4} within ``c``, or 2 for its v2{2} across the gaps to ``a`` and ``b``.

    Examples
    --------
    >>> ThreeParticle("back", "front", "mid", symmetric=True)
    ThreeParticle(a='back', b='front', c='mid', symmetric=True, v2=4)
    """

    a: str
    b: str
    c: str
    _: KW_ONLY
    symmetric: bool
    v2: int = 4

    measures_reference = False
    takes_sign_of_v2 = True

    def __post_init__(self) -> None:
        require_names("ThreeParticle", *self.subevents)
        choose(self, "symmetric", True, False)
        choose(self, "v2", 4, 2)

    @property
    def subevents(self) -> tuple[str, ...]:
        return self.a, self.b, self.c

    def triplet(self, first: str, second: str) -> Slots:
        """The slots of c(first 1, second 1, c -2)."""
        return Slot(first, 1), Slot(second, 1), Slot(self.c, -2)

    @property
    def _elliptic(self) -> tuple[Slots, ...]:
        """The cumulants from which the V2 of ``c`` follows."""
        if self.v2 == 4:
            return (2 * pair(self.c, self.c, 2),)
        return pair(self.c, self.a, 2), pair(self.c, self.b, 2), pair(self.a, self.b, 2)

    def cumulants(self, given: frozenset[str]) -> tuple[Slots, ...]:
        # A declared symmetry is checked wherever it can be.
        unchecked = self.symmetric and self.c in given
        ratio = () if unchecked else (self.triplet(self.a, self.c), self.triplet(self.b, self.c))
        return self.triplet(self.a, self.b), *self._elliptic, *ratio

    @property
    def differential_cumulants(self) -> tuple[DifferentialCumulant, ...]:
        return tuple(
            DifferentialCumulant(1, (Slot(x, 1), Slot(self.c, -2)), x) for x in (self.a, self.b)
        )

    @property
    def middle(self) -> str:
        return self.c

    @property
    def inside_cumulants(self) -> tuple[DifferentialCumulant, ...]:
        pairs = (self.a, self.b), (self.b, self.a)
        return tuple(DifferentialCumulant(1, (Slot(x, 1), Slot(y, -2)), x) for x, y in pairs)

    def formula(self, algebra: Algebra) -> None:
        """V2_c comes first. The triplet over that is V_a V_b, which the ratio splits."""
        a, b, c = self.subevents
        cumulant, elliptic = algebra.cumulant, list(map(algebra.cumulant, self._elliptic))
        power = -elliptic[0] if self.v2 == 4 else elliptic[0] * elliptic[1] / elliptic[2]
        algebra.define(2, None, power, self.v2)
        v2 = algebra.define(2, c, power, self.v2)
        ratio = algebra.one
        if not self.symmetric:
            ratio = cumulant(self.triplet(a, c)) / cumulant(self.triplet(b, c))
        define_sides(algebra, self.across, cumulant(self.triplet(a, b)) / v2, ratio)

    def require_possible(self, owner: str, subevents: Mapping[str, AnySubevent]) -> None:
        if self.c in given_names(subevents) and (self.v2 == 4 or not self.symmetric):
            raise ValueError(
                f"{owner} needs several particles from {self.c!r}, which is given as one vector "
                "or plane: use symmetric=True and v2=2, or give its particles as a Subevent"
            )
        vectors = [x for x in (self.a, self.b) if isinstance(subevents.get(x), QVector)]
        if vectors and self.v2 == 2:
            raise ValueError(
                f"{owner} has v2=2, which needs both harmonics of {vectors[0]!r}, but a QVector "
                "holds only one: use v2=4, or give its particles as a Subevent"
            )
        super().require_possible(owner, subevents)

    @property
    def symmetry_check(self) -> SymmetryCheck | None:
        if not self.symmetric:
            return None
        triplets = self.triplet(self.a, self.c), self.triplet(self.b, self.c)
        return SymmetryCheck(triplets, self.c, "Use symmetric=False")

    @property
    def remedy_without_root(self) -> str:
        other = 2 if self.v2 == 4 else 4
        return f"Widen {self.c!r}, add events, or give the method v2={other}"

    @property
    def remedy_for_equal_sides(self) -> str:
        return "symmetric=True"
