"""What can be wrong with a model's file."""

from __future__ import annotations

from collections import Counter

import numpy as np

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
    """What a reader had to guess or to leave out, and how often. Each becomes a warning."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()

    def on_event(self, text: str) -> None:
        self._counts[text, "event"] += 1

    def on_particles(self, text: str, count: int | np.integer) -> None:
        if count:
            self._counts[text, "particle"] += int(count)

    def on_each_code(self, template: str, codes: np.ndarray) -> None:
        """For particles with these ``codes``, which take the place of {} in the ``template``."""
        if len(codes):
            for code, count in zip(*np.unique(codes, return_counts=True), strict=True):
                self.on_particles(template.format(int(code)), count)

    def texts(self) -> list[str]:
        """Those about events come first, and then the most frequent."""
        ranked = sorted(self._counts.most_common(), key=lambda item: item[0][1] != "event")
        texts = [f"{text} ({n:,} {unit}{'s' * (n > 1)})." for (text, unit), n in ranked]
        if rest := len(texts[_MOST_REMARKS:]):
            return [*texts[:_MOST_REMARKS], f"there are {rest:,} more warnings about rarer codes."]
        return texts
