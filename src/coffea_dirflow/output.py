"""The output for one dataset, and how outputs merge."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from coffea.processor import accumulate

from .extraction import Extraction
from .result import FlowResult, common_extraction
from .sums import FlowSums


class DatasetOutput(dict[str, Any]):
    """A dict that merges as a whole: all is checked first, and its result follows its sums.

    coffea would merge key by key, and keep the old result when only one side has one. Pickles name
    this class, `FlowSums`, `FlowResult` and `Extraction` by module, so none of them may move.
    """

    def __add__(self, other: Mapping[str, Any]) -> DatasetOutput:
        sides = self, other
        self["sums"]._settings.require_same(other["sums"]._settings)
        results = [side["result"] for side in sides if "result" in side]
        extraction = common_extraction(results) if results else None
        if all("acceptance" in side for side in sides):
            mine, theirs = (side["acceptance"].axes for side in sides)
            if mine != theirs:
                raise ValueError(
                    f"cannot merge acceptance histograms with the axes {mine} and {theirs}: "
                    "give both processors the same acceptance_axes="
                )
        unfinished = ({key: x for key, x in side.items() if key != "result"} for side in sides)
        merged = DatasetOutput(accumulate(unfinished))
        if extraction:
            merged["result"] = FlowResult(merged["sums"], extraction)
        return merged

    def __reduce__(self) -> tuple[Any, ...]:
        return DatasetOutput, (dict(self),)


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
