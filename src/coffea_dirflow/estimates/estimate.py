"""A measured value, with its interval and its validity, and arithmetic on such values."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from math import isfinite
from typing import TYPE_CHECKING, Any

import hist
import numpy as np

from ..definitions.axes import Axis
from ..definitions.flow_warning import WarningText, issue
from ..extraction.jackknife import STEP, first_reason, reason_where
from .centring import centred_traits
from .dimensions import indexed, numbered, position_of, unlike_pair
from .intervals import NOT_FINITE, Fields, as_texts, linear_fields, mapped_fields, root_fields
from .replicas import Replicas, combined
from .rounding import formatted, precision_of, with_error
from .traits import FitErrors, Traits
from .ufuncs import UfuncHandler
from .weighted_sum import WeightedSum

if TYPE_CHECKING:
    from .slope_fit import SlopeFit


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Fields):
    """Numbers, or arrays of one shape with their `axes`. Indexing picks classes or bins.

    ``+``, ``-``, ``*``, ``/`` and ``**`` work between estimates, and with numbers or arrays. So do
    ``abs`` and ``np.sqrt``, and a format such as ``:.3f`` holds for the errors too. Two estimates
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
        Whether there are both a value and an error. A value without an error is kept.
    reason
        Why not; "" where valid.
    jackknife_error, analytic_error
        `error` by each method, whichever `Extraction.errors` chose.

    Examples
    --------
    >>> import coffea_dirflow as dirflow
    >>> flow = dirflow.DirectedFlowProcessor("Track", w1="y", w2="pt")
    >>> result = dirflow.extract(flow.process(dirflow.toy.Toy().generate(5000))["events"]["sums"])
    >>> f"{result.v1[3] / result.v1[3]:.2f}"
    '1.00 ± 0.00'
    """

    # These are no fields: a copy with other values, as from `replace`, must not keep them.
    __slots__ = ("_replicas", "_traits")
    __array_ufunc__ = UfuncHandler()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the values, with the classes first; empty for a single number."""
        return np.shape(self.value)

    @property
    def axes(self) -> Any:
        """The hist axis of each dimension, by position or by name.

        A dimension that indexing has added or put out of order has None, and then only positions
        work.
        """
        axes = [x and x.to_hist() for x in traits_of(self).axes]
        return tuple(axes) if None in axes else hist.axis.NamedAxesTuple(axes)

    @property
    def published_systematics(self) -> dict[str, Any]:
        """By source, the systematic errors of the published points in it. `error` lacks them."""
        replicas = _known_replicas(self)
        return {k: plain(x) for k, x in replicas.systematics.items()} if replicas else {}

    def __getitem__(self, index: Any) -> Estimate:
        def picked(array: Any) -> Any:
            return np.asarray(array)[index]

        positions = np.asarray(picked(np.arange(np.size(self.value)).reshape(self.shape)))
        replicas, traits = _known_replicas(self), traits_of(self)
        traits = replace(
            traits,
            axes=indexed(traits.axes, index, positions.ndim),
            fit_errors=traits.fit_errors and traits.fit_errors.mapped(picked),
        )
        fields = Fields(*mapped_fields(picked, self))
        return assembled(fields, replicas and replicas.take(positions), traits)

    def sum(
        self, axis: int | str | None = None, weights: Any = None, *, out: None = None
    ) -> Estimate:
        """Add up the bins along an axis, given by name or position; by default along all.

        The ``weights`` are one for each bin of that axis, or have this estimate's shape. They count
        as exact. A bin whose weight is 0 is left out; any other must have a value. ``np.sum`` and
        ``np.mean`` work too, and pass the keywords that must stay None.
        """
        return _summed_by_user(self, axis, weights, is_mean=False)

    def mean(
        self,
        axis: int | str | None = None,
        weights: Any = None,
        *,
        dtype: None = None,
        out: None = None,
    ) -> Estimate:
        """The `sum`, divided by that of the weights. A spectrum's ``counts`` are usual weights."""
        return _summed_by_user(self, axis, weights, is_mean=True)

    def fit_slope(
        self,
        *,
        cubic: bool | None = None,
        intercept: bool = False,
        within: tuple[float, float] | None = None,
        midrapidity: float | None = None,
        axis: str | None = None,
    ) -> SlopeFit:
        """Fit its slope at midrapidity, as `SpectrumResult.fit_slope` does for v1.

        What is left None follows the `Extraction` of the result that the estimate comes from.
        """
        # A fit holds estimates, so its module imports this one.
        from .fit_warnings import checked_fit_of

        given = {
            "cubic": cubic,
            "intercept": intercept,
            "within": within,
            "midrapidity": midrapidity,
        }
        return checked_fit_of(self, axis, given)

    def centred(self, midrapidity: float | None = None, axis: str | None = None) -> Estimate:
        """The same values on an axis of y − y_cm. By default y_cm is its result's midrapidity.

        ``axis`` names the one to move, if there are both a rapidity and a pseudorapidity.
        """
        traits = centred_traits(traits_of(self), midrapidity, axis)
        return assembled(self, _known_replicas(self), traits)

    def to_hist(self, label: str | None = None) -> hist.Hist:
        """A histogram with the squared errors as variances. A single number gets one bin."""
        axes = [x.to_hist() for x in axes_of(self)] or [hist.axis.Regular(1, 0, 1, name="all")]
        histogram = hist.Hist(*axes, storage=hist.storage.Weight(), label=label)
        histogram.view().value = self.value
        histogram.view().variance = np.square(self.error)
        return histogram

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

    def __pow__(self, other: Any) -> Estimate:
        return _calculated(operator.pow, self, other)

    def __rpow__(self, other: Any) -> Estimate:
        return _calculated(operator.pow, other, self)

    def __neg__(self) -> Estimate:
        return self * -1

    def __abs__(self) -> Estimate:
        # A limit has no value, but its interval lies on one side of 0.
        side = np.where(np.isnan(self.value), self.low + self.high, self.value)
        return self * np.where(side < 0, -1, 1)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_replicas": _known_replicas(self), "_traits": traits_of(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)

    def __format__(self, style: str) -> str:
        """A style such as ``.3f`` holds for the value and for its errors. A bare width pads."""
        return _as_text(self, style) if precision_of(style) else format(repr(self), style)

    def __repr__(self) -> str:
        body = _as_text(self, "")
        reasons = dict.fromkeys(reason for reason in np.ravel(self.reason) if reason)
        return f"{body} ({'; '.join(reasons)})" if reasons else body

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def _as_text(estimate: Estimate, style: str) -> str:
    sources = list(estimate.published_systematics.values())
    totals = np.linalg.norm(sources, axis=0) if sources else np.full(estimate.shape, None)
    fields = np.broadcast_arrays(estimate.value, estimate.low, estimate.high, totals)
    rows = zip(*map(np.ravel, fields), strict=True)
    texts = [interval_text(value, low, high, total, style) for value, low, high, total in rows]
    shaped = np.array(texts, dtype=np.str_).reshape(estimate.shape)
    return np.array2string(shaped, separator=", ", formatter={"numpystr": str})


