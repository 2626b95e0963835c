"""Evaluate a method's formula on measured products of flows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...definitions.correlators import Slots
from ...definitions.methods.plan import coefficient_of, flow_product_of
from ..integrated import Root, flow_name
from ..jackknife import Quantity, reason_where, without_formula
from .unmixing import Products


class Evaluation:
    """The `Algebra` of a method's formula, which collects what that defines."""

    def __init__(
        self, name: str, products: Products, signs: Mapping[int, Any], one: Quantity
    ) -> None:
        self._name, self._products, self._signs, self.one = name, products, signs, one
        self.roots: dict[tuple[str | None, int], Root] = {}

    def cumulant(self, slots: Slots) -> Quantity:
        flows = self.product(slots)
        return without_formula(coefficient_of(slots) * flows.replicas, flows.reason)

    def product(self, slots: Slots) -> Quantity:
        return self._products[flow_product_of(slots)]

    def define(
        self, harmonic: int, subevent: str | None, power: Quantity, degree: int = 1
    ) -> Quantity:
        name = flow_name(harmonic, self._name if subevent is None else (self._name, subevent))
        sign = 1 if degree == 1 else self._signs[harmonic]
        root = self.roots[subevent, harmonic] = Root(power, degree, sign, name)
        return root.value

    def positive(self, quantity: Quantity, reason: str) -> Quantity:
        return quantity.unless(reason_where(quantity.replicas[0] <= 0, reason))
