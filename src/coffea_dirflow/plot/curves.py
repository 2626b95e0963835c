"""What a plot draws: curves of points, with their systematic errors, and their comparisons."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib
import numpy as np

from ..definitions.axes import Axis, have_same_bins
from ..definitions.rapidity import ODD_HARMONICS
from ..estimates.slope_fit import SlopeFit
from ..extraction.integrated import Order, order_text
from ..result.flow_result import FlowResult, reextracted
from ..runners.outputs import finished_outputs
from ..variations.variations import Binned, Variations, comparable_budget, following, variations_in
from .labels import bin_label, flow_label, literal
from .panel import COLORS, MARKERS, Points, Style

Pick = Callable[[FlowResult], Binned]

# Kinds of names that no axis can have.
_SPECTRUM, _ORDER = object(), object()


@dataclass(frozen=True)
class Plotted:
    """The result that a plot shows, with the variations that give its boxes."""

    result: FlowResult
    variations: Variations | None

    @classmethod
    def of(cls, given: Any, midrapidity: float | None = None) -> Plotted:
        """From a result, a dataset's output, or its ``"systematics"``."""
        outputs = dict(finished_outputs(given))
        if len(outputs) > 1:
            raise ValueError(f"a plot shows one dataset, but got {list(outputs)}: choose one")
        (output,) = outputs.values()
        result, variations = output["result"], variations_in(output)
        if midrapidity is not None:
            result = reextracted(result, replace(result.extraction, midrapidity=midrapidity))
        return cls(result, variations and following(variations, result))

    def points(self, pick: Pick) -> Points:
        if not self.variations:
            return Points(pick(self.result)[0])
        budget = comparable_budget(self.variations, pick)
        return Points(budget.nominal, budget.total)


@dataclass(frozen=True)
class Curve:
    """One row of points, with the function that takes it from a result."""

    spectrum: str
    order: Order
    #: Its bin on each axis of the spectrum that is not drawn along.
    bins: tuple[tuple[Axis, int], ...]
    pick: Pick

    def label(self, flow: str, with_flow: bool) -> str:
        parts = [literal(self.spectrum), *(bin_label(*x) for x in self.bins)]
        return ", ".join(parts + [flow_label(flow, self.order)] * with_flow)

    @property
    def names(self) -> dict[Any, Any]:
        """What a comparison may know it by, under what kind of name that is."""
        values = {
            axis.name: axis.values[k] if axis.is_category else axis.values[0] + k
            for axis, k in self.bins
            if not axis.is_continuous
        }
        others = {axis.name: (axis, k) for axis, k in self.bins if axis.is_continuous}
        return {_SPECTRUM: self.spectrum, _ORDER: self.order} | values | others


def default_order(result: FlowResult, harmonic: int) -> Order:
    """Choose v1{3} or v2{2}, and for v3 or v4 the first method that has it."""
    if harmonic <= 2:
        return 3 if harmonic == 1 else 2
    for name, method in result.definition.methods.items():
        if method.up_to >= harmonic:
            return name
    raise ValueError(
        f"harmonic={harmonic!r} was not measured: v3 and v4 need a ScalarProduct or a "
        "ReactionPlane with up_to=3 or 4"
    )


def slopes_of(result: FlowResult, harmonic: int) -> dict[str, Mapping[Order, SlopeFit]]:
    if harmonic not in ODD_HARMONICS:
        raise ValueError(f"harmonic={harmonic!r} is not odd in rapidity, and so has no slope")
    return result.slopes if harmonic == 1 else result.v3_slopes


def bins_at(axes: Sequence[Axis], at: Mapping[str, int]) -> list[tuple[tuple[Axis, int], ...]]:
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
    picks: dict[int, Pick]

    @classmethod
    def of(cls, curves: Sequence[Curve], difference: Any, ratio: Any) -> Comparison | None:
        """Pair the curves that ``difference`` or ``ratio`` names; or give None without either."""
        if difference is not None and ratio is not None:
            raise ValueError("there is one lower panel: give difference= or ratio=, not both")
        pair = ratio if difference is None else difference
        if pair is None:
            return None
        keyword, sign, baseline, operation = _RATIO if difference is None else _DIFFERENCE
        names = [x.names for x in curves]
        kinds = dict.fromkeys(kind for own in names for kind in own)
        for kind in kinds if isinstance(pair, tuple | list) and len(pair) == 2 else ():
            picks = {
                k: _combining(operation, curves[k], curves[names.index(own | {kind: pair[1]})])
                for k, own in enumerate(names)
                if own.get(kind) == pair[0] and own | {kind: pair[1]} in names
            }
            if picks:
                first, second = (_pair_label(kind, x) for x in pair)
                space = " " if len(first + second) < 16 else "\n"
                return cls(f"{first} {sign}{space}{second}", baseline, picks)
        known = (x for own in names for x in own.values() if not isinstance(x, tuple))
        raise ValueError(
            f"{keyword}={pair!r} names no pair of series: give two spectra with the same bins, two "
            f"of the orders drawn, or two categories of an axis, from {list(dict.fromkeys(known))}"
        )


_DIFFERENCE = "difference", "−", 0, operator.sub
_RATIO = "ratio", "/", 1, operator.truediv


def _pair_label(kind: Any, name: Any) -> str:
    return literal(f"{{{order_text(name)}}}" if kind is _ORDER else str(name))


def _combining(operation: Callable[[Any, Any], Any], first: Curve, second: Curve) -> Pick:
    """Give a function that takes the difference, or the ratio, of two curves from a result."""

    def pick(result: FlowResult) -> Binned:
        (a, axes), (b, others) = first.pick(result), second.pick(result)
        if not have_same_bins(axes, others):
            raise ValueError(
                f"cannot compare {first.spectrum!r} in {list(axes)} with {second.spectrum!r} in "
                f"{list(others)}: rebin the sums, so that both have the same bins"
            )
        return operation(a, b), axes

    return pick
