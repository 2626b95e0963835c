"""What an acceptance histogram says about itself, and how two of them merge."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import hist

from ..definitions.axes import Axis
from ..definitions.correlators import REFERENCE


@dataclass(frozen=True)
class AcceptanceNotes:
    """Kept as JSON in the histogram's ``metadata``, where the UHI format allows only text."""

    #: The names of the events' axes; the others are the particles'.
    centrality: tuple[str, ...] = ("centrality",)
    #: Whether the particles' axes were chosen by the fields that a file had.
    default_axes: bool = False
    #: Those that bin otherwise than the histogram's own axis of that name.
    stepped_axes: tuple[Axis, ...] = ()
    #: Σw and Σw² of the entries; None if an earlier format did not record them.
    weights: tuple[float, float] | None = None
    #: Whose particles it holds.
    subevent: str = REFERENCE

    @classmethod
    def of(cls, histogram: hist.Hist) -> AcceptanceNotes:
        """Read the notes of a histogram, in this format or in an earlier one."""
        given: Any = vars(histogram).get("metadata")
        # Formats 1 to 4 have a dict, with the centrality alone.
        is_text = isinstance(given, str) and given.startswith("{")
        plain = json.loads(given) if is_text else given if isinstance(given, dict) else {}
        return cls(
            tuple(plain.get("centrality", cls.centrality)),
            plain.get("default_axes", False),
            tuple(map(Axis.from_plain, plain.get("stepped_axes", ()))),
            tuple(plain["weights"]) if plain.get("weights") else None,
            plain.get("subevent", REFERENCE),
        )

    def attach_to(self, histogram: hist.Hist) -> hist.Hist:
        histogram.metadata = json.dumps(asdict(self))
        return histogram

    @property
    def entry_weight(self) -> float:
        """Contents divided by this are effective numbers of entries."""
        total, squares = self.weights or (0, 0)
        return squares / total if total and squares else 1.0

    def as_filled(self, hist_axis: Any) -> Axis:
        axis = Axis.from_hist(hist_axis, "acceptance")
        return next((x for x in self.stepped_axes if x == axis), axis)


def merged_acceptance(first: hist.Hist, second: hist.Hist) -> hist.Hist:
    """Of default axes, those stay that both have: files may differ in fields that are not used."""
    mine, theirs = AcceptanceNotes.of(first), AcceptanceNotes.of(second)
    if first.axes != second.axes:
        if not (mine.default_axes and theirs.default_axes):
            raise ValueError(
                f"cannot merge acceptance histograms with the axes {first.axes} and {second.axes}: "
                "give both processors the same acceptance_axes="
            )
        shared = [name for name in first.axes.name if name in second.axes.name]
        first, second = first.project(*shared), second.project(*shared)
    weights = None
    if mine.weights and theirs.weights:
        weights = mine.weights[0] + theirs.weights[0], mine.weights[1] + theirs.weights[1]
    default_axes = mine.default_axes and theirs.default_axes
    return replace(mine, default_axes=default_axes, weights=weights).attach_to(first + second)
