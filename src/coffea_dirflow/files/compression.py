"""Read a file through its compression, which its first bytes tell."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zlib
from typing import IO, Any

#: How many bytes `unpacked` needs to see.
MAGIC_BYTES = 6
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"BZh\d1": bz2.open,
}


def unpacked(raw: IO[bytes], head: bytes) -> IO[bytes]:
    """The content of a file that starts with ``head``; the file itself, if it is not compressed."""
    for magic, opener in _OPENERS.items():
        if re.match(magic, head):
            return opener(raw)
    return raw


def is_damage(error: BaseException) -> bool:
    """Whether an error of reading means that the compressed data are damaged."""
    # bz2 has no error of its own, and a failing disk or network raises an OSError too.
    is_of_bz2 = isinstance(error, OSError) and error.args == ("Invalid data stream",)
    return is_of_bz2 or isinstance(error, gzip.BadGzipFile | lzma.LZMAError | zlib.error)
