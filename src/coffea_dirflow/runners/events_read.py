"""Which events an output holds, so that none is counted twice."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from ..definitions.version import FORMAT_VERSION, require_readable

#: The stop of a file whose events are counted only as they are read.
UNCOUNTED = sys.maxsize


class Span(NamedTuple):
    #: A hash that is the same for every name and copy of a tree, or of another kind of file.
    tree: str
    start: int
    stop: int
    #: For messages.
    name: str


def first_overlap(spans: Sequence[Span]) -> tuple[int, int] | None:
    """The positions of two spans that share events."""
    order = sorted((k for k, x in enumerate(spans) if x.stop > x.start), key=spans.__getitem__)
    for a, b in pairwise(order):
        if spans[a].tree == spans[b].tree and spans[b].start < spans[a].stop:
            return min(a, b), max(a, b)
    return None


def shared_events(first: Span, second: Span) -> str:
    start, stop = max(first.start, second.start), min(first.stop, second.stop)
    alias = f" (the same as {second.name})" if first.name != second.name else ""
    events = "the events" if stop == UNCOUNTED else f"events {start} to {stop}"
    return f"{events} of {first.name}{alias}"


def joined(spans: Iterable[Span]) -> list[Span]:
    """In order, with those that touch made one."""
    found: list[Span] = []
    for span in sorted(spans):
        if found and found[-1].tree == span.tree and found[-1].stop == span.start:
            found[-1] = found[-1]._replace(stop=span.stop)
        elif span.stop > span.start:
            found.append(span)
    return found


class EventsRead:
    """The ranges of entries that ``dirflow run`` read. ``a + b`` refuses an overlap."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self._by_tree: dict[str, list[Span]] = {}
        for span in joined(spans):
            self._by_tree.setdefault(span.tree, []).append(span)

    def __iter__(self) -> Iterator[Span]:
        return (span for spans in self._by_tree.values() for span in spans)

    def __add__(self, other: EventsRead) -> EventsRead:
        merged = EventsRead()
        merged._by_tree = self._by_tree | other._by_tree
        for tree in self._by_tree.keys() & other._by_tree.keys():
            spans = self._by_tree[tree] + other._by_tree[tree]
            overlap = first_overlap(spans)
            if overlap:
                shared = shared_events(*(spans[k] for k in overlap))
                raise ValueError(
                    f"cannot merge outputs that both hold {shared}, which would count twice: "
                    "drop one, or rerun it without them"
                )
            merged._by_tree[tree] = joined(spans)
        return merged

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EventsRead) and self._by_tree == other._by_tree

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT_VERSION, "spans": list(map(tuple, self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable(state["format"], "this record of events")
        EventsRead.__init__(self, map(Span._make, state["spans"]))

    def __repr__(self) -> str:
        events = sum(span.stop - span.start for span in self)
        return f"<EventsRead: {events:,} events of {len(self._by_tree):,} trees>"
