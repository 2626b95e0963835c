"""Integrated flow from the cumulants."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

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
from . import acceptance
from .averages import ReferenceAverages
from .error_formulas import Sample
from .interpolation import grid_c3
from .jackknife import Quantity, first_reason, no_root_reason, reason_where, replicate_given
from .options import Extraction, given_v2


def degree(order: int) -> int:
    """The power of v_n{order} that is linear in its cumulant: V1² for c{3} and c{5}, else V^k."""
    return 2 if order % 2 else order


def flow_name(harmonic: int, order: int) -> str:
    return f"v{harmonic}{{{order}}}"


def _size(power: np.ndarray, root: int) -> np.ndarray:
    """The flow that error formulas assume: 0 where the root is not real."""
    return np.fmax(power, 0) ** (1 / root)


def _without_cross_terms(
    first: np.ndarray, second: np.ndarray, cross: Mapping[int, tuple[Any, Any]], order: int
) -> tuple[np.ndarray, np.ndarray]:
    """V1^k and V2^k, where an uneven detector has also mixed in products of V1 and V2.

    ``first`` and ``second`` measure V_n^k + Σ_j cross[j][n] V1^j V2^(k-j), for n = 1 and 2. Their
    quotient depends only on V2/V1, which bisection finds; V1^k then follows from ``first``.
    """

    def excess(n: int, ratio: np.ndarray) -> Any:
        return sum(pair[n] * ratio ** (order - j) for j, pair in cross.items())

    ratio = (second / first) ** (1 / order)
    for step in 8 / 2 ** np.arange(56.0):
        too_high = first * (ratio**order + excess(1, ratio)) > second * (1 + excess(0, ratio))
        ratio = ratio * np.exp(np.where(too_high, -step, step))
    solved = first / (1 + excess(0, ratio))
    # A harmonic with no real root has no cross terms to remove.
    real = (first > 0) & (second > 0)
    return np.where(real, solved, first), np.where(real, solved * ratio**order, second)


class IntegratedFlow:
    """Everything that is measured with the reference particles alone."""

    def __init__(self, sums: FlowSums, extraction: Extraction) -> None:
        self.extraction = extraction
        self.averages = averages = ReferenceAverages(sums)
        settings = averages.settings
        self.grid = grid_c3(sums, averages) if settings.r0 else None
        self.measured_response = acceptance.reference_response(averages)
        self.response = self.applied(self.measured_response)

        given = given_v2(extraction, settings.classes)
        self.signs: dict[int, Any] = {
            1: extraction.v1_sign,
            2: np.where(given[0] < 0, -1, 1) if given else extraction.v2_sign,
        }
        #: v_n{k} to the power degree(k), by (n, k): the smooth quantities that are jackknifed.
        self.powers: dict[tuple[int, int], Quantity] = {}
        #: The acceptance factor on each cumulant's leading term.
        self.factors: dict[str, np.ndarray] = {}
        self._samples: dict[Index, Sample] = {}
        for order in sorted({*settings.flow_orders(1), *settings.flow_orders(2)}):
            self._solve_even(order)

        if given:
            missing = reason_where(np.isnan(given[0] + given[1]), "the given v2 is NaN")
            replicas = replicate_given(*given, settings.subsamples)
            self.v2 = Quantity(replicas, given[1], missing)
        else:
            self.v2 = self.root(2, extraction.v2)
        self._solve_odd()

    def applied(self, response: np.ndarray) -> np.ndarray:
        """The response to correct with: the measured one, or on request a uniform detector's."""
        if self.extraction.correct_acceptance:
            return response
        return np.broadcast_to(acceptance.UNIFORM, response.shape)

    def root(self, harmonic: int, order: int) -> Quantity:
        """v_n{k} itself, with the sign that the `Extraction` chose, for use in later steps."""
        reason = no_root_reason(flow_name(harmonic, order), degree(order))
        return self.powers[harmonic, order].root(degree(order), self.signs[harmonic], reason)

    def cumulant(self, index: Index) -> Quantity:
        """As measured, before any acceptance factor."""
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

    def nonflow(self, harmonic: int, order: int) -> Quantity:
        """M (v_n{k}² - v_n{2}²). Pairs add a constant over M to v_n{2}², so this is minus it."""
        square = self.powers[harmonic, order]
        if order % 2 == 0:
            square = square.root(order // 2, 1, no_root_reason(flow_name(harmonic, order), order))
        pairs = self.powers[harmonic, 2]
        replicas = self.averages.multiplicity * (square.replicas - pairs.replicas)
        no_formula = np.full(replicas.shape[1:], np.nan)
        return Quantity(replicas, no_formula, first_reason(square.reason, pairs.reason))

    def sample_for(self, index: Index) -> Sample:
        """The error formula of c_n{k} takes its χ from v_n{k}; all others from v1{3} and V2."""
        return self._samples.get(index, self.sample)

    def _sample_with(self, v1: np.ndarray, v2: np.ndarray) -> Sample:
        """The input of the error formulas, for these events with this flow."""
        averages = self.averages
        weights = (averages.mean_square_weight(n) for n in (1, 2))
        return Sample(v1, v2, averages.effective_multiplicity, averages.triplets, *weights)

    def _unmeasurable(self, harmonic: int) -> np.ndarray:
        no_weight = self.averages.mean_square_weight(harmonic) == 0
        text = f"w{harmonic} is 0 for every reference particle"
        return first_reason(self.averages.reason, reason_where(no_weight, text))

    def _solve_even(self, order: int) -> None:
        """v1{k} and v2{k}, from c_n{k} = (1, -1, 4 or -33) V_n^k for k = 2, 4, 6 or 8.

        An uneven detector puts some of each harmonic into the other's cumulant, so the two are
        solved together.
        """
        indices = [pure_index(n, order) for n in (1, 2)]
        uniform = flow_coefficient(indices[0])
        first, second = (
            {
                j: x / uniform
                for j, x in acceptance.predict(self.response, harmonics_of(index)).items()
            }
            for index in indices
        )
        mixing = acceptance.Mixing((first[order], first[0]), (second[order], second[0]))
        powers = mixing.solve(*(self.averages.cumulant(index) / uniform for index in indices))
        # Terms with both V1 and V2 first appear in six-particle cumulants.
        if cross := {j: mixing.solve(first[j], second[j]) for j in first if 0 < j < order}:
            powers = _without_cross_terms(*powers, cross, order)

        sample = self._sample_with(*(_size(power[0], order) for power in powers))
        for k, (index, power) in enumerate(zip(indices, powers, strict=True)):
            harmonic = k + 1
            self._samples[index] = sample
            if order in self.averages.settings.flow_orders(harmonic):
                factor = self.factors[f"c{harmonic}{{{order}}}"] = mixing.factor(k)
                error = sample.error(index) / np.abs(uniform * factor)
                reason = first_reason(self._unmeasurable(harmonic), mixing.reason(k))
                self.powers[harmonic, order] = Quantity(power, error, reason)

    def _solve_odd(self) -> None:
        """v1{3} and v1{5}, from c{3} = V1² V2 and c{5} = -V1² V2³, with V2 known.

        Each cumulant is also divided by its acceptance factor. The formula error adds that of V2.
        """
        v2 = self.v2.replicas
        three, five = (acceptance.predict(self.response, harmonics_of(x)) for x in (C3, C5))
        c3 = self.averages.cumulant(C3)
        if self.grid:
            c3 = self.grid.measured - self.grid.finite_size * self.extraction.correct_acceptance
        #: c{3} as v1{3} takes it: for the grid, less the detector's terms of order 1/M.
        self.c3_of_flow = c3
        from_c3 = c3 / (three[2] * v2)

        # An uneven detector adds a term in V1⁴ V2 to c{5}: solve x + curvature x² = linear.
        linear = self.averages.cumulant(C5) / (five[2] * v2**3)
        curvature = five[4] / (five[2] * v2**2)
        from_c5 = 2 * linear / (1 + np.sqrt(1 + 4 * curvature * np.maximum(linear, 0)))

        has_v2 = self.v2.reason == ""
        v1_squared = np.where(has_v2, from_c3[0], self.powers[1, 2].value)
        #: For χ1 and χ2. Where V2 has no value, χ2 is 0 and χ1 comes from v1{2}.
        self.sample = self._sample_with(_size(v1_squared, 2), np.where(has_v2, v2[0], 0))

        no_v2 = np.where(has_v2, "", "V2 has no value (" + self.v2.reason + ")")
        for order, index, power, response in ((3, C3, from_c3, three), (5, C5, from_c5, five)):
            factor = self.factors[f"c{{{order}}}"] = response[2][0] / flow_coefficient(index)
            error = np.hypot(
                self.sample.error(index) / (factor * v2[0] ** (order - 2)),
                (order - 2) * power[0] * self.v2.formula_error / v2[0],
            )
            unmeasurable = self._unmeasurable(1), self._unmeasurable(2)
            reason = first_reason(*unmeasurable, acceptance.too_small(factor), no_v2)
            self.powers[1, order] = Quantity(power, error, reason)
        unsolved = np.isnan(from_c5[0]) & np.isfinite(linear[0])
        self.powers[1, 5] = self.powers[1, 5].unless(
            reason_where(unsolved, "no real root: no V1 gives this c{5} in this detector")
        )
        self.v2 = replace(self.v2, reason=first_reason(self.averages.reason, self.v2.reason))
