"""Integrated flow and its checks."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from ..definitions.axes import Axis
from ..definitions.ensembles import REFERENCE
from ..result.estimate import Estimate
from ..result.flow_result import FlowResult
from .panel import Panel, axis_label, flow_label, flow_symbol, literal, side_by_side


def _against_centrality(
    result: FlowResult, series: Mapping[str, Estimate], ylabel: str, ax: Axes | None
) -> Axes:
    panel = Panel(ax)
    axis = result.definition.centrality or Axis("", "category", ("all events",), 1)
    positions = side_by_side(axis, len(series), 0.8)
    for centers, (label, estimate) in zip(positions, series.items(), strict=True):
        panel.points(centers, estimate, label)
    if axis.is_category:
        panel.label_categories(axis)
    panel.ax.set_xlim(*(axis.finite_edges[[0, -1]] - 0.5 * (axis.kind == "integer")))
    return panel.finish(axis_label(axis), ylabel)


def centrality(result: FlowResult, *, ax: Axes | None = None, harmonic: int = 1) -> Axes:
    """Integrated v1 or v2 by each order and method, against centrality. Arrows are limits.

    Of a method that measures the reference particles, it is their flow that is shown.
    """
    orders = {1: result.v1, 2: result.v2}[harmonic]
    keys = (k for k in orders if not isinstance(k, tuple))
    shown = ((k, REFERENCE) if isinstance(k, str) and (k, REFERENCE) in orders else k for k in keys)
    series = {flow_label(harmonic, k): orders[k] for k in shown}
    return _against_centrality(result, series, rf"$\langle w_{harmonic} v_{harmonic}\rangle$", ax)


def nonflow(result: FlowResult, *, ax: Axes | None = None, harmonic: int = 1) -> Axes:
    """M (v_n{k}² - v_n{2}²) against centrality, which two-particle nonflow makes flat."""
    orders = (3, 4) if harmonic == 1 else (4,)
    series = {f"${flow_symbol(harmonic, k)}$": result.nonflow(harmonic, k) for k in orders}
    ylabel = rf"$M\,({flow_symbol(harmonic, 'k')}^2 - {flow_symbol(harmonic, 2)}^2)$"
    return _against_centrality(result, series, ylabel, ax)


def r0_scan(result: FlowResult, *, ax: Axes | None = None) -> Axes:
    """c{3} at each radius of the grid, over the band of its exact limit."""
    if not result.c3_by_radius:
        raise ValueError("this result has no grid: run with multiplicity= and r0=[...] to scan r0")
    panel, scan = Panel(ax), result.c3_by_radius
    radii = sorted(scan)[1:]
    for k, name in enumerate(result.definition.class_names):
        of_class = {r: x[k if name else ()] for r, x in scan.items()}
        fields = zip(*(vars(of_class[r]).values() for r in radii), strict=True)
        row = Estimate(*map(np.array, fields))
        color, exact = panel.points(radii, row, literal(name) or "grid")["color"], of_class[0.0]
        if exact.valid:
            panel.ax.axhline(exact.value, color=color, lw=1)
            panel.ax.axhspan(exact.low, exact.high, color=color, alpha=0.15, lw=0)
    panel.ax.plot([], [], color="0.3", lw=1, label=r"exact limit, $r_0 \to 0$")
    panel.ax.set_xlim(left=0)
    panel.ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True)
    return panel.finish("$r_0$", r"$c\{3\}$", zero_line=False)
