"""The user's own correlations, as measured: no acceptance factor is applied to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..definitions.ensembles import BinEnsemble
from ..sums.flow_sums import FlowSums
from .averages import NO_WEIGHT, BinAverages, EventAverages, ReferenceAverages
from .jackknife import Quantity, first_reason, reason_where

NO_TUPLE = "no event has particles for all of the slots"


@dataclass(frozen=True)
class MeasuredCorrelation:
    """Arrays are shaped (class,), or (class, flat bin) for a differential correlation."""

    cumulant: Quantity
    correlator: Quantity
    #: The events used, or the particles of interest.
    counts: np.ndarray
    filled_subsamples: np.ndarray
    #: By class and subsample: the events that can fill its subevents' slots, and the others.
    used: np.ndarray
    without_tuple: np.ndarray


def measure_correlation(
    sums: FlowSums, name: str, reference: ReferenceAverages
) -> MeasuredCorrelation:
    """The correlator is ⟨Π w cos(Σ nφ)⟩; the cumulant is that less all products of lower ones."""
    settings, array = sums.definition, sums.arrays[f"correlation:{name}"]
    ensemble, partners = settings.ensemble_of(name), settings.correlations[name].partners
    used, without_tuple = np.moveaxis(sums.arrays[f"correlation_events:{name}"], -1, 0)
    # A class that offers it no event has none for the reference either, which says why.
    offered = (used + without_tuple).any(axis=1)
    reason = first_reason(
        np.where(offered, "", reference.reason), reason_where(~used.any(axis=1), NO_TUPLE)
    )
    if isinstance(ensemble, BinEnsemble):
        bins, ((harmonic, _),) = BinAverages(ensemble, array), ensemble.cumulants
        replicas = bins.cumulant(harmonic, partners), bins.moment(harmonic, partners)
        reason = first_reason(reason[:, None], bins.reason)
        counts, filled = bins.counts, bins.filled_subsamples
    else:
        averages = EventAverages(ensemble, array, used)
        replicas = averages.cumulant(partners), averages.moment(partners)
        reason = first_reason(reason, reason_where(averages.weight[0] == 0, NO_WEIGHT))
        counts, filled = used.sum(axis=1), np.count_nonzero(used, axis=1)
    no_formula = np.full(reason.shape, np.nan)
    cumulant, correlator = (Quantity(x.real.copy(), no_formula, reason) for x in replicas)
    return MeasuredCorrelation(cumulant, correlator, counts, filled, used, without_tuple)
