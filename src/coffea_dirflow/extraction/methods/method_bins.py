"""A method's flow in the bins of a spectrum. Arrays are shaped (replica, class, flat bin)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...definitions.correlator_sets import DifferentialSet
from ...definitions.correlators import Slots
from ...definitions.methods.method import DifferentialCumulant
from ...definitions.on_demand import OnDemand
from ...sums.flow_sums import FlowSums
from ..acceptance.bin_solver import BinSolver
from ..averages import BinAverages, corrected_yields
from ..bin_drift import BinDrift, measured_cumulants
from ..differential import BinFlow
from ..integrated import Order
from ..jackknife import first_reason, without_formula
from .higher_harmonics import HigherBins
from .method_flow import MethodFlow, mean_over_sides, shares_of_sides


class MethodBins:
    """What one method gives in the bins of one spectrum."""

    # A spectrum pickled in an earlier format may have none of these.
    higher: HigherBins | None = None
    yields: np.ndarray | None = None
    is_too_wide: Any = np.False_

    def __init__(
        self,
        sums: FlowSums,
        spectrum: str,
        drift: BinDrift | None,
        method: MethodFlow,
        is_rough: bool = False,
    ) -> None:
        """The ``drift`` is that of the spectrum's bins, in a second pass.

        Rough flows are quick, as they lack the bins' correction for the acceptance, and v3 and v4.
        """
        sets = sums.layout.in_bins(spectrum, sums.layout.methods[method.name].main)
        by_set = OnDemand.of(sets, lambda x: _flows_from(sums, x, drift, method, is_rough))
        holding = {x: summed for summed in sets for x in _cumulants_in(summed, method)}
        by_cumulant = OnDemand.of(holding, lambda x: by_set[holding[x]][x])
        not_for_inside = sets[: len(method.plan.binned(signed=False))]
        #: (class, bin): the particles of interest in the method's events.
        self.counts = np.max([BinAverages(x, sums).counts for x in not_for_inside], axis=0)
        self.yields = corrected_yields(sums, sets[0], self.counts)

        #: By harmonic and key, as results offer them. Each is solved for when it is asked for.
        self.flows: OnDemand[tuple[int, Order], BinFlow] = OnDemand()
        #: By side, (class, bin): whether the bin shares particles with it; its share in the mean.
        self.overlaps: dict[str, np.ndarray] = {}
        self.shares: dict[str, np.ndarray] = {}
        #: (class, bin): whether it lies inside the middle, and could not be measured without that.
        self.lacks_gap = np.zeros(self.counts.shape, bool)
        #: (class, bin): whether it shares particles with a partner in each of its cumulants.
        self.is_too_wide = np.zeros(self.counts.shape, bool)
        if method.plan.sides:
            self._add_sides(sums, sets[0], by_cumulant, method)
        for each in (x for x in by_cumulant if not x.side):
            self.flows.defer((each.harmonic, method.name), by_cumulant.get, each)
        if method.higher and not is_rough:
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
        by_side = {str(x.side): x for x in of_sides}
        shared = self._total(first.shared.of(sums))
        self.overlaps = {side: shared[..., k] > 0 for k, side in enumerate(first.sides)}
        without_gap, self.is_too_wide = dict(self.overlaps), shared.all(axis=-1)
        # By side: the cumulant that stands in for its own inside the middle, and in which bins.
        inside = {str(x.side): x for x in method.plan.inside}
        is_mended = dict.fromkeys(by_side, np.zeros_like(self.is_too_wide))

        if first.in_middle:
            # Earlier sums do not tell which bins lie inside the middle, and cannot measure them.
            is_old = method.is_before_format_9[:, None]
            in_middle = self._total(first.in_middle.of(sums))[..., 0] > 0
            self.is_too_wide |= in_middle & shared.any(axis=-1)
            is_inside = (in_middle | is_old) & ~shared.any(axis=-1) & (self.counts > 0)
            for each, elliptic in method.plan.inside.items():
                side = str(each.side)
                is_mended[side] = is_inside & ~is_old & method.has_elliptic_flow(elliptic)[:, None]
            without_gap = {x: self.overlaps[x] | (is_inside & ~is_mended[x]) for x in by_side}
            self.lacks_gap = is_inside & np.all(list(without_gap.values()), axis=0)

        shares = shares_of_sides(list(without_gap.values()))
        self.shares = dict(zip(by_side, shares, strict=True))

        def flow_against(side: str) -> BinFlow:
            flow, mended = by_cumulant[by_side[side]], is_mended[side]
            return by_cumulant[inside[side]].where(mended, flow) if mended.any() else flow

        n, against = of_sides[0].harmonic, OnDemand.of(by_side, flow_against)
        self.flows.defer((n, method.name), lambda: _mean(list(against.values()), shares))
        for side in against:
            self.flows.defer((n, (method.name, side)), against.get, side)

    def _total(self, counts: np.ndarray) -> np.ndarray:
        """Add up the subsamples, and give the shape (class, flat bin, column)."""
        return counts.sum(axis=1).reshape(*self.counts.shape, -1)


def _mean(of_sides: list[BinFlow], shares: np.ndarray) -> BinFlow:
    mean = mean_over_sides(of_sides, shares)
    variances = (shares * [x.own_error for x in of_sides]) ** 2
    own_error = np.sqrt(np.sum(variances, axis=0, where=shares > 0))
    return BinFlow(mean.replicas, mean.formula_error, mean.reason, own_error)


def _cumulants_in(summed: DifferentialSet, method: MethodFlow) -> list[DifferentialCumulant]:
    """List those of the method's differential cumulants that this set holds."""
    every = *method.plan.method.differential_cumulants, *method.plan.inside
    return [x for x in every if method.plan.summed_for(x) == summed.correlators.cumulants]


def _flows_from(
    sums: FlowSums,
    summed: DifferentialSet,
    drift: BinDrift | None,
    method: MethodFlow,
    is_rough: bool,
) -> dict[DifferentialCumulant, BinFlow]:
    """Give the flow from each of the `_cumulants_in` a set."""
    bins, plan, own = BinAverages(summed, sums), method.plan, _cumulants_in(summed, method)
    terms = measured_cumulants(sums, summed, bins, drift)

    def of_component(harmonic: int, partners: Slots) -> Any:
        return plan.method.projection.total_over_partners(partners, lambda x: terms[harmonic, x])

    if is_rough:
        cumulants = {x[:2]: (of_component(*x[:2]), np.array("")) for x in own}
    else:
        measured = {cumulant: of_component(*cumulant) for cumulant in plan.solved_with(own[0])}
        solver = BinSolver.of(sums, summed, bins, drift, method.main.acceptance)
        solution = solver.solve(measured, method.partner_flows)
        by_cumulant = zip(solution.unknowns, solution.reasons, strict=True)
        cumulants = dict(zip(measured, by_cumulant, strict=True))

    found = {}
    for differential in own:
        replicas, unsolved = cumulants[differential.harmonic, differential.partners]
        resolution = method.resolution(differential).mapped(lambda x: x[..., None])
        reason = first_reason(method.main.reason[:, None], bins.reason, resolution.reason, unsolved)
        corrected = without_formula(replicas, reason)
        tuples = bins.tuples_for(differential.harmonic)
        found[differential] = BinFlow.from_scatter(corrected, resolution.replicas, tuples)
    return found
