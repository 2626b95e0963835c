"""``dirflow run``: set up a coffea Runner, and account for every file."""

from __future__ import annotations

import contextlib
import io
import logging
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import loky
import pyarrow.parquet
import uproot
from coffea import processor as coffea
from coffea.processor import ProcessorABC
from coffea.processor.executor import WorkItem

from ..checkpoint import Checkpointer
from ..files.archive import save
from ..result.outputs import flow_outputs
from ..runners.file_versions import file_version
from ..runners.fingerprint import fingerprint

PARTICLES_PER_CHUNK = 3_000_000
FIRST_PASS_SUFFIX = ".first-pass"
_PROBE_EVENTS = 200
_LARGEST_CHUNK = 200_000


def _silence_retries() -> None:
    """What is skipped in the end is listed in the end."""
    warnings.filterwarnings("ignore", "Performed attempt|Skipping bad file")


class _TellingReadErrors(ProcessorABC):
    """Branches are read inside `process`, and a damaged one raises errors of any type."""

    def __init__(self, processor: ProcessorABC) -> None:
        self.processor = processor

    def process(self, events: Any) -> Any:
        try:
            return self.processor.process(events)
        except Exception as error:
            frames = traceback.walk_tb(error.__traceback__)
            modules = (frame.f_globals.get("__name__", "") for frame, _ in frames)
            if any(module.startswith("coffea.nanoevents.mapping") for module in modules):
                raise OSError(f"cannot read it ({error!r}): see --skip-bad-files") from error
            raise

    def postprocess(self, accumulator: Any) -> Any:
        return self.processor.postprocess(accumulator)


@contextlib.contextmanager
def open_executor(kind: str, workers: int, scheduler: str | None) -> Iterator[Any]:
    if scheduler or kind == "dask":
        with _dask_client(workers, scheduler) as client:
            yield coffea.DaskExecutor(client=client)
    elif kind == "futures":
        pool = loky.ProcessPoolExecutor(workers, initializer=_silence_retries)
        try:
            yield coffea.FuturesExecutor(pool=pool, workers=workers)
        finally:
            # After an error or an interrupt, coffea's own pool would first finish every chunk.
            pool.shutdown(kill_workers=True)
    else:
        yield coffea.IterativeExecutor()


@contextlib.contextmanager
def _dask_client(workers: int, scheduler: str | None) -> Iterator[Any]:
    try:
        import distributed
    except ImportError as error:
        raise ValueError("Dask is not installed: install the extra 'dask'") from error
    with contextlib.ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        )
        yield stack.enter_context(distributed.Client(cluster))


def _is_parquet(path: str) -> bool:
    return path.lower().endswith((".parquet", ".pq"))


def _open(file: WorkItem) -> dict[tuple[str, str], list[WorkItem | str]]:
    """The item with all the file's entries, or why there is none.

    coffea's preprocessing would skip a file without saying why, and fails on names beyond ASCII.
    """
    found: WorkItem | str
    try:
        if _is_parquet(file.filename):
            found = replace(file, entrystop=pyarrow.parquet.read_metadata(file.filename).num_rows)
        else:
            with uproot.open({file.filename: None}) as root:
                if file.treename in root:
                    entries = root[file.treename].num_entries
                    found = replace(file, entrystop=entries, fileuuid=root.file.fUUID)
                else:
                    trees = root.keys(filter_classname=["TTree", "*RNTuple"], cycle=False)
                    found = f"it has no tree {file.treename!r}; choose from {trees} with --treename"
    except Exception as error:
        found = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
    return {(file.dataset, file.filename): [found]}


