"""Flow against the axes of a spectrum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator

from ..definitions.axes import Axis
from ..estimates.estimate import short_text
from ..estimates.slope_fit import SlopeFit, quality_text
from ..extraction.integrated import Order
from ..extraction.peak import templates_of
from ..result.flow_result import FlowResult
from .canvas import Canvas, Target
from .curves import Comparison, Curve, Plotted, bins_at, default_order, styles_of
from .labels import axis_label, bin_label, flow_label, flow_unit, literal, slope_label
from .panel import Panel, Points, Style, side_by_side
from .spectrum_view import SpectrumView

_NEUTRAL = {"color": "0.25", "marker": "o"}


def spectra(
    result: Any,
    names: str | Sequence[str] | None = None,
    *,
    ax: Target = None,
    harmonic: int = 1,
    order: Order | list[Order] | None = None,
    along: str | None = None,
    at: Mapping[str, int] | None = None,
    fit: bool | Mapping[str, SlopeFit] = False,
    reflect: bool = False,
    midrapidity: float | None = None,
    summed: bool = False,
    difference: tuple[Any, Any] | None = None,
    ratio: tuple[Any, Any] | None = None,
) -> Axes:
    """Differential flow, with one series for each spectrum and each bin of its other axes.

    Each centrality class gets a panel, and the first is returned. On an Axes given as ``ax``, the
    classes are curves too.

    Parameters
    ----------
    result
        A result; or a dataset's output, whose systematic errors are drawn as boxes.
    names
        The spectra to draw; by default all that have the axis ``along``, but for templates.
    harmonic, order
        v1{3} by default, or v2{2}, or v3 or v4 by the first method that has it. ``order`` is any
        key of that flow, such as a method's name, or a list of them to compare.
    along
        The name of the horizontal axis; by default the first spectrum's first numeric one.
    at
        Bin numbers by axis name, such as ``{"centrality": 1}``, to draw only those.
    fit
        True for the fit of v1 or v3 that the `Extraction` chose, or your own `fit_slope` results by
        name.
    reflect
        Add the points reflected about midrapidity, as open symbols.
    midrapidity
        By default the `Extraction`'s.
    summed
        Sum the other continuous axes, as `FlowResult.flow_along` does.
    difference, ratio
        Two spectra, two of the orders or two categories, to compare in a lower panel.
    """
    plotted, at = Plotted.of(result, midrapidity), at or {}
    settings = plotted.result.definition
    chosen = _axes_along(plotted.result, [names] if isinstance(names, str) else names, along)
    axis = next(iter(chosen.values()))
    view = SpectrumView(plotted, harmonic, axis.name, summed)
    orders = (
        order if isinstance(order, list) else [order or default_order(plotted.result, harmonic)]
    )
    curves = [x for name in chosen for key in orders for x in view.curves(name, key, at)]
    comparison = Comparison.of(curves, difference, ratio)
    fits = view.fits(curves, fit)

    classes = [tuple(k for _, k in x) for x in bins_at(settings.class_axes, at)]
    canvas = Canvas(ax, 1 if isinstance(ax, Axes) else len(classes), bool(comparison))
    has_panels = len(canvas.panels) > 1
    signs = {name: view.sign(name) for name in chosen}
    is_mixed = len(set(signs.values())) > 1
    symbols = {name: settings.spectra[name].symbol(harmonic) for name in chosen}
    flows = list(dict.fromkeys(symbols.values()))
    styles = _styles(curves, classes, has_panels)

    for k, each in enumerate(curves):
        points, line = plotted.points(each.pick), fits.get((each.spectrum, each.order))
        slope = view.slope(each, fits, own=fit is True)
        compared = comparison and k in comparison.picks and plotted.points(comparison.picks[k])
        places = side_by_side(chosen[each.spectrum], len(orders), 0.6)[orders.index(each.order)]
        for number, index in enumerate(classes):
            panel = canvas.panels[number * has_panels]
            label = each.label(symbols[each.spectrum], len(orders) > 1 or len(flows) > 1)
            label += signs[each.spectrum] * is_mixed
            if index and not has_panels:
                label += f", {literal(settings.class_names[index[0]])}"
            where = *index, *(n for _, n in each.bins)
            if line and slope and slope.estimate[index].valid:
                parts = label, *_fit_text(line, slope.at(index), where, axis.name)
                label = (", " if has_panels else "\n").join(parts)
            style = panel.points(places, points.at(index), label, styles[k, index])
            if reflect:
                x = 2 * plotted.result.extraction.midrapidity - places.x
                parity = 1 if signs[each.spectrum] else (-1) ** harmonic
                _reflect(panel, x, points.at(index), parity, style)
            if line:
                x = np.linspace(*line.within, 100)
                panel.ax.plot(x, line(x)[where], color=style["color"], lw=1.2, zorder=0.5)
            if comparison and compared:
                is_alone = len(comparison.picks) * len(classes) == len(canvas.panels)
                lower = canvas.lower[number * has_panels]
                lower.points(places, compared.at(index), "", _NEUTRAL if is_alone else style)

    for panel, index in zip(canvas.panels, classes, strict=False):
        if has_panels:
            panel.ax.set_title(bin_label(settings.class_axes[0], *index))
        if reflect:
            panel.ax.plot([], [], "o", color="0.3", mfc="white", ms=8, label="reflected")
        if axis.is_category:
            panel.label_categories(axis)
        elif isinstance(panel.ax.xaxis.get_major_locator(), AutoLocator):
            panel.ax.locator_params(axis="x", nbins=5)
    ylabel = " or ".join(flow_label(x, None if len(orders) > 1 else orders[0]) for x in flows)
    ylabel += next(iter(signs.values())) * (not is_mixed)
    ylabel += flow_unit(plotted.result, chosen, harmonic)
    return canvas.finish(axis_label(axis), ylabel, lower=comparison)


def _styles(
    curves: Sequence[Curve], classes: Sequence[Any], has_panels: bool
) -> dict[tuple[int, Any], Style | None]:
    """By the number of a curve and its class. In panels, a curve looks the same in all."""
    told_apart = [None] if has_panels else classes
    keys = [(x.spectrum, (x.order, x.bins, index)) for x in curves for index in told_apart]
    styles = [x for x in styles_of(keys) for _ in range(len(classes) // len(told_apart))]
    return dict(zip(product(range(len(curves)), classes), styles, strict=True))


def _fit_text(line: SlopeFit, slope: Points, where: Any, along: str) -> tuple[str, str]:
    is_bad = np.broadcast_to(line.is_bad, np.shape(line.chi2))[where]
    return (
        f"{slope_label(line.symbol, along)} = {short_text(*slope)}",
        f"χ²/ndof = {quality_text(line, where)}" + ", a bad fit" * bool(is_bad),
    )


def _reflect(panel: Panel, x: np.ndarray, points: Points, parity: int, style: Style) -> None:
    row = points.estimate
    mirrored = parity * np.where(row.valid, row.value, np.nan)
    panel.ax.errorbar(x, mirrored, row.error, ls="", ms=8, mfc="white", zorder=1, **style)


def _axes_along(
    result: FlowResult, names: Sequence[str] | None, along: str | None
) -> dict[str, Axis]:
    """The horizontal axis of each spectrum to draw."""
    defined = result.definition.spectra
    unknown = set(names or ()) - set(defined)
    if unknown:
        raise ValueError(f"there are no spectra {sorted(unknown)}: choose from {list(defined)}")
    measured = [name for name in defined if name not in templates_of(result.extraction.peaks)]
    wanted = {name: defined[name].axes for name in names or measured}
    axes = [(name, axis) for name, own in wanted.items() for axis in own]
    if along is None and axes:
        along = min(axes, key=lambda pair: pair[1].is_category)[1].name
    chosen = {name: axis for name, axis in axes if axis.name == along}
    if not chosen or (names and len(chosen) < len(wanted)):
        found = {name: [axis.name for axis in own] for name, own in wanted.items()}
        raise ValueError(f"cannot draw along {along!r}, as the spectra have the axes {found}")
    return chosen
