"""The processor file of ``dirflow run``, and the helper modules that it imports."""

from __future__ import annotations

import contextlib
import sys
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
from coffea.processor import ProcessorABC

from ..combined import Combined
from ..runners.fingerprint import is_users_file
from ..systematics import Systematics

_MODULE = "dirflow_analysis"


@dataclass(frozen=True)
class ProcessorFile:
    """A processor, with the module that its file became."""

    processor: ProcessorABC
    module: ModuleType
    #: The user's own modules that it imported.
    helpers: list[ModuleType]

    def pickled_with_helpers(self, value: Any) -> bytes:
        """For remote workers, which lack the helpers or hold an earlier edit of them."""
        # One that holds a lock, say, cannot travel; the workers may still be able to import it.
        with contextlib.suppress(Exception), _pickling_by_value(self.helpers):
            return cloudpickle.dumps(value)
        return cloudpickle.dumps(value)


@contextlib.contextmanager
def _pickling_by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@contextlib.contextmanager
def loaded_processor_file(argument: str) -> Iterator[ProcessorFile]:
    """What ``FILE.py`` or ``FILE.py:NAME`` defines. Its imports last as long as the context."""
    file, name = argument.rsplit(":", 1) if ".py:" in argument else (argument, None)
    path = Path(file).resolve()
    if not (path.is_file() and ".py" in (path.suffix, Path(file).suffix)):
        raise ValueError(f"{file} is no Python file: name the processor's file before the inputs")
    search_path, imported = list(sys.path), set(sys.modules)
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))
    try:
        # Workers cannot import this file, so its functions travel as code.
        with _pickling_by_value([module]):
            _execute(module, path, file)
            helpers = [x for x in _users_modules(imported) if x is not module]
            yield ProcessorFile(_processor_in(module, name, file), module, helpers)
    finally:
        for own in _users_modules(imported):
            del sys.modules[own.__name__]
        sys.modules.pop(_MODULE, None)
        sys.path[:] = search_path


def _users_modules(imported_before: set[str]) -> list[ModuleType]:
    """List the user's own modules that were imported since ``imported_before``."""
    found = []
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in imported_before or getattr(module, "__name__", "") != name:
            continue
        # A folder without __init__.py is a package that has no file.
        attributes = getattr(module, "__dict__", {})
        places = [attributes.get("__file__"), *(attributes.get("__path__") or ())]
        place = next((Path(x) for x in places if isinstance(x, str)), None)
        if place and (place.suffix == ".py" or place.is_dir()) and is_users_file(place):
            found.append(module)
    return found


def _execute(module: ModuleType, path: Path, file: str) -> None:
    """Run the processor's file. An error in it is reported with its line."""
    try:
        # Not through a loader, whose bytecode cache misses a quick edit of the same length.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        lines = [
            x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == str(path)
        ]
        where = f"{file}, line {lines[-1]}" if lines else file
        raise ValueError(f"{where}: {type(error).__name__}: {error}") from error


def _parts_of(processor: ProcessorABC) -> Iterator[ProcessorABC]:
    if isinstance(processor, Systematics):
        yield processor.nominal
    for part in processor.processors.values() if isinstance(processor, Combined) else ():
        yield from (part, *_parts_of(part))


def _processor_in(module: ModuleType, name: str | None, file: str) -> ProcessorABC:
    """Find the processor ``name``; or else ``processor``, or the only outermost one."""
    found = {key: x for key, x in vars(module).items() if isinstance(x, ProcessorABC)}
    inner = [x for outer in found.values() for x in _parts_of(outer)]
    outermost = list({id(x): key for key, x in found.items() if x not in inner}.values())
    name = name or ("processor" if "processor" in found or len(outermost) != 1 else outermost[0])
    if name not in found:
        raise ValueError(
            f"{file} defines no processor called {name!r}, but {list(found) or 'none at all'}: "
            f"set processor = DirectedFlowProcessor(...) in it, or choose one with {file}:NAME"
        )
    return found[name]
