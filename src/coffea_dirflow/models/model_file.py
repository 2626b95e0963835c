"""Open a model's file, recognise its format, and read it in batches."""

from __future__ import annotations

import contextlib
import gzip
import hashlib
import io
import os
import string
import zlib
from collections.abc import Generator, Iterator
from itertools import islice
from types import ModuleType
from typing import IO, Any

import awkward as ak
import numpy as np
import uproot

from ..runners.chunk_input import in_one_line, is_fault_of_machine
from ..runners.file_versions import open_bytes
from .faults import BadModelFile, CutOff
from .formats import ampt, hepmc, jam, jetscape, oscar, unigen, urqmd
from .layout import Event, as_array
from .lines import Lines

#: Those with a signature come first.
FORMATS: dict[str, ModuleType] = {
    "OSCAR2013": oscar,
    "UrQMD": urqmd,
    "JETSCAPE": jetscape,
    "HepMC": hepmc,
    "JAM2": jam,
    "AMPT": ampt,
    "UniGen": unigen,
}
PARTICLES_PER_BATCH = 100_000
_HEAD_BYTES, _HEAD_LINES = 2**15, 200
_LISTED_CODES = 5
_IDENTIFYING_PARTICLES = 1000


def _plain_name(name: Any) -> str:
    return str(name).lower().rstrip(string.digits)


def _named(format: str) -> str:
    for name in FORMATS:
        if _plain_name(name) == _plain_name(format):
            return name
    raise ValueError(f"format={format!r} is not a choice: give one of {', '.join(FORMATS)}")


@contextlib.contextmanager
def _opened(path: str) -> Iterator[tuple[IO[bytes], Any]]:
    """The file, and its content after any gzip."""
    with open_bytes(path) as raw:
        is_compressed = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        yield raw, gzip.GzipFile(fileobj=raw) if is_compressed else raw


def _head(stream: IO[bytes]) -> bytes:
    head = b""
    # In small steps, as a stream that breaks off loses the step in which it does.
    with contextlib.suppress(EOFError, gzip.BadGzipFile, zlib.error):
        while len(head) < _HEAD_BYTES and (part := stream.read(2**9)):
            head += part
    return head


def format_of(path: str) -> str | None:
    """From the file's content; None if that is no model's."""
    with _opened(path) as (_, stream):
        head = _head(stream)
        if head.startswith(b"root"):
            with _blaming(path), _root_file(stream) as root:
                return "UniGen" if unigen.is_in(root) else None
    text = io.BytesIO(head.replace(b"\r", b"\n"))
    lines = list(islice(Lines(text, path, warn=lambda _: None), _HEAD_LINES))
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
            with _opened(self.path) as (_, stream):
                head = _head(stream)[:40]
            content = f"it starts with {head!r}" if head else "it is empty"
            raise BadModelFile(
                f"{content}, which is none of {', '.join(FORMATS)}. Give a model's own output, "
                "plain or gzipped; if it is one, name its format to see what is wrong",
                self.path,
            )
        self.format = found
        self.events = 0
        self.share_read = 0.0
        #: What the user must be told, each with the file's name.
        self.warnings: list[str] = []

    def identity(self) -> str:
        """The same for every copy of the file, be it gzipped, cut off or continued."""
        with contextlib.closing(self.batches(_IDENTIFYING_PARTICLES)) as batches:
            px = ak.flatten(next(batches).Track.px).to_numpy()
        content = px.tobytes() or os.fsencode(os.path.realpath(self.path))
        return hashlib.sha256(self.format.encode() + content).hexdigest()[:32]

    def _warn(self, message: str) -> None:
        if (message := f"{self.path}: {message}") not in self.warnings:
            self.warnings.append(message)

    def batches(
        self, particles: float = PARTICLES_PER_BATCH, events: int | None = None
    ) -> Generator[ak.Array]:
        """Each ends once it has that many particles or events. A file of no events gives one."""
        self.events, self.share_read, self.warnings = 0, 0.0, []
        most_events = events or PARTICLES_PER_BATCH
        batch: list[Event] = []
        size = 0
        with _opened(self.path) as (raw, stream):
            length = max(raw.seek(0, os.SEEK_END), 1)
            raw.seek(0)
            for event in self._events(stream):
                # Only now, so that the warnings of the file's end come before its last batch.
                if batch and (size >= particles or len(batch) >= most_events):
                    self.share_read = max(self.share_read, raw.tell() / length)
                    yield self._as_array(batch)
                    batch, size = [], 0
                batch.append(event)
                size += len(event.rows)
                self.events += 1
        self.share_read = 1.0
        yield self._as_array(batch)

    def _events(self, stream: IO[bytes]) -> Iterator[Event]:
        lines = Lines(stream, self.path, self._warn)
        try:
            if FORMATS[self.format] is unigen:
                with _blaming(self.path), _root_file(stream) as root:
                    yield from unigen.events(root)
            else:
                yield from FORMATS[self.format].events(lines)
            if lines.has_broken_off:
                raise CutOff
        except CutOff:
            self._warn(
                f"the file is cut off after {self.events:,} whole events, and only those are read. "
                "If the model did finish, copy the file again."
            )

    def _as_array(self, batch: list[Event]) -> ak.Array:
        module = FORMATS[self.format]
        rows = np.concatenate([np.empty((0, len(module.COLUMNS))), *(x.rows for x in batch)])
        array = as_array(batch, module.tracks(*rows.T))
        tracks = ak.flatten(array.Track)
        is_unknown = np.isnan(tracks.charge.to_numpy()) | np.isnan(tracks.E.to_numpy())
        for code in np.unique(tracks.pdg.to_numpy()[is_unknown])[:_LISTED_CODES]:
            self._warn(f"the PDG code {code} is unknown, so its charge or its E is NaN.")
        return array
