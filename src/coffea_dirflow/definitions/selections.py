"""How users describe their particles: columns, and the spectra made of them."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .axes import Axis, require_distinct_names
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

    @property
    def definition(self) -> SpectrumSettings:
        """What the sums record of it."""
        return self._settings

    def __repr__(self) -> str:
        options = {key: getattr(self._settings, key) for key in ("select", "sign")}
        given = [f"{key}={value!r}" for key, value in options.items() if value != 1]
        return f"Spectrum({', '.join([*map(repr, self._settings.axes), *given])})"


def or_one(column: Column | None) -> Column:
    return 1.0 if column is None else column
