"""Checkpoints that belong to one processor."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import cachetools
import cloudpickle
from coffea.processor import SimpleCheckpointer

from .definitions.flow_warning import WarningText, issue_without_raising
from .runners.file_versions import file_version, locate
from .runners.fingerprint import fingerprint

SUFFIX = ".chunk"

#: For each fingerprint that a processor had after a chunk, the one that it had before. What
#: `process` itself changes, such as a cache in a helper module, leaves it the same analysis.
_origins: Any = cachetools.LRUCache(1000)
_origins_lock = threading.Lock()


class _Begun(NamedTuple):
    """A chunk as it was before `process`, which may change the processor and the metadata."""

    path: str
    analysis: str
    filename: str
    version: Any


class Checkpointer(SimpleCheckpointer):
    """For ``Runner(checkpointer=...)``: keeps each chunk's output, so that a run can resume.

    coffea's own checkpointer ignores the processor. This one reuses a chunk only if the processor's
    settings and calibration, its functions' code and the values that they refer to, the fileset's
    metadata and the input file are all unchanged. It cannot see into files that your functions open
    as they run: load such tables beforehand. Checkpoints are pickles, so use a directory that you
    trust.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        super().__init__(".")
        self.fs, self.checkpoint_dir = locate(os.fspath(directory))
        # Fail here: on a worker, skipbadfiles would take the error for a bad file.
        self.fs.mkdirs(self.checkpoint_dir, exist_ok=True)
        self._begun: dict[int, _Begun] = {}

    def filepath(self, metadata: Mapping[str, Any], processor_instance: Any) -> str:
        return self._begin(metadata, processor_instance).path

    def _begin(self, metadata: Mapping[str, Any], processor_instance: Any) -> _Begun:
        state, version = fingerprint(processor_instance), file_version(metadata["filename"])
        with _origins_lock:
            analysis = _origins.get(state, state)
        key = fingerprint((analysis, sorted(metadata.items()), version))
        return _Begun(
            f"{self.checkpoint_dir}/{key}{SUFFIX}", analysis, metadata["filename"], version
        )

    def load(self, metadata: Mapping[str, Any], processor_instance: Any) -> Any:
        """Give a chunk's stored output, or None if there is none that can be read."""
        begun = self._begin(metadata, processor_instance)
        with contextlib.suppress(Exception), self.fs.open(begun.path, compression="lz4") as file:
            return _with_metrics(cloudpickle.load(file), metadata)
        # coffea hands the same dict to `save`.
        self._begun[id(metadata)] = begun
        return None

    def save(self, output: Any, metadata: Mapping[str, Any], processor_instance: Any) -> None:
        """Store a chunk's output, unless its file changed while it was read."""
        begun = self._begun.pop(id(metadata), None) or self._begin(metadata, processor_instance)
        state = fingerprint(processor_instance)
        with _origins_lock:
            _origins[state] = begun.analysis
        if begun.version is None or begun.version != file_version(begun.filename):
            return
        try:
            self.fs.mkdirs(self.checkpoint_dir, exist_ok=True)
            with self.fs.open(begun.path, "wb", compression="lz4") as file:
                cloudpickle.dump(output, file)
        except Exception as error:
            message = (
                f"Cannot write checkpoints to {self.checkpoint_dir} ({error}); the run goes on."
            )
            issue_without_raising(WarningText("checkpoint-not-written", message))


def _with_metrics(stored: Any, metadata: Mapping[str, Any]) -> Any:
    """A Runner with ``savemetrics`` needs them of every chunk, whatever Runner stored it."""
    if not (isinstance(stored, dict) and "processed" in stored):
        return stored
    entries = metadata["entrystop"] - metadata["entrystart"]
    nothing_read = {"bytesread": 0, "columns": set(), "entries": entries, "processtime": 0.0}
    return {"metrics": nothing_read} | stored
