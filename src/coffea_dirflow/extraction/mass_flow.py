"""The flow of a peak's candidates against their mass, in a form that suits sparse bins.

One bin of the mass has too few candidates to measure its own acceptance. So its flow is taken from
how it changes that of all masses together, when it is counted twice. That is linear in its sums, as
Eq. (29) takes it to be.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..definitions.correlators import COUNT_COLUMN, WEIGHT_COLUMN
from ..sums.flow_sums import FlowSums
from .extracted import ExtractedFlow
from .integrated import Order, method_of
from .jackknife import replicate
from .signal.peak_fit import PeakFit

#: With fewer candidates in all masses, a class and bin has no stable flow to start from.
_FEWEST_CANDIDATES = 20


def weighted_flows(
    extracted: ExtractedFlow, fit: PeakFit, harmonic: int, order: Order, at: Mapping[str, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the weight and weight × flow, each shaped (replica, class, *bins, mass).

    The weights are scaled to add up to the number of candidates, and are 0 where there is no flow.
    To save time, the arrays hold only for the bins that ``at`` names, by the name of their axis.
    """
    sums, name = extracted.raw_sums, fit.spectrum
    chosen = (x for x in sums.definition.spectra[name].axes if x.is_continuous and x.name in at)
    sums = sums.rebin(name, **{x.name: x.edges[at[x.name] :][:2] for x in chosen})
    method = method_of(order)
    partners = sums.layout.methods[method].main if method else sums.layout.reference
    moments = fit.mass_last(sums, sums.layout.in_bins(name, partners)[0].moments)

    def flow_of(other: FlowSums, shape: tuple[int, ...]) -> np.ndarray:
        default, methods = extracted.in_bins(other, name)
        measured: Any = methods[method] if method else default
        flow = measured.flows[harmonic, order]
        replicas = np.where(flow.reason == "", flow.replicas, np.nan)
        return np.moveaxis(replicas.reshape(*replicas.shape[:2], *shape), 2 + fit.position, -1)

    shape = sums.definition.spectra[name].shape
    of_all = sums.rebin(name, **{fit.axis.name: fit.axis.size})
    counted_twice = {
        key: array + of_all.arrays[key] if sums.layout.arrays[key].spectrum == name else array
        for key, array in sums.arrays.items()
    }
    overall = flow_of(of_all, of_all.definition.spectra[name].shape)
    changed = flow_of(FlowSums(sums.definition, counted_twice, sums.calibration), shape)

    weight = replicate(moments[..., WEIGHT_COLUMN])
    total = weight.sum(axis=-1, keepdims=True)
    weighted = weight * overall + (total + weight) * (changed - overall)
    candidates = moments[..., COUNT_COLUMN].sum(axis=(1, -1))[..., None]
    is_known = np.isfinite(weighted).all(axis=(0, -1))[..., None]
    is_known &= candidates >= _FEWEST_CANDIDATES
    scale = candidates / total[0]
    of_every_bin = np.zeros((*fit.counts.shape[:-1], 1))
    return np.where(is_known, scale * weight, of_every_bin), np.where(
        is_known, scale * weighted, of_every_bin
    )
