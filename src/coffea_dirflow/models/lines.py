"""The parser that all text formats share. Python sees header lines, and a kernel the particles."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import IO

import numpy as np

from ..files.compression import is_damage
from ..kernels import text as kernel
from .faults import BadModelFile, CutOff, Remarks

_BLOCK_BYTES = _LONGEST_LINE = 2**20
# More than a central collision at the LHC gives.
_PLAUSIBLE_COUNT = 100_000
_WITHOUT_LETTER = re.compile(r"(?<=[\d.])(?=[-+]\d{3}$)")
_ANY_COUNT = re.compile(r"-?\d+|\*+")
_LETTERS = str.maketrans("dDqQ_", "eeee ")
_MEND = "Mend the line, or remove its event"


def as_number(field: str) -> float:
    """NaN unless it is one, in a form of C or Fortran."""
    try:
        return float(_WITHOUT_LETTER.sub("e", field.translate(_LETTERS)))
    except ValueError:
        return math.nan


class Line:
    """A line that is no particle."""

    def __init__(self, text: str, path: str, number: int, is_open: bool = False) -> None:
        self.text, self._path, self.number = text.strip(), path, number
        #: Whether the file ends without ending this line. Its last field may then be cut short.
        self.is_open = is_open
        fields = text.split()
        self.fields = fields[:-1] if is_open and not text[-1].isspace() else fields

    def fault(self, problem: str, remedy: str = _MEND) -> Exception:
        if self.is_open:
            return CutOff()
        shown = self.text if len(self.text) < 200 else f"{self.text[:200]}…"
        return BadModelFile(f"{problem}, in {shown!r}. {remedy}", self._path, self.number)

    def field(self, k: int) -> str:
        return self.fields[k] if k < len(self.fields) else ""

    def is_number(self, k: int) -> bool:
        return math.isfinite(as_number(self.field(k)))

    def is_any_count(self, k: int) -> bool:
        """For a count that is not used. It may be negative, or too wide for Fortran's field."""
        return bool(_ANY_COUNT.fullmatch(self.field(k)))

    def real(self, k: int, name: str) -> float:
        value = as_number(self.field(k))
        if not math.isfinite(value):
            raise self.fault(f"{name} is {self.field(k)!r}, but must be a finite number")
        return value

    def count(self, k: int, name: str) -> int:
        field = self.field(k)
        if not (field.isdecimal() and len(field) < 20):
            raise self.fault(f"{name} is {field!r}, but must be a whole number from 0 on")
        return int(field)


class Columns:
    """How to read the particle lines whose fields have these ``names``.

    Rows have one column for each of ``wanted``, which says whether it holds whole numbers. Those
    that the lines lack are NaN. The ``optional`` fields follow, and are NaN unless they are there
    and are numbers.
    """

    def __init__(
        self, names: Sequence[str], wanted: Mapping[str, bool], optional: Sequence[str] = ()
    ) -> None:
        self.names, self.size, order = names, len(wanted), list(wanted)
        self.targets = np.array(
            [order.index(x) if x in order else kernel.ANY_NUMBER for x in (*names, *optional)]
        )
        self.whole = np.array([wanted.get(name, False) for name in names])


