"""``dirflow run``: set up a coffea Runner, and account for every file."""

from __future__ import annotations

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import loky
import pyarrow.parquet
import uproot
from coffea import processor as coffea
from coffea.processor import ProcessorABC

from ..checkpoint import Checkpointer
from ..output import flow_outputs
from .inputs import Fileset

PARTICLES_PER_CHUNK = 3_000_000
_PROBE_EVENTS = 200
_LARGEST_CHUNK = 200_000
_RETRY_NOTICES = ("Performed attempt", "Skipping bad file")


@contextlib.contextmanager
def open_executor(kind: str, workers: int, scheduler: str | None) -> Iterator[Any]:
    if scheduler or kind == "dask":
        with _dask_client(workers, scheduler) as client:
            yield coffea.DaskExecutor(client=client)
    elif kind == "futures":
        pool = loky.ProcessPoolExecutor(workers)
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


def _why_unreadable(path: str, tree: str) -> str:
    """coffea skips a file without saying why, so open it once more."""
    try:
        if _is_parquet(path):
            pyarrow.parquet.ParquetFile(path).close()
        else:
            with uproot.open({path: None}) as file:
                trees = file.keys(filter_classname=["TTree", "*RNTuple"], cycle=False)
                if tree not in trees:
                    return f"it has no tree {tree!r}; choose from {trees} with --treename"
    except Exception as error:
        return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
    return "a worker could not open it"


@dataclass
class Batch:
    processor: ProcessorABC
    fileset: Fileset
    schema: Any
    chunksize: int | None
    skip_bad_files: bool
    checkpointer: Checkpointer | None

    def run(self, executor: Any) -> tuple[Any, list[str]]:
        """The finished output, and notes: what was skipped, and warnings that no result shows."""
        formats = {_is_parquet(path) for entry in self.fileset.values() for path in entry["files"]}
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
            files, skipped = self._whole_files(runner)
            chunksize = self.chunksize or self._probe(runner, files)
            chunks = [chunk for file in files for chunk in _split(file, chunksize)]
            runner = replace(runner, checkpointer=self.checkpointer, skipbadfiles=self._skippable)
            finished = runner.run(chunks, self.processor)
        skipped += [
            f"{chunk.filename}: events {chunk.entrystart} to {chunk.entrystop} could not be read"
            for chunk in chunks
            if chunk not in finished["processed"]
        ]
        out = finished["out"]
        shown = tuple(x for _, output in flow_outputs(out) for x in _warnings_of(output))
        others = dict.fromkeys(str(x.message) for x in caught if not str(x.message).endswith(shown))
        notes = [f"Warning: {text}" for text in others if not text.startswith(_RETRY_NOTICES)]
        return out, notes + [f"Skipped {line}" for line in skipped]

    @property
    def _skippable(self) -> Any:
        return self.skip_bad_files and (OSError, uproot.DeserializationError)

    def _whole_files(self, runner: Any) -> tuple[list[Any], list[str]]:
        """One work item for each file that opens, and a line for each that does not."""
        files: list[Any] = []
        skipped = []
        for dataset, entry in self.fileset.items():
            # coffea's own cache would mix up the metadata of datasets that share a file.
            opener = replace(runner, chunksize=2**62, skipbadfiles=(Exception,), metadata_cache={})
            found = list(opener.preprocess({dataset: entry}))
            opened = {file.filename for file in found}
            unread = ((path, tree) for path, tree in entry["files"].items() if path not in opened)
            skipped += [f"{path}: {_why_unreadable(path, tree)}" for path, tree in unread]
            files += found
        if skipped and not (self.skip_bad_files and files):
            remedy = "mend them, or pass --skip-bad-files" if files else "no input is left"
            raise ValueError("\n  ".join([f"cannot read these files ({remedy}):", *skipped]))
        return files, skipped

    def _probe(self, runner: Any, files: list[Any]) -> int:
        """Choose a chunk size from the first events, which also shows mistakes early."""
        file = next((file for file in files if len(file)), files[0])
        first = replace(file, entrystop=min(file.entrystop, _PROBE_EVENTS))
        local = replace(runner, executor=coffea.IterativeExecutor(desc="Probing"))
        try:
            out = local.run([first], self.processor.process)["out"]
        except Exception as error:
            if not isinstance(error.__cause__, self._skippable or ()):
                raise
            out = {}
        cutflows = [output["sums"].cutflow for _, output in flow_outputs(out)]
        # Events that are cut have been read too, so count them like the others.
        per_event = [
            x["particles_read"] / max(x["events_read"] - x["events_cut"], 1) for x in cutflows
        ]
        multiplicity = max(per_event, default=0) or 300
        return max(1, min(round(PARTICLES_PER_CHUNK / multiplicity), _LARGEST_CHUNK))


def _warnings_of(output: Any) -> tuple[str, ...]:
    return output["result"].warnings if "result" in output else ()


def _split(file: Any, chunksize: int) -> list[Any]:
    count = max(1, -(-len(file) // chunksize))
    edges = [len(file) * k // count for k in range(count + 1)]
    return [replace(file, entrystart=edges[k], entrystop=edges[k + 1]) for k in range(count)]
