"""The style and labels that all plots share."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..definitions.axes import Axis
from ..extraction.integrated import Order, order_text
from ..result.estimate import Estimate

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


_MARKERS = "osD^vP"
_SYMBOLS = {"y": "$y$", "eta": r"$\eta$", "pt": r"$p_\mathrm{T}$"}


def literal(text: str) -> str:
    """A user's name, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(axis: Axis) -> str:
    return axis.label or _SYMBOLS.get(axis.name) or literal(axis.name)


def flow_symbol(harmonic: int, order: int | str) -> str:
    return rf"v_{harmonic}\{{{order}\}}"


def flow_label(harmonic: int, order: Order) -> str:
    """A method's name stays outside the mathematics, which could not set every name."""
    if isinstance(order, int):
        return f"${flow_symbol(harmonic, order)}$"
    return f"$v_{harmonic}${{{literal(order_text(order))}}}"


def side_by_side(axis: Axis, count: int, share: float) -> np.ndarray:
    """A row of positions for each series, within a ``share`` of a bin, so that no bar is hidden."""
    step = min(0.1, share / count) * np.diff(axis.finite_edges).min()
    return axis.centers + (np.arange(count)[:, None] - (count - 1) / 2) * step


class Panel:
    """An Axes, with the series drawn on it so far."""

    def __init__(self, ax: Axes | None) -> None:
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(figsize=(7, 5), layout="constrained")
        self.ax = ax
        self.entries: list[tuple[Any, str]] = []
        self._styles = zip(cycle(COLORS), cycle(_MARKERS))
        # Continue after what earlier calls drew.
        for _ in ax.containers:
            next(self._styles)

    def bars(self, x: Any, y: Any, errors: Any, label: str, size: float = 6) -> dict[str, str]:
        """Draw a series in the next style, and return that."""
        style = dict(zip(("color", "marker"), next(self._styles), strict=True))
        handle = self.ax.errorbar(x, y, errors, ls="", ms=size, label=label, **style)  # type: ignore[arg-type]
        self.entries.append((handle, label))
        return style

    def points(self, x: Any, estimate: Estimate, label: str) -> dict[str, str]:
        """Draw the values with their bars, and an arrow for each that has only a limit."""
        x, value, low, high = map(np.ravel, (x, estimate.value, estimate.low, estimate.high))
        shown = np.where(np.ravel(estimate.valid), value, np.nan)
        style = self.bars(x, shown, np.abs([shown - low, high - shown]), label)
        # The legend avoids lines, but not error bars: trace them with an invisible one.
        self.ax.plot(np.tile(x, 9), np.linspace(low, high, 9).ravel(), ls="", color="none")
        for k in np.flatnonzero(np.isnan(value) & np.isfinite(high)):
            limit = high[k] if high[k] > 0 else low[k]
            self.ax.plot([x[k]], [limit], marker="_", ms=10, color=style["color"])
            arrow = {"arrowstyle": "->", "color": style["color"], "shrinkA": 0}
            self.ax.annotate("", (x[k], 0.6 * limit), (x[k], limit), arrowprops=arrow)
        return style

    def label_categories(self, axis: Axis) -> None:
        self.ax.set_xticks(axis.centers, list(map(literal, axis.bin_names)))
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
