"""Open a model's file, recognise its format, and read it in batches."""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
import re
import string
from collections.abc import Generator, Iterator
from itertools import islice
from types import ModuleType
from typing import IO, Any

import awkward as ak
import numpy as np
import uproot

from ..definitions.flow_warning import WarningText, amended
from ..files.compression import MAGIC_BYTES, is_damage, unpacked
from ..runners.chunk_input import in_one_line, is_fault_of_machine
from ..runners.file_versions import open_bytes
from .faults import BadModelFile, CutOff, Remarks
from .formats import ampt, hepmc, jam, jetscape, osc1997, osc1999, oscar, phsd, unigen, urqmd
from .layout import Event, as_array
from .lines import Lines

#: Those with a signature come first, and AMPT, which has the loosest form, last of the texts.
FORMATS: dict[str, ModuleType] = {
    "OSCAR2013": oscar,
    "UrQMD": urqmd,
    "OSC1997A": osc1997,
    "OSC1999A": osc1999,
    "JETSCAPE": jetscape,
    "HepMC": hepmc,
    "JAM2": jam,
    "PHSD": phsd,
    "AMPT": ampt,
    "UniGen": unigen,
}
PARTICLES_PER_BATCH = 100_000
_HEAD_BYTES, _HEAD_LINES = 2**15, 200
# Stored outputs hold identities, so these must stay as they are.
_IDENTIFYING_PARTICLES, _IDENTIFYING_VALUES = 1000, 20


def _plain_name(name: Any) -> str:
    """The same for "jam" and "JAM2", or for "OSCAR1997" and "OSC1997A"."""
    plain = str(name).lower()
    year = re.fullmatch(r"osc(?:ar)?(199\d)a?", plain)
    return year[1] if year else plain.rstrip(string.digits)


def _named(format: str) -> str:
    for name in FORMATS:
        if _plain_name(name) == _plain_name(format):
            return name
    raise ValueError(f"format={format!r} is not a choice: give one of {', '.join(FORMATS)}")


@contextlib.contextmanager
def _opened(path: str) -> Iterator[tuple[IO[bytes], Any]]:
    """The file, and its content after any compression."""
    with open_bytes(path) as raw:
        head = raw.read(MAGIC_BYTES)
        raw.seek(0)
        yield raw, unpacked(raw, head)


def _head(stream: IO[bytes]) -> bytes:
    """Read the first bytes of a stream, as far as they are sound."""
    head = b""
    # In small steps, as a stream that breaks off loses the step in which it does.
    try:
        while len(head) < _HEAD_BYTES and (part := stream.read(2**9)):
            head += part
    except Exception as error:
        if not (isinstance(error, EOFError) or is_damage(error)):
            raise
    return head


def format_of(path: str) -> str | None:
    """From the file's content; None if that is no model's."""
    with _opened(path) as (_, stream):
        head = _head(stream)
        if head.startswith(b"root"):
            with _blaming(path), _root_file(stream) as root:
                return "UniGen" if unigen.is_in(root) else None
    text = io.BytesIO(head.replace(b"\r", b"\n"))
    lines = list(islice(Lines(text, path, Remarks()), _HEAD_LINES))
    fitting = (k for k, x in FORMATS.items() if lines and x is not unigen and x.is_start(lines))
    return next(fitting, None)


def _root_file(stream: IO[bytes]) -> Any:
    stream.seek(0)
    return uproot.open(stream, handler=uproot.ObjectSource, array_cache=None)


@contextlib.contextmanager
def _blaming(path: str) -> Iterator[None]:
    """A damaged ROOT file raises errors of any type."""
    try:
        yield
    except Exception as error:
        is_transient = isinstance(error, OSError) and error.errno is not None
        if is_transient or isinstance(error, CutOff) or is_fault_of_machine(error):
            raise
        problem = f"it cannot be read as UniGen ({in_one_line(error)}): restore the file"
        raise BadModelFile(problem, path) from error