class Lines:
    """A text file, read from front to back with one block in memory. Blank lines are skipped."""

    def __init__(self, stream: IO[bytes], path: str, remarks: Remarks) -> None:
        self._stream, self.path, self.remarks = stream, path, remarks
        #: Of the last line read.
        self.number = 0
        self._has_ended = self._is_last_line_open = False
        #: Whether the compressed stream broke off, which cuts off even whole lines.
        self.has_broken_off = False
        # The columns and the number of fields of the latest particle lines, and how many had them.
        self._columns: Columns | None = None
        self._width = self._witnesses = 0
        self._hold(b"")

    def _hold(self, text: bytes) -> None:
        self._text, self._position, self._stop = text, 0, text.rfind(b"\n") + 1
        self._array = np.frombuffer(text, np.uint8)

    def _has_more(self) -> bool:
        """Read on until a whole line is at hand. An open last line is ended, and held alone."""
        while self._position == self._stop and not self._has_ended:
            rest, block = self._text[self._stop :], self._read()
            if len(rest) > _LONGEST_LINE:
                problem = "the line does not end within a megabyte: restore the file"
                raise BadModelFile(problem, self.path, self.number + 1)
            self._has_ended = not block
            self._is_last_line_open = self._has_ended and bool(rest.strip())
            self._hold(rest + (block or b"\n" * self._is_last_line_open))
        return self._position < self._stop

    def _read(self) -> bytes:
        """Read the next block of bytes, or what there is of it if the stream breaks off."""
        parts, size = [], 0
        try:
            # read() would lose what it has unpacked when the stream breaks off.
            read = getattr(self._stream, "read1", self._stream.read)
            while size < _BLOCK_BYTES and (part := read(_BLOCK_BYTES - size)):
                parts.append(part)
                size += len(part)
        except EOFError:
            self.has_broken_off = True
        except Exception as error:
            if not is_damage(error):
                raise
            problem = f"the compressed data are damaged after this line ({error}): restore the file"
            raise BadModelFile(problem, self.path, self.number) from error
        return b"".join(parts)

    @property
    def has_read_open_line(self) -> bool:
        """Whether the last line read had no end, so that its last field may be cut short."""
        return self._is_last_line_open and self._position == self._stop

    def next(self) -> Line | None:
        """Give the next line that is not blank, or None at the end of the file."""
        while self._has_more():
            end = self._text.index(b"\n", self._position)
            # Concatenated files may each start with a byte-order mark.
            text = self._text[self._position : end].removeprefix(codecs.BOM_UTF8)
            self._position, self.number = end + 1, self.number + 1
            if b"\r" in text.strip():
                problem = "lines end in a carriage return alone: convert the file, as with mac2unix"
                raise BadModelFile(problem, self.path, self.number)
            decoded = text.decode("latin-1")
            if decoded.strip():
                return Line(decoded, self.path, self.number, self._is_last_line_open)
        return None

    def __iter__(self) -> Iterator[Line]:
        return iter(self.next, None)

    def within_event(self) -> Line:
        """The next line, which the event needs."""
        line = self.next()
        if line is None:
            raise CutOff
        return line

    def text_before(self, start_of_line: re.Pattern[bytes]) -> tuple[bytes, bool]:
        """The lines up to one that matches, and whether there is one. An open line is left."""
        parts, found = [], None
        while not found and self._has_more():
            found = start_of_line.search(self._text, self._position, self._stop)
            if self._is_last_line_open:
                break
            end = found.start() if found else self._stop
            parts.append(self._text[self._position : end])
            self._position, self.number = end, self.number + parts[-1].count(b"\n")
        return b"".join(parts), bool(found)

    def at_end(self, count: int, header: Line) -> Exception:
        """For a file that ends before the ``count`` particles that ``header`` announces."""
        if count > max(_PLAUSIBLE_COUNT, self.number):
            return header.fault(f"the count {count:,} is more than the file can hold")
        return CutOff()

    def rows(self, count: int, columns: Columns, header: Line) -> np.ndarray:
        """The ``count`` particle lines that ``header`` announces, allocated as they come."""
        if columns is not self._columns:
            self._columns, self._width, self._witnesses = columns, 0, 0
        # Only lines that agree with each other show that further columns are no stray field.
        width = self._width if 1 in (count, self._witnesses) else 0
        parts, left = [], count
        while left:
            if not self._has_more():
                raise self.at_end(count, header)
            # A field takes two characters or more.
            room = (self._stop - self._position) // (2 * len(columns.names)) + 1
            part = np.full((min(left, room), columns.size), np.nan)
            self._position, lines, filled, width, fault, field = kernel.parse_rows(
                self._array, self._position, self._stop, columns.targets, columns.whole, width, part
            )
            self.number += lines
            if self._is_last_line_open and (fault or _uses_last_field(columns, width)):
                raise self.at_end(count, header)
            if fault:
                problem = self._problem(fault, field, columns, width)
                place = (
                    f"Line {header.number} announces {count:,} particles, of which this is number "
                    f"{count - left + filled + 1:,}"
                )
                raise self.within_event().fault(problem, f"{place}. {_MEND}")
            parts.append(part[:filled])
            left -= filled
        if count:
            self._witnesses = count + self._witnesses * (width == self._width)
            self._width = width
        return parts[0] if len(parts) == 1 else np.vstack([np.empty((0, columns.size)), *parts])

    @staticmethod
    def _problem(fault: int, field: int, columns: Columns, width: int) -> str:
        if fault != kernel.OTHER_WIDTH:
            kind = "whole" if fault == kernel.NOT_WHOLE else "finite"
            return f"field {field + 1}, {columns.names[field]}, is no {kind} number"
        if field < len(columns.names):
            return f"the line has {field} fields, but needs {' '.join(columns.names)}"
        return f"the line has {field} fields, but the particle before it has {width}"


def _uses_last_field(columns: Columns, width: int) -> bool:
    return width == len(columns.names) and columns.targets[width - 1] != kernel.ANY_NUMBER
