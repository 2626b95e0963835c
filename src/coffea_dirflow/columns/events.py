"""A chunk's events as ``prepare`` leaves them, for one analysis or for its variations too."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from ..definitions.centrality import CENTRALITY, Centrality
from ..definitions.selections import Collection
from .evaluation import event_values
from .particles import Particles, call_on, find_particles

_ENTRY = "dirflow_entry"


@dataclass(frozen=True, eq=False)
class Preparation:
    """What is done to the events first. Two are equal if they hold the very same objects."""

    prepare: Callable[[Any], Any] | None = None
    centrality: Centrality | None = None

    def __hash__(self) -> int:
        return hash((id(self.prepare), id(self.centrality)))

    def __eq__(self, other: Any) -> bool:
        return self.prepare is other.prepare and self.centrality is other.centrality


class SharedEvents:
    """Runs each function once, and remembers the jackknife subsample that each event was given.

    Where the analyses differ in ``prepare``, the events must be ``numbered`` to be known again.
    """

    def __init__(self, events: ak.Array, numbered: bool = False) -> None:
        self.read = len(events)
        self._events, self._numbered = _without_missing(events), numbered
        if numbered and len(self._events):
            self._events = copy.copy(self._events)
            self._events[_ENTRY] = np.arange(len(self._events))
        self._prepared = {Preparation(): self._events}
        #: The values from which each `Centrality` has given the prepared events their classes.
        self.estimators: dict[Preparation, np.ndarray] = {}
        self._particles: dict[tuple[Preparation, Any], Particles | None] = {}
        self._subsamples = np.full(len(self._events), -1)

    def prepared(self, preparation: Preparation) -> ak.Array:
        """Give the events as ``prepare`` leaves them, with the centrality that a table gives."""
        if preparation not in self._prepared:
            prepare, centrality = preparation.prepare, preparation.centrality
            if centrality is not None:
                events = copy.copy(self.prepared(Preparation(prepare)))
                values = event_values(events, centrality.estimator, "estimator")
                self.estimators[preparation] = values
                events[CENTRALITY] = centrality.percent(values)
            else:
                events = _after(prepare, self._events)
            self._prepared[preparation] = events
        return self._prepared[preparation]

    def particles(
        self, preparation: Preparation, collection: Collection, keyword: str = "particles"
    ) -> Particles | None:
        key = preparation, collection if isinstance(collection, str) else id(collection)
        if key not in self._particles:
            self._particles[key] = find_particles(self.prepared(preparation), collection, keyword)
        return self._particles[key]

    @contextmanager
    def subsamples(self, preparation: Preparation) -> Iterator[np.ndarray]:
        """Give the subsample of each prepared event, or -1 if it has none yet.

        Changes to the array are kept for the next analysis.
        """
        entries = self._entries(self.prepared(preparation))
        lacking = entries.max(initial=-1) + 1 - len(self._subsamples)
        if lacking > 0:
            self._subsamples = np.pad(self._subsamples, (0, lacking), constant_values=-1)
        subsamples = self._subsamples[entries]
        yield subsamples
        self._subsamples[entries] = subsamples

    def _entries(self, prepared: ak.Array) -> np.ndarray:
        """Give the position that each prepared event had in the chunk."""
        if self._numbered and _ENTRY in prepared.fields:
            return ak.to_numpy(prepared[_ENTRY], allow_missing=False)
        if self._numbered and len(prepared) != len(self._events):
            raise ValueError(
                f"prepare= returned {len(prepared)} of {len(self._events)} events without their "
                f"field {_ENTRY!r}, by which variations of prepare= know an event again: cut the "
                "array that it gets, as in events[mask], or copy that field"
            )
        return np.arange(len(prepared))


def _after(prepare: Any, events: ak.Array) -> ak.Array:
    # A copy, so that fields which prepare sets do not reach the caller's array.
    prepared = call_on(prepare, copy.copy(events), "prepare", "events")
    if not isinstance(prepared, ak.Array) or not prepared.fields:
        found = prepared.type if isinstance(prepared, ak.Array) else repr(prepared)
        raise TypeError(f"prepare= returned {found}: return the events, such as events[mask]")
    return _without_missing(prepared)


def _without_missing(events: ak.Array) -> ak.Array:
    return events[~ak.is_none(events)] if events.layout.is_option else events
