"""The slope of v1 or v3 at midrapidity."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import scipy

from ..definitions.axes import Axis
from ..definitions.on_demand import OnDemand
from ..definitions.rapidity import is_rapidity, variable_name
from ..extraction.integrated import Order, order_text
from ..extraction.jackknife import first_reason, reason_where
from ..extraction.options import checked_midrapidity
from .dimensions import PointAxis, has_edges, position_of
from .estimate import Estimate, estimate_of, plain, replicas_of, traits_of, with_traits
from .replicas import Replicas, combined
from .traits import FitChoices, FitErrors, FittedRange, Traits, chosen

#: How often sound fits of one spectrum, in all its classes and bins together, count as bad.
FALSE_ALARMS = 1e-3


@dataclass(frozen=True, repr=False)
class SlopeFit:
    """v1 = intercept + slope x + cubic x³, with x = y - midrapidity; None for a term left out.

    There is one fit for each centrality class and each bin of the spectrum's other axes.
    """

    #: dv1/dy at midrapidity.
    slope: Estimate
    #: The factor of x³, if it was fitted.
    cubic: Estimate | None
    #: The value at midrapidity, if it was fitted.
    intercept: Estimate | None
    #: The χ² of each fit.
    chi2: Any
    #: The degrees of freedom of each fit.
    ndof: Any
    #: The rapidity that x is counted from.
    midrapidity: float
    #: The range of the bins that were fitted.
    within: tuple[float, float]
    #: Whether χ² is too large for chance, for each fit.
    is_bad: Any = False
    #: If a fit is bad or curved, or misses 0, the `WarningText` that says what to do; else "".
    warning: Any = ""
    #: The key of the v1 that was fitted.
    order: Order | None = None
    #: The name of the axis.
    axis: str | None = None
    #: Which flow it is, such as "v1" or "v3"; "" for an estimate of the user's.
    symbol: str = "v1"
    #: Whether all fits together show that the points bend away from the curve.
    is_curved: bool = False

    @property
    def fitted(self) -> FittedRange:
        """The axis with `within`, which prints as "-1 < y < 1"."""
        return FittedRange(self.axis or "y", *self.within)

    @property
    def harmonic(self) -> int:
        """The harmonic that was fitted: 1 or 3."""
        return 3 if self.symbol == "v3" else 1

    def __call__(self, y: Any) -> np.ndarray:
        """The fitted curves, with the shape of ``y`` as their last dimensions."""
        x = np.asarray(y, dtype=float) - self.midrapidity
        terms = {0: self.intercept, 1: self.slope, 3: self.cubic}
        curves = [np.multiply.outer(t.value, x**n) for n, t in terms.items() if t is not None]
        return np.sum(curves, axis=0)

    def __repr__(self) -> str:
        slope = slope_name(self.axis or "y", symbol=self.symbol) if self.symbol else "slope"
        terms = {slope: self.slope, "cubic": self.cubic, "intercept": self.intercept}
        shown = [f"{name} = {term}" for name, term in terms.items() if term is not None]
        quality = f"χ²/ndof = {np.round(self.chi2, 1)}/{self.ndof}"
        return f"<SlopeFit in {self.fitted}: {', '.join(shown)}, {quality}>"


def slope_name(axis: str, order: Order | None = None, symbol: str = "v1") -> str:
    """Name a slope, such as dv1/dy{3}."""
    of_order = "" if order is None else f"{{{order_text(order)}}}"
    return f"d{symbol}/d{variable_name(axis)}{of_order}"


def is_odd(fit: SlopeFit) -> bool:
    """Whether the fit is anything but bad for a v1 that is nowhere near 0.

    No choice of the extraction mends such a fit, so results do not warn of it.
    """
    return not (fit.warning and fit.warning.code == "v1-not-odd")


def quality_text(fit: SlopeFit, index: Any) -> str:
    """χ²/ndof of one of the fits."""
    chi2, ndof = (np.asarray(x)[index] for x in (fit.chi2, fit.ndof))
    return f"{chi2:.{int(chi2 < 100)}f}/{ndof}" if np.isfinite(chi2) else "–"


def axis_to_fit(axes: Collection[Axis], name: str | None) -> str:
    """Check the name of the axis that the user gave, or find the rapidity among the ``axes``."""
    numeric = [axis.name for axis in axes if not axis.is_category]
    likely = [x for x in numeric if x in ("y", "eta", "rapidity")]
    likely = likely or list(filter(is_rapidity, numeric)) or numeric
    if name is None and len(likely) == 1:
        return likely[0]
    if name is None or name not in numeric:
        raise ValueError(f"axis={name!r} does not say what to fit along: choose from {numeric}")
    return name


@dataclass(frozen=True)
class Polynomial:
    """The fitted terms by their power, and the quality of each fit."""

    terms: Mapping[int, Estimate]
    #: What the bins' own errors give each term. It is steady enough to weigh the term with.
    own_errors: dict[int, np.ndarray]
    ndof: np.ndarray
    #: Gives each χ², and how often chance would give a larger one. Most checks need neither.
    quality: Callable[[], tuple[np.ndarray, np.ndarray]]

    @property
    def chi2(self) -> np.ndarray:
        return self.quality()[0]

    @property
    def is_bad(self) -> np.ndarray:
        return (self.ndof > 0) & (self.quality()[1] * np.count_nonzero(self.ndof) < FALSE_ALARMS)


@dataclass(frozen=True)
class Profile:
    """An estimate to fit, with the bins of ``axis`` on its last dimension."""

    flow: Estimate
    axis: Axis
    #: If it is one flow of a spectrum: which.
    spectrum: str | None = None
    order: Order | None = None
    symbol: str = ""

    @classmethod
    def of(cls, estimate: Estimate, along: str) -> Profile:
        axes = list(traits_of(estimate).axes)
        position = position_of(tuple(axes), along)
        axis: Any = axes.pop(position)
        if position < len(axes):
            estimate = estimate[tuple(np.moveaxis(np.indices(estimate.shape), 1 + position, -1))]
        return cls(with_traits(estimate, axes=(*axes, axis)), axis)

    @property
    def by_class(self) -> bool:
        """Whether the first dimension of the fits is the centrality class."""
        return traits_of(self.flow).has_classes and len(self.flow.shape) > 1

    @property
    def errors(self) -> FitErrors:
        """An estimate that comes from no spectrum's flow has only its jackknife errors."""
        return traits_of(self.flow).fit_errors or FitErrors.alone(self.flow.jackknife_error)

    def choices(self, given: Mapping[str, Any], is_checked: bool = True) -> FitChoices:
        """Complete the user's arguments of `fit_slope` with the choices of the extraction."""
        # Those choices are about rapidity.
        traits = Traits() if self.axis.name == "pt" else traits_of(self.flow)
        cubic, within, middle = (
            chosen(traits, x, given.get(x)) for x in ("cubic", "within", "midrapidity")
        )
        if is_checked and not self.bins_within(within).any():
            raise ValueError(f"within={within} holds no bin centre of {self.axis!r}")
        return FitChoices(cubic, given.get("intercept", False), within, checked_midrapidity(middle))

    def bins_within(self, within: tuple[float, float] | None) -> np.ndarray:
        (low, high), centers = within or (-np.inf, np.inf), self.axis.centers
        return (low <= centers) & (centers <= high) & np.isfinite(np.diff(self.axis.edges))

    def _used(self, choices: FitChoices) -> np.ndarray:
        """Which bins each fit takes."""
        return self.bins_within(choices.within) & self.flow.valid & (self.errors.own > 0)

    def _range(self, choices: FitChoices, used: np.ndarray) -> FittedRange:
        """From the first bin that any fit takes to the last; if there is none, of those chosen."""
        taken = used.reshape(-1, self.axis.size).any(axis=0)
        numbers = np.flatnonzero(taken if taken.any() else self.bins_within(choices.within))
        if not numbers.size:
            return FittedRange(self.axis.name, np.nan, np.nan)
        if not has_edges(self.axis):
            return FittedRange(self.axis.name, *self.axis.centers[numbers[[0, -1]]].tolist())
        edges = self.axis.shown_edges
        return FittedRange(self.axis.name, edges[numbers[0]], edges[numbers[-1] + 1])

    def fit(self, choices: FitChoices) -> SlopeFit:
        """Fit the slope. `fit_warnings` and `checks.slope_warnings` give the fit its warning."""
        found = self.polynomial(choices.powers, choices)
        fitted = traits_of(found.terms[1]).fitted[-1]
        return SlopeFit(
            slope=found.terms[1],
            cubic=found.terms.get(3),
            intercept=found.terms.get(0),
            chi2=plain(found.chi2),
            ndof=plain(found.ndof),
            midrapidity=choices.midrapidity,
            within=(fitted.low, fitted.high),
            is_bad=plain(found.is_bad),
            order=self.order,
            axis=self.axis.name,
            symbol=self.symbol,
        )

    def _design(self, powers: Collection[int], midrapidity: float) -> np.ndarray:
        """Give each term in each bin, shaped (bin, term). It is averaged as the flow is."""
        if isinstance(self.axis, PointAxis):
            return np.power.outer(self.axis.centers - midrapidity, list(powers))
        x = self.axis.finite_edges - midrapidity
        return np.transpose([np.diff(x ** (n + 1)) / ((n + 1) * np.diff(x)) for n in powers])

    @np.errstate(all="ignore")
    def polynomial(self, powers: Collection[int], choices: FitChoices) -> Polynomial:
        """Fit terms with these ``powers`` of y - midrapidity, in the range of the ``choices``.

        The inverse of a covariance from 32 subsamples is too noisy to weigh bins with. It would
        shrink the errors, and does not exist beyond 31 bins. What the bins share is a common scale,
        which leaves the best weights those of their own errors. The replicas then give the errors.
        """
        # These are shaped (..., bin), where "..." stands for the classes and the other axes.
        used, errors = self._used(choices), self.errors
        own_error = np.where(used, errors.own, 0)
        shared_error = np.where(used, errors.shared, 0)
        inverse_error = np.where(used, 1 / own_error, 0)

        design = self._design(powers, choices.midrapidity)
        weighted = inverse_error[..., None] * design
        # The projection, shaped (..., term, bin), turns the bins' values into the fitted terms.
        left, sizes, right = np.linalg.svd(weighted, full_matrices=False)
        is_distinct = sizes > sizes[..., :1] * max(design.shape) * np.finfo(float).eps
        is_determined = is_distinct.sum(axis=-1) == len(powers)
        inverse = (left * np.where(is_distinct, 1 / sizes, 0)[..., None, :]) @ right
        projection = (inverse * inverse_error[..., None]).swapaxes(-1, -2)

        def terms_of(values: np.ndarray) -> np.ndarray:
            terms = np.einsum("...tb,r...b->r...t", projection, np.where(used, values, 0))
            return np.where(is_determined[..., None], terms, np.nan)

        def pulls_of(values: np.ndarray) -> np.ndarray:
            return np.where(used, values - terms_of(values) @ design.T, 0) * inverse_error

        own_variance = np.einsum("...tb,...b->...t", projection**2, own_error**2)
        shared_shift = np.einsum("...tb,...b->...t", projection, shared_error)
        formula_error = np.sqrt(own_variance + shared_shift**2)
        reason = self._why_no_fit(is_determined, len(powers))
        reason = np.broadcast_to(reason[..., None], formula_error.shape)
        replicas = replicas_of(self.flow)
        traits = traits_of(self.flow)
        fitted = (*traits.fitted, self._range(choices, used))
        traits = replace(traits, axes=(*traits.axes[:-1], None), fitted=fitted, fit_errors=None)
        of_terms = combined(terms_of, replicas)
        terms = estimate_of(of_terms, reason, traits, formula_error, errors.quoted)

        ndof = np.maximum(used.sum(axis=-1) - len(powers), 0)

        @cache
        @np.errstate(all="ignore")
        def quality() -> tuple[np.ndarray, np.ndarray]:
            chi2, chance = self._quality(combined(pulls_of, replicas), ndof)
            return np.where(is_determined, chi2, np.nan), chance

        return Polynomial(
            terms=OnDemand.of(powers, lambda n: terms[..., list(powers).index(n)]),
            own_errors={n: np.sqrt(own_variance[..., k]) for k, n in enumerate(powers)},
            ndof=ndof,
            quality=quality,
        )

    def _why_no_fit(self, is_determined: np.ndarray, terms: int) -> np.ndarray:
        """Give each fit the reason that all of its bins share, or else that of too few bins."""
        reasons = self.flow.reason
        is_shared = (reasons == reasons[..., :1]).all(axis=-1)
        too_few = reason_where(~is_determined, f"too few valid bins to fit {terms} terms")
        return first_reason(np.where(is_shared, reasons[..., 0], ""), too_few)

    def _quality(self, pulls: Replicas, ndof: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the χ² of each fit, and how often chance would give a larger one."""
        chi2 = np.sum(pulls.values[0] ** 2, axis=-1)
        if self.errors.quoted != "jackknife":
            return chi2, scipy.special.chdtrc(ndof, chi2)
        # The jackknife sets the scale of the errors.
        chi2 = np.where(ndof > 0, chi2 * ndof / np.sum(pulls.error**2, axis=-1), 0)
        return chi2, pulls.chance_of(chi2, ndof)