def interval_text(
    value: float, low: float, high: float, systematic: float | None, style: str = ""
) -> str:
    """Write one value with its errors, or its limit."""
    if isfinite(value) and style:
        return formatted(value, low, high, systematic, style)
    if isfinite(value):
        return with_error(value, low, high, systematic)
    if isfinite(high):
        return f"< {high:{style or '.2g'}}" if high > 0 else f"> {low:{style or '.2g'}}"
    return "–"


def short_text(estimate: Estimate, systematic: float | None = None) -> str:
    """Write one number for a table's cell, without its reason."""
    return interval_text(estimate.value, estimate.low, estimate.high, systematic)


def plain(array: Any) -> Any:
    """A Python scalar in place of a numpy one or of an array with no dimensions."""
    return array.item() if isinstance(array, np.ndarray | np.generic) and not array.ndim else array


def assembled(fields: Fields, replicas: Replicas | None, traits: Traits | None) -> Estimate:
    estimate = Estimate(*mapped_fields(plain, fields))
    estimate.__setstate__({"_replicas": replicas, "_traits": traits})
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


def traits_of(estimate: Estimate) -> Traits:
    """One that was built by hand, or pickled before release 0.3.0, knows none of its axes."""
    return getattr(estimate, "_traits", None) or Traits((None,) * len(estimate.shape))


def with_traits(estimate: Estimate, **changes: Any) -> Estimate:
    traits = replace(traits_of(estimate), **changes)
    return assembled(estimate, _known_replicas(estimate), traits)


