"""How every export names bins, files and keys."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..estimates.dimensions import has_edges
from ..estimates.estimate import Estimate, axes_of


def bins_of(estimate: Estimate) -> Iterator[tuple[Axis, list[Any]]]:
    """For each axis and flat bin: its two edges, or else its category or its published point."""
    for axis, numbers in zip(axes_of(estimate), np.indices(estimate.shape), strict=True):
        entries: Sequence[Any] = axis.values if axis.is_category else axis.centers.tolist()
        if has_edges(axis):
            entries = list(pairwise(axis.shown_edges))
        yield axis, [entries[k] for k in numbers.flat]


def in_ascii(label: str) -> str:
    """ROOT and HEPData cannot draw our brackets."""
    return label.replace("⟨", "<").replace("⟩", ">")


def safe_name(name: str, taken: set[str]) -> str:
    """A name without special characters that differs from those taken, which it joins."""
    return unused_name(re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:50] or "unnamed", taken)


def unused_name(stem: str, taken: set[str]) -> str:
    """Number a name if it is taken in any case of letters, and add it to those ``taken``."""
    candidates = (stem if k == 1 else f"{stem}_{k}" for k in range(1, len(taken) + 2))
    safe = next(candidate for candidate in candidates if candidate.lower() not in taken)
    taken.add(safe.lower())
    return safe
