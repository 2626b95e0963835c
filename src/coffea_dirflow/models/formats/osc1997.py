"""OSC1997A, as in UrQMD's file 19 and from hydrodynamic samplers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import nan

import numpy as np

from ..faults import CutOff
from ..layout import Event, Tracks
from ..lines import Columns, Line, Lines
from .osc_header import FINAL_STATE, first_word, midrapidity_in
from .urqmd_species import CLUSTERS

COLUMNS = {"pdg": True, "px": False, "py": False, "pz": False, "p0": False}
_PARTICLE = Columns(["number", *COLUMNS, "mass", "x", "y", "z", "t"], COLUMNS)
# An event's line holds its number, the count, b and the reaction plane. UrQMD's option 55 adds the
# number of time steps, and the one that follows.
_COUNT, _B, _PLANE, _STEPS, _STEP = range(1, 6)
# UrQMD writes a cluster as 99000 plus its ityp, which is negative for an anticluster.
_CLUSTER_CODES = {
    99000 + sign * ityp: sign * code for (ityp, _), code in CLUSTERS.items() for sign in (1, -1)
}


def is_start(lines: Sequence[Line]) -> bool:
    return first_word(lines[0]) == "OSC1997A"


def events(lines: Lines) -> Iterator[Event]:
    header, width, is_early = None, 0, False
    for line in lines:
        if is_start([line]):
            header, width = _header(lines), 0
            midrapidity = midrapidity_in(header)
        elif header and _is_event(line) and not line.is_open:
            width = width or len(line.fields)
            if len(line.fields) != width:
                raise line.fault("the line has not as many fields as that of the event before")
            rows = lines.rows(line.count(_COUNT, "the particle count"), _PARTICLE, line)
            is_early = _is_early(line)
            if not is_early:
                yield _event(rows, line, header, midrapidity)
        elif not header or line.is_open or not line.text.startswith("#"):
            raise line.fault("an event's line should come here, as all counted particles are read")
    if is_early:
        raise CutOff


def _header(lines: Lines) -> str:
    """The line that names the program and the collision."""
    content = lines.within_event()
    if first_word(content) != FINAL_STATE:
        raise content.fault(f"this is no {FINAL_STATE}", "Give that output of the model")
    line = lines.within_event()
    if _is_event(line):
        raise line.fault("a line that names the program should come before the first event")
    return line.text


def _is_event(line: Line) -> bool:
    has_counts = line.field(0).isdecimal() and line.field(_COUNT).isdecimal()
    return has_counts and _PLANE < len(line.fields) < len(_PARTICLE.names)


def _is_early(line: Line) -> bool:
    if len(line.fields) != _STEP + 1:
        return False
    return line.real(_STEP, "the time step") < line.real(_STEPS, "the number of time steps")


def _event(rows: np.ndarray, line: Line, header: str, midrapidity: float) -> Event:
    if "UrQMD" in header:
        codes = rows[:, 0]
        for k in np.flatnonzero((codes >= min(_CLUSTER_CODES)) & (codes <= max(_CLUSTER_CODES))):
            codes[k] = _CLUSTER_CODES.get(int(codes[k]), codes[k])
    b, plane = line.real(_B, "the impact parameter"), line.real(_PLANE, "the reaction plane")
    return Event(rows, b if b >= 0 else nan, plane, midrapidity=midrapidity)


def tracks(*columns: np.ndarray) -> Tracks:
    pdg, px, py, pz, energy = columns
    return Tracks(px, py, pz, pdg, energy)
