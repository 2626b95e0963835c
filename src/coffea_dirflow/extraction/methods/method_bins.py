"""A method's flow in the bins of a spectrum. Arrays are shaped (replica, class, flat bin)."""

from __future__ import annotations

import numpy as np

from ...definitions.correlator_sets import DifferentialSet
from ...definitions.methods.method import DifferentialCumulant
from ...sums.flow_sums import FlowSums
from ..acceptance.bin_solver import BinSolver
from ..averages import BinAverages, corrected_yields
from ..bin_drift import BinDrift, measured_cumulants
from ..differential import BinFlow
from ..integrated import Order
from ..jackknife import first_reason, without_formula
from .method_flow import MethodFlow, mean_over_sides


class MethodBins:
    """What one method gives in the bins of one spectrum."""

    # A spectrum pickled before format 8 has none.
    yields: np.ndarray | None = None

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
        self.counts = np.max(counts, axis=0)
        self.yields = corrected_yields(sums, sets[0], self.counts)

        #: By harmonic and key, as results offer them.
        self.flows: dict[tuple[int, Order], BinFlow] = {}
        of_sides = [x for x in method.plan.method.differential_cumulants if x.side]
        if of_sides:
            shared = sets[0].shared.of(sums).sum(axis=1).reshape(*self.counts.shape, -1)
            both = _mean_of([by_cumulant[x] for x in of_sides], np.moveaxis(shared, -1, 0) > 0)
            self.flows[of_sides[0].harmonic, method.name] = both
            for each in of_sides:
                self.flows[each.harmonic, (method.name, str(each.side))] = by_cumulant[each]
        for each, flow in by_cumulant.items():
            if not each.side:
                self.flows[each.harmonic, method.name] = flow


def _flows_from(
    sums: FlowSums,
    summed: DifferentialSet,
    bins: BinAverages,
    drift: BinDrift | None,
    method: MethodFlow,
) -> dict[DifferentialCumulant, BinFlow]:
    """Give the flow from each of the method's differential cumulants that this set holds."""
    solver = BinSolver.of(sums.definition, summed, bins, drift, method.main.acceptance)
    solution = solver.solve(measured_cumulants(sums, summed, bins, drift), method.partner_flows)
    found = {}
    for differential, cumulants in method.plan.solved_together.items():
        if cumulants != summed.correlators.cumulants:
            continue
        position = cumulants.index((differential.harmonic, differential.partners))
        resolution = method.resolution(differential).mapped(lambda x: x[..., None])
        reason = first_reason(
            method.main.reason[:, None], bins.reason, resolution.reason, solution.reasons[position]
        )
        corrected = without_formula(solution.unknowns[position], reason)
        found[differential] = BinFlow.from_scatter(corrected, resolution.replicas, bins.triplets)
    return found


def _mean_of(sides: list[BinFlow], overlaps: np.ndarray) -> BinFlow:
    """As `mean_over_sides`, with its own error. ``overlaps`` is shaped (side, class, bin)."""
    mean, shares = mean_over_sides(sides, list(overlaps))
    variances = (shares * [x.own_error for x in sides]) ** 2
    own_error = np.sqrt(np.sum(variances, axis=0, where=shares > 0))
    return BinFlow(mean.replicas, mean.formula_error, mean.reason, own_error)
