"""OSCAR2013 particle lists, as SMASH writes them: plain, extended, or with chosen columns."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from math import nan

import numpy as np

from .. import species
from ..faults import CutOff
from ..layout import Event, Tracks, energy_of
from ..lines import Columns, Line, Lines

_IN_GEV = "px", "py", "pz", "p0", "mass"
COLUMNS = dict.fromkeys(_IN_GEV, False) | dict.fromkeys(("pdg", "charge", "ncoll"), True)
_NO_ROWS = np.empty((0, len(COLUMNS)))
_SIGNATURES = "#!OSCAR2013", "#!ASCII"
_UNITS = {"GeV": 1.0, "GeV/c": 1.0, "GeV/c^2": 1.0, "MeV": 1e-3, "MeV/c": 1e-3, "MeV/c^2": 1e-3}


def is_start(lines: Sequence[Line]) -> bool:
    return lines[0].text.startswith(_SIGNATURES)


def events(lines: Lines) -> Iterator[Event]:
    columns = _columns(lines.within_event())
    scales, ended = None, None
    # By event and ensemble, the latest block: the blocks of parallel ensembles take turns.
    latest: dict[tuple[int, int], tuple[str, np.ndarray]] = {}
    for line in lines:
        if line.text.startswith(_SIGNATURES):
            _require_ended(latest, line)
            columns, scales, ended = _columns(line), None, None
        elif line.fields[:2] == ["#", "Units:"]:
            scales = _scales(line, columns)
        elif line.fields[:2] == ["#", "event"]:
            label, kind, after = _label(line)
            _require_ended([x for x in latest if x[0] != label[0]], line)
            if kind != "end":
                rows = lines.rows(line.count(after, "the particle count"), columns, line)
                latest[label] = kind, rows if scales is None else rows * scales
                continue
            # SMASH may write no particles for an event in which nothing collided.
            kind, rows = latest.pop(label, ("none", _NO_ROWS))
            if kind == "in" or (kind, label) == ("none", ended):
                raise line.fault("the event ends, but has had no block 'out' with its final state")
            ended = label
            yield Event(rows, b=_impact_parameter(line, after))
        elif line.is_open or not line.text.startswith("#"):
            raise line.fault("a line '# event' should come here, as all counted particles are read")
    if latest:
        raise CutOff


def _columns(line: Line) -> Columns:
    if not is_start([line]) or line.field(1) != "particle_lists":
        raise line.fault("this is no OSCAR2013 particle_lists", "Give that output of the model")
    names = line.fields[2:]
    lacking = [x for x in ("px", "py", "pz", "pdg") if names.count(x) != 1]
    if lacking:
        raise line.fault(f"the columns must name each of {lacking} once", "Write them out too")
    return Columns(names, COLUMNS)


def _scales(line: Line, columns: Columns) -> np.ndarray | None:
    if len(line.fields) - 2 > len(columns.names):
        raise line.fault("there are more units than the line before has names of columns")
    units = dict(zip(columns.names, line.fields[2:], strict=False))
    unknown = [units[x] for x in _IN_GEV if units.get(x, "GeV") not in _UNITS]
    if unknown:
        raise line.fault(f"momenta are in {unknown[0]!r}", "Give them in GeV or MeV")
    scales = [_UNITS[units.get(x, "GeV")] if x in _IN_GEV else 1.0 for x in COLUMNS]
    return np.array(scales) if min(scales) < 1 else None


def _label(line: Line) -> tuple[tuple[int, int], str, int]:
    """The event and the ensemble, the line's kind, and the place of the field after that."""
    has_ensemble = line.field(3) == "ensemble"
    label = line.count(2, "the event"), line.count(4, "the ensemble") if has_ensemble else 0
    place = 5 if has_ensemble else 3
    kind = line.field(place)
    if kind not in ("in", "out", "end"):
        raise line.fault(f"{kind!r} stands in the place of in, out or end")
    return label, kind, place + 1


def _require_ended(begun: Collection[tuple[int, int]], line: Line) -> None:
    if begun:
        raise line.fault(f"event {min(begun)[0]} has had no line 'end' before this one")


def _impact_parameter(line: Line, after: int) -> float:
    if len(line.fields) <= after + 1 and not line.is_open and "impact" not in line.fields:
        return nan
    place = after + (line.field(after) != "impact")
    if line.field(place) != "impact" or line.is_number(place + 2):
        raise line.fault("'end' should be followed by 0, 'impact' and one number")
    b = line.real(place + 1, "the impact parameter")
    return b if b >= 0 else nan


def tracks(*columns: np.ndarray) -> Tracks:
    px, py, pz, energy, mass, pdg, charge, collisions = columns
    lacking = np.isnan(energy)
    if lacking.any():
        mass = np.where(np.isnan(mass), species.masses(pdg), mass)
        energy = np.where(lacking, energy_of(px, py, pz, mass), energy)
    return Tracks(px, py, pz, pdg, energy, charge, collisions)
