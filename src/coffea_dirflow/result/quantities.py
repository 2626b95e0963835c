"""The quantities that exports and budgets list, and their names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..estimates.estimate import Estimate
from ..estimates.slope_fit import SlopeFit, slope_name
from ..extraction.integrated import flow_name, method_of
from .correlation_result import named_values
from .tables import (
    WITH_RECOIL,
    NamedFlows,
    flows_by_harmonic,
    flows_by_method,
    flows_with_recoil,
    integrated_labels,
    keeps_recoil,
    shown_name,
)

#: A `FlowResult`, which prints itself with these functions and so cannot be imported here.
Result = Any


@dataclass(frozen=True)
class Listing:
    """Estimates that share their bins: the integrated ones, or a spectrum's flow or its slopes."""

    spectrum: str | None
    estimates: dict[str, Estimate]
    #: For each estimate of a result, the events or the particles of interest behind it.
    counts: dict[str, Any] = field(default_factory=dict)
    #: What an estimate is, where its name does not say all.
    labels: dict[str, str] = field(default_factory=dict)
    #: For slopes: their fits, and the range of each axis that was summed.
    fits: dict[str, SlopeFit] = field(default_factory=dict)
    summed: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def summed_text(self) -> str:
        ranges = self.summed.items()
        return ", ".join(f"{name} summed from {low:g} to {high:g}" for name, (low, high) in ranges)


def listings_of(result: Result) -> Iterator[Listing]:
    """Yield the integrated quantities, then those of each spectrum, and then the slopes."""

    def listing(
        spectrum: str | None, by_method: list[NamedFlows], labels: dict[str, str]
    ) -> Listing:
        parts = [(x.estimates, x.counts) for x in by_method]
        correlations = (x for x in result.correlations.values() if x.spectrum == spectrum)
        parts += [(named_values(x), x.counts) for x in correlations]
        return Listing(
            spectrum,
            estimates={name: x for estimates, _ in parts for name, x in estimates.items()},
            counts={name: counts for estimates, counts in parts for name in estimates},
            labels=labels,
        )

    def with_caveats(measured: Any, labels: dict[str, str]) -> dict[str, str]:
        names = flows_with_recoil(measured, result.definition, result.extraction)
        return labels | {name: f"{labels.get(name, name)}, {WITH_RECOIL}" for name in names}

    cumulants = {"c{3}": result.c3, "c{5}": result.c5}
    by_method = flows_by_method(result, cumulants, result.events, result.method_events)
    labels = integrated_labels(result.v1, result.v2, result.definition)
    yield listing(None, by_method, with_caveats(result, labels))
    for name, x in result.spectra.items():
        by_method = flows_by_method(x, {"d{3}": x.d3}, x.counts, x.method_counts)
        names = (key for flows in by_method for key in flows.estimates)
        labels = {key: shown_name(key, result.definition.spectra[name]) for key in names}
        labels = {key: label for key, label in labels.items() if label != key}
        yield listing(name, by_method, with_caveats(x, labels))
    yield from slope_listings(result)


def listed_axes(result: Result) -> dict[tuple[str | None, str], tuple[Axis, ...]]:
    """Give the axes of all that `listings_of` lists, by spectrum and name, without computing it."""
    settings = result.definition
    found: dict[tuple[str | None, str], tuple[Axis, ...]] = {}
    for spectrum, measured in {None: result, **result.spectra}.items():
        flows = flows_by_harmonic(measured).items()
        names = ["v1{3}", *(flow_name(n, order) for n, by_order in flows for order in by_order)]
        names += ["c{3}", "c{5}"] if spectrum is None else ["d{3}"]
        correlations = (x for x in result.correlations.values() if x.spectrum == spectrum)
        names += [name for x in correlations for name in named_values(x)]
        found |= {(spectrum, name): settings.dimensions(spectrum) for name in names}
    for n, slopes in ((1, result.slopes), (3, result.v3_slopes)):
        for spectrum, by_order in slopes.items():
            own = settings.spectra[spectrum]
            axes = *settings.class_axes, *(x for x in own.kept_for_slope if x != own.slope_axis)
            names = [slope_name(own.slope_axis.name, order, f"v{n}") for order in by_order]
            found |= {(spectrum, name): axes for name in names}
    return found


def slope_key(fit: SlopeFit) -> str:
    """The name under which a slope is listed, such as dv1/dy{3}, also if it is that of ⟨px⟩."""
    return slope_name(str(fit.axis), fit.order, f"v{fit.harmonic}")


def slope_listings(result: Result) -> Iterator[Listing]:
    """Yield the slopes of each spectrum that has them, with the particles in the fitted bins."""
    for name, by_order in result.slopes.items():
        first, spectrum, settings = by_order[3], result.spectra[name], result.definition
        own, classes = settings.spectra[name].axes, settings.class_axes
        joined = {k: axis for k, axis in enumerate(own, len(classes)) if axis.is_continuous}
        summed = {x.name: (x.shown_edges[0], x.shown_edges[-1]) for x in joined.values()}
        along = next(k for k, axis in joined.items() if axis.name == first.axis)
        del summed[first.axis]
        every_fit = *by_order.values(), *result.v3_slopes[name].values()
        fits = {slope_key(fit): fit for fit in every_fit}
        particles, counts = {None: spectrum.counts} | spectrum.method_counts, {}
        for key, fit in fits.items():
            centres, (low, high) = joined[along].centers, fit.within
            fitted = np.compress(
                (low < centres) & (centres < high), particles[method_of(fit.order)], along
            )
            counts[key] = fitted.sum(axis=tuple(joined))
        where = f" at {first.axis} = {first.midrapidity:g}" + ", with a cubic term" * bool(
            first.cubic
        )
        labels = {key: shown_name(key, settings.spectra[name]) + where for key in fits}
        for key, fit in fits.items():
            if keeps_recoil(fit.harmonic, fit.order, settings, result.extraction):
                labels[key] += f", {WITH_RECOIL}"
        slopes = {key: fit.slope for key, fit in fits.items()}
        yield Listing(name, slopes, counts, labels, fits, summed)
