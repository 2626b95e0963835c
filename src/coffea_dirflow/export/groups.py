"""What every export lists, and under which names."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..result.estimate import Estimate
from ..result.flow_result import FlowResult
from ..result.tables import named_flows


@dataclass(frozen=True)
class Group:
    """Estimates that share their bins: the integrated ones, or those of one spectrum."""

    spectrum: str | None
    axes: tuple[Axis, ...]
    estimates: dict[str, Estimate]
    counts: Any


def groups_of(result: FlowResult) -> Iterator[Group]:
    estimates = named_flows(result.v1, result.v2) | {"c{3}": result.c3, "c{5}": result.c5}
    yield Group(None, result.sums.definition.class_axes, estimates, result.events)
    for name, spectrum in result.spectra.items():
        estimates = named_flows(spectrum.v1, spectrum.v2) | {"d{3}": spectrum.d3}
        yield Group(name, result.sums.definition.dimensions(name), estimates, spectrum.counts)


def bins_of(axes: tuple[Axis, ...]) -> Iterator[tuple[Axis, list[Any]]]:
    """For each axis and flat bin: its category, or its two edges."""
    for axis, numbers in zip(axes, np.indices([axis.size for axis in axes]), strict=True):
        edges = (np.round(axis.edges, 12) + 0.0).tolist()
        yield (
            axis,
            [axis.values[k] if axis.is_category else tuple(edges[k : k + 2]) for k in numbers.flat],
        )


def safe_name(name: str, taken: set[str]) -> str:
    """A name without special characters that differs from those taken, which it joins."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:50] or "unnamed"
    candidates = (stem if k == 1 else f"{stem}_{k}" for k in range(1, len(taken) + 2))
    safe = next(candidate for candidate in candidates if candidate.lower() not in taken)
    taken.add(safe.lower())
    return safe
