"""The branches of a picoDst, as numpy arrays."""

from __future__ import annotations

import awkward as ak
import numpy as np

from ..columns.particles import listed_fields


class Branches:
    """Reads the branches of one chunk by the last part of their path, such as ``Track.mDedx``."""

    def __init__(self, events: ak.Array) -> None:
        self._events = events
        self._paths = {path.rpartition("/")[2]: path for path in events.fields}
        if any(name.startswith("Track.mPMomentum.") for name in self._paths):
            raise ValueError(
                "this picoDst stores Track.mPMomentum as a vector, so it has the layout from "
                "before August 2018, whose scales differ: use a later production, or read its "
                "branches in a particles= function"
            )
        if not any(name.startswith(("Track.m", "Event.m")) for name in self._paths):
            raise ValueError(
                "star.picodst found no branch such as 'Track/Track.mPMomentumX' among "
                f"{listed_fields(events.fields)}: give it the tree 'PicoDst', read with "
                "schema=BaseSchema"
            )

    def __len__(self) -> int:
        return len(self._events)

    def jagged(self, name: str) -> ak.Array:
        """Give a branch as it is stored, with one list for each event."""
        if name not in self._paths:
            raise ValueError(
                f"this picoDst has no branch {name!r}, as older productions and skims lack some: "
                "leave out the cut or the detector that needs it, or use a production that has it"
            )
        return self._events[self._paths[name]]

    def counts(self, name: str) -> np.ndarray:
        """Give the number of entries that a branch has in each event."""
        return ak.to_numpy(ak.num(self.jagged(name)))

    def flat(self, name: str) -> np.ndarray:
        """Give a branch's entries in all events as one array."""
        return ak.to_numpy(ak.flatten(self.jagged(name)))

    def header(self, member: str) -> ak.Array:
        """Give a member of ``Event``, which is stored as a list of one entry."""
        name = f"Event.{member}"
        counts = self.counts(name)
        if (counts != 1).any():
            entry = int(np.argmax(counts != 1))
            raise ValueError(
                f"{name} has {counts[entry]} values in event {entry} of the chunk, where a picoDst "
                "has one: cut such events, as in events[events.Event == 1], before star.picodst"
            )
        return ak.flatten(self.jagged(name))

    def event(self, member: str) -> np.ndarray:
        """Give a number of ``Event``, or an array of a fixed size, for each event."""
        return ak.to_numpy(self.header(member))
