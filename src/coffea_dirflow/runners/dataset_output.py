"""The output for one dataset, and how outputs merge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from coffea.processor import accumulate

from ..result.flow_result import FlowResult, common_extraction
from ..sums.acceptance_notes import merged_acceptance
from ..variations.variations import merged_variations, variations_in


class DatasetOutput(dict[str, Any]):
    """A dict that merges as a whole: all is checked first, and what the sums give follows them.

    coffea would merge key by key, and keep the old result when only one side has one.
    """

    def __add__(self, other: Mapping[str, Any]) -> DatasetOutput:
        sides = self, other
        self["sums"].definition.require_same(other["sums"].definition)
        if ("estimator" in self) != ("estimator" in other):
            raise ValueError(
                "cannot merge an output whose classes come from a Centrality with one whose "
                "classes come from a plain axis: rerun one with the other's centrality="
            )
        mine, theirs = map(variations_in, sides)
        if bool(mine) != bool(theirs):
            raise ValueError(
                "cannot merge an output that has systematics with one that has none: rerun that "
                "with the same Systematics, or drop the other's 'systematics'"
            )
        results = [side["result"] for side in sides if "result" in side]
        extraction = common_extraction(results) if results else None
        apart: tuple[str, ...] = "result", "calibration", "acceptance", "subevent_acceptance"
        apart += ("systematics",) * bool(mine)
        plain = ({key: x for key, x in side.items() if key not in apart} for side in sides)
        acceptance = _acceptance_of(sides)
        merged = DatasetOutput(accumulate(plain))
        if acceptance is not None:
            merged["acceptance"] = acceptance
        of_subevents = _subevent_acceptance_of(sides)
        if of_subevents:
            merged["subevent_acceptance"] = of_subevents
        calibration = merged["sums"].calibration
        if calibration is not None:
            merged["calibration"] = calibration
        if extraction:
            merged["result"] = FlowResult(merged["sums"], extraction)
        if mine and theirs:
            # Resumed chunks may be from before a change of the extraction.
            is_final = len(results) == 2
            merged["systematics"] = merged_variations(mine, theirs, merged["sums"], strict=is_final)
        return merged

    def __reduce__(self) -> tuple[Any, ...]:
        return DatasetOutput, (dict(self),)


def _subevent_acceptance_of(sides: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """An output of an earlier release has none."""
    mine, theirs = (side.get("subevent_acceptance") for side in sides)
    if mine and theirs:
        return {name: merged_acceptance(x, theirs[name]) for name, x in mine.items()}
    return {name: x.copy() for name, x in (mine or theirs or {}).items()}


def _acceptance_of(sides: Sequence[Mapping[str, Any]]) -> Any:
    having = [side for side in sides if "acceptance" in side]
    # An empty tree may lack the fields of the others' axes.
    filled = [side for side in having if side["sums"].cutflow["events_read"]] or having
    histograms = [side["acceptance"] for side in filled]
    if len(histograms) == 2:
        return merged_acceptance(*histograms)
    return histograms[0].copy() if histograms else None
