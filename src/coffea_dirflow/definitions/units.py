"""The units of axes, as far as their names, labels and ranges tell."""

from __future__ import annotations

from typing import NamedTuple

from .axes import Axis


class Unit(NamedTuple):
    text: str
    #: An axis that reaches beyond this range, or not into it, is in another unit.
    reach: tuple[float, float]


UNITS = {
    "pt": Unit("GeV/c", (0, 100)),
    "mass": Unit("GeV/c²", (0, 100)),
    "centrality": Unit("%", (10, 101)),
    "b": Unit("fm", (0, 30)),
    "vz": Unit("cm", (0, 200)),
    "phi": Unit("rad", (0, 7)),
}


def unit_of(axis: Axis) -> str:
    """Give the unit, or "". A label that is more than the axis's name may name another."""
    name, label = axis.name.lower(), axis.label.lower()
    if not axis.is_continuous:
        return ""
    if "%" in label:
        return "%"
    is_plain = label in ("", name) or (name == "centrality" and label.endswith(name))
    if name not in UNITS or not is_plain:
        return ""
    low, high = UNITS[name].reach
    return UNITS[name].text if low < abs(axis.finite_edges).max() <= high else ""


def with_unit(text: str, unit: str) -> str:
    return text + " " * (unit not in ("", "%")) + unit


def bin_title(axis: Axis, k: int) -> str:
    """Name one bin in full, such as "centrality 10 to 40%"."""
    return with_unit(f"{axis.name} {axis.bin_names[k]}", unit_of(axis))
