"""From a stage's cumulants to the products of flows that a uniform detector would show.

To first order, the cumulants of a family are linear in their products, whatever the single flows
are. Only the rest of the model needs those: it is subtracted, and the solution repeated.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ...definitions.correlators import Slots
from ...definitions.methods.plan import FlowProduct, coefficient_of, flow_product_of
from ..acceptance.detector_model import Detector, Flows
from ..acceptance.response import Response
from ..acceptance.solver import (
    SMALLEST_FACTOR,
    TOO_LITTLE_SEEN,
    applied_to,
    damped,
    inverse_of,
    with_fallback,
)
from ..jackknife import Quantity, first_reason, reason_where, without_formula
from .measured_cumulants import MeasuredCumulants

Products = Mapping[FlowProduct, Quantity]

_MOST_STEPS = 40
# Relative to a product's size and error.
_LAST_STEP, _SETTLED = 1e-7, 1e-3


def value_of(flow_product: FlowProduct, flows: Flows) -> Any:
    return prod(flows[name][n - 1] for name, n in flow_product)


def leading_terms(detector: Detector, slots: Slots, flow_products: list[FlowProduct]) -> np.ndarray:
    """The complex factor on each product in a cumulant, at first order."""
    linear, names = detector.mapped(Response.first_order), {name for name, _ in slots}
    trials = ({x: ((x, 1) in own, (x, 2) in own) for x in names} for own in flow_products)
    return np.array([linear.cumulant(slots, (), flows) for flows in trials])


class _Family:
    """Arrays have its cumulants or products on their first axes."""

    def __init__(self, measured: MeasuredCumulants, cumulants: tuple[Slots, ...]) -> None:
        self._measured, self._cumulants = measured, cumulants
        self.flow_products = list(map(flow_product_of, cumulants))
        self._coefficients = np.array(list(map(coefficient_of, cumulants)))[:, None, None]
        terms = [leading_terms(measured.detector, x, self.flow_products).real for x in cumulants]
        leading = np.array(terms) / self._coefficients[..., None]
        self._unseen = unseen = _unseen(leading[:, :, 0])[:, None]
        identity = np.eye(len(cumulants))[..., None, None]
        self._leading = np.where(unseen[:, None] | unseen, identity, leading)
        self._inverse = inverse_of(self._leading)
        self._values = np.array([measured.cumulant(x).real for x in cumulants]) / self._coefficients

        # An unseen product is taken as 0, which is harmless only where it does not enter.
        sizes = np.array(
            [measured.size_of(x) * np.ones(len(measured.reason)) for x in self.flow_products]
        )
        mixed = np.abs(leading[:, :, 0]) * sizes / sizes[:, None] > SMALLEST_FACTOR
        names = " and ".join(map(repr, dict.fromkeys(name for name, _ in cumulants[0])))
        aliased = (
            f"{names} cannot tell v1 from v2, with so few channels or so little azimuth: give "
            "w2=0 to a subevent that has no elliptic flow"
        )
        self.reasons = first_reason(
            measured.reason,
            reason_where(unseen[:, 0], TOO_LITTLE_SEEN),
            reason_where(np.any(mixed & unseen[:, 0], axis=1), aliased),
        )

    def solved(self, flows: Flows | None) -> np.ndarray:
        """With the higher orders of these flows subtracted; without flows, to first order."""
        values, measured = self._values, self._measured
        if flows is not None:
            full = [
                measured.detector.cumulant(x, measured.weighed_by, flows) for x in self._cumulants
            ]
            own = np.array([value_of(x, flows) for x in self.flow_products])
            values = values - np.real(full) / self._coefficients + applied_to(self._leading, own)
        return applied_to(self._inverse, np.where(self._unseen, 0, values))


def _unseen(leading: np.ndarray) -> np.ndarray:
    """Which products the detector does not show, or shows only as it shows earlier ones."""
    rest, unseen = leading.copy(), np.zeros(leading.shape[1:], bool)
    for k in range(len(rest)):
        unseen[k] = np.fmin(np.abs(rest[k, k]), np.abs(leading[k, k])) < SMALLEST_FACTOR
        rest = rest - np.where(unseen[k], 0, rest[:, k, None] * rest[k] / rest[k, k])
    return unseen


@dataclass(frozen=True)
class Unmixed:
    products: Products
    #: The single flows that the model was evaluated with.
    flows: Flows


def unmix(measured: MeasuredCumulants, flows_from: Callable[[Products], Flows]) -> Unmixed:
    families = [_Family(measured, cumulants) for cumulants in measured.stage.families]
    flow_products = [x for family in families for x in family.flow_products]
    if not families:
        return Unmixed({}, flows_from({}))
    reasons = np.concatenate([family.reasons for family in families])

    def solved(flows: Flows | None) -> np.ndarray:
        return np.concatenate([family.solved(flows) for family in families])

    def products(values: np.ndarray, reasons: np.ndarray) -> Products:
        return dict(zip(flow_products, map(without_formula, values, reasons), strict=True))

    values = start = solved(None)
    errors = np.nan_to_num([x.jackknife_error for x in products(start, reasons).values()])
    scale = (np.abs(start[:, 0]) + errors)[:, None]
    steps, moving = np.full_like(start, np.inf), np.isfinite(start[:, 0]).all(axis=0)
    for _ in range(_MOST_STEPS):
        flows = flows_from(products(values, reasons))
        before, steps = steps, np.where(moving, solved(flows) - values, steps)
        values = values + np.where(moving, damped(steps, before), 0)
        moving &= np.any(np.abs(steps) > _LAST_STEP * scale, axis=(0, 1))
        if not moving.any():
            break
    values, unsolved = with_fallback(values, start, np.abs(steps) <= _SETTLED * scale)
    return Unmixed(products(values, first_reason(reasons, unsolved)), flows)
