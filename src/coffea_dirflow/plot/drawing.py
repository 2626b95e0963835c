"""Draws quantities along one axis, with a panel for each class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator

from ..definitions.axes import Axis
from ..estimates.dimensions import PointAxis
from ..estimates.estimate import short_text, traits_of
from .canvas import Canvas, Lower, Target
from .curves import Comparison, Curve, Drawn, require_bins, styles_of
from .labels import axis_label, bin_label, range_label, slope_label
from .panel import Panel, Points, Style, default_styles

_NEUTRAL = {"color": "0.25", "marker": "o"}
_OVERLAYS = [{"color": x, "marker": y} for x, y in zip(cycle(("black", "0.5")), "*Xphd<>")]
_OVERLAY_SIZE = 7
#: Curves that stand side by side are at most this share of a bin apart, and this of the axis.
_LARGEST_STEP, _LARGEST_SHARE = 0.14, 0.03

#: By the number of a curve, and the name of its class.
Styles = Mapping[tuple[int, str | None], Style | None]


@dataclass(frozen=True)
class Layout:
    """How quantities are drawn. `plot.spectra` explains the user's choices."""

    along: str
    ylabel: str
    ax: Target = None
    at: Mapping[str, int] = field(default_factory=dict)
    difference: Any = None
    ratio: Any = None
    reflect: bool = False
    #: Whether all curves stand side by side in a bin, and not only those of different orders.
    side_by_side: bool = False


def draw(quantities: Sequence[Drawn], layout: Layout) -> Axes:
    """Draw the quantities, and return the first panel."""
    own = [x for x in quantities if not x.is_overlay]
    others = [axis for x in own for axis in x.axes if axis is not x.axis_along(layout.along)]
    # Of several axes with one name, the last is checked: let that be the shortest.
    require_bins(sorted(others, key=lambda axis: -axis.size), layout.at)
    curves = [curve for x in quantities for curve in x.curves(layout.along, layout.at)]
    _require_one_scale(curves)
    comparison = Comparison.of(curves, layout.difference, layout.ratio)
    classes = _classes(curves, layout.at)
    has_panels = len(classes) > 1 and not isinstance(layout.ax, Axes)
    canvas = Canvas(layout.ax, len(classes) if has_panels else 1, bool(comparison))

    places = _places(curves, layout)
    # Each panel has one class, or else the only panel has all.
    in_panels = [{name: x} for name, x in classes.items()] if has_panels else [classes]
    for number, (panel, titles) in enumerate(zip(canvas.panels, in_panels, strict=True)):
        styles = _draw_curves(panel, curves, places, titles, layout, has_panels)
        if comparison:
            _draw_comparison(canvas.lower[number], comparison, titles, styles, places)
        if has_panels:
            panel.ax.set_title(next(iter(titles.values())))
        _set_ticks(panel, [x.axis for x in curves], layout.side_by_side)
    for panel in [*canvas.panels, *canvas.lower] if layout.side_by_side else ():
        panel.ax.set_xmargin(0)
    lower = Lower(comparison.label, comparison.baseline) if comparison else None
    return canvas.finish(axis_label(curves[0].axis), layout.ylabel, lower=lower)


def _draw_curves(
    panel: Panel,
    curves: Sequence[Curve],
    places: list[Any],
    titles: Mapping[str, str],
    layout: Layout,
    has_panels: bool,
) -> Styles:
    """Draw each curve in the classes that have these ``titles``, and return the styles it got."""
    styles, drawn = _styles(curves, list(titles), has_panels), {}
    has_one_range = len({_ranges(x.drawn) for x in curves if not x.drawn.is_overlay}) == 1
    for k, (curve, x) in enumerate(zip(curves, places, strict=True)):
        for number, name in _numbers(curve, list(titles)):
            of_class = "" if has_panels or name is None else f", {titles[name]}"
            label = _label(curve, number, of_class, has_one_range, ", " if has_panels else "\n")
            style = styles[k, None if has_panels else name]
            drawn[k, name] = _draw_curve(panel, curve, number, x, label, style, layout.reflect)

    first = curves[0].drawn
    if has_one_range and _ranges(first):
        panel.explain(f"fitted in {_ranges(first)}", ls="-" if first.line else "", lw=1.2)
    if layout.reflect:
        panel.explain("reflected", marker="o", mfc="white", ms=5)
    return drawn


