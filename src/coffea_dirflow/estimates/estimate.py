"""A measured value, with its interval and its validity, and arithmetic on such values."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from html import escape
from typing import Any

import numpy as np

from ..definitions.flow_warning import WarningText, issue
from ..extraction.jackknife import first_reason, no_root_reason, reason_where
from .replicas import Replicas, combined
from .rounding import with_error

_NOT_FINITE = "the arithmetic divides by 0, or uses a number that is not finite"


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """Numbers, or arrays of one shape. Indexing picks classes or bins from all fields at once.

    ``+``, ``-``, ``*`` and ``/`` work between estimates, and with numbers or arrays. Two estimates
    are combined jackknife replica by replica, so the error knows their correlation, and is always
    the jackknife's. Shapes broadcast as in numpy, but centrality classes are matched to each other.

    Attributes
    ----------
    value
        NaN where there is none.
    error
        Half the width of the interval.
    low, high
        The ends of the 68% interval. Where a root is not real, they still give its limit.
    valid
        Whether there are both a value and an error.
    reason
        Why not; "" where valid.
    jackknife_error, analytic_error
        `error` by each method, whichever `Extraction.errors` chose.

    Examples
    --------
    >>> import coffea_dirflow as dirflow
    >>> flow = dirflow.DirectedFlowProcessor("Track", w1="y", w2="pt")
    >>> result = dirflow.extract(flow.process(dirflow.toy.Toy().generate(5000))["events"]["sums"])
    >>> (result.v1[3] / result.v1[3]).error
    0.0
    """

    # The replicas are no field: a copy with other values, as from `replace`, must not keep them.
    __slots__ = ("__dict__", "__weakref__", "_replicas")
    # numpy then leaves ``array * estimate`` to this class.
    __array_ufunc__ = None

    value: Any
    error: Any
    low: Any
    high: Any
    valid: Any
    reason: Any
    jackknife_error: Any
    analytic_error: Any

    def __getitem__(self, index: Any) -> Estimate:
        columns = (np.asarray(getattr(self, x.name))[index] for x in fields(self))
        replicas = _known_replicas(self)
        if replicas:
            positions = np.arange(np.size(self.value)).reshape(np.shape(self.value))[index]
            replicas = replicas.take(np.asarray(positions))
        return _assembled(columns, replicas)

    def __add__(self, other: Any) -> Estimate:
        return _calculated(operator.add, self, other)

    def __radd__(self, other: Any) -> Estimate:
        return _calculated(operator.add, other, self)

    def __sub__(self, other: Any) -> Estimate:
        return _calculated(operator.sub, self, other)

    def __rsub__(self, other: Any) -> Estimate:
        return _calculated(operator.sub, other, self)

    def __mul__(self, other: Any) -> Estimate:
        return _calculated(operator.mul, self, other)

    def __rmul__(self, other: Any) -> Estimate:
        return _calculated(operator.mul, other, self)

    def __truediv__(self, other: Any) -> Estimate:
        return _calculated(operator.truediv, self, other)

    def __rtruediv__(self, other: Any) -> Estimate:
        return _calculated(operator.truediv, other, self)

    def __neg__(self) -> Estimate:
        return self * -1

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_replicas": _known_replicas(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        if np.ndim(self.value):
            texts = np.array([short_text(self[k]) for k in np.ndindex(self.value.shape)])
            shaped = texts.reshape(self.value.shape)
            body = np.array2string(shaped, separator=", ", formatter={"numpystr": str})
        else:
            body = short_text(self)
        reasons = dict.fromkeys(reason for reason in np.ravel(self.reason) if reason)
        return f"{body} ({'; '.join(reasons)})" if reasons else body

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def short_text(estimate: Estimate, systematic: float | None = None) -> str:
    """Write one number for a table's cell, without its reason."""
    if np.isfinite(estimate.value):
        return with_error(estimate.value, estimate.low, estimate.high, systematic)
    if np.isfinite(estimate.high):
        return f"< {estimate.high:.2g}" if estimate.high > 0 else f"> {estimate.low:.2g}"
    return "–"


def plain(array: Any) -> Any:
    """A Python scalar in place of a numpy one or of an array with no dimensions."""
    return array.item() if isinstance(array, np.ndarray | np.generic) and not array.ndim else array


