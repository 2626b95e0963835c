"""What an estimate knows beyond its numbers and replicas. Indexing and arithmetic keep it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..definitions.rapidity import variable_name
from ..extraction.options import Extraction
from .dimensions import Dimensions, broadcast


class FitChoices(NamedTuple):
    """Which terms a fit has beside the slope, the range of its bins' centres, and its centre."""

    cubic: bool
    intercept: bool
    within: tuple[float, float] | None
    midrapidity: float

    @classmethod
    def of(cls, extraction: Extraction) -> FitChoices:
        return cls(extraction.fit_cubic, False, extraction.fit_within, extraction.midrapidity)

    @property
    def powers(self) -> list[int]:
        return [1] + [3] * self.cubic + [0] * self.intercept


class FittedRange(NamedTuple):
    """The edges of the bins from which a slope comes."""

    axis: str
    low: float
    high: float

    def __str__(self) -> str:
        if np.isnan(self.low):
            return f"no bin of {self.axis}"
        return f"{self.low:g} < {variable_name(self.axis)} < {self.high:g}"


class FitErrors(NamedTuple):
    """The errors that a fit weighs bins by. They are steadier than those of the jackknife."""

    #: The parts of the formula error that are each bin's alone, and that all bins share.
    own: np.ndarray
    shared: np.ndarray
    #: Which error the fitted terms quote, as in `Extraction.errors`.
    quoted: str = "jackknife"

    @classmethod
    def alone(cls, own: np.ndarray) -> FitErrors:
        """For a quantity that has no formula error."""
        return cls(own, np.full(np.shape(own), np.nan))

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> FitErrors:
        return FitErrors(function(self.own), function(self.shared), self.quoted)


@dataclass(frozen=True)
class Traits:
    """The axes of an estimate, and what a fit of its slope needs."""

    axes: Dimensions = ()
    #: The name of the axis of centrality classes, whether or not the estimate still has that.
    class_name: str | None = None
    #: Those of each result that it comes from.
    choices: frozenset[FitChoices] = frozenset()
    #: The ranges of the slopes that it comes from.
    fitted: tuple[FittedRange, ...] = ()
    fit_errors: FitErrors | None = None

    @classmethod
    def joined(cls, parts: Sequence[Traits], shape: tuple[int, ...]) -> Traits:
        """Give those of an outcome of arithmetic, without its `fit_errors`."""
        return cls(
            broadcast([x.axes for x in parts], shape),
            next((x.class_name for x in parts if x.class_name), None),
            frozenset().union(*(x.choices for x in parts)),
            tuple(dict.fromkeys(fitted for x in parts for fitted in x.fitted)),
        )

    @property
    def has_classes(self) -> bool:
        """Whether the first dimension is that of the centrality classes, or of some of them."""
        return bool(self.axes and self.axes[0] and self.axes[0].name == self.class_name)

    @property
    def fitted_text(self) -> str:
        """Such as "fitted in -1 < y < 1"; or "" if it comes from no slope."""
        return f"fitted in {' and '.join(map(str, self.fitted))}" if self.fitted else ""


def chosen(traits: Traits, name: str, given: Any) -> Any:
    """Give one of the `FitChoices`: the user's, or else that of the estimate's results."""
    if given is not None:
        return given
    found = {getattr(x, name) for x in traits.choices or [FitChoices.of(Extraction())]}
    if len(found) > 1:
        raise ValueError(
            f"this estimate comes from results whose extractions differ in the fit's {name}, which "
            f"is {' or '.join(sorted(map(str, found)))}: give {name}= yourself. In a budget, take "
            "it from the extraction of the result that your function gets"
        )
    return found.pop()