def axes_of(estimate: Estimate) -> tuple[Axis, ...]:
    """Its axes for tables and files, in which those that are not known count their bins."""
    return numbered(traits_of(estimate).axes, estimate.shape)


@np.errstate(all="ignore")
def estimate_of(
    replicas: Replicas,
    reason: np.ndarray,
    traits: Traits,
    formula_error: Any = np.nan,
    errors: str = "jackknife",
) -> Estimate:
    """Make an estimate with a symmetric interval from its replicas.

    A ``reason`` makes it invalid, but does not take its value away.
    """
    fields = root_fields(replicas.values[0], (replicas.error, formula_error), errors, reason)
    return assembled(fields, replicas, traits)


@np.errstate(all="ignore")
def summed(estimate: Estimate, how: WeightedSum, names: Sequence[str]) -> Estimate:
    """Sum or average along one dimension. Reasons call its bins by their ``names``."""
    traits, position = traits_of(estimate), how.position
    traits = replace(
        traits,
        axes=traits.axes[:position] + traits.axes[position + 1 :],
        fit_errors=traits.fit_errors and FitErrors.alone(how.error(traits.fit_errors.own)),
    )
    reason = how.reason(estimate.value, as_texts(estimate.reason), names)
    return estimate_of(how.replicas(replicas_of(estimate)), reason, traits)


def _summed_by_user(estimate: Estimate, axis: Any, weights: Any, is_mean: bool) -> Estimate:
    shape, axes = estimate.shape, axes_of(estimate)
    position = None if axis is None else position_of(traits_of(estimate).axes, axis)
    given = weights.value if isinstance(weights, Estimate) else weights
    weights = np.ones(shape) if given is None else np.asarray(given, dtype=float)
    if position is not None and weights.shape == (shape[position],):
        weights = np.moveaxis(weights * np.moveaxis(np.ones(shape), position, -1), -1, position)
    if weights.shape != shape:
        raise ValueError(
            f"weights= has the shape {weights.shape}: give one weight for each bin along axis=, or "
            f"weights in the estimate's shape, {shape}"
        )
    if position is not None:
        names = [f"{axes[position].name} {name}" for name in axes[position].bin_names]
        return summed(estimate, WeightedSum(weights, position, is_mean), names)
    flat = estimate[np.ones(shape, bool)]
    names = [f"bin {list(index)}" for index in np.ndindex(shape)]
    return summed(flat, WeightedSum(weights.ravel(), 0, is_mean), names)


@np.errstate(all="ignore")
def _calculated(operation: Callable[[Any, Any], Any], left: Any, right: Any) -> Estimate:
    """Apply an arithmetic operation, of whose operands at least one is an estimate."""
    operands = [x if isinstance(x, Estimate) else np.asarray(x) for x in (left, right)]
    if any(isinstance(x, np.ndarray) and x.dtype.kind not in "biuf" for x in operands):
        return NotImplemented
    left, right = _aligned(*operands)
    if isinstance(right, np.ndarray) and operation is operator.pow:
        return _power(left, right)
    if isinstance(right, np.ndarray):
        scale = 1 if operation in (operator.add, operator.sub) else operation(1.0, right)
        return _linear(left, lambda x: operation(x, right), scale)
    if isinstance(left, np.ndarray) and operation in (operator.add, operator.sub, operator.mul):
        scale = left if operation is operator.mul else 1
        return _linear(right, lambda x: operation(left, x), scale)
    if isinstance(left, np.ndarray):
        return _by_replicas(lambda x: operation(left, x), right)
    outcome = _by_replicas(operation, left, right)
    if replicas_of(outcome).mixes_groupings:
        text = (
            "these estimates seem to come from the same events in different jackknife subsamples, "
            "as their reference=, weights or seed differ. The error of their combination is then "
            "that of independent samples: make one a variation of the other, in Systematics"
        )
        issue(WarningText("different-subsamples", text), stacklevel=4)
    return outcome


