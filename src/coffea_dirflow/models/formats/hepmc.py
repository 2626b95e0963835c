"""HepMC 2 and 3 in text, read by pyhepmc.

HepMC's own reader takes a damaged number for 0, and a damaged or empty event for the end of the
file. So each event is cut out and checked here first.
"""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..layout import Event, Tracks
from ..lines import Line, Lines
from . import hepmc_event

COLUMNS = hepmc_event.COLUMNS

_STARTS = {"HepMC::Asciiv3-START_EVENT_LISTING": 3, "HepMC::IO_GenEvent-START_EVENT_LISTING": 2}
_NEXT_EVENT = re.compile(rb"^[ \t]*(?:E[ \t]|(?:%b)?HepMC::)" % codecs.BOM_UTF8, re.MULTILINE)
_INT = rb"(?: [-+]?\d{1,10})"
_REAL = rb"(?: [-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE](?:-\d+|\+?[012]?\d{1,2}))?)"
_UNITS = rb"U (?:GEV|MEV) (?:MM|CM)"
_VALID = {
    2: [
        rb"E%b{2}%b{3}%b{6}%b*" % (_INT, _REAL, _INT, _REAL),
        rb"P%b{2}%b{5}%b%b{2}%b(?: 0| [1-9](?:%b{2})+)" % (_INT, _REAL, _INT, _REAL, _INT, _INT),
        rb"V%b{2}%b{4}%b{2}(?: 0| [1-9]\d*%b+)" % (_INT, _REAL, _INT, _REAL),
        rb"H%b{9}%b{4,}" % (_INT, _REAL),
        rb"[NCF] .*",
    ],
    3: [
        rb"E%b{3}(?: @%b{4})?" % (_INT, _REAL),
        rb"P%b{3}%b{5}%b" % (_INT, _REAL, _INT),
        rb"V%b{2}(?: \[[\d,]*\])?(?: @%b{4})?" % (_INT, _REAL),
        rb"A 0 GenHeavyIon(?: v\d+)?%b{7}%b{6,}" % (_INT, _REAL),
        rb"W%b+" % _REAL,
        rb"A%b (?!GenHeavyIon\b).*|T .*" % _INT,
    ],
}
_FIRST_INVALID = {
    version: re.compile(rb"^(?!(?:%b|%b|)$)" % (b"|".join(valid), _UNITS), re.MULTILINE)
    for version, valid in _VALID.items()
}
_FINAL_PARTICLE = {2: re.compile(rb"\nP(?: \S+){7} 1 "), 3: re.compile(rb"\nP(?: \S+){8} 1(?=\n)")}
_NOT_FINITE = re.compile(rb"(?<= )[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?)(?=\s)", re.IGNORECASE)
_UNKNOWN_RECORD = re.compile(rb"\nA 0 GenHeavyIon v(?![01] )(\d+)")
# Lines of any length, in which only other events can show a lost or stray field.
_OPEN_ENDED = re.compile(rb"\n(W|H|A 0 GenHeavyIon)( .*)")
# The counts of a vertex's own incoming and outgoing particles, in HepMC 2.
_OF_VERTEX = re.compile(rb"^V(?: \S+){6} (\S+) (\S+)", re.MULTILINE)


def is_start(lines: Sequence[Line]) -> bool:
    return lines[0].text.startswith("HepMC::") and any(x.text in _STARTS for x in lines[:3])


def events(lines: Lines) -> Iterator[Event]:
    try:
        import pyhepmc
    except ImportError as error:
        raise ImportError(
            f"{lines.path} is a HepMC file, which needs pyhepmc: install the extra 'hepmc'"
        ) from error
    start, is_from_smash = None, False
    widths: dict[bytes, int] = {}
    for line in lines:
        if line.text in _STARTS:
            start, widths, is_from_smash = line, {}, False
        elif line.text.startswith("HepMC::"):
            start = None
        elif start and line.field(0) == "E" and not line.is_open:
            event = _next_event(pyhepmc, start, line, lines, widths)
            yield hepmc_event.as_event(event, line, is_from_smash, lines.remarks)
        elif not start or line.is_open or line.field(0) not in ("W", "T", "A", "N"):
            raise line.fault("a line 'E' should come here, after one that starts the listing")
        elif line.field(0) == "T" and line.field(1).startswith("SMASH"):
            is_from_smash = True


