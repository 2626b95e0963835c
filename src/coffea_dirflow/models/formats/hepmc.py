"""HepMC 2 and 3 in text, read by pyhepmc.

HepMC's own reader takes a damaged number for 0, and a damaged or empty event for the end of the
file. So each event is cut out and checked here first.
"""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from math import nan
from typing import Any

import numpy as np

from ..layout import Event, Tracks
from ..lines import Line, Lines

COLUMNS = dict.fromkeys(("px", "py", "pz", "e", "pid"), False)
_FINAL, _BEAM = 1, 4
# What HepMC writes for a value of the heavy-ion record that was never set.
_UNSET = -1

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
    start = None
    widths: dict[bytes, int] = {}
    for line in lines:
        if line.text in _STARTS:
            start, widths = line, {}
        elif line.text.startswith("HepMC::"):
            start = None
        elif start and line.field(0) == "E" and not line.is_open:
            yield _event(_next_event(pyhepmc, start, line, lines, widths))
        elif not start or line.is_open or line.field(0) not in ("W", "T", "A", "N"):
            raise line.fault("a line 'E' should come here, after one that starts the listing")


def _next_event(
    pyhepmc: Any, start: Line, first: Line, lines: Lines, widths: dict[bytes, int]
) -> Any:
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
    """With single spaces, and exponents as C writes them."""
    if not _FIRST_INVALID[version].search(text):
        return text
    text = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t\r]+", b" ", text))
    text = re.sub(rb"(?<=[\d.])[dD](?=[-+]?\d)", b"e", text)
    if invalid := _FIRST_INVALID[version].search(text):
        line = _line_at(invalid.start(), text, first, path)
        raise line.fault(f"HepMC {version} has no line of this form")
    return text


def _line_at(position: int, text: bytes, first: Line, path: str) -> Line:
    found = text[position:].partition(b"\n")[0].decode("latin-1")
    return Line(found, path, first.number + text.count(b"\n", 0, position))


def _compare_records(text: bytes, first: Line, lines: Lines, widths: dict[bytes, int]) -> None:
    """With the first event of the listing that had particles, whose ``widths`` these are."""
    found = {match[1]: match for match in _OPEN_ENDED.finditer(text)}
    own = {b"E": 0} | {kind: len(match[2].split()) for kind, match in found.items()}
    if not widths:
        widths.update(own)
    if own.keys() != widths.keys():
        lines.warn(
            "only some events have a weight or a heavy-ion record. The others get the weight 1, "
            "and NaN for b and the plane."
        )
    for kind, match in found.items():
        if widths.get(kind, own[kind]) != own[kind]:
            line = _line_at(match.start(1), text, first, lines.path)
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
    kept = np.count_nonzero(event.numpy.particles.status == _FINAL)
    if not is_read or kept != len(_FINAL_PARTICLE[version].findall(text)):
        return None
    event.set_units(pyhepmc.Units.GEV, event.length_unit)
    return event


def _event(event: Any) -> Event:
    particles, ions = event.numpy.particles, event.heavy_ion
    rows, status = np.column_stack([getattr(particles, x) for x in COLUMNS]), particles.status
    is_beam = status == _BEAM
    b, plane = (ions.impact_parameter, ions.event_plane_angle) if ions else (_UNSET, _UNSET)
    return Event(
        rows[status == _FINAL],
        b=b if b >= 0 else nan,
        reaction_plane=nan if plane == _UNSET else plane,
        weight=event.weights[0] if len(event.weights) else 1.0,
        midrapidity=_midrapidity(particles.pz[is_beam], particles.generated_mass[is_beam]),
    )


@np.errstate(all="ignore")
def _midrapidity(pz: np.ndarray, mass: np.ndarray) -> float:
    """Halfway between the two beams, each of which may be listed nucleon by nucleon."""
    rapidities = np.arcsinh(pz / mass)
    middle = (rapidities.max() + rapidities.min()) / 2 if len(pz) > 1 else nan
    return middle if np.isfinite(middle) else nan


def tracks(*columns: np.ndarray) -> Tracks:
    px, py, pz, energy, pdg = columns
    return Tracks(px, py, pz, pdg, energy)
