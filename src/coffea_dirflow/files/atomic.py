"""Write a file so that it appears whole or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uproot

FilePath = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A path to write to, which takes the place of ``path`` only once it is complete."""
    # A link stays, and the file that it names is replaced.
    target = Path(path).resolve() if Path(path).is_symlink() else Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: create the folder {target.parent} first")
    partial = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def new_root_file(path: FilePath, **options: Any) -> Iterator[Any]:
    """As `uproot.recreate`, which would cut a path at "::" and overwrite another file."""
    with (
        replacing(path) as partial,
        partial.open("wb+") as handle,
        uproot.recreate(handle, **options) as file,
    ):
        yield file
