"""``dirflow run``: hand the chunks to a coffea executor, and account for every event."""

from __future__ import annotations

import contextlib
import io
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle
from coffea import processor as coffea

from ..checkpoint import Checkpointer
from ..definitions.flow_warning import FlowWarning
from ..files.archive import save
from ..runners.events_read import EventsRead, first_overlap, shared_events
from ..runners.file_versions import file_version
from ..runners.fingerprint import fingerprint
from ..runners.outputs import flow_outputs, warnings_of
from ..sums.flow_sums import FlowSums
from ..variations.variations import named_results, variations_in
from .chunks import ChunkJob
from .fileset import InputFile
from .opening import Piece, pieces_of

FIRST_PASS_SUFFIX = ".first-pass"
_TRIAL_EVENTS, _MOST_TRIALS = 200, 5
_LARGEST_CHUNK = 200_000
# A chunk needs enough particles to outweigh sending its output, but must fit in a worker.
_FEWEST_MILLIONS, _MOST_MILLIONS, _BYTES_PER_PARTICLE = 3, 20, 4
# A variation keeps its own selections and weights of every particle, while the chunk is filled.
_VARIED_BYTES_PER_PARTICLE, _MOST_VARIED_BYTES = 12, 2**30
_LISTED_FAULTS = 10


@dataclass
class Batch:
    """One run of a processor over some files, in one pass or in two."""

    processor: Any
    input_files: list[InputFile]
    schema: Any
    chunksize: int | None
    skip_bad_files: bool
    checkpointer: Checkpointer | None
    two_passes: bool
    #: Pickles the processor for the workers.
    pickled: Callable[[Any], bytes]
    _skipped: list[str] = field(default_factory=list)
    #: Of models' files: their readers' warnings, and their numbers of events.
    _of_readers: set[str] = field(default_factory=set)
    _counted: dict[Piece, int] = field(default_factory=dict)

    def run(self, executor: Any) -> tuple[Any, list[str]]:
        """The finished output, and notes: what was skipped, and warnings that no result shows."""
        # Before any chunk, which may fill the caches of the processor's functions.
        key = fingerprint((self.processor, self.schema)) if self.checkpointer else ""
        # coffea prints a traceback before it raises.
        with (
            contextlib.redirect_stderr(io.StringIO()),
            warnings.catch_warnings(record=True) as caught,
        ):
            pieces = self._opened(executor)
            chunksize = self.chunksize or self._chunk_size_by_trial(pieces)
            chunks = [chunk for piece in pieces for chunk in _split(piece, chunksize)]
            processor = self.processor
            if self.two_passes:
                processor, key, chunks = self._calibrated(executor, key, chunks)
            out, chunks = self._pass(executor, processor, key, chunks)
            # As in coffea, None means that the output was changed in place.
            finished = processor.postprocess(out)
            out = out if finished is None else finished
        _record([x.part(0, self._counted[x]) if x.is_model else x for x in chunks], out)
        others = _not_shown_by_results([x.message for x in caught], out)
        notes = [f"Warning: {text}" for text in (*sorted(self._of_readers), *others)]
        return out, notes + [f"Skipped {line}" for line in self._skipped]

    def _opened(self, executor: Any) -> list[Piece]:
        """Open all files on the workers, and list their pieces. Refuse events that occur twice."""
        opener = executor.copy(desc="Opening", unit="file", function_name="open")
        opened, _ = opener(self.input_files, _open, None)
        by_dataset: dict[str, list[Piece]] = {}
        for input_file in self.input_files:
            pieces, faults = opened[input_file]
            by_dataset.setdefault(input_file.dataset, []).extend(pieces)
            self._skipped += faults
        is_any_left = any(by_dataset.values())
        if self._skipped and not (self.skip_bad_files and is_any_left):
            raise self._unreadable(is_any_left)
        for dataset, pieces in by_dataset.items():
            overlap = first_overlap([piece.span for piece in pieces])
            if overlap:
                raise ValueError(
                    f"{shared_events(*(pieces[k].span for k in overlap))} are listed twice in "
                    f"{dataset!r}, and would count twice: drop one"
                )
        # An empty tree may lack its branches; it is read only to give its dataset an output.
        return [
            x for pieces in by_dataset.values() for x in list(filter(len, pieces)) or pieces[:1]
        ]

    def _unreadable(self, is_any_left: bool) -> ValueError:
        remedy = "mend them, or pass --skip-bad-files" if is_any_left else "no input is left"
        listed, rest = self._skipped[:_LISTED_FAULTS], self._skipped[_LISTED_FAULTS:]
        more = [f"and {len(rest)} more"] if rest else []
        return ValueError("\n  ".join([f"cannot read these files ({remedy}):", *listed, *more]))

    def _pass(
        self, executor: Any, processor: Any, key: str, chunks: list[Piece]
    ) -> tuple[Any, list[Piece]]:
        """The merged output, and the chunks that are in it."""
        payload: Any = self.pickled((processor, self.schema))
        executor = executor.copy(unit="chunk", function_name="process")
        if isinstance(executor, coffea.DaskExecutor):
            # The job retries by itself.
            executor, payload = executor.copy(heavy_input=payload, retries=0), None
        job = ChunkJob(payload, self.skip_bad_files, self.checkpointer, key, self.chunksize)
        merged, _ = executor(chunks, job, None)
        skipped = merged.get("skipped", {})
        self._skipped += [skipped[chunk] for chunk in chunks if chunk in skipped]
        if "out" not in merged:
            raise self._unreadable(is_any_left=False)
        self._of_readers |= merged.get("warnings", set())
        self._counted |= merged.get("counted", {})
        return merged["out"], [chunk for chunk in chunks if chunk not in skipped]

    def _calibrated(
        self, executor: Any, key: str, chunks: list[Piece]
    ) -> tuple[Any, str, list[Piece]]:
        """Make the first pass, unless the checkpoints hold all of it.

        Merging its chunks again would round differently, and so outdate the second pass's chunks.
        Returns the second pass's processor and key, and the chunks that the first could read.
        """
        saved = self._first_pass_file(key, chunks)
        if not (saved and saved.exists()):
            out, read = self._pass(executor.copy(desc="First pass"), self.processor, key, chunks)
            saved = saved if len(read) == len(chunks) else self._first_pass_file(key, read)
            chunks = read
            # Another processor's output may need pickle; the second pass then cannot resume.
            with contextlib.suppress(TypeError, OSError):
                if saved and not saved.exists():
                    save(out, saved)
            if not (saved and saved.exists()):
                return self.processor.calibrated(out), uuid.uuid4().hex, chunks
        return self.processor.calibrated(saved), fingerprint((key, file_version(saved))), chunks

    def _first_pass_file(self, key: str, chunks: list[Piece]) -> Path | None:
        if not self.checkpointer:
            return None
        versions = [file_version(path) for path in dict.fromkeys(x.input_file.path for x in chunks)]
        if None in versions:
            return None
        name = fingerprint((key, [chunk.metadata for chunk in chunks], versions))
        return Path(self.checkpointer.checkpoint_dir, name + FIRST_PASS_SUFFIX)

    def _chunk_size_by_trial(self, pieces: list[Piece]) -> int:
        """Choose a chunk size from the first events, which also shows mistakes early."""
        job = ChunkJob(self.pickled((self.processor, self.schema)), self.skip_bad_files)
        heads = (
            x.part(x.span.start, min(x.span.stop, x.span.start + _TRIAL_EVENTS))
            for x in [x for x in pieces if len(x) and not x.is_model][:_MOST_TRIALS]
        )
        out: Any = next((found["out"] for found in map(job, heads) if "out" in found), {})
        outputs = [output for _, output in flow_outputs(out)]
        varied = [sums for output in outputs for sums in _varied_sums(output)]
        cutflows = [sums.cutflow for sums in (*(x["sums"] for x in outputs), *varied)]
        # Events that are cut have been read too, so count them like the others.
        per_event = [
            count / max(x["events_read"] - x["events_cut"], 1)
            for x in cutflows
            for key, count in x.items()
            # A subevent may come from a larger collection.
            if key.endswith("particles_read")
        ]
        multiplicity = max(per_event, default=0) or 300
        return chunk_size(multiplicity, len(cloudpickle.dumps(out)), len(varied))


