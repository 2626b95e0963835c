"""What went wrong with a method, in one class."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..definitions.correlators import REFERENCE
from ..definitions.methods.plan import flow_product_of
from ..extraction.acceptance.solver import NO_SOLUTION
from ..extraction.integrated import IntegratedFlow, flow_name
from ..extraction.jackknife import Quantity
from ..extraction.methods.method_flow import MethodFlow
from ..extraction.signs import harmonics_signed_by
from . import advice

SIGMAS = 3
_SMALLEST_TRUE_SHARE = 0.2
_SIGMAS_FOR_SIGN = 2
#: By harmonic, the order of the cumulants' flow that is compared with the true one.
_COMPARED_ORDERS = {1: 3, 2: 4}


def _sigmas(quantity: Quantity) -> np.ndarray:
    return quantity.value / quantity.jackknife_error


class MethodChecks:
    """Its messages go on from "In the method 'name', "."""

    def __init__(self, flow: IntegratedFlow, method: MethodFlow) -> None:
        self._flow, self._method, self._definition = flow, method, method.plan.method

    def of_class(self, k: int, spoilt: bool) -> Iterator[str]:
        """Where absurd values have ``spoilt`` the cumulants, nothing else is blamed for them."""
        method = self._method
        if reason := method.main.reason[k]:
            # Where events are missing, the messages about them say why.
            if method.main.events.used[k].any():
                yield f"there is no value: {reason}."
            return
        yield from self._overlaps(k)
        if spoilt:
            return
        if method.plan.sides:
            yield from self._resolution(k)
            yield from self._symmetry(k)
        if self._definition.true_plane and self._misses_the_flow(k):
            yield (
                "there is almost no flow about the plane, though the cumulants find some. Check "
                "that its angle is the true plane: the model may have turned its events, and not "
                "written by how much."
            )
            return
        yield from self._signs(k)

    def borrowed_signs(self, k: int) -> Iterator[str]:
        """The signs that the extraction was to take from this method, where it cannot give them."""
        flow, method = self._flow, self._method
        if flow.averages.reason[k]:
            return
        for n in harmonics_signed_by(flow.extraction, method.name):
            true, root = method.of_reference[n], flow.root(n, _COMPARED_ORDERS[n])
            if true.reason[k] or not np.isfinite(true.value[k]):
                cause = f"there is no v{n} to take the sign from"
            elif abs(_sigmas(true)[k]) < _SIGMAS_FOR_SIGN and _sigmas(root.power)[k] > SIGMAS:
                cause = f"v{n} is too close to 0 to give a sign"
            else:
                continue
            yield (
                f"{cause}, as v{n}_sign={method.name!r} asks. The cumulants' v{n} has the sign "
                f"{flow.sign_in_class(n, k):+d}, which may be wrong: give v{n}_sign=1 or -1."
            )

    def _misses_the_flow(self, k: int) -> bool:
        roots = {n: self._flow.root(n, order) for n, order in _COMPARED_ORDERS.items()}
        shares = [
            abs(self._method.of_reference[n].value[k] / root.value.value[k])
            for n, root in roots.items()
            if _sigmas(root.power)[k] > SIGMAS
        ]
        return bool(shares) and max(shares) < _SMALLEST_TRUE_SHARE

    def _overlaps(self, k: int) -> Iterator[str]:
        pairs = dict.fromkeys(combinations(self._definition.subevents, 2))
        if found := [f"{a!r} and {b!r}" for a, b in pairs if self._method.main.overlap(a, b)[k]]:
            yield (
                f"the subevents {', '.join(found)} share particles, so no gap keeps their nonflow "
                "out. Change their select= so that they lie apart."
            )

    def _resolution(self, k: int) -> Iterator[str]:
        """Why the sides have no V, or only a rough one."""
        method, across = self._method, self._definition.across
        (a, n), (b, _) = across
        name, own = flow_name(n, method.name), method.flows[n, method.name].power
        pairs = _sigmas(method.unmixed.products[flow_product_of(across)])[k]
        if pairs < -SIGMAS:
            yield (
                f"{a!r} and {b!r} flow with opposite signs, but their V must have the same one. "
                f"Turn over the w{n} of one of them, as w{n}=-1 does for a detector at backward "
                "rapidity; for a given vector or plane, turn it round."
            )
            return
        if reason := own.reason[k]:
            lacks_root = any(x.degree > 1 and x.power.value[k] <= 0 for x in method.roots.values())
            remedy = "Check the subevents"
            if lacks_root or reason == NO_SOLUTION:
                remedy = self._definition.remedy_without_root
            yield f"{name} has no value: {reason}. {remedy}."
            return
        other_sign = advice.other_v2_sign(self._flow, k)
        if self._definition.takes_sign_of_v2 and (sigmas := _sigmas(own)[k]) < 0:
            doubt = "" if pairs > SIGMAS else f" Or w1 gives {a!r} and {b!r} opposite signs."
            yield (
                f"{name} has no real root, as its cumulant leans to the other sign of v2, by "
                f"{-sigmas:.1f}σ. If v2 has that sign, use {other_sign}.{doubt}"
                + (" Otherwise, quote the limit of its interval." if sigmas > -SIGMAS else "")
            )
            return
        keys = {side: method.flows[n, (method.name, side)].power for side in (a, b)}
        if weak := [repr(side) for side, x in keys.items() if not _sigmas(x)[k] > SIGMAS]:
            cause = (
                f"Their product is clear, but not their ratio: choose a "
                f"{self._definition.subevents[-1]!r} with more flow, or, if they are equal, "
                f"{self._definition.remedy_for_equal_sides}"
                if _sigmas(own)[k] > SIGMAS
                else f"Add events, or choose subevents with more v{n}"
            )
            yield (
                f"the resolution V of {' and '.join(weak)} is compatible with 0, so the values "
                f"that are divided by it are only a guide. {cause}."
            )

    def _symmetry(self, k: int) -> Iterator[str]:
        method, check = self._method, self._definition.symmetry_check
        if check is None:
            return
        a, b = method.plan.sides
        if method.with_reference and check.cumulants[0] in method.reference_by_cumulant:
            # If the reference shares particles with only one side, their nonflow differs anyway.
            overlap = method.with_reference.overlap
            if overlap(REFERENCE, a)[k] != overlap(REFERENCE, b)[k]:
                return
            with_a, with_b = map(method.reference_by_cumulant.get, check.cumulants)
        else:
            with_a, with_b = (
                method.unmixed.products.get(flow_product_of(x)) for x in check.cumulants
            )
        sigmas = abs(_sigmas(with_a - with_b)[k]) if with_a and with_b else 0
        if sigmas > SIGMAS:
            yield (
                f"{a!r} and {b!r} are taken as symmetric, but their correlations with "
                f"{check.witness!r} differ by {sigmas:.0f}σ, which biases the flow. {check.remedy}."
            )

    def _signs(self, k: int) -> Iterator[str]:
        """The signs that it has measured, against those that the other estimates are given."""
        method = self._method
        for n, measured in method.of_reference.items():
            sign = self._flow.sign_in_class(n, k)
            if not (sigmas := sign * _sigmas(measured)[k]) < -SIGMAS:
                continue
            if n == 2 and not any(
                x.side and x.harmonic == 2 for x in method.plan.reference_cumulants
            ):
                remedy = f"Use {advice.other_v2_sign(self._flow, k)}"
            elif method.plan.sides:
                remedy = (
                    f"Extraction's v{n}_sign turns over both, as it is also the sign of the "
                    f"subevents' V: turn over the w{n} of the reference, or of both subevents"
                )
            else:
                remedy = f"Use Extraction(v1_sign={-sign})"
            yield (
                f"the reference's ⟨w{n} v{n}⟩ is {'negative' if sign > 0 else 'positive'}, by "
                f"{-sigmas:.0f}σ, but the cumulants' v{n} assumes the other sign. {remedy}."
            )
