"""Names, symbols and units, as plots show them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.cbook import is_math_text
from matplotlib.mathtext import MathTextParser

from ..definitions.axes import Axis
from ..definitions.rapidity import variable_name
from ..definitions.recorded import MEAN_PX, WEIGHTED_V1
from ..definitions.units import UNITS, unit_of, with_unit
from ..estimates.traits import FittedRange
from ..extraction.integrated import Order, order_text
from ..result.flow_result import FlowResult
from ..result.spectrum_result import size_of_w1

_SYMBOLS = {
    "y": "y",
    "eta": r"\eta",
    "pt": r"p_\mathrm{T}",
    "phi": r"\varphi",
    "b": "b",
    "vz": "v_z",
    "mass": "m",
}
_WEIGHTED_FLOWS = {MEAN_PX: r"\langle p_x\rangle", WEIGHTED_V1: r"\langle w_1 v_1\rangle"}
_UNITS_IN_MATH = {"GeV/c": "GeV/$c$", "GeV/c²": "GeV/$c^2$"}


def literal(text: str) -> str:
    """A user's name, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def with_math(label: str) -> str:
    """A label of the user's may hold mathematics. What matplotlib cannot set stays text."""
    try:
        for line in filter(is_math_text, label.split("\n")):
            MathTextParser("path").parse(line)
    except ValueError:
        return literal(label)
    return label


def _symbol(name: str) -> str:
    return f"${_SYMBOLS[name]}$" if name in _SYMBOLS else literal(name)


def _unit(axis: Axis) -> str:
    unit = unit_of(axis)
    return _UNITS_IN_MATH.get(unit, unit)


def axis_label(axis: Axis) -> str:
    unit = "" if "%" in axis.label else _unit(axis)
    return (with_math(axis.label) or _symbol(axis.name)) + f" ({unit})" * bool(unit)


def bin_label(axis: Axis, k: int) -> str:
    return with_unit(f"{_symbol(axis.name)} {literal(axis.bin_names[k])}", _unit(axis))


def range_label(fitted: FittedRange, shift: float = 0) -> str:
    """Set the range of a fit, on an axis from which the ``shift`` was subtracted."""
    if np.isnan(fitted.low):
        return literal(str(fitted))
    low, high = (f"{round(x - shift, 12) + 0.0:g}".replace("-", "−") for x in fitted[1:])
    variable = _symbol(variable_name(fitted.axis)) + r" − $y_\mathrm{cm}$" * bool(shift)
    return f"{low} < {variable} < {high}"


def _in_math(flow: str) -> str:
    """Set a flow's symbol, such as "v2" or "⟨px⟩"."""
    return _WEIGHTED_FLOWS.get(flow) or flow.replace("v", "v_")


def flow_symbol(flow: str, order: int | str) -> str:
    return rf"{_in_math(flow)}\{{{order}\}}"


def flow_label(flow: str, order: Order | None = None) -> str:
    """A method's name stays outside the mathematics, which could not set every name."""
    if isinstance(order, int):
        return f"${flow_symbol(flow, order)}$"
    return f"${_in_math(flow)}$" + ("" if order is None else f"{{{literal(order_text(order))}}}")


def slope_label(flow: str, axis: str) -> str:
    if not flow:
        return "slope"
    return f"$d{_in_math(flow)}/d{_SYMBOLS.get(variable_name(axis), 'x')}$"


def flow_unit(result: FlowResult, names: Iterable[str], harmonic: int) -> str:
    """Give the unit as the end of a label, if all these spectra show ⟨px⟩ in GeV/c."""
    unit = UNITS["pt"]
    for name in names:
        is_px = result.definition.spectra[name].symbol(harmonic) == MEAN_PX
        if not (is_px and size_of_w1(result.spectra[name]) <= unit.reach[1]):
            return ""
    return f" ({_UNITS_IN_MATH[unit.text]})"


def sign_label(field: str | None, midrapidity: float = 0) -> str:
    if field is None:
        return "sign"
    shift = f" {'−' if midrapidity > 0 else '+'} {abs(midrapidity):g}" * bool(midrapidity)
    return f"sign({_symbol(field)}{shift})"
