"""Texts that leave out part of what is long: the repr of a call, and a list in a message."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

_WIDTH = 100
_INDENT = " " * 4
#: Of a dict with more entries than this, only a few at each end are shown.
_MOST_ENTRIES, _AT_EACH_END = 8, 3


class _Call(str):
    """As an argument of another call, it needs no quotes."""

    def __repr__(self) -> str:
        return str(self)


def first_few(texts: Sequence[str], most: int) -> str:
    """List the first texts, and count the rest.

    >>> first_few(["a", "b", "c"], 2)
    'a, b and 1 more'
    """
    rest = len(texts) - most
    return ", ".join(texts[:most]) + f" and {rest} more" * (rest > 0)


def call_text(name: str, *values: Any, **keywords: Any) -> str:
    """Write a call on one line if it fits, and else with a line for each argument.

    >>> call_text("Spectrum", "y", sign=None)
    Spectrum('y', sign=None)
    """
    arguments = [("", x) for x in values] + [(f"{key}=", x) for key, x in keywords.items()]
    whole = f"{name}({', '.join(f'{prefix}{x!r}' for prefix, x in arguments)})"
    if len(whole) <= _WIDTH:
        return _Call(whole)
    lines = [_item(prefix, x, _WIDTH - len(_INDENT)) for prefix, x in arguments]
    return _Call(_block(f"{name}(", lines, ")"))


def _block(opening: str, items: list[str], closing: str) -> str:
    body = textwrap.indent("".join(f"{x},\n" for x in items), _INDENT)
    return f"{opening}\n{body}{closing}"


def _item(prefix: str, value: Any, width: int) -> str:
    text = f"{prefix}{value!r}"
    if len(text) < width:
        return text
    if not isinstance(value, Mapping):
        return text if "\n" in text else _cut(text, width - 1)
    entries = [_item(f"{key!r}: ", x, width - len(_INDENT)) for key, x in value.items()]
    if len(entries) > _MOST_ENTRIES:
        entries[_AT_EACH_END:-_AT_EACH_END] = [f"… {len(entries) - 2 * _AT_EACH_END} more"]
    return _block(f"{prefix}{{", entries, "}")


def _cut(text: str, width: int) -> str:
    """Leave out the middle, as the end often tells two spectra apart."""
    end = width // 3
    return f"{text[: width - end - 3]} … {text[-end:]}"
