"""A disk cache of compiled kernels that can cost time, but never a number or a run.

numba's own sees only a kernel's file, not what the kernel inlines. It also writes its index before
the code, so after a failed or simultaneous write the index names other code than it should. Here
each kernel and signature is one file, which is used only if its checksum fits both its content and
today's source.
"""

import contextlib
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

#: Kernels import from no other folders.
_SOURCES = "kernels", "definitions"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _source_stamp() -> bytes:
    package = Path(__file__).parents[1]
    files = sorted(x for folder in _SOURCES for x in (package / folder).glob("[!.]*.py"))
    tools = sys.version, np.__version__, numba.__version__, llvmlite.__version__
    options = numba.config.BOUNDSCHECK, numba.config.OPT
    sources = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(repr((tools, options)).encode() + sources).digest()


# Taken on import, so that it describes the code that runs, even after an upgrade on disk.
_STAMP = _source_stamp()


class _CheckedFiles:
    """Takes the place of numba's index. A new release overwrites the files of the last."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        module = function.__module__.rpartition(".")[2]
        self._folder, self._name = Path(folder), f"{module}.{function.__name__}"

    def _path(self, key: Any) -> Path:
        signature, processor, _ = key
        variant = repr((signature, processor, sys.version_info[:2])).encode()
        return self._folder / f"{self._name}.{hashlib.sha256(variant).hexdigest()[:16]}.kernel"

    @staticmethod
    def _checksum(path: Path, code: bytes) -> bytes:
        return hashlib.sha256(_STAMP + path.name.encode() + code).digest()

    def load(self, key: Any) -> Any:
        path = self._path(key)
        content = path.read_bytes()
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if checksum == self._checksum(path, code) else None

    def save(self, key: Any, compiled: Any) -> None:
        path, code = self._path(key), serialize.dumps(compiled)
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            partial.write_bytes(self._checksum(path, code) + code)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


class KernelCache(caching.FunctionCache):
    """Lies where numba's would: in ``NUMBA_CACHE_DIR``, beside the source, or in the home."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            # numba would first set up all of its compiler, which takes each worker half a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)
