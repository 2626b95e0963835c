"""What the detector sees."""

from __future__ import annotations

from typing import Any

import mplhep
import numpy as np
from matplotlib.axes import Axes

from ..definitions.axes import Axis
from .canvas import Canvas, Target
from .labels import axis_label, literal
from .panel import COLORS

# Of the particles in the fullest row.
_SMALLEST_SHARE = 0.05


def _well_filled(totals: np.ndarray) -> np.ndarray:
    """In any other row, a few stray tracks would stand far above the row's mean."""
    return totals > _SMALLEST_SHARE * totals.max(initial=0)


def acceptance(histogram: Any, *, ax: Target = None, along: str | None = None) -> Axes:
    """An output's ``"acceptance"``: phi against the axis ``along``, with its harmonics a_n.

    Each row is divided by its mean, and all other axes are summed. ``along`` is by default the
    last axis before phi. Rows with few particles do not set the colour scale.
    """
    names = [axis.name for axis in histogram.axes[:-1]]
    along = along or (names[-1] if names else None)
    if along not in (names or [None]):
        raise ValueError(f"the acceptance has no axis {along!r}: choose from {names}")
    canvas, profile = Canvas(ax), histogram.project("phi")
    panel = canvas.panels[0]
    phi, counts = profile.axes[0], profile.values()
    with np.errstate(all="ignore"):
        if along is None:
            mplhep.histplot(counts / (counts.mean() or 1), phi.edges, ax=panel.ax, color=COLORS[0])
            ylabel = "relative yield"
        else:
            axis = Axis.from_hist(histogram.axes[along], "acceptance")
            cells = histogram.project("phi", along).values()
            filled = np.flatnonzero(cells.any(axis=0))
            rows = slice(filled[0], filled[-1] + 1) if filled.size else slice(0, axis.size)
            relative = cells / cells.mean(axis=0)
            top = relative[:, _well_filled(cells.sum(axis=0))].max(initial=1)
            edges = axis.finite_edges[rows.start : rows.stop + 1]
            mesh = panel.ax.pcolormesh(phi.edges, edges, relative[:, rows].T, vmin=0, vmax=top)
            extend = "max" if np.any(relative > top) else "neither"
            bar = panel.ax.figure.colorbar(mesh, ax=panel.ax, extend=extend)
            bar.set_label("relative yield", fontsize="large")
            if axis.is_category:
                panel.ax.set_yticks(axis.centers[rows], list(map(literal, axis.bin_names[rows])))
            ylabel = axis_label(axis)
        sizes = {n: abs(counts @ np.exp(1j * n * phi.centers) / counts.sum()) for n in (1, 2, 3, 4)}
    title = "   ".join(f"$|a_{n}|$ = {size:.3f}" for n, size in sizes.items())
    panel.ax.set_title(title, fontsize="medium")
    ticks = np.pi * np.linspace(-1, 1, 5)
    panel.ax.set_xticks(ticks, [r"$-\pi$", r"$-\pi/2$", "0", r"$\pi/2$", r"$\pi$"])
    return canvas.finish(r"$\varphi$ (rad)", ylabel, baseline=None if along else 0)
