"""How the detector changes from stratum to stratum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..definitions.axes import Axis
from ..definitions.call_text import first_few
from ..definitions.correlators import REFERENCE
from ..definitions.layout import ACCEPTANCE_HARMONICS, OFFSET_COLUMNS
from ..definitions.recorded import AnySubeventSettings, GivenSettings
from ..definitions.strata import FEWEST_EVENTS, field_of, value_name
from ..sums.calibration import Calibration, column, phase_sums
from .canvas import Canvas, Target
from .labels import axis_label, literal
from .panel import Panel

_OUTLIER_SIGMAS = 5
_MOST_NAMED, _MOST_NAMED_IN_PANEL = 8, 2


#: By the label of a curve: its value and its error for each point.
_Curves = dict[str, tuple[np.ndarray, np.ndarray]]


def strata(
    calibration: Any,
    *,
    ax: Target = None,
    along: str | None = None,
    harmonics: Sequence[int] = (1, 2),
    subevent: str | None = None,
) -> Axes:
    """An output's ``"calibration"``: each detector's ⟨cos nφ⟩ and ⟨sin nφ⟩ against the stratum.

    The reference gets the first panel, which is returned. Each subevent of channels, each plane and
    each vector gets another, in which a vector shows ⟨x⟩ and ⟨y⟩. A point is marked if it is off
    the median by 5 times both its error and the usual scatter of the points.

    Parameters
    ----------
    along
        One of the strata, by default the first. The others and the classes are summed.
    harmonics
        From 1 to 4. For a plane, they count in its own harmonic.
    subevent
        The name of the only one to draw. An Axes given as ``ax`` takes one, by default the
        reference.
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
    shown = _shown_subevents(calibration, subevent)
    axis = calibration.definition.strata[names.index(along)]
    values, number = np.unique(calibration.strata[:, names.index(along)], return_inverse=True)
    labels = [literal(value_name(axis, value)) for value in values]
    scale = axis if isinstance(axis, Axis) and not axis.is_category else None
    x = scale.centers[values.astype(int)] if scale else np.arange(len(values))

    canvas, ticks = Canvas(ax, len(shown), same_scales=False), dict(enumerate(labels))
    is_reference_alone = shown[: len(canvas.panels)] == [REFERENCE]
    for panel, name in zip(canvas.panels, shown, strict=False):
        if name == REFERENCE:
            curves = _reference_curves(calibration, harmonics, number)
        else:
            curves = _offset_curves(calibration, name, harmonics, number)
        outlying = [labels[k] for k in _draw(panel, x, curves)]
        panel.ax.set_title(_title(None if is_reference_alone else name, outlying), wrap=True)
        if not scale:
            # Run numbers have gaps, so they stand side by side.
            most_ticks = 6 if len(canvas.panels) == 1 else 3
            panel.ax.xaxis.set_major_locator(MaxNLocator(most_ticks, integer=True, min_n_ticks=1))
            panel.ax.xaxis.set_major_formatter(FuncFormatter(lambda at, _: ticks.get(at, "")))
    xlabel = axis_label(axis) if isinstance(axis, Axis) else literal(axis)
    return canvas.finish(xlabel, "mean" + " over the reference particles" * is_reference_alone)


def _shown_subevents(calibration: Calibration, subevent: str | None) -> list[str]:
    known = [REFERENCE, *calibration.offsets]
    if subevent is not None and subevent not in known:
        raise ValueError(
            f"the calibration has no offsets of {subevent!r}: choose from {known}. It has those of "
            "the channels, vectors and planes in use, unless a release before 0.3.0 made it"
        )
    return known if subevent is None else [subevent]


def _draw(panel: Panel, x: np.ndarray, curves: _Curves) -> list[int]:
    """Draw the curves, and mark their outliers. Return the numbers of those points."""
    marked = []
    for label, (y, errors) in curves.items():
        panel.bars(x, y, errors, label, size=6 if len(x) < 50 else 2)
        marked += [(k, y[k]) for k in _outliers(y, errors)]
    if not marked:
        return []
    places, heights = zip(*marked, strict=True)
    panel.ax.plot(x[list(places)], heights, "o", ms=12, mfc="none", mec="red", label="outlying")
    return sorted(set(places))


