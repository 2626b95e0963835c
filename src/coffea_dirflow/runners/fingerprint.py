"""A hash of all that decides what an object computes: its data, and the code that it reaches.

A pickle will not do: it names an importable function without its code, and its bytes vary from
one process to the next. Where in doubt, the hash errs towards differing.
"""

from __future__ import annotations

import contextlib
import copyreg
import dis
import hashlib
import importlib
import sys
import sysconfig
import types
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

_OWN_PACKAGE = __name__.partition(".")[0]
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__"),
    *("__loader__", "__module__", "__path__", "__slotnames__", "__spec__", "__weakref__"),
    *("__warningregistry__", "_abc_impl"),
}
_PLAIN_WRAPPERS: tuple[Any, ...] = (staticmethod, classmethod, type(cache(len)))
#: Under this name a class, but not its subclasses, may list attributes that no chunk depends on.
_UNUSED_BY_PROCESS = "_unused_by_process"


class Digested:
    """Has a hash of its own, which stands for it wherever its content is kept."""

    digest: str


def _is_installed(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & set(path.parts))


def is_users_file(path: Path) -> bool:
    """Whether a module's file is neither Python's nor an installed package's."""
    return not (_is_installed(path) or path.is_relative_to(sysconfig.get_path("stdlib")))


@cache
def _library_stamp(package: str) -> str | None:
    """A hash of an installed package's source; None for the user's own code."""
    if package in sys.builtin_module_names:
        return sys.version
    file = getattr(sys.modules.get(package), "__file__", None)
    if package in ("__main__", "__mp_main__") or file is None:
        return None
    path = Path(file)
    if package != _OWN_PACKAGE and not _is_installed(path):
        return None if is_users_file(path) else sys.version
    sources = sorted(path.parent.rglob("*.py")) if path.name == "__init__.py" else [path]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


def _stamp(module: str | None) -> str | None:
    return _library_stamp((module or "").partition(".")[0])


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _function_parts(function: types.FunctionType) -> list[Any]:
    """List what decides a function's outcome: its code, and the values that it refers to."""
    parts: list[Any] = [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            parts.append(cell.cell_contents)
    stamp = _stamp(function.__globals__.get("__name__"))
    if stamp:
        return [*parts, function.__module__, function.__code__, stamp]
    parts += [function.__code__, vars(function)]
    instructions = list(_instructions(function.__code__))
    for name in dict.fromkeys(
        x.argval for x in instructions if x.opname.startswith("LOAD_") and x.opcode in dis.hasname
    ):
        if name in function.__globals__ and name not in _BOOKKEEPING:
            parts.append((name, function.__globals__[name]))
    for name in dict.fromkeys(x.argval for x in instructions if x.opname == "IMPORT_NAME"):
        for absolute in (name, f"{function.__globals__.get('__package__')}.{name}".rstrip(".")):
            with contextlib.suppress(ImportError, ValueError):
                parts.append(importlib.import_module(absolute))
    return parts


def _namespace(owner: Any) -> list[Any]:
    return sorted((key, x) for key, x in vars(owner).items() if key not in _BOOKKEEPING)


def _parts(value: Any) -> list[Any]:
    """What a value is made of."""
    if isinstance(value, Digested):
        return [value.digest]
    unused = vars(type(value)).get(_UNUSED_BY_PROCESS)
    if unused:
        return [type(value), {k: x for k, x in vars(value).items() if k not in unused}]
    if type(value) is np.vectorize:
        return [{key: x for key, x in vars(value).items() if key != "_ufunc"}]
    if type(value) in (list, tuple):
        return list(value)
    if type(value) in (dict, types.MappingProxyType):
        return list(value.items())
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return [str(value.dtype), value.shape, value.tobytes()]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.ModuleType):
        return [value.__name__, _stamp(value.__name__) or _namespace(value)]
    if isinstance(value, type):
        stamp = _stamp(value.__module__)
        return [value.__qualname__, stamp or [value.__bases__, _namespace(value)]]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, cached_property):
        return [value.func]
    # These decorators add no state that matters, and pickle by name or with a random id.
    if isinstance(value, _PLAIN_WRAPPERS) or type(value).__module__.startswith("numba."):
        with contextlib.suppress(AttributeError):
            return [value.__wrapped__]
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        # This usually holds an address, so that nothing is reused.
        return [repr(value)]
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def fingerprint(root: Any) -> str:
    """Hash an object with all its parts, so that equal analyses agree in any process."""
    # Values are kept beside their hashes, so that no id is used twice.
    known: dict[int, tuple[Any, bytes]] = {}

    def digest(value: Any) -> bytes:
        if id(value) in known:
            return known[id(value)][1]
        if isinstance(value, bytes):
            content = value
        elif type(value) in (type(None), bool, int, float, complex, str):
            content = ascii(value).encode()
        else:
            known[id(value)] = value, b"a cycle"
            if isinstance(value, set | frozenset):
                content = b"".join(sorted(map(digest, value)))
            else:
                content = b"".join(map(digest, _parts(value)))
        hashed = hashlib.sha256(f"{type(value).__qualname__}:".encode() + content).digest()
        known[id(value)] = value, hashed
        return hashed

    return digest(root).hex()
