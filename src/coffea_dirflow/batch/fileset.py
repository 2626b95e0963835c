"""The inputs of ``dirflow run``: files, text lists of them, and coffea filesets."""

from __future__ import annotations

import json
import lzma
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

from coffea.dataset_tools.filespec import GenericFileSpec

from ..files.compression import MAGIC_BYTES, unpacked
from ..models.faults import BadModelFile
from ..models.model_file import format_of
from .addresses import is_remote, matching_files, normalised, split_tree
from .fileset_text import language_of, parsed

_CHUNK_METADATA = {"dataset", "filename", "treename", "entrystart", "entrystop", "fileuuid"}
_DATASET_KEYS = {"files", "treename", "metadata", "preload"}
_DATA_SUFFIX = re.compile(r"\.(root|parquet|parq|pq)(\.\d+)?$", re.IGNORECASE)
_HEAD_BYTES = 2**14


class TreeName(NamedTuple):
    #: It may hold wildcards.
    name: str
    #: Where the user can change it.
    origin: str


@dataclass(frozen=True)
class InputFile:
    """One file of a dataset, not yet opened."""

    dataset: str
    path: str
    tree: TreeName
    #: The ranges of entries to read; None for all.
    steps: tuple[tuple[int, int], ...] | None = None
    #: The length that the fileset knows it by.
    entries: int | None = None
    metadata: dict[str, Any] = field(default_factory=dict, compare=False)
    preload: frozenset[str] | None = None


def load_fileset(inputs: Sequence[str], dataset: str, tree: TreeName) -> list[InputFile]:
    """List the files that the command's ``inputs`` name.

    The ``dataset`` and the ``tree`` are those of the files that are given none of their own.
    """
    input_files: list[InputFile] = []
    plain = InputFile(dataset, "", tree)
    for given in inputs:
        text = _text_in(normalised(given))
        if text is None:
            input_files += _named(given, plain)
        elif language := language_of(text, given):
            input_files += _of_fileset(parsed(text, given, language), plain)
        else:
            input_files += (
                input_file for line in _lines(text) for input_file in _named(line, plain)
            )
    if not input_files:
        raise ValueError(f"{', '.join(inputs)} names no file: give at least one")
    repeated = [input_file for input_file, count in Counter(input_files).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{repeated[0].path} is listed twice in {repeated[0].dataset!r}, and would count "
            "twice: drop one"
        )
    return input_files


def _text_in(path: str) -> str | None:
    """The content of a fileset or a list; None for any other file, which holds events or is bad."""
    # Thousands of data files are opened sooner by the workers.
    if is_remote(path) or _DATA_SUFFIX.search(path):
        return None
    try:
        # A pipe can be read only once.
        if os.path.isfile(path) and format_of(path):
            return None
        with open(path, "rb") as raw:
            file = unpacked(raw, raw.peek(MAGIC_BYTES))
            head = file.read(_HEAD_BYTES)
            # This recognises UTF-8 and UTF-16, with or without a byte-order mark.
            encoding = json.detect_encoding(head)
            start = head.decode(encoding, "replace")
            if "\0" in start or not (language_of(start, path) or any(map(_is_name, _lines(start)))):
                return None
            return (head + file.read()).decode(encoding)
    except UnicodeError as error:
        raise ValueError(f"cannot read {path}: {error}. Save it in UTF-8") from error
    except (OSError, EOFError, zlib.error, lzma.LZMAError, BadModelFile):
        return None


def _lines(text: str) -> list[str]:
    lines = (line.strip().strip("\"'") for line in text.splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def _is_name(line: str) -> bool:
    path = normalised(split_tree(line)[0])
    is_url = re.fullmatch(r"[\w:]+://\S+", line)
    return bool(is_url or _DATA_SUFFIX.search(path)) or any(
        map(os.path.isfile, matching_files(path))
    )


def _named(address: str, like: InputFile) -> list[InputFile]:
    file, tree = split_tree(address)
    if tree:
        like = replace(like, tree=TreeName(tree, "after the file's name"))
    return [replace(like, path=path) for path in matching_files(file)]


def _of_fileset(fileset: Any, plain: InputFile) -> Iterator[InputFile]:
    """Yield the files of a coffea fileset. They take their defaults from ``plain``."""
    fileset = {plain.dataset: fileset} if isinstance(fileset, list) else fileset
    if not isinstance(fileset, dict) or not fileset:
        raise ValueError(
            f'the fileset holds {fileset!r}: give datasets, as in {{"AuAu": ["a.root"]}}'
        )
    for name, entry in fileset.items():
        # coffea also takes a dataset that is only its files.
        is_described = isinstance(entry, dict) and _DATASET_KEYS & set(entry)
        yield from _of_dataset(
            entry if is_described else {"files": entry}, replace(plain, dataset=name)
        )


def _of_dataset(entry: dict[str, Any], like: InputFile) -> Iterator[InputFile]:
    """Yield the files of one dataset's entry. They take their defaults from ``like``."""
    files, metadata = entry.get("files"), dict(entry.get("metadata") or {})
    is_list = isinstance(files, list) and files and all(isinstance(x, str) for x in files)
    # An empty dict is what slicing leaves of a dataset that lies outside the slice.
    if not (is_list or isinstance(files, dict)):
        raise ValueError(
            f"the dataset {like.dataset!r} has the files {files!r:.200}: give a list of one or "
            'more paths, as in {"AuAu": ["a.root", "b.root"]}'
        )
    reserved = sorted(_CHUNK_METADATA & set(metadata))
    if reserved:
        raise ValueError(
            f"the metadata of {like.dataset!r} has {reserved}, which coffea sets: rename them"
        )
    preload = entry.get("preload")
    like = replace(like, metadata=metadata, preload=frozenset(preload) if preload else None)
    tree = entry.get("treename")
    if tree:
        like = replace(like, tree=TreeName(tree, f"in the fileset's dataset {like.dataset!r}"))
    for address in files or ():
        described = files[address] if isinstance(files, dict) else None
        yield from _named(address, _with_file_entry(like, address, described))


def _with_file_entry(like: InputFile, address: str, entry: Any) -> InputFile:
    """Apply what a fileset says of one file: its tree, its steps and its length."""
    entry = dict(entry) if isinstance(entry, dict) else {"object_path": entry}
    steps = entry.pop("steps", None)
    if isinstance(steps, list) and all(isinstance(x, int) for x in steps) and len(steps) != 1:
        # uproot also takes the steps' boundaries.
        steps = list(map(list, pairwise(steps)))
    try:
        spec = GenericFileSpec(**entry, steps=steps or None)
        if any(start > stop for start, stop in spec.steps or ()):
            raise ValueError("one of its steps ends before it starts")
    except ValueError as error:
        # pydantic's own message takes several lines.
        faults = [x["msg"] for x in error.errors()] if hasattr(error, "errors") else [error]
        raise ValueError(
            f"the fileset's entry for {address} is impossible ({faults[0]}): give a tree's name, "
            "or an object_path and steps that do not overlap"
        ) from error
    if spec.object_path:
        like = replace(like, tree=TreeName(spec.object_path, "in the fileset's entry for it"))
    checked = None if steps is None else tuple((start, stop) for start, stop in spec.steps or ())
    return replace(like, steps=checked, entries=spec.num_entries)
