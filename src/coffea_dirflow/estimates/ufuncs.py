"""Lets numpy's functions, such as ``np.sqrt``, take an estimate."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

#: By its name, how an estimate does the work of each function of one argument.
_UNARY: dict[str, Callable[[Any], Any]] = {
    "sqrt": lambda x: x**0.5,
    "square": lambda x: x**2,
    "absolute": abs,
    "negative": operator.neg,
}
#: The estimate's method for each function of two, without its underscores.
_BINARY = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv", "power": "pow"}


def _apply(estimate: Any, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
    name = ufunc.__name__
    if method != "__call__" or options:
        return NotImplemented
    if name in _UNARY:
        return _UNARY[name](estimate)
    if name in ("equal", "not_equal"):
        # An estimate is equal only to itself, also where an array asks.
        return (operands[0] is operands[1]) == (name == "equal")
    if name not in _BINARY:
        return NotImplemented
    left, right = operands
    if left is estimate:
        return getattr(left, f"__{_BINARY[name]}__")(right)
    return getattr(right, f"__r{_BINARY[name]}__")(left)


class UfuncHandler:
    """Serves as ``__array_ufunc__``, which numpy looks up on the class.

    Masked and awkward arrays look it up on the estimate itself, and leave ``array * estimate`` to
    that only if they find None.
    """

    def __get__(self, estimate: Any, owner: type | None = None) -> Any:
        return _apply if estimate is None else None
