"""OSC1999A, as SMASH writes it, and as in UrQMD's file 20.

Each block starts with the numbers of its incoming and its outgoing particles. "0 N" is an initial
state, "N 0" a later one, and "0 0" ends the event. All else is an interaction.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from math import nan

import numpy as np

from ..faults import CutOff
from ..layout import Event, Tracks
from ..lines import Columns, Line, Lines
from .osc_header import FINAL_STATE, HISTORY, first_word, midrapidity_in

COLUMNS = {"pdg": True, "state": True, "px": False, "py": False, "pz": False, "p0": False}
_PARTICLE = Columns(["number", *COLUMNS, "mass", "x", "y", "z", "t"], COLUMNS)
_NO_ROWS = np.empty((0, len(COLUMNS)))
# The line of an interaction has more, with its density, cross sections and kind.
_MOST_FIELDS_OF_STATE = 5


@dataclass
class _Collision:
    """One that has begun, and has not ended yet."""

    number: str | None
    #: Its latest particles; None while it has had none that can be its final state.
    rows: np.ndarray | None = None
    #: UrQMD gives b and the reaction plane with the initial state.
    geometry: list[float] = field(default_factory=list)


class _Run:
    """The blocks that follow one header."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        content = lines.within_event()
        if first_word(content) not in (FINAL_STATE, HISTORY):
            raise content.fault(f"this is no {FINAL_STATE}", "Give that output of the model")
        self._is_history = first_word(content) == HISTORY
        self.header = ""
        #: By ensemble, as the blocks of parallel ones take turns.
        self.begun: dict[str, _Collision] = {}
        self._widths: dict[str, int] = {}
        self._ended: list[str] = []
        self._form_of_end: tuple[int, int] | None = None

    @cached_property
    def _midrapidity(self) -> float:
        """First asked for with an event, when the header is complete."""
        return midrapidity_in(self.header)

    def read_block(self, line: Line) -> Event | None:
        """The event, if the block ends one."""
        if line.is_open:
            line = self._as_whole(line)
        incoming, outgoing = (line.count(k, "a count of particles") for k in (0, 1))
        if (incoming and outgoing) or len(line.fields) > _MOST_FIELDS_OF_STATE:
            if not self._is_history:
                raise line.fault("a block's line should come here, as all its particles are read")
            self._lines.rows(incoming + outgoing, _PARTICLE, line)
            return None
        kind = "later" if incoming else "initial" if outgoing else "end"
        if self._widths.setdefault(kind, len(line.fields)) != len(line.fields):
            raise line.fault("the line has not as many fields as those of the events before")
        # The numbers of the event and of its ensemble may follow, and then b and the plane.
        labels = list(takewhile(str.isdecimal, line.fields[2:]))
        reals = [line.real(k, "b or the plane") for k in range(2 + len(labels), len(line.fields))]
        number, ensemble = labels[0] if labels else None, "".join(labels[1:])
        for other, collision in self.begun.items():
            is_next = None not in (number, collision.number) and number != collision.number
            if is_next or (kind, other) == ("initial", ensemble):
                raise line.fault("the event before has had no line '0 0' that ends it")
        if kind == "end":
            return self._event(line, labels, self.begun.pop(ensemble, None), reals)
        collision = self.begun.setdefault(ensemble, _Collision(number, geometry=reals))
        rows = self._lines.rows(incoming + outgoing, _PARTICLE, line)
        # Simple generators write their only list as if it were an initial state.
        if kind == "later" or not (self._is_history or "smash" in self.header.lower()):
            collision.rows = rows
        return None

    def _as_whole(self, line: Line) -> Line:
        """A line without its end is whole if it looks like the one that ended the event before."""
        whole = Line(line.text, self._lines.path, line.number)
        is_alike = whole.fields[:2] == ["0", "0"] and _form(whole) == self._form_of_end
        # A whole number at its end, as that of the event, may have lost digits all the same.
        if not is_alike or (len(whole.fields) > 2 and whole.fields[-1].isdecimal()):
            raise CutOff
        return whole

    def _event(
        self, end: Line, labels: list[str], collision: _Collision | None, reals: list[float]
    ) -> Event:
        """Make the event that the line ``end`` closes, from its last block of particles."""
        # SMASH may write no particles for an event in which nothing collided.
        if collision is None and not self._is_history and (not labels or labels != self._ended):
            collision = _Collision(None, _NO_ROWS)
        if collision is None or collision.rows is None:
            remedy = "Give the model's list of final particles, or mend the event"
            raise end.fault("the event ends, but has had no block with its final state", remedy)
        self._ended, self._form_of_end, rows = labels, _form(end), collision.rows
        template = "OSC1999A's state {} is unknown, and its particles are kept"
        self._lines.remarks.on_each_value("unknown-code", template, rows[rows[:, 1] != 0, 1])
        geometry = reals or collision.geometry
        b = geometry[0] if geometry and geometry[0] >= 0 else nan
        plane = geometry[1] if len(geometry) > 1 else 0.0
        return Event(rows, b, plane, midrapidity=self._midrapidity)


def _form(line: Line) -> tuple[int, int]:
    """The number of its fields, and that of the decimals of the last."""
    return len(line.fields), len(line.fields[-1].partition(".")[2])


def is_start(lines: Sequence[Line]) -> bool:
    return first_word(lines[0]) == "OSC1999A"


def events(lines: Lines) -> Iterator[Event]:
    run, is_in_header = None, False
    for line in lines:
        if is_start([line]):
            if run and run.begun:
                raise line.fault("the event before has had no line '0 0' that ends it")
            run, is_in_header = _Run(lines), True
        elif run is None:
            raise line.fault("a line '# OSC1999A' should come here")
        elif line.text.startswith("#"):
            run.header += f"{line.text}\n" if is_in_header else ""
        else:
            is_in_header = False
            event = run.read_block(line)
            if event:
                yield event
    if run and run.begun:
        raise CutOff


def tracks(*columns: np.ndarray) -> Tracks:
    pdg, _, px, py, pz, energy = columns
    return Tracks(px, py, pz, pdg, energy)