def _interval(power: np.ndarray, sigma: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The 68% interval of a root: the ends of that of its power, each mapped through it."""
    if degree == 1:
        return power - sigma, power + sigma
    # An interval wholly below zero would claim a limit of 0: give that of a measured zero instead.
    top = np.where(power + sigma > 0, power + sigma, np.where(np.isnan(power), np.nan, sigma))
    return np.maximum(power - sigma, 0) ** (1 / degree), top ** (1 / degree)


def _assembled(columns: Iterable[Any], replicas: Replicas | None) -> Estimate:
    estimate = Estimate(*map(plain, columns))
    object.__setattr__(estimate, "_replicas", replicas)
    return estimate


def _known_replicas(estimate: Estimate) -> Replicas | None:
    return getattr(estimate, "_replicas", None)


def replicas_of(estimate: Estimate) -> Replicas:
    replicas = _known_replicas(estimate)
    if replicas:
        return replicas
    raise ValueError(
        f"the estimate {estimate} has no jackknife replicas, so its correlations are unknown. It "
        "was built by hand, or pickled by release 0.1.0: take it from its result again"
    )


@np.errstate(all="ignore")
def estimate_of(
    replicas: Replicas, reason: np.ndarray, formula_error: Any = np.nan, errors: str = "jackknife"
) -> Estimate:
    """Make an estimate with a symmetric interval from its replicas.

    A ``reason`` makes it invalid, but does not take its value away.
    """
    value = replicas.values[0]
    return root_of(value, (replicas.error, formula_error), errors, reason, replicas)


@np.errstate(all="ignore")
def root_of(
    power: np.ndarray,
    power_errors: tuple[Any, Any],
    errors: str,
    reason: np.ndarray,
    replicas: Replicas,
    degree: int = 1,
    sign: np.ndarray | int = 1,
    name: str = "",
) -> Estimate:
    """Make the estimate of ``sign`` × the root of this ``degree`` of a ``power``.

    The ``power_errors`` are the jackknife's and the formula's, of which ``errors`` chooses one. The
    interval is mapped from that of the power. The ``replicas`` are those of the root itself, and a
    reason calls the root by its ``name``.
    """
    power = np.where(np.isfinite(power), power, np.nan)
    value = power if degree == 1 else np.where(power > 0, power, np.nan) ** (1 / degree)
    sigmas = dict(zip(("jackknife", "analytic"), power_errors, strict=True))
    intervals = {key: _interval(power, sigma, degree) for key, sigma in sigmas.items()}
    widths = {
        key: np.where(np.isnan(value), np.nan, sigmas[key] if degree == 1 else (high - low) / 2)
        for key, (low, high) in intervals.items()
    }
    low, high = intervals[errors]
    reason = first_reason(
        reason,
        reason_where(np.isnan(power), "the sums give no number: check the weights and r0"),
        reason_where(np.isnan(value), no_root_reason(name, degree)),
        reason_where(
            ~np.isfinite(widths[errors]),
            "too few events for an error: they all lie in one jackknife subsample",
        ),
    )
    low, high = np.where(sign > 0, low, -high), np.where(sign > 0, high, -low)
    columns = sign * value, widths[errors], low, high, reason == "", reason
    return _assembled((*columns, widths["jackknife"], widths["analytic"]), replicas)


@np.errstate(all="ignore")
def _calculated(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Estimate:
    """Apply an arithmetic operation, of whose operands at least one is an estimate."""
    operands = [x if isinstance(x, Estimate) else np.asarray(x) for x in (left, right)]
    if any(isinstance(x, np.ndarray) and x.dtype.kind not in "biuf" for x in operands):
        return NotImplemented
    left, right = _aligned(operands)
    is_division = operation is operator.truediv
    if isinstance(right, np.ndarray):
        scale = operation(1.0, right) if is_division or operation is operator.mul else 1
        return _linear(left, lambda x: operation(x, right), scale)
    if isinstance(left, np.ndarray) and not is_division:
        scale = left if operation is operator.mul else 1
        return _linear(right, lambda x: operation(left, x), scale)
    if isinstance(left, np.ndarray):
        replicas, reasons = combined(lambda x: left / x, replicas_of(right)), [right.reason]
    else:
        replicas = combined(operation, replicas_of(left), replicas_of(right))
        reasons = [left.reason, right.reason]
    if replicas.mixes_groupings:
        text = (
            "these estimates seem to come from the same events in different jackknife subsamples, "
            "as their reference=, weights or seed differ. The error of their combination is then "
            "that of independent samples: make one a variation of the other, in Systematics"
        )
        issue(WarningText("different-subsamples", text), stacklevel=4)
    not_finite = reason_where(~np.isfinite(replicas.values[0]), _NOT_FINITE)
    return estimate_of(replicas, first_reason(*map(_texts, reasons), not_finite))


def _texts(reason: Any) -> np.ndarray:
    return np.asarray(reason, dtype=object)


def _aligned(operands: list[Any]) -> list[Any]:
    """Give the operands equally many dimensions, so that their replicas broadcast too.

    Classes are matched with classes. Otherwise the last dimensions are matched, as in numpy.
    """
    shapes = [np.shape(getattr(x, "value", x)) for x in operands]
    replicas = (_known_replicas(x) for x in operands)
    by_class = all(x and x.by_class for x in replicas)
    added = [(None,) * (max(map(len, shapes)) - len(shape)) for shape in shapes]
    indices = [(..., *x) if by_class else (*x, ...) for x in added]
    aligned = [x[k] if len(k) > 1 else x for x, k in zip(operands, indices, strict=True)]
    try:
        np.broadcast_shapes(*(np.shape(getattr(x, "value", x)) for x in aligned))
    except ValueError:
        raise ValueError(
            f"cannot combine the shapes {shapes[0]} and {shapes[1]}: give both the same classes "
            "and bins, or index one, as in estimate[0] or estimate[:, None]"
        ) from None
    return aligned


def _linear(estimate: Estimate, line: Callable[[Any], Any], scale: Any) -> Estimate:
    """Map an estimate through a straight ``line``, whose slope is ``scale``.

    That keeps what the replicas cannot: uneven intervals, limits and formula errors.
    """
    is_number = np.isfinite(line(np.ones(np.shape(estimate.value))))

    def where_number(values: Any) -> np.ndarray:
        return np.where(is_number, values, np.nan)

    value, *ends = (
        where_number(line(np.asarray(x))) for x in (estimate.value, estimate.low, estimate.high)
    )
    error, *by_method = (
        where_number(np.abs(scale) * x)
        for x in (estimate.error, estimate.jackknife_error, estimate.analytic_error)
    )
    reason = first_reason(_texts(estimate.reason), reason_where(~is_number, _NOT_FINITE))
    columns = value, error, np.minimum(*ends), np.maximum(*ends), reason == "", reason, *by_method
    replicas = _known_replicas(estimate)
    return _assembled(columns, replicas and combined(line, replicas))
