"""The curves and fits of one plot of spectra."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.flow_warning import FlowWarning, WarningText, issue
from ..definitions.rapidity import ODD_HARMONICS, axes_along
from ..definitions.recorded import FUNCTION
from ..estimates.estimate import Estimate
from ..estimates.hemispheres import axis_to_fold
from ..estimates.slope_fit import SlopeFit
from ..extraction.integrated import Order
from ..result.flow_result import FlowResult
from ..variations.variations import Binned
from .curves import Curve, Plotted, bins_at, require_bins, slopes_of
from .labels import sign_label
from .panel import Points

Fits = dict[tuple[str, Order], SlopeFit]


class SpectrumView:
    """Takes what one plot shows from the nominal result, and alike from each variation."""

    def __init__(self, plotted: Plotted, harmonic: int, along: str, summed: bool) -> None:
        self.plotted, self.harmonic, self.along, self.summed = plotted, harmonic, along, summed
        self._is_odd = harmonic in ODD_HARMONICS
        # The curves of all of a spectrum's other bins share these.
        self._all_bins, self._fit = cache(self._measured), cache(self._fitted)

    def _axes(self, result: FlowResult, name: str) -> tuple[Axis, ...]:
        axes = result.definition.spectra[name].axes
        return axes_along(axes, self.along) if self.summed else axes

    def curves(self, name: str, order: Order, at: Mapping[str, int]) -> list[Curve]:
        result = self.plotted.result
        others = [x for x in self._axes(result, name) if x.name != self.along]
        require_bins([*result.definition.class_axes, *others], at)
        return [
            Curve(name, order, bins, partial(self._flow, name, order, bins))
            for bins in bins_at(others, at)
        ]

    def _measured(self, result: FlowResult, name: str, order: Order) -> Estimate:
        if self.summed:
            return result.flow_along(name, self.along, self.harmonic, order)
        return result.spectra[name].flow(self.harmonic, order)

    def _flow(self, name: str, order: Order, bins: Any, result: FlowResult) -> Binned:
        flow = self._all_bins(result, name, order)
        axes, numbers = self._axes(result, name), {axis.name: k for axis, k in bins}
        return flow[(..., *(numbers.get(x.name, slice(None)) for x in axes))], axes

    def sign(self, name: str) -> str:
        """What multiplies its v1 or v3, as the end of a label."""
        result = self.plotted.result
        spectrum = result.definition.spectra[name]
        if self._is_odd and spectrum.signed:
            is_field = isinstance(spectrum.sign, str) and spectrum.sign != FUNCTION
            return f" × {sign_label(str(spectrum.sign) if is_field else None)}"
        axis = axis_to_fold(spectrum, self.along)
        if self._is_odd and self.summed and axis:
            return f" × {sign_label(axis.name, result.extraction.midrapidity)}"
        return ""

    def _fitted(self, result: FlowResult, name: str, order: Order) -> SlopeFit:
        """Fit the slope of the points that are drawn, which may be summed over other axes."""
        if len(self._axes(result, name)) == len(result.definition.spectra[name].axes):
            return result.spectra[name].fit_slope(
                order=order, axis=self.along, harmonic=self.harmonic
            )
        slopes = slopes_of(result, self.harmonic)
        fit = slopes[name][order] if name in slopes else None
        if not fit or fit.axis != self.along:
            raise ValueError(
                f"with summed=True, {name!r} has no slope along {self.along!r}: leave out fit=, or "
                "draw a spectrum without a sign along its rapidity"
            )
        if fit.warning:
            issue(fit.warning, stacklevel=2)
        return fit

    def fits(self, curves: Sequence[Curve], fit: bool | Mapping[str, SlopeFit]) -> Fits:
        """Only those that are of the points drawn."""
        keys = dict.fromkeys((x.spectrum, x.order) for x in curves)
        if fit is True and self._is_odd:
            return {key: self._fit(self.plotted.result, *key) for key in keys}
        given = fit if isinstance(fit, Mapping) and self._is_odd else {}
        found = {
            (name, order): line
            for name, order in keys
            if (line := given.get(name))
            and line.harmonic == self.harmonic
            and line.order in (order, None)
            and line.axis in (self.along, None)
            and np.ndim(line.chi2) == self._dimensions(name)
        }
        if fit and (not given or {x for x, _ in keys} & set(given) != {x for x, _ in found}):
            text = (
                "fit= is left out where it is not of the points drawn: a slope is that of v1 or "
                "v3, in one order and along one axis"
            )
            issue(WarningText("fit-not-drawn", text), stacklevel=3)
        return found

    def _dimensions(self, name: str) -> int:
        result = self.plotted.result
        return len(result.definition.class_axes) + len(self._axes(result, name)) - 1

    def slope(self, curve: Curve, fits: Fits, own: bool) -> Points | None:
        """By class. Only a fit of our ``own`` can be repeated for the variations."""
        key = curve.spectrum, curve.order
        line = fits.get(key)
        if not line:
            return None
        index = ..., *(k for _, k in curve.bins)

        def pick(result: FlowResult) -> Binned:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FlowWarning)
                fit = self._fit(result, *key)
            others = [x for x in self._axes(result, curve.spectrum) if x.name != self.along]
            return fit.slope[index], others

        return self.plotted.points(pick) if own else Points(line.slope[index])
