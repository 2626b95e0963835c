"""The output for one dataset, and how outputs merge."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from coffea.processor import accumulate

from ..result.flow_result import FlowResult, common_extraction


class DatasetOutput(dict[str, Any]):
    """A dict that merges as a whole: all is checked first, and what the sums give follows them.

    coffea would merge key by key, and keep the old result when only one side has one.
    """

    def __add__(self, other: Mapping[str, Any]) -> DatasetOutput:
        sides = self, other
        self["sums"].definition.require_same(other["sums"].definition)
        results = [side["result"] for side in sides if "result" in side]
        extraction = common_extraction(results) if results else None
        if all("acceptance" in side for side in sides):
            mine, theirs = (side["acceptance"].axes for side in sides)
            if mine != theirs:
                raise ValueError(
                    f"cannot merge acceptance histograms with the axes {mine} and {theirs}: "
                    "give both processors the same acceptance_axes="
                )
        of_sums = "result", "calibration"
        unfinished = ({key: x for key, x in side.items() if key not in of_sums} for side in sides)
        merged = DatasetOutput(accumulate(unfinished))
        if (calibration := merged["sums"].calibration) is not None:
            merged["calibration"] = calibration
        if extraction:
            merged["result"] = FlowResult(merged["sums"], extraction)
        return merged

    def __reduce__(self) -> tuple[Any, ...]:
        return DatasetOutput, (dict(self),)