def _draw_comparison(
    panel: Panel,
    comparison: Comparison,
    titles: Mapping[str, str],
    styles: Styles,
    places: list[Any],
) -> None:
    """Each difference or ratio takes the style of its first curve, unless it is the only one."""
    rows = [
        (k, *x) for k, curve in comparison.curves.items() for x in _numbers(curve, list(titles))
    ]
    for k, number, name in rows:
        style = styles.get((k, name)) if len(rows) > 1 else _NEUTRAL
        panel.points(places[k], comparison.curves[k].points(number), "", style)


def _require_one_scale(curves: Sequence[Curve]) -> None:
    """Categories are drawn at their numbers, which mean nothing on another axis."""
    first = curves[0]
    for other in curves:
        has_categories = first.axis.is_category or other.axis.is_category
        if has_categories and first.axis.bin_names != other.axis.bin_names:
            raise ValueError(
                f"cannot draw {first.drawn.name!r} in {first.axis!r} with {other.drawn.name!r} in "
                f"{other.axis!r}: give both the same categories, or draw each by itself"
            )


def _classes(curves: Sequence[Curve], at: Mapping[str, int]) -> dict[str, str]:
    """Give the title of each class that is drawn, by the name of its bin."""
    axes = [x.classes for x in curves if x.classes]
    found: dict[str, str] = {}
    if axes and axes[0].name in at:
        number = at[axes[0].name]
        return {axes[0].bin_names[number]: bin_label(axes[0], number)}
    for axis in dict.fromkeys(axes):
        found |= {x: bin_label(axis, k) for k, x in enumerate(axis.bin_names) if x not in found}
    return found


def _numbers(curve: Curve, names: Sequence[str]) -> list[tuple[int, str | None]]:
    """Give the number and name of each of these classes that a curve has.

    One that has no classes is drawn in every panel.
    """
    if not curve.classes:
        return [(0, None)]
    return [(k, name) for k, name in enumerate(curve.classes.bin_names) if name in names]


def _styles(curves: Sequence[Curve], names: Sequence[str], has_panels: bool) -> Styles:
    """In panels, a curve looks the same in all. None stands for a panel's next style."""
    keys = [
        (k, name)
        for k, curve in enumerate(curves)
        for _, name in ([(0, None)] if has_panels else _numbers(curve, names))
    ]
    own = [(k, name) for k, name in keys if not curves[k].drawn.is_overlay]
    shown = [(curves[k].drawn, curves[k].bins, name) for k, name in own]
    # Among slopes, the marker tells the method and the colour the spectrum.
    if len({x.order for x, _, _ in shown}) > 1 and all(x.source for x, _, _ in shown):
        styles = styles_of([(x.order, (x.name, bins)) for x, bins, _ in shown], fewest=0)
    else:
        styles = styles_of([(x.name, (x.order, bins, name)) for x, bins, name in shown])
    if has_panels:
        styles = [x or default for x, default in zip(styles, default_styles(), strict=False)]
    overlays = [key for key in keys if key not in own]
    return dict(zip(own, styles, strict=True)) | dict(zip(overlays, cycle(_OVERLAYS)))