def _title(subevent: str | None, outlying: Sequence[str]) -> str:
    """A panel that stands among others names its ``subevent``, and has room for fewer strata."""
    most = _MOST_NAMED if subevent is None else _MOST_NAMED_IN_PANEL
    named = first_few(outlying, most)
    if subevent is None:
        return named and f"Outlying: {named}"
    return literal(subevent) + (named and f"; outlying: {named}")


def _phase_label(function: str, n: int, angle: str = r"\varphi") -> str:
    return rf"$\langle\{function}\,{n if n > 1 else ''}{angle}\rangle$"


@np.errstate(all="ignore")
def _reference_curves(
    calibration: Calibration, harmonics: Sequence[int], number: np.ndarray
) -> _Curves:
    """Give ⟨cos nφ⟩ and ⟨sin nφ⟩, with the strata of each ``number`` as one point."""

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(number, values.sum(axis=1))

    sums = calibration.sums
    curves: _Curves = {}
    events = total(calibration.event_counts)
    q0, q0_squared = (total(column(sums, x)) for x in ("q0", "q0²"))
    for n in harmonics:
        phases = phase_sums(sums)[..., ACCEPTANCE_HARMONICS.index(n)]
        cos, sin = total(phases.real) / q0, total(phases.imag) / q0
        scatter = total(column(sums, f"|q{n}|²")) - (cos**2 + sin**2) * q0_squared
        errors = _error_of_mean(scatter / 2, q0, q0_squared, events)
        curves |= {_phase_label("cos", n): (cos, errors), _phase_label("sin", n): (sin, errors)}
    return curves


@np.errstate(all="ignore")
def _offset_curves(
    calibration: Calibration, name: str, harmonics: Sequence[int], number: np.ndarray
) -> _Curves:
    """The same for the subevent of another detector."""
    rows, _ = calibration.offsets[name].look_up(calibration.strata)
    total = {key: np.bincount(number, x) for key, x in zip(OFFSET_COLUMNS, rows.T, strict=True)}
    curves = {}
    for key, label in _offset_labels(calibration.definition.subevents[name], harmonics).items():
        means = total[key] / total["q0"]
        scatter = total[f"{key}²"] - means**2 * total["q0²"]
        curves[label] = means, _error_of_mean(scatter, total["q0"], total["q0²"], total["events"])
    return curves


def _offset_labels(subevent: AnySubeventSettings, harmonics: Sequence[int]) -> dict[str, str]:
    """Give the label of each of `OFFSET_COLUMNS` that is drawn."""
    if subevent.kind == "QVector":
        return {f"{part}1": rf"$\langle Q_{part}\rangle$" for part in "xy"}
    own, angle = 1, r"\varphi"
    if isinstance(subevent, GivenSettings):
        own, angle = subevent.harmonic, r"\Psi"
    return {
        f"{part}{n}": _phase_label(function, n * own, angle)
        for n in harmonics
        for part, function in (("x", "cos"), ("y", "sin"))
    }


def _error_of_mean(
    scatter: np.ndarray, q0: np.ndarray, q0_squared: np.ndarray, events: np.ndarray
) -> np.ndarray:
    """From the ``scatter`` of whole events, as flow correlates their particles.

    A few events cannot tell it.
    """
    variance = np.maximum(scatter, 0) / (q0**2 - q0_squared)
    return np.where(events >= FEWEST_EVENTS, np.sqrt(variance), np.nan)


def _outliers(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    measured = values[np.isfinite(values)]
    if not measured.size:
        return np.zeros(0, int)
    scatter = scipy.stats.median_abs_deviation(measured, scale="normal")
    distances = np.abs(values - np.median(measured))
    return np.flatnonzero(distances > _OUTLIER_SIGMAS * np.maximum(errors, scatter))
