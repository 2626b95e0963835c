"""What a plot draws: quantities, the curves that they fall into, and their comparisons."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib
import numpy as np

from ..definitions.axes import Axis
from ..estimates.dimensions import is_same_variable, unlike_pair
from ..estimates.estimate import axes_of, traits_of
from ..estimates.slope_fit import SlopeFit
from ..extraction.integrated import Order, order_text
from ..variations.budget import Budget, derived_budget
from .labels import bin_label, literal
from .panel import COLORS, MARKERS, Points, Style

#: Some axes, each with the number of one of its bins.
Bins = tuple[tuple[Axis, int], ...]

# Kinds of names that no axis can have.
_NAME, _ORDER = object(), object()


@dataclass(frozen=True)
class Drawn:
    """One quantity of a plot, in all its bins."""

    #: That of its spectrum, or the user's.
    name: str
    label: str
    budget: Budget
    order: Order | None = None
    #: What follows the names of its bins in a legend.
    ending: str = ""
    #: Whether it is there for comparison only, and so gets no fit and no reflection.
    is_overlay: bool = False
    #: If its values are slopes: their fit.
    source: SlopeFit | None = None
    #: The fit to draw through its points, with the slope's systematic errors.
    line: SlopeFit | None = None
    slope: Budget | None = None
    #: Where midrapidity lies on the axis that is drawn, and what was subtracted from the fit's.
    midrapidity: float = 0
    shift: float = 0
    #: The sign that it takes in a reflection about midrapidity.
    parity: int = -1

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return axes_of(self.budget.nominal)

    def axis_along(self, name: str) -> Axis:
        """Find the axis with this name, or with one that means the same."""
        found = [x for x in self.axes if x.name == name]
        found = found or [x for x in self.axes if is_same_variable(x.name, name)]
        if not found:
            raise ValueError(
                f"cannot draw {self.name!r} along {name!r}, as it has the axes "
                f"{[x.name for x in self.axes]}: choose another axis, or name that of published "
                "points with read_hepdata's axes="
            )
        return found[0]

    def curves(self, along: str, at: Mapping[str, int]) -> list[Curve]:
        """Give a curve for each bin of the axes other than ``along`` and the classes."""
        axis, has_classes = self.axis_along(along), traits_of(self.budget.nominal).has_classes
        classes = self.axes[0] if has_classes and self.axes[0] is not axis else None
        others = [x for x in self.axes if x is not axis and x is not classes]
        return [Curve(self, axis, classes, bins) for bins in bins_at(others, at)]


@dataclass(frozen=True)
class Curve:
    """One row of points along the ``axis``, in each of any ``classes``."""

    drawn: Drawn
    axis: Axis
    classes: Axis | None
    bins: Bins

    @property
    def label(self) -> str:
        parts = [self.drawn.label, *(bin_label(*x) for x in self.bins)]
        return ", ".join(parts) + self.drawn.ending

    def index(self, number: int | slice) -> tuple[Any, ...]:
        """Where its points lie in the quantity, for the class with this ``number``."""
        numbers: dict[str, Any] = {axis.name: k for axis, k in self.bins}
        numbers |= {self.classes.name: number} if self.classes else {}
        return tuple(numbers.get(x.name, slice(None)) for x in self.drawn.axes)

    def index_of_fit(self, number: int) -> tuple[int, ...]:
        """The same in the fits along its axis."""
        return tuple(k for k in self.index(number) if not isinstance(k, slice))

    def points(self, number: int) -> Points:
        return Points.of(self.drawn.budget).at(self.index(number))

    @property
    def names(self) -> dict[Any, Any]:
        """What a comparison may know it by, under what kind of name that is."""
        found: dict[Any, Any] = {_NAME: self.drawn.name}
        if self.drawn.order is not None:
            found[_ORDER] = self.drawn.order
        for axis, k in self.bins:
            if axis.is_continuous:
                found[axis.name] = (axis.bin_names[k],)
            else:
                found[axis.name] = axis.values[k] if axis.is_category else axis.values[0] + k
        return found


def bins_at(axes: Sequence[Axis], at: Mapping[str, int]) -> list[Bins]:
    return [
        tuple(zip(axes, index, strict=True))
        for index in np.ndindex(*(axis.size for axis in axes))
        if all(at.get(axis.name, k) == k for axis, k in zip(axes, index, strict=True))
    ]


def require_bins(axes: Sequence[Axis], at: Mapping[str, int]) -> None:
    sizes = {axis.name: axis.size for axis in axes}
    if not all(0 <= number < sizes.get(name, 0) for name, number in at.items()):
        raise ValueError(f"at={dict(at)} names no bin: the other axes have the sizes {sizes}")


def styles_of(keys: Sequence[tuple[Any, Any]], fewest: int = len(COLORS)) -> list[Style | None]:
    """Beyond the ``fewest`` series, the first of each key sets the marker, the second the colour.

    None stands for the next of a panel's own styles.
    """
    shapes, hues = (list(dict.fromkeys(x)) for x in zip(*keys, strict=True))
    if len(keys) <= max(fewest, len(shapes)) or not 1 < len(shapes) <= len(MARKERS):
        return [None] * len(keys)
    colors: Any = COLORS
    if len(hues) > len(COLORS):
        colors = list(map(tuple, matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, len(hues)))))
    return [{"color": colors[hues.index(y)], "marker": MARKERS[shapes.index(x)]} for x, y in keys]


@dataclass(frozen=True)
class Comparison:
    """The lower panels: one curve less another, or over another."""

    label: str
    baseline: float
    #: By the position of the first curve of each pair.
    curves: dict[int, Curve]

    @classmethod
    def of(cls, curves: Sequence[Curve], difference: Any, ratio: Any) -> Comparison | None:
        """Pair the curves that ``difference`` or ``ratio`` names; or give None without either."""
        if difference is not None and ratio is not None:
            raise ValueError("there is one lower panel: give difference= or ratio=, not both")
        pair = ratio if difference is None else difference
        if pair is None:
            return None
        keyword, sign, baseline, operation = _RATIO if difference is None else _DIFFERENCE
        kinds = dict.fromkeys(kind for x in curves for kind in x.names)
        for kind in kinds if isinstance(pair, tuple | list) and len(pair) == 2 else ():
            compared = {
                k: _compared(operation, first, second)
                for k, first in enumerate(curves)
                for second in curves
                if _are_pair(first.names, second.names, kind, pair)
            }
            if compared:
                first, second = (_pair_label(curves, kind, x) for x in pair)
                space = " " if len(first + second) < 16 else "\n"
                return cls(f"{first} {sign}{space}{second}", baseline, compared)
        known = (x for curve in curves for x in curve.names.values() if not isinstance(x, tuple))
        raise ValueError(
            f"{keyword}={pair!r} names no pair of series: give two spectra with the same bins, two "
            f"of the orders drawn, or two categories of an axis, from {list(dict.fromkeys(known))}"
        )


_DIFFERENCE = "difference", "−", 0, operator.sub
_RATIO = "ratio", "/", 1, operator.truediv


def _are_pair(first: dict[Any, Any], second: dict[Any, Any], kind: Any, pair: Any) -> bool:
    """Whether two curves have the names of the ``pair``, and agree in all others that both have."""
    others = (first[key] == second[key] for key in first if key in second and key != kind)
    return [first.get(kind), second.get(kind)] == list(pair) and all(others)


def _pair_label(curves: Sequence[Curve], kind: Any, name: Any) -> str:
    if kind is _NAME:
        return next(x.drawn.label for x in curves if x.drawn.name == name)
    return literal(f"{{{order_text(name)}}}" if kind is _ORDER else str(name))


def _compared(operation: Any, first: Curve, second: Curve) -> Curve:
    """Give the difference, or the ratio, of two curves."""
    axes = [(x.classes, x.axis) for x in (first, second)]
    if unlike_pair(*axes) or first.axis.size != second.axis.size:
        mine, theirs = ([x for x in own if x] for own in axes)
        raise ValueError(
            f"cannot compare {first.drawn.name!r} in {mine} with {second.drawn.name!r} in "
            f"{theirs}: give both the same bins, by rebinning the sums or with read_hepdata's axes="
        )
    budgets = (x.drawn.budget[x.index(slice(None))] for x in (first, second))
    (curve,) = Drawn("", "", derived_budget(operation, *budgets)).curves(first.axis.name, {})
    return curve
