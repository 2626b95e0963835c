"""Plots. Each draws on the Axes given, or on a new one, returns it, and changes no global style."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import mplhep
import numpy as np
from matplotlib.axes import Axes

from .axes import Axis
from .estimate import Estimate
from .fit import SlopeFit
from .result import FlowResult
from .spectrum_result import SpectrumResult
from .tables import bin_labels

__all__ = ["acceptance", "centrality", "nonflow", "r0_scan", "spectra"]

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^vP"
_SYMBOLS = {"y": "$y$", "eta": r"$\eta$", "pt": r"$p_\mathrm{T}$"}


def _literal(text: str) -> str:
    """A user's name, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def _axis_label(axis: Axis) -> str:
    return axis.label or _SYMBOLS.get(axis.name) or _literal(axis.name)


def _symbol(harmonic: int, order: int | str) -> str:
    return rf"v_{harmonic}\{{{order}\}}"


class _Panel:
    """An Axes, with the series drawn on it so far."""

    def __init__(self, ax: Axes | None) -> None:
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(figsize=(7, 5), layout="constrained")
        self.ax = ax
        self.entries: list[tuple[Any, str]] = []
        self._styles = zip(cycle(_COLORS), cycle(_MARKERS))
        # Continue after what earlier calls drew.
        for _ in ax.containers:
            next(self._styles)

    def points(self, x: Any, estimate: Estimate, label: str) -> dict[str, str]:
        """Draw the values with their bars, and an arrow for each that has only a limit."""
        style = dict(zip(("color", "marker"), next(self._styles), strict=True))
        x, value, low, high = map(np.ravel, (x, estimate.value, estimate.low, estimate.high))
        shown = np.where(np.ravel(estimate.valid), value, np.nan)
        bars = np.abs([shown - low, high - shown])
        handle = self.ax.errorbar(x, shown, bars, ls="", ms=6, label=label, **style)  # type: ignore[arg-type]
        self.entries.append((handle, label))
        # The legend avoids lines, but not error bars: trace them with an invisible one.
        self.ax.plot(np.tile(x, 9), np.linspace(low, high, 9).ravel(), ls="", color="none")
        for k in np.flatnonzero(np.isnan(value) & np.isfinite(high)):
            limit = high[k] if high[k] > 0 else low[k]
            self.ax.plot([x[k]], [limit], marker="_", ms=10, color=style["color"])
            arrow = {"arrowstyle": "->", "color": style["color"], "shrinkA": 0}
            self.ax.annotate("", (x[k], 0.6 * limit), (x[k], limit), arrowprops=arrow)
        return style

    def label_categories(self, axis: Axis) -> None:
        self.ax.set_xticks(axis.centers, list(map(_literal, axis.bin_names)))
        self.ax.set_xticks([], minor=True)

    def finish(self, xlabel: str, ylabel: str, zero_line: bool = True) -> Axes:
        ax = self.ax
        if zero_line:
            ax.axhline(0, color="0.6", lw=0.8, zorder=0)
        ax.set_xlabel(xlabel, fontsize="x-large")
        ax.set_ylabel(ylabel, fontsize="x-large")
        ax.tick_params(which="both", direction="in", top=True, right=True, labelsize="large")
        if self.entries:
            ax.set_ymargin(0.15)
            handles, labels = ax.get_legend_handles_labels()
            # matplotlib leaves out labels that start with an underscore, unless they are set later.
            entries = dict(zip(handles, labels, strict=True)) | dict(self.entries)
            size = "large" if len(entries) <= 4 else "small"
            legend = ax.legend(list(entries), ["x"] * len(entries), frameon=False, fontsize=size)
            for text, label in zip(legend.get_texts(), entries.values(), strict=True):
                text.set_text(label)
        return ax


