"""Results against centrality, and the checks of integrated flow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..definitions.axes import Axis
from ..definitions.correlators import REFERENCE
from ..estimates.estimate import Estimate, traits_of, with_traits
from ..extraction.integrated import Order
from ..result.flow_result import FlowResult
from ..result.tables import flows_by_harmonic, is_quoted, is_weighted, keeps_recoil
from ..variations.budget import Budget
from .canvas import Canvas, Target
from .curves import Drawn
from .drawing import Layout, draw
from .labels import bin_label, flow_label, flow_symbol, flow_unit, literal, slope_label, with_math
from .panel import Points
from .plotted import (
    Plotted,
    default_along,
    default_order,
    is_named,
    lone_label,
    named,
    require_no_choice,
    slopes_of,
)

_ALL_EVENTS = Axis("", "category", ("all events",), 1)


def _against_classes(quantities: Sequence[Drawn], layout: Layout) -> Axes:
    """Draw along the classes. If the quantities have none, they all stand at one place."""
    first = quantities[0]
    if traits_of(first.budget.nominal).has_classes:
        return draw(quantities, replace(layout, along=first.axes[0].name, side_by_side=True))

    def with_one_class(estimate: Estimate) -> Estimate:
        return with_traits(estimate[None], axes=(_ALL_EVENTS, *traits_of(estimate).axes))

    placed = [replace(x, budget=x.budget.map(with_one_class)) for x in quantities]
    return draw(placed, replace(layout, side_by_side=True))


def estimates(
    series: Mapping[str, Estimate | Budget],
    axis: Any = None,
    *,
    ax: Target = None,
    ylabel: str = "",
) -> Axes:
    """Any estimates by their labels, side by side. A budget is drawn with its total as boxes.

    ``axis`` is the name of the one to draw along; by default a rapidity, or else the first. Classes
    get panels and other bins get curves, as in `spectra`. For estimates of one dimension, it may
    also be a hist axis, which takes the place of their own. The labels may hold mathematics.
    """
    quantities = named(series)
    if not isinstance(axis, str | None):
        own = Axis.from_hist(axis, "plot.estimates")
        quantities, axis = [_on_axis(x, own) for x in quantities], own.name
    if not quantities:
        return Canvas(ax).finish("", with_math(ylabel))
    if axis is None and not quantities[0].axes:
        return _against_classes(quantities, Layout("", with_math(ylabel), ax))
    along = axis or default_along(quantities[0])
    return draw(quantities, Layout(along, with_math(ylabel), ax, side_by_side=True))


def _on_axis(drawn: Drawn, axis: Axis) -> Drawn:
    shape = drawn.budget.nominal.shape
    if shape != (axis.size,):
        raise ValueError(
            f"{drawn.name!r} has the shape {shape}, but {axis!r} has {axis.size} bins: pick one "
            "row, as with [0] for the first class"
        )
    nominal = with_traits(drawn.budget.nominal, axes=(axis,))
    return replace(drawn, budget=replace(drawn.budget, nominal=nominal))


def centrality(
    result: Any, *, ax: Target = None, harmonic: int = 1, overlay: Mapping[str, Any] | None = None
) -> Axes:
    """Integrated v1 to v4 by each order and method, against centrality. Arrows are limits.

    Of a method that measures the reference particles, it is their flow that is shown. ``result``
    and ``overlay`` are as for `spectra`.
    """
    if is_named(result):
        return slopes(result, ax=ax, overlay=overlay)

    def flow(order: Order, of: FlowResult) -> Estimate:
        return flows_by_harmonic(of)[harmonic][order]

    plotted = Plotted.of(result)
    # This refuses a harmonic that was not measured.
    default_order(plotted.result, harmonic)
    orders, quantities = flows_by_harmonic(plotted.result)[harmonic], []
    for key in (k for k in orders if not isinstance(k, tuple)):
        order = (key, REFERENCE) if isinstance(key, str) and (key, REFERENCE) in orders else key
        keeps = keeps_recoil(harmonic, order, plotted.result.definition, plotted.result.extraction)
        label = flow_label(f"v{harmonic}", order) + ", recoil not removed" * keeps
        quantities.append(Drawn(label, label, plotted.budget(partial(flow, order))))
    weight = f"w_{harmonic} " * (harmonic <= 2)
    layout = Layout("", rf"$\langle {weight}v_{harmonic}\rangle$", ax)
    return _against_classes([*quantities, *named(overlay, is_overlay=True)], layout)


def nonflow(result: Any, *, ax: Target = None, harmonic: int = 1) -> Axes:
    """M (v_n{k}² - v_n{2}²) against centrality, which two-particle nonflow makes flat."""
    if is_named(result):
        return slopes(result, ax=ax)
    nominal, orders = Plotted.of(result).result, (3, 4) if harmonic == 1 else (4,)
    flow = f"v{harmonic}"
    curves = {flow_label(flow, k): nominal.nonflow(harmonic, k) for k in orders}
    flows = [flow_symbol(flow, k) for k in ("k", "2")]
    if is_weighted(harmonic, 2, nominal.definition):
        flows = [rf"\langle w_{harmonic} {x}\rangle" for x in flows]
    return _against_classes(named(curves), Layout("", rf"$M\,({flows[0]}^2 - {flows[1]}^2)$", ax))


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
    overlay: Mapping[str, Any] | None = None,
    ylabel: str | None = None,
) -> Axes:
    """`FlowResult.slopes` against centrality, by spectrum and method. Rings mark doubtful fits.

    By default it shows v1{3} and every method, and with ``harmonic=3`` each dv3/dy. The arguments
    are those of `spectra`.
    """
    if is_named(result):
        require_no_choice(order=order)
        quantities = named(result, names)
        own_label = lone_label(quantities)
    else:
        quantities, own_label = _slopes(Plotted.of(result), names, harmonic, order)
    layout = Layout(
        "", own_label if ylabel is None else with_math(ylabel), ax, at or {}, difference, ratio
    )
    return _against_classes([*quantities, *named(overlay, is_overlay=True)], layout)


def _slopes(
    plotted: Plotted, names: str | Sequence[str] | None, harmonic: int, order: Any
) -> tuple[list[Drawn], str]:
    """Give the slopes of each spectrum by each order, and the label of the vertical axis."""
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

    def slope(name: str, key: Order, of: FlowResult) -> Estimate:
        return slopes_of(of, harmonic)[name][key].slope

    quantities = []
    for name in names:
        for key in orders:
            fit, budget = known[name][key], plotted.budget(partial(slope, name, key))
            ending = f", {flow_label(fit.symbol, key)}"
            quantities.append(Drawn(name, literal(name), budget, key, ending, source=fit))
    fits = (known[name][orders[0]] for name in names)
    ylabel = " or ".join(dict.fromkeys(slope_label(x.symbol, str(x.axis)) for x in fits))
    return quantities, ylabel + flow_unit(plotted.result, names, harmonic)


def r0_scan(result: Any, *, ax: Target = None) -> Axes:
    """c{3} at each radius of the grid, over the band of its exact limit."""
    result = Plotted.of(result).result
    if not result.c3_by_radius:
        raise ValueError("this result has no grid: run with multiplicity= and r0=[...] to scan r0")
    canvas, scan = Canvas(ax), result.c3_by_radius
    panel, radii = canvas.panels[0], sorted(scan)[1:]
    axis = result.definition.centrality
    for k in range(result.definition.classes):
        of_class = {r: x[k if axis else ()] for r, x in scan.items()}
        fields = zip(*(vars(of_class[r]).values() for r in radii), strict=True)
        row, exact = Points(Estimate(*map(np.array, fields))), of_class[0.0]
        color = panel.points(radii, row, bin_label(axis, k) if axis else "grid")["color"]
        if exact.valid:
            panel.ax.axhline(exact.value, color=color, lw=1)
            panel.ax.axhspan(exact.low, exact.high, color=color, alpha=0.15, lw=0)
    panel.ax.plot([], [], color="0.3", lw=1, label=r"exact limit, $r_0 \to 0$")
    panel.ax.set_xlim(left=0)
    panel.ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True)
    return canvas.finish("$r_0$", r"$c\{3\}$", baseline=None)
