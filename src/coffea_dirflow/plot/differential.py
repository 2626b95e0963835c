"""Flow against the axes of a spectrum."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..definitions.axes import Axis
from ..extraction.integrated import Order
from ..result.flow_result import FlowResult
from ..result.slope_fit import SlopeFit
from ..result.spectrum_result import SpectrumResult
from ..result.tables import bin_labels
from .panel import Panel, axis_label, flow_label, literal, side_by_side


def spectra(
    result: FlowResult,
    names: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    harmonic: int = 1,
    order: Order | list[Order] | None = None,
    along: str | None = None,
    at: Mapping[str, int] | None = None,
    fit: bool | Mapping[str, SlopeFit] = False,
    reflect: bool = False,
    midrapidity: float = 0.0,
) -> Axes:
    """Differential flow, with one series for each spectrum and each bin of its other axes.

    Parameters
    ----------
    names
        The spectra to draw; by default all that have the axis ``along``.
    harmonic, order
        v1{3} by default, or v2{2}. ``order`` is any key of the spectra's ``v1`` or ``v2``, such as
        a method's name, or a list of them to compare.
    along
        The name of the horizontal axis; by default the first spectrum's first numeric one.
    at
        Bin numbers by axis name, such as ``{"centrality": 1}``, to draw only those.
    fit
        True for a straight line through midrapidity, or your own `fit_slope` results by name.
    reflect
        Add the points reflected about midrapidity, as open symbols.
    """
    chosen = _spectra_along(result, [names] if isinstance(names, str) else names, along)
    orders = order if isinstance(order, list) else [order or (3 if harmonic == 1 else 2)]
    panel, compared = Panel(ax), len(orders) > 1
    for (spectrum, axis), (k, key) in product(chosen, enumerate(orders)):
        estimate = spectrum.flow(harmonic, key)
        centers = side_by_side(axis, len(orders), 0.6)[k]
        line = fit.get(spectrum.name) if isinstance(fit, Mapping) else None
        if fit is True:
            line = spectrum.fit_slope(order=key, midrapidity=midrapidity, axis=axis.name)
        dimensions = result.definition.dimensions(spectrum.name)
        position = dimensions.index(axis)
        others = [x for x in dimensions if x is not axis]
        for index, bins in _bins_at(others, at or {}):
            label = literal(", ".join([spectrum.name, *bins]))
            label += f", {flow_label(harmonic, key)}" * compared
            if line and line.slope[index].valid:
                label += f"\n$dv_1/dy$ = {line.slope[index]}"
            row = estimate[(*index[:position], slice(None), *index[position:])]
            style: dict[str, Any] = panel.points(centers, row, label)
            if reflect:
                mirrored = (-1) ** harmonic * np.where(row.valid, row.value, np.nan)
                x = 2 * midrapidity - centers
                panel.ax.errorbar(
                    x, mirrored, row.error, ls="", ms=9, mfc="white", zorder=1, **style
                )
            if line:
                x = np.linspace(*line.within, 100)
                panel.ax.plot(x, line(x)[index], color=style["color"], lw=1.2, zorder=0.5)
    if reflect:
        panel.ax.plot([], [], "o", color="0.3", mfc="white", ms=9, label="reflected")
    if axis.is_category:
        panel.label_categories(axis)
    ylabel = f"$v_{harmonic}$" if compared else flow_label(harmonic, orders[0])
    return panel.finish(axis_label(axis), ylabel)


def _spectra_along(
    result: FlowResult, names: Sequence[str] | None, along: str | None
) -> list[tuple[SpectrumResult, Axis]]:
    if unknown := set(names or ()) - set(result.spectra):
        raise ValueError(
            f"there are no spectra {sorted(unknown)}: choose from {list(result.spectra)}"
        )
    wanted = [result.spectra[name] for name in names or result.spectra]
    defined = result.definition.spectra
    axes = [(spectrum, axis) for spectrum in wanted for axis in defined[spectrum.name].axes]
    if along is None and axes:
        along = min(axes, key=lambda pair: pair[1].is_category)[1].name
    chosen = [(spectrum, axis) for spectrum, axis in axes if axis.name == along]
    if not chosen or (names and len(chosen) < len(wanted)):
        found = {spectrum.name: [axis.name for axis in spectrum.axes] for spectrum in wanted}
        raise ValueError(f"cannot draw along {along!r}, as the spectra have the axes {found}")
    return chosen


def _bins_at(
    axes: Sequence[Axis], at: Mapping[str, int]
) -> list[tuple[tuple[int, ...], list[str]]]:
    sizes = {axis.name: axis.size for axis in axes}
    if not all(0 <= number < sizes.get(name, 0) for name, number in at.items()):
        raise ValueError(f"at={dict(at)} names no bin: the other axes have the sizes {sizes}")
    return [
        (index, [f"{axis.name} {name}" for axis, name in zip(axes, names, strict=True)])
        for index, names in bin_labels(axes)
        if all(at.get(axis.name, k) == k for axis, k in zip(axes, index, strict=True))
    ]
