"""Store outputs in a zip of JSON and .npy files, with no pickle: see docs/file-format.md."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..definitions.version import FORMAT_VERSION, __version__, require_readable
from .atomic import FilePath, replacing
from .encoding import Reader, Writer
from .limits import BeyondLimits, MemoryAllowance, too_deep

_MANIFEST = "dirflow.json"
_FORMAT = "coffea-dirflow"
_LZ4_MAGIC = b"\x04\x22\x4d\x18"
# The most that a byte of JSON takes as Python objects.
_BYTES_PER_CHARACTER = 32


def save(out: Any, path: FilePath) -> None:
    """Store an output: sums, histograms, cutflow, settings and the choices of extraction.

    The file appears whole or not at all. Outputs of other processors may be in it too, if they
    consist of dicts, lists, numbers, text, numpy arrays and histograms.
    """
    with (
        replacing(path) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        content = Writer(archive).encode(out)
        header = {"format": _FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
        archive.writestr(_MANIFEST, json.dumps(header | {"content": content}))


def load(path: FilePath, *, max_bytes: float | None = None) -> Any:
    """Open a file written by `save`. It runs no code from the file.

    A file that would take more than ``max_bytes``, by default half of this machine's memory, is
    refused before it does.
    """
    allowance = MemoryAllowance(max_bytes)
    with open(path, "rb") as file:
        magic = file.read(4)
        foreign = f"{os.fspath(path)} is not a file written by dirflow.save or dirflow run"
        if magic == _LZ4_MAGIC:
            raise ValueError(f"{foreign}: it looks like a pickle, which coffea.util.load opens")
        if not b"PK\x03\x04".startswith(magic):
            raise ValueError(f"{foreign}: give the path of such an output")
        with _refusing_damage(path):
            archive = zipfile.ZipFile(file)
            manifest = _manifest(archive, allowance) if _MANIFEST in archive.namelist() else {}
            version = int(manifest.get("version", 0))
        if manifest.get("format") != _FORMAT:
            raise ValueError(f"{foreign}: it is another kind of zip archive")
        require_readable(version, os.fspath(path))
        with _refusing_damage(path):
            return Reader(archive, allowance, version).decode(manifest["content"])


def _manifest(archive: zipfile.ZipFile, allowance: MemoryAllowance) -> dict[str, Any]:
    size = archive.getinfo(_MANIFEST).file_size
    allowance.spend(size * _BYTES_PER_CHARACTER, "its manifest")
    with archive.open(_MANIFEST) as member:
        try:
            return dict(json.loads(member.read(size + 1)))
        except RecursionError:
            raise too_deep() from None


@contextmanager
def _refusing_damage(path: FilePath) -> Iterator[None]:
    """Turn whatever a damaged file raises into an error that names the file and the fix."""
    try:
        yield
    except BeyondLimits as error:
        raise ValueError(f"cannot open {os.fspath(path)}: {error}") from None
    except MemoryError as error:
        raise MemoryError(
            f"no memory is left to open {os.fspath(path)} ({error}): free some, or ask for more"
        ) from None
    except Exception as error:
        raise ValueError(
            f"{os.fspath(path)} is truncated or damaged ({type(error).__name__}: {error}): "
            "copy it again, or rerun the job that wrote it"
        ) from error
