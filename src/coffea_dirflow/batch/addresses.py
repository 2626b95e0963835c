"""The ways to name files: paths, URLs, ``FILE:TREE`` and wildcards."""

from __future__ import annotations

import glob
import os
import re
from pathlib import Path
from urllib.parse import unquote

import fsspec

from .retries import retried

_FILE_URL = re.compile(r"(?:file:(?://(?:localhost(?=/))?)?|local://)(.*)", re.DOTALL)
_ROOT_AND_TREE = re.compile(r"(.+\.root(?:\.\d+)?):(?!:)([^:]+)")
_CHOICES = re.compile(r"\{([^{}]*,[^{}]*)\}")


def is_remote(address: str) -> bool:
    return "://" in address


def normalised(address: str) -> str:
    """A remote URL as it is; anything else as an absolute path, with its links."""
    url = _FILE_URL.fullmatch(address)
    if url:
        address = url[1] if os.path.lexists(url[1]) else unquote(url[1])
    return address if is_remote(address) else str(Path(os.path.expanduser(address)).absolute())


def split_tree(address: str) -> tuple[str, str | None]:
    """A file that exists wins over a reading as ``FILE:TREE``."""
    if not os.path.lexists(normalised(address)):
        file, _, tree = address.rpartition(":")
        # In a chain of URLs, the tree follows the file's own link.
        first, chained, rest = address.partition("::")
        match = _ROOT_AND_TREE.fullmatch(address)
        if match:
            return match[1], match[2].strip("/")
        match = _ROOT_AND_TREE.fullmatch(first)
        if chained and match:
            return match[1] + chained + rest, match[2].strip("/")
        if file and not is_remote(file) and any(map(os.path.isfile, matching_files(file))):
            return file, tree.strip("/")
    return address, None


def matching_files(address: str) -> list[str]:
    """A pattern that matches nothing is returned as it is, to be reported as a missing file."""
    address = normalised(address)
    if os.path.lexists(address):
        return [address]
    found = [file for pattern in _spelled_out(address) for file in _matches(pattern) or [pattern]]
    return list(dict.fromkeys(found))


def _spelled_out(pattern: str) -> list[str]:
    """a{1,2} as a1 and a2."""
    match = _CHOICES.search(pattern)
    if not match:
        return [pattern]
    before, after = pattern[: match.start()], pattern[match.end() :]
    return [x for choice in match[1].split(",") for x in _spelled_out(before + choice + after)]


def _matches(pattern: str) -> list[str]:
    if not is_remote(pattern):
        return sorted(glob.glob(pattern, recursive=True))
    # In a URL, ? starts a query and [ an address.
    if "*" not in pattern:
        return []
    files = retried(lambda: fsspec.open_files(pattern))
    return sorted(file.full_name for file in files)
