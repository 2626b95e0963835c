"""V1 and V2 of every subevent, for the higher orders of the detector model.

A method's formula gives only some of them. The others are fitted to the products of flows. They
may well be 0, as a spectator detector's V2 is, so they must not come from dividing noise by noise.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from ..acceptance.detector_model import Flows
from .measured_cumulants import MeasuredCumulants
from .unmixing import Products

_SWEEPS, _UNCHANGED = 30, 1e-13
# In units of √⟨w²⟩: the width of the fit's pull towards 0, and the most that the model is given.
_USUAL_FLOW, _LARGEST_FLOW = 0.2, 0.5


def model_flows(
    measured: MeasuredCumulants,
    products: Products,
    known: Mapping[tuple[str, int], np.ndarray],
    signs: Mapping[int, Any],
) -> Flows:
    """Give V1 and V2 of each subevent, shaped (replica, class).

    Those that are ``known``, by subevent and harmonic, are kept unless they are NaN. The rest are
    fitted to the ``products``.
    """
    names, shape = measured.summed.correlators.subevents, measured.averages.weight.shape
    keys = [(name, n) for n in (2, 1) for name in names]
    terms = _weighted(measured, products) if products else {}

    def size(key: tuple[str, int]) -> Any:
        return measured.sizes.get(key, np.inf)

    def settle(key: tuple[str, int], fitted: np.ndarray) -> np.ndarray:
        """Prefer the known value to the fitted one, and keep it within what a flow can be."""
        value = known.get(key, np.nan)
        value = np.where(np.isfinite(value), value, np.where(np.isfinite(fitted), fitted, 0))
        return np.clip(value, -_LARGEST_FLOW * size(key), _LARGEST_FLOW * size(key))

    # What the products leave open stays as it starts: equal for both of a pair.
    flows = {}
    for key in keys:
        pairs = (x for x in terms if len(x) == 2 and key in x)
        squares = [np.abs(terms[x][0]) / measured.size_of(x) for x in pairs]
        square = np.fmax.reduce([np.zeros(shape), *squares])
        flows[key] = settle(key, signs[key[1]] * np.sqrt(square) * measured.size_of((key,)))
    # Each flow in turn takes its least-squares value, with all others held.
    unknown = [key for key in keys if not np.isfinite(known.get(key, np.nan)).all()]
    for _ in range(_SWEEPS):
        before = [flows[key] for key in unknown]
        for key in unknown:
            overlap, norm = np.zeros(shape), (_USUAL_FLOW * size(key)) ** -2.0
            for flow_product, (value, weight) in terms.items():
                if flow_product.count(key) == 1:
                    others = prod(flows[x] for x in flow_product if x != key)
                    overlap, norm = overlap + weight * others * value, norm + weight * others**2
            flows[key] = settle(key, overlap / norm)
        if np.allclose(before, [flows[key] for key in unknown], rtol=_UNCHANGED, atol=0):
            break
    return {name: (flows[name, 1], flows[name, 2]) for name in names}


def _weighted(measured: MeasuredCumulants, products: Products) -> dict[Any, tuple[Any, Any]]:
    """Each product that the fit may use, with the inverse of its variance."""
    # A method of three particles is there to avoid the nonflow in pairs of the first harmonic.
    distrusted = [1, 1] if len(measured.cumulants.wanted[0]) > 2 else None
    terms = {}
    for flow_product, product in products.items():
        if [n for _, n in flow_product] != distrusted:
            error = np.fmax(product.jackknife_error, 1e-9 * measured.size_of(flow_product))
            usable = np.isfinite(product.value) & (error > 0)
            terms[flow_product] = (
                np.where(usable, product.replicas, 0),
                np.where(usable, error**-2, 0),
            )
    return terms
