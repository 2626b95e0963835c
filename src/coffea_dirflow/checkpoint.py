"""Checkpoints that belong to one processor."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from coffea.processor import SimpleCheckpointer

from .runners.fingerprint import fingerprint

SUFFIX = ".chunk"


def file_version(path: str) -> tuple[int, int] | None:
    """A Parquet file's id is only a hash of its name, so this tells whether it has changed."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


class Checkpointer(SimpleCheckpointer):
    """For ``Runner(checkpointer=...)``: keeps each chunk's output, so that a run can resume.

    coffea's own checkpointer ignores the processor. This one reuses a chunk only if the processor's
    settings and calibration, its functions' code and the values that they refer to, the fileset's
    metadata and the input file are all unchanged. It cannot see into files that your functions open
    as they run: load such tables beforehand. Checkpoints are pickles, so use a directory that you
    trust.
    """

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        super().__init__(os.fspath(directory))
        # Fail here: on a worker, skipbadfiles would take the error for a bad file.
        self.fs.mkdirs(self.checkpoint_dir, exist_ok=True)

    def filepath(self, metadata: Mapping[str, Any], processor_instance: Any) -> str:
        version = file_version(metadata["filename"])
        key = fingerprint((processor_instance, sorted(metadata.items()), version))
        return f"{self.checkpoint_dir}/{key}{SUFFIX}"
