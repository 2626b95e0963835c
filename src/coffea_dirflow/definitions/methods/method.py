"""What a method must say about itself. Its sums, acceptance, strata and errors follow from that."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from ..correlation_checks import require_given_fit, require_known_names
from ..correlators import REFERENCE, Slot, Slots, conjugated
from ..plain_data import as_base, field_values
from ..subevents import AnySubevent, given_names
from .component import Component


class Algebra(Protocol):
    """What a formula works with. Its quantities can be multiplied, divided and negated."""

    one: Any

    def cumulant(self, slots: Slots) -> Any:
        """Give one of `Method.cumulants`, as a uniform detector would have measured it."""

    def product(self, slots: Slots) -> Any:
        """Give the product of the slots' V, which is that cumulant without its integer factor."""

    def define(self, harmonic: int, subevent: str | None, power: Any, degree: int = 1) -> Any:
        """Report the root of ``power`` as a subevent's V, or as the method's own; and return it."""

    def positive(self, quantity: Any, reason: str) -> Any:
        """Give the quantity, with no value where it is not positive."""


class DifferentialCumulant(NamedTuple):
    """A particle of interest's v_n is its cumulant with these partners, divided by their V."""

    harmonic: int
    partners: Slots
    #: The subevent that it is measured against, if the method has a choice of two.
    side: str | None = None

    @property
    def conjugate(self) -> DifferentialCumulant:
        """With every harmonic reversed, which leaves the real part as it is."""
        return DifferentialCumulant(-self.harmonic, conjugated(self.partners), self.side)


class SymmetryCheck(NamedTuple):
    """Two cumulants that are equal if the two sides have the same V, as the method assumes."""

    cumulants: tuple[Slots, Slots]
    #: The subevent with which they correlate each side.
    witness: str
    remedy: str


class Method(ABC):
    """A way to measure flow from the cumulants of subevents.

    A subclass is a frozen dataclass of plain data, which the sums record. It must give the four
    abstract members. All others have defaults that suit a method of two-particle cumulants.
    """

    #: Whether the differential cumulants also give the reference particles' flow, with its sign.
    measures_reference = True
    #: Whether the formula divides by a V2 whose sign the `Extraction` chooses.
    takes_sign_of_v2 = False
    #: The highest harmonic that it measures. Beyond 2, it must give the three `higher_` members.
    up_to = 2

    @property
    @abstractmethod
    def subevents(self) -> tuple[str, ...]:
        """The names of the subevents that the method uses, with its two sides first."""

    @abstractmethod
    def cumulants(self, given: frozenset[str]) -> tuple[Slots, ...]:
        """List the integrated cumulants that the formula needs. The first sets the event weight.

        ``given`` names the subevents that are vectors or planes, and so fill one slot at most.
        """

    @property
    @abstractmethod
    def differential_cumulants(self) -> tuple[DifferentialCumulant, ...]:
        """The cumulants with which the method measures the bins of a spectrum."""

    @abstractmethod
    def formula(self, algebra: Algebra) -> None:
        """Define the V of every partner in the `differential_cumulants`."""

    def higher_partners(self, harmonic: int) -> tuple[Slots, ...]:
        """List the ways to balance this harmonic of a particle with slots of the harmonic -1."""
        return ()

    @property
    def higher_moments(self) -> tuple[Slots, ...]:
        """The integrated moments that `higher_formula` needs."""
        return ()

    def higher_formula(self, algebra: Algebra) -> None:
        """Define as a subevent's V_k the resolution of k of its slots among `higher_partners`."""
        self.formula(algebra)

    @property
    def probes(self) -> tuple[DifferentialCumulant, ...]:
        """The name that `differential_cumulants` had in release 0.2.0."""
        return self.differential_cumulants

    @property
    def across(self) -> Slots:
        """The cumulant that gives the product of the two sides' V; empty without sides."""
        of_sides = [x for x in self.differential_cumulants if x.side]
        if not of_sides:
            return ()
        return pair(self.subevents[0], self.subevents[1], of_sides[0].harmonic)

    @property
    def middle(self) -> str:
        """The subevent that is a partner of all bins, so that those inside have no gap; or ""."""
        return ""

    @property
    def inside_cumulants(self) -> tuple[DifferentialCumulant, ...]:
        """What measures the bins inside the `middle`: the first partner's V1, the second's V2."""
        return ()

    @property
    def projection(self) -> Component:
        """Which component of the subevents' vectors its cumulants take."""
        return Component()

    @property
    def other_component(self) -> Method | None:
        """If it takes one component: the same method with the other, which has the same sums."""
        return None

    @property
    def true_plane(self) -> str | None:
        """The subevent that holds the true reaction plane, if the method has it."""
        return None

    @property
    def symmetry_check(self) -> SymmetryCheck | None:
        """How to check that the two sides have the same V, if the method assumes it."""
        return None

    @property
    def title_in_tables(self) -> str:
        return repr(self)

    @property
    def remedy_without_root(self) -> str:
        """What to do if the formula meets a root that is not real, as a sentence with no stop."""
        return "Check the subevents"

    @property
    def remedy_for_equal_sides(self) -> str:
        """How to declare that the two sides are equal, as the end of a sentence."""
        return "leave it out"

    def require_possible(self, owner: str, subevents: Mapping[str, AnySubevent]) -> None:
        """Raise a ValueError that names the ``owner`` if the subevents cannot fill the slots."""
        for slots in self.cumulants(given_names(subevents)):
            require_given_fit(owner, slots, subevents)

    def as_recorded(
        self, name: str, subevents: Mapping[str, AnySubevent]
    ) -> tuple[Method, dict[str, AnySubevent]]:
        """Check the method. Return it as the sums record it, and the subevents that it adds."""
        owner = f"the method {name!r}"
        recorded = _as_our_class(owner, self)
        named = tuple(Slot(subevent, 1) for subevent in recorded.subevents)
        require_known_names(owner, named, [REFERENCE, *subevents], ())
        recorded.require_possible(owner, subevents)
        return recorded, {}


