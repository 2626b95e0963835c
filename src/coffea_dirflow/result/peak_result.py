"""The fit of one spectrum's peak, as users see it."""

# ruff: noqa: SLF001 - a peak is a part of its `FlowResult`, and shares its work.

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..estimates.estimate import Estimate, axes_of
from ..estimates.slope_fit import slope_name
from ..estimates.traits import FitChoices
from ..extraction.integrated import Order, flow_name
from ..extraction.jackknife import Quantity, reason_where, without_formula
from ..extraction.mass_flow import weighted_flows
from ..extraction.peak import Peak
from ..extraction.signal.projection import Projection
from .quantities import Result
from .spectrum_result import SpectrumResult, profile_of
from .tables import (
    MOST_ROWS,
    Cells,
    Quoted,
    Table,
    as_html,
    as_text,
    is_quoted,
    number_text,
    table_of_bins,
)


class PeakResult:
    """The fit of a `Peak`. Values are shaped as those of the signal's spectrum.

    Those along the mass have all its bins on one more axis, at the end. Classes that the result
    averages are added up here.
    """

    def __init__(self, result: Result, name: str) -> None:
        self._result, self.name = result, name
        self._extracted, self._presenter = result._extracted, result._presenter
        self._fit, self._yields = self._extracted.fits[name], self._extracted.yields[name]

    @property
    def peak(self) -> Peak:
        """The `Peak` that was asked for."""
        return self._fit.peak

    @property
    def reason(self) -> str:
        """Why the fit failed; "" if it did not."""
        return self._fit.failure

    @cached_property
    def raw(self) -> SpectrumResult:
        """The spectrum with its mass axis, and with the background still in it."""
        raw: SpectrumResult = self._result._spectrum_of(self._extracted.raw_sums, self.name)
        return raw

    @property
    def counts(self) -> np.ndarray:
        """The number of candidates along the mass, to which the peak was fitted."""
        return np.asarray(self._presenter.total(self._fit.candidates.sum(axis=1)), np.int64)

    @property
    def signal(self) -> np.ndarray:
        """The fitted number of signal candidates along the mass; NaN outside the range."""
        return np.asarray(self._presenter.total(self._yields.signal))

    @property
    def background(self) -> np.ndarray:
        """The fitted number of background candidates along the mass."""
        return np.asarray(self._presenter.total(self._yields.background))

    @cached_property
    def yields(self) -> Estimate:
        """The number of signal candidates in the range of the fit, with no weights."""
        yields = self._yields.yields
        if self._presenter.average:
            replicas = self._in_wide_classes(yields.replicas)
            failure = self.reason or "a class has no yield"
            has_value = np.isfinite(replicas[0]) & (not self.reason)
            yields = without_formula(replicas, reason_where(~has_value, failure))
        return self._estimate(yields)

    def _in_wide_classes(self, replicas: np.ndarray) -> np.ndarray:
        """Add up the classes that the result averages."""
        average = self._presenter.average
        if not average:
            return replicas
        return np.moveaxis(average.total(np.moveaxis(replicas, 1, 0)), 0, 1)

    def _estimate(self, quantity: Quantity, *further: Axis) -> Estimate:
        """Present a quantity that has the result's classes already, and any ``further`` axis."""
        axes = *self._result.definition.dimensions(self.name), *further
        by_itself = replace(
            self._presenter.on_axes(axes), average=None, given_v2=(), given_recoil=()
        )
        estimate: Estimate = by_itself.with_jackknife().estimate(quantity)
        return estimate

    @property
    @np.errstate(all="ignore")
    def signal_to_background(self) -> Any:
        """S/B under the central 95% of the peak, which is ±2σ for a Gaussian."""
        signal, background = map(self._presenter.total, self._yields.central)
        return signal / np.maximum(background, 0)

    @property
    def chi2(self) -> Any:
        """The χ² of the counts, in the bins of the mass in which 5 or more are expected."""
        return self._presenter.total(self._yields.chi2)

    @property
    def ndof(self) -> Any:
        """The number of the bins in `chi2`, less their share of the fitted amplitudes."""
        return self._presenter.total(self._yields.ndof)

    @property
    def position(self) -> Any:
        """The mass at which the peak lies; NaN for a simulated shape."""
        return self._of_shape("position")

    @property
    def width(self) -> Any:
        """The standard deviation of its Gaussian, or of the narrower one of two."""
        return self._of_shape("width")

    def _of_shape(self, parameter: str) -> Any:
        yields, shape = self._yields.yields.value, self._fit.shape
        values = getattr(shape, parameter) if shape else np.full(yields.shape, np.nan)
        return self._presenter.counting(np.fmax(yields, 1)).array(values)

    def __reduce__(self) -> tuple[Any, ...]:
        return PeakResult, (self._result, self.name)

    def __repr__(self) -> str:
        return as_text((), [peak_table(self)])

    def _repr_html_(self) -> str:
        return as_html((), [peak_table(self)])