def _places(curves: Sequence[Curve], layout: Layout) -> list[np.ndarray]:
    """Move curves apart within a bin, so that no bar is hidden. Published points stay put."""
    keys: list[Any] = [k if layout.side_by_side else x.drawn.order for k, x in enumerate(curves)]
    is_fixed = [x.drawn.is_overlay or isinstance(x.axis, PointAxis) for x in curves]
    moved = list(dict.fromkeys(key for key, fixed in zip(keys, is_fixed, strict=True) if not fixed))
    narrowest = min(np.diff(x.axis.finite_edges).min() for x in curves)
    step = min(_LARGEST_STEP, 0.7 / max(len(moved), 1)) * narrowest
    step = min(step, _LARGEST_SHARE * np.ptp(curves[0].axis.finite_edges))
    return [
        curve.axis.centers + (0 if fixed else (moved.index(key) - (len(moved) - 1) / 2) * step)
        for curve, key, fixed in zip(curves, keys, is_fixed, strict=True)
    ]


def _ranges(drawn: Drawn) -> str:
    """The range of the fit that is drawn, or else of those that the values come from."""
    if drawn.line:
        return range_label(drawn.line.fitted, drawn.shift)
    return " and ".join(map(range_label, traits_of(drawn.budget.nominal).fitted))


def _label(curve: Curve, number: int, ending: str, has_one_range: bool, separator: str) -> str:
    """Name a curve in one class, with any slope. A range that all share has its own entry."""
    drawn, label = curve.drawn, curve.label + ending
    in_range = "" if has_one_range and not drawn.is_overlay else _ranges(drawn)
    in_range = in_range and f" in {in_range}"
    if not (drawn.line and drawn.slope):
        return label + in_range
    where = curve.index_of_fit(number)
    slope = Points.of(drawn.slope).at(where)
    if not slope.estimate.valid:
        return label
    is_bad = np.broadcast_to(drawn.line.is_bad, drawn.line.slope.shape)[where]
    doubt = ", a bad fit" if is_bad else ", but curved" * drawn.line.is_curved
    name = slope_label(drawn.line.symbol, curve.axis.name)
    return f"{label}{separator}{name} = {short_text(*slope).replace('-', '−')}{in_range}{doubt}"


def _draw_curve(
    panel: Panel, curve: Curve, number: int, x: Any, label: str, style: Style | None, reflect: bool
) -> Style:
    """Draw a curve in one class with all that goes with it, and return its style."""
    drawn, points = curve.drawn, curve.points(number)
    if drawn.is_overlay:
        return panel.points(x, points, label, style, _OVERLAY_SIZE)
    style = panel.points(x, points, label, style)
    if reflect:
        mirrored = Points(drawn.parity * points.estimate)
        panel.points(
            2 * drawn.midrapidity - x, mirrored, "", style | {"mfc": "white", "zorder": 1.5}
        )
    if drawn.line:
        y = np.linspace(*drawn.line.within, 100)
        heights = drawn.line(y)[curve.index_of_fit(number)]
        panel.ax.plot(y - drawn.shift, heights, color=style["color"], lw=1.2, zorder=0.5)
    if drawn.source:
        is_doubtful = np.asarray(drawn.source.is_bad) | drawn.source.is_curved
        marked = np.reshape(is_doubtful, drawn.budget.nominal.shape)[curve.index(number)]
        if marked.any():
            ring: Any = {"marker": "o", "ms": 13, "mfc": "none", "mec": "red"}
            panel.ax.plot(x[marked], points.estimate.value[marked], ls="", **ring)
            panel.explain("bad or curved fit", **ring)
    return style


def _set_ticks(panel: Panel, axes: Sequence[Axis], fills_bins: bool) -> None:
    if axes[0].is_category:
        panel.label_categories(axes[0])
    elif not fills_bins and isinstance(panel.ax.xaxis.get_major_locator(), AutoLocator):
        panel.ax.locator_params(axis="x", nbins=5)
    if fills_bins:
        # The points of an earlier call on the same Axes must stay in view.
        ends = [x.finite_edges[[0, -1]] - 0.5 * (x.kind == "integer") for x in axes]
        panel.ax.update_datalim([(x, 0) for x in np.ravel(ends)], updatey=False)
