"""UrQMD's files 13 and 14."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import atanh, nan

import numpy as np

from ..faults import CutOff
from ..layout import Event, Tracks
from ..lines import Columns, Line, Lines, as_number
from .urqmd_species import pdg_codes

COLUMNS = dict.fromkeys(("px", "py", "pz", "p0"), False)
COLUMNS |= dict.fromkeys(("ityp", "2i3", "chg", "ncl"), True)
_NAMES = "r0", "rx", "ry", "rz", "p0", "px", "py", "pz", "m", "ityp", "2i3", "chg", "lcl#", "ncl"
_TOTAL_TIME = "total_time(fm/c):"


def is_start(lines: Sequence[Line]) -> bool:
    return lines[0].field(0) in ("UQMD", "UrQMD")


def events(lines: Lines) -> Iterator[Event]:
    line, had_all_times = lines.next(), None
    while line:
        header = _header(line, lines)
        columns = _columns(header["pvec:"])
        b, midrapidity = _impact_parameter(header["impact"]), _midrapidity(header["transformation"])
        block = lines.within_event()
        while True:
            rows, time = _block(block, columns, lines)
            if not ((line := lines.next()) and line.is_number(0)):
                break
            block = line
        # Only its time tells the last block from an earlier one.
        has_all_times = not time < _total_time(header)
        if not has_all_times and had_all_times is not False and (not line or line.is_open):
            raise CutOff
        if not has_all_times and had_all_times and line:
            raise line.fault(f"the event before this line stops at {time:g} fm/c, before its end")
        had_all_times = has_all_times
        yield Event(rows, b=b, midrapidity=midrapidity)


def _header(line: Line, lines: Lines) -> dict[str, Line]:
    """Its lines by their first word, with "impact" for that of the impact parameter."""
    if not is_start([line]):
        raise line.fault("a line 'UQMD' should come here, as all counted particles are read")
    if line.fields[-1] in ("15", "16"):
        raise line.fault("this is UrQMD's record of collisions or decays", "Give file 13 or 14")
    header = {}
    while "pvec:" not in header:
        line = lines.within_event()
        if line.is_open or line.is_number(0) or is_start([line]):
            raise line.fault("the event's header has had no line 'pvec:' before this one")
        header["impact" if line.text.startswith("impact_parameter_real") else line.field(0)] = line
    if lacking := [x for x in ("transformation", "impact") if x not in header]:
        raise line.fault(f"the header before this line has none that starts with {lacking[0]!r}")
    return header


def _columns(pvec: Line) -> Columns:
    names = tuple(pvec.fields[1:])
    # A lost or stray name would shift the columns after it.
    if set(names[: len(_NAMES)]) != set(_NAMES) or len(set(names)) < len(names):
        raise pvec.fault(f"the first columns must be {' '.join(_NAMES)}")
    return _columns_named(names)


@lru_cache(4)
def _columns_named(names: tuple[str, ...]) -> Columns:
    return Columns(names, COLUMNS)


def _impact_parameter(line: Line) -> float:
    if not (line.is_number(2) and line.is_number(3)) or line.is_number(4):
        raise line.fault("the impact parameter and its range must be three numbers")
    return line.real(1, "the impact parameter")


def _midrapidity(line: Line) -> float:
    """The first of the betas is the velocity of the file's frame in the nucleon-nucleon one."""
    # In early versions, they may touch.
    betas = [as_number(x) for x in re.sub(r"(?<=\d)-", " -", line.text).split()[3:]]
    if len(betas) != 3 or not np.isfinite(betas).all():
        raise line.fault("the transformation betas must be three numbers")
    return 0.0 - atanh(betas[0]) if abs(betas[0]) < 1 else nan


def _total_time(header: dict[str, Line]) -> float:
    fields = header["event#"].fields if "event#" in header else []
    return as_number(fields[fields.index(_TOTAL_TIME) + 1]) if _TOTAL_TIME in fields[:-1] else nan


def _block(line: Line, columns: Columns, lines: Lines) -> tuple[np.ndarray, float]:
    """The particles at one time, and that time."""
    if len(line.fields) != 2:
        raise line.fault("a count and a time should come here, as all counted particles are read")
    count, time = line.count(0, "the particle count"), line.real(1, "the time")
    counters = lines.within_event()
    if not counters.is_number(0) or "." in counters.text:
        raise counters.fault("the counts of collisions should come here")
    parts = [lines.rows(count, columns, line)]
    # Spectators that option 28 has set aside come first, with ncl = -1, and are not counted.
    while uncounted := np.count_nonzero(parts[-1][:, -1] < 0):
        parts.append(lines.rows(int(uncounted), columns, line))
    return parts[0] if len(parts) == 1 else np.vstack(parts), time


def tracks(*columns: np.ndarray) -> Tracks:
    px, py, pz, energy, ityp, isospin, charge, collisions = columns
    return Tracks(px, py, pz, pdg_codes(ityp, isospin), energy, charge, np.maximum(collisions, 0))
