"""Evaluate the user's columns on a chunk of events, giving the plain arrays that kernels take."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import awkward as ak
import numpy as np

from .axes import Axis
from .collection import Particles, call_on, missing_field, to_numbers
from .settings import FUNCTION, ColumnName, SpectrumSettings

#: A field name, a number, or a function of the particles (of the events, for event quantities).
Column = str | float | Callable[[Any], Any]


def column_name(column: Any, keyword: str) -> ColumnName:
    """What the settings record of a column. This also checks that it is one."""
    if isinstance(column, str):
        return column
    if callable(column):
        return FUNCTION
    if not isinstance(column, Real | np.bool_):
        raise TypeError(
            f"{keyword}={column!r} is no column: give a field name, a number or a function"
        )
    if not np.isfinite(float(column)):
        raise ValueError(f"{keyword}={column!r} would leave out every particle: make it finite")
    return float(column)


class Spectrum:
    """Particles of interest and the bins in which to measure their flow.

    Parameters
    ----------
    *axes
        hist axes, each named after a particle field. Category axes work. Particles outside an
        axis are left out.
    select
        A column that is true for the particles of interest; all by default. They may be
        reference particles or not.
    sign
        A column whose sign multiplies e^{±iψ}. v1(pT) needs ``sign="y"``, because the two
        hemispheres cancel otherwise.

    Examples
    --------
    >>> import hist
    >>> Spectrum(hist.axis.Regular(6, 0, 3, name="pt"), sign="y")
    Spectrum(pt (6 regular bins from 0.0 to 3.0), sign='y')
    """

    def __init__(
        self, *axes: Any, select: Column | None = None, sign: Column | None = None
    ) -> None:
        self.axes = axes
        self.select = select
        self.sign = sign
        described = tuple(Axis.from_hist(axis, "Spectrum") for axis in axes)
        require_distinct_names(described, "Spectrum")
        self._settings = SpectrumSettings(
            described, column_name(or_one(select), "select"), column_name(or_one(sign), "sign")
        )

    def __repr__(self) -> str:
        options = {key: getattr(self._settings, key) for key in ("select", "sign")}
        given = [f"{key}={value!r}" for key, value in options.items() if value != 1]
        return f"Spectrum({', '.join([*map(repr, self._settings.axes), *given])})"


def or_one(column: Column | None) -> Column:
    return 1.0 if column is None else column


def require_distinct_names(axes: Iterable[Axis], owner: str) -> None:
    names = [axis.name for axis in axes]
    if len(set(names)) < len(names):
        raise ValueError(f"{owner} would have the axes {names}: give each name only once")


@dataclass(frozen=True)
class SpectrumColumns:
    select: np.ndarray
    sign: np.ndarray | None
    coordinates: list[np.ndarray]


@dataclass(frozen=True)
class Chunk:
    """Flat arrays in the types that they were read with; a constant takes no memory."""

    offsets: np.ndarray
    centrality: np.ndarray | None
    event_weight: np.ndarray
    present: np.ndarray | None
    phi: np.ndarray
    reference: np.ndarray
    w1: np.ndarray
    w2: np.ndarray
    omega: np.ndarray
    acceptance: list[np.ndarray]
    spectra: dict[str, SpectrumColumns]

    @classmethod
    def without_particles(
        cls, centrality: np.ndarray | None, event_weight: np.ndarray, acceptance_axes: int
    ) -> Chunk:
        offsets, none = np.zeros(len(event_weight) + 1, dtype=np.int64), np.zeros(0)
        columns = dict.fromkeys(("phi", "reference", "w1", "w2", "omega"), none)
        acceptance = [none] * acceptance_axes
        return cls(
            offsets, centrality, event_weight, None, acceptance=acceptance, spectra={}, **columns
        )


def particle_values(
    particles: Particles, column: Column, keyword: str, missing: float = np.nan
) -> np.ndarray:
    if isinstance(column, str):
        return to_numbers(particles.field(column), f"{keyword}={column!r}", missing)
    values = (
        call_on(column, particles.records, keyword, "particles") if callable(column) else column
    )
    if isinstance(values, Real | np.bool_):
        return np.broadcast_to(np.asarray(values), particles.offsets[-1])
    what = f"the result of {keyword}="
    return to_numbers(particles.flatten(values, what), what, missing)


def particle_mask(particles: Particles, column: Column, keyword: str) -> np.ndarray:
    values = particle_values(particles, column, keyword, missing=False)
    if values.dtype == bool:
        return values
    is_constant = values.strides == (0,)
    distinct = values[:1] if is_constant else values
    if (others := distinct[(distinct != 0) & (distinct != 1)]).size:
        raise ValueError(
            f"{keyword}= gave the value {others[0]}, but must be true or false for each particle: "
            "write a comparison, such as lambda p: p.charge != 0"
        )
    return np.broadcast_to(distinct != 0, len(values))


def particle_coordinates(particles: Particles, axis: Axis) -> np.ndarray:
    return _coordinates(particles.field(axis.name), axis)


def spectrum_columns(particles: Particles, spectrum: Spectrum) -> SpectrumColumns:
    sign = None if spectrum.sign is None else particle_values(particles, spectrum.sign, "sign")
    if sign is not None and sign.dtype == bool and not sign.all():
        raise ValueError(
            "sign= gave true or false, whose signs are 1 and 0: give signed numbers, such as 'y'"
        )
    return SpectrumColumns(
        particle_mask(particles, or_one(spectrum.select), "select"),
        sign,
        [particle_coordinates(particles, axis) for axis in spectrum._settings.axes],
    )


def event_values(events: ak.Array, column: Column, keyword: str) -> np.ndarray:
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
    for number, category in enumerate(axis.values):
        numbers[to_numbers(flat == category, axis.name, missing=False)] = number
    return numbers
