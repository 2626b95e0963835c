"""Make awkward arrays whose values are worked out, and so read, only when they are first used."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import awkward as ak
import numpy as np


class DeferredField(NamedTuple):
    """A field's type, which must be known beforehand, and the function that gives its values."""

    dtype: str
    values: Callable[[], Any]

    def buffer(self) -> np.ndarray:
        return np.ascontiguousarray(self.values(), self.dtype)


def deferred_numbers(length: int, field: DeferredField) -> ak.Array:
    """Make a flat array of ``length`` numbers."""
    form = ak.forms.NumpyForm(field.dtype, form_key="values")
    return ak.from_buffers(form, length, {"values-data": field.buffer})


def deferred_lists(
    length: int,
    counts: Callable[[], np.ndarray],
    items: DeferredField | Mapping[str, DeferredField],
) -> ak.Array:
    """Make ``length`` lists of numbers, or of records. Each field gives its values as one array."""
    fields = {"values": items} if isinstance(items, DeferredField) else items
    forms = [ak.forms.NumpyForm(field.dtype, form_key=name) for name, field in fields.items()]
    item = ak.forms.RecordForm(forms, list(fields)) if fields is items else forms[0]
    buffers = {f"{name}-data": field.buffer for name, field in fields.items()}
    buffers["lists-offsets"] = lambda: np.concatenate(([0], np.cumsum(counts(), dtype=np.int64)))
    return ak.from_buffers(ak.forms.ListOffsetForm("i64", item, form_key="lists"), length, buffers)
