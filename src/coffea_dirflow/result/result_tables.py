"""The tables of a `FlowResult`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from types import MappingProxyType
from typing import Any

import numpy as np

from ..definitions.correlators import REFERENCE
from ..definitions.strata import listed
from ..estimates.estimate import axes_of, traits_of
from ..estimates.rounding import with_error
from ..estimates.slope_fit import SlopeFit, is_odd, quality_text, slope_name
from ..extraction.integrated import flow_name
from ..extraction.reference_drift import WATCHED
from .correlation_result import correlation_table, integrated_correlations_table
from .peak_result import peak_table
from .quantities import Listing, Result, slope_listings
from .spectrum_result import spectrum_tables
from .tables import (
    MOST_ROWS,
    NO_TOTALS,
    WITH_RECOIL,
    Quoted,
    Table,
    Totals,
    bin_labels,
    by_radius,
    flows_by_method,
    flows_with_recoil,
    integrated_labels,
    is_quoted,
    keeps_recoil,
    method_title,
    quoted,
    table_by_class,
)

_BY_DEFINITION = "A variation of reference=, w1= or w2= changes what these values are averages of."
_CURVED = "the points bend away from the fit, so this is not the slope at midrapidity"

#: By spectrum, and under None for the integrated quantities.
AllTotals = Mapping[str | None, Totals]
_NONE: AllTotals = MappingProxyType({})


def result_tables(result: Result, totals: AllTotals = _NONE) -> list[Table]:
    return [
        *integrated_tables(result, totals),
        *slope_tables(result, totals),
        *binned_tables(result, totals, MOST_ROWS),
    ]


def integrated_tables(result: Result, totals: AllTotals) -> Iterator[Table]:
    """Yield the tables of the default cumulants, of each method, and of the correlations."""
    settings, own_totals = result.definition, totals.get(None, NO_TOTALS)
    labels = integrated_labels(result.v1, result.v2, settings)
    cumulants = {"c{3}": result.c3, "c{5}": result.c5} | by_radius("c{3}", result.c3_by_radius)
    if not isinstance(result.extraction.v2, int):
        cumulants["given v2"] = result.reference_v2
    with_recoil = flows_with_recoil(result, settings, result.extraction)

    for flows in flows_by_method(result, cumulants, result.events, result.method_events):
        by_name = quoted(flows.estimates, own_totals, with_recoil)
        rows = {labels.get(name, name): x for name, x in by_name.items()}
        numbers = {"events": (flows.counts, ",d")}
        if flows.method:
            title, notes = method_title("Flow", flows.method, settings), []
        else:
            title, notes = _default_title(result), [_BY_DEFINITION] if own_totals else []
            if settings.w1 != 1:
                rows["⟨w1⟩"] = Quoted(result.mean_w1)
            numbers = _reference_numbers(result, labels) | numbers | _drift_numbers(result)
            notes += _recoil_notes(result)
        table = table_by_class(title, settings, rows, numbers)
        yield replace(table, notes=[*table.notes, *notes])

    correlations = [x for x in result.correlations.values() if x.spectrum is None]
    if correlations:
        yield integrated_correlations_table(correlations, own_totals)


def _default_title(result: Result) -> str:
    settings, choices = result.definition, result.extraction
    v2 = flow_name(2, choices.v2) if isinstance(choices.v2, int) else "the given v2"
    errors = "jackknife" if choices.average_classes else choices.errors
    title = f"Integrated flow ⟨w v⟩, with {v2} as reference and {errors} errors"
    if settings.strata:
        state = "calibrated" if settings.calibrated else "not yet calibrated"
        title += f"; {state} by {listed(settings.strata)}"
    if choices.average_classes:
        title += "; classes averaged by yield"
    return title


def _reference_numbers(result: Result, labels: Mapping[str, str]) -> dict[str, tuple[Any, str]]:
    """Give the plain numbers that describe the reference particles, each with its format."""
    numbers = {
        f"formula error of {labels.get('v1{3}', 'v1{3}')}": (result.v1[3].analytic_error, ".2g"),
        "formula error of c{3}": (result.c3.analytic_error, ".2g"),
        "acceptance factor of c{3}": (result.acceptance.factors["c{3}"], ".3f"),
        "χ1": (result.chi1, ".2f"),
        "χ2": (result.chi2, ".2f"),
        "multiplicity M": (result.multiplicity, ".1f"),
    }
    if isinstance(result.definition.particle_weight, str):
        numbers["effective M, (Σω)²/Σω²"] = result.effective_multiplicity, ".1f"
    return numbers


def _recoil_notes(result: Result) -> list[str]:
    recoil = result.extraction.recoil
    if recoil is None:
        return []
    values, errors = map(np.ravel, np.broadcast_arrays(recoil.value, recoil.total_error))
    texts = (
        with_error(k, k - error, k + error) if error else f"{k:.4g}"
        for k, error in zip(values, errors, strict=True)
    )
    return [
        f"Flow is corrected for the recoil of {', '.join(map(repr, result.definition.recoiling))}, "
        f"with K = {', '.join(texts)}. Cumulants and correlations are as measured."
    ]


def _drift_numbers(result: Result) -> dict[str, tuple[Any, str]]:
    numbers = {}
    for name, shift in result.drift.items():
        label = f"drift {'removed from' if result.definition.calibrated else 'in'} {name}, in σ"
        error = result.cumulant(*WATCHED[name]).jackknife_error
        numbers[label] = np.divide(shift, np.where(error > 0, error, np.nan)), "+.1f"
    return numbers


def slope_tables(
    result: Result, totals: AllTotals, names: Sequence[str] | None = None, is_brief: bool = False
) -> Iterator[Table]:
    """Yield a table of slopes for each range that was fitted.

    They are of the spectra with these ``names``, or of all. A brief table has no χ², and none of
    the orders and sides that are only checks.
    """
    listings = [x for x in slope_listings(result) if names is None or x.spectrum in names]
    rows: dict[str, dict[str, Quoted]] = {}
    for listing in listings:
        for name, fit in listing.fits.items():
            if is_brief and not is_quoted(fit.order or 3):
                continue
            systematic = totals.get(listing.spectrum, NO_TOTALS).get(name)
            row = Quoted(
                fit.slope, systematic, "" if is_brief else _qualities(fit), _caveats(result, fit)
            )
            label = slope_name(str(fit.axis), fit.order, fit.symbol)
            rows.setdefault(str(fit.fitted), {}).update(_by_bin(listing, label, row))

    summed: dict[str, list[str]] = {}
    for listing in (x for x in listings if x.summed):
        summed.setdefault(listing.summed_text, []).append(repr(listing.spectrum))
    notes = [f"{', '.join(spectra)}: {text}." for text, spectra in summed.items()]
    choices = result.extraction
    curve = "with a cubic term" if choices.fit_cubic else "from straight lines"
    for fitted, own in rows.items():
        title = f"Slopes at midrapidity {choices.midrapidity:g}, {curve} in {fitted}"
        table = table_by_class(
            title + ", with (χ²/ndof)" * (not is_brief), result.definition, own, {}
        )
        yield replace(table, notes=[*notes, *table.notes])


def _qualities(fit: SlopeFit) -> np.ndarray:
    shape = fit.slope.shape
    qualities = np.reshape([f" ({quality_text(fit, k)})" for k in np.ndindex(shape)], shape)
    return np.where(np.isfinite(fit.chi2), qualities, "")


def _caveats(result: Result, fit: SlopeFit) -> np.ndarray:
    keeps = keeps_recoil(fit.harmonic, fit.order or 3, result.definition, result.extraction)
    if_bad = "the fit is bad" + ", as v1 is not odd" * (not is_odd(fit))
    return np.where(fit.is_bad, if_bad, _CURVED if fit.is_curved else WITH_RECOIL * keeps)


def _by_bin(listing: Listing, name: str, row: Quoted) -> Iterator[tuple[str, Quoted]]:
    """Take a row of slopes apart along its axes other than that of the classes, and label each."""
    classes = int(traits_of(row.estimate).has_classes)
    others = axes_of(row.estimate)[classes:]
    for index, bins in bin_labels(others):
        where = "".join(f", {axis.name} {x}" for axis, x in zip(others, bins, strict=True))
        yield f"{listing.spectrum}{where}: {name}", row[(*[slice(None)] * classes, *index)]


def component_tables(result: Result) -> Iterator[Table]:
    """Yield x less y for each two methods that differ only in their component."""
    for x, y in result.definition.component_pairs:
        rows = {}
        for n, flows in ((1, result.v1), (2, result.v2)):
            # The V of the sides holds their gains, and so may differ.
            own, other = ((k, REFERENCE) if (k, REFERENCE) in flows else k for k in (x, y))
            if own in flows:
                rows[f"reference: ⟨w{n} v{n}⟩"] = Quoted(flows[own] - flows[other])
        for listing in slope_listings(result):
            fits = result.slopes[listing.spectrum]
            if x in fits:
                name = slope_name(str(fits[x].axis), symbol=fits[x].symbol)
                difference = fits[x].slope - fits[y].slope
                name += f", {traits_of(difference).fitted_text}"
                rows.update(_by_bin(listing, name, Quoted(difference)))
        title = f"The x component less the y component, {x!r} − {y!r}"
        if rows:
            yield table_by_class(title, result.definition, rows, {})


def binned_tables(
    result: Result, totals: AllTotals, most_rows: float, names: Sequence[str] | None = None
) -> Iterator[Table]:
    """Yield the tables of each spectrum and its correlations; one that is too large is named."""
    for name in result.spectra if names is None else names:
        spectrum, own = result.spectra[name], totals.get(name, NO_TOTALS)
        correlations = [x for x in result.correlations.values() if x.spectrum == name]
        size, peaks = np.size(spectrum.counts), [x for x in result.peaks.values() if x.name == name]
        if size <= most_rows:
            yield from spectrum_tables(spectrum, own, inf)
            yield from (peak_table(x, inf) for x in peaks)
            yield from (correlation_table(x, own, inf) for x in correlations)
            continue
        yield Table(
            f"Spectrum {name!r}: {size} bins; see .spectra[{name!r}], or export them", [], []
        )
        if peaks:
            yield Table(f"Peak of {name!r}: {size} bins; show .peaks[{name!r}] for them", [], [])
        for key in (x.name for x in correlations):
            title = f"Correlation {key!r}: {size} bins; show .correlations[{key!r}] for them"
            yield Table(title, [], [])
