"""The flow in each bin of a spectrum. Arrays have the bins, flattened, on their last axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..definitions.correlators import REFERENCE, BinCorrelators, BinCumulant, reference_slots
from ..definitions.layout import BIN_CUMULANTS, HIGHER_BIN_CUMULANTS
from ..definitions.reference_indices import index_of
from ..sums.flow_sums import FlowSums
from .acceptance.bin_solver import BinSolver, unit_of
from .acceptance.solver import Solution
from .averages import BinAverages, corrected_yields
from .bin_drift import BinDrift
from .integrated import IntegratedFlow, flow_point
from .interpolation import grid_d3
from .jackknife import Quantity, first_reason, without_formula

_CUMULANTS: dict[str, BinCumulant] = {
    key: (own, reference_slots(others))
    for key, (own, *others) in (BIN_CUMULANTS | HIGHER_BIN_CUMULANTS).items()
}


@dataclass(frozen=True)
class BinFlow(Quantity):
    #: The part of the formula error that is the bin's alone; the rest all bins share.
    own_error: np.ndarray

    @property
    def shared_error(self) -> np.ndarray:
        """The rest of the formula error: that of V1 and V2, which moves all bins in proportion."""
        size = np.sqrt(np.maximum(self.formula_error**2 - self.own_error**2, 0))
        return np.sign(self.replicas[0]) * size

    @classmethod
    def from_scatter(cls, cumulant: Quantity, divisor: np.ndarray, tuples: np.ndarray) -> BinFlow:
        """A quotient that has no formula error, and so takes its `own_error` from the jackknife.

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
        reference = integrated.averages
        settings, spectrum = sums.definition, sums.definition.spectra[name]
        self.averages = bins = BinAverages(spectrum.correlators, sums.arrays[f"bins:{name}"])
        self.yields = corrected_yields(sums, f"yields:{name}", bins.counts)
        self.reason = first_reason(reference.reason[:, None], bins.reason)
        self.drift: BinDrift | None = None
        if settings.calibrated:
            self.drift = BinDrift(sums.arrays[f"bin_drift:{name}"], bins, reference)
        exact = self.denoised(bins, spectrum.correlators, sums.arrays.get("trends"))
        #: From the series, also where a grid gives d{3}.
        self.exact = {key: exact[_CUMULANTS[key]] for key in BIN_CUMULANTS}
        self.grid = grid_d3(sums, name, reference, bins) if settings.r0 else None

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
        #: What the `flows` would be to first order, in the full sample.
        self.first_order: dict[tuple[int, int], np.ndarray] = {}
        self.solver = BinSolver(
            bins,
            integrated.detector,
            integrated.applied,
            integrated.conditions.drifts * integrated.extraction.correct_acceptance,
            self.drift.multiple if self.drift else 0,
            settings.yields_in(spectrum.correlators),
            settings.yields_in(settings.correlators),
        )
        self._add_two_particle_flows()
        self._add_odd_flow("d{3}")
        if higher := spectrum.higher_correlators:
            averages = BinAverages(higher, sums.arrays[f"higher_bins:{name}"])
            exact = self.denoised(averages, higher, sums.arrays.get(f"higher_trends:{name}"))
            for key in (x for x in HIGHER_BIN_CUMULANTS if _CUMULANTS[x] in exact):
                self.cumulants[key] = without_formula(exact[_CUMULANTS[key]], self.reason)
                add = self._add_odd_flow if key == "d{5}" else self._add_four_particle_flow
                add(key)

    def denoised(
        self, bins: BinAverages, correlators: BinCorrelators, partner_drift: Any
    ) -> dict[BinCumulant, np.ndarray]:
        """The cumulants of any ensemble in these bins, without the noise that strata cancel."""
        found = {x: bins.cumulant(*x) for x in correlators.cumulants}
        for k, cumulant in enumerate(correlators.cumulants):
            if self.drift:
                found[cumulant] -= self.drift.cancelled_noise(cumulant[0], partner_drift[:, :, k])
        return found

    def like_d3(self, replicas: np.ndarray) -> Quantity:
        """Another estimate of d{3}, such as the grid's, with the same formula error."""
        return Quantity(replicas, self.cumulants["d{3}"].formula_error, self.reason)

    def correlator(self, key: str) -> Quantity:
        """The plain average of the cumulant's highest moment, with nothing subtracted."""
        own, *others = BIN_CUMULANTS[key]
        replicas = self.averages.moment(own, reference_slots(others)).real
        return Quantity(replicas, self.cumulants[key].formula_error, self.reason)

    def _add_two_particle_flows(self) -> None:
        """From d1{2} = v1′ V1 and d2{2} = v2′ V2."""
        keys, flow = ("d1{2}", "d2{2}"), self._point(2)
        solution = self.solver.solve(self._measured(*keys), {REFERENCE: flow})
        for k, key in enumerate(keys):
            self._add(key, solution, k)

    def _add_odd_flow(self, key: str) -> None:
        """From d{3} = v1′ V1 V2 or d{5} = -v1′ V1 V2³, together with d2{2}."""
        integrated, measured = self._integrated, self._measured(key, "d2{2}")
        if self.grid and key == "d{3}":
            finite_size = self.grid.finite_size * integrated.extraction.correct_acceptance
            measured[_CUMULANTS[key]] = measured[_CUMULANTS[key]] - finite_size
        square = integrated.powers[1, 1 + len(_CUMULANTS[key][1])].replicas
        flows = {REFERENCE: (np.sqrt(square + 0j), integrated.v2.replicas)}
        self._add(key, self.solver.solve(measured, flows, bool(self.grid) and key == "d{3}"), 0)

    def _add_four_particle_flow(self, key: str) -> None:
        """From d_n{4} = -v_n′ V_n³. The other harmonic comes from pairs, which know it better."""
        (v1, v2), pairs = self._point(4), self._point(2)
        other, flow = ("d2{2}", (v1, pairs[1])) if key == "d1{4}" else ("d1{2}", (pairs[0], v2))
        self._add(key, self.solver.solve(self._measured(key, other), {REFERENCE: flow}), 0)

    def _measured(self, *keys: str) -> dict[BinCumulant, np.ndarray]:
        return {_CUMULANTS[key]: self.cumulants[key].replicas for key in keys}

    def _point(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """V1 and V2 for the model, which does not depend on the sign of V1."""
        powers = [self._integrated.powers[n, order].replicas for n in (1, 2)]
        return flow_point(powers, order, self._integrated.signs[2])

    def _add(self, key: str, solution: Solution, k: int) -> None:
        """A bin's v′: the solution's cumulant, over the reference's flows of the same order."""
        integrated, (harmonic, partners) = self._integrated, _CUMULANTS[key]
        name = harmonic, 1 + len(partners)
        root = integrated.root(*name)
        reference = root.value
        flow = reference.replicas, (reference if harmonic == 2 else integrated.v2).replicas
        divisor = unit_of(_CUMULANTS[key], {REFERENCE: flow})[..., None]
        self.factors[key] = solution.factors[k]
        lag = integrated.first_order[name] / root.power.replicas[0]
        lag = lag ** ((root.degree - 1) / root.degree)
        self.first_order[name] = solution.first_order[k] / (divisor[0] * lag[:, None])
        reason = first_reason(self.reason, solution.reasons[k], reference.reason[:, None])
        if key in HIGHER_BIN_CUMULANTS:
            ideal = without_formula(solution.unknowns[k], reason)
            self.flows[name] = BinFlow.from_scatter(ideal, divisor, self.averages.triplets)
            return
        replicas = solution.unknowns[k] / divisor
        own_error = np.abs(self.cumulants[key].formula_error / (solution.factors[k] * divisor[0]))
        # For v1′{3}, V1 V2 is √(c{3} V2), in which c{3} and V2 weigh as much as they do in V1.
        shared = replicas[0] * (reference.formula_error / reference.replicas[0])[:, None]
        self.flows[name] = BinFlow(replicas, np.hypot(own_error, shared), reason, own_error)
