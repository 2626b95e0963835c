"""A method's flow in the bins of a spectrum. Arrays have the flat bins on their last axis."""

from __future__ import annotations

import numpy as np

from ...definitions.correlators import BinCorrelators
from ...definitions.methods.method import DifferentialCumulant
from ...sums.flow_sums import FlowSums
from ..acceptance.bin_solver import BinSolver
from ..averages import BinAverages, corrected_yields
from ..differential import BinFlow, DifferentialFlow
from ..integrated import IntegratedFlow, Order
from ..jackknife import first_reason, without_formula
from .method_flow import MethodFlow, mean_over_sides


class MethodBins:
    # A spectrum pickled before format 8 has none.
    yields: np.ndarray | None = None

    def __init__(
        self,
        sums: FlowSums,
        spectrum: str,
        default: DifferentialFlow,
        method: MethodFlow,
        integrated: IntegratedFlow,
    ) -> None:
        plan, name, settings = method.plan, method.name, sums.definition
        signed, main = settings.spectra[spectrum].signed, method.main
        self.flows: dict[tuple[int, Order], BinFlow] = {}
        #: The particles of interest in the method's events.
        self.counts = np.zeros_like(default.averages.counts)
        by_cumulant: dict[DifferentialCumulant, BinFlow] = {}
        for k, correlators in enumerate(plan.binned(signed)):
            bins = BinAverages(correlators, sums.arrays[f"method_bins:{name}:{k}:{spectrum}"])
            self.counts = np.maximum(self.counts, bins.counts)
            solver = BinSolver(
                bins,
                main.detector,
                integrated.applied,
                main.conditions.drifts * integrated.extraction.correct_acceptance,
                default.solver.follows,
                settings.yields_in(correlators),
                main.weighed_by,
            )
            partner_drift = sums.arrays.get(f"method_trends:{name}:{k}")
            by_cumulant |= _flows_from(
                solver, correlators, default.denoised(bins, correlators, partner_drift), method
            )
        self.yields = corrected_yields(sums, f"method_yields:{name}:{spectrum}", self.counts)

        for differential, flow in by_cumulant.items():
            if not differential.side:
                self.flows[differential.harmonic, name] = flow
        if sides := [
            differential for differential in plan.method.differential_cumulants if differential.side
        ]:
            shared = sums.arrays[f"method_shared:{name}:{spectrum}"].sum(axis=1)
            shared = np.moveaxis(shared.reshape(*self.counts.shape, -1), -1, 0) > 0
            parts, n = [by_cumulant[differential] for differential in sides], sides[0].harmonic
            mean, shares = mean_over_sides(parts, list(shared))
            variances = (shares * [x.own_error for x in parts]) ** 2
            own_error = np.sqrt(np.sum(variances, axis=0, where=shares > 0))
            both = BinFlow(mean.replicas, mean.formula_error, mean.reason, own_error)
            alone = {(n, (name, str(x.side))): by_cumulant[x] for x in sides}
            self.flows = {(n, name): both} | alone | self.flows


def _flows_from(
    solver: BinSolver, correlators: BinCorrelators, measured: dict, method: MethodFlow
) -> dict[DifferentialCumulant, BinFlow]:
    """The flow from each probe that has its cumulant in this ensemble."""
    solution, found = solver.solve(measured, method.partner_flows), {}
    for differential in method.plan.method.differential_cumulants:
        if method.plan.bins_of(differential, correlators.signed).cumulants == correlators.cumulants:
            k = correlators.cumulants.index((differential.harmonic, differential.partners))
            resolution = method.resolution(differential).mapped(lambda x: x[..., None])
            reason = first_reason(
                method.main.reason[:, None],
                solver.bins.reason,
                resolution.reason,
                solution.reasons[k],
            )
            ideal = without_formula(solution.unknowns[k], reason)
            found[differential] = BinFlow.from_scatter(
                ideal, resolution.replicas, solver.bins.triplets
            )
    return found