@np.errstate(all="ignore")
def degree_shifts(peak: PeakResult) -> dict[str, Estimate]:
    """Find how one more degree of the background moves the slopes, or else the v1 of the bins."""
    result, name = peak._result, peak.name
    settings, nominal = result.definition.spectra[name], result.spectra[name]
    sums = Projection(peak._fit, more_degrees=1).signal_sums(peak._extracted.raw_sums)
    kept = (axis.name for axis in settings.kept_for_slope)
    varied = result._spectrum_of(sums.project(name, *kept), name)
    orders = filter(is_quoted, nominal.v1)
    if not settings.slope_axis:
        return {flow_name(1, order): varied.v1[order] - nominal.v1[order] for order in orders}
    along, choices = settings.slope_axis.name, FitChoices.of(result.extraction)
    slopes = {order: profile_of(varied, order, along).fit(choices).slope for order in orders}
    return {slope_name(along, x): y - result.slopes[name][x].slope for x, y in slopes.items()}


@np.errstate(all="ignore")
def flow_along_mass(
    peak: PeakResult, harmonic: int, order: Order, at: Mapping[str, int]
) -> tuple[Estimate, np.ndarray]:
    """Give the flow of all candidates and its fitted curve, shaped as `PeakResult.signal`.

    They hold only for the bins that ``at`` names.
    """
    fit, presenter = peak._fit, peak._presenter
    weight, weighted_flow = weighted_flows(peak._extracted, fit, harmonic, order, at)
    replicas = peak._in_wide_classes(weighted_flow) / peak._in_wide_classes(weight)
    reason = reason_where(np.isnan(replicas[0]), "too few candidates, or no flow in this class")
    mass = next(
        x for x in peak._result.sums.definition.spectra[peak.name].axes if x.name == fit.peak.axis
    )
    points = peak._estimate(without_formula(replicas, reason), mass)
    if fit.failure:
        return points, peak.signal
    fitted_flow, fitted_weight = (
        presenter.total(np.add(*fit.model.parts(x[0][..., fit.is_used])))
        for x in (weighted_flow, weight)
    )
    # The weight is in candidates. Where less than one is expected, the curve has poles.
    curve = np.where(fitted_weight >= 1, fitted_flow / fitted_weight, np.nan)
    return points, fit.on_whole_axis(curve, np.nan)


def peak_table(peak: PeakResult, most_rows: float = MOST_ROWS) -> Table:
    """Make a table with one row for each class and bin."""
    title = f"Peak of {peak.name!r}: {peak.peak!r}"
    if peak.reason:
        return Table(title, [], [], [f"No values, as {peak.reason}."])
    numbers = {
        "S/B": (peak.signal_to_background, ".3g"),
        "position": (peak.position, ".5g"),
        "width": (peak.width, ".3g"),
    }
    chi2, ndof = np.asarray(peak.chi2), np.asarray(peak.ndof)

    def entries(cells: Cells, index: Any) -> dict[str, str]:
        found = {"yield": cells(Quoted(peak.yields[index]))}
        for name, (values, style) in numbers.items():
            found[name] = number_text(np.asarray(values)[index], style)
        return found | {"χ²/ndof": f"{chi2[index]:.1f}/{ndof[index]}" if ndof[index] else "–"}

    table = table_of_bins(title, axes_of(peak.yields), entries, most_rows)
    return replace(table, notes=[*table.notes, "S/B is under the central 95% of the peak."])
