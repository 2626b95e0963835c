"""The errors of a value in a HEPData table. Only their labels tell which are statistical."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from .published_bins import as_number


class PublishedPoint(NamedTuple):
    """One value, with the sizes of its statistical error and of its systematic ones by source."""

    value: float
    down: float
    up: float
    systematics: dict[str, float]


class _ListedError(NamedTuple):
    label: str
    down: float
    up: float

    @property
    def kind(self) -> str:
        """One of "stat", "sys", "sys total", "total" and "other"."""
        label = self.label.lower()
        is_total = re.search(r"(?<![a-z])tot(al)?(?![a-z])", label)
        if label.startswith("sys") or ("sys" in label and "stat" not in label):
            return "sys total" if is_total else "sys"
        if "stat" in label:
            return "total" if "sys" in label else "stat"
        return "total" if is_total else "other"


def _size(error: Any, value: float) -> float:
    """An error may be in per cent of its value. One side of an uneven one may be empty."""
    text = str(error).strip()
    return abs(value * float(text[:-1]) / 100 if text.endswith("%") else float(text or 0))


def _in_quadrature(errors: list[_ListedError]) -> np.ndarray:
    return np.sqrt(sum((np.square([x.down, x.up]) for x in errors), np.zeros(2)))


def point_of(entry: dict[str, Any], unit: float) -> PublishedPoint:
    """Read one value, and multiply it and its errors by the ``unit``."""
    value, listed = as_number(entry["value"]), []
    if not np.isfinite(value):
        return PublishedPoint(np.nan, np.nan, np.nan, {})
    for error in entry.get("errors") or ():
        sides = error.get("asymerror") or dict.fromkeys(("minus", "plus"), error["symerror"])
        down, up = (unit * _size(sides[x], value) for x in ("minus", "plus"))
        listed.append(_ListedError(str(error.get("label", "")), down, up))

    def of_kind(*kinds: str) -> list[_ListedError]:
        return [x for x in listed if x.kind in kinds]

    # Unless one is called statistical, the first that is not called systematic gives the bar.
    bars = of_kind("stat") or of_kind("other")[:1]
    parts = [x for x in of_kind("sys", "other") if not any(x is bar for bar in bars)]
    # A total beside its parts would count them twice. It only stands in for those that are missing.
    parts = parts or of_kind("sys total")[:1]
    if of_kind("total") and not (bars and parts):
        rest = _in_quadrature(of_kind("total")[:1]) ** 2 - _in_quadrature(bars + parts) ** 2
        (parts if bars else bars).append(_ListedError("sys", *np.sqrt(np.maximum(rest, 0))))

    systematics: dict[str, float] = {}
    for part in parts:
        source = re.sub(r"^sys\w*\s*,\s*", "", part.label) or "sys"
        systematics[source] = float(np.hypot(systematics.get(source, 0), max(part.down, part.up)))
    down, up = _in_quadrature(bars)
    return PublishedPoint(unit * value, down, up, systematics)