def spectra(
    result: FlowResult,
    names: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
    harmonic: int = 1,
    order: int | None = None,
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
        v1{3} by default; also v1{2} and v2{2}.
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
    panel, order = _Panel(ax), order or (3 if harmonic == 1 else 2)
    for spectrum, axis in chosen:
        estimate = spectrum._estimate(spectrum._bin_flow(harmonic, order))
        line = fit.get(spectrum.name) if isinstance(fit, Mapping) else None
        if fit is True:
            line = spectrum.fit_slope(order=order, midrapidity=midrapidity, axis=axis.name)
        position = spectrum._dimensions.index(axis)
        others = [x for x in spectrum._dimensions if x is not axis]
        for index, bins in _bins_at(others, at or {}):
            label = _literal(", ".join([spectrum.name, *bins]))
            if line and line.slope[index].valid:
                label += f"\n$dv_1/dy$ = {line.slope[index]}"
            row = estimate[(*index[:position], slice(None), *index[position:])]
            style: dict[str, Any] = panel.points(axis.centers, row, label)
            if reflect:
                mirrored = (-1) ** harmonic * np.where(row.valid, row.value, np.nan)
                x = 2 * midrapidity - axis.centers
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
    return panel.finish(_axis_label(axis), f"${_symbol(harmonic, order)}$")


def _spectra_along(
    result: FlowResult, names: Sequence[str] | None, along: str | None
) -> list[tuple[SpectrumResult, Axis]]:
    if unknown := set(names or ()) - set(result.spectra):
        raise ValueError(
            f"there are no spectra {sorted(unknown)}: choose from {list(result.spectra)}"
        )
    wanted = [result.spectra[name] for name in names or result.spectra]
    axes = [(spectrum, axis) for spectrum in wanted for axis in spectrum._axes]
    if along is None and axes:
        along = min(axes, key=lambda pair: pair[1].is_category)[1].name
    chosen = [(spectrum, axis) for spectrum, axis in axes if axis.name == along]
    if not chosen or (names and len(chosen) < len(wanted)):
        found = {spectrum.name: [axis.name for axis in spectrum._axes] for spectrum in wanted}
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


def _against_centrality(
    result: FlowResult, series: Mapping[str, Estimate], ylabel: str, ax: Axes | None
) -> Axes:
    panel = _Panel(ax)
    axis = result.sums._settings.centrality or Axis("", "category", ("all events",), 1)
    # Side by side, so that the bars do not hide each other.
    offsets = (
        (np.arange(len(series)) - (len(series) - 1) / 2) * 0.1 * np.diff(axis.finite_edges).min()
    )
    for offset, (label, estimate) in zip(offsets, series.items(), strict=True):
        panel.points(axis.centers + offset, estimate, label)
    if axis.is_category:
        panel.label_categories(axis)
    panel.ax.set_xlim(*(axis.finite_edges[[0, -1]] - 0.5 * (axis.kind == "integer")))
    return panel.finish(_axis_label(axis), ylabel)


def centrality(result: FlowResult, *, ax: Axes | None = None, harmonic: int = 1) -> Axes:
    """Each order of integrated v1, or of v2, against centrality. Arrows are limits."""
    orders = {1: result.v1, 2: result.v2}[harmonic]
    series = {f"${_symbol(harmonic, k)}$": estimate for k, estimate in orders.items()}
    return _against_centrality(result, series, rf"$\langle w_{harmonic} v_{harmonic}\rangle$", ax)


def nonflow(result: FlowResult, *, ax: Axes | None = None, harmonic: int = 1) -> Axes:
    """M (v_n{k}² - v_n{2}²) against centrality, which two-particle nonflow makes flat."""
    orders = (3, 4) if harmonic == 1 else (4,)
    series = {f"${_symbol(harmonic, k)}$": result.nonflow(harmonic, k) for k in orders}
    ylabel = rf"$M\,({_symbol(harmonic, 'k')}^2 - {_symbol(harmonic, 2)}^2)$"
    return _against_centrality(result, series, ylabel, ax)


def r0_scan(result: FlowResult, *, ax: Axes | None = None) -> Axes:
    """c{3} at each radius of the grid, over the band of its exact limit."""
    if not result.c3_by_radius:
        raise ValueError("this result has no grid: run with multiplicity= and r0=[...] to scan r0")
    panel, scan = _Panel(ax), result.c3_by_radius
    radii = sorted(scan)[1:]
    for k, name in enumerate(result.sums._settings.class_names):
        of_class = {r: x[k if name else ()] for r, x in scan.items()}
        fields = zip(*(vars(of_class[r]).values() for r in radii), strict=True)
        row = Estimate(*map(np.array, fields))
        color, exact = panel.points(radii, row, _literal(name) or "grid")["color"], of_class[0.0]
        if exact.valid:
            panel.ax.axhline(exact.value, color=color, lw=1)
            panel.ax.axhspan(exact.low, exact.high, color=color, alpha=0.15, lw=0)
    panel.ax.plot([], [], color="0.3", lw=1, label=r"exact limit, $r_0 \to 0$")
    panel.ax.set_xlim(left=0)
    panel.ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True)
    return panel.finish("$r_0$", r"$c\{3\}$", zero_line=False)


def acceptance(histogram: Any, *, ax: Axes | None = None, along: str | None = None) -> Axes:
    """An output's ``"acceptance"``: phi against the axis ``along``, with its harmonics |a_n|.

    Each row is divided by its mean, and all other axes are summed. ``along`` is by default the
    last axis before phi.
    """
    names = [axis.name for axis in histogram.axes[:-1]]
    along = along or (names[-1] if names else None)
    if along not in (names or [None]):
        raise ValueError(f"the acceptance has no axis {along!r}: choose from {names}")
    panel, profile = _Panel(ax), histogram.project("phi")
    phi, counts = profile.axes[0], profile.values()
    with np.errstate(all="ignore"):
        if along is None:
            mplhep.histplot(counts / (counts.mean() or 1), phi.edges, ax=panel.ax, color=_COLORS[0])
            ylabel = "relative yield"
        else:
            axis = Axis.from_hist(histogram.axes[along], "acceptance")
            cells = histogram.project("phi", along).values()
            filled = np.flatnonzero(cells.any(axis=0))
            rows = slice(filled[0], filled[-1] + 1) if filled.size else slice(0, axis.size)
            relative = (cells / cells.mean(axis=0))[:, rows]
            mesh = panel.ax.pcolormesh(
                phi.edges, axis.finite_edges[rows.start : rows.stop + 1], relative.T, vmin=0
            )
            bar = panel.ax.figure.colorbar(mesh, ax=panel.ax)
            bar.set_label("relative yield", fontsize="large")
            if axis.is_category:
                panel.ax.set_yticks(axis.centers[rows], list(map(_literal, axis.bin_names[rows])))
            ylabel = _axis_label(axis)
        sizes = {n: abs(counts @ np.exp(1j * n * phi.centers) / counts.sum()) for n in (1, 2, 3, 4)}
    panel.ax.set_title("   ".join(f"$|a_{n}|$ = {size:.3f}" for n, size in sizes.items()))
    ticks = np.pi * np.linspace(-1, 1, 5)
    panel.ax.set_xticks(ticks, [r"$-\pi$", r"$-\pi/2$", "0", r"$\pi/2$", r"$\pi$"])
    return panel.finish(r"$\varphi$", ylabel, zero_line=along is None)
