"""The phsd.dat of PHSD and PHQMD."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .. import species
from ..layout import Event, Tracks
from ..lines import Columns, Line, Lines

COLUMNS = {"pdg": True, "charge": True, "px": False, "py": False, "pz": False, "E": False}
_PARTICLE = Columns([*COLUMNS, "origin"], COLUMNS)
# An event's first line holds the count, the numbers of the run and of the parallel event, b, and
# how b was chosen; PHQMD adds more. Its second holds the participants, and their four planes and
# eccentricities.
_COUNT, _B, _FIELDS_OF_PHSD = 0, 3, 5


def _is_event(line: Line) -> bool:
    has_counts = all(line.field(k).isdecimal() for k in range(_B))
    return has_counts and "." in line.field(_B) and len(line.fields) >= _FIELDS_OF_PHSD


def _is_particle(line: Line) -> bool:
    are_whole = all(line.field(k).removeprefix("-").isdecimal() for k in (0, 1))
    return are_whole and all("." in line.field(k) for k in range(2, len(COLUMNS)))


def is_start(lines: Sequence[Line]) -> bool:
    """AMPT's first two lines look the same, but its first is longer, and it has no charges."""
    has_charges = any(map(_is_particle, lines[2:]))
    return _is_event(lines[0]) and (len(lines[0].fields) == _FIELDS_OF_PHSD or has_charges)


def events(lines: Lines) -> Iterator[Event]:
    for line in lines:
        if line.is_open or not _is_event(line):
            raise line.fault("an event's line should come here, as all counted particles are read")
        participants = lines.within_event()
        if participants.is_open or participants.field(1).removeprefix("-").isdecimal():
            raise participants.fault("the participants and their planes should come here")
        rows = lines.rows(line.count(_COUNT, "the particle count"), _PARTICLE, line)
        yield Event(rows, b=line.real(_B, "the impact parameter"))


def tracks(*columns: np.ndarray) -> Tracks:
    pdg, charge, px, py, pz, energy = columns
    return Tracks(px, py, pz, species.with_pdg_deuterons(pdg), energy, charge)
