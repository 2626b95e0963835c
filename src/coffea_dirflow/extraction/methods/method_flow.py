"""A method's integrated flow: its formula, over cumulants that are corrected for the detector."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from ...definitions.correlators import REFERENCE, Slots
from ...definitions.methods.method import DifferentialCumulant
from ...definitions.methods.plan import coefficient_of, flow_product_of
from ...definitions.methods.reaction_plane import TruePlane
from ...sums.flow_sums import FlowSums
from ..acceptance.detector_model import Flows
from ..integrated import IntegratedFlow, Order, Root, flow_name
from ..jackknife import Quantity, first_reason, reason_where, without_formula
from .measured_cumulants import MeasuredCumulants
from .model_flows import model_flows
from .unmixing import Products, unmix

UNEVEN_PLANE = "the reaction plane is not uniform over the whole circle: use rotate=True"
# The square of ⟨e^{inΨ}⟩ lowers the flow by as much. By chance, it is about 1 / events.
_LARGEST_PLANE_BIAS, _CHANCE = 0.002, 15


class _Evaluation:
    """The `Algebra` of a method's formula, which collects what that defines."""

    def __init__(
        self, name: str, products: Products, signs: Mapping[int, Any], one: Quantity
    ) -> None:
        self._name, self._products, self._signs, self.one = name, products, signs, one
        self.roots: dict[tuple[str | None, int], Root] = {}

    def cumulant(self, slots: Slots) -> Quantity:
        product = self._products[flow_product_of(slots)]
        return without_formula(coefficient_of(slots) * product.replicas, product.reason)

    def define(
        self, harmonic: int, subevent: str | None, power: Quantity, degree: int = 1
    ) -> Quantity:
        name = flow_name(harmonic, self._name if subevent is None else (self._name, subevent))
        sign = 1 if degree == 1 else self._signs[harmonic]
        root = self.roots[subevent, harmonic] = Root(power, degree, sign, name)
        return root.value

    def positive(self, quantity: Quantity, reason: str) -> Quantity:
        return quantity.unless(reason_where(quantity.replicas[0] <= 0, reason))


def mean_over_sides(parts: Sequence[Quantity], shared: Sequence[Any]) -> tuple[Quantity, Any]:
    """Over the sides that share no particle with what they measure, or over both if both do.

    Also returns the share of each side in that mean.
    """
    overlaps = np.array(np.broadcast_arrays(*shared))
    chosen = ~overlaps | overlaps.all(axis=0)
    shares, pairs = chosen / chosen.sum(axis=0), list(zip(chosen, parts, strict=True))
    replicas = np.sum([np.where(used, x.replicas, 0) for used, x in pairs], axis=0) / chosen.sum(0)
    reason = first_reason(*(np.where(used, x.reason, "") for used, x in pairs))
    return without_formula(replicas, reason), shares


class MethodFlow:
    def __init__(self, sums: FlowSums, name: str, integrated: IntegratedFlow) -> None:
        self.name, self.plan, self._signs = name, sums.definition.plans[name], integrated.signs
        self.main = main = MeasuredCumulants(sums, name, self.plan.main, integrated)
        if isinstance(method := self.plan.method, TruePlane):
            main.reason = first_reason(main.reason, _uneven_plane(sums, main))
        self.unmixed = unmix(main, self._model_flows)
        self._roots = self._evaluate(self.unmixed.products)
        #: By harmonic and key, as results offer them.
        self.flows: dict[tuple[int, Order], Root] = {
            (n, name if subevent is None else (name, subevent)): self._roots[subevent, n]
            for n in (1, 2)
            for subevent in (None, *method.subevents)
            if (subevent, n) in self._roots and not isinstance(method, TruePlane)
        }
        #: The reference's flow against each probe alone, and from all probes of a harmonic.
        self.by_cumulant: dict[DifferentialCumulant, Quantity] = {}
        self.of_reference: dict[int, Quantity] = {}
        self.second: MeasuredCumulants | None = None
        if self.plan.of_reference:
            self.second = MeasuredCumulants(sums, name, self.plan.of_reference, integrated)
            self._add_reference(self.second)

    def _evaluate(self, products: Products) -> dict[tuple[str | None, int], Root]:
        one = without_formula(np.ones(self.main.averages.weight.shape), self.main.reason)
        algebra = _Evaluation(self.name, products, self._signs, one)
        self.plan.method.formula(algebra)
        return algebra.roots

    def _model_flows(self, products: Products) -> Flows:
        roots = self._evaluate(products).items()
        known = {(name, n): root.point for (name, n), root in roots if name is not None}
        return model_flows(self.main, products, known, self._signs)

    @property
    def partner_flows(self) -> Flows:
        """For the model of the bins; NaN where a V that they are divided by has no value."""

        def flow(name: str, n: int) -> np.ndarray:
            root = self._roots.get((name, n))
            return root.value.replicas if root else self.unmixed.flows[name][n - 1]

        return {name: (flow(name, 1), flow(name, 2)) for name in self.unmixed.flows}

    def resolution(self, differential: DifferentialCumulant) -> Quantity:
        """The product of its partners' V."""
        return reduce(mul, (self._roots[name, abs(n)].value for name, n in differential.partners))

    def _add_reference(self, measured: MeasuredCumulants) -> None:
        partners = {name for x in self.plan.method.differential_cumulants for name, _ in x.partners}
        known = {(x, n): self.unmixed.flows[x][n - 1] for x in partners for n in (1, 2)}
        products = unmix(measured, lambda x: model_flows(measured, x, known, self._signs)).products
        for differential, slots in self.plan.reference_cumulants.items():
            own = products[flow_product_of(slots)] / self.resolution(differential)
            self.by_cumulant[differential] = without_formula(
                own.replicas, first_reason(self.main.reason, own.reason)
            )
        for n in (1, 2):
            if differential_cumulants := [x for x in self.by_cumulant if x.harmonic == n]:
                shared = [
                    measured.overlap(REFERENCE, x.partners[0].subevent)
                    for x in differential_cumulants
                ]
                flow, _ = mean_over_sides(
                    [self.by_cumulant[x] for x in differential_cumulants], shared
                )
                key: Order = (self.name, REFERENCE) if (n, self.name) in self.flows else self.name
                # As one of the method's own subevents, the reference has its V already.
                root = self.flows.setdefault((n, key), Root(flow, 1, 1, flow_name(n, key)))
                self.of_reference[n] = root.value


def _uneven_plane(sums: FlowSums, measured: MeasuredCumulants) -> np.ndarray:
    """A cumulant with a fixed plane is 0, whatever the flow."""
    if sums.calibration:
        moments = sums.calibration.sums[measured.key].sum(axis=0)
    else:
        moments = sums.arrays[measured.key].sum(axis=1)
    bias = np.max(np.abs(moments[:, 1:] / moments[:, :1]) ** 2, axis=1)
    # The jackknife knows how many events the weights are worth.
    means = [measured.cumulant(x) for x in measured.stage.correlators.correlations]
    noise = [without_formula(f(x), measured.reason) for x in means for f in (np.real, np.imag)]
    variance = np.sum([x.jackknife_error**2 for x in noise], axis=0) / len(means)
    chance = np.fmax(variance, 1 / measured.events.used.sum(axis=1))
    return reason_where(bias > np.clip(_CHANCE * chance, _LARGEST_PLANE_BIAS, 0.999), UNEVEN_PLANE)
