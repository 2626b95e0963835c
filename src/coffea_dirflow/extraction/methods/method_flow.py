"""A method's integrated flow: its formula, over cumulants that are corrected for the detector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from operator import mul
from typing import Any

import numpy as np

from ...definitions.correlators import REFERENCE, Slots
from ...definitions.methods.method import DifferentialCumulant, Method, pair
from ...definitions.methods.plan import flow_product_of, plan_of
from ...sums.flow_sums import FlowSums
from ..acceptance.bin_solver import with_faint_flows
from ..acceptance.detector_model import Flows
from ..integrated import IntegratedFlow, Order, Root, flow_name
from ..jackknife import (
    Quantity,
    complex_error,
    first_reason,
    reason_where,
    without_formula,
)
from .algebra import Evaluation
from .higher_harmonics import HigherBins, HigherHarmonics
from .measured_cumulants import MeasuredCumulants
from .model_flows import model_flows
from .unmixing import Products, unmix

UNEVEN_PLANE = "the reaction plane is not uniform over the whole circle: use rotate=True"
# The square of ⟨e^{inΨ}⟩ lowers the flow by as much. By chance, it is about 1 / events.
_LARGEST_PLANE_BIAS, _CHANCE = 0.002, 15
# In units of √⟨w²⟩. A fit that finds no flow only tends to 0, and bins divide rounding by that.
_NO_FLOW = 1e-6
# A side can stand in for the middle if its v2 is this significant, and this share of the middle's.
_SIGMAS, _SMALLEST_ELLIPTIC_SHARE = 3, 0.25


def shares_of_sides(overlaps: Sequence[Any]) -> np.ndarray:
    """Give the share of each side in the mean of the flows that were measured against them.

    A side that ``overlaps`` with the particles that are measured is left out, unless all do.
    """
    is_shared = np.array(np.broadcast_arrays(*overlaps))
    chosen = ~is_shared | is_shared.all(axis=0)
    return chosen / chosen.sum(axis=0)


def mean_over_sides(parts: Sequence[Quantity], shares: np.ndarray) -> Quantity:
    """Average the flow that was measured against each side, with the `shares_of_sides`."""
    sides = list(zip(shares, parts, strict=True))
    mean = sum(np.where(share > 0, share * part.replicas, 0) for share, part in sides)
    reason = first_reason(*(np.where(share > 0, part.reason, "") for share, part in sides))
    return without_formula(np.asarray(mean), reason)


class MethodFlow:
    """What one method gives without a spectrum. Arrays are shaped (replica, class)."""

    def __init__(
        self, sums: FlowSums, name: str, integrated: IntegratedFlow, other: Method | None = None
    ) -> None:
        """The sums of the method ``name`` may be evaluated by its ``other`` component."""
        plan, main, of_reference, higher = sums.layout.methods[name]
        plan = plan_of(other, plan.given, plan.channels) if other else plan
        component = plan.method.projection
        self.name, self.plan, self._signs = name, plan, integrated.signs
        self.is_before_format_9 = integrated.averages.is_before_format_9
        self.main = MeasuredCumulants(sums, main, plan.main, integrated, component)
        if plan.method.true_plane:
            self.main.reason = first_reason(self.main.reason, _uneven_plane(sums, self.main))
        self.with_reference: MeasuredCumulants | None = None
        if of_reference and plan.of_reference:
            self.with_reference = MeasuredCumulants(
                sums, of_reference, plan.of_reference, integrated, component
            )
        self._solve(self._signs)
        is_turned = self._has_sides_with_other_v2()
        if is_turned.any():
            self._solve({1: self._signs[1], 2: np.where(is_turned, -1, 1) * self._signs[2]})

        #: With ``up_to=``: what measures v3 and v4, and what it finds for the reference.
        self.higher: HigherHarmonics | None = None
        self.higher_of_reference: HigherBins | None = None
        if higher:
            flows = with_faint_flows(self.partner_flows)
            self.higher = HigherHarmonics(sums, name, integrated, self.main.acceptance, flows)
            self.higher_of_reference = self.higher.in_bins(sums, None, None)
            for n, flow in self.higher_of_reference.flows.items():
                reason = first_reason(self.main.reason, flow.reason[:, 0])
                own = without_formula(flow.replicas[..., 0], reason)
                self.flows[n, name] = Root(own, 1, 1, flow_name(n, name))

    def _solve(self, model_signs: Mapping[int, Any]) -> None:
        """Find the flows. The detector model takes these signs where nothing else tells."""
        self._model_signs, method = model_signs, self.plan.method
        self.unmixed = unmix(self.main, self._model_flows)
        #: All that the formula defines, by subevent (None for the method's own) and harmonic.
        self.roots = self.evaluate(self.unmixed.products)

        #: By harmonic and key, as results offer them. The V of a true plane is 1, and no result.
        self.flows: dict[tuple[int, Order], Root] = {}
        measured = [x for x in method.subevents if x != method.true_plane]
        for n, subevent in product((1, 2), (None, *measured)):
            if (subevent, n) in self.roots:
                key: Order = self.name if subevent is None else (self.name, subevent)
                self.flows[n, key] = self.roots[subevent, n]

        #: The reference's flow: from each cumulant alone, and from all of a harmonic together.
        self.reference_by_cumulant: dict[Slots, Quantity] = {}
        self.of_reference: dict[int, Quantity] = {}
        self._products_with_reference: Products = {}
        if self.with_reference:
            self._add_reference(self.with_reference)

    def _has_sides_with_other_v2(self) -> np.ndarray:
        """Whether the reference shows that the model has the sides' V2 turned over, by class.

        Two sides alone give only the product of their V2. A spectator detector's may well be
        opposite to that of the tracks, which the `Extraction` chose.
        """
        agreement = np.zeros(len(self.main.reason))
        if len(self.plan.method.subevents) == 2 and (None, 2) not in self.roots:
            for side in (x for x in self.plan.sides if x not in self.plan.given):
                pairs = self._products_with_reference[flow_product_of(pair(REFERENCE, side, 2))]
                measured = pairs * self.of_reference[2]
                sigmas = np.nan_to_num(measured.value / measured.jackknife_error)
                agreement += np.sign(self.unmixed.flows[side][1][0]) * np.clip(sigmas, -1e3, 1e3)
        return agreement < -_SIGMAS

    @property
    def partner_flows(self) -> Flows:
        """V1 and V2 for the model of the bins; NaN where a V that divides them has no value."""

        def flow(name: str, n: int) -> np.ndarray:
            if (name, n) in self.roots:
                return self.roots[name, n].value.replicas
            fitted = self.unmixed.flows[name][n - 1]
            is_none = np.abs(fitted) < _NO_FLOW * self.main.sizes.get((name, n), 0)
            return np.where(is_none, 0, fitted)

        return {name: (flow(name, 1), flow(name, 2)) for name in self.unmixed.flows}

    def resolution(self, differential: DifferentialCumulant) -> Quantity:
        """The product of the partners' V, by which the cumulant is divided."""
        return reduce(mul, (self._flow_of(name, abs(n)) for name, n in differential.partners))

    def _flow_of(self, subevent: str, harmonic: int) -> Quantity:
        """The V that the formula defines, or else the one from the pairs with the middle."""
        if (subevent, harmonic) in self.roots:
            return self.roots[subevent, harmonic].value
        middle = self.plan.method.middle
        return self._with_middle(subevent, harmonic) / self.roots[middle, harmonic].value

    def _with_middle(self, subevent: str, harmonic: int) -> Quantity:
        """The product of a subevent's flow and the middle's."""
        slots = pair(subevent, self.plan.method.middle, harmonic)
        return self.unmixed.products[flow_product_of(slots)]

    def has_elliptic_flow(self, side: str) -> np.ndarray:
        """Whether a side has enough V2 to stand in for the middle, shaped (class,)."""
        middle, sizes = self.plan.method.middle, self.main.sizes
        own, of_middle = (self._flow_of(x, 2).value / sizes[x, 2] for x in (side, middle))
        pairs = self._with_middle(side, 2)
        is_clear = np.abs(pairs.value) > _SIGMAS * pairs.jackknife_error
        return is_clear & (np.abs(own / of_middle) > _SMALLEST_ELLIPTIC_SHARE)

    def evaluate(self, products: Products) -> dict[tuple[str | None, int], Root]:
        """Run the method's formula on these products of flows."""
        one = without_formula(np.ones(self.main.averages.weight.shape), self.main.reason)
        algebra = Evaluation(self.name, products, self._signs, one)
        self.plan.method.formula(algebra)
        return algebra.roots

    def _model_flows(self, products: Products) -> Flows:
        roots = self.evaluate(products).items()
        known = {(name, n): root.point for (name, n), root in roots if name is not None}
        return model_flows(self.main, products, known, self._model_signs)

    def _add_reference(self, measured: MeasuredCumulants) -> None:
        """Measure the reference particles as if they were the particles of interest of one bin."""
        cumulants = self.plan.reference_cumulants
        partners = {name for x in cumulants for name, _ in x.partners}
        known = {(x, n): self.unmixed.flows[x][n - 1] for x in partners for n in (1, 2)}
        products = unmix(measured, lambda x: model_flows(measured, x, known, self._signs)).products
        self._products_with_reference = products
        for differential, slots in cumulants.items():
            own = products[flow_product_of(slots)] / self.resolution(differential)
            reason = first_reason(self.main.reason, own.reason)
            self.reference_by_cumulant[slots] = without_formula(own.replicas, reason)

        for n in sorted({x.harmonic for x in cumulants}):
            chosen = [x for x in cumulants if x.harmonic == n]
            parts = [self.reference_by_cumulant[cumulants[x]] for x in chosen]
            overlaps = [measured.overlap(REFERENCE, x.partners[0].subevent) for x in chosen]
            flow = mean_over_sides(parts, shares_of_sides(overlaps))
            key: Order = (self.name, REFERENCE) if (n, self.name) in self.flows else self.name
            # As one of the method's own subevents, the reference has its V already.
            root = self.flows.setdefault((n, key), Root(flow, 1, 1, flow_name(n, key)))
            self.of_reference[n] = root.value


def _uneven_plane(sums: FlowSums, measured: MeasuredCumulants) -> np.ndarray:
    """Give a reason for each class in which the true plane is not uniform.

    A cumulant with a fixed plane is 0, whatever the flow.
    """
    summed = measured.summed
    if sums.calibration:
        moments = sums.calibration.sums[summed.key].sum(axis=0)
    else:
        moments = summed.moments.of(sums).sum(axis=1)
    bias = np.max(np.abs(moments[:, 1:] / moments[:, :1]) ** 2, axis=1)
    # The jackknife knows how many events the weights are worth.
    means = [measured.averages.cumulant(x) for x in summed.correlators.correlations]
    variances = [complex_error(x) ** 2 for x in means]
    chance = np.fmax(np.mean(variances, axis=0), 1 / measured.events.used.sum(axis=1))
    return reason_where(bias > np.clip(_CHANCE * chance, _LARGEST_PLANE_BIAS, 0.999), UNEVEN_PLANE)
