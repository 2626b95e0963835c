"""The user's own correlations, as measured: no acceptance factor is applied to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..sums.flow_sums import FlowSums
from .averages import BinAverages, EventAverages, EventTally, ReferenceAverages, corrected_yields
from .bin_drift import measured_cumulants
from .differential import DifferentialFlow
from .jackknife import Quantity, first_reason, without_formula


@dataclass(frozen=True)
class MeasuredCorrelation:
    """Arrays are shaped (class,), or (class, flat bin) for a differential correlation."""

    #: The correlator, less all products of lower ones.
    cumulant: Quantity
    #: The plain average ⟨Π w cos(Σ nφ)⟩.
    correlator: Quantity
    #: The events used, or the particles of interest.
    counts: np.ndarray
    filled_subsamples: np.ndarray
    events: EventTally
    #: The `corrected_yields` of the particles of interest.
    yields: np.ndarray | None = None
    spectrum: str | None = None


def measure_correlation(
    sums: FlowSums, name: str, reference: ReferenceAverages, spectra: Mapping[str, DifferentialFlow]
) -> MeasuredCorrelation:
    """Measure the correlation ``name``. Its spectrum's flow tells how the bins drift."""
    summed, spectrum = sums.layout.correlations[name], sums.definition.correlations[name].spectrum
    events = EventTally(summed.tally.of(sums))
    if spectrum is None:
        (slots,) = summed.correlators.correlations
        averages = EventAverages(summed, sums, events.used)
        reason = first_reason(events.reason(reference), averages.weightless)
        return MeasuredCorrelation(
            cumulant=_real_part(averages.cumulant(slots), reason),
            correlator=_real_part(averages.moment(slots), reason),
            counts=events.used.sum(axis=1),
            filled_subsamples=np.count_nonzero(events.used, axis=1),
            events=events,
        )

    (in_bins,) = sums.layout.in_bins(spectrum, summed)
    bins = BinAverages(in_bins, sums)
    ((key, cumulant),) = measured_cumulants(sums, in_bins, bins, spectra[spectrum].drift).items()
    reason = first_reason(events.reason(reference)[:, None], bins.reason)
    return MeasuredCorrelation(
        cumulant=_real_part(cumulant, reason),
        correlator=_real_part(bins.moment(*key), reason),
        counts=bins.counts,
        filled_subsamples=bins.filled_subsamples,
        events=events,
        yields=corrected_yields(sums, in_bins, bins.counts),
        spectrum=spectrum,
    )


def _real_part(replicas: np.ndarray, reason: np.ndarray) -> Quantity:
    return without_formula(replicas.real.copy(), reason)
