"""Quantities that carry their jackknife replicas through the whole chain.

The first axis of a replica array holds the full sample, then the sample without each subsample
in turn, then the full sample twice more: a given V2 is moved slightly up in one and down in the
other, and a given K up in both. The second axis is the centrality class.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

#: The fraction of its error by which a given V2 or K is moved, to differentiate with respect to it.
STEP = 1e-3

_Q = TypeVar("_Q", bound="Quantity")


def replicate(sums: np.ndarray) -> np.ndarray:
    """Turn sums shaped (class, subsample, ...) into replicas shaped (replica, class, ...)."""
    parts = np.moveaxis(sums, 1, 0)
    total = parts.sum(axis=0)
    replicas = np.empty((len(parts) + 3, *total.shape), total.dtype)
    replicas[0] = replicas[-2:] = total
    np.subtract(total, parts, out=replicas[1:-2])
    return replicas


def replicate_given(value: np.ndarray, error: np.ndarray, subsamples: int) -> np.ndarray:
    """Make the replicas of a number that was measured elsewhere, shaped (replica, class)."""
    return np.array([value] * (subsamples + 1) + [value + STEP * error, value - STEP * error])


def spread_of(deleted: np.ndarray) -> np.ndarray:
    """Turn the samples that each lack a subsample into shifts whose squares add up to Eq. (21)."""
    return (deleted - deleted.mean(axis=0)) * np.sqrt((len(deleted) - 1) / len(deleted))


def first_reason(*reasons: np.ndarray) -> np.ndarray:
    """For each element, the first of the texts that is not empty."""
    found = np.array("", dtype=object)
    for reason in reasons:
        found = np.where(found != "", found, reason)
    return found


def reason_where(condition: np.ndarray, text: str) -> np.ndarray:
    """Give the text where the condition holds, and "" elsewhere."""
    return np.where(condition, np.array(text, dtype=object), "")


@dataclass(frozen=True)
class Quantity:
    """A value in every replica, so that whatever is computed from it keeps its correlations."""

    replicas: np.ndarray
    #: The error by the paper's formulas.
    formula_error: np.ndarray
    #: Why there is no value; "" where there is one.
    reason: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return np.where(self.reason == "", self.replicas[0], np.nan)

    @property
    def given_shift(self) -> np.ndarray:
        """How far the error of a given V2 moves the value."""
        return (self.replicas[-2] - self.replicas[-1]) / (2 * STEP)

    @property
    def recoil_shift(self) -> np.ndarray:
        """How far the error of a given K moves the value."""
        return ((self.replicas[-2] + self.replicas[-1]) / 2 - self.replicas[0]) / STEP

    @property
    def shifts(self) -> np.ndarray:
        """Independent shifts on the first axis: their products add up to the covariance."""
        return np.concatenate(
            [spread_of(self.replicas[1:-2]), [self.given_shift, self.recoil_shift]]
        )

    @cached_property
    def jackknife_error(self) -> np.ndarray:
        """Eq. (21), with the errors of a given V2 and K added in quadrature."""
        return np.sqrt(np.sum(self.shifts**2, axis=0))

    def mapped(self: _Q, change: Callable[[np.ndarray], np.ndarray]) -> _Q:
        """Rearrange each of the arrays alike, by a function that works on their last axes."""
        return replace(self, **{x.name: change(getattr(self, x.name)) for x in fields(self)})

    def where(self: _Q, chosen: np.ndarray, otherwise: _Q) -> _Q:
        """Keep the ``chosen`` elements, and take all others from another quantity."""
        pairs = {x.name: (getattr(self, x.name), getattr(otherwise, x.name)) for x in fields(self)}
        return replace(self, **{name: np.where(chosen, *pair) for name, pair in pairs.items()})

    def unless(self, *reasons: np.ndarray) -> Quantity:
        """Take the value away wherever one of these reasons is not empty."""
        return replace(self, reason=first_reason(self.reason, *reasons))

    def __mul__(self, other: Quantity) -> Quantity:
        reason = first_reason(self.reason, other.reason)
        return without_formula(self.replicas * other.replicas, reason)

    def __truediv__(self, other: Quantity) -> Quantity:
        reason = first_reason(self.reason, other.reason)
        return without_formula(self.replicas / other.replicas, reason)

    def __sub__(self, other: Quantity) -> Quantity:
        reason = first_reason(self.reason, other.reason)
        return without_formula(self.replicas - other.replicas, reason)

    def __neg__(self) -> Quantity:
        return replace(self, replicas=-self.replicas)

    def root(self, degree: int, sign: np.ndarray | int, reason: str) -> Quantity:
        """The real root, as an input to further steps.

        Replicas follow the root to first order, in a form that keeps their sign: one that has no
        real root of its own then still gives the large error that it should.
        """
        power = self.replicas[0]
        root = sign * np.where(power > 0, power, np.nan) ** (1 / degree)
        change = np.clip((self.replicas / power - 1) / degree, -10, 10)
        error = np.abs(root) * self.formula_error / (degree * power)
        rooted = Quantity(root * np.exp(change), error, self.reason)
        return rooted.unless(reason_where(power <= 0, reason))


def without_formula(replicas: np.ndarray, reason: np.ndarray) -> Quantity:
    """Make a quantity that has only the jackknife's error."""
    return Quantity(replicas, np.full(replicas.shape[1:], np.nan), reason)


def jackknife_error(replicas: np.ndarray) -> np.ndarray:
    """The error of real replicas, Eq. (21). It has their shape without the first axis."""
    return without_formula(replicas, np.array("")).jackknife_error


def complex_error(replicas: np.ndarray) -> np.ndarray:
    """The errors of the real and the imaginary part of complex replicas, added in quadrature."""
    return np.hypot(jackknife_error(replicas.real), jackknife_error(replicas.imag))


def no_root_reason(name: str, degree: int) -> str:
    return f"no real root: {name}{'⁰¹²³⁴⁵⁶⁷⁸'[degree]} comes out negative or zero"
