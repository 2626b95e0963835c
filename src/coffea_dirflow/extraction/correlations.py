"""The user's own correlations, as measured: no acceptance factor is applied to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..definitions.correlators import BinCorrelators
from ..sums.flow_sums import FlowSums
from .averages import NO_WEIGHT, BinAverages, EventAverages, ReferenceAverages, corrected_yields
from .differential import DifferentialFlow
from .jackknife import Quantity, first_reason, reason_where, without_formula

NO_TUPLE = "no event has particles for all of the slots"
NO_CALIBRATION = "no event lies in a stratum that the first pass could calibrate"


class EventTally:
    """What became of the events that a correlation or a method was offered."""

    def __init__(self, tally: np.ndarray) -> None:
        self._offered = tally.any(axis=(1, 2))
        #: By class and subsample: the events used, and those left out for either reason.
        self.used, self.without_tuple = tally[..., 0], tally[..., 1]
        self.without_calibration = tally[..., 2:].sum(axis=-1)

    def reason(self, reference: ReferenceAverages) -> np.ndarray:
        unused = self.used.sum(axis=1) == 0
        # A class that offers no event has none for the reference either, which says why.
        return first_reason(
            np.where(self._offered, "", reference.reason),
            reason_where(unused & self.without_calibration.any(axis=1), NO_CALIBRATION),
            reason_where(unused, NO_TUPLE),
        )


@dataclass(frozen=True)
class MeasuredCorrelation:
    """Arrays are shaped (class,), or (class, flat bin) for a differential correlation."""

    cumulant: Quantity
    correlator: Quantity
    #: The events used, or the particles of interest.
    counts: np.ndarray
    filled_subsamples: np.ndarray
    events: EventTally
    #: The `corrected_yields` of the particles of interest.
    yields: np.ndarray | None


def measure_correlation(
    sums: FlowSums, name: str, reference: ReferenceAverages, spectra: Mapping[str, DifferentialFlow]
) -> MeasuredCorrelation:
    """The correlator is ⟨Π w cos(Σ nφ)⟩; the cumulant is that less all products of lower ones."""
    settings, array = sums.definition, sums.arrays[f"correlation:{name}"]
    correlators, partners = settings.correlators_of(name), settings.correlations[name].partners
    events = EventTally(sums.arrays[f"correlation_events:{name}"])
    used, reason = events.used, events.reason(reference)
    if isinstance(correlators, BinCorrelators):
        bins, ((harmonic, _),) = BinAverages(correlators, array), correlators.cumulants
        noise: np.ndarray | int = 0
        if partners and (drift := spectra[str(settings.correlations[name].spectrum)].drift):
            noise = drift.cancelled_noise(harmonic, sums.arrays[f"trends:{name}"][:, :, 0])
        replicas = bins.cumulant(harmonic, partners) - noise, bins.moment(harmonic, partners)
        reason = first_reason(reason[:, None], bins.reason)
        counts, filled = bins.counts, bins.filled_subsamples
    else:
        averages = EventAverages(correlators, array, used)
        replicas = averages.cumulant(partners), averages.moment(partners)
        reason = first_reason(reason, reason_where(averages.weight[0] == 0, NO_WEIGHT))
        counts, filled = used.sum(axis=1), np.count_nonzero(used, axis=1)
    cumulant, correlator = (without_formula(x.real.copy(), reason) for x in replicas)
    yields = corrected_yields(sums, f"correlation_yields:{name}", counts)
    return MeasuredCorrelation(cumulant, correlator, counts, filled, events, yields)
