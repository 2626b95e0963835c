"""About how much even flow an uneven detector passes off as directed flow: Eq. (23).

The acceptance correction ignores v3 and above. The sums do not hold those either, so they are
judged by v2, with v4 = 1.5 v2². Arrays are of the full sample, and shaped (class,) unless noted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from ..definitions.correlators import REFERENCE
from ..definitions.methods.plan import FlowProduct, flow_product_of
from ..definitions.reference_indices import HARMONICS
from .acceptance.detector_model import Detector
from .acceptance.response import bin_response
from .differential import DifferentialFlow
from .extracted import ExtractedFlow
from .integrated import Order
from .jackknife import Quantity, complex_error, without_formula
from .methods.method_bins import MethodBins
from .methods.method_flow import MethodFlow

_V4_OVER_V2_SQUARED = 1.5
#: Where R[1, -2] is in a row of the response. It is ⟨w1 w2 e^{3iφ}⟩ / ⟨w2²⟩, less the means.
_THIRD_HARMONIC = HARMONICS.index(-2)
#: The share of a leak by which a method's formula is differentiated.
_NUDGE = 1e-4
_SIGMAS = 3


class Leak(NamedTuple):
    """What is left in one v1, or in its square, beside the measured value."""

    spectrum: str | None
    order: Order
    #: The flow of a spectrum's bins, or the square of an integrated one.
    measured: Quantity
    #: In the shape of its value.
    bias: np.ndarray


MayMatter = Callable[[Leak], bool]


class _EllipticFlow(NamedTuple):
    """The v2 of one subevent, as it shows in the first harmonic."""

    #: (class, condition): ⟨w1 v2 e^{3iφ}⟩.
    leaked: np.ndarray
    #: (class, condition): the share of the events' weight.
    shares: np.ndarray
    #: Its root mean square v2, with the sign of V2.
    size: np.ndarray

    @classmethod
    def of(cls, detector: Detector, name: str, v2: np.ndarray, w2: np.ndarray) -> _EllipticFlow:
        """The subevent has the flow V2 and the root mean square ``w2``."""
        replicas = detector.responses[name].rows[1][..., _THIRD_HARMONIC]
        # The noise of an even detector is no hole.
        response = replicas[0] * (np.abs(replicas[0]) > _SIGMAS * complex_error(replicas))
        return cls(response * v2[:, None], detector.shares[0], np.where(w2 > 0, v2 / w2, 0))

    def leak_with(self, other: _EllipticFlow) -> np.ndarray:
        """What the product of the two subevents' V1 gains."""
        overlap = np.sum(self.shares * self.leaked * other.leaked.conj(), axis=-1).real
        return _V4_OVER_V2_SQUARED * (self.size + other.size) * overlap

    def leak_in_bins(self, bins: DifferentialFlow, drifts: np.ndarray) -> np.ndarray:
        """What the product of its V1 with each bin's v1′ gains, shaped (class, bin)."""
        overlap = 0
        for by_bin, by_condition in bin_response(
            bins.averages, 1, drifts, bins.solver.multiple
        ).terms:
            factors = np.broadcast_to(by_condition, (*self.leaked.shape, len(HARMONICS)))
            partner = np.sum(self.shares * factors[..., _THIRD_HARMONIC] * self.leaked.conj(), -1)
            overlap += by_bin.rows[1][0, ..., _THIRD_HARMONIC] * partner[:, None]
        v2, size = bins.flows[2, 2].value, self.size[:, None]
        v2 = np.where(np.isfinite(v2), v2, size)
        return _V4_OVER_V2_SQUARED * (v2 + size) * v2 * np.real(overlap)


@np.errstate(all="ignore")
def leaks_in(extracted: ExtractedFlow, may_matter: MayMatter = lambda _: True) -> list[Leak]:
    """Judge v1{3} and each method's v1, integrated and in every spectrum.

    Those whose subevents are even have no leak, and are left out. So are the spectra of many bins
    of which ``may_matter`` says no, when it is shown their leak beside a rough flow.
    """
    found = list(_of_default_cumulants(extracted, may_matter))
    for method in extracted.methods.values():
        found += _of_method(extracted, method, may_matter)
    return found


def _of_default_cumulants(extracted: ExtractedFlow, may_matter: MayMatter) -> Iterator[Leak]:
    flow = extracted.integrated
    w2 = np.sqrt(flow.averages.mean_square_weight(2))
    reference = _EllipticFlow.of(flow.measured_detector, REFERENCE, flow.v2.value, w2)
    if not reference.leaked.any():
        return
    square, bias = flow.powers[1, 3], reference.leak_with(reference)
    yield Leak(None, 3, square, bias)

    v1, too_large = flow.root(1, 3).value, (bias / (2 * square.value))[:, None]

    def in_bins(name: str, own: np.ndarray, measured: Quantity) -> Leak:
        return Leak(name, 3, measured, own / v1.value[:, None] - measured.value * too_large)

    for name, bins in extracted.spectra.items():
        own = reference.leak_in_bins(extracted.without_errors(name), flow.acceptance.drifts)
        rough = bins.cumulants["d{3}"] / (v1 * flow.v2).mapped(lambda x: x[..., None])
        if not extracted.has_many_bins(name) or may_matter(in_bins(name, own, rough)):
            yield in_bins(name, own, bins.flows[1, 3])


def _of_method(
    extracted: ExtractedFlow, method: MethodFlow, may_matter: MayMatter
) -> Iterator[Leak]:
    """A vector, a plane and a spectator detector have no v2 that could leak."""
    if not method.plan.sides or (1, method.name) not in method.flows:
        return
    main, flows = method.main, method.unmixed.flows
    no_w2 = np.zeros(len(main.reason))
    elliptic = {
        name: _EllipticFlow.of(
            main.measured_detector, name, v2[0], main.sizes.get((name, 2), no_w2)
        )
        for name, (_, v2) in flows.items()
    }
    if not any(x.leaked.any() for x in elliptic.values()):
        return

    def leak_in(product: FlowProduct) -> np.ndarray | float:
        directed = [elliptic[name] for name, n in product if n == 1]
        others = prod(flows[name][1][0] for name, n in product if n == 2)
        return others * directed[0].leak_with(directed[1]) if directed else 0

    nudged = dict(method.unmixed.products)
    for product in map(flow_product_of, main.cumulants.wanted):
        moved = nudged[product].replicas + _NUDGE * leak_in(product)
        nudged[product] = without_formula(moved, nudged[product].reason)
    powers = {key: root.power.value for key, root in method.evaluate(nudged).items()}
    biases = {key: (x - method.roots[key].power.value) / _NUDGE for key, x in powers.items()}
    yield Leak(None, method.name, method.roots[None, 1].power, biases[None, 1])

    def in_bins(name: str, bins: MethodBins) -> Leak:
        bias, default = np.zeros(bins.counts.shape), extracted.without_errors(name)
        for side, share in bins.shares.items():
            root, measured = method.roots[side, 1], bins.flows[1, (method.name, side)].value
            too_large = (biases[side, 1] / (2 * root.power.value))[:, None]
            own = elliptic[side].leak_in_bins(default, main.acceptance.drifts)
            of_side = own / root.value.value[:, None] - measured * too_large
            bias += np.where(share > 0, share * of_side, 0)
        return Leak(name, method.name, bins.flows[1, method.name], bias)

    for name, (default, by_method) in extracted.all_bins.items():
        rough = MethodBins(extracted.sums, name, default.drift, method, is_rough=True)
        if not extracted.has_many_bins(name) or may_matter(in_bins(name, rough)):
            yield in_bins(name, by_method[method.name])
