"""Strata: sets of events that were taken with one and the same detector."""

from __future__ import annotations

from collections.abc import Sequence

from .axes import Axis

#: An event field, each of whose values is a stratum, or an axis, each of whose bins is.
StratumAxis = str | Axis

#: A stratum with fewer events than this in a class calibrates none of them.
FEWEST_EVENTS = 20


def field_of(axis: StratumAxis) -> str:
    return axis if isinstance(axis, str) else axis.name


def value_name(axis: StratumAxis, value: float) -> str:
    """Strata hold the value of a field, and the number of an axis's bin."""
    return f"{value:.16g}" if isinstance(axis, str) else axis.bin_names[int(value)]


def listed(strata: Sequence[StratumAxis]) -> str:
    return " × ".join(map(field_of, strata))
