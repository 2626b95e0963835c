"""The paper's error formulas."""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial, prod
from typing import Any

import numpy as np

from ..definitions.reference_indices import (
    C3,
    conjugate,
    flow_coefficient,
    flow_powers,
    net_harmonic,
    pure_index,
)
from ..definitions.series import Index, binomial, minus, series_below


@dataclass(frozen=True)
class Sample:
    """What the statistical errors depend on; numbers, or arrays of one shape."""

    v1: Any
    v2: Any
    multiplicity: Any
    #: The paper's M³N.
    triplets: Any
    w1_squared: Any = 1.0
    w2_squared: Any = 1.0

    @property
    def chi1(self) -> Any:
        """The resolution parameter |V1| √(M/⟨w1²⟩): an event's flow vector over its noise."""
        return np.abs(self.v1) * np.sqrt(self.multiplicity / self.w1_squared)

    @property
    def chi2(self) -> Any:
        """The same for the second harmonic."""
        return np.abs(self.v2) * np.sqrt(self.multiplicity / self.w2_squared)

    def error(self, index: Index, of_cumulant: bool = True) -> Any:
        """The error of a cumulant or plain correlator; for c{3} this is the paper's deltac3.

        An event's flow vectors are V_n plus Gaussian noise of variance ⟨w_n²⟩/M. The event moves
        the cumulants by its G divided by ⟨G⟩, in which products of different numbers of noise
        factors are uncorrelated.
        """
        series = series_below(index)
        exponent = np.zeros((*np.broadcast(self.v1, self.v2).shape, len(series.indices)))
        for k, part in enumerate(series.indices[1:], start=1):
            ones, twos = flow_powers(part)
            coefficient = (sum(part) == 1) - of_cumulant * flow_coefficient(part)
            exponent[..., k] = coefficient * self.v1**ones * self.v2**twos
        ratio = series.exp(exponent)

        def size(noise: Index) -> Any:
            """The factor with which this product of noise terms moves the cumulant."""
            if noise not in series.position:
                return 0
            return binomial(index, noise) * ratio[..., series.position[minus(index, noise)]]

        invariant = net_harmonic(index) == 0
        variance = 0
        for noise in series.indices[invariant:]:
            ones, twos = flow_powers(noise)
            spread = self.w1_squared**ones * self.w2_squared**twos / self.multiplicity ** sum(noise)
            real_part = size(noise) * (size(noise) + invariant * size(conjugate(noise))) / 2
            variance += prod(map(factorial, noise)) * spread * real_part
        return np.sqrt(variance * self.multiplicity**3 / self.triplets)

    def differential_error(self, triplets: np.ndarray, *harmonics: int) -> np.ndarray:
        """deltad3 for the reference harmonics (1, 2); with one of them, its two-particle form.

        Each partner's flow vector has the mean square V_n² + ⟨w_n²⟩/M, and the cosine adds a factor
        1/2. ``triplets`` is the paper's M²N′, with the bins on one more axis.
        """
        noise = {1: self.w1_squared, 2: self.w2_squared}
        flow = {1: self.v1, 2: self.v2}
        squares = prod(noise[n] / self.multiplicity + flow[n] ** 2 for n in harmonics)
        return np.sqrt(np.asarray(squares * self.multiplicity**2)[..., None] / (2 * triplets))


@dataclass(frozen=True)
class ExpectedErrors:
    """Relative errors of v1{2}, v1{3} and v1{4}, by order, with V2 taken as known."""

    #: From the full formulas.
    relative: dict[int, Any]
    #: From the paper's first estimate, errorstat, which holds for χ1 and χ2 well below 1.
    weak_flow: dict[int, Any]
    chi1: Any
    chi2: Any


def expected_errors(events: Any, multiplicity: Any, v1: Any, v2: Any) -> ExpectedErrors:
    """Plan a measurement. Arguments are numbers or arrays.

    With weights, give ⟨w v⟩/√⟨w²⟩ for each v. The errors are linear: one above about 0.3 means
    that the root will often not be real.

    The outcome has ``relative[k]``, the relative error of v1{k} for k = 2, 3 and 4;
    ``weak_flow[k]``, the paper's first estimate of that; and the resolutions ``chi1`` and ``chi2``.

    Examples
    --------
    >>> plan = expected_errors(events=50_000, multiplicity=300, v1=0.02, v2=0.03)
    >>> print(f"{plan.relative[3]:.1%}")
    4.5%
    """
    given = {"events": events, "multiplicity": multiplicity, "|v1|": np.abs(v1), "|v2|": np.abs(v2)}
    for name, value in given.items():
        if not np.all(np.asarray(value) > 0):
            raise ValueError(
                f"{name} is {value}, which leaves nothing to measure: make it positive"
            )
    n, m, flow1, flow2 = (np.asarray(value, dtype=float) for value in given.values())
    signals = {
        2: (pure_index(1, 2), 2 * flow1**2),
        3: (C3, 2 * flow1**2 * flow2),
        4: (pure_index(1, 4), 4 * flow1**4),
    }

    def relative(sample: Sample) -> dict[int, Any]:
        errors = {k: sample.error(index) / signal for k, (index, signal) in signals.items()}
        return {k: error if error.ndim else float(error) for k, error in errors.items()}

    sample = Sample(flow1, flow2, m, n * m**3)
    weak = Sample(0.0, 0.0, m, n * m**3)
    return ExpectedErrors(relative(sample), relative(weak), sample.chi1, sample.chi2)