@dataclass
class Batch:
    processor: ProcessorABC
    files: list[WorkItem]
    schema: Any
    chunksize: int | None
    skip_bad_files: bool
    checkpointer: Checkpointer | None
    two_passes: bool = False

    def run(self, executor: Any) -> tuple[Any, list[str]]:
        """The finished output, and notes: what was skipped, and warnings that no result shows."""
        formats = {_is_parquet(file.filename) for file in self.files}
        if len(formats) > 1:
            raise ValueError("the inputs mix ROOT and Parquet: run them apart, then dirflow merge")
        runner = coffea.Runner(
            executor, schema=self.schema, format="parquet" if any(formats) else "root"
        )
        # coffea prints a traceback before it raises.
        with (
            contextlib.redirect_stderr(io.StringIO()),
            warnings.catch_warnings(record=True) as caught,
        ):
            _silence_retries()
            files, skipped = self._whole_files(runner)
            chunksize = self.chunksize or self._probe(runner, files)
            chunks = [chunk for file in files for chunk in _split(file, chunksize)]
            runner = replace(
                runner, checkpointer=self.checkpointer, skipbadfiles=self.skip_bad_files
            )
            processor = self._calibrated(runner, chunks) if self.two_passes else self.processor
            finished = runner.run(chunks, _TellingReadErrors(processor))
        skipped += [
            f"{chunk.filename}: events {chunk.entrystart} to {chunk.entrystop} could not be read"
            for chunk in chunks
            if chunk not in finished["processed"]
        ]
        out = finished["out"]
        shown = tuple(x for _, output in flow_outputs(out) for x in _warnings_of(output))
        others = dict.fromkeys(str(x.message) for x in caught if not str(x.message).endswith(shown))
        notes = [f"Warning: {text}" for text in others]
        return out, notes + [f"Skipped {line}" for line in skipped]

    def _calibrated(self, runner: Any, chunks: list[WorkItem]) -> ProcessorABC:
        """Make the first pass, unless the checkpoints hold all of it.

        Merging its chunks again would round differently, and so outdate the second pass's chunks.
        """
        processor: Any = self.processor
        saved = None
        if self.checkpointer:
            key = fingerprint((processor, [(x, file_version(x.filename)) for x in chunks]))
            saved = Path(self.checkpointer.checkpoint_dir, key + FIRST_PASS_SUFFIX)
            if saved.exists():
                return processor.calibrated(saved)
        first = replace(runner, executor=runner.executor.copy(desc="First pass"))
        out = first.run(chunks, _TellingReadErrors(processor).process)["out"]
        # Another processor's output may need pickle; the second pass then cannot resume.
        with contextlib.suppress(TypeError):
            if saved:
                save(out, saved)
                out = saved
        return processor.calibrated(out)

    def _whole_files(self, runner: Any) -> tuple[list[WorkItem], list[str]]:
        """One work item for each file that opens, and a line for each that does not."""
        opener = runner.executor.copy(desc="Opening", unit="file", function_name="open")
        opened, _ = opener(self.files, _open, None)
        found = [(x.filename, opened[x.dataset, x.filename][0]) for x in self.files]
        files = [item for _, item in found if isinstance(item, WorkItem)]
        skipped = [f"{path}: {item}" for path, item in found if isinstance(item, str)]
        if skipped and not (self.skip_bad_files and files):
            remedy = "mend them, or pass --skip-bad-files" if files else "no input is left"
            raise ValueError("\n  ".join([f"cannot read these files ({remedy}):", *skipped]))
        return files, skipped

    def _probe(self, runner: Any, files: list[WorkItem]) -> int:
        """Choose a chunk size from the first events, which also shows mistakes early."""
        file = next((file for file in files if len(file)), files[0])
        first = replace(file, entrystop=min(file.entrystop, _PROBE_EVENTS))
        local = replace(runner, executor=coffea.IterativeExecutor(desc="Probing"))
        try:
            out = local.run([first], _TellingReadErrors(self.processor).process)["out"]
        except Exception as error:
            if not (self.skip_bad_files and isinstance(error.__cause__, OSError)):
                raise
            out = {}
        cutflows = [output["sums"].cutflow for _, output in flow_outputs(out)]
        # Events that are cut have been read too, so count them like the others.
        per_event = [
            count / max(x["events_read"] - x["events_cut"], 1)
            for x in cutflows
            for key, count in x.items()
            # A subevent may come from a larger collection.
            if key.endswith("particles_read")
        ]
        multiplicity = max(per_event, default=0) or 300
        return max(1, min(round(PARTICLES_PER_CHUNK / multiplicity), _LARGEST_CHUNK))


def _warnings_of(output: Any) -> tuple[str, ...]:
    return output["result"].warnings if "result" in output else ()


def _split(file: WorkItem, chunksize: int) -> list[WorkItem]:
    count = max(1, -(-len(file) // chunksize))
    edges = [len(file) * k // count for k in range(count + 1)]
    return [replace(file, entrystart=edges[k], entrystop=edges[k + 1]) for k in range(count)]
