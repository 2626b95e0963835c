"""UrQMD's files 13 and 14."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import atanh, nan

import numpy as np

from ..faults import CutOff, Remarks
from ..layout import Event, Tracks
from ..lines import Columns, Line, Lines, as_number
from .urqmd_species import CLUSTERS, pdg_codes

COLUMNS = "px", "py", "pz", "p0", "pdg", "chg", "ncl"
_NAMES = "r0", "rx", "ry", "rz", "p0", "px", "py", "pz", "m", "ityp", "2i3", "chg", "lcl#", "ncl"
# File 13 does not name its further columns: the state at freeze-out, and with option 68 the number
# of the particle and those of up to four daughters.
_FREEZE_OUT = [f"frozen {name}" for name in _NAMES[:8]]
_FAMILY = ["number", "daughter 1", "daughter 2", "daughter 3", "daughter 4"]
_PARSED = dict.fromkeys(("px", "py", "pz", "p0"), False)
_PARSED |= dict.fromkeys(("ityp", "chg", "ncl", "2i3"), True)
_PARSED |= dict.fromkeys(("frozen px", "frozen py", "frozen pz", "frozen p0"), False)
_PARSED |= dict.fromkeys(("daughter 1", "daughter 4"), False)
_MOMENTUM, _FROZEN_MOMENTUM = slice(0, 4), slice(8, 12)
_ENERGY, _ITYP, _COLLISIONS, _ISOSPIN, _FIRST_DAUGHTER, _LAST_DAUGHTER = map(
    list(_PARSED).index, ("p0", "ityp", "ncl", "2i3", "daughter 1", "daughter 4")
)

_TOTAL_TIME = "total_time(fm/c):"
_NEXT_BLOCK = re.compile(rb"^[ \t]*(?:\d+[ \t]+\d+[ \t\r]*$|\S{0,3}Ur?QMD)", re.MULTILINE)
# Headers give 3.4 as 30400. Early copies of 4.0 call themselves 3.5.
_FIRST_RENUMBERED = 30500
_KNOWN_VERSIONS = range(10000, 30600), range(40000, 40100)
_FIRST_CLUSTER = min(ityp for ityp, _ in CLUSTERS)


def is_start(lines: Sequence[Line]) -> bool:
    return lines[0].field(0) in ("UQMD", "UrQMD")


def events(lines: Lines) -> Iterator[Event]:
    line, had_all_times = lines.next(), None
    while line:
        header = _header(line, lines)
        is_renumbered, total_time = _is_renumbered(line, header, lines.remarks), _total_time(header)
        # Only there can options 64 and 68 add clusters and resonances.
        is_extended = is_renumbered and line.fields[-1] == "13"
        columns = _columns(header["pvec:"], is_extended)
        b, midrapidity = _impact_parameter(header["impact"]), _midrapidity(header["transformation"])
        block = lines.within_event()
        while True:
            count, time = _count_and_time(block, lines)
            if is_extended and time < total_time:
                # Option 64 writes earlier times too, with the count of another time.
                lines.text_before(_NEXT_BLOCK)
                rows = None
            else:
                rows = _final_state(count, columns, block, lines)
            line = _after_resonances(lines, columns) if is_extended else lines.next()
            if not (line and line.is_number(0)):
                break
            block = line
        # Only its time tells the last block from an earlier one.
        has_all_times = not time < total_time
        if not has_all_times and had_all_times is not False and (not line or line.is_open):
            raise CutOff
        if rows is None or (not has_all_times and had_all_times):
            problem = f"the event before this line stops at {time:g} fm/c, before its end"
            raise (line or block).fault(problem)
        had_all_times = has_all_times
        yield Event(_with_codes(rows, is_renumbered, lines.remarks), b=b, midrapidity=midrapidity)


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
    lacking = [x for x in ("transformation", "impact") if x not in header]
    if lacking:
        raise line.fault(f"the header before this line has none that starts with {lacking[0]!r}")
    return header


def _is_renumbered(first: Line, header: dict[str, Line], remarks: Remarks) -> bool:
    """Whether the species have the numbers of version 4.0, by the version that the event states."""
    stated = first.field(2)
    version = int(stated) if stated.isdecimal() else 0
    if any(version in known for known in _KNOWN_VERSIONS):
        return version >= _FIRST_RENUMBERED
    is_renumbered = version > _FIRST_RENUMBERED or "Participants_Glauber" in header
    remarks.on_event(
        "unknown-version",
        f"UrQMD's version {stated!r} is unknown, and its species are read as those of "
        f"{'4.0' if is_renumbered else '3.4'}: check the codes of hyperons",
    )
    return is_renumbered


def _columns(pvec: Line, is_extended: bool) -> Columns:
    names = tuple(pvec.fields[1:])
    # A lost or stray name would shift the columns after it.
    if set(names[: len(_NAMES)]) != set(_NAMES) or len(set(names)) < len(names):
        raise pvec.fault(f"the first columns must be {' '.join(_NAMES)}")
    return _columns_named(names, is_extended)


@lru_cache(4)
def _columns_named(names: tuple[str, ...], is_extended: bool) -> Columns:
    return Columns(names, _PARSED, optional=[*_FREEZE_OUT, *_FAMILY] if is_extended else ())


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


def _count_and_time(line: Line, lines: Lines) -> tuple[int, float]:
    """From the first of the two lines that open the particles at one time."""
    if len(line.fields) != 2:
        raise line.fault("a count and a time should come here, as all counted particles are read")
    count, time = line.count(0, "the particle count"), line.real(1, "the time")
    counters = lines.within_event()
    if not counters.is_number(0) or "." in counters.text:
        raise counters.fault("the counts of collisions should come here")
    return count, time


def _final_state(count: int, columns: Columns, header: Line, lines: Lines) -> np.ndarray:
    """The counted particles, and the spectators that option 28 has set aside, with ncl = -1.

    Resonances that option 68 has reconstructed stand before any clusters. They have decayed, and
    are not counted either.
    """
    parts = []
    while True:
        rows = lines.rows(count, columns, header)
        is_resonance = (rows[:, _FIRST_DAUGHTER] > 0) & (rows[:, _LAST_DAUGHTER] >= 0)
        parts.append(rows[~is_resonance] if is_resonance.any() else rows)
        count = int(np.count_nonzero(is_resonance | (rows[:, _COLLISIONS] < 0)))
        if not count:
            break
    rows = parts[0] if len(parts) == 1 else np.vstack(parts)
    # A cluster has its momentum in the columns of the freeze-out alone.
    clusters = np.flatnonzero((rows[:, _ENERGY] == 0) & (np.abs(rows[:, _ITYP]) >= _FIRST_CLUSTER))
    rows[clusters, _MOMENTUM] = rows[clusters, _FROZEN_MOMENTUM]
    if len(clusters) and lines.has_read_open_line:
        raise CutOff
    if not np.isfinite(rows[clusters, _MOMENTUM]).all():
        raise header.fault("a cluster after this line has no momentum in its freeze-out columns")
    return rows


def _after_resonances(lines: Lines, columns: Columns) -> Line | None:
    """The next line that is no reconstructed resonance. Without clusters, those end a block."""
    first_daughter = len(columns.targets) - len(_FAMILY) + 1
    for line in lines:
        is_resonance = (
            len(line.fields) == len(columns.targets) and line.field(first_daughter) != "0"
        )
        if not is_resonance:
            return line
    return None


def _with_codes(rows: np.ndarray, is_renumbered: bool, remarks: Remarks) -> np.ndarray:
    """The `COLUMNS`, which have the PDG code in the place of ityp."""
    codes = pdg_codes(rows[:, _ITYP], rows[:, _ISOSPIN], is_renumbered)
    is_unknown = np.isnan(codes)
    template = "UrQMD's ityp {} is unknown, or not with that isospin, and gets the PDG code 0"
    remarks.on_each_value("unknown-code", template, rows[is_unknown, _ITYP])
    rows[:, _ITYP] = np.where(is_unknown, 0, codes)
    return rows[:, : len(COLUMNS)].copy()


def tracks(*columns: np.ndarray) -> Tracks:
    px, py, pz, energy, pdg, charge, collisions = columns
    return Tracks(px, py, pz, pdg, energy, charge, np.maximum(collisions, 0))
