"""AMPT's ampt.dat."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from .. import species
from ..layout import Event, Tracks, energy_of
from ..lines import Columns, Line, Lines

COLUMNS = {"pdg": True, "px": False, "py": False, "pz": False, "mass": False}
_PARTICLE = Columns([*COLUMNS, "x", "y", "z", "t"], COLUMNS)
# An event's line holds its number, a test number, the count, b, six counts of nucleons, and since
# 2012 the reaction plane.
_COUNT, _B, _PLANE = 2, 3, 10


def is_start(lines: Sequence[Line]) -> bool:
    fields = lines[0].fields
    are_whole = all(x.removeprefix("-").isdecimal() for x in fields[:_B])
    return are_whole and lines[0].is_number(_B) and "." in fields[_B]


def events(lines: Lines) -> Iterator[Event]:
    last_number, last_width = inf, 0
    for line in lines:
        unused = range(_B + 1, min(_PLANE, len(line.fields)))
        if not is_start([line]) or not all(map(line.is_any_count, unused)):
            raise line.fault("an event's line should come here, as all counted particles are read")
        number, width = int(line.fields[0]), len(line.fields)
        # In concatenated files, the numbers start again.
        if line.is_open or (number > last_number and width != last_width):
            raise line.fault("the line has not as many fields as that of the event before")
        last_number, last_width = number, width
        if width > _PLANE and "." not in line.fields[_PLANE]:
            raise line.fault(f"the reaction plane {line.fields[_PLANE]!r} has no decimal point")
        plane = line.real(_PLANE, "the reaction plane") if width > _PLANE else 0.0
        rows = lines.rows(line.count(_COUNT, "the particle count"), _PARTICLE, line)
        yield Event(rows, b=line.real(_B, "the impact parameter"), reaction_plane=plane)


def tracks(*columns: np.ndarray) -> Tracks:
    pdg, px, py, pz, mass = columns
    return Tracks(px, py, pz, species.with_pdg_deuterons(pdg), energy_of(px, py, pz, mass))
