"""Results against centrality, and the checks of integrated flow."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..definitions.axes import Axis
from ..definitions.correlators import REFERENCE
from ..estimates.estimate import Estimate
from ..estimates.slope_fit import SlopeFit, quality_text
from ..extraction.integrated import Order
from ..result.flow_result import FlowResult
from ..result.tables import flows_by_harmonic, is_quoted, is_weighted, keeps_recoil
from ..variations.budget import Budget
from ..variations.variations import Binned
from .canvas import Canvas, Target
from .curves import (
    Comparison,
    Curve,
    Plotted,
    bins_at,
    default_order,
    require_bins,
    slopes_of,
    styles_of,
)
from .labels import axis_label, flow_label, flow_symbol, flow_unit, literal, slope_label
from .panel import Places, Points, side_by_side

_QUALITIES_ACROSS = 5


def _classes_of(result: FlowResult) -> Axis:
    return result.definition.centrality or Axis("", "category", ("all events",), 1)


def _finish(canvas: Canvas, axis: Axis, ylabel: str, lower: Comparison | None = None) -> Axes:
    panel = canvas.panels[0]
    if axis.is_category:
        panel.label_categories(axis)
    panel.ax.set_xlim(*(axis.finite_edges[[0, -1]] - 0.5 * (axis.kind == "integer")))
    return canvas.finish(axis_label(axis), ylabel, lower=lower)


def _against(axis: Axis, curves: Mapping[str, Points], ylabel: str, ax: Target) -> Axes:
    canvas, positions = Canvas(ax), side_by_side(axis, len(curves), 0.8)
    for places, (label, points) in zip(positions, curves.items(), strict=True):
        canvas.panels[0].points(places, points, label)
    return _finish(canvas, axis, ylabel)


def estimates(
    series: Mapping[str, Estimate | Budget], axis: Any, *, ax: Target = None, ylabel: str = ""
) -> Axes:
    """Any estimates by their labels, such as differences, against a hist axis.

    A budget is drawn with its total as boxes. The labels may hold mathematics.
    """
    own, found = Axis.from_hist(axis, "plot.estimates"), {}
    for label, x in series.items():
        if not isinstance(x, Estimate | Budget):
            raise TypeError(f"{label!r} is a {type(x).__name__}: give an Estimate or a budget")
        found[label] = Points(x.nominal, x.total) if isinstance(x, Budget) else Points(x)
        shape = np.shape(found[label].estimate.value)
        if shape != (own.size,):
            raise ValueError(
                f"{label!r} has the shape {shape}, but {own!r} has {own.size} bins: pick one row, "
                "as with [0] for the first class"
            )
    return _against(own, found, ylabel, ax)


def _integrated(plotted: Plotted, function: Callable[[FlowResult], Estimate]) -> Points:
    return plotted.points(lambda result: (function(result), ()))


def centrality(result: Any, *, ax: Target = None, harmonic: int = 1) -> Axes:
    """Integrated v1 to v4 by each order and method, against centrality. Arrows are limits.

    Of a method that measures the reference particles, it is their flow that is shown.
    """

    def flow(order: Order, of: FlowResult) -> Estimate:
        return flows_by_harmonic(of)[harmonic][order]

    plotted = Plotted.of(result)
    # This refuses a harmonic that was not measured.
    default_order(plotted.result, harmonic)
    orders = flows_by_harmonic(plotted.result)[harmonic]
    keys = (k for k in orders if not isinstance(k, tuple))
    shown = ((k, REFERENCE) if isinstance(k, str) and (k, REFERENCE) in orders else k for k in keys)

    def label(order: Order) -> str:
        is_left = keeps_recoil(
            harmonic, order, plotted.result.definition, plotted.result.extraction
        )
        return flow_label(f"v{harmonic}", order) + ", recoil not removed" * is_left

    curves = {label(k): _integrated(plotted, partial(flow, k)) for k in shown}
    weight = f"w_{harmonic} " * (harmonic <= 2)
    ylabel = rf"$\langle {weight}v_{harmonic}\rangle$"
    return _against(_classes_of(plotted.result), curves, ylabel, ax)


def nonflow(result: Any, *, ax: Target = None, harmonic: int = 1) -> Axes:
    """M (v_n{k}² - v_n{2}²) against centrality, which two-particle nonflow makes flat."""
    nominal, orders = Plotted.of(result).result, (3, 4) if harmonic == 1 else (4,)
    flow = f"v{harmonic}"
    curves = {flow_label(flow, k): Points(nominal.nonflow(harmonic, k)) for k in orders}
    flows = [flow_symbol(flow, k) for k in ("k", "2")]
    if is_weighted(harmonic, 2, nominal.definition):
        flows = [rf"\langle w_{harmonic} {x}\rangle" for x in flows]
    return _against(_classes_of(nominal), curves, rf"$M\,({flows[0]}^2 - {flows[1]}^2)$", ax)


def slopes(
    result: Any,
    names: str | Sequence[str] | None = None,
    *,
    ax: Target = None,
    harmonic: int = 1,
    order: Order | list[Order] | None = None,
    at: Mapping[str, int] | None = None,
    difference: tuple[Any, Any] | None = None,
    ratio: tuple[Any, Any] | None = None,
) -> Axes:
    """`FlowResult.slopes` against centrality, by spectrum and method. Rings mark bad fits.

    By default it shows v1{3} and every method, and with ``harmonic=3`` each dv3/dy. The arguments
    are those of `spectra`.
    """
    plotted, at = Plotted.of(result), at or {}
    known = slopes_of(plotted.result, harmonic)
    names = [names] if isinstance(names, str) else list(names or known)
    if not names or not set(names) <= set(known):
        raise ValueError(
            f"there are no slopes of {sorted(set(names) - set(known)) or 'any spectrum'}: choose "
            f"from {list(known)}, which are the spectra with a rapidity axis and no sign="
        )
    orders = order if isinstance(order, list) else [order] if order else []
    orders = orders or list(filter(is_quoted, known[names[0]]))
    orders = orders or [default_order(plotted.result, harmonic)]
    curves = [
        x
        for name in names
        for key in orders
        for x in _slopes(plotted.result, name, harmonic, key, at)
    ]
    comparison = Comparison.of(curves, difference, ratio)

    canvas, axis = Canvas(ax, lower=bool(comparison)), _classes_of(plotted.result)
    panel = canvas.panels[0]
    bad: list[tuple[float, float]] = []
    keys = [(x.order, (x.spectrum, x.bins)) for x in curves]
    styles = styles_of(keys, fewest=0) if len(orders) > 1 else styles_of(keys)
    positions = side_by_side(axis, len(curves), 0.5)
    for k, (each, places) in enumerate(zip(curves, positions, strict=True)):
        fit, points = known[each.spectrum][each.order], plotted.points(each.pick)
        numbers = tuple(number for _, number in each.bins)
        label = f"{each.label(fit.symbol, with_flow=True)}\n{_qualities(fit, numbers)}"
        style = panel.points(places, points, label, styles[k])
        is_bad = np.ravel(np.asarray(fit.is_bad).T[numbers[::-1]])
        bad += zip(places.x[is_bad], np.ravel(points.estimate.value)[is_bad], strict=True)
        if comparison and k in comparison.picks:
            canvas.lower[0].points(places, plotted.points(comparison.picks[k]), "", style)
    if bad:
        panel.ax.plot(*zip(*bad, strict=True), "o", ms=13, mfc="none", mec="red", label="bad fit")
    fits = (known[name][orders[0]] for name in names)
    ylabel = " or ".join(dict.fromkeys(slope_label(x.symbol, str(x.axis)) for x in fits))
    ylabel += flow_unit(plotted.result, names, harmonic)
    return _finish(canvas, axis, ylabel, comparison)


def _slopes(
    result: FlowResult, name: str, harmonic: int, order: Order, at: Mapping[str, int]
) -> list[Curve]:
    def others(of: FlowResult) -> tuple[Axis, ...]:
        return tuple(x for x in of.definition.spectra[name].axes if not x.is_continuous)

    def pick(bins: Any, of: FlowResult) -> Binned:
        return slopes_of(of, harmonic)[name][order].slope[(..., *(k for _, k in bins))], others(of)

    require_bins(others(result), at)
    return [Curve(name, order, x, partial(pick, x)) for x in bins_at(others(result), at)]


def _qualities(fit: SlopeFit, numbers: tuple[int, ...]) -> str:
    """Class by class."""
    classes = np.shape(fit.chi2)[: np.ndim(fit.chi2) - len(numbers)]
    texts = [quality_text(fit, (*k, *numbers)) for k in np.ndindex(classes)]
    lines = (texts[k : k + _QUALITIES_ACROSS] for k in range(0, len(texts), _QUALITIES_ACROSS))
    return "χ²/ndof  " + "\n".join(map("  ".join, lines))


def r0_scan(result: Any, *, ax: Target = None) -> Axes:
    """c{3} at each radius of the grid, over the band of its exact limit."""
    result = Plotted.of(result).result
    if not result.c3_by_radius:
        raise ValueError("this result has no grid: run with multiplicity= and r0=[...] to scan r0")
    canvas, scan = Canvas(ax), result.c3_by_radius
    panel, radii = canvas.panels[0], sorted(scan)[1:]
    for k, name in enumerate(result.definition.class_names):
        of_class = {r: x[k if name else ()] for r, x in scan.items()}
        fields = zip(*(vars(of_class[r]).values() for r in radii), strict=True)
        row, exact = Points(Estimate(*map(np.array, fields))), of_class[0.0]
        color = panel.points(Places(radii), row, literal(name) or "grid")["color"]
        if exact.valid:
            panel.ax.axhline(exact.value, color=color, lw=1)
            panel.ax.axhspan(exact.low, exact.high, color=color, alpha=0.15, lw=0)
    panel.ax.plot([], [], color="0.3", lw=1, label=r"exact limit, $r_0 \to 0$")
    panel.ax.set_xlim(left=0)
    panel.ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True)
    return canvas.finish("$r_0$", r"$c\{3\}$", baseline=None)
