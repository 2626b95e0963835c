"""Names, symbols and units, as plots show them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..definitions.axes import Axis
from ..definitions.rapidity import variable_name
from ..definitions.recorded import MEAN_PX, WEIGHTED_V1
from ..extraction.integrated import Order, order_text
from ..result.flow_result import FlowResult
from ..result.spectrum_result import size_of_w1


class _Unit(NamedTuple):
    text: str
    #: An axis that reaches beyond this range, or not into it, is in another unit.
    reach: tuple[float, float]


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
_UNITS = {
    "pt": _Unit("GeV/$c$", (0, 100)),
    "mass": _Unit("GeV/$c^2$", (0, 100)),
    "centrality": _Unit("%", (10, 101)),
    "b": _Unit("fm", (0, 30)),
    "vz": _Unit("cm", (0, 200)),
    "phi": _Unit("rad", (0, 7)),
}


def literal(text: str) -> str:
    """A user's name, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def _symbol(name: str) -> str:
    return f"${_SYMBOLS[name]}$" if name in _SYMBOLS else literal(name)


def _unit(axis: Axis) -> str:
    """An axis with a label of its own gets none: that may name another."""
    unit = _UNITS.get(axis.name)
    if not unit or axis.label or axis.is_category:
        return ""
    return unit.text if unit.reach[0] < abs(axis.finite_edges).max() <= unit.reach[1] else ""


def axis_label(axis: Axis) -> str:
    return axis.label or _symbol(axis.name) + f" ({_unit(axis)})" * bool(_unit(axis))


def bin_label(axis: Axis, k: int) -> str:
    unit = _unit(axis)
    space = " " * (unit not in ("", "%"))
    return f"{_symbol(axis.name)} {literal(axis.bin_names[k])}{space}{unit}"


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
    return f"$d{_in_math(flow)}/d{_SYMBOLS.get(variable_name(axis), 'x')}$"


def flow_unit(result: FlowResult, names: Iterable[str], harmonic: int) -> str:
    """Give the unit as the end of a label, if all these spectra show ⟨px⟩ in GeV/c."""
    unit = _UNITS["pt"]
    for name in names:
        is_px = result.definition.spectra[name].symbol(harmonic) == MEAN_PX
        if not (is_px and size_of_w1(result.spectra[name]) <= unit.reach[1]):
            return ""
    return f" ({unit.text})"


def sign_label(field: str | None, midrapidity: float = 0) -> str:
    if field is None:
        return "sign"
    shift = f" {'−' if midrapidity > 0 else '+'} {abs(midrapidity):g}" * bool(midrapidity)
    return f"sign({_symbol(field)}{shift})"