class ModelFile:
    """Its attributes follow the reading of `batches`."""

    def __init__(self, path: str | os.PathLike[str], format: str | None = None) -> None:
        self.path = os.path.expanduser(os.fspath(path))
        found = format_of(self.path) if format is None else _named(format)
        if found is None:
            with _opened(self.path) as (raw, stream):
                head = _head(stream)[:40]
            content = f"it starts with {head!r}" if head else "it is empty"
            if not head and stream is not raw:
                content = "its compressed data are empty, cut off or damaged"
            raise BadModelFile(
                f"{content}, which is none of {', '.join(FORMATS)}. Give a model's own output, "
                "plain or in gzip, xz or bz2; if it is one, name its format to see what is wrong",
                self.path,
            )
        self.format = found
        self._start()

    def _start(self) -> None:
        self.events, self.share_read = 0, 0.0
        #: Whether the batch that came last was the file's last.
        self.has_ended = False
        self._remarks, self._is_cut_off, self._has_particles = Remarks(), False, False

    @property
    def warnings(self) -> list[WarningText]:
        """What the user must be told of the events read so far, each with the file's name."""
        found = []
        if self._is_cut_off:
            text = (
                f"the file is cut off after {self.events:,} whole events, and only those are read. "
                "If the model did finish, copy the file again."
            )
            found.append(WarningText("file-cut-off", text))
        if self.has_ended and self.events and not self._has_particles:
            text = f"all {self.events:,} events are empty: none has a final particle."
            found.append(WarningText("empty-events", text))
        return [amended(x, f"{self.path}: {x}") for x in (*found, *self._remarks.warnings())]

    def identity(self) -> str:
        """The same for every copy of the file, be it compressed, cut off or continued.

        It is a hash of px in the first batch that has many different ones. Collisions that missed,
        whose nucleons all have px = 0, are alike in every run.
        """
        hashed, is_distinctive = hashlib.sha256(self.format.encode()), False
        with contextlib.closing(self.batches(_IDENTIFYING_PARTICLES)) as batches:
            for batch in batches:
                px, py = (ak.flatten(batch.Track[name]).to_numpy() for name in ("px", "py"))
                hashed.update(px.tobytes())
                if len(np.unique(px)) >= _IDENTIFYING_VALUES:
                    return hashed.hexdigest()[:32]
                hashed.update(py.tobytes() + batch.b.to_numpy().tobytes())
                is_distinctive |= bool(px.any() or py.any())
        # No particle of such a file has an angle, so a copy of it would do no harm.
        if not is_distinctive:
            hashed.update(os.fsencode(os.path.realpath(self.path)))
        return hashed.hexdigest()[:32]

    def batches(
        self, particles: float = PARTICLES_PER_BATCH, events: int | None = None
    ) -> Generator[ak.Array]:
        """Each ends once it has that many particles or events. A file of no events gives one."""
        self._start()
        most_events = events or PARTICLES_PER_BATCH
        batch: list[Event] = []
        size = 0
        with _opened(self.path) as (raw, stream):
            length = max(raw.seek(0, os.SEEK_END), 1)
            raw.seek(0)
            for event in self._events(raw, stream):
                # Only now, so that the warnings of the file's end come before its last batch.
                if batch and (size >= particles or len(batch) >= most_events):
                    self.share_read = max(self.share_read, raw.tell() / length)
                    yield self._as_array(batch)
                    batch, size = [], 0
                batch.append(event)
                size += len(event.rows)
                self.events += 1
        self.share_read, self.has_ended = 1.0, True
        yield self._as_array(batch)

    def _events(self, raw: IO[bytes], stream: IO[bytes]) -> Iterator[Event]:
        """Yield the events by the format's reader, and note whether the file is cut off."""
        lines = Lines(stream, self.path, self._remarks)
        try:
            if FORMATS[self.format] is unigen:
                with _blaming(self.path), _root_file(stream) as root:
                    yield from unigen.events(root, self._remarks)
            else:
                yield from FORMATS[self.format].events(lines)
                # xz and bz2 stop in silence before a further stream that they cannot start.
                self._is_cut_off = lines.has_broken_off or (stream is not raw and bool(raw.read(1)))
        except CutOff:
            self._is_cut_off = True

    def _as_array(self, batch: list[Event]) -> ak.Array:
        """Make one array of a batch of events, and remark on the species that are unknown."""
        module = FORMATS[self.format]
        rows = np.concatenate([np.empty((0, len(module.COLUMNS))), *(x.rows for x in batch)])
        array = as_array(batch, module.tracks(*rows.T))
        tracks = ak.flatten(array.Track)
        self._has_particles |= len(tracks) > 0
        is_unknown = np.isnan(tracks.charge.to_numpy()) | np.isnan(tracks.E.to_numpy())
        template = "the PDG code {} is unknown, so its charge or its E is NaN"
        self._remarks.on_each_value("unknown-code", template, tracks.pdg.to_numpy()[is_unknown])
        return array
