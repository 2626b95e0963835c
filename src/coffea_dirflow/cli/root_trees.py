"""A chunk of a TTree or an RNTuple as events: through coffea, but for the fields it cannot take."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import awkward as ak
import uproot
from coffea.nanoevents import NanoEventsFactory

from ..runners.chunk_input import telling_read_errors
from .opening import Piece, only_reading, open_root


@contextlib.contextmanager
def root_events(chunk: Piece, schema: Any) -> Iterator[ak.Array]:
    path = chunk.source.path
    with only_reading(path):
        root = open_root(path)
    with root:
        with only_reading(path):
            # Read now, and kept by uproot: below, an error may also be the schema's.
            tree = root[chunk.treename]
            optional = _optional_fields(tree)
        with telling_read_errors(path):
            events = NanoEventsFactory.from_root(
                root,
                treepath=chunk.treename,
                entry_start=chunk.span.start,
                entry_stop=chunk.span.stop,
                schemaclass=schema,
                metadata=chunk.metadata,
                preload=chunk.source.preload,
                iteritems_options={"filter_field": _is_never_missing} if optional else {},
            ).events()
        for field in optional:
            events[field.name] = _read_when_used(field, chunk)
        yield events


def _optional_fields(tree: Any) -> list[Any]:
    """An RNTuple's fields that are, or hold, a std::optional. coffea refuses a file with any."""
    if isinstance(tree, uproot.TTree):
        return []
    return [field for field in tree.fields if not _is_never_missing(field)]


def _is_never_missing(field: Any) -> bool:
    form, _ = field.to_akform()
    return "IndexedOptionArray" not in form.to_json()


def _read_when_used(field: Any, chunk: Piece) -> ak.Array:
    form, _, placeholders = ak.to_buffers(field.to_akform()[0].contents[0].length_zero_array())

    @cache
    def buffers() -> dict[str, Any]:
        with only_reading(chunk.source.path):
            values = field.array(entry_start=chunk.span.start, entry_stop=chunk.span.stop)
        return ak.to_buffers(values)[2]

    def buffer(key: str) -> Any:
        return buffers()[key]

    return ak.from_buffers(form, len(chunk), {key: partial(buffer, key) for key in placeholders})
