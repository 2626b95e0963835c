"""A model's true flow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from ..correlators import Slot, Slots
from ..selections import Column, column_name
from ..subevents import AnySubevent, Plane
from .method import Algebra, DifferentialCumulant, Method, choose


@dataclass(frozen=True, repr=False)
class ReactionPlane:
    """The flow about a model's true reaction plane: v1 and v2, each with its own sign.

    The integrated values are those of the reference particles.

    Parameters
    ----------
    angle
        A column of the events, in radians. Unless it is uniform over the whole circle, the
        processor needs ``rotate=True``. NaN leaves an event out.
    up_to
        3 adds v3 about that plane, and 4 adds v4 too.

    Examples
    --------
    >>> ReactionPlane("reaction_plane")
    ReactionPlane('reaction_plane')
    """

    angle: Column
    _: KW_ONLY
    up_to: int = 2

    def __post_init__(self) -> None:
        column_name(self.angle, "angle")
        choose(self, "up_to", 2, 3, 4)

    def as_recorded(
        self, name: str, subevents: Mapping[str, AnySubevent]
    ) -> tuple[Method, dict[str, AnySubevent]]:
        """Return the method that the sums record, and the subevent that its angle becomes."""
        plane = f"plane of {name}"
        if plane in subevents:
            raise ValueError(
                f"subevents= has one called {plane!r}, but that name stands for the angle of "
                f"the method {name!r}: give it another"
            )
        return TruePlane(plane, self.up_to), {plane: Plane(self.angle)}

    def __repr__(self) -> str:
        up_to = f", up_to={self.up_to}" * (self.up_to > 2)
        return f"ReactionPlane({column_name(self.angle, 'angle')!r}{up_to})"


@dataclass(frozen=True)
class TruePlane(Method):
    """A `ReactionPlane` as the sums record it, with its angle as a subevent whose V is 1."""

    plane: str
    up_to: int = 2

    @property
    def subevents(self) -> tuple[str, ...]:
        return (self.plane,)

    def cumulants(self, given: frozenset[str]) -> tuple[Slots, ...]:
        return ()

    @property
    def differential_cumulants(self) -> tuple[DifferentialCumulant, ...]:
        return tuple(DifferentialCumulant(n, (Slot(self.plane, -n),)) for n in (1, 2))

    def formula(self, algebra: Algebra) -> None:
        for harmonic in range(1, self.up_to + 1):
            algebra.define(harmonic, self.plane, algebra.one)

    def higher_partners(self, harmonic: int) -> tuple[Slots, ...]:
        return (harmonic * (Slot(self.plane, -1),),)

    @property
    def true_plane(self) -> str:
        return self.plane

    @property
    def title_in_tables(self) -> str:
        return "the true reaction plane"
