"""From a method's cumulants to the products of flows that a uniform detector would show.

To first order, the cumulants of a family are linear in their products, whatever the single flows
are. Only the rest of the model needs those: it is subtracted, and the solution repeated.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ...definitions.correlators import Slots
from ...definitions.methods.plan import FlowProduct, coefficient_of, flow_product_of
from ..acceptance.detector_model import Detector, Flows
from ..acceptance.solver import (
    NO_RECOIL,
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
    """Give the complex factor on each product in a cumulant, at first order.

    It is shaped (product, replica, class).
    """
    linear, names = detector.first_order, {name for name, _ in slots}
    trials = ({x: ((x, 1) in own, (x, 2) in own) for x in names} for own in flow_products)
    return np.array([linear.cumulant(slots, (), flows) for flows in trials])


class _Family:
    """Cumulants of the same subevents, with as many products of flows.

    Arrays have those on their first axis, or on the first two, and then (replica, class).
    """

    def __init__(self, measured: MeasuredCumulants, cumulants: tuple[Slots, ...]) -> None:
        self._acceptance, self._cumulants = measured.acceptance, cumulants
        self.flow_products = list(map(flow_product_of, cumulants))
        self._coefficients = np.array(list(map(coefficient_of, cumulants)))[:, None, None]
        values = np.array([measured.cumulant(x) for x in cumulants])
        self._values = values / self._coefficients

        # At first order, cumulant i is Σ_j leading[i, j] × product j.
        detector, component = measured.acceptance.detector, measured.acceptance.component
        of_term = partial(leading_terms, detector, flow_products=self.flow_products)
        terms = [component.total(x, of_term).real for x in cumulants]
        leading = np.array(terms) / self._coefficients[..., None]
        unseen = _unseen(leading[:, :, 0])
        self._unseen = unseen[:, None]
        identity = np.eye(len(cumulants))[..., None, None]
        self._leading = np.where(self._unseen[:, None] | self._unseen, identity, leading)
        self._inverse = inverse_of(self._leading)

        # An unseen product is taken as 0, which is harmless only where it does not enter.
        ones = np.ones(len(measured.reason))
        sizes = np.array([measured.size_of(x) * ones for x in self.flow_products])
        enters = np.abs(leading[:, :, 0]) * sizes / sizes[:, None] > SMALLEST_FACTOR
        names = " and ".join(map(repr, dict.fromkeys(name for name, _ in cumulants[0])))
        aliased = (
            f"{names} cannot tell v1 from v2, with so few channels or so little azimuth: give "
            "w2=0 to a subevent that has no elliptic flow"
        )
        #: (product, class)
        self.reasons = first_reason(
            measured.reason,
            reason_where(unseen, TOO_LITTLE_SEEN),
            reason_where(np.any(enters & unseen, axis=1), aliased),
        )

    def solved(self, flows: Flows | None) -> np.ndarray:
        """Give the products, less the higher orders and the recoil of these flows, if any."""
        values, component = self._values, self._acceptance.component
        if flows is not None:
            full = [component.total(x, partial(self._predicted, flows)) for x in self._cumulants]
            own = np.array([value_of(x, flows) for x in self.flow_products])
            values = values - np.real(full) / self._coefficients + applied_to(self._leading, own)
        return applied_to(self._inverse, np.where(self._unseen, 0, values))

    def _predicted(self, flows: Flows, slots: Slots) -> np.ndarray:
        acceptance = self._acceptance
        from_flow = acceptance.detector.cumulant(slots, acceptance.weighed_by, flows)
        return from_flow + acceptance.recoil_in(slots, flows)


def _unseen(leading: np.ndarray) -> np.ndarray:
    """Find the products that the detector does not show, or shows only as it shows earlier ones.

    ``leading`` is shaped (cumulant, product, class), and the outcome (product, class).
    """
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
    """Correct a method's cumulants for the acceptance, and give the products of flows in them.

    ``flows_from`` guesses each subevent's V1 and V2 from the products found so far. With those, the
    higher orders of Eq. (12) are subtracted, until the products stop moving.
    """
    families = [_Family(measured, cumulants) for cumulants in measured.cumulants.families]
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
    is_lost = np.isnan(values[:, 0]) & np.isfinite(start[:, 0]) & bool(measured.acceptance.recoil)
    reasons = first_reason(reasons, reason_where(is_lost, NO_RECOIL))
    values, unsolved = with_fallback(values, start, np.abs(steps) <= _SETTLED * scale)
    return Unmixed(products(values, first_reason(reasons, unsolved)), flows)
