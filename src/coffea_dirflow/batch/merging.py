"""``dirflow merge``: add up stored outputs, in none of which an event may recur."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from coffea.processor import accumulate

from ..files.archive import load
from ..runners.events_read import EventsRead, Span, first_overlap, shared_events
from ..runners.outputs import flow_outputs


def merged_files(paths: Sequence[Path]) -> Any:
    """Load the outputs one by one, and return their sum."""
    merged = None
    # Set aside and checked once, as adding them up one by one would take quadratic time.
    records: dict[str, list[tuple[Span, Path]]] = {}
    unrecorded: dict[bytes, Path] = {}
    for path in paths:
        out = load(path)
        recorded = [(name, cast(Any, x)) for name, x in flow_outputs(out) if "inputs" in x]
        for name, output in recorded:
            records.setdefault(name, []).extend((span, path) for span in output.pop("inputs"))
        if not recorded:
            content = hashlib.sha256(path.read_bytes()).digest()
            if content in unrecorded:
                raise ValueError(
                    f"{unrecorded[content]} and {path} are the same, and would count twice: "
                    "drop one"
                )
            unrecorded[content] = path
        try:
            merged = accumulate([out], merged)
        except ValueError as error:
            raise ValueError(f"{path} does not fit the inputs before it: {error}") from error
    for name, output in flow_outputs(merged):
        if name in records:
            cast(Any, output)["inputs"] = _without_overlap(records[name])
    return merged


def _without_overlap(record: list[tuple[Span, Path]]) -> EventsRead:
    spans = [span for span, _ in record]
    overlap = first_overlap(spans)
    if overlap:
        (first, one), (second, other) = (record[k] for k in overlap)
        raise ValueError(
            f"{one} and {other} overlap: both hold {shared_events(first, second)}, which would "
            "count twice. Drop one, or rerun it without them"
        )
    return EventsRead(spans)
