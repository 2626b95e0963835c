"""A measured value, with its interval and its validity."""

from __future__ import annotations

from dataclasses import dataclass, fields
from html import escape
from typing import Any

import numpy as np

from ..extraction.jackknife import Quantity, first_reason, no_root_reason, reason_where
from .rounding import with_error


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Numbers, or arrays of one shape. Indexing picks classes or bins from all fields at once.

    Attributes
    ----------
    value
        NaN where there is none.
    error
        Half the width of the interval.
    low, high
        The ends of the 68% interval. Where a root is not real, they still give its limit.
    valid
        Whether there are both a value and an error.
    reason
        Why not; "" where valid.
    jackknife_error, analytic_error
        `error` by each method, whichever `Extraction.errors` chose.
    """

    value: Any
    error: Any
    low: Any
    high: Any
    valid: Any
    reason: Any
    jackknife_error: Any
    analytic_error: Any

    def __getitem__(self, index: Any) -> Estimate:
        return Estimate(*(plain(np.asarray(getattr(self, x.name))[index]) for x in fields(self)))

    def __repr__(self) -> str:
        if np.ndim(self.value):
            texts = np.array([short_text(self[k]) for k in np.ndindex(self.value.shape)])
            shaped = texts.reshape(self.value.shape)
            body = np.array2string(shaped, separator=", ", formatter={"numpystr": str})
        else:
            body = short_text(self)
        reasons = dict.fromkeys(reason for reason in np.ravel(self.reason) if reason)
        return f"{body} ({'; '.join(reasons)})" if reasons else body

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def short_text(estimate: Estimate) -> str:
    """One number for a table cell, without its reason."""
    if np.isfinite(estimate.value):
        return with_error(estimate.value, estimate.low, estimate.high)
    if np.isfinite(estimate.high):
        return f"< {estimate.high:.2g}" if estimate.high > 0 else f"> {estimate.low:.2g}"
    return "–"


def plain(array: Any) -> Any:
    """A Python scalar in place of a numpy one or of an array with no dimensions."""
    return array.item() if isinstance(array, np.ndarray | np.generic) and not array.ndim else array


def _interval(power: np.ndarray, sigma: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The 68% interval of a root: the ends of that of its power, each mapped through it."""
    if degree == 1:
        return power - sigma, power + sigma
    # An interval wholly below zero would claim a limit of 0: give that of a measured zero instead.
    top = np.where(power + sigma > 0, power + sigma, np.where(np.isnan(power), np.nan, sigma))
    return np.maximum(power - sigma, 0) ** (1 / degree), top ** (1 / degree)


@dataclass(frozen=True)
class Presenter:
    """Turns internal arrays, which always have a class dimension, into what users see."""

    errors: str
    has_classes: bool

    def with_jackknife(self) -> Presenter:
        """For what has no formula error."""
        return Presenter("jackknife", self.has_classes)

    def array(self, array: np.ndarray) -> Any:
        return array if self.has_classes else plain(array[0])

    @np.errstate(all="ignore")
    def estimate(
        self, quantity: Quantity, degree: int = 1, sign: np.ndarray | int = 1, name: str = ""
    ) -> Estimate:
        """The estimate of a quantity, or of its root, to which its interval is mapped."""
        power = np.where(np.isfinite(quantity.value), quantity.value, np.nan)
        value = power if degree == 1 else np.where(power > 0, power, np.nan) ** (1 / degree)
        sigmas = {"jackknife": quantity.jackknife_error, "analytic": quantity.formula_error}
        intervals = {key: _interval(power, sigma, degree) for key, sigma in sigmas.items()}
        errors = {
            key: np.where(np.isnan(value), np.nan, sigmas[key] if degree == 1 else (high - low) / 2)
            for key, (low, high) in intervals.items()
        }
        low, high = intervals[self.errors]
        reason = first_reason(
            quantity.reason,
            reason_where(np.isnan(power), "the sums give no number: check the weights and r0"),
            reason_where(np.isnan(value), no_root_reason(name, degree)),
            reason_where(
                ~np.isfinite(errors[self.errors]),
                "too few events for an error: they all lie in one jackknife subsample",
            ),
        )
        low, high = np.where(sign > 0, low, -high), np.where(sign > 0, high, -low)
        columns = sign * value, errors[self.errors], low, high, reason == "", reason
        return Estimate(*map(self.array, (*columns, errors["jackknife"], errors["analytic"])))
