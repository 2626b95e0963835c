"""One frame of a plot, and the style of the points in it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Rectangle
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from ..definitions.axes import Axis
from ..definitions.flow_warning import WarningText, issue
from ..estimates.estimate import Estimate
from ..variations.budget import Budget
from .labels import literal
from .legends import root_figure

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "osD^vP"
#: In units of the size of a marker.
_BOX_WIDTH = 2.4
_BOXES = "systematic error"

Style = dict[str, Any]


class Points(NamedTuple):
    estimate: Estimate
    #: The total systematic errors, in the same shape; or None.
    systematic: Any = None

    @classmethod
    def of(cls, budget: Budget) -> Points:
        return cls(budget.nominal, budget.total if budget.sources else None)

    def at(self, index: Any) -> Points:
        total = None if self.systematic is None else np.asarray(self.systematic)[index]
        return Points(self.estimate[index], total)


def _box_style(color: Any) -> dict[str, Any]:
    return {"facecolor": to_rgba(color, 0.2), "edgecolor": color, "linewidth": 0.8}


def default_styles() -> Iterator[Style]:
    return ({"color": x, "marker": y} for x, y in zip(cycle(COLORS), cycle(MARKERS)))


class Panel:
    """An Axes, with the series drawn on it so far."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self._entries: dict[Any, str] = {}
        self._reasons: list[str] = []
        self._styles = default_styles()
        # Continue after what earlier calls drew.
        for _ in ax.containers:
            next(self._styles)

    @property
    def entries(self) -> dict[Any, str]:
        """For the legend: all that has a label, also from earlier calls. Empty without a curve."""
        if not self._entries:
            return {}
        labelled: dict[Any, str] = dict(zip(*self.ax.get_legend_handles_labels(), strict=True))
        series = {x: labelled.pop(x) for x in self.ax.containers if x in labelled}
        return series | self._entries | labelled

    def explain(self, label: str, **style: Any) -> None:
        """Add an entry to the legend, unless it is there. ``ax.legend()`` finds it too."""
        if label not in self.ax.get_legend_handles_labels()[1]:
            style = {"ls": "", "color": "0.3"} | style
            self.ax.plot([], [], label=label, **style)

    def bars(
        self, x: Any, y: Any, errors: Any, label: str, size: float = 6, style: Style | None = None
    ) -> Style:
        """Draw a curve, by default in the next style, and return that."""
        style = style or next(self._styles)
        handle = self.ax.errorbar(x, y, errors, ls="", ms=size, label=label, **style)
        if label:
            self._entries[handle] = label
        return style

    def points(
        self,
        x: Any,
        points: Points,
        label: str,
        style: Style | None = None,
        size: float = 5,
    ) -> Style:
        """Draw the values with their bars and boxes, and an arrow for each with only a limit."""
        estimate = points.estimate
        x, value, low, high = map(np.ravel, (x, estimate.value, estimate.low, estimate.high))
        shown = np.where(np.ravel(estimate.valid), value, np.nan)
        style = self.bars(x, shown, np.abs([shown - low, high - shown]), label, size, style)
        limited = np.flatnonzero(np.isnan(value) & np.isfinite(high))
        for k in limited:
            limit = high[k] if high[k] > 0 else low[k]
            self.ax.plot([x[k]], [limit], marker="_", ms=10, color=style["color"])
            arrow = {"arrowstyle": "->", "color": style["color"], "shrinkA": 0}
            self.ax.annotate("", (x[k], 0.6 * limit), (x[k], limit), arrowprops=arrow)
        is_drawn = np.isfinite(shown).any() or limited.size
        self._reasons.append("" if is_drawn else np.ravel(estimate.reason)[0])
        if points.systematic is not None:
            self._boxes(x, shown, np.ravel(points.systematic), size, style["color"])
        return style

    def _boxes(self, x: Any, y: np.ndarray, errors: np.ndarray, size: float, color: Any) -> None:
        """Draw the systematic ``errors`` as boxes, and warn of the points that have none.

        A box is wider than a marker of this ``size``, so that the smallest still shows beside it.
        """
        ax: Any = self.ax
        width = _BOX_WIDTH * size / 72
        has_box = np.isfinite(y + errors)
        for k in np.flatnonzero(has_box):
            in_inches = root_figure(ax).dpi_scale_trans + ScaledTranslation(
                x[k], y[k], ax.transData
            )
            box = Rectangle(
                (-width / 2, y[k] - errors[k]),
                width,
                2 * errors[k],
                transform=blended_transform_factory(in_inches, ax.transData),
                gid="systematic",
                **_box_style(color),
            )
            # `add_patch` would take longer over each box's limits than it takes to draw it.
            ax.add_artist(box)
        for ends in (y - errors, y + errors):
            ax.update_datalim(np.c_[x, ends][has_box], updatex=False)
        if ax.patches and _BOXES not in ax.get_legend_handles_labels()[1]:
            ax.fill_between([], [], label=_BOXES, **_box_style("0.3"))
        unknown = np.isfinite(y) & np.isnan(errors)
        if unknown.any():
            text = (
                f"the points at {np.round(x[unknown], 3).tolist()} get no box, as a variation has "
                "no value there: their systematic error is unknown, not 0. A budget says why"
            )
            issue(WarningText("no-systematic-box", text), stacklevel=2)

    def label_categories(self, axis: Axis) -> None:
        self.ax.set_xticks(axis.centers, list(map(literal, axis.bin_names)))
        self.ax.set_xticks([], minor=True)

    def finish(self, xlabel: str, ylabel: str, baseline: float | None = 0) -> Axes:
        """Label the axes, and draw the baseline. An empty panel gets the reason as its text."""
        ax = self.ax
        if baseline is not None:
            ax.axhline(baseline, color="0.6", lw=0.8, zorder=0)
        ax.set_xlabel(xlabel, fontsize="x-large")
        ax.set_ylabel(ylabel, fontsize="x-large")
        ax.tick_params(which="both", direction="in", top=True, right=True, labelsize="large")
        if self._reasons and all(self._reasons):
            text = literal(textwrap.fill(self._reasons[0], 40))
            ax.text(0.5, 0.7, text, transform=ax.transAxes, ha="center", va="center", color="0.4")
        if self._reasons or self._entries:
            ax.set_ymargin(0.08)
            ax.autoscale_view()
        return ax
