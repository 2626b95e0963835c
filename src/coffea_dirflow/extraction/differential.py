"""The flow in each bin of a spectrum, from the default cumulants and those of ``orders=``.

Arrays are shaped (replica, class, bin), with the bins flattened. A prime marks a bin's own flow.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..definitions.correlators import REFERENCE, BinCumulant, reference_slots
from ..definitions.layout import BIN_CUMULANTS, HIGHER_BIN_CUMULANTS
from ..definitions.on_demand import OnDemand
from ..definitions.reference_indices import index_of
from ..sums.flow_sums import FlowSums
from .acceptance.bin_solver import BinSolver, unit_of
from .acceptance.solver import Solution
from .averages import BinAverages, corrected_yields
from .bin_drift import BinDrift, measured_cumulants
from .integrated import IntegratedFlow, Root, flow_point
from .interpolation import GridCumulant, grid_d3
from .jackknife import Quantity, first_reason, without_formula

#: By their names, such as "d{3}".
_CUMULANTS: dict[str, BinCumulant] = {
    name: (own, reference_slots(others))
    for name, (own, *others) in (BIN_CUMULANTS | HIGHER_BIN_CUMULANTS).items()
}


@dataclass(frozen=True)
class BinFlow(Quantity):
    """A flow in bins, with the part of its error that is not common to all bins."""

    #: (class, bin): the part of the formula error that is the bin's alone.
    own_error: np.ndarray

    @property
    def shared_error(self) -> np.ndarray:
        """The rest of the formula error: that of V1 and V2, which moves all bins in proportion."""
        size = np.sqrt(np.maximum(self.formula_error**2 - self.own_error**2, 0))
        return np.sign(self.replicas[0]) * size

    @classmethod
    def from_scatter(cls, cumulant: Quantity, divisor: np.ndarray, tuples: np.ndarray) -> BinFlow:
        """Divide a cumulant that has no formula error, and take `own_error` from the jackknife.

        A fit weighted by each bin's noisy error would favour the lucky ones. So the errors follow
        the bins' effective numbers of ``tuples``, and only their common scale is measured.
        """
        scaled = cumulant.jackknife_error**2 * tuples
        usable = np.isfinite(scaled) & (cumulant.reason == "")
        variance = np.average(np.where(usable, scaled, 0), -1, np.where(usable, tuples, 1e-300))
        own_error = np.sqrt(variance[:, None] / tuples) / np.abs(divisor[0])
        return cls(cumulant.replicas / divisor, cumulant.formula_error, cumulant.reason, own_error)


class DifferentialFlow:
    """The cumulants of one spectrum's bins, and the v1′ and v2′ that follow from them."""

    # A spectrum pickled before format 8 has none.
    yields: np.ndarray | None = None

    def __init__(self, sums: FlowSums, name: str, integrated: IntegratedFlow) -> None:
        self._integrated = integrated
        reference, summed = integrated.averages, sums.layout.spectra[name]
        self.averages = bins = BinAverages(summed, sums)
        self.yields = corrected_yields(sums, summed, bins.counts)
        self.reason = first_reason(reference.reason[:, None], bins.reason)
        self.drift = BinDrift.of(sums, summed, bins, reference)
        self.grid = grid_d3(sums, summed, reference, bins) if summed.grid else None

        # What follows is computed when it is asked for.
        measured = measured_cumulants(sums, summed, bins, self.drift)
        #: The default cumulants from the series, also where a grid gives d{3}.
        self.exact = OnDemand.of(BIN_CUMULANTS, lambda key: measured[_CUMULANTS[key]])
        exact, grid, reason = self.exact, self.grid, self.reason

        def with_formula_error(key: str) -> Quantity:
            own, *partners = harmonics = BIN_CUMULANTS[key]
            sample = integrated.sample_for(index_of(harmonics))
            error = sample.differential_error(bins.tuples_for(own), *map(abs, partners))
            return Quantity(grid.measured if grid and key == "d{3}" else exact[key], error, reason)

        #: By name: as measured, before any acceptance factor.
        self.cumulants = OnDemand.of(BIN_CUMULANTS, with_formula_error)
        for higher in sums.layout.in_bins(name, summed.partners)[1:]:
            of_orders = measured_cumulants(sums, higher, BinAverages(higher, sums), self.drift)
            for key in (x for x in HIGHER_BIN_CUMULANTS if _CUMULANTS[x] in of_orders):
                self.cumulants[key] = without_formula(of_orders[_CUMULANTS[key]], reason)

        self.solver = BinSolver.of(sums, summed, bins, self.drift, integrated.acceptance)
        equations = _Equations(integrated, self.solver, self.cumulants, self.grid, self.reason)
        keys = sorted(self.cumulants, key=lambda x: len(_CUMULANTS[x][1]))
        solved = OnDemand.of(keys, equations.solved)
        names = {_harmonic_and_order(key): key for key in keys}
        #: By the name of each cumulant: the acceptance factor on its leading term, (class, bin).
        self.factors = OnDemand.of(keys, lambda x: solved[x].factor)
        #: By harmonic and order.
        self.flows = OnDemand.of(names, lambda x: solved[names[x]].flow)
        #: What the `flows` would be to first order in the acceptance, (class, bin).
        self.first_order = OnDemand.of(names, lambda x: solved[names[x]].first_order)

    def like_d3(self, replicas: np.ndarray) -> Quantity:
        """Give another estimate of d{3}, such as the grid's, the same formula error."""
        return Quantity(replicas, self.cumulants["d{3}"].formula_error, self.reason)

    def correlator(self, key: str) -> Quantity:
        """The plain average of the named cumulant's highest moment, with nothing subtracted."""
        replicas = self.averages.moment(*_CUMULANTS[key]).real
        return Quantity(replicas, self.cumulants[key].formula_error, self.reason)


