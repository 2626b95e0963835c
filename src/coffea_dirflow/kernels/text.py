"""Parse lines of numbers, as C and Fortran write them."""

from typing import Any

import numpy as np

from .jit import inlined, kernel

#: What a format asks of a field, where it gives no column of the output.
ANY_NUMBER = -1
#: Why `parse_rows` stopped before it had filled all rows or used up the text.
FINE, NO_NUMBER, NOT_WHOLE, OTHER_WIDTH = range(4)

_NEWLINE, _SPACE, _STAR, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b"\n *+-.09"
_D, _E, _Q = b"deq"
_NAN, _INF = (int.from_bytes(word, "big") for word in (b"nan", b"inf"))
_LOWER_CASE = 0x20
# Further digits would overflow, and lie beyond the precision of a float.
_FULL_MANTISSA = 10**17
_POWERS = np.array([float(f"1e{k}") for k in range(309)])


@inlined
def _at(text: np.ndarray, i: int) -> Any:
    # An unsigned index saves the test for a negative one.
    return np.int64(text[np.uint64(i)])


@inlined
def _is_blank(character: int) -> bool:
    """A space, a tab or a carriage return."""
    return (character == _SPACE) | (character == 9) | (character == 13)


@inlined
def _ends_field(character: int) -> bool:
    return _is_blank(character) | (character == _NEWLINE)


@inlined
def _is_digit(character: int) -> bool:
    return (character >= _ZERO) & (character <= _NINE)


@inlined
def _exponent(text: np.ndarray, i: int, has_point: bool) -> tuple[int, int]:
    """Its value and its end; 0 and ``i`` if there is none. Fortran drops the letter beyond ±99."""
    letter = _at(text, i) | _LOWER_CASE
    has_letter = (letter == _E) | (letter == _D) | (letter == _Q)
    sign = _at(text, i + has_letter)
    has_sign = (sign == _PLUS) | (sign == _MINUS)
    if not (has_letter or (has_sign and has_point)):
        return 0, i
    first = end = i + has_letter + has_sign
    value = 0
    while _is_digit(_at(text, end)):
        value = min(10 * value + _at(text, end) - _ZERO, 9999)
        end += 1
    if end == first or not (has_letter or (end - first == 3 and _ends_field(_at(text, end)))):
        return 0, i
    return -value if sign == _MINUS else value, end


@inlined
def _number(text: np.ndarray, i: int) -> tuple[float, int]:
    """The number at ``i`` and its end, or NaN. It is rounded exactly up to 15 digits and 1e±22."""
    negative = _at(text, i) == _MINUS
    i += negative | (_at(text, i) == _PLUS)
    first, mantissa, scale = i, 0, 0
    while _is_digit(_at(text, i)):
        if mantissa < _FULL_MANTISSA:
            mantissa = 10 * mantissa + _at(text, i) - _ZERO
        else:
            scale += 1
        i += 1
    has_point = _at(text, i) == _POINT
    i += has_point
    while _is_digit(_at(text, i)):
        if mantissa < _FULL_MANTISSA:
            mantissa = 10 * mantissa + _at(text, i) - _ZERO
            scale -= 1
        i += 1
    if i - first == has_point:
        return np.nan, i
    exponent, i = _exponent(text, i, has_point)
    # In columns of fixed width, a minus may take the place of the space.
    if not (_ends_field(_at(text, i)) or _at(text, i) == _MINUS):
        return np.nan, i
    scale += exponent
    if mantissa == 0 or scale <= -len(_POWERS):
        value = 0.0
    elif scale < 0:
        value = mantissa / _POWERS[-scale]
    else:
        value = mantissa * _POWERS[scale] if scale < len(_POWERS) else np.inf
    return -value if negative else value, i


@inlined
def _stands_for_number(text: np.ndarray, start: int, end: int) -> bool:
    """nan, inf, or the stars that Fortran writes for a number that is too wide."""
    start += (_at(text, start) == _MINUS) | (_at(text, start) == _PLUS)
    stars, word = True, 0
    for i in range(start, end):
        stars &= _at(text, i) == _STAR
        if i < start + 3:
            word = word << 8 | _at(text, i) | _LOWER_CASE
    return (stars and end > start) or word in (_NAN, _INF)


@kernel
def parse_rows(
    text: np.ndarray,
    position: int,
    stop: int,
    columns: np.ndarray,
    whole: np.ndarray,
    width: int,
    rows: np.ndarray,
) -> tuple[int, int, int, int, int, int]:
    """Fill ``rows`` from the lines in ``text[position:stop]``, which ends with a newline.

    Field k goes to ``columns[k]``, and must be ``whole[k]``. Fields past the end of ``whole``
    may hold anything, or be absent. Each line needs ``width`` fields, or as many as the first if
    that is 0. Blank lines are skipped.

    Returns the position after the lines used, their number, the number of rows filled, the width,
    and a fault of the next line, with the index of its field or the number of its fields.
    """
    lines = filled = 0
    while filled < len(rows) and position < stop:
        i, field = position, 0
        while True:
            while _is_blank(_at(text, i)):
                i += 1
            if _at(text, i) == _NEWLINE:
                break
            start = i
            value, i = _number(text, i)
            if np.isnan(value):
                while not _ends_field(_at(text, i)):
                    i += 1
            if field < len(whole):
                column = columns[field]
                if column == ANY_NUMBER:
                    if np.isnan(value) and not _stands_for_number(text, start, i):
                        return position, lines, filled, width, NO_NUMBER, field
                elif not np.isfinite(value):
                    return position, lines, filled, width, NO_NUMBER, field
                elif whole[field] and (value != np.rint(value) or abs(value) >= 2**31):
                    return position, lines, filled, width, NOT_WHOLE, field
                else:
                    rows[filled, column] = value
            elif field < len(columns) and columns[field] != ANY_NUMBER:
                rows[filled, columns[field]] = value
            field += 1
        if field:
            if field < len(whole) or (width and field != width):
                return position, lines, filled, width, OTHER_WIDTH, field
            width = field
            filled += 1
        position = i + 1
        lines += 1
    return position, lines, filled, width, FINE, 0
