"""Open an input on a worker: what kind of file it is, and which events it offers."""

from __future__ import annotations

import contextlib
import difflib
import fnmatch
import glob
import hashlib
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pyarrow.parquet
import uproot

from ..runners.chunk_input import UnreadableInput, in_one_line, is_fault_of_machine
from ..runners.events_read import Span, joined
from ..runners.file_versions import hash_of_ends, locate
from .addresses import is_remote
from .fileset import Source, TreeName
from .retries import retried

_TREE_CLASSES = ["TTree", "TNtuple", "TNtupleD", "*RNTuple"]
_LISTED_TREES = 10
_TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class Piece:
    """A range of entries of one tree, or of a Parquet file."""

    source: Source
    is_parquet: bool
    treename: str
    fileuuid: str
    span: Span

    def __len__(self) -> int:
        return self.span.stop - self.span.start

    def part(self, start: int, stop: int) -> Piece:
        return replace(self, span=self.span._replace(start=start, stop=stop))

    @property
    def metadata(self) -> dict[str, Any]:
        """As coffea's Runner gives it."""
        return {
            "dataset": self.source.dataset,
            "filename": self.source.path,
            "treename": self.treename,
            "entrystart": self.span.start,
            "entrystop": self.span.stop,
            "fileuuid": self.fileuuid,
        } | self.source.metadata


@contextlib.contextmanager
def only_reading(path: str) -> Iterator[None]:
    """Around code that does nothing but read ``path``."""
    try:
        yield
    except UnreadableInput:
        raise
    except Exception as error:
        if is_fault_of_machine(error):
            raise ValueError(
                f"this machine cannot read {path} ({in_one_line(error)}): the file is not at "
                "fault, so give the workers what they lack"
            ) from error
        raise UnreadableInput(in_one_line(error)) from error


def open_bytes(path: str) -> Any:
    system, inner = locate(path)
    return system.open(inner, "rb")


def open_root(path: str) -> Any:
    # uproot's usual reader would take these characters of a path for a chain or a pattern.
    is_odd = not is_remote(path) and ("::" in path or glob.has_magic(path))
    options = {"handler": uproot.MemmapSource} if is_odd else {}
    return uproot.open({path: None}, timeout=_TIMEOUT_SECONDS, **options)


def pieces_of(source: Source) -> tuple[list[Piece], list[str]]:
    """What there is to read, and a line for each part that cannot be."""
    found: dict[str, Piece] = {}
    faults: dict[str, UnreadableInput] = {}

    def attempt() -> None:
        faults.clear()
        with only_reading(source.path):
            if (whole := _as_parquet(source)) is not None:
                found[""] = whole
                return
            with open_root(source.path) as root:
                for name in (x for x in _tree_names(root, source.tree) if x not in found):
                    try:
                        with only_reading(source.path):
                            found[name] = _whole_tree(source, root, name)
                    except UnreadableInput as error:
                        faults[f"{source.path}:{name}"] = error
        if faults:
            raise next(iter(faults.values()))

    try:
        retried(attempt)
    except UnreadableInput as error:
        faults = faults or {source.path: error}
    pieces = [piece for whole in found.values() for piece in _within_steps(whole)]
    return pieces, [f"{name}: {error}" for name, error in faults.items()]


def _as_parquet(source: Source) -> Piece | None:
    """None for a ROOT file."""
    try:
        file = open_bytes(source.path)
    except IsADirectoryError as error:
        raise UnreadableInput("it is a folder; name its files, as in FOLDER/*.root") from error
    except FileNotFoundError as error:
        missing = "no file matches" if glob.has_magic(source.path) else "there is no such file"
        raise UnreadableInput(missing) from error
    with file:
        head = file.read(24)
        if head.startswith(b"root"):
            return None
        if not head.startswith(b"PAR1"):
            content = f"it starts with {head!r}" if head else "it is empty"
            raise UnreadableInput(
                f"{content}, so it is no ROOT or Parquet file, nor a list of them"
            )
        span = Span(
            hash_of_ends(file)[:32], 0, pyarrow.parquet.read_metadata(file).num_rows, source.path
        )
    return Piece(source, True, source.tree.name, "", span)


def _tree_names(root: Any, wanted: TreeName) -> list[str]:
    if wanted.name in root and any(
        fnmatch.fnmatchcase(root.classname_of(wanted.name), x) for x in _TREE_CLASSES
    ):
        return [wanted.name]
    trees = list(dict.fromkeys(root.keys(filter_classname=_TREE_CLASSES, cycle=False)))
    if matching := [name for name in trees if fnmatch.fnmatchcase(name, wanted.name)]:
        return matching
    if not trees:
        raise UnreadableInput("it has no trees at all")
    if len(trees) > _LISTED_TREES:
        # Numbered folders, such as DF_2273751408283648, are one choice.
        patterns = list(dict.fromkeys(re.sub(r"\d{3,}(?=/)", "*", name) for name in trees))
        trees = difflib.get_close_matches(wanted.name, patterns, len(patterns), 0)
    more = f" and {len(trees) - _LISTED_TREES} more" if len(trees) > _LISTED_TREES else ""
    raise UnreadableInput(
        f"it has no tree {wanted.name!r}; choose from {trees[:_LISTED_TREES]}{more} {wanted.origin}"
    )


def _whole_tree(source: Source, root: Any, name: str) -> Piece:
    tree = root[name]
    # Files made from one template, or reproducibly, share their UUID, but not the sizes of their
    # data. A tree's first baskets are the same in each of its cycles, and after it has grown.
    if isinstance(tree, uproot.TTree):
        sizes = [x.member("fBasketBytes")[:1].tolist() for x in tree.itervalues(recursive=True)]
    else:
        sizes = [tree.member(x) for x in ("fSeekFooter", "fNBytesFooter")]
    identity = repr((root.file.fUUID, tree.object_path.partition(";")[0], sizes))
    span = Span(
        hashlib.sha256(identity.encode()).hexdigest()[:32],
        0,
        int(tree.num_entries),
        source.path if name == "Events" else f"{source.path}:{name}",
    )
    return Piece(source, False, name, str(uuid.UUID(bytes=root.file.fUUID)), span)


def _within_steps(whole: Piece) -> list[Piece]:
    source, entries = whole.source, len(whole)
    if source.steps is None:
        return [whole]
    if source.entries not in (None, entries):
        raise ValueError(
            f"{whole.span.name} has {entries} events, but the fileset's steps were made for "
            f"{source.entries}: preprocess it again"
        )
    steps = (
        whole.part(min(start, entries), min(stop, entries)).span for start, stop in source.steps
    )
    # The steps need not travel with each chunk.
    bare = replace(whole, source=replace(source, steps=None))
    return [replace(bare, span=span) for span in joined(steps)] or [bare.part(0, 0)]
