"""Flow against the axes of a spectrum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes

from ..definitions.rapidity import ODD_HARMONICS
from ..estimates.slope_fit import SlopeFit
from ..extraction.integrated import Order
from ..extraction.peak import templates_of
from ..result.flow_result import FlowResult
from .canvas import Target
from .drawing import Layout, draw
from .labels import with_math
from .plotted import (
    Plotted,
    default_along,
    default_order,
    is_named,
    lone_label,
    named,
    require_no_choice,
)
from .spectrum_view import SpectrumView, about_midrapidity, with_given_fits, with_own_fit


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
    centred: bool = False,
    overlay: Mapping[str, Any] | None = None,
    ylabel: str | None = None,
) -> Axes:
    """Differential flow, with one series for each spectrum and each bin of its other axes.

    Each centrality class gets a panel, and the first is returned. On an Axes given as ``ax``, the
    classes are curves too.

    Parameters
    ----------
    result
        A result; or a dataset's output, whose systematic errors are drawn as boxes; or a dict of
        estimates and budgets by their labels.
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
        Two spectra or labels, two of the orders or two categories, to compare in a lower panel.
    centred
        Draw against y − y_cm.
    overlay
        Further estimates or budgets by their labels, such as published points. They are drawn where
        they lie, with no fit and no reflection. One that has no classes is in every panel.
    """
    view = None
    if is_named(result):
        require_no_choice(order=order, summed=summed)
        quantities = [replace(x, parity=(-1) ** harmonic) for x in named(result, names)]
        along, own_label = along or default_along(quantities[0]), lone_label(quantities)
    else:
        plotted = Plotted.of(result, midrapidity)
        along, names = _along(plotted.result, [names] if isinstance(names, str) else names, along)
        view = SpectrumView(plotted, harmonic, along, summed)
        orders = (
            order if isinstance(order, list) else [order or default_order(plotted.result, harmonic)]
        )
        quantities, own_label = view.quantities(names, orders)

    # A result's variations may have their own midrapidity.
    fixed = None if view else midrapidity
    if fit is True and harmonic in ODD_HARMONICS:
        for k, drawn in enumerate(quantities):
            estimate, axis = drawn.budget.nominal, drawn.axis_along(along).name
            line = view.fit(drawn) if view else estimate.fit_slope(axis=axis, midrapidity=fixed)
            quantities[k] = with_own_fit(drawn, line, fixed)
    elif fit:
        quantities = with_given_fits(quantities, fit, along, harmonic)
    if reflect or centred:
        quantities = [about_midrapidity(x, along, fixed, centred) for x in quantities]

    ylabel = own_label if ylabel is None else with_math(ylabel)
    layout = Layout(along, ylabel, ax, at or {}, difference, ratio, reflect)
    return draw([*quantities, *named(overlay, is_overlay=True)], layout)


def _along(
    result: FlowResult, names: Sequence[str] | None, along: str | None
) -> tuple[str, list[str]]:
    """Give the name of the horizontal axis, and those of the spectra to draw."""
    defined = result.definition.spectra
    unknown = set(names or ()) - set(defined)
    if unknown:
        raise ValueError(f"there are no spectra {sorted(unknown)}: choose from {list(defined)}")
    measured = [name for name in defined if name not in templates_of(result.extraction.peaks)]
    wanted = {name: defined[name].axes for name in names or measured}
    axes = [(name, axis) for name, own in wanted.items() for axis in own]
    if along is None and axes:
        along = min(axes, key=lambda pair: pair[1].is_category)[1].name
    chosen = [name for name, axis in axes if axis.name == along]
    if not chosen or (names and len(chosen) < len(wanted)):
        found = {name: [axis.name for axis in own] for name, own in wanted.items()}
        raise ValueError(f"cannot draw along {along!r}, as the spectra have the axes {found}")
    return str(along), chosen
