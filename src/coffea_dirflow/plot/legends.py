"""Legends stand in a frame outside the data's, where they hide nothing and pass for no point."""

from __future__ import annotations

from collections.abc import Mapping
from math import ceil
from typing import Any

from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.transforms import offset_copy

#: The labels, by their handles.
Entries = Mapping[Any, str]

_GAP_POINTS = 6
_TITLE_POINTS = 22


def root_figure(ax: Axes) -> Any:
    return ax.figure.figure


def inches(artist: Any) -> tuple[float, float]:
    box = artist.get_window_extent()
    return box.width / artist.figure.dpi, box.height / artist.figure.dpi


def _legend(ax: Axes, entries: Entries, columns: int, above: bool) -> Legend:
    """Make a legend of so many ``columns``, above the axes or to their right."""
    shift = (0, _TITLE_POINTS) if above else (_GAP_POINTS, 0)
    legend = ax.legend(
        list(entries),
        # matplotlib leaves out labels that start with an underscore, unless they are set later.
        ["x"] * len(entries),
        loc="lower left" if above else "upper left",
        bbox_to_anchor=(0, 1) if above else (1, 1),
        bbox_transform=offset_copy(ax.transAxes, root_figure(ax), *shift, units="points"),
        ncols=columns,
        fontsize="medium" if len(entries) <= (3 if above else 7) else "small",
        frameon=True,
        fancybox=False,
        facecolor="0.96",
        borderaxespad=0,
        handletextpad=0.3,
        columnspacing=1,
    )
    for text, label in zip(legend.get_texts(), entries.values(), strict=True):
        text.set_text(label)
    return legend


def legend_beside(ax: Axes, entries: Entries, height: float) -> Legend:
    """In as many columns as keep it within ``height`` inches."""
    legend = _legend(ax, entries, 1, above=False)
    columns = ceil(inches(legend)[1] / height)
    return legend if columns == 1 else _legend(ax, entries, columns, above=False)


def legend_above(ax: Axes, entries: Entries, width: float) -> Legend:
    """Above the title, in as many columns as fit into ``width`` inches."""
    legend = _legend(ax, entries, 1, above=True)
    columns = min(int(width / inches(legend)[0]), len(entries))
    return legend if columns < 2 else _legend(ax, entries, columns, above=True)


def add_legend_to_given(panels: list[Axes], entries: Entries) -> None:
    """For the user's Axes, and any below it. The legend takes up to half of their place."""
    ax, figure = panels[0], root_figure(panels[0])
    cell: Any = ax.get_subplotspec()
    # A cell stays as it is when an earlier call has narrowed the Axes.
    place = cell.get_position(ax.figure) if cell else ax.get_position(original=True)
    width, height = (x * y for x, y in zip(place.size, inches(ax.figure), strict=True))
    needed = inches(legend_beside(ax, entries, height))[0] + _GAP_POINTS / 72
    if needed > width / 2:
        figure.set_figwidth(figure.get_figwidth() * 2 * needed / width)
    if figure.get_layout_engine() is None or cell is None:
        for each in panels:
            box, narrowed = each.get_position(), place.width * max(1 - needed / width, 0.5)
            each.set_position((box.x0, box.y0, narrowed, box.height))
            each.set_in_layout(True)
