"""How users describe a peak in the mass, whose signal is to be told from its background."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from ..definitions.axes import have_same_bins
from ..definitions.plain_data import as_base, with_plain_text
from ..definitions.selections import checked_range, whole_number
from ..definitions.settings import Settings

#: The number of parameters that each shape has.
SHAPES = {"gauss": 2, "double gauss": 4, "voigt": 2}
_HIGHEST_DEGREE = 8


@dataclass(frozen=True, repr=False)
class Peak:
    """A signal on a smooth background, along one axis of a spectrum.

    The background's counts and its flow are a polynomial in the mass, times one of: 1, the root
    above a ``threshold``, or a ``template``. The signal's flow must not depend on the mass.

    Parameters
    ----------
    axis
        The name of the spectrum's mass axis.
    shape
        ``"gauss"``, ``"double gauss"`` or ``"voigt"``, whose position and width are fitted; or the
        peak's counts from a simulation, along the mass axis or in all bins of the spectrum.
    width
        The natural full width Γ of a ``"voigt"``, in the units of the axis.
    degree
        That of the polynomial.
    threshold
        The sum of the daughters' masses, for a background that rises as √(mass - threshold).
    template
        The name of a spectrum with the same axes that holds background alone, such as like-sign
        or mixed-event pairs.
    within
        The range ``(low, high)`` of the bins' centres that are used; all by default.

    Examples
    --------
    >>> Peak("mass", shape="voigt", width=0.00425, threshold=0.98735)
    Peak('mass', shape='voigt', width=0.00425, threshold=0.98735)
    """

    axis: str
    _: KW_ONLY
    shape: Any = "gauss"
    width: float | None = None
    degree: int = 3
    threshold: float | None = None
    template: str | None = None
    within: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.axis, str) and isinstance(self.template, str | None)):
            raise TypeError(
                f"Peak got axis={self.axis!r} and template={self.template!r}, but both are names: "
                "give that of the mass axis, and that of a spectrum or None"
            )
        vars(self).update(
            axis=with_plain_text(self.axis),
            shape=_checked_shape(self.shape),
            width=_optional_number(self.width, "width"),
            degree=whole_number(self.degree, "degree", 0, _HIGHEST_DEGREE),
            threshold=_optional_number(self.threshold, "threshold"),
            template=with_plain_text(self.template),
            within=checked_range(self.within, "within"),
        )
        if self.shape == "voigt" and not (self.width and self.width > 0):
            raise ValueError(
                f"shape='voigt' got width={self.width}, but needs the particle's natural full "
                "width, such as width=0.00425 for the φ meson"
            )
        if self.shape != "voigt" and self.width is not None:
            raise ValueError(
                f"width={self.width} is the natural width of a shape='voigt': choose that shape, "
                "or leave out width=, as that of a Gaussian is fitted"
            )
        if self.threshold is not None and self.template is not None:
            raise ValueError(
                f"threshold={self.threshold} and template={self.template!r} each give the shape "
                "of the background: leave out one of them"
            )

    def __repr__(self) -> str:
        shown = {x.name: getattr(self, x.name) for x in fields(Peak)[1:]}
        given = {key: repr(x) for key, x in shown.items() if x != getattr(Peak, key)}
        if not isinstance(self.shape, str):
            given["shape"] = f"<{np.sum(self.shape):g} simulated counts>"
        return f"Peak({', '.join([repr(self.axis), *(f'{k}={x}' for k, x in given.items())])})"


def _optional_number(value: Any, keyword: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not (isinstance(value, Real) and np.isfinite(float(value))):
        raise ValueError(f"{keyword}={value!r} is no mass: give one finite number")
    return float(value)


def _checked_shape(shape: Any) -> Any:
    """Give the name of a shape, or simulated counts as tuples of numbers."""
    if isinstance(shape, str) and shape in SHAPES:
        return with_plain_text(shape)
    try:
        counts = np.asarray(shape.values() if hasattr(shape, "axes") else shape, dtype=float)
    except (TypeError, ValueError):
        counts = np.zeros(())
    if not (counts.ndim and np.isfinite(counts).all() and (counts >= 0).all() and counts.any()):
        raise ValueError(
            f"shape={shape!r} is not a choice: give one of {list(SHAPES)}, or the peak's counts "
            "from a simulation, as a histogram or as numbers of which none is negative"
        )

    def as_tuples(values: Any) -> Any:
        return tuple(map(as_tuples, values)) if isinstance(values, list) else values

    return as_tuples(counts.tolist())


def checked_peaks(peaks: Any) -> dict[str, Peak] | None:
    if peaks is None:
        return None
    if not isinstance(peaks, Mapping) or not all(
        isinstance(name, str) and isinstance(peak, Peak) for name, peak in peaks.items()
    ):
        raise TypeError(
            f"peaks={peaks!r} must map names of spectra to Peak objects, such as "
            "{'lambda': Peak('mass')}"
        )
    return {with_plain_text(name): as_base(peak, Peak) for name, peak in peaks.items()} or None


def templates_of(peaks: Mapping[str, Peak] | None) -> set[str]:
    """Name the spectra that serve as the shape of a background."""
    return {peak.template for peak in (peaks or {}).values() if peak.template is not None}


def bins_in_range(peak: Peak, edges: np.ndarray) -> np.ndarray:
    """Say which bins of the mass axis are used. None is that lies wholly below the threshold."""
    centres, (low, high) = (edges[:-1] + edges[1:]) / 2, peak.within or (-np.inf, np.inf)
    is_open = edges[1:] > (-np.inf if peak.threshold is None else peak.threshold)
    return np.isfinite(centres) & (low <= centres) & (centres <= high) & is_open


def fewest_bins(peak: Peak) -> int:
    """The fit needs more bins than it has parameters, also with one more degree."""
    of_shape = SHAPES[peak.shape] if isinstance(peak.shape, str) else 0
    return of_shape + peak.degree + 3


def require_fitting_peaks(peaks: Mapping[str, Peak] | None, settings: Settings) -> None:
    """Raise a ValueError if a peak does not suit sums with these settings, whatever the data."""
    for name, peak in (peaks or {}).items():
        if name not in settings.spectra:
            raise ValueError(
                f"peaks= names the spectrum {name!r}, which the sums lack: choose from "
                f"{list(settings.spectra)}"
            )
        axes, owner = settings.spectra[name].axes, f"the Peak of {name!r}"
        continuous = {axis.name: axis for axis in axes if axis.is_continuous}
        if peak.axis not in continuous:
            raise ValueError(
                f"{owner} lies along {peak.axis!r}, which is no continuous axis of that spectrum: "
                f"choose from {list(continuous)}"
            )
        mass = continuous[peak.axis]
        used = bins_in_range(peak, mass.edges).sum()
        if used < fewest_bins(peak):
            raise ValueError(
                f"{owner} has {used} bins of {mass!r} to fit, but {peak!r} needs "
                f"{fewest_bins(peak)}: use more bins, a wider range or a lower degree="
            )
        fitting = (mass.size,), settings.spectra[name].shape
        if not isinstance(peak.shape, str) and np.shape(peak.shape) not in fitting:
            raise ValueError(
                f"{owner} has simulated counts shaped {np.shape(peak.shape)}: give them in the "
                f"bins of {mass!r}, or in all those of the spectrum, which are {fitting[1]}"
            )
        others = {key: x for key, x in settings.spectra.items() if key not in (peaks or {})}
        alike = [key for key, x in others.items() if have_same_bins(x.axes, axes)]
        if peak.template is not None and peak.template not in alike:
            raise ValueError(
                f"{owner} has template={peak.template!r}, but needs another spectrum with the "
                f"same axes and bins, and with no Peak: choose from {alike}, or rebin both alike"
            )
