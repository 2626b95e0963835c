"""How every export names bins, files and keys."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..definitions.axes import Axis


def bins_of(axes: tuple[Axis, ...]) -> Iterator[tuple[Axis, list[Any]]]:
    """For each axis and flat bin: its category, or its two edges."""
    for axis, numbers in zip(axes, np.indices([axis.size for axis in axes]), strict=True):
        edges = axis.shown_edges
        yield (
            axis,
            [axis.values[k] if axis.is_category else tuple(edges[k : k + 2]) for k in numbers.flat],
        )


def in_ascii(label: str) -> str:
    """ROOT and HEPData cannot draw our brackets."""
    return label.replace("⟨", "<").replace("⟩", ">")


def safe_name(name: str, taken: set[str]) -> str:
    """A name without special characters that differs from those taken, which it joins."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:50] or "unnamed"
    candidates = (stem if k == 1 else f"{stem}_{k}" for k in range(1, len(taken) + 2))
    safe = next(candidate for candidate in candidates if candidate.lower() not in taken)
    taken.add(safe.lower())
    return safe
