"""Moves an estimate's rapidity axis into the frame of the centre of mass."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..definitions.axes import Axis
from ..definitions.rapidity import rapidity_axis, variable_name
from ..extraction.options import checked_midrapidity
from .dimensions import PointAxis
from .traits import FitChoices, Traits, chosen

_SYMBOLS = {"y": "y", "eta": r"\eta"}
#: Moved edges are rounded to these decimals, so that one at midrapidity is exactly 0.
_DIGITS = 12


def centred_traits(traits: Traits, midrapidity: float | None, name: str | None) -> Traits:
    """Subtract midrapidity from a rapidity axis, and from the choices of a fit along it."""
    axis = rapidity_axis([x for x in traits.axes if x and name in (x.name, None)])
    if axis is None:
        names = [x and x.name for x in traits.axes]
        called = f" called {name!r}" * (name is not None)
        raise ValueError(
            f"none of the axes {names} is a rapidity{called}, so there is nothing to centre"
        )
    shift = checked_midrapidity(chosen(traits, "midrapidity", midrapidity))
    return replace(
        traits,
        axes=tuple(_moved_axis(x, shift) if x is axis else x for x in traits.axes),
        choices=frozenset(_moved_choices(x, shift) for x in traits.choices),
    )


def _moved(values: tuple[float, ...], shift: float) -> tuple[float, ...]:
    return tuple((np.round(np.subtract(values, shift), _DIGITS) + 0.0).tolist())


def _moved_axis(axis: Axis, shift: float) -> Axis:
    if not shift:
        return axis
    label = rf"${_SYMBOLS[variable_name(axis.name)]} - y_\mathrm{{cm}}$"
    moved = replace(axis, values=_moved(axis.values, shift), label=label, steps=())
    return (
        replace(moved, points=_moved(moved.points, shift))
        if isinstance(moved, PointAxis)
        else moved
    )


def _moved_choices(choices: FitChoices, shift: float) -> FitChoices:
    low, high = _moved(choices.within or (0, 0), shift)
    return choices._replace(within=choices.within and (low, high), midrapidity=0.0)
