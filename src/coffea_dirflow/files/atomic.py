"""Write a file so that it appears whole or not at all."""

from __future__ import annotations

import hashlib
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import uproot

FilePath = str | os.PathLike[str]

_SUFFIX = ".partial"


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """An open file, which takes the place of ``path`` only once it is complete."""
    # A link stays, and the file that it names is replaced.
    target = Path(path).resolve() if Path(path).is_symlink() else Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: create the folder {target.parent} first")
    # With neither the target's name, which may be too long, nor the suffix that programs look for.
    stem = "." + hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]
    _remove_abandoned(target.parent.glob(f"{stem}-*{_SUFFIX}"))
    partial = target.with_name(f"{stem}-{uuid.uuid4().hex}{_SUFFIX}")
    try:
        with partial.open("wb+") as held:
            _lock(held)
            # A twin, which the writer may close without giving up the lock.
            with open(os.dup(held.fileno()), "rb+") as file:
                yield file
            os.fsync(held.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _lock(file: IO[bytes]) -> bool:
    """Until it is closed or this process ends. False if another holds it, or there are no locks."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError):
        return False
    return True


def _remove_abandoned(partials: Iterable[Path]) -> None:
    """Those that killed programs have left. One that is still being written is locked."""
    for partial in partials:
        with suppress(OSError), partial.open("rb+") as file:
            if _lock(file):
                partial.unlink()


@contextmanager
def new_root_file(path: FilePath, **options: Any) -> Iterator[Any]:
    """As `uproot.recreate`, which would cut a path at "::" and overwrite another file."""
    with replacing(path) as partial, uproot.recreate(partial, **options) as file:
        yield file
