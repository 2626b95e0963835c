"""JETSCAPE's final-state hadrons or partons, from version 2 on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..faults import Remarks
from ..layout import Event, Tracks
from ..lines import Columns, Line, Lines

COLUMNS = {"status": True, "pid": True, "Px": False, "Py": False, "Pz": False, "E": False}
_NAMES = "N", *COLUMNS
_VERSIONS = "v2", "v3"

# A hadron's status tells which module made it.
_SAMPLED, _AFTER_AFTERBURNER = 11, 27
_DECAYED, _BEAM = 2, 4
#: Of the colourless hadronisation, of PYTHIA's in the coloured one, and of the hybrid one.
_FROM_JETS = 0, 1, 23, 62, 63, *range(81, 100), 811, 812, 821, 822
_HOLES = "holes, which have a negative status, are left out and not subtracted"


def is_start(lines: Sequence[Line]) -> bool:
    return lines[0].fields[:2] == ["#", "JETSCAPE_FINAL_STATE"]


def events(lines: Lines) -> Iterator[Event]:
    header = lines.within_event()
    columns = _columns(header)
    for line in lines:
        if is_start([line]):
            header, columns = line, _columns(line)
        elif line.fields[:2] == ["#", "Event"] and not line.is_open:
            places = _places(line)
            count = line.count(places.get("N_hadrons") or places["N_partons"], "the particle count")
            rows = lines.rows(count, columns, line)
            version = header.field(2)
            if version not in _VERSIONS:
                lines.remarks.on_event(
                    "unknown-version", f"JETSCAPE's format {version!r} is unknown, and read as v3"
                )
            choose = is_final_hadron if "N_hadrons" in places else _is_no_hole
            is_final = choose(rows[:, 0], lines.remarks)
            rows = rows if is_final.all() else rows[is_final]
            plane = line.real(places["EPangle"], "EPangle")
            weight = line.real(places["weight"], "the weight")
            yield Event(rows, reaction_plane=plane, weight=weight)
        elif line.field(1) != "sigmaGen" and (line.is_open or not line.text.startswith("#")):
            raise line.fault("a line '# Event' should come here, as all counted particles are read")


def _is_no_hole(status: np.ndarray, remarks: Remarks) -> np.ndarray:
    """A hole is momentum that the medium lost, and no particle."""
    remarks.on_particles("particles-left-out", _HOLES, np.count_nonzero(status < 0))
    return status >= 0


def is_final_hadron(status: np.ndarray, remarks: Remarks) -> np.ndarray:
    """Which of one event's hadrons are its final state, in this format and in JETSCAPE's HepMC."""
    is_sampled, is_from_afterburner = status == _SAMPLED, status == _AFTER_AFTERBURNER
    if is_sampled.all() or is_from_afterburner.all():
        return np.ones(len(status), bool)
    is_final = _is_no_hole(status, remarks) & (status != _DECAYED) & (status != _BEAM)
    others = status[is_final & ~is_sampled & ~is_from_afterburner]
    template = "JETSCAPE's status {} is unknown, and its hadrons are kept"
    remarks.on_each_value("unknown-code", template, others[~np.isin(others, _FROM_JETS)])
    # Without output_only_final_state_hadrons, what went into the afterburner is written too.
    if is_sampled.any() and is_from_afterburner.any():
        remarks.on_particles(
            "uncertain-final-state",
            "hadrons from jets are kept beside those of the status 27, and count twice if they "
            "went into the afterburner too: set output_only_final_state_hadrons",
            np.count_nonzero(others > 0),
        )
        return is_final & ~is_sampled
    return is_final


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
