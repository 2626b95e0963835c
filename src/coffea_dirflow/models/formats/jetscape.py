"""JETSCAPE's final-state hadrons or partons, from version 2 on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..layout import Event, Tracks
from ..lines import Columns, Line, Lines

COLUMNS = {"status": True, "pid": True, "Px": False, "Py": False, "Pz": False, "E": False}
_NAMES = "N", *COLUMNS


def is_start(lines: Sequence[Line]) -> bool:
    return lines[0].fields[:2] == ["#", "JETSCAPE_FINAL_STATE"]


def events(lines: Lines) -> Iterator[Event]:
    columns = _columns(lines.within_event())
    for line in lines:
        if is_start([line]):
            columns = _columns(line)
        elif line.fields[:2] == ["#", "Event"] and not line.is_open:
            places = _places(line)
            count = line.count(places.get("N_hadrons") or places["N_partons"], "the particle count")
            rows = lines.rows(count, columns, line)
            # A negative status marks a hole: momentum that the medium lost, and no particle.
            is_hole = rows[:, 0] < 0
            if is_hole.any():
                lines.warn("holes, which have a negative status, are left out and not subtracted.")
                rows = rows[~is_hole]
            plane = line.real(places["EPangle"], "EPangle")
            weight = line.real(places["weight"], "the weight")
            yield Event(rows, reaction_plane=plane, weight=weight)
        elif line.field(1) != "sigmaGen" and (line.is_open or not line.text.startswith("#")):
            raise line.fault("a line '# Event' should come here, as all counted particles are read")


def _columns(line: Line) -> Columns:
    names = line.fields[line.fields.index("|") + 1 :] if "|" in line.fields else []
    # A lost or stray name would shift the columns after it.
    if not is_start([line]) or set(names[: len(_NAMES)]) != set(_NAMES):
        raise line.fault(f"JETSCAPE_FINAL_STATE must name the columns {' '.join(_NAMES)} after |")
    return Columns(names, COLUMNS)


def _places(line: Line) -> dict[str, int]:
    """Where the value of each name stands."""
    places = {name: 2 * k + 2 for k, name in enumerate(line.fields[1::2])}
    has_count = {"N_hadrons", "N_partons"} & set(places)
    if not (has_count and {"weight", "EPangle"} <= set(places) and len(line.fields) % 2):
        raise line.fault("names and values must take turns, with weight, EPangle and N_hadrons")
    return places


def tracks(*columns: np.ndarray) -> Tracks:
    _, pdg, px, py, pz, energy = columns
    return Tracks(px, py, pz, pdg, energy)