def _next_event(
    pyhepmc: Any, start: Line, first: Line, lines: Lines, widths: dict[bytes, int]
) -> Any:
    """Check and parse the event that begins with the line ``first``."""
    version = _STARTS[start.text]
    rest, is_followed = lines.text_before(_NEXT_EVENT)
    text = _well_formed(first.text.encode("latin-1") + b"\n" + rest, version, first, lines.path)
    particles, vertices = text.count(b"\nP "), text.count(b"\nV ")
    if version == 3:
        wanted, wanted_vertices = (first.count(k, "a count") for k in (3, 2))
        # A vertex with one incoming particle needs no line.
        most_vertices = vertices + particles + 1
    else:
        _require_counted_weights(first)
        wanted = sum(int(a) + int(b) for a, b in _OF_VERTEX.findall(text))
        wanted_vertices, most_vertices = first.count(8, "the count of vertices"), vertices
    if particles == wanted and vertices <= wanted_vertices <= most_vertices:
        # Without particles, only the line after it shows that the event's header is whole.
        if (is_followed or particles) and (event := _parsed(pyhepmc, start, text)) is not None:
            if particles:
                _compare_records(text, first, lines, widths)
            return event
        problem = "HepMC cannot join the event's particles and vertices"
    else:
        problem = (
            f"the event counts {wanted:,} particles and {wanted_vertices:,} vertices, but has "
            f"{particles:,} lines 'P' and {vertices:,} lines 'V' up to line {lines.number}"
        )
    if not is_followed and particles <= wanted:
        raise lines.at_end(max(wanted, wanted_vertices), first)
    raise first.fault(problem, "Mend the event, or remove it")


def _well_formed(text: bytes, version: int, first: Line, path: str) -> bytes:
    """With single spaces, exponents as C writes them, and a stand-in for nan and inf."""
    if not _FIRST_INVALID[version].search(text):
        return text
    text = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t\r]+", b" ", text))
    text = re.sub(rb"(?<=[\d.])[dD](?=[-+]?\d)", b"e", text)
    finite = _NOT_FINITE.sub(b"%g" % hepmc_event.NOT_FINITE, text)
    invalid = _FIRST_INVALID[version].search(finite)
    if invalid:
        line = _line_at(finite.count(b"\n", 0, invalid.start()), text, first, path)
        raise line.fault(f"HepMC {version} has no line of this form")
    return finite


def _line_at(index: int, text: bytes, first: Line, path: str) -> Line:
    return Line(text.split(b"\n")[index].decode("latin-1"), path, first.number + index)


def _compare_records(text: bytes, first: Line, lines: Lines, widths: dict[bytes, int]) -> None:
    """With the first event of the listing that had particles, whose ``widths`` these are."""
    found = {match[1]: match for match in _OPEN_ENDED.finditer(text)}
    own = {b"E": 0} | {kind: len(match[2].split()) for kind, match in found.items()}
    if not widths:
        widths.update(own)
    if own.keys() != widths.keys():
        lines.remarks.on_event(
            "incomplete-records",
            "only some events have a weight or a heavy-ion record, and the others get the weight "
            "1, or NaN for b and the plane. The count is of those unlike the first",
        )
    unknown = _UNKNOWN_RECORD.search(text)
    if unknown:
        version = unknown[1].decode()
        lines.remarks.on_event(
            "unknown-version", f"the heavy-ion record's version {version} is unknown, and read as 1"
        )
    for kind, match in found.items():
        if widths.get(kind, own[kind]) != own[kind]:
            line = _line_at(text.count(b"\n", 0, match.start(1)), text, first, lines.path)
            raise line.fault(f"the line has {own[kind]} values, but {widths[kind]} in other events")


def _require_counted_weights(first: Line) -> None:
    """HepMC 2's line ends with two lists, of random states and of weights, each after its size."""
    place = 12 + first.count(11, "the count of random states")
    if len(first.fields) != place + 1 + first.count(place, "the count of weights"):
        raise first.fault("the line has not as many weights as it counts")


def _parsed(pyhepmc: Any, start: Line, text: bytes) -> Any:
    """None unless HepMC keeps all final particles."""
    version, listing = _STARTS[start.text], start.text.encode()
    file = io.BytesIO(b"%b\n%b%b\n" % (listing, text, listing.replace(b"START", b"END")))
    stream, event = pyhepmc.io.pyiostream(file), pyhepmc.GenEvent()
    kind = pyhepmc.io.ReaderAscii if version == 3 else pyhepmc.io.ReaderAsciiHepMC2
    try:
        is_read = kind(stream).read_event(event)
    except (RuntimeError, ValueError, IndexError):
        return None
    kept = np.count_nonzero(event.numpy.particles.status == hepmc_event.FINAL)
    if not is_read or kept != len(_FINAL_PARTICLE[version].findall(text)):
        return None
    event.set_units(pyhepmc.Units.GEV, event.length_unit)
    return event


def tracks(*columns: np.ndarray) -> Tracks:
    px, py, pz, energy, pdg = columns
    return Tracks(px, py, pz, pdg, energy)
