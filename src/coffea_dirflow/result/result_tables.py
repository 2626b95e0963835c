"""The tables of a `FlowResult`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..definitions.reference_indices import harmonics_of
from ..definitions.strata import listed
from ..extraction.drift import WATCHED
from ..extraction.integrated import flow_name
from .correlation_result import correlation_table, integrated_correlations_table
from .spectrum_result import spectrum_tables
from .tables import Table, by_radius, method_title, named_flows, tables_by_class

#: A `FlowResult`, which prints itself with these functions and so cannot be imported here.
Result = Any


def integrated_tables(result: Result) -> Iterator[Table]:
    settings, choices = result.sums.definition, result.extraction
    estimates = named_flows(result.v1, result.v2) | {"c{3}": result.c3, "c{5}": result.c5}
    estimates |= by_radius("c{3}", result.c3_by_radius)
    if not isinstance(choices.v2, int):
        estimates["given v2"] = result.reference_v2
    numbers: dict[str, tuple[Any, str]] = {
        "formula error of v1{3}": (result.v1[3].analytic_error, ".2g"),
        "formula error of c{3}": (result.c3.analytic_error, ".2g"),
        "acceptance factor of c{3}": (result.acceptance.factors["c{3}"], ".3f"),
        "χ1": (result.chi1, ".2f"),
        "χ2": (result.chi2, ".2f"),
        "multiplicity M": (result.multiplicity, ".1f"),
        "events": (result.events, ",d"),
    }
    for name, shift in result.drift.items():
        label = f"drift {'removed from' if settings.calibrated else 'in'} {name}, in σ"
        error = result.cumulant(*harmonics_of(WATCHED[name])).jackknife_error
        numbers[label] = np.divide(shift, np.where(error > 0, error, np.nan)), "+.1f"
    v2 = flow_name(2, choices.v2) if isinstance(choices.v2, int) else "the given v2"
    title = f"Integrated flow ⟨w v⟩, with {v2} as reference and {choices.errors} errors"
    if settings.strata:
        title += (
            f"; {'' if settings.calibrated else 'not yet '}calibrated by {listed(settings.strata)}"
        )
    yield from tables_by_class(title, settings, estimates, numbers)
    for name, events in result.method_events.items():
        title, flows = method_title("Flow", name, settings), named_flows(result.v1, result.v2, name)
        yield from tables_by_class(title, settings, flows, {"events": (events, ",d")})
    if correlations := [x for x in result.correlations.values() if x.spectrum is None]:
        yield integrated_correlations_table(correlations)


def binned_tables(result: Result, most_rows: int) -> Iterator[Table]:
    """Each spectrum and its correlations; those with too many bins are only named."""
    for name, spectrum in result.spectra.items():
        correlations = [x for x in result.correlations.values() if x.spectrum == name]
        if (size := np.size(spectrum.counts)) <= most_rows:
            yield from spectrum_tables(spectrum)
            yield from map(correlation_table, correlations)
            continue
        yield Table(f"Spectrum {name!r}: {size} bins; show .spectra[{name!r}] for them", [], [])
        for key in (x.name for x in correlations):
            title = f"Correlation {key!r}: {size} bins; show .correlations[{key!r}] for them"
            yield Table(title, [], [])
