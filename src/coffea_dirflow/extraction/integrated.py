"""Integrated flow from the cumulants."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..definitions.correlators import REFERENCE, Slots, reference_slots
from ..definitions.reference_indices import (
    C3,
    C5,
    conjugate,
    flow_coefficient,
    harmonics_of,
    pure_index,
)
from ..definitions.series import Index
from ..sums.flow_sums import FlowSums
from .acceptance.conditions import Conditions
from .acceptance.correction import Correction, detector_in
from .acceptance.detector_model import Detector
from .acceptance.recoil import MOST_PARTICLES, Recoil
from .acceptance.response import Response
from .acceptance.solver import Solution, applied_to, solve
from .averages import ReferenceAverages
from .error_formulas import Sample
from .interpolation import grid_c3
from .jackknife import (
    Quantity,
    first_reason,
    no_root_reason,
    reason_where,
    replicate_given,
    without_formula,
)
from .options import Extraction, given_v2
from .signs import chosen_signs

#: What tells estimates of one harmonic apart: an order, a method, or a method and a subevent.
Order = int | str | tuple[str, str]

#: V1 and V2 for two trials, each with one harmonic alone.
_PURE_FLOWS = np.eye(2)[..., None, None]


def degree(order: int) -> int:
    """The power of v_n{order} that is linear in its cumulant: V1² for c{3} and c{5}, else V^k."""
    return 2 if order % 2 else order


def method_of(order: Order) -> str | None:
    """The name of the method that a key of ``v1`` or ``v2`` belongs to; None for an order."""
    return None if isinstance(order, int) else order if isinstance(order, str) else order[0]


def order_text(order: Order) -> str:
    return ", ".join(map(str, order)) if isinstance(order, tuple) else str(order)


def flow_name(harmonic: int, order: Order) -> str:
    return f"v{harmonic}{{{order_text(order)}}}"


@dataclass(frozen=True)
class Root:
    """A flow, as the power of it that is smooth enough for the jackknife."""

    power: Quantity
    degree: int
    sign: Any
    name: str

    @cached_property
    def value(self) -> Quantity:
        """The flow itself, for use in later steps."""
        if self.degree == 1:
            return self.power
        return self.power.root(self.degree, self.sign, no_root_reason(self.name, self.degree))

    @property
    def point(self) -> np.ndarray:
        """The flow for the detector model: 0 in replicas that have no real root.

        It is NaN where the power has no value.
        """
        power = np.where(self.power.reason == "", self.power.replicas, np.nan)
        return power if self.degree == 1 else self.sign * np.maximum(power, 0) ** (1 / self.degree)

    @property
    def square(self) -> Quantity:
        """The square of the flow, which exists also where V² comes out negative."""
        if self.degree == 1:
            return self.power * self.power
        if self.degree == 2:
            return self.power
        return self.power.root(self.degree // 2, 1, no_root_reason(self.name, self.degree))


def _size(power: np.ndarray, root: int) -> np.ndarray:
    """The flow that error formulas assume: 0 where the root is not real."""
    return np.fmax(power, 0) ** (1 / root)


def flow_point(powers: Any, root: int, v2_sign: Any) -> tuple[np.ndarray, np.ndarray]:
    """V1 and V2 for the detector model, from their powers.

    Noise can make those negative. The model then goes on smoothly to a negative V1², which it
    cannot do for V2; there the size of the noise stands in for the flow.
    """
    v1, v2 = (np.abs(power) ** (1 / root) for power in powers)
    return np.where(powers[0] < 0, 1j * v1, v1), v2_sign * v2


class IntegratedFlow:
    """Everything that is measured with the reference particles alone.

    Unless noted, arrays are shaped (replica, class).
    """

    def __init__(self, sums: FlowSums, extraction: Extraction) -> None:
        self.extraction = extraction
        self.averages = averages = ReferenceAverages(sums)
        settings = sums.definition
        self.grid = grid_c3(sums, averages) if settings.r0 else None

        self._recoil = Recoil.of(sums, extraction)
        conditions, reference = Conditions.of_reference(sums), [REFERENCE]
        singles = averages.single_particle[:, :, None]
        self.measured_detector = detector_in(conditions, reference, reference, singles)
        weighed_by = settings.slots_in_weight(settings.correlators)
        self.acceptance = self.correction_for(self.measured_detector, conditions, weighed_by)

        self.signs = chosen_signs(sums, extraction)
        #: v_n{k} to the power degree(k), by (n, k): the smooth quantities that are jackknifed.
        self.powers: dict[tuple[int, int], Quantity] = {}
        #: (class,): the acceptance factor on the leading term of each cumulant, by its name.
        self.factors: dict[str, np.ndarray] = {}
        #: (class,): what the `powers` would be to first order in the acceptance.
        self.first_order: dict[tuple[int, int], np.ndarray] = {}
        self._samples: dict[Index, Sample] = {}
        for order in sorted({*settings.flow_orders(1), *settings.flow_orders(2)}):
            self._add_even(order)
        #: The V2 that the odd cumulants are divided by.
        self.v2 = self._chosen_v2()
        self._add_odd()
        if self._recoil:
            # The methods take the shape of the whole event from the reference.
            has_v2 = self.v2.reason == ""
            v2 = np.where(has_v2, self.v2.replicas, self.root(2, 2).point)
            self._recoil = replace(self._recoil, reference_v2=v2)

    def correction_for(
        self, measured: Detector, conditions: Conditions, weighed_by: Slots
    ) -> Correction:
        """Say what to correct for in a ``measured`` detector, as the `Extraction` chose."""
        drifts = conditions.drifts * self.extraction.correct_acceptance
        detector = measured.mapped(self.applied)
        return Correction(detector, self.applied, drifts, weighed_by, self._recoil)

    def _chosen_v2(self) -> Quantity:
        settings = self.averages.settings
        given = given_v2(self.extraction, settings.classes)
        if given is None:
            return self.root(2, self.extraction.v2).value
        value, error = given
        replicas = replicate_given(self.signs[2] * np.abs(value), error, settings.subsamples)
        return Quantity(
            replicas, error, reason_where(np.isnan(value + error), "the given v2 is NaN")
        )

    def applied(self, response: Response) -> Response:
        """Give the response that is corrected for: the measured one, or a uniform one."""
        return response if self.extraction.correct_acceptance else response.uniform()

    def predict(self, detector: Detector, index: Index, v1: Any, v2: Any) -> np.ndarray:
        """Predict a complex cumulant of the reference particles for this flow, by Eq. (12)."""
        slots = reference_slots(harmonics_of(index))
        return detector.cumulant(slots, self.acceptance.weighed_by, {REFERENCE: (v1, v2)})

    def recoil_in(self, index: Index, v1: Any, v2: Any) -> Any:
        """What momentum conservation adds to that cumulant; 0 if it is not corrected for that."""
        return self.acceptance.recoil_in(
            reference_slots(harmonics_of(index)), {REFERENCE: (v1, v2)}
        )

    def _is_recoil_corrected(self, order: int) -> bool:
        recoil = self.acceptance.recoil
        return bool(recoil and REFERENCE in recoil.subevents and order <= MOST_PARTICLES)

    def leading_factor(self, detector: Detector, index: Index) -> np.ndarray:
        """The acceptance factor of c{3} or c{5}: at first order, their part that is odd in V1²."""
        linear = detector.first_order
        plus, minus = (self.predict(linear, index, v1, 1).real for v1 in (1, 1j))
        return (plus - minus) / (2 * flow_coefficient(index))

    def sign_in_class(self, harmonic: int, k: int) -> int:
        """The sign that V_n was given in the class ``k``."""
        return np.broadcast_to(self.signs[harmonic], self.averages.settings.classes)[k]

    def root(self, harmonic: int, order: int) -> Root:
        """v_n{k}, with the sign that the `Extraction` chose."""
        name = flow_name(harmonic, order)
        return Root(self.powers[harmonic, order], degree(order), self.signs[harmonic], name)

    def cumulant(self, index: Index) -> Quantity:
        """The real cumulant of Eq. (6) as measured, before any acceptance factor."""
        if self.grid and C3 in (index, conjugate(index)):
            replicas = self.grid.measured
        else:
            replicas = self.averages.cumulant(index)
        error = self.sample_for(index).error(index)
        return Quantity(replicas, error, self.averages.reason)

    def correlator(self, index: Index) -> Quantity:
        """The plain average ⟨Π w cos(Σ nφ)⟩, with nothing subtracted."""
        replicas = self.averages.moment(*harmonics_of(index)).real
        error = self.sample_for(index).error(index, of_cumulant=False)
        return Quantity(replicas, error, self.averages.reason)

    def nonflow(self, harmonic: int, flow: Root) -> Quantity:
        """M (v_n² - v_n{2}²). Pairs add a constant over M to v_n{2}², so this is minus it."""
        excess = flow.square - self.powers[harmonic, 2]
        return without_formula(self.averages.multiplicity * excess.replicas, excess.reason)

    def sample_for(self, index: Index) -> Sample:
        """The error formula of c_n{k} takes its χ from v_n{k}; all others from v1{3} and V2."""
        return self._samples.get(index, self.sample)

    def _sample_with(self, v1: np.ndarray, v2: np.ndarray) -> Sample:
        """The input of the error formulas, for these events with this flow."""
        averages = self.averages
        weights = (averages.mean_square_weight(n) for n in (1, 2))
        return Sample(v1, v2, averages.effective_multiplicity, averages.triplets, *weights)

    def _unmeasurable(self, harmonic: int) -> np.ndarray:
        """Say for each class why this harmonic cannot be measured at all; "" if it can."""
        no_weight = self.averages.mean_square_weight(harmonic) == 0
        text = f"w{harmonic} is 0 for every reference particle"
        return first_reason(self.averages.reason, reason_where(no_weight, text))

    def solve_even(self, order: int, detector: Detector, v2_sign: Any) -> Solution:
        """V1^k and V2^k, from c_n{k} = (1, -1, 4 or -33) V_n^k for k = 2, 4, 6 or 8.

        An uneven detector puts some of each harmonic into the other's cumulant, so the two are
        solved together.
        """
        indices = [pure_index(n, order) for n in (1, 2)]
        uniform, linear = flow_coefficient(indices[0]), detector.first_order
        measured = [self.averages.cumulant(index) / uniform for index in indices]
        leading = np.array([self.predict(linear, x, *_PURE_FLOWS).real for x in indices]) / uniform
        sign = np.broadcast_to(v2_sign, measured[0].shape)

        def model(powers: np.ndarray, where: Any) -> np.ndarray:
            flow = flow_point(powers, order, sign[where])
            full = [self.predict(detector[where], x, *flow).real / uniform for x in indices]
            # The leading terms keep the negative powers that no flow has.
            missing = powers - np.real(np.power(flow, order))
            return np.array(full) + applied_to(leading[:, :, where], missing)

        def recoil(powers: np.ndarray) -> list[Any]:
            return [self.recoil_in(x, *flow_point(powers, order, sign)) for x in indices]

        return solve(measured, leading, model, recoil if self._is_recoil_corrected(order) else None)

    def _solve_odd(self, index: Index, measured: np.ndarray) -> Solution:
        """Solve c{3} = V1² V2 or c{5} = -V1² V2³ for V1², with V2 known."""
        v2 = self.v2.replicas
        uniform = flow_coefficient(index) * v2 ** (sum(index) - 2)
        detector = self.acceptance.detector

        def model(squares: np.ndarray, where: Any) -> np.ndarray:
            full = self.predict(detector[where], index, np.sqrt(squares + 0j), v2[where])
            return full.real / uniform[where]

        def recoil(squares: np.ndarray) -> list[Any]:
            return [self.recoil_in(index, np.sqrt(squares[0] + 0j), v2) / uniform]

        leading = [[self.leading_factor(detector, index)]]
        is_corrected = self._is_recoil_corrected(sum(index))
        return solve([measured / uniform], leading, model, recoil if is_corrected else None)

    def _add_even(self, order: int) -> None:
        """Add v1{k} and v2{k} for an even order k, where their cumulants were asked for."""
        solution = self.solve_even(order, self.acceptance.detector, self.signs[2])
        sample = self._sample_with(*_size(solution.unknowns[:, 0], order))
        for k, harmonic in enumerate((1, 2)):
            index = pure_index(harmonic, order)
            self._samples[index] = sample
            if order in self.averages.settings.flow_orders(harmonic):
                factor = self.factors[f"c{harmonic}{{{order}}}"] = solution.factors[k]
                error = sample.error(index) / np.abs(flow_coefficient(index) * factor)
                reason = first_reason(self._unmeasurable(harmonic), solution.reasons[k])
                self.powers[harmonic, order] = Quantity(solution.unknowns[k], error, reason)
                self.first_order[harmonic, order] = solution.first_order[k]

    def _add_odd(self) -> None:
        """Add v1{3} and v1{5}. Their formula error includes that of V2."""
        c3 = self.averages.cumulant(C3)
        if self.grid:
            c3 = self.grid.measured - self.grid.finite_size * self.extraction.correct_acceptance
        #: c{3} as v1{3} takes it: for the grid, less the detector's terms of order 1/M.
        self.c3_of_flow = c3
        measured = {C3: c3, C5: self.averages.cumulant(C5)}
        solutions = {index: self._solve_odd(index, x) for index, x in measured.items()}

        v2, has_v2 = self.v2.replicas[0], self.v2.reason == ""
        v1_squared = np.where(has_v2, solutions[C3].unknowns[0, 0], self.powers[1, 2].value)
        #: For χ1 and χ2. Where V2 has no value, χ2 is 0 and χ1 comes from v1{2}.
        self.sample = self._sample_with(_size(v1_squared, 2), np.where(has_v2, v2, 0))

        #: (class,): the reason that v1{3} and v1{5} are given where V2 has no value.
        self.without_v2 = np.where(has_v2, "", "V2 has no value (" + self.v2.reason + ")")
        unmeasurable = self._unmeasurable(1), self._unmeasurable(2)
        for index, solution in solutions.items():
            order, (square,) = sum(index), solution.unknowns
            factor = self.factors[f"c{{{order}}}"] = solution.factors[0]
            error = np.hypot(
                self.sample.error(index) / (factor * v2 ** (order - 2)),
                (order - 2) * square[0] * self.v2.formula_error / v2,
            )
            reason = first_reason(*unmeasurable, solution.reasons[0], self.without_v2)
            self.powers[1, order] = Quantity(square, error, reason)
            self.first_order[1, order] = solution.first_order[0]
        self.v2 = replace(self.v2, reason=first_reason(self.averages.reason, self.v2.reason))
