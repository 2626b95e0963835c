"""The source text of the user's functions. Sums keep it, so that a report can show their cuts."""

from __future__ import annotations

import ast
import dis
import inspect
import linecache
import textwrap
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from numbers import Real
from types import CodeType, FunctionType
from typing import Any

#: By keyword: one text, or several where sums of different code were merged.
SourceTexts = dict[str, tuple[str, ...]]

_MOST_TEXTS = 4
_MOST_NUMBERS = 20
_NAMING = {*dis.hasname, *dis.hasfree, *dis.haslocal}


class SelfDescribing:
    """Data that acts as a function, such as a map. Its repr stands for its source."""


def source_of(function: Any) -> str:
    """With the functions of its own module that it calls; "" where it cannot be had."""
    if isinstance(function, SelfDescribing):
        return repr(function)
    first, *called = [_text_of(x.__code__) for x in _reached(function)] or [""]
    return first and "\n\n".join(filter(None, (first, *called)))


def with_numbers(source: str, function: Any) -> str:
    """The source, and the present values of the numbers and maps that it takes from outside."""
    used = {name: x for each in _reached(function) for name, x in _outside(each).items()}
    if isinstance(function, partial):
        used |= {f"argument {k}": x for k, x in enumerate(function.args, 1)} | function.keywords
    numbers = [f"{name} = {x}" for name, x in used.items() if _is_shown(x)]
    return f"{source}\n# where {', '.join(numbers)}" if numbers else source


def merged_sources(first: Mapping[str, Any], second: Mapping[str, Any]) -> SourceTexts:
    return {
        key: tuple(sorted({*first.get(key, ()), *second.get(key, ())})[:_MOST_TEXTS])
        for key in {**first, **second}
    }


def _is_shown(value: Any) -> bool:
    listed = value if isinstance(value, tuple | list) else [value]
    is_plain = all(isinstance(x, Real | SelfDescribing) for x in listed)
    return 0 < len(listed) <= _MOST_NUMBERS and is_plain


def _reached(function: Any) -> list[FunctionType]:
    function = function.func if isinstance(function, partial) else function
    found = [function] if isinstance(function, FunctionType) else []
    for caller in found:
        for x in _outside(caller).values():
            if isinstance(x, FunctionType) and x.__module__ == caller.__module__ and x not in found:
                found.append(x)
    return found


def _outside(function: FunctionType) -> dict[str, Any]:
    """The globals, the enclosing variables and the defaults that a function uses."""
    code = function.__code__
    names = (x.argval for x in _instructions(code) if x.opname == "LOAD_GLOBAL")
    found = {name: function.__globals__.get(name) for name in names}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:
            found[name] = None
    parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
    return found | {x.name: x.default for x in parameters if x.default is not x.empty}


@lru_cache(1000)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    inner = (x for x in code.co_consts if isinstance(x, CodeType))
    return [*dis.get_instructions(code), *(x for each in inner for x in _instructions(each))]


def _tokens(code: CodeType) -> Iterator[Any]:
    """What the code does, whichever scope holds its names."""
    for x in _instructions(code):
        if x.opcode in _NAMING:
            yield from () if x.opname == "LOAD_CLOSURE" else (x.argval,)
        elif x.opcode in dis.hasconst:
            is_own = not (isinstance(x.argval, CodeType) or "<locals>" in str(x.argval))
            yield repr(x.argval) if is_own else None
        elif x.opname.startswith(("BINARY", "UNARY", "COMPARE")):
            yield x.opname, x.arg


def _text_of(code: CodeType) -> str:
    """A line may hold several lambdas, and a file may have been edited since it ran.

    So a text counts only if it compiles to the same operations.
    """
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename))
    for node in _functions_in(source).get(code.co_firstlineno, ()):
        # Within a function, so that the enclosing variables stay such.
        enclosed = textwrap.indent(ast.unparse(node), " ")
        try:
            module = compile(f"def _({', '.join(code.co_freevars)}):\n{enclosed}", "", "exec")
        except SyntaxError:
            continue
        outer = next(x for x in module.co_consts if isinstance(x, CodeType))
        *_, candidate = (x for x in outer.co_consts if isinstance(x, CodeType))
        if list(_tokens(candidate)) == list(_tokens(code)):
            padded = isinstance(node, ast.FunctionDef)
            return textwrap.dedent(ast.get_source_segment(source, node, padded=padded) or "")
    return ""


@lru_cache(8)
def _functions_in(source: str) -> dict[int, list[ast.Lambda | ast.FunctionDef]]:
    """By their first line."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return {}
    found: dict[int, list[ast.Lambda | ast.FunctionDef]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Lambda | ast.FunctionDef):
            first = min(x.lineno for x in (node, *getattr(node, "decorator_list", ())))
            found.setdefault(first, []).append(node)
    return found
