"""The mass spectrum of a peak with its fit, and the flow against the mass."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..definitions.axes import Axis
from ..estimates.estimate import Estimate, axes_of, short_text
from ..extraction.integrated import Order
from ..result.peak_result import PeakResult, flow_along_mass
from .canvas import Canvas, Lower, Target
from .curves import bins_at, require_bins
from .labels import axis_label, bin_label, flow_label, literal
from .panel import COLORS, Panel, Points
from .plotted import Plotted, default_order

_DATA = {"color": "black", "marker": "o"}
_FIT, _SIGNAL = COLORS[:2]
#: The scale of the flow leaves out the points with the largest errors, beyond this many medians.
_LARGEST_ERROR = 2.5


def peak(
    result: Any,
    name: str | None = None,
    *,
    ax: Target = None,
    harmonic: int = 1,
    order: Order | None = None,
    at: Mapping[str, int] | None = None,
) -> Axes:
    """The mass spectrum with its fit, and below it the flow against the mass with its curve.

    Each class and bin gets such a pair of panels, and the first upper one is returned. A band
    shows the signal's flow with its error.

    Parameters
    ----------
    result
        A result, or a dataset's output.
    name
        That of a spectrum in the extraction's ``peaks``; not needed if there is only one.
    harmonic, order
        As for `spectra`, with one order.
    at
        Bin numbers by axis name, such as ``{"centrality": 1, "y": 0}``, to draw only those. An
        Axes given as ``ax`` takes one bin.
    """
    result, at = Plotted.of(result).result, at or {}
    if name is None and len(result.peaks) == 1:
        (name,) = result.peaks
    if name is None or name not in result.peaks:
        raise ValueError(
            f"there is no peak {name!r}: choose from {list(result.peaks)}, or extract with "
            "Extraction(peaks={spectrum: Peak('mass')})"
        )
    fitted, axes = result.peaks[name], result.definition.dimensions(name)
    require_bins(axes, at)
    bins = bins_at(axes, at)
    if isinstance(ax, Axes) and len(bins) > 1:
        raise ValueError(
            f"one Axes cannot show the {len(bins)} bins of {name!r}: choose one with at=, such as "
            f"{ {axis.name: 0 for axis in axes} }, or give an empty Figure"
        )
    order = order or default_order(result, harmonic)
    signal = result.spectra[name].flow(harmonic, order)
    points, curves = flow_along_mass(fitted, harmonic, order, at)
    mass = axes_of(points)[-1]

    canvas = Canvas(ax, len(bins), lower=True, same_scales=False)
    for upper, lower, where in zip(canvas.panels, canvas.lower, bins, strict=True):
        index = tuple(k for _, k in where)
        title = ", ".join([literal(name), *(bin_label(*x) for x in where)])
        upper.ax.set_title(title, fontsize="medium")
        _draw_counts(upper, mass, fitted, index)
        _draw_flow(lower, mass, points[index], signal[index], curves[index])
    of_flow = flow_label(result.definition.spectra[name].symbol(harmonic), order)
    return canvas.finish(axis_label(mass), "candidates", None, Lower(of_flow, 0))


def _draw_counts(panel: Panel, mass: Axis, fitted: PeakResult, index: tuple[int, ...]) -> None:
    counts, background, ax = fitted.counts[index], fitted.background[index], panel.ax
    panel.bars(mass.centers, counts, np.sqrt(counts), "candidates", 3, _DATA)
    ax.plot(mass.centers, background + fitted.signal[index], color=_FIT, label="fit", zorder=3)
    ax.plot(mass.centers, background, color=_FIT, ls="--", label="background", zorder=3)
    # This is for the legend, which the upper panel makes.
    ax.fill_between([], [], color=_SIGNAL, alpha=0.3, lw=0, label="signal's flow")
    ax.set_ylim(0, 1.35 * (counts + np.sqrt(counts)).max(initial=1))
    ax.xaxis.set_major_locator(MaxNLocator(5))

    if fitted.reason:
        text = f"The fit failed:\n{literal(fitted.reason.partition(':')[0].partition(',')[0])}"
    else:
        yields = fitted.yields[index]
        ratio, chi2, ndof = (
            np.asarray(x)[index] for x in (fitted.signal_to_background, fitted.chi2, fitted.ndof)
        )
        quality = f", $\\chi^2$/ndof = {chi2:.0f}/{ndof}" * bool(ndof)
        text = f"S = {short_text(yields)}\nS/B = {ratio:.3g}{quality}" if yields.valid else ""
    ax.text(0.04, 0.95, text, transform=ax.transAxes, va="top")


def _draw_flow(
    panel: Panel, mass: Axis, points: Estimate, signal: Estimate, curve: np.ndarray
) -> None:
    ax = panel.ax
    panel.points(mass.centers, Points(points), "", _DATA, size=3)
    ax.plot(mass.centers, curve, color=_FIT, zorder=3)
    if np.any(points.valid):
        if signal.valid:
            ax.axhspan(signal.low, signal.high, color=_SIGNAL, alpha=0.3, lw=0)
        is_shown = points.error <= _LARGEST_ERROR * np.median(points.error[points.valid])
        shown = np.r_[points.low[is_shown], points.high[is_shown], signal.low, signal.high]
        low, high = np.nanmin(shown), np.nanmax(shown)
        ax.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
