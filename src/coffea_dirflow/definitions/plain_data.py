"""Reduce what users give to the plain types that can be stored and compared."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar

_Record = TypeVar("_Record")


def with_plain_text(value: Any) -> Any:
    """The same value, with each text in it, at any depth and as a key too, as an exact `str`.

    A member of a ``(str, Enum)`` equals its text, but is formatted as its name. The arrays of the
    sums are named by formatting, so they would not be found again under the stored text.
    """
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, Mapping):
        return {with_plain_text(key): with_plain_text(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(with_plain_text, value))
    return value


def as_list(value: Any) -> list[Any]:
    """The items of a keyword that takes one value or several. A text is one value."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def field_values(record: Any, base: Any) -> dict[str, Any]:
    """The values of the fields that the dataclass ``base`` has. Those of a subclass are left."""
    return {item.name: with_plain_text(getattr(record, item.name)) for item in fields(base)}


def as_base(record: Any, base: type[_Record]) -> _Record:
    """A user's subclass of one of our dataclasses as that class itself, which any reader knows."""
    return base(**field_values(record, base))


def from_stored_fields(base: type[_Record], stored: Mapping[str, Any]) -> _Record:
    """Up to format 7, the further fields of a user's subclass were stored too."""
    own = {item.name for item in fields(base)}  # type: ignore[arg-type]
    return base(**{name: value for name, value in stored.items() if name in own})