def _as_our_class(owner: str, method: Method) -> Method:
    """A user's subclass is recorded as our class, so it must measure what ours does."""
    kind = type(method)
    base = next(x for x in kind.__mro__ if x.__module__.startswith(str(__package__)))
    arguments = field_values(method, base)
    members = (x for x in dir(base) if not x.startswith("_") and x not in arguments)
    replaced = [x for x in members if getattr(kind, x) is not getattr(base, x)]
    if replaced:
        raise TypeError(
            f"{owner} is a {kind.__name__}, which replaces {replaced} of {base.__name__}. "
            "Outputs hold no code, so it could not be opened again: keep those as they are, and "
            "measure further cumulants with correlations="
        )
    return as_base(method, base)


def pair(first: str, second: str, harmonic: int) -> Slots:
    """The slots of the two-particle cumulant of two subevents."""
    return Slot(first, harmonic), Slot(second, -harmonic)


def define_sides(algebra: Algebra, across: Slots, product: Any, ratio: Any) -> Any:
    """Define V_A, V_B and their geometric mean, from V_A V_B and V_A / V_B. Return V_A."""
    (a, harmonic), (b, _) = across
    ratio = algebra.positive(ratio, f"the V of {a!r} over that of {b!r} does not come out positive")
    algebra.define(harmonic, None, product, 2)
    algebra.define(harmonic, b, product / ratio, 2)
    return algebra.define(harmonic, a, product * ratio, 2)


def require_names(owner: str, *names: Any) -> None:
    for name in names:
        if not isinstance(name, str):
            raise TypeError(
                f"{owner} got {name!r}, but takes the names of subevents: define it in the "
                "processor's subevents=, and give its name here"
            )


def choose(method: Any, keyword: str, *choices: Any) -> None:
    """Check that a field of a frozen method is one of the choices, and make it a plain value."""
    value = getattr(method, keyword)
    chosen = [choice for choice in choices if value == choice]
    if not chosen:
        raise ValueError(
            f"{keyword}={value!r} is not a choice for {type(method).__name__}: "
            f"give {' or '.join(map(repr, choices))}"
        )
    object.__setattr__(method, keyword, chosen[0])
