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

import awkward as ak
import pyarrow.parquet
import uproot

from ..columns.layouts import advice_for_trees
from ..models.faults import BadModelFile
from ..models.formats import unigen
from ..models.model_file import FORMATS, ModelFile, format_of
from ..runners.chunk_input import UnreadableInput, in_one_line, is_fault_of_machine
from ..runners.events_read import UNCOUNTED, Span, joined
from ..runners.file_versions import hash_of_ends, open_bytes
from .addresses import is_remote
from .fileset import InputFile, TreeName
from .retries import retried

_TREE_CLASSES = ["TTree", "TNtuple", "TNtupleD", "*RNTuple"]
_LISTED_TREES = 10
_TIMEOUT_SECONDS = 60


@dataclass(frozen=True)
class Piece:
    """A range of entries of one tree or Parquet file, or all of a model's file."""

    input_file: InputFile
    #: "ROOT", "Parquet", or a model's format.
    kind: str
    treename: str
    fileuuid: str
    span: Span

    def __len__(self) -> int:
        return self.span.stop - self.span.start

    @property
    def is_model(self) -> bool:
        return self.kind in FORMATS

    def part(self, start: int, stop: int) -> Piece:
        return replace(self, span=self.span._replace(start=start, stop=stop))

    @property
    def metadata(self) -> dict[str, Any]:
        """As coffea's Runner gives it."""
        return {
            "dataset": self.input_file.dataset,
            "filename": self.input_file.path,
            "treename": self.treename,
            "entrystart": self.span.start,
            "entrystop": self.span.stop,
            "fileuuid": self.fileuuid,
        } | self.input_file.metadata


def as_events(records: ak.Array, chunk: Piece, schema: Any) -> ak.Array:
    """Records that coffea has not read, with the metadata that its events have."""
    named = ak.with_name(records, "NanoEvents")
    return ak.with_parameter(named, "metadata", chunk.metadata, behavior=schema.behavior())


@contextlib.contextmanager
def only_reading(path: str) -> Iterator[None]:
    """Around code that does nothing but read ``path``."""
    try:
        yield
    except UnreadableInput:
        raise
    except BadModelFile as error:
        raise UnreadableInput(error.fault) from error
    except Exception as error:
        if is_fault_of_machine(error):
            raise ValueError(
                f"this machine cannot read {path} ({in_one_line(error)}): the file is not at "
                "fault, so give the workers what they lack"
            ) from error
        raise UnreadableInput(in_one_line(error)) from error


def open_root(path: str) -> Any:
    # uproot's usual reader would take these characters of a path for a chain or a pattern.
    is_odd = not is_remote(path) and ("::" in path or glob.has_magic(path))
    options = {"handler": uproot.MemmapSource} if is_odd else {}
    return uproot.open({path: None}, timeout=_TIMEOUT_SECONDS, **options)


def pieces_of(input_file: InputFile) -> tuple[list[Piece], list[str]]:
    """What there is to read, and a line for each part that cannot be."""
    found: dict[str, Piece] = {}
    faults: dict[str, UnreadableInput] = {}

    def attempt() -> None:
        faults.clear()
        with only_reading(input_file.path):
            whole = _unless_root(input_file)
            if whole is not None:
                found[""] = whole
                return
            with open_root(input_file.path) as root:
                names = _matching_trees(root, input_file.tree)
                if not names:
                    # Asked for by its tree's name, UniGen is a tree like any other.
                    if not unigen.is_in(root):
                        raise _no_such_tree(root, input_file.tree)
                    found[""] = _whole_model(input_file, "UniGen")
                for name in (x for x in names if x not in found):
                    try:
                        with only_reading(input_file.path):
                            found[name] = _whole_tree(input_file, root, name)
                    except UnreadableInput as error:
                        faults[f"{input_file.path}:{name}"] = error
        if faults:
            raise next(iter(faults.values()))

    try:
        retried(attempt)
    except UnreadableInput as error:
        faults = faults or {input_file.path: error}
    pieces = [piece for whole in found.values() for piece in _within_steps(whole)]
    return pieces, [f"{name}: {error}" for name, error in faults.items()]


