"""Tell whether an input file has changed, wherever it lives."""

from __future__ import annotations

import hashlib
import os
from typing import IO, Any

import fsspec

_SAMPLED_BYTES = 2**16
#: What file systems call the facts that change with the content, in lower case.
_STAMPS = {
    *("size", "mtime", "created", "modified", "updated", "generation", "versionid"),
    *("etag", "lastmodified", "last-modified", "last_modified", "content-md5", "digest"),
}


def locate(address: str) -> tuple[Any, str]:
    """The file system and the path in it. fsspec alone would cut a local path at "::"."""
    if "://" in address or address.startswith("file:"):
        return fsspec.url_to_fs(address)
    local = fsspec.filesystem("file")
    return local, local.unstrip_protocol(address).removeprefix("file://")


def open_bytes(address: str) -> Any:
    system, path = locate(address)
    return system.open(path, "rb")


def hash_of_ends(file: IO[bytes]) -> str:
    """A ROOT file starts with its UUID, and a Parquet file ends with a summary of its content."""
    size = file.seek(0, 2)
    hashed = hashlib.sha256(str(size).encode())
    for start in (0, max(size - _SAMPLED_BYTES, 0)):
        file.seek(start)
        hashed.update(file.read(_SAMPLED_BYTES))
    return hashed.hexdigest()


def file_version(address: str | os.PathLike[str]) -> Any:
    """Differs after any change to the file; None if that cannot be told."""
    try:
        system, path = locate(os.fspath(address))
        system.invalidate_cache(path)
        stamps = {k: str(x) for k, x in system.info(path).items() if k.lower() in _STAMPS}
        with system.open(path, "rb", block_size=_SAMPLED_BYTES) as file:
            return sorted(stamps.items()), hash_of_ends(file)
    except Exception:
        return None
