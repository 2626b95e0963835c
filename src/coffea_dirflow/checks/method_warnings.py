"""What went wrong with a method, in one class."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..definitions.correlators import REFERENCE
from ..definitions.flow_warning import WarningText
from ..definitions.methods.plan import flow_product_of
from ..extraction.acceptance.solver import NO_SOLUTION
from ..extraction.integrated import IntegratedFlow, flow_name
from ..extraction.jackknife import Quantity
from ..extraction.methods.method_flow import MethodFlow
from ..extraction.signs import harmonics_signed_by
from . import advice, event_warnings, higher_warnings

_SIGMAS = 3
_SMALLEST_TRUE_SHARE = 0.2
_SIGMAS_FOR_SIGN = 2
#: By harmonic, the order of the cumulants' flow that is compared with the true one.
_COMPARED_ORDERS = {1: 3, 2: 4}


class MethodChecks:
    """Checks one method in the class ``k``. The texts go on from "In the method 'name', "."""

    def __init__(self, flow: IntegratedFlow, method: MethodFlow, k: int) -> None:
        self._flow, self._method, self._k = flow, method, k
        self._definition = method.plan.method

    def warnings(self, is_spoilt: bool) -> Iterator[WarningText]:
        """Where absurd values or a drift have spoilt the cumulants, nothing else is blamed."""
        main, k = self._method.main, self._k
        yield from event_warnings.of_subevents(main.events, k, bool(self._definition.true_plane))
        if not main.reason[k]:
            yield from self._overlaps()
            if not is_spoilt:
                yield from self._of_values()
                yield from higher_warnings.of_events_and_resolution(self._method, k)
        # Where events are missing, the warnings about them have said why.
        elif main.events.used[k].any():
            yield WarningText("no-value", f"there is no value: {main.reason[k]}.")
        yield from self._borrowed_signs()

    def _sigmas(self, quantity: Quantity) -> float:
        """By how many errors a quantity lies above 0."""
        return quantity.value[self._k] / quantity.jackknife_error[self._k]

    def _of_values(self) -> Iterator[WarningText]:
        if self._method.plan.sides:
            yield from self._resolution()
            yield from self._symmetry()
        if self._definition.true_plane and self._misses_the_flow():
            yield WarningText(
                "no-flow-about-plane",
                "there is almost no flow about the plane, though the cumulants find some. Check "
                "that its angle is the true plane: the model may have turned its events, and not "
                "written by how much.",
            )
        else:
            yield from self._signs()

    def _borrowed_signs(self) -> Iterator[WarningText]:
        """Warn where the extraction was to take a sign from this method, which cannot give it."""
        flow, method, k = self._flow, self._method, self._k
        if flow.averages.reason[k]:
            return
        for n in harmonics_signed_by(flow.extraction, method.name):
            true = method.of_reference[n]
            cumulants_see_flow = self._sigmas(flow.root(n, _COMPARED_ORDERS[n]).power) > _SIGMAS
            if not np.isfinite(true.value[k]):
                cause = f"there is no v{n} to take the sign from"
            elif abs(self._sigmas(true)) < _SIGMAS_FOR_SIGN and cumulants_see_flow:
                cause = f"v{n} is too close to 0 to give a sign"
            else:
                continue
            yield WarningText(
                "borrowed-sign",
                f"{cause}, as v{n}_sign={method.name!r} asks. The cumulants' v{n} has the sign "
                f"{flow.sign_in_class(n, k):+d}, which may be wrong: give v{n}_sign=1 or -1.",
            )

    def _misses_the_flow(self) -> bool:
        """Whether the flow about the plane is a small share of each that the cumulants find."""
        shares = []
        for n, order in _COMPARED_ORDERS.items():
            root = self._flow.root(n, order)
            if self._sigmas(root.power) > _SIGMAS:
                shares.append(abs(self._method.of_reference[n].value / root.value.value)[self._k])
        return bool(shares) and max(shares) < _SMALLEST_TRUE_SHARE

    def _overlaps(self) -> Iterator[WarningText]:
        pairs = dict.fromkeys(combinations(self._definition.subevents, 2))
        found = [f"{a!r} and {b!r}" for a, b in pairs if self._method.main.overlap(a, b)[self._k]]
        if found:
            yield WarningText(
                "overlapping-subevents",
                f"the subevents {', '.join(found)} share particles, so no gap keeps their nonflow "
                "out. Change their select= so that they lie apart.",
            )

    def _resolution(self) -> Iterator[WarningText]:
        """Say why the two sides have no V, or only a rough one."""
        method, definition = self._method, self._definition
        (a, n), (b, _) = definition.across
        name, product = flow_name(n, method.name), method.flows[n, method.name].power
        reason, sigmas = product.reason[self._k], self._sigmas(product)
        sigmas_of_pairs = self._sigmas(method.unmixed.products[flow_product_of(definition.across)])
        sides = {side: method.flows[n, (method.name, side)].power for side in (a, b)}
        weak = [repr(side) for side, square in sides.items() if not self._sigmas(square) > _SIGMAS]

        if sigmas_of_pairs < -_SIGMAS:
            yield WarningText(
                "opposite-sides",
                f"{a!r} and {b!r} flow with opposite signs, but their V must have the same one. "
                f"Turn over the w{n} of one of them, as w{n}=-1 does for a detector at backward "
                "rapidity; give a QVector or Plane sign=-1.",
            )
        elif reason:
            yield WarningText("no-value", f"{name} has no value: {reason}. {self._remedy(reason)}.")
        elif definition.takes_sign_of_v2 and sigmas < 0:
            text = (
                f"{name} has no real root, as its cumulant leans to the other sign of v2, by "
                f"{-sigmas:.1f}σ. If v2 has that sign, use "
                f"{advice.other_v2_sign(self._flow, self._k)}."
            )
            if not sigmas_of_pairs > _SIGMAS:
                text += f" Or w1 gives {a!r} and {b!r} opposite signs."
            if sigmas > -_SIGMAS:
                yield WarningText(
                    "no-real-root", f"{text} Otherwise, quote the limit of its interval."
                )
            else:
                yield WarningText("wrong-v2-sign", text)
        elif weak:
            remedy = f"Add events, or choose subevents with more v{n}"
            if sigmas > _SIGMAS:
                remedy = (
                    "Their product is clear, but not their ratio: choose a "
                    f"{definition.subevents[-1]!r} with more flow, or, if they are equal, "
                    f"{definition.remedy_for_equal_sides}"
                )
            yield WarningText(
                "low-resolution",
                f"the resolution V of {' and '.join(weak)} is compatible with 0, so the values "
                f"that are divided by it are only a guide. {remedy}.",
            )

    def _remedy(self, reason: str) -> str:
        roots = (x for x in self._method.roots.values() if x.degree > 1)
        if reason == NO_SOLUTION or any(root.power.value[self._k] <= 0 for root in roots):
            return self._definition.remedy_without_root
        return "Check the subevents"

    def _symmetry(self) -> Iterator[WarningText]:
        """Warn if two sides that the method takes as equal are not."""
        method, check = self._method, self._definition.symmetry_check
        if check is None:
            return
        a, b = method.plan.sides
        if method.with_reference and check.cumulants[0] in method.reference_by_cumulant:
            # If the reference shares particles with only one side, their nonflow differs anyway.
            overlap = method.with_reference.overlap
            if overlap(REFERENCE, a)[self._k] != overlap(REFERENCE, b)[self._k]:
                return
            with_a, with_b = map(method.reference_by_cumulant.get, check.cumulants)
        else:
            with_a, with_b = map(method.unmixed.products.get, map(flow_product_of, check.cumulants))
        sigmas = abs(self._sigmas(with_a - with_b)) if with_a and with_b else 0
        if sigmas > _SIGMAS:
            yield WarningText(
                "asymmetric-sides",
                f"{a!r} and {b!r} are taken as symmetric, but their correlations with "
                f"{check.witness!r} differ by {sigmas:.0f}σ, which biases the flow. "
                f"{check.remedy}.",
            )

    def _signs(self) -> Iterator[WarningText]:
        """Compare the signs that the method has measured with those given to the cumulants."""
        method = self._method
        of_sides = {x.harmonic for x in self._definition.differential_cumulants if x.side}
        for n, measured in method.of_reference.items():
            sign = self._flow.sign_in_class(n, self._k)
            against = -sign * self._sigmas(measured)
            if not against > _SIGMAS:
                continue
            if n in of_sides:
                remedy = (
                    f"Extraction's v{n}_sign turns over both, as it is also the sign of the "
                    f"subevents' V: turn over the w{n} of the reference, or of both subevents"
                )
            elif n == 2:
                remedy = f"Use {advice.other_v2_sign(self._flow, self._k)}"
            else:
                remedy = f"Use Extraction(v1_sign={-sign})"
            yield WarningText(
                "contradicted-sign",
                f"the reference's ⟨w{n} v{n}⟩ is {'negative' if sign > 0 else 'positive'}, by "
                f"{against:.0f}σ, but the cumulants' v{n} assumes the other sign. {remedy}.",
            )