class _Solved(NamedTuple):
    flow: BinFlow
    factor: np.ndarray
    first_order: np.ndarray


@dataclass(frozen=True)
class _Equations:
    """Turns the cumulants of a `DifferentialFlow`, which has the same fields, into flow."""

    integrated: IntegratedFlow
    solver: BinSolver
    cumulants: Mapping[str, Quantity]
    grid: GridCumulant | None
    reason: np.ndarray

    def solved(self, key: str) -> _Solved:
        """Give the flow from the cumulant of this name."""
        harmonic, order = _harmonic_and_order(key)
        if order == 2:
            return self._flow_from(key, self._of_two_particles, harmonic - 1)
        solution = self._of_four_particles(key) if order == 4 else self._of_odd_order(key)
        return self._flow_from(key, solution, 0)

    @cached_property
    def _of_two_particles(self) -> Solution:
        """Solve d1{2} = v1′ V1 and d2{2} = v2′ V2 together."""
        measured = self._measured("d1{2}", "d2{2}")
        return self.solver.solve(measured, {REFERENCE: self._reference_flow(2)})

    def _of_odd_order(self, key: str) -> Solution:
        """Solve d{3} = v1′ V1 V2 or d{5} = -v1′ V1 V2³, together with d2{2}."""
        integrated, measured = self.integrated, self._measured(key, "d2{2}")
        grid = self.grid if key == "d{3}" else None
        if grid and integrated.extraction.correct_acceptance:
            measured[_CUMULANTS[key]] = measured[_CUMULANTS[key]] - grid.finite_size
        v1_squared = integrated.powers[_harmonic_and_order(key)].replicas
        flows = {REFERENCE: (np.sqrt(v1_squared + 0j), integrated.v2.replicas)}
        return self.solver.solve(measured, flows, of_grid=bool(grid))

    def _of_four_particles(self, key: str) -> Solution:
        """Solve d_n{4} = -v_n′ V_n³. The other harmonic comes from pairs, which know it better."""
        (v1_of_4, v2_of_4), (v1_of_2, v2_of_2) = self._reference_flow(4), self._reference_flow(2)
        if key == "d1{4}":
            measured, flow = self._measured(key, "d2{2}"), (v1_of_4, v2_of_2)
        else:
            measured, flow = self._measured(key, "d1{2}"), (v1_of_2, v2_of_4)
        return self.solver.solve(measured, {REFERENCE: flow})

    def _measured(self, *keys: str) -> dict[BinCumulant, np.ndarray]:
        return {_CUMULANTS[key]: self.cumulants[key].replicas for key in keys}

    def _reference_flow(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """V1 and V2 of an even order, for the detector model. That ignores the sign of V1."""
        powers = [self.integrated.powers[n, order].replicas for n in (1, 2)]
        return flow_point(powers, order, self.integrated.signs[2])

    def _flow_from(self, key: str, solution: Solution, position: int) -> _Solved:
        """Divide a corrected cumulant by the reference's flows of the same order, by Eq. (8).

        The cumulant is named ``key``, and stands at this ``position`` in the ``solution``.
        """
        flow_key = _harmonic_and_order(key)
        reference = self.integrated.root(*flow_key)
        divisor = self._divisor(key, reference)
        reason = first_reason(
            self.reason, solution.reasons[position], reference.value.reason[:, None]
        )
        corrected = without_formula(solution.unknowns[position], reason)
        factor = solution.factors[position]

        if key in BIN_CUMULANTS:
            own_error = np.abs(self.cumulants[key].formula_error / (factor * divisor[0]))
            flow = _with_formula_error(corrected, divisor, own_error, reference)
        else:
            tuples = self.solver.bins.tuples_for(flow_key[0])
            flow = BinFlow.from_scatter(corrected, divisor, tuples)

        # The reference's flow has a first order of its own. All but one of its factors divide.
        power_ratio = self.integrated.first_order[flow_key] / reference.power.replicas[0]
        divisor_ratio = power_ratio ** ((reference.degree - 1) / reference.degree)
        first_order_divisor = divisor[0] * divisor_ratio[:, None]
        return _Solved(flow, factor, solution.first_order[position] / first_order_divisor)

    def _divisor(self, key: str, reference: Root) -> np.ndarray:
        """What multiplies v′ in the cumulant, such as V1 V2 in d{3}; shaped (replica, class, 1)."""
        harmonic, _ = _harmonic_and_order(key)
        own = reference.value.replicas
        v2 = own if harmonic == 2 else self.integrated.v2.replicas
        return unit_of(_CUMULANTS[key], {REFERENCE: (own, v2)})[..., None]


def _with_formula_error(
    corrected: Quantity, divisor: np.ndarray, own_error: np.ndarray, reference: Root
) -> BinFlow:
    replicas = corrected.replicas / divisor
    # For v1′{3}, V1 V2 is √(c{3} V2), in which c{3} and V2 weigh as much as they do in V1.
    relative_error = reference.value.formula_error / reference.value.replicas[0]
    shared_error = replicas[0] * relative_error[:, None]
    return BinFlow(replicas, np.hypot(own_error, shared_error), corrected.reason, own_error)


def _harmonic_and_order(key: str) -> tuple[int, int]:
    """Give the n and k of the v_n′{k} that the named cumulant measures."""
    harmonic, partners = _CUMULANTS[key]
    return harmonic, 1 + len(partners)
