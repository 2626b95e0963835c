"""JAM2's phase.dat."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..layout import Event, Tracks
from ..lines import Columns, Line, Lines

COLUMNS = dict.fromkeys(("status", "pdg", "ncoll"), True)
COLUMNS |= dict.fromkeys(("px", "py", "pz", "E"), False)
_PARTICLE = Columns("status pdg ncoll mass px py pz E x y z t".split(), COLUMNS)  # noqa: SIM905
# After its #, an event's line holds its number, the count, two of Glauber's counts, b and three
# more counts. A run's line is shorter, and does not tell the frame: its rapidity and γ are always
# those of the centre of mass.
_COUNT, _B, _EVENT_FIELDS, _RUN_FIELDS = 2, 5, 9, 6


def _is_numbered(line: Line) -> bool:
    return line.field(0) == "#" and line.field(1)[:1].isdecimal()


def _is_event(line: Line) -> bool:
    has_counts = all(line.is_any_count(k) for k in range(1, _EVENT_FIELDS) if k != _B)
    return _is_numbered(line) and has_counts and line.is_number(_B)


def is_start(lines: Sequence[Line]) -> bool:
    return lines[0].text.startswith("#") and any(map(_is_event, lines))


def events(lines: Lines) -> Iterator[Event]:
    for line in lines:
        if _is_event(line) and not line.is_open:
            rows = lines.rows(line.count(_COUNT, "the particle count"), _PARTICLE, line)
            # JAM2's own ROOT output leaves these out too.
            is_dead = rows[:, 0] <= 0
            if is_dead.any():
                template = "the status {} marks no final particle, and those are left out"
                lines.remarks.on_each_value("particles-left-out", template, rows[is_dead, 0])
                rows = rows[~is_dead]
            yield Event(rows, b=line.real(_B, "the impact parameter"))
        elif line.is_open or not line.text.startswith("#"):
            raise line.fault("an event's line should come here, as all counted particles are read")
        elif _is_numbered(line) and len(line.fields) > _RUN_FIELDS:
            raise line.fault("an event's line needs four whole numbers, b, and three more")


def tracks(*columns: np.ndarray) -> Tracks:
    _, pdg, ncoll, px, py, pz, energy = columns
    # Nucleons start from 1 in the projectile, and from -1 in the target.
    return Tracks(px, py, pz, pdg, energy, collisions=abs(ncoll) - 1)
