"""The flow in each bin of a spectrum, from the default cumulants and those of ``orders=``.

Arrays are shaped (replica, class, bin), with the bins flattened. A prime marks a bin's own flow.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..definitions.correlator_sets import DifferentialSet
from ..definitions.correlators import REFERENCE, BinCumulant, reference_slots
from ..definitions.layout import BIN_CUMULANTS, HIGHER_BIN_CUMULANTS
from ..definitions.reference_indices import index_of
from ..sums.flow_sums import FlowSums
from .acceptance.bin_solver import BinSolver, unit_of
from .acceptance.solver import Solution
from .averages import BinAverages, corrected_yields
from .bin_drift import BinDrift, measured_cumulants
from .integrated import IntegratedFlow, Root, flow_point
from .interpolation import grid_d3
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

        measured = measured_cumulants(sums, summed, bins, self.drift)
        #: The default cumulants from the series, also where a grid gives d{3}.
        self.exact = {key: measured[_CUMULANTS[key]] for key in BIN_CUMULANTS}
        #: By name: as measured, before any acceptance factor.
        self.cumulants = {key: self._with_formula_error(key) for key in BIN_CUMULANTS}
        if self.grid:
            self.cumulants["d{3}"] = self.like_d3(self.grid.measured)

        #: By the name of each cumulant: the acceptance factor on its leading term, (class, bin).
        self.factors: dict[str, np.ndarray] = {}
        #: By harmonic and order.
        self.flows: dict[tuple[int, int], BinFlow] = {}
        #: What the `flows` would be to first order in the acceptance, (class, bin).
        self.first_order: dict[tuple[int, int], np.ndarray] = {}
        self.solver = BinSolver.of(sums, summed, bins, self.drift, integrated.acceptance)
        self._add_two_particle_flows()
        self._add_odd_flow("d{3}")
        for higher in sums.layout.in_bins(name, summed.partners)[1:]:
            self._add_higher_orders(sums, higher)

    def like_d3(self, replicas: np.ndarray) -> Quantity:
        """Give another estimate of d{3}, such as the grid's, the same formula error."""
        return Quantity(replicas, self.cumulants["d{3}"].formula_error, self.reason)

    def correlator(self, key: str) -> Quantity:
        """The plain average of the named cumulant's highest moment, with nothing subtracted."""
        replicas = self.averages.moment(*_CUMULANTS[key]).real
        return Quantity(replicas, self.cumulants[key].formula_error, self.reason)

    def _with_formula_error(self, key: str) -> Quantity:
        own, *partners = harmonics = BIN_CUMULANTS[key]
        sample = self._integrated.sample_for(index_of(harmonics))
        error = sample.differential_error(self.averages.tuples_for(own), *map(abs, partners))
        return Quantity(self.exact[key], error, self.reason)

    def _add_higher_orders(self, sums: FlowSums, summed: DifferentialSet) -> None:
        measured = measured_cumulants(sums, summed, BinAverages(summed, sums), self.drift)
        for key in (x for x in HIGHER_BIN_CUMULANTS if _CUMULANTS[x] in measured):
            self.cumulants[key] = without_formula(measured[_CUMULANTS[key]], self.reason)
            if key == "d{5}":
                self._add_odd_flow(key)
            else:
                self._add_four_particle_flow(key)

    def _add_two_particle_flows(self) -> None:
        """Solve d1{2} = v1′ V1 and d2{2} = v2′ V2 together."""
        keys = "d1{2}", "d2{2}"
        solution = self.solver.solve(self._measured(*keys), {REFERENCE: self._reference_flow(2)})
        for position, key in enumerate(keys):
            self._add_flow(key, solution, position)

    def _add_odd_flow(self, key: str) -> None:
        """Solve d{3} = v1′ V1 V2 or d{5} = -v1′ V1 V2³, together with d2{2}."""
        integrated, measured = self._integrated, self._measured(key, "d2{2}")
        grid = self.grid if key == "d{3}" else None
        if grid and integrated.extraction.correct_acceptance:
            measured[_CUMULANTS[key]] = measured[_CUMULANTS[key]] - grid.finite_size
        v1_squared = integrated.powers[_harmonic_and_order(key)].replicas
        flows = {REFERENCE: (np.sqrt(v1_squared + 0j), integrated.v2.replicas)}
        self._add_flow(key, self.solver.solve(measured, flows, of_grid=bool(grid)), 0)

    def _add_four_particle_flow(self, key: str) -> None:
        """Solve d_n{4} = -v_n′ V_n³. The other harmonic comes from pairs, which know it better."""
        (v1_of_4, v2_of_4), (v1_of_2, v2_of_2) = self._reference_flow(4), self._reference_flow(2)
        if key == "d1{4}":
            measured, flow = self._measured(key, "d2{2}"), (v1_of_4, v2_of_2)
        else:
            measured, flow = self._measured(key, "d1{2}"), (v1_of_2, v2_of_4)
        self._add_flow(key, self.solver.solve(measured, {REFERENCE: flow}), 0)

    def _measured(self, *keys: str) -> dict[BinCumulant, np.ndarray]:
        return {_CUMULANTS[key]: self.cumulants[key].replicas for key in keys}

    def _reference_flow(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """V1 and V2 of an even order, for the detector model. That ignores the sign of V1."""
        powers = [self._integrated.powers[n, order].replicas for n in (1, 2)]
        return flow_point(powers, order, self._integrated.signs[2])

    def _add_flow(self, key: str, solution: Solution, position: int) -> None:
        """Divide a corrected cumulant by the reference's flows of the same order, by Eq. (8).

        The cumulant is named ``key``, and stands at this ``position`` in the ``solution``.
        """
        flow_key = _harmonic_and_order(key)
        reference = self._integrated.root(*flow_key)
        divisor = self._divisor(key, reference)
        reason = first_reason(
            self.reason, solution.reasons[position], reference.value.reason[:, None]
        )
        corrected = without_formula(solution.unknowns[position], reason)
        self.factors[key] = solution.factors[position]

        if key in BIN_CUMULANTS:
            self.flows[flow_key] = self._flow_with_formula_error(key, corrected, divisor, reference)
        else:
            tuples = self.averages.tuples_for(flow_key[0])
            self.flows[flow_key] = BinFlow.from_scatter(corrected, divisor, tuples)

        # The reference's flow has a first order of its own. All but one of its factors divide.
        power_ratio = self._integrated.first_order[flow_key] / reference.power.replicas[0]
        divisor_ratio = power_ratio ** ((reference.degree - 1) / reference.degree)
        first_order_divisor = divisor[0] * divisor_ratio[:, None]
        self.first_order[flow_key] = solution.first_order[position] / first_order_divisor

    def _divisor(self, key: str, reference: Root) -> np.ndarray:
        """What multiplies v′ in the cumulant, such as V1 V2 in d{3}; shaped (replica, class, 1)."""
        harmonic, _ = _harmonic_and_order(key)
        own = reference.value.replicas
        v2 = own if harmonic == 2 else self._integrated.v2.replicas
        return unit_of(_CUMULANTS[key], {REFERENCE: (own, v2)})[..., None]

    def _flow_with_formula_error(
        self, key: str, corrected: Quantity, divisor: np.ndarray, reference: Root
    ) -> BinFlow:
        replicas = corrected.replicas / divisor
        own_error = np.abs(self.cumulants[key].formula_error / (self.factors[key] * divisor[0]))
        # For v1′{3}, V1 V2 is √(c{3} V2), in which c{3} and V2 weigh as much as they do in V1.
        relative_error = reference.value.formula_error / reference.value.replicas[0]
        shared_error = replicas[0] * relative_error[:, None]
        return BinFlow(replicas, np.hypot(own_error, shared_error), corrected.reason, own_error)


def _harmonic_and_order(key: str) -> tuple[int, int]:
    """Give the n and k of the v_n′{k} that the named cumulant measures."""
    harmonic, partners = _CUMULANTS[key]
    return harmonic, 1 + len(partners)
