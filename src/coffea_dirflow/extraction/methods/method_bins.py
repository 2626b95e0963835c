"""A method's flow in the bins of a spectrum. Arrays are shaped (replica, class, flat bin)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...definitions.correlator_sets import DifferentialSet
from ...definitions.correlators import Slots
from ...definitions.methods.method import DifferentialCumulant
from ...sums.flow_sums import FlowSums
from ..acceptance.bin_solver import BinSolver
from ..averages import BinAverages, corrected_yields
from ..bin_drift import BinDrift, measured_cumulants
from ..differential import BinFlow
from ..integrated import Order
from ..jackknife import first_reason, without_formula
from .higher_harmonics import HigherBins
from .method_flow import MethodFlow, mean_over_sides


class MethodBins:
    """What one method gives in the bins of one spectrum."""

    # A spectrum pickled in an earlier format may have none of these.
    higher: HigherBins | None = None
    yields: np.ndarray | None = None
    is_too_wide: Any = np.False_

    def __init__(
        self, sums: FlowSums, spectrum: str, drift: BinDrift | None, method: MethodFlow
    ) -> None:
        """The ``drift`` is that of the spectrum's bins, in a second pass."""
        sets = sums.layout.in_bins(spectrum, sums.layout.methods[method.name].main)
        by_cumulant: dict[DifferentialCumulant, BinFlow] = {}
        counts = []
        for summed in sets:
            bins = BinAverages(summed, sums)
            by_cumulant |= _flows_from(sums, summed, bins, drift, method)
            counts.append(bins.counts)
        #: (class, bin): the particles of interest in the method's events.
        self.counts = np.max(counts[: len(method.plan.binned(signed=False))], axis=0)
        self.yields = corrected_yields(sums, sets[0], self.counts)

        #: By harmonic and key, as results offer them.
        self.flows: dict[tuple[int, Order], BinFlow] = {}
        #: By side, (class, bin): whether the bin shares particles with it; its share in the mean.
        self.overlaps: dict[str, np.ndarray] = {}
        self.shares: dict[str, np.ndarray] = {}
        #: (class, bin): whether it lies inside the middle, and could not be measured without that.
        self.lacks_gap = np.zeros(self.counts.shape, bool)
        #: (class, bin): whether it shares particles with a partner in each of its cumulants.
        self.is_too_wide = np.zeros(self.counts.shape, bool)
        if method.plan.sides:
            self._add_sides(sums, sets[0], by_cumulant, method)
        for each, flow in by_cumulant.items():
            if not each.side:
                self.flows[each.harmonic, method.name] = flow
        if method.higher:
            self.higher = method.higher.in_bins(sums, spectrum, drift)
            for n, flow in self.higher.flows.items():
                reason = first_reason(method.main.reason[:, None], flow.reason)
                self.flows[n, method.name] = replace(flow, reason=reason)

    def _add_sides(
        self,
        sums: FlowSums,
        first: DifferentialSet,
        by_cumulant: Mapping[DifferentialCumulant, BinFlow],
        method: MethodFlow,
    ) -> None:
        """Add the flow against each side, and their mean. The ``first`` set counts the overlaps."""
        of_sides = [x for x in method.plan.method.differential_cumulants if x.side]
        by_side = {str(x.side): by_cumulant[x] for x in of_sides}
        shared = self._total(first.shared.of(sums))
        self.overlaps = {side: shared[..., k] > 0 for k, side in enumerate(first.sides)}
        without_gap, self.is_too_wide = dict(self.overlaps), shared.all(axis=-1)

        if first.in_middle:
            # Earlier sums do not tell which bins lie inside the middle, and cannot measure them.
            is_old = method.is_before_format_9[:, None]
            in_middle = self._total(first.in_middle.of(sums))[..., 0] > 0
            self.is_too_wide |= in_middle & shared.any(axis=-1)
            is_inside = (in_middle | is_old) & ~shared.any(axis=-1) & (self.counts > 0)
            is_mended = dict.fromkeys(by_side, np.zeros_like(is_inside))
            for each, elliptic in method.plan.inside.items():
                side = str(each.side)
                is_mended[side] = is_inside & ~is_old & method.has_elliptic_flow(elliptic)[:, None]
                by_side[side] = by_cumulant[each].where(is_mended[side], by_side[side])
            without_gap = {x: self.overlaps[x] | (is_inside & ~is_mended[x]) for x in by_side}
            self.lacks_gap = is_inside & np.all(list(without_gap.values()), axis=0)

        mean, shares = mean_over_sides(list(by_side.values()), list(without_gap.values()))
        self.shares = dict(zip(by_side, shares, strict=True))
        variances = (shares * [x.own_error for x in by_side.values()]) ** 2
        own_error = np.sqrt(np.sum(variances, axis=0, where=shares > 0))
        n = of_sides[0].harmonic
        self.flows[n, method.name] = BinFlow(
            mean.replicas, mean.formula_error, mean.reason, own_error
        )
        self.flows |= {(n, (method.name, side)): flow for side, flow in by_side.items()}

    def _total(self, counts: np.ndarray) -> np.ndarray:
        """Add up the subsamples, and give the shape (class, flat bin, column)."""
        return counts.sum(axis=1).reshape(*self.counts.shape, -1)


def _flows_from(
    sums: FlowSums,
    summed: DifferentialSet,
    bins: BinAverages,
    drift: BinDrift | None,
    method: MethodFlow,
) -> dict[DifferentialCumulant, BinFlow]:
    """Give the flow from each of the method's differential cumulants that this set holds."""
    solver = BinSolver.of(sums, summed, bins, drift, method.main.acceptance)
    plan, terms = method.plan, measured_cumulants(sums, summed, bins, drift)
    every = *plan.method.differential_cumulants, *plan.inside
    own = [x for x in every if plan.summed_for(x) == summed.correlators.cumulants]

    def of_component(harmonic: int, partners: Slots) -> Any:
        return plan.method.projection.total_over_partners(partners, lambda x: terms[harmonic, x])

    measured = {cumulant: of_component(*cumulant) for cumulant in plan.solved_with(own[0])}
    solution = solver.solve(measured, method.partner_flows)

    found = {}
    for differential in own:
        position = list(measured).index((differential.harmonic, differential.partners))
        resolution = method.resolution(differential).mapped(lambda x: x[..., None])
        reason = first_reason(
            method.main.reason[:, None], bins.reason, resolution.reason, solution.reasons[position]
        )
        corrected = without_formula(solution.unknowns[position], reason)
        tuples = bins.tuples_for(differential.harmonic)
        found[differential] = BinFlow.from_scatter(corrected, resolution.replicas, tuples)
    return found
