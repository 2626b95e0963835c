"""A chunk of a TTree or an RNTuple as events: through coffea, but for the fields it cannot take."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from functools import cache, partial
from typing import Any

import awkward as ak
import uproot
from coffea.nanoevents import NanoEventsFactory

from ..runners.chunk_input import telling_read_errors
from .opening import Piece, only_reading, open_root


@contextlib.contextmanager
def root_events(chunk: Piece, schema: Any) -> Iterator[ak.Array]:
    """Give a chunk's events. Its file stays open within the context."""
    path = chunk.input_file.path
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
                preload=chunk.input_file.preload,
                iteritems_options=_without(optional),
            ).events()
        for name, form in optional.items():
            events[name] = _read_when_used(tree[name], form, chunk)
        yield events


def _optional_fields(tree: Any) -> dict[str, ak.forms.Form]:
    """An RNTuple's fields that are, or hold, a std::optional. coffea refuses a file with any."""
    if isinstance(tree, uproot.TTree):
        return {}
    # All at once, as uproot goes through every field to find the form of one.
    record, _ = tree.to_akform()
    forms = dict(zip(record.fields, record.contents, strict=True))
    return {name: form for name, form in forms.items() if "IndexedOptionArray" in form.to_json()}


def _without(names: Collection[str]) -> dict[str, Any]:
    """The options that make uproot pass over these fields, and over their members."""

    def is_offered(field: Any) -> bool:
        return field.name not in names if field.top_level else is_offered(field.parent)

    return {"filter_field": is_offered} if names else {}


def _read_when_used(field: Any, form: ak.forms.Form, chunk: Piece) -> ak.Array:
    """Give a field of an RNTuple as an array that reads it only on first use."""
    form, _, placeholders = ak.to_buffers(form.length_zero_array())

    @cache
    def buffers() -> dict[str, Any]:
        with only_reading(chunk.input_file.path):
            values = field.array(entry_start=chunk.span.start, entry_stop=chunk.span.stop)
        return ak.to_buffers(values)[2]

    def buffer(key: str) -> Any:
        return buffers()[key]

    return ak.from_buffers(form, len(chunk), {key: partial(buffer, key) for key in placeholders})
