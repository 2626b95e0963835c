"""The inputs of ``dirflow run``: a processor file, and files or a fileset."""

from __future__ import annotations

import importlib.util
import json
import sys
import traceback
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
from coffea.processor import ProcessorABC
from coffea.processor.executor import WorkItem

from ..combined import Combined

_MODULE = "dirflow_analysis"
_CHUNK_METADATA = {"dataset", "filename", "treename", "entrystart", "entrystop", "fileuuid"}


def load_analysis(argument: str) -> tuple[ProcessorABC, ModuleType]:
    """The processor that ``FILE.py`` or ``FILE.py:NAME`` defines, and the file's module."""
    file, name = argument.rsplit(":", 1) if ".py:" in argument else (argument, None)
    path = Path(file).resolve()
    spec = importlib.util.spec_from_file_location(_MODULE, path)
    if not path.is_file() or spec is None:
        raise ValueError(f"{file} is no Python file: name the processor's file before the inputs")
    module = sys.modules[_MODULE] = importlib.util.module_from_spec(spec)
    # Workers cannot import this file, so its functions travel as code.
    cloudpickle.register_pickle_by_value(module)
    sys.path.insert(0, str(path.parent))
    try:
        # Not through the loader, whose bytecode cache misses a quick edit of the same length.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        lines = [
            x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == str(path)
        ]
        where = f"{file}, line {lines[-1]}" if lines else file
        raise ValueError(f"{where}: {type(error).__name__}: {error}") from error

    found = {key: x for key, x in vars(module).items() if isinstance(x, ProcessorABC)}
    inner = [
        x
        for outer in found.values()
        if isinstance(outer, Combined)
        for x in outer.processors.values()
    ]
    outermost = list({id(x): key for key, x in found.items() if x not in inner}.values())
    name = name or ("processor" if "processor" in found or len(outermost) != 1 else outermost[0])
    if name not in found:
        raise ValueError(
            f"{file} defines no processor called {name!r}, but {list(found) or 'none at all'}: "
            f"set processor = DirectedFlowProcessor(...) in it, or choose one with {file}:NAME"
        )
    return found[name], module


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"{repeated[0]!r} appears twice, and the first would be lost")
    return dict(pairs)


def _read_json(path: str) -> Any:
    try:
        # From bytes, json recognises UTF-8 and UTF-16, with or without a byte-order mark.
        return json.loads(Path(path).read_bytes(), object_pairs_hook=_without_repeats)
    except ValueError as error:
        raise ValueError(
            f"cannot read the fileset {path}: {error}. Save it as JSON in UTF-8"
        ) from error


def _absolute(path: str) -> str:
    return path if "://" in path else str(Path(path).expanduser().resolve())


def _dataset(name: str, entry: Any, treename: str) -> list[WorkItem]:
    entry = entry if isinstance(entry, dict) else {"files": entry}
    files, own_tree = entry.get("files"), entry.get("treename")
    if not (isinstance(files, list | dict) and files and all(isinstance(x, str) for x in files)):
        raise ValueError(
            f"the dataset {name!r} has the files {files!r}: give a list of one or more paths, "
            'as in {"AuAu": ["a.root", "b.root"]}'
        )
    paths = [_absolute(path) for path in files]
    if repeated := [path for path, count in Counter(paths).items() if count > 1]:
        raise ValueError(
            f"{repeated[0]} is listed twice in {name!r}, and would count twice: drop one"
        )
    trees = files.values() if isinstance(files, dict) else [None] * len(paths)
    # coffea's preprocessing writes a dict with "object_path" in the place of the tree's name.
    trees = [tree.get("object_path") if isinstance(tree, dict) else tree for tree in trees]
    metadata = dict(entry.get("metadata") or {})
    if reserved := sorted(_CHUNK_METADATA & set(metadata)):
        raise ValueError(f"the metadata of {name!r} has {reserved}, which coffea sets: rename them")
    preload = frozenset(entry["preload"]) if "preload" in entry else None
    return [
        WorkItem(name, path, tree or own_tree or treename, 0, 0, b"", metadata, preload)
        for path, tree in zip(paths, trees, strict=True)
    ]


def load_fileset(inputs: Sequence[str], dataset: str, treename: str) -> list[WorkItem]:
    """One item for each file, with no entries yet."""
    if not any(path.lower().endswith(".json") for path in inputs):
        given = {dataset: list(inputs)}
    elif len(inputs) > 1:
        raise ValueError(f"got the inputs {list(inputs)}: give either files or one fileset JSON")
    else:
        given = _read_json(inputs[0])
        given = {dataset: given} if isinstance(given, list) else given
    if not isinstance(given, dict) or not given:
        raise ValueError(
            f'the fileset holds {given!r}: give datasets, as in {{"AuAu": ["a.root"]}}'
        )
    return [file for name, entry in given.items() for file in _dataset(name, entry, treename)]
