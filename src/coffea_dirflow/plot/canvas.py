"""The panels of a plot, on the user's Axes or in a figure sized for them and their legends."""

from __future__ import annotations

from math import ceil, sqrt
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .legends import add_legend_to_given, inches, legend_above, legend_beside
from .panel import Panel

#: What plots take as ``ax=``. An empty Figure is treated as a new one would be.
Target = Axes | Figure | None

# In inches: a single panel with its labels, one among several, and what a lower panel adds.
_SINGLE, _AMONG_SEVERAL, _LOWER = (6.0, 4.6), (4.4, 3.4), 1.7
_LABELS = 0.8
_MOST_COLUMNS = 4


class Lower(NamedTuple):
    """What the lower panels show."""

    label: str
    baseline: float


class Canvas:
    """``count`` panels, each with one below it if ``lower``; an Axes is one."""

    def __init__(
        self, target: Target, count: int = 1, lower: bool = False, same_scales: bool = True
    ) -> None:
        if not isinstance(target, Target):
            raise TypeError(
                f"ax= got a {type(target).__name__}: give one Axes, or an empty Figure for panels. "
                "To fill panels of your own, call the plot for each, with at="
            )
        self._is_given, self._same_scales = isinstance(target, Axes), same_scales
        self._size = _SINGLE if count == 1 else _AMONG_SEVERAL
        self._columns = count if count <= 3 else min(ceil(sqrt(count)), _MOST_COLUMNS)
        if isinstance(target, Axes):
            upper, below = [target], [_split(target)] if lower else []
        else:
            self._figure = target or _new_figure()
            upper, below = self._grid(count, lower)
        self.panels, self.lower = list(map(Panel, upper)), list(map(Panel, below))

    def _grid(self, count: int, lower: bool) -> tuple[list[Axes], list[Axes]]:
        """Make ``count`` panels with shared axes. Return them, and the ``lower`` panel of each."""
        figure, rows = self._figure, ceil(count / self._columns)
        figure.set_layout_engine("constrained")
        heights = [self._size[1] - _LABELS, _LOWER][: 1 + lower]
        grid = figure.add_gridspec(rows * len(heights), self._columns, height_ratios=heights * rows)
        found: tuple[list[Axes], list[Axes]] = [], []
        for k in range(count):
            row, column = divmod(k, self._columns)
            for level, others in enumerate(found[: len(heights)]):
                like = next(iter(others), None) if self._same_scales else None
                shared = {"sharex": next(iter(found[0]), None), "sharey": like}
                others.append(
                    figure.add_subplot(grid[row * len(heights) + level, column], **shared)
                )
        return found

    def finish(
        self,
        xlabel: str,
        ylabel: str,
        baseline: float | None = 0,
        lower: Lower | None = None,
    ) -> Axes:
        """Label the panels, and return the first Axes."""
        levels = [(self.panels, ylabel, baseline)]
        levels += [(self.lower, lower.label, lower.baseline)] if lower else []
        for panels, label, level in levels:
            for k, panel in enumerate(panels):
                is_left = k % self._columns == 0
                is_bottom = k + self._columns >= len(panels) and panels is (
                    self.lower or self.panels
                )
                ax = panel.finish(xlabel * is_bottom, label * is_left, level)
                if self._same_scales and not is_left:
                    ax.tick_params(labelleft=False)
                if not is_bottom:
                    ax.tick_params(labelbottom=False)
        for panel in self.lower:
            panel.ax.yaxis.label.set_fontsize("large")
        first = self.panels[0]
        if not self._is_given:
            self._size_with_legends()
        elif first.entries:
            add_legend_to_given([x.ax for x in (first, *self.lower)], first.entries)
        return first.ax

    def _size_with_legends(self) -> None:
        """Place the legends outside the data, and size the figure to hold them."""
        (width, height), first = self._size, self.panels[0]
        height += _LOWER * bool(self.lower)
        if len(self.panels) == 1:
            room = self._size[1] - _LABELS
            beside = inches(legend_beside(first.ax, first.entries, room))[0] if first.entries else 0
            self._figure.set_size_inches(width + beside, height)
            return
        # One legend serves all panels, unless each has numbers of its own.
        is_shared = len({tuple(x.entries.values()) for x in self.panels}) == 1
        sizes = [
            inches(legend_above(x.ax, x.entries, width + _LABELS / 2))
            for x in (self.panels[:1] if is_shared else self.panels)
        ]
        rows = ceil(len(self.panels) / self._columns)
        widest, highest = map(max, zip(*sizes, strict=True))
        self._figure.set_size_inches(
            self._columns * max(width, widest + 0.4) + _LABELS,
            rows * height + highest * (1 if is_shared else rows),
        )


def _new_figure() -> Any:
    import matplotlib.pyplot as plt

    return plt.figure()


def _split(ax: Axes) -> Axes:
    """Gives the lower third of an Axes to a new one, unless an earlier call did."""
    label = f"below {id(ax)}"
    for other in ax.get_shared_x_axes().get_siblings(ax):
        if other.get_label() == label:
            return other
    cell = ax.get_subplotspec()
    if cell is None:
        raise ValueError("a lower panel needs ax= to be a subplot, such as one from plt.subplots")
    parts = cell.subgridspec(2, 1, height_ratios=[2, 1], hspace=0.05)
    ax.set_subplotspec(parts[0])
    return ax.figure.add_subplot(parts[1], sharex=ax, label=label)
