"""What a worker does with one chunk: read it, process it, or say why it cannot be read."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import awkward as ak
from coffea.nanoevents import NanoEventsFactory

from ..checkpoint import Checkpointer
from ..runners.chunk_input import UnreadableInput, reading, telling_read_errors
from .opening import Piece, only_reading, open_root
from .parquet import parquet_events
from .retries import retried


@contextlib.contextmanager
def _root_events(chunk: Piece, schema: Any) -> Iterator[ak.Array]:
    path = chunk.source.path
    with only_reading(path):
        root = open_root(path)
    with root:
        with only_reading(path):
            # Read now, and kept by uproot: below, an error may also be the schema's.
            root[chunk.treename]
        with telling_read_errors(path):
            events = NanoEventsFactory.from_root(
                root,
                treepath=chunk.treename,
                entry_start=chunk.span.start,
                entry_stop=chunk.span.stop,
                schemaclass=schema,
                metadata=chunk.metadata,
                preload=chunk.source.preload,
            ).events()
        yield events


@dataclass(frozen=True)
class ChunkJob:
    """The function that coffea's executors map over the chunks.

    It stands in for the Runner's, which takes any OSError for a bad file, retries nothing under
    Dask, and ends a run in which all chunks of one merging step are skipped.
    """

    #: The processor and the schema, pickled; None under Dask, which sends them with each chunk.
    payload: bytes | None
    skip_bad_files: bool
    checkpointer: Checkpointer | None = None
    #: What the checkpoints know the analysis by.
    key: str = ""

    def __call__(self, item: Any) -> dict[str, Any]:
        """``{"out": output}``, or ``{"skipped": {chunk: reason}}``."""
        chunk, payload = item if self.payload is None else (item, self.payload)
        try:
            return {"out": self._output(chunk, payload)}
        except UnreadableInput as error:
            fault = f"{chunk.span.name}: events {chunk.span.start} to {chunk.span.stop}"
            fault += f" could not be read ({error})"
            if self.skip_bad_files:
                return {"skipped": {chunk: fault}}
            raise ValueError(f"{fault}: mend the file, or pass --skip-bad-files") from error
        except ModuleNotFoundError as error:
            raise ValueError(
                f"a worker has no module {error.name!r}: install it there. If it is your own, "
                "import it at the top of the processor's file, so that it is sent along"
            ) from error
        except Exception as error:
            kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
            raise ValueError(f"in {chunk.span.name!r}: {kind}{error}") from error

    def _output(self, chunk: Piece, payload: bytes) -> Any:
        # With this class, the key covers the release that the worker has.
        metadata, analysis = chunk.metadata, (self.key, ChunkJob)
        if self.checkpointer and (stored := self.checkpointer.load(metadata, analysis)):
            return stored["out"]
        out = retried(lambda: _processed(chunk, *pickle.loads(payload)))
        if self.checkpointer:
            self.checkpointer.save({"out": out}, metadata, analysis)
        return out


def _processed(chunk: Piece, processor: Any, schema: Any) -> Any:
    opened = parquet_events if chunk.is_parquet else _root_events
    with opened(chunk, schema) as events, reading(events):
        out = processor.process(events)
    if out is None:
        raise TypeError("process returned None: return its output")
    return out
