"""How users describe their particles: columns, and the spectra made of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from .axes import Axis, require_distinct_names
from .plain_data import with_plain_text
from .recorded import FUNCTION, ColumnName, SpectrumSettings

#: A field name, a number, or a function of the particles (of the events, for event quantities).
Column = str | float | Callable[[Any], Any]


def column_name(column: Any, keyword: str) -> ColumnName:
    """What the settings record of a column. This also checks that it is one."""
    if isinstance(column, str):
        return with_plain_text(column)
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
    orders
        4 adds v1{4} and v2{4} in each bin, and 5 adds v1{5}. Orders 2 and 3 are always there.

    Examples
    --------
    >>> import hist
    >>> Spectrum(hist.axis.Regular(6, 0, 3, name="pt"), sign="y")
    Spectrum(pt (6 regular bins from 0.0 to 3.0), sign='y')
    """

    def __init__(
        self,
        *axes: Any,
        select: Column | None = None,
        sign: Column | None = None,
        orders: Iterable[int] = (),
    ) -> None:
        self.axes = axes
        self.select = select
        self.sign = sign
        described = tuple(Axis.from_hist(axis, "Spectrum") for axis in axes)
        require_distinct_names(described, "Spectrum")
        self._settings = SpectrumSettings(
            described,
            column_name(or_one(select), "select"),
            column_name(or_one(sign), "sign"),
            orders=_higher_orders(orders),
        )

    @property
    def definition(self) -> SpectrumSettings:
        """What the sums record of it."""
        return self._settings

    def __repr__(self) -> str:
        options = {key: getattr(self._settings, key) for key in ("select", "sign", "orders")}
        given = [f"{key}={value!r}" for key, value in options.items() if value not in (1, ())]
        return f"Spectrum({', '.join([*map(repr, self._settings.axes), *given])})"


def _higher_orders(orders: Any) -> tuple[int, ...]:
    listed = list(orders) if isinstance(orders, Iterable) else [orders]
    if not all(isinstance(k, Integral) and 2 <= int(k) <= 5 for k in listed):
        raise ValueError(
            f"orders={orders!r} cannot be measured in bins: give (4,), (5,) or (4, 5); orders 2 "
            "and 3 are always there"
        )
    return tuple(k for k in (4, 5) if k in listed)


def or_one(column: Column | None) -> Column:
    return 1.0 if column is None else column


def whole_number(value: Any, keyword: str, least: int, most: float = np.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limit = f"of at least {least}" if most == np.inf else f"from {least} to {most}"
        raise ValueError(f"{keyword}={value!r} is impossible: give a whole number {limit}")
    return int(value)


#: A collection's name, or a function from events to its particles.
Collection = str | Callable[[Any], Any]


def require_collection(particles: Any) -> None:
    if not (isinstance(particles, str) or callable(particles)):
        raise TypeError(f"particles={particles!r} must be a collection name or a function")


def require_positive_weight(particle_weight: Any) -> None:
    name = column_name(or_one(particle_weight), "particle_weight")
    if isinstance(name, float) and name <= 0:
        raise ValueError(
            f"particle_weight={name} is negative or 0, but it normalises: make "
            "it positive, and put signed weights in w1, w2 or event_weight"
        )
