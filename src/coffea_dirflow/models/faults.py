"""What can be wrong with a model's file."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..definitions.flow_warning import WarningText

_MOST_REMARKS = 10


class BadModelFile(ValueError):
    """The file is no model's output, or is damaged. Reading it again will not help."""

    def __init__(self, problem: str, path: str, line: int | None = None) -> None:
        super().__init__(problem, path, line)
        #: Without the path, for lists of files.
        self.fault = problem if line is None else f"line {line}: {problem}"

    def __str__(self) -> str:
        _, path, line = self.args
        return f"{path}{': ' if line is None else ', '}{self.fault}"


class CutOff(Exception):
    """The file ends in the middle of an event. The events before it are sound."""


class Remarks:
    """What a reader had to guess or to leave out, and how often.

    Each remark becomes a warning with the given ``code``, which is one of `flow_warning.CODES`.
    """

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str, str]] = Counter()

    def on_event(self, code: str, text: str) -> None:
        self._counts[code, text, "event"] += 1

    def on_particles(self, code: str, text: str, count: int | np.integer) -> None:
        if count:
            self._counts[code, text, "particle"] += int(count)

    def on_each_value(self, code: str, template: str, values: np.ndarray) -> None:
        """Remark on particles by their ``values``, which take the place of {} in the template."""
        if len(values):
            for value, count in zip(*np.unique(values, return_counts=True), strict=True):
                self.on_particles(code, template.format(int(value)), count)

    def warnings(self) -> list[WarningText]:
        """Those about events come first, and then the most frequent."""
        ranked = sorted(self._counts.most_common(), key=lambda item: item[0][2] != "event")
        found = [
            WarningText(code, f"{text} ({count:,} {unit}{'s' * (count > 1)}).")
            for (code, text, unit), count in ranked[:_MOST_REMARKS]
        ]
        if len(ranked) > _MOST_REMARKS:
            text = f"there are {len(ranked) - _MOST_REMARKS:,} more warnings about rarer codes."
            found.append(WarningText("more-remarks", text))
        return found
