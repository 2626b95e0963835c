"""What every export lists, and under which names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..definitions.axes import Axis
from .estimate import Estimate
from .flow_result import FlowResult
from .spectrum_result import SpectrumResult
from .tables import named_flows


@dataclass(frozen=True)
class Group:
    """Estimates that share their bins: the integrated ones, or those of one spectrum."""

    spectrum: str | None
    axes: tuple[Axis, ...]
    estimates: dict[str, Estimate]
    #: For each estimate, the events or the particles of interest behind it.
    counts: dict[str, Any]


def groups_of(result: FlowResult) -> Iterator[Group]:
    def group(
        spectrum: str | None,
        flows: FlowResult | SpectrumResult,
        cumulants: dict[str, Estimate],
        count: Any,
        by_method: dict[str, Any],
    ) -> Group:
        parts = [(named_flows(flows.v1, flows.v2) | cumulants, count)]
        parts += [(named_flows(flows.v1, flows.v2, name), x) for name, x in by_method.items()]
        parts += [
            ({f"{name} cumulant": x.cumulant, f"{name} correlator": x.correlator}, x.counts)
            for name, x in result.correlations.items()
            if x.spectrum == spectrum
        ]
        estimates = {name: x for own, _ in parts for name, x in own.items()}
        counts = {name: x for own, x in parts for name in own}
        return Group(spectrum, result.sums.definition.dimensions(spectrum), estimates, counts)

    cumulants = {"c{3}": result.c3, "c{5}": result.c5}
    yield group(None, result, cumulants, result.events, result.method_events)
    for name, x in result.spectra.items():
        yield group(name, x, {"d{3}": x.d3}, x.counts, x.method_counts)
