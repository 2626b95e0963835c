"""How the detector changes from stratum to stratum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.stats import median_abs_deviation

from ..definitions.axes import Axis
from ..definitions.layout import ACCEPTANCE_HARMONICS
from ..definitions.strata import FEWEST_EVENTS, field_of, value_name
from ..sums.calibration import Calibration, column, phase_sums
from .canvas import Canvas, Target
from .labels import axis_label, literal

_OUTLIER_SIGMAS = 5
_MOST_NAMED = 8


def strata(
    calibration: Any,
    *,
    ax: Target = None,
    along: str | None = None,
    harmonics: Sequence[int] = (1, 2),
) -> Axes:
    """An output's ``"calibration"``: the reference's ⟨cos nφ⟩ and ⟨sin nφ⟩ against the stratum.

    ``along`` is by default the first of the strata; the others and the classes are summed. A point
    is marked if it is off the median by 5 times both its error and the usual scatter of the points.
    """
    if not isinstance(calibration, Calibration):
        raise TypeError(
            f"plot.strata got {type(calibration).__name__}: give it out[dataset]['calibration'], "
            "from a pass with strata="
        )
    names = list(map(field_of, calibration.definition.strata))
    along = along or names[0]
    if along not in names:
        raise ValueError(f"the strata have no {along!r}: choose from {names}")
    if not set(harmonics) <= set(ACCEPTANCE_HARMONICS):
        raise ValueError(f"harmonics={harmonics!r} are not all stored: choose from 1 to 4")
    axis = calibration.definition.strata[names.index(along)]
    values, number = np.unique(calibration.strata[:, names.index(along)], return_inverse=True)
    labels = [literal(value_name(axis, value)) for value in values]
    scale = axis if isinstance(axis, Axis) and not axis.is_category else None
    x = scale.centers[values.astype(int)] if scale else np.arange(len(values))

    canvas, marked = Canvas(ax), []
    panel = canvas.panels[0]
    for n in harmonics:
        means, errors = _mean_phases(calibration, n, number)
        for name, y in (("cos", means.real), ("sin", means.imag)):
            label = rf"$\langle\{name}\,{n if n > 1 else ''}\varphi\rangle$"
            panel.bars(x, y, errors, label, size=6 if len(x) < 50 else 2)
            marked += [(k, y[k]) for k in _outliers(y, errors)]
    if marked:
        places, heights = zip(*marked, strict=True)
        named = [labels[k] for k in sorted(set(places))]
        more = f" and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
        panel.ax.plot(x[list(places)], heights, "o", ms=12, mfc="none", mec="red", label="outlying")
        panel.ax.set_title(f"Outlying: {', '.join(named[:_MOST_NAMED])}{more}", wrap=True)
    if not scale:
        # Run numbers have gaps, so they stand side by side.
        ticks = dict(enumerate(labels))
        panel.ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        panel.ax.xaxis.set_major_formatter(FuncFormatter(lambda at, _: ticks.get(at, "")))
    xlabel = axis_label(axis) if isinstance(axis, Axis) else literal(axis)
    return canvas.finish(xlabel, "mean over the reference particles")


@np.errstate(all="ignore")
def _mean_phases(
    calibration: Calibration, n: int, number: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """⟨e^{inφ}⟩ and the error of either part, for the strata of each ``number`` together."""

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(number, values.sum(axis=1))

    sums = calibration.sums
    phases = phase_sums(sums)[..., ACCEPTANCE_HARMONICS.index(n)]
    q0, q0_squared, squared = (total(column(sums, x)) for x in ("q0", "q0²", f"|q{n}|²"))
    means = (total(phases.real) + 1j * total(phases.imag)) / q0
    # From the scatter of whole events, as flow correlates their particles. A few cannot tell it.
    variance = np.maximum(squared - np.abs(means) ** 2 * q0_squared, 0) / (q0**2 - q0_squared)
    enough = total(calibration.event_counts) >= FEWEST_EVENTS
    return means, np.where(enough, np.sqrt(variance / 2), np.nan)


def _outliers(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    measured = values[np.isfinite(values)]
    if not measured.size:
        return np.zeros(0, int)
    scatter = median_abs_deviation(measured, scale="normal")
    distances = np.abs(values - np.median(measured))
    return np.flatnonzero(distances > _OUTLIER_SIGMAS * np.maximum(errors, scatter))
