"""Evaluate the user's columns on a chunk of events, giving the plain arrays that kernels take."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import awkward as ak
import numpy as np

from ..definitions.axes import Axis
from ..definitions.selections import Column, Spectrum, or_one
from ..definitions.strata import StratumAxis
from .chunk import SpectrumColumns
from .fillers import filler_positions, with_nan_at
from .particles import Particles, call_on, missing_field, to_numbers

# Strata are held as float64.
_LARGEST_STRATUM = 2**53
# A field with more different fractions than this, in most of its events, is continuous.
_MOST_FRACTIONS = 50


def _once(particles: Particles, kind: str, column: Any, evaluate: Callable[[], Any]) -> Any:
    """Subevents, spectra and variations share columns, and so get the very same array."""
    key = kind, type(column), id(column) if callable(column) else column
    if key not in particles.evaluated:
        # Holding a function keeps its id its own.
        particles.evaluated[key] = evaluate(), column
    return particles.evaluated[key][0]


def particle_values(particles: Particles, column: Column, keyword: str) -> np.ndarray:
    return _once(particles, "values", column, partial(_values, particles, column, keyword, np.nan))


def particle_mask(particles: Particles, column: Column, keyword: str) -> np.ndarray:
    return _once(particles, "mask", column, partial(_mask, particles, column, keyword))


def particle_indices(particles: Particles, column: Column, keyword: str) -> np.ndarray:
    def evaluate() -> np.ndarray:
        return _values(particles, column, keyword, missing=np.int8(-1))

    return _once(particles, "indices", column, evaluate)


def particle_coordinates(particles: Particles, axis: Axis) -> np.ndarray:
    # Numbers are the field's values, whatever the axis.
    column = axis if axis.holds_text else axis.name
    return _once(
        particles, "values", column, lambda: _coordinates(particles.field(axis.name), axis)
    )


def _values(particles: Particles, column: Column, keyword: str, missing: Any) -> np.ndarray:
    """Evaluate a column as one number for each particle, with ``missing`` in the place of None."""
    if isinstance(column, str):
        return to_numbers(particles.field(column), f"{keyword}={column!r}", missing)
    values = (
        call_on(column, particles.records, keyword, "particles") if callable(column) else column
    )
    if isinstance(values, Real | np.bool_):
        return np.broadcast_to(np.asarray(values), particles.offsets[-1])
    what = f"the result of {keyword}="
    return to_numbers(particles.flatten(values, what), what, missing)


def _mask(particles: Particles, column: Column, keyword: str) -> np.ndarray:
    """Evaluate a column as true or false for each particle."""
    values = _values(particles, column, keyword, missing=False)
    if values.dtype == bool:
        return values
    is_constant = values.strides == (0,)
    distinct = values[:1] if is_constant else values
    others = distinct[(distinct != 0) & (distinct != 1)]
    if others.size:
        raise ValueError(
            f"{keyword}= gave the value {others[0]}, but must be true or false for each particle: "
            "write a comparison, such as lambda p: p.charge != 0"
        )
    return np.broadcast_to(distinct != 0, len(values))


def _sign(particles: Particles, column: Column) -> np.ndarray:
    values = particle_values(particles, column, "sign")
    if values.dtype == bool and not values.all():
        raise ValueError(
            "sign= gave true or false, whose signs are 1 and 0: give signed numbers, such as 'y'"
        )
    return with_nan_at(values, filler_positions(values))


def spectrum_columns(particles: Particles, spectrum: Spectrum) -> SpectrumColumns:
    sign = None
    if spectrum.sign is not None:
        sign = _once(particles, "sign", spectrum.sign, partial(_sign, particles, spectrum.sign))
    return SpectrumColumns(
        particle_mask(particles, or_one(spectrum.select), "select"),
        sign,
        [particle_coordinates(particles, axis) for axis in spectrum.definition.axes],
    )


def event_values(events: ak.Array, column: Column, keyword: str) -> np.ndarray:
    """Evaluate a column as one number for each event."""
    if isinstance(column, str):
        values = _event_field(events, column)
    else:
        values = call_on(column, events, keyword, "events") if callable(column) else column
    if isinstance(values, Real | np.bool_):
        return np.broadcast_to(np.asarray(values), len(events))
    numbers = to_numbers(ak.Array(values), f"{keyword}=, for each event,")
    if len(numbers) != len(events):
        raise ValueError(
            f"{keyword}= gave length {len(numbers)}, but there are {len(events)} events: "
            "return one number for each event"
        )
    return numbers


def event_coordinates(events: ak.Array, axis: Axis) -> np.ndarray:
    return _coordinates(_event_field(events, axis.name), axis)


def stratum_coordinates(events: ak.Array, axis: StratumAxis) -> np.ndarray:
    """Give each event's value of a field of ``strata=``."""
    if isinstance(axis, Axis):
        return event_coordinates(events, axis)
    column = _event_field(events, axis)
    if "string" in str(column.type):
        raise ValueError(
            f"strata= names the field {axis!r}, which holds text: list its values in an axis, "
            f"such as hist.axis.StrCategory(['a', 'b'], name={axis!r})"
        )
    values = to_numbers(column, f"the field {axis!r} of strata=")
    finite = values[np.isfinite(values)]
    largest = np.abs(finite.astype(float)).max(initial=0)
    if largest >= _LARGEST_STRATUM:
        raise ValueError(
            f"the field {axis!r} of strata= reaches {largest:g}, where neighbouring values cannot "
            "be told apart: make a smaller number of it in prepare="
        )
    if values.dtype.kind == "f":
        fractions = len(np.unique(finite[finite != np.round(finite)]))
        if fractions > max(len(finite) / 2, _MOST_FRACTIONS):
            raise ValueError(
                f"the field {axis!r} of strata= has {fractions} different values in {len(values)} "
                "events, and each would be a stratum: bin it with an axis, such as "
                f"hist.axis.Regular(6, {finite.min():.3g}, {finite.max():.3g}, name={axis!r})"
            )
    return values


def _event_field(events: ak.Array, name: str) -> ak.Array:
    if name not in events.fields:
        raise missing_field(name, "events", events.fields)
    return events[name]


def _coordinates(flat: ak.Array, axis: Axis) -> np.ndarray:
    """Values along an axis; text becomes the number of its category."""
    if not axis.holds_text:
        return to_numbers(flat, f"the field {axis.name!r}")
    if "string" not in str(flat.type):
        raise ValueError(
            f"the axis {axis.name!r} has text categories, but its field holds "
            f"{flat.type.content}: use a numeric axis, such as hist.axis.IntCategory"
        )
    numbers = np.full(len(flat), axis.size, dtype=np.int32)
    for number, category in reversed(list(enumerate(axis.values))):
        numbers[to_numbers(flat == category, axis.name, missing=False)] = number
    return numbers
