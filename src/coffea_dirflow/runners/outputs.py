"""Find the flow sums and results within the nested dicts of an output."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..definitions.flow_warning import WarningText
from ..extraction.options import Extraction
from ..result.flow_result import FlowResult
from ..sums.flow_sums import FlowSums
from ..variations.variations import Variations, following, variations_in


def is_flow_output(value: Any) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("sums"), FlowSums)


def warnings_of(output: Mapping[str, Any]) -> tuple[WarningText, ...]:
    """Those of the result and of its variations; none before `postprocess`."""
    if "result" not in output:
        return ()
    variations = variations_in(output)
    return output["result"].warnings + (variations.warnings if variations else ())


def _finished(output: Mapping[str, Any]) -> dict[str, Any]:
    variations = variations_in(output)
    if not variations:
        return {"result": FlowResult(output["sums"], Extraction()), **output}
    result = output.get("result", variations.nominal)
    return {**output, "result": result, "systematics": following(variations, result)}


def _as_outputs(out: Any) -> Any:
    if isinstance(out, Variations):
        return {"sums": out.nominal.sums, "systematics": out}
    if isinstance(out, FlowResult):
        return {"sums": out.sums, "result": out}
    if isinstance(out, Mapping) and not is_flow_output(out):
        return {key: _as_outputs(value) for key, value in out.items()}
    return out


def holds_flow(out: Any) -> bool:
    """Whether `finished_outputs` would find anything."""
    return any(flow_outputs(_as_outputs(out)))


def finished_outputs(out: Any) -> list[tuple[str, dict[str, Any]]]:
    """As `flow_outputs`, each with a result. A bare result, or variations, count as an output."""
    unnamed = (isinstance(out, Variations) and out.dataset) or "events"
    found = [(name or unnamed, _finished(x)) for name, x in flow_outputs(_as_outputs(out))]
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
