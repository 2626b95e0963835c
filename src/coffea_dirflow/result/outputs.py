"""Find the flow sums and results within the nested dicts of an output."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..extraction.options import Extraction
from ..sums.flow_sums import FlowSums
from .flow_result import FlowResult


def is_flow_output(value: Any) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("sums"), FlowSums)


def finished_outputs(out: Any) -> list[tuple[str, dict[str, Any]]]:
    """As `flow_outputs`, each with a result; ``out`` may be a bare result too."""
    if isinstance(out, FlowResult):
        out = {"sums": out.sums, "result": out}
    found = [
        (name or "events", {"result": FlowResult(output["sums"], Extraction()), **output})
        for name, output in flow_outputs(out)
    ]
    if not found:
        raise ValueError(
            f"this {type(out).__name__} holds no flow sums: give a DirectedFlowProcessor's output"
        )
    return found


def flow_outputs(out: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each dataset's output within nested dicts, named by the keys that lead to it."""
    if is_flow_output(out):
        yield " / ".join(path), out
    elif isinstance(out, Mapping):
        for key, value in out.items():
            yield from flow_outputs(value, (*path, str(key)))
