"""The value, the interval and the validity of a quantity, as the fields of an `Estimate`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..extraction.jackknife import first_reason, no_root_reason, reason_where

NOT_FINITE = "the arithmetic divides by 0, or uses a number that is not finite"


@dataclass(frozen=True, repr=False, eq=False)
class Fields:
    """The numbers of an `Estimate`, which explains them, without its replicas and its traits."""

    value: Any
    error: Any
    low: Any
    high: Any
    valid: Any
    reason: Any
    jackknife_error: Any
    analytic_error: Any


_NAMES = [x.name for x in fields(Fields)]


def mapped_fields(function: Callable[[Any], Any], before: Fields) -> list[Any]:
    return [function(getattr(before, name)) for name in _NAMES]


def as_texts(reason: Any) -> np.ndarray:
    return np.asarray(reason, dtype=object)


def _interval(power: np.ndarray, sigma: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The 68% interval of a root: the ends of that of its power, each mapped through it."""
    if degree == 1:
        return power - sigma, power + sigma
    # An interval wholly below zero would claim a limit of 0: give that of a measured zero instead.
    top = np.where(power + sigma > 0, power + sigma, np.where(np.isnan(power), np.nan, sigma))
    return np.maximum(power - sigma, 0) ** (1 / degree), top ** (1 / degree)


@np.errstate(all="ignore")
def root_fields(
    power: np.ndarray,
    power_errors: tuple[Any, Any],
    errors: str,
    reason: np.ndarray,
    degree: int = 1,
    sign: np.ndarray | int = 1,
    name: str = "",
) -> Fields:
    """Describe ``sign`` × the root of this ``degree`` of a ``power``.

    The ``power_errors`` are the jackknife's and the formula's, of which ``errors`` chooses one. The
    interval is mapped from that of the power. A reason calls the root by its ``name``.
    """
    power = np.where(np.isfinite(power), power, np.nan)
    value = power if degree == 1 else np.where(power > 0, power, np.nan) ** (1 / degree)
    sigmas = dict(zip(("jackknife", "analytic"), power_errors, strict=True))
    intervals = {key: _interval(power, sigma, degree) for key, sigma in sigmas.items()}
    widths = {
        key: np.where(np.isnan(value), np.nan, sigmas[key] if degree == 1 else (high - low) / 2)
        for key, (low, high) in intervals.items()
    }
    low, high = intervals[errors]
    reason = first_reason(
        reason,
        reason_where(np.isnan(power), "the sums give no number: check the weights and r0"),
        reason_where(np.isnan(value), no_root_reason(name, degree)),
        reason_where(
            ~np.isfinite(widths[errors]),
            "too few events for an error: they all lie in one jackknife subsample",
        ),
    )
    low, high = np.where(sign > 0, low, -high), np.where(sign > 0, high, -low)
    by_method = widths["jackknife"], widths["analytic"]
    return Fields(sign * value, widths[errors], low, high, reason == "", reason, *by_method)


def linear_fields(before: Fields, line: Callable[[Any], Any], scale: Any) -> Fields:
    """Map a quantity through a straight ``line``, whose slope is ``scale``.

    That keeps what the replicas cannot: uneven intervals, limits and formula errors.
    """
    is_number = np.isfinite(line(np.ones(np.shape(before.value))))

    def where_number(values: Any) -> np.ndarray:
        return np.where(is_number, values, np.nan)

    value, *ends = (
        where_number(line(np.asarray(x))) for x in (before.value, before.low, before.high)
    )
    error, *by_method = (
        where_number(np.abs(scale) * x)
        for x in (before.error, before.jackknife_error, before.analytic_error)
    )
    reason = first_reason(as_texts(before.reason), reason_where(~is_number, NOT_FINITE))
    low, high = np.minimum(*ends), np.maximum(*ends)
    return Fields(value, error, low, high, reason == "", reason, *by_method)