def _unless_root(input_file: InputFile) -> Piece | None:
    """Give all of a Parquet file or a model's file as one piece, or None for a ROOT file."""
    try:
        file = open_bytes(input_file.path)
    except IsADirectoryError as error:
        raise UnreadableInput("it is a folder; name its files, as in FOLDER/*.root") from error
    except FileNotFoundError as error:
        missing = "no file matches" if glob.has_magic(input_file.path) else "there is no such file"
        raise UnreadableInput(missing) from error
    with file:
        head = file.read(24)
        if head.startswith(b"root"):
            return None
        if head.startswith(b"PAR1"):
            rows = pyarrow.parquet.read_metadata(file).num_rows
            span = Span(hash_of_ends(file)[:32], 0, rows, input_file.path)
            return Piece(input_file, "Parquet", input_file.tree.name, "", span)
    model = format_of(input_file.path)
    if model:
        return _whole_model(input_file, model)
    content = f"it starts with {head!r}" if head else "it is empty"
    raise UnreadableInput(
        f"{content}, so it is no ROOT or Parquet file, no output of a model "
        f"({', '.join(FORMATS)}), nor a list of them"
    )


def _whole_model(input_file: InputFile, model: str) -> Piece:
    span = Span(ModelFile(input_file.path, model).identity(), 0, UNCOUNTED, input_file.path)
    return Piece(input_file, model, input_file.tree.name, "", span)


def _all_trees(root: Any) -> list[str]:
    return list(dict.fromkeys(root.keys(filter_classname=_TREE_CLASSES, cycle=False)))


def _matching_trees(root: Any, wanted: TreeName) -> list[str]:
    if wanted.name in root and any(
        fnmatch.fnmatchcase(root.classname_of(wanted.name), x) for x in _TREE_CLASSES
    ):
        return [wanted.name]
    return [name for name in _all_trees(root) if fnmatch.fnmatchcase(name, wanted.name)]


def _no_such_tree(root: Any, wanted: TreeName) -> UnreadableInput:
    """Make the error for a missing tree, which lists the trees that the file has."""
    trees = _all_trees(root)
    if not trees:
        return UnreadableInput("it has no trees at all")
    advice = advice_for_trees(trees)
    if len(trees) > _LISTED_TREES:
        # Numbered folders, such as DF_2273751408283648, are one choice.
        patterns = list(dict.fromkeys(re.sub(r"\d{3,}(?=/)", "*", name) for name in trees))
        trees = difflib.get_close_matches(wanted.name, patterns, len(patterns), 0)
    more = f" and {len(trees) - _LISTED_TREES} more" if len(trees) > _LISTED_TREES else ""
    choice = f"choose from {trees[:_LISTED_TREES]}{more} {wanted.origin}"
    return UnreadableInput(f"it has no tree {wanted.name!r}; {choice}{advice and '. '}{advice}")


def _whole_tree(input_file: InputFile, root: Any, name: str) -> Piece:
    """Give all of a tree as one piece, with a hash that is the same for each copy of it."""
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
        input_file.path if name == "Events" else f"{input_file.path}:{name}",
    )
    return Piece(input_file, "ROOT", name, str(uuid.UUID(bytes=root.file.fUUID)), span)


def _within_steps(whole: Piece) -> list[Piece]:
    """Cut a file's piece to the steps that its fileset gives."""
    input_file, entries = whole.input_file, len(whole)
    if input_file.steps is None:
        return [whole]
    if whole.is_model:
        raise ValueError(
            f"the fileset gives steps for {input_file.path}, but a model's file is read whole: "
            "drop them, or make a tree of it with dirflow convert"
        )
    if input_file.entries not in (None, entries):
        raise ValueError(
            f"{whole.span.name} has {entries} events, but the fileset's steps were made for "
            f"{input_file.entries}: preprocess it again"
        )
    steps = (
        whole.part(min(start, entries), min(stop, entries)).span for start, stop in input_file.steps
    )
    # The steps need not travel with each chunk.
    bare = replace(whole, input_file=replace(input_file, steps=None))
    return [replace(bare, span=span) for span in joined(steps)] or [bare.part(0, 0)]
