"""What a worker does with one chunk: read it, process it, or say why it cannot be read."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

import awkward as ak
from coffea.processor import accumulate

from ..checkpoint import Checkpointer
from ..models.model_file import ModelFile
from ..runners.chunk_input import UnreadableInput, reading
from .opening import Piece, as_events, only_reading
from .parquet import parquet_events
from .retries import retried
from .root_trees import root_events

# Fewer than a chunk of a tree has, as all columns are read.
_PARTICLES_PER_BATCH = 1_000_000


def _model_events(
    file: ModelFile, chunk: Piece, schema: Any, events: int | None
) -> Iterator[ak.Array]:
    """With ``Track`` as `models.read` gives it, and as the branches of ``dirflow convert``."""
    start = 0
    with only_reading(file.path):
        for batch in file.batches(inf if events else _PARTICLES_PER_BATCH, events):
            branches = {f"Track_{name}": batch.Track[name] for name in batch.Track.fields}
            fields = {x: batch[x] for x in batch.fields} | {"nTrack": ak.num(batch.Track)}
            part = chunk.part(start, start + len(batch))
            start += len(batch)
            yield as_events(ak.Array(fields | branches), part, schema)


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
    #: For a model's file, which is one chunk.
    events_per_batch: int | None = None

    def __call__(self, item: Any) -> dict[str, Any]:
        """``{"out": output}``, or ``{"skipped": {chunk: reason}}``.

        A model's file adds ``"counted": {chunk: events}`` and ``"warnings"``.
        """
        chunk, payload = item if self.payload is None else (item, self.payload)
        try:
            return self._output(chunk, payload)
        except UnreadableInput as error:
            name, start, stop = chunk.span.name, chunk.span.start, chunk.span.stop
            if chunk.is_model:
                fault, remedy = f"{name}: {error}", ". Or pass"
            else:
                fault = f"{name}: events {start} to {stop} could not be read ({error})"
                remedy = ": mend the file, or pass"
            if self.skip_bad_files:
                return {"skipped": {chunk: fault}}
            raise ValueError(f"{fault}{remedy} --skip-bad-files") from error
        except ModuleNotFoundError as error:
            raise ValueError(
                f"a worker has no module {error.name!r}: install it there. If it is your own, "
                "import it at the top of the processor's file, so that it is sent along"
            ) from error
        except Exception as error:
            kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
            raise ValueError(f"in {chunk.span.name!r}: {kind}{error}") from error

    def _output(self, chunk: Piece, payload: bytes) -> dict[str, Any]:
        # With this class, the key covers the release that the worker has.
        metadata, analysis = chunk.metadata, (self.key, ChunkJob)
        stored = self.checkpointer and self.checkpointer.load(metadata, analysis)
        if stored:
            return stored
        found = retried(lambda: self._processed(chunk, *pickle.loads(payload)))
        if self.checkpointer:
            self.checkpointer.save(found, metadata, analysis)
        return found

    def _processed(self, chunk: Piece, processor: Any, schema: Any) -> dict[str, Any]:
        if not chunk.is_model:
            opened = parquet_events if chunk.kind == "Parquet" else root_events
            with opened(chunk, schema) as events:
                return {"out": _output_of(processor, events)}
        file = ModelFile(chunk.input_file.path, chunk.kind)
        batches = _model_events(file, chunk, schema, self.events_per_batch)
        out = accumulate(_output_of(processor, events) for events in batches)
        return {"out": out, "counted": {chunk: file.events}, "warnings": set(file.warnings)}


def _output_of(processor: Any, events: ak.Array) -> Any:
    with reading(events):
        out = processor.process(events)
    if out is None:
        raise TypeError("process returned None: return its output")
    return out