def _aligned(left: Any, right: Any) -> tuple[Any, Any]:
    """Give the operands equally many dimensions, so that their replicas broadcast too.

    Classes are matched with classes. Otherwise the last dimensions are matched, as in numpy.
    """
    shapes, replicas = (left.shape, right.shape), [_known_replicas(x) for x in (left, right)]
    by_class = all(x and x.by_class for x in replicas)
    added = [(None,) * (max(map(len, shapes)) - len(shape)) for shape in shapes]
    indices = [(..., *x) if by_class else (*x, ...) for x in added]
    left, right = (x[k] if len(k) > 1 else x for x, k in zip((left, right), indices, strict=True))

    unlike = unlike_pair(traits_of(left).axes, traits_of(right).axes)
    bins = f", whose bins are {unlike[0]!r} and {unlike[1]!r}" if unlike else ""
    if unlike and any(x and x.is_published for x in replicas):
        raise ValueError(
            f"cannot combine published points with an estimate{bins}: put the points into the "
            "estimate's bins, with read_hepdata(..., axes=)"
        )
    try:
        np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise ValueError(
            f"cannot combine the shapes {shapes[0]} and {shapes[1]}{bins}: give both the same "
            "classes and bins, or index one, as in estimate[0] or estimate[:, None]"
        ) from None
    if unlike:
        text = (
            f"two estimates{bins} are combined bin by bin, and the outcome takes the first axis. "
            "Give both the same bins, or line up their axes, as in estimate[:, None]"
        )
        issue(WarningText("unlike-axes", text), stacklevel=5)
    return left, right


def _linear(estimate: Estimate, line: Callable[[Any], Any], scale: Any) -> Estimate:
    """Map an estimate through a straight ``line``, whose slope is ``scale``."""
    fields = linear_fields(estimate, line, scale)
    replicas, before = _known_replicas(estimate), traits_of(estimate)
    traits = Traits.joined([before], fields.value.shape)
    if before.fit_errors:
        own, shared, quoted = before.fit_errors
        scale = np.broadcast_to(scale, fields.value.shape)
        traits = replace(traits, fit_errors=FitErrors(np.abs(scale) * own, scale * shared, quoted))
    return assembled(fields, replicas and combined(line, replicas), traits)


def _power(base: Estimate, exponent: np.ndarray) -> Estimate:
    """Replicas follow a root to first order, as one of them may be negative."""
    value = np.asarray(base.value)
    is_whole = exponent == np.round(exponent)

    def power(x: np.ndarray) -> np.ndarray:
        tangent = value**exponent * (1 + exponent * (x / value - 1))
        return np.where(is_whole, x**exponent, tangent)

    no_root = reason_where(
        (value <= 0) & ~is_whole, "it is the root of a value that is not above 0"
    )
    outcome = _by_replicas(power, base, reason=no_root)
    if np.any(exponent != 0.5):
        return outcome
    # A square root gets an uneven interval, or a limit, as v1{2} does.
    errors = base.jackknife_error, base.analytic_error
    chosen = "analytic" if np.array_equal(base.error, errors[1], equal_nan=True) else "jackknife"
    squares = np.broadcast_to(value, outcome.shape)
    fields = root_fields(squares, errors, chosen, as_texts(outcome.reason), degree=2)
    return assembled(fields, replicas_of(outcome), traits_of(outcome))


def _by_replicas(function: Callable[..., Any], *operands: Estimate, reason: Any = "") -> Estimate:
    """Apply a function of single bins, replica by replica."""
    replicas = combined(function, *map(replicas_of, operands))
    values = replicas.values[0]
    reasons = (as_texts(x.reason) for x in operands)
    reason = first_reason(*reasons, reason, reason_where(~np.isfinite(values), NOT_FINITE))
    traits = Traits.joined([traits_of(x) for x in operands], values.shape)
    if any(traits_of(x).fit_errors for x in operands):
        traits = replace(traits, fit_errors=_propagated(function, operands, values.shape))
    return estimate_of(replicas, reason, traits)


def _propagated(
    function: Callable[..., Any], operands: Sequence[Estimate], shape: Any
) -> FitErrors:
    """Carry the bins' own errors through a function, as if its operands were independent.

    They only weigh bins against each other: the errors of a fit come from the replicas.
    """
    values, variance = [np.asarray(x.value) for x in operands], np.zeros(shape)
    for k, operand in enumerate(operands):
        errors = traits_of(operand).fit_errors
        # The error of an operand that serves several bins is not their own.
        own = errors.own if errors else operand.jackknife_error * (operand.shape == shape)
        up, down = ([*values[:k], values[k] + x * own, *values[k + 1 :]] for x in (STEP, -STEP))
        variance = variance + ((function(*up) - function(*down)) / (2 * STEP)) ** 2
    return FitErrors.alone(np.sqrt(variance))
