"""Names, symbols and units, as plots show them."""

from __future__ import annotations

from typing import NamedTuple

from ..definitions.axes import Axis
from ..definitions.rapidity import variable_name
from ..extraction.integrated import Order, order_text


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


def flow_symbol(harmonic: int, order: int | str) -> str:
    return rf"v_{harmonic}\{{{order}\}}"


def flow_label(harmonic: int, order: Order) -> str:
    """A method's name stays outside the mathematics, which could not set every name."""
    if isinstance(order, int):
        return f"${flow_symbol(harmonic, order)}$"
    return f"$v_{harmonic}${{{literal(order_text(order))}}}"


def slope_label(axis: str) -> str:
    return f"$dv_1/d{_SYMBOLS.get(variable_name(axis), 'x')}$"


def sign_label(field: str | None, midrapidity: float = 0) -> str:
    if field is None:
        return "sign"
    shift = f" {'−' if midrapidity > 0 else '+'} {abs(midrapidity):g}" * bool(midrapidity)
    return f"sign({_symbol(field)}{shift})"