def _not_shown_by_results(caught: Sequence[Any], out: Any) -> list[str]:
    """List the texts of the warnings that were ``caught``, unless a result will print them."""

    def subject(warning: Any) -> tuple[Any, ...]:
        return warning.code, warning.classes, warning.spectrum, warning.names

    shown = {subject(x) for _, output in flow_outputs(out) for x in warnings_of(output)}
    others = (x for x in caught if not (isinstance(x, FlowWarning) and subject(x) in shown))
    return list(dict.fromkeys(map(str, others)))


def _varied_sums(output: Mapping[str, Any]) -> list[FlowSums]:
    variations = variations_in(output)
    results = named_results(variations).values() if variations else ()
    return [result.sums for result in results if result.sums is not output["sums"]]


def chunk_size(multiplicity: float, output_bytes: int, variations: int = 0) -> int:
    """The rule of docs/performance.md, in events."""
    # Whole millions, so that a few bytes more or less do not outdate the checkpoints.
    millions = round(output_bytes / _BYTES_PER_PARTICLE / 1e6)
    particles = 1e6 * min(max(millions, _FEWEST_MILLIONS), _MOST_MILLIONS)
    if variations:
        particles = min(particles, _MOST_VARIED_BYTES / (variations * _VARIED_BYTES_PER_PARTICLE))
    return max(1, min(round(particles / multiplicity), _LARGEST_CHUNK))


def _open(input_file: InputFile) -> dict[InputFile, tuple[list[Piece], list[str]]]:
    return {input_file: pieces_of(input_file)}


def _split(piece: Piece, chunksize: int) -> list[Piece]:
    count = 1 if piece.is_model else max(1, -(-len(piece) // chunksize))
    edges = [piece.span.start + len(piece) * k // count for k in range(count + 1)]
    return [piece.part(edges[k], edges[k + 1]) for k in range(count)]


def _record(chunks: Sequence[Piece], out: Any) -> None:
    """Give each dataset's flow outputs the events that were read for it."""
    spans: dict[str, list[Any]] = {}
    for chunk in chunks:
        spans.setdefault(chunk.input_file.dataset, []).append(chunk.span)
    records = {dataset: EventsRead(own) for dataset, own in spans.items()}
    for name, output in flow_outputs(out):
        # The user's own processor may have filed the output under other keys.
        fitting = [x for x in records if len(records) == 1 or f" / {name}".endswith(f" / {x}")]
        if fitting and isinstance(output, dict):
            output["inputs"] = records[max(fitting, key=len)]
