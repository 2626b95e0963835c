"""The flow in each bin of a spectrum. Arrays have the bins, flattened, on their last axis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..definitions.ensembles import reference_slots
from ..definitions.layout import BIN_CUMULANTS
from ..definitions.reference_indices import index_of
from ..sums.flow_sums import FlowSums
from . import acceptance
from .averages import BinAverages
from .integrated import IntegratedFlow
from .interpolation import grid_d3
from .jackknife import Quantity, first_reason


@dataclass(frozen=True)
class BinFlow(Quantity):
    #: The part of the formula error that is the bin's alone; the rest all bins share.
    own_error: np.ndarray

    @property
    def shared_error(self) -> np.ndarray:
        """The rest of the formula error: that of V1 and V2, which moves all bins in proportion."""
        size = np.sqrt(np.maximum(self.formula_error**2 - self.own_error**2, 0))
        return np.sign(self.replicas[0]) * size


def _bin_flow(
    product: np.ndarray,
    error: np.ndarray,
    reference: Quantity,
    shared: np.ndarray,
    reason: np.ndarray,
) -> BinFlow:
    """A bin's v′, from the product v′ V and its ``error``, divided by the ``reference`` flow V.

    ``shared`` is the relative error of what normalises it.
    """
    divisor = reference.replicas[..., None]
    replicas, own_error = product / divisor, np.abs(error / divisor[0])
    formula_error = np.hypot(own_error, replicas[0] * shared[:, None])
    return BinFlow(
        replicas, formula_error, first_reason(reason, reference.reason[:, None]), own_error
    )


class DifferentialFlow:
    """The cumulants of one spectrum's bins, and the v1′ and v2′ that follow from them."""

    def __init__(self, sums: FlowSums, name: str, integrated: IntegratedFlow) -> None:
        self._integrated = integrated
        reference = integrated.averages
        self.averages = bins = BinAverages(
            sums.definition.spectra[name].ensemble, sums.arrays[f"bins:{name}"]
        )
        self.reason = first_reason(reference.reason[:, None], bins.reason)
        #: From the series, also where a grid gives d{3}.
        self.exact = {
            key: bins.cumulant(own, reference_slots(others))
            for key, (own, *others) in BIN_CUMULANTS.items()
        }
        self.grid = grid_d3(sums, name, reference, bins) if reference.settings.r0 else None

        #: As measured, before any acceptance factor.
        self.cumulants: dict[str, Quantity] = {}
        for key, (_, *others) in BIN_CUMULANTS.items():
            sample = integrated.sample_for(index_of(BIN_CUMULANTS[key]))
            error = sample.differential_error(bins.triplets, *map(abs, others))
            self.cumulants[key] = Quantity(self.exact[key], error, self.reason)
        if self.grid:
            self.cumulants["d{3}"] = self.like_d3(self.grid.measured)

        self.factors: dict[str, np.ndarray] = {}
        self.flows: dict[tuple[int, int], BinFlow] = {}
        self._solve()

    def like_d3(self, replicas: np.ndarray) -> Quantity:
        """Another estimate of d{3}, such as the grid's, with the same formula error."""
        return Quantity(replicas, self.cumulants["d{3}"].formula_error, self.reason)

    def correlator(self, key: str) -> Quantity:
        """The plain average of the cumulant's highest moment, with nothing subtracted."""
        own, *others = BIN_CUMULANTS[key]
        replicas = self.averages.moment(own, reference_slots(others)).real
        return Quantity(replicas, self.cumulants[key].formula_error, self.reason)

    def _solve(self) -> None:
        """The flow in each bin, from d1{2} = v1′ V1, d2{2} = v2′ V2 and d{3} = v1′ V1 V2.

        An uneven detector adds some v2′ to d1{2} and d{3}, and some v1′ to d2{2}. So each of the
        first two is solved together with d2{2}: see "Acceptance" in docs/method.md.
        """
        integrated = self._integrated
        own = dict.fromkeys(BIN_CUMULANTS, acceptance.bin_response(self.averages))
        d3, d1, d2 = (self.cumulants[key].replicas for key in BIN_CUMULANTS)
        if self.grid:
            own["d{3}"] = acceptance.bin_response(self.averages, subtracted=False)
            d3 = d3 - self.grid.finite_size * integrated.extraction.correct_acceptance
        three, first, second = (
            acceptance.predict_differential(
                acceptance.row(integrated.applied(own[key]), n),
                integrated.response[:, :, None],
                others,
            )
            for key, (n, *others) in BIN_CUMULANTS.items()
        )

        # The unknowns are v1′ V1 and v2′ V2, in which all three cumulants are linear.
        pairs = acceptance.Mixing(first, second)
        for k, (key, product) in enumerate(
            zip(("d1{2}", "d2{2}"), pairs.solve(d1, d2), strict=True)
        ):
            flow = integrated.root(k + 1, 2)
            self.factors[key] = pairs.factor(k)
            error = self.cumulants[key].formula_error / pairs.factor(k)
            shared = flow.formula_error / flow.replicas[0]
            reason = first_reason(self.reason, pairs.reason(k))
            self.flows[k + 1, 2] = _bin_flow(product, error, flow, shared, reason)

        v1, v2 = integrated.root(1, 3), integrated.v2
        v2_bins = v2.replicas[..., None]
        # d{3} / V2 = three[0] v1′ V1 + three[1] (V1² / V2²) v2′ V2.
        ratio = integrated.powers[1, 3].replicas[..., None] / v2_bins**2
        triplets = acceptance.Mixing((three[0], three[1] * ratio), second)
        product, _ = triplets.solve(d3 / v2_bins, d2)
        self.factors["d{3}"] = triplets.factor(0)
        error = self.cumulants["d{3}"].formula_error / (triplets.factor(0) * v2_bins[0])
        # V1 V2 is √(c{3} V2), so c{3} and V2 enter it with the same weights as they enter V1.
        shared = v1.formula_error / v1.replicas[0]
        reason = first_reason(self.reason, triplets.reason(0))
        self.flows[1, 3] = _bin_flow(product, error, v1, shared, reason)
