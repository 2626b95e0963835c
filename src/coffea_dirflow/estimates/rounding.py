"""Numbers as physicists print them."""

from __future__ import annotations

import re
from math import floor, isfinite, log10

# Bars are shown separately when they differ by more than this share of their mean.
_ASYMMETRY = 0.2
_SIGN_AND_WIDTH = re.compile(r"^(.?[<>=^])?[-+ ]?\d*")


def _last_digit(error: float) -> int:
    """The decimal place to round to, by the Particle Data Group's rule."""
    exponent = floor(log10(error))
    return exponent - 1 if error / 10**exponent < 3.55 else exponent


def with_error(value: float, low: float, high: float, systematic: float | None = None) -> str:
    """A value with its interval, and after that any systematic error.

    >>> with_error(0.020312, 0.019412, 0.021212)
    '0.0203 ± 0.0009'
    >>> with_error(0.0101, 0.0032, 0.0141)
    '0.010 +0.004 −0.007'
    >>> with_error(1.234e-5, 1.12e-5, 1.348e-5)
    '(1.23 ± 0.11)e-5'
    >>> with_error(0.020312, 0.019412, 0.021212, 0.00147)
    '0.0203 ± 0.0009 ± 0.0015'
    """
    up, down = high - value, value - low
    error = (up + down) / 2
    if not (isfinite(error) and error > 0):
        further = "" if systematic is None or error != 0 else f" ± {systematic:.2g}"
        return f"{value:.4g}" + (" ± 0" if error == 0 else "") + further
    asymmetric = abs(up - down) > _ASYMMETRY * error
    digit = _last_digit(max(min(up, down), error / 10) if asymmetric else error)
    magnitude = floor(log10(max(abs(value), error)))
    exponent = 0 if -4 <= magnitude <= 4 else magnitude

    def text(number: float) -> str:
        return f"{round(number, -digit) / 10**exponent + 0.0:.{max(exponent - digit, 0)}f}"

    if asymmetric and text(up) != text(down):
        body = f"{text(value)} +{text(up)} −{text(down)}"
    else:
        body = f"{text(value)} ± {text(error)}"
    if systematic is not None:
        body += f" ± {text(systematic) if isfinite(systematic) else '?'}"
    return f"({body})e{exponent}" if exponent else body


def precision_of(style: str) -> str:
    """What is left of a format without its sign and width."""
    return _SIGN_AND_WIDTH.sub("", style)


def formatted(value: float, low: float, high: float, systematic: float | None, style: str) -> str:
    """A value with its errors in a ``style`` whose sign and width hold only for the value.

    >>> formatted(0.020312, 0.019412, 0.021212, None, "+.4f")
    '+0.0203 ± 0.0009'
    """
    text, of_errors = format(value, style), precision_of(style)
    up, down = high - value, value - low
    error = (up + down) / 2
    bars = format(up, of_errors), format(down, of_errors)
    if abs(up - down) > _ASYMMETRY * error and bars[0] != bars[1]:
        text += f" +{bars[0]} −{bars[1]}"
    elif isfinite(error):
        text += f" ± {error:{of_errors}}"
    return text if systematic is None else f"{text} ± {systematic:{of_errors}}"
