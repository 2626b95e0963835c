"""A chunk of a Parquet file as events: through coffea where it can, or else through awkward."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import awkward as ak
import numpy as np
import pyarrow
import pyarrow.parquet
from coffea.nanoevents import NanoEventsFactory

from ..runners.file_versions import open_bytes
from .opening import Piece, as_events, only_reading


class _RowGroups(pyarrow.parquet.ParquetFile):
    """A Parquet file of which only a chunk's row groups are read; coffea would read them all."""

    def __init__(self, file: Any, start: int, stop: int) -> None:
        super().__init__(file, page_checksum_verification=True)
        sizes = [self.metadata.row_group(k).num_rows for k in range(self.num_row_groups)]
        edges = np.cumsum([0, *sizes])
        self._groups = np.flatnonzero((edges[:-1] < stop) & (edges[1:] > start)).tolist()
        first = int(edges[self._groups[0]]) if self._groups else start
        #: Of the chunk, within what `read` returns.
        self.rows = slice(start - first, stop - first)

    def read(self, columns: Any = None, use_threads: bool = False) -> Any:
        return self.read_row_groups(self._groups, columns, use_threads).combine_chunks()

    def suits_coffea(self) -> bool:
        """coffea reads only numbers and lists of them, and garbles missing ones unless floats."""
        if not all(_is_number(_item_type(column)) for column in self.schema_arrow):
            return False
        return not any(
            self._has_missing(k, column)
            for k, column in enumerate(self.schema_arrow)
            if not pyarrow.types.is_floating(_item_type(column))
        )

    def _has_missing(self, number: int, column: Any) -> bool:
        """Whether a column has a missing value in the chunk's row groups."""
        counted = (self.metadata.row_group(k).column(number).statistics for k in self._groups)
        # That count includes empty lists, so only a zero in it saves reading the column.
        if all(x is not None and x.null_count == 0 for x in counted):
            return False
        is_list = _is_list(_stored(column.type))
        if not (_stored(column.type).value_field if is_list else column).nullable:
            return False
        values = self.read([column.name])[0].chunk(0)
        values = getattr(values, "storage", values)
        return bool((values.flatten() if is_list else values).null_count)


def _stored(kind: Any) -> Any:
    return getattr(kind, "storage_type", kind)


def _is_list(kind: Any) -> bool:
    return pyarrow.types.is_list(kind) or pyarrow.types.is_large_list(kind)


def _item_type(column: Any) -> Any:
    kind = _stored(column.type)
    return _stored(kind.value_type) if _is_list(kind) else kind


def _is_number(kind: Any) -> bool:
    tests = pyarrow.types.is_integer, pyarrow.types.is_floating, pyarrow.types.is_boolean
    return any(test(kind) for test in tests)


@contextlib.contextmanager
def parquet_events(chunk: Piece, schema: Any) -> Iterator[ak.Array]:
    """Give a chunk's events. Its file stays open within the context."""
    path = chunk.input_file.path
    with contextlib.ExitStack() as stack:
        with only_reading(path):
            handle = stack.enter_context(open_bytes(path))
            file = _RowGroups(handle, chunk.span.start, chunk.span.stop)
            table = None if len(chunk) and file.suits_coffea() else file.read()
        if table is None:
            rows = {"entry_start": file.rows.start, "entry_stop": file.rows.stop}
            yield NanoEventsFactory.from_parquet(
                file, schemaclass=schema, metadata=chunk.metadata, **rows
            ).events()
        else:
            # Sliced only now: awkward misplaces the missing values of a sliced table.
            yield as_events(ak.from_arrow(table)[file.rows], chunk, schema)
