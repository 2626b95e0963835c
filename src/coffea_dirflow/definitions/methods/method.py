"""What a method must say. Sums, acceptance, strata and errors follow from that."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

from ..correlators import Slot, Slots


class Algebra(Protocol):
    """What a formula works with. Its quantities can be multiplied, divided and negated."""

    one: Any

    def cumulant(self, slots: Slots) -> Any:
        """One of `Method.cumulants`, as a uniform detector would have measured it."""

    def define(self, harmonic: int, subevent: str | None, power: Any, degree: int = 1) -> Any:
        """Report the root of ``power`` as a subevent's V, or as the method's own; and return it."""

    def positive(self, quantity: Any, reason: str) -> Any:
        """The quantity, with no value where it is not positive."""


class DifferentialCumulant(NamedTuple):
    """A particle's v_n is its cumulant with these partners, divided by their V."""

    harmonic: int
    partners: Slots
    #: The subevent that it is measured against, if there is a choice of two.
    side: str | None = None


class Method(ABC):
    """Subclasses are frozen dataclasses of plain data, which the sums record."""

    #: Whether its probes also give the flow of the reference particles, with its sign.
    measures_reference = True

    @property
    @abstractmethod
    def subevents(self) -> tuple[str, ...]:
        """The names of those that it uses, with the two sides first."""

    @abstractmethod
    def cumulants(self, given: frozenset[str]) -> tuple[Slots, ...]:
        """The integrated ones; the first sets the weight. ``given`` names vectors and planes."""

    @property
    @abstractmethod
    def differential_cumulants(self) -> tuple[DifferentialCumulant, ...]:
        """How it measures the bins of a spectrum."""

    @property
    def probes(self) -> tuple[DifferentialCumulant, ...]:
        """The name that `differential_cumulants` had in release 0.2.0."""
        return self.differential_cumulants

    @abstractmethod
    def formula(self, algebra: Algebra) -> None:
        """Define the V of every partner in `differential_cumulants`."""

    @property
    def across(self) -> Slots:
        """The cumulant that gives the product of the two sides' V; empty without sides."""
        sides = [differential for differential in self.differential_cumulants if differential.side]
        return pair(self.subevents[0], self.subevents[1], sides[0].harmonic) if sides else ()


def pair(first: str, second: str, harmonic: int) -> Slots:
    return Slot(first, harmonic), Slot(second, -harmonic)


def define_sides(algebra: Algebra, across: Slots, product: Any, ratio: Any) -> Any:
    """From V_A V_B and V_A / V_B. Returns V_A."""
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


def choose(method: Method, keyword: str, *choices: Any) -> None:
    """Check a field of a frozen method, and make it a plain value."""
    value = getattr(method, keyword)
    if not any(value == choice for choice in choices):
        raise ValueError(
            f"{keyword}={value!r} is not a choice for {type(method).__name__}: "
            f"give {' or '.join(map(repr, choices))}"
        )
    object.__setattr__(method, keyword, type(choices[0])(value))
