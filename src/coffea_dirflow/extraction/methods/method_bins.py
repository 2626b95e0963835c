"""A method's flow in the bins of a spectrum. Arrays have the flat bins on their last axis."""

from __future__ import annotations

import numpy as np

from ...definitions.correlators import BinEnsemble
from ...definitions.methods.method import Probe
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
        by_probe: dict[Probe, BinFlow] = {}
        for k, ensemble in enumerate(plan.binned(signed)):
            bins = BinAverages(ensemble, sums.arrays[f"method_bins:{name}:{k}:{spectrum}"])
            self.counts = np.maximum(self.counts, bins.counts)
            solver = BinSolver(
                bins,
                main.detector,
                integrated.applied,
                main.states.drifts * integrated.extraction.correct_acceptance,
                default.solver.follows,
                settings.yields_in(ensemble),
                main.weighed_by,
            )
            trends = sums.arrays.get(f"method_trends:{name}:{k}")
            by_probe |= _probed(solver, ensemble, default.denoised(bins, ensemble, trends), method)
        self.yields = corrected_yields(sums, f"method_yields:{name}:{spectrum}", self.counts)

        for probe, flow in by_probe.items():
            if not probe.side:
                self.flows[probe.harmonic, name] = flow
        if sides := [probe for probe in plan.method.probes if probe.side]:
            shared = sums.arrays[f"method_shared:{name}:{spectrum}"].sum(axis=1)
            shared = np.moveaxis(shared.reshape(*self.counts.shape, -1), -1, 0) > 0
            parts, n = [by_probe[probe] for probe in sides], sides[0].harmonic
            mean, shares = mean_over_sides(parts, list(shared))
            variances = (shares * [x.own_error for x in parts]) ** 2
            own_error = np.sqrt(np.sum(variances, axis=0, where=shares > 0))
            both = BinFlow(mean.replicas, mean.formula_error, mean.reason, own_error)
            alone = {(n, (name, str(x.side))): by_probe[x] for x in sides}
            self.flows = {(n, name): both} | alone | self.flows


def _probed(
    solver: BinSolver, ensemble: BinEnsemble, measured: dict, method: MethodFlow
) -> dict[Probe, BinFlow]:
    """The flow from each probe that has its cumulant in this ensemble."""
    solution, found = solver.solve(measured, method.partner_flows), {}
    for probe in method.plan.method.probes:
        if method.plan.bins_of(probe, ensemble.signed).cumulants == ensemble.cumulants:
            k = ensemble.cumulants.index((probe.harmonic, probe.partners))
            resolution = method.resolution(probe).mapped(lambda x: x[..., None])
            reason = first_reason(
                method.main.reason[:, None],
                solver.bins.reason,
                resolution.reason,
                solution.reasons[k],
            )
            ideal = without_formula(solution.unknowns[k], reason)
            found[probe] = BinFlow.from_scatter(ideal, resolution.replicas, solver.bins.triplets)
    return found
