"""A dict whose values are computed when they are first asked for, and then kept."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class _Deferred(NamedTuple):
    compute: Callable[[], Any]


class OnDemand(dict[_Key, _Value]):
    """Its keys are known at once. A copy or a pickle of it holds all its values.

    >>> squares = OnDemand.of([2, 3], lambda n: print("computing", n) or n * n)
    >>> list(squares), squares[3], squares[3]
    computing 3
    ([2, 3], 9, 9)
    """

    @classmethod
    def of(cls, keys: Iterable[_Key], compute: Callable[[_Key], _Value]) -> OnDemand[_Key, _Value]:
        """Give each of the ``keys`` the value ``compute(key)``."""
        found: OnDemand[_Key, _Value] = cls()
        for key in keys:
            found.defer(key, compute, key)
        return found

    def defer(self, key: _Key, compute: Callable[..., _Value], *arguments: Any) -> None:
        """Give the ``key`` the value ``compute(*arguments)``."""
        self[key] = _Deferred(partial(compute, *arguments))  # type: ignore[assignment]

    def __getitem__(self, key: _Key) -> _Value:
        found = super().__getitem__(key)
        if isinstance(found, _Deferred):
            # What the data cannot give is NaN with a reason, which numpy need not announce.
            with np.errstate(all="ignore"):
                found = self[key] = found.compute()
        return found

    def __iter__(self) -> Iterator[_Key]:
        # With this, `dict(x)`, `x | y` and `x.copy()` go through `__getitem__`.
        return super().__iter__()

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401 - this is get


def _once_complete(name: str) -> Callable[..., Any]:
    """Give a method of dict that would hand out values, such that it computes them first."""

    def method(*arguments: Any) -> Any:
        for each in arguments:
            if isinstance(each, OnDemand):
                each.update(dict(each))
        return getattr(dict, name)(*arguments)

    return method


for _name in ("values", "items", "pop", "popitem", "setdefault", "__eq__", "__ne__", "__repr__"):
    setattr(OnDemand, _name, _once_complete(_name))
