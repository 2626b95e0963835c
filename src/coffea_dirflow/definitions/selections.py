"""How users describe their particles: columns, and the spectra made of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from .axes import Axis, require_distinct_names
from .plain_data import as_list, with_plain_text
from .recorded import FUNCTION, ColumnName, SpectrumSettings

#: A field name, a number, or a function of the particles (of the events, for event quantities).
Column = str | float | Callable[[Any], Any]
#: A collection's name, or a function from events to its particles.
Collection = str | Callable[[Any], Any]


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


def optional_column_name(column: Any, keyword: str) -> ColumnName | None:
    return None if column is None else column_name(column, keyword)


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
    w1
        A column that multiplies e^{±iψ} and does not normalise, so that each ``v1`` is ⟨w1 v1⟩.
        ``w1="pt"`` gives ⟨px⟩. Slopes and folding take it to be even in rapidity.
    orders
        4 adds v1{4} and v2{4} in each bin, and 5 adds v1{5}. Orders 2 and 3 are always there.
    particles
        Another collection than the processor's, such as decay candidates, given as for a
        `Subevent`. The axes and the other columns are then read from it.
    daughters
        Any number of columns with indices into the event's particles of the processor, before any
        selection; negative for none. Those particles are left out of each candidate's partners.
        ``()`` says that no daughter is among them.
    particle_weight
        A column ω ≥ 0. The default is the processor's; in another collection it is 1.
    recoil
        A column: their pT, if they share the recoil. The default is the processor's; in another
        collection it is none.

    Examples
    --------
    >>> import hist
    >>> Spectrum(hist.axis.Regular(6, 0, 3, name="pt"), sign="y")
    Spectrum(pt (6 regular bins from 0.0 to 3.0), sign='y')
    >>> mass = hist.axis.Regular(40, 1.10, 1.14, name="mass")
    >>> Spectrum(mass, particles="V0", daughters=("positive", "negative")).definition.daughters
    ('positive', 'negative')
    """

    # A spectrum pickled in an earlier format may have none of these.
    w1: Column | None = None
    particles: Collection | None = None
    daughters: tuple[Column, ...] | None = None
    particle_weight: Column | None = None
    recoil: Column | None = None

    def __init__(
        self,
        *axes: Any,
        select: Column | None = None,
        sign: Column | None = None,
        w1: Column | None = None,
        orders: Iterable[int] = (),
        particles: Collection | None = None,
        daughters: Iterable[Column] | Column | None = None,
        particle_weight: Column | None = None,
        recoil: Column | None = None,
    ) -> None:
        if particles is not None:
            require_collection(particles)
        require_positive_weight(particle_weight)
        self.axes = axes
        self.select = select
        self.sign = sign
        self.w1 = w1
        self.particles = with_plain_text(particles)
        self.daughters = _listed_daughters(daughters)
        self.particle_weight = particle_weight
        self.recoil = recoil
        described = tuple(Axis.from_hist(axis, "Spectrum") for axis in axes)
        require_distinct_names(described, "Spectrum")
        of_daughters = tuple(column_name(x, "daughters") for x in self.daughters or ())
        self._settings = SpectrumSettings(
            described,
            column_name(or_one(select), "select"),
            column_name(or_one(sign), "sign"),
            orders=_higher_orders(orders),
            particles=FUNCTION if callable(self.particles) else self.particles,
            daughters=None if daughters is None else of_daughters,
            particle_weight=optional_column_name(particle_weight, "particle_weight"),
            recoil=optional_column_name(recoil, "recoil"),
            w1=column_name(or_one(w1), "w1"),
        )

    @property
    def definition(self) -> SpectrumSettings:
        """What the sums record of it."""
        return self._settings

    def __repr__(self) -> str:
        options = {key: getattr(self._settings, key) for key in ("select", "sign", "w1", "orders")}
        given = [f"{key}={value!r}" for key, value in options.items() if value not in (1, ())]
        for key in ("particles", "daughters", "particle_weight", "recoil"):
            if getattr(self._settings, key) is not None:
                given.append(f"{key}={getattr(self._settings, key)!r}")
        return f"Spectrum({', '.join([*map(repr, self._settings.axes), *given])})"


def _listed_daughters(daughters: Any) -> tuple[Column, ...] | None:
    if daughters is None:
        return None
    listed = tuple(as_list(daughters))
    if any(isinstance(x, bool | np.bool_) for x in listed):
        raise TypeError(
            f"daughters={daughters!r} must list columns of indices, such as ('positive', "
            "'negative'); give () if no daughter is among the processor's particles"
        )
    return listed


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


def rising(values: Any) -> tuple[float, ...]:
    """Empty unless they are two or more numbers in rising order."""
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return ()
    is_rising = numbers.ndim == 1 and len(numbers) > 1 and (np.diff(numbers) > 0).all()
    return tuple(numbers.tolist()) if is_rising else ()


def checked_range(within: Any, keyword: str) -> Any:
    if within is not None and len(rising(within)) != 2:
        raise ValueError(f"{keyword}={within!r} is no range: give (low, high), with low < high")
    return within if within is None else rising(within)


def recorded_collection(collection: Collection | None, functions: list[Collection]) -> str | None:
    """What the settings call a collection. Functions are numbered as they join ``functions``."""
    if not callable(collection):
        return collection
    if collection not in functions:
        functions.append(collection)
    return f"<function {functions.index(collection) + 1}>"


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
