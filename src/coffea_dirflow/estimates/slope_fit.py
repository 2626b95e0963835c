"""The slope of v1 or v3 at midrapidity."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ..definitions.axes import Axis
from ..definitions.rapidity import variable_name
from ..extraction.integrated import Order, order_text
from ..extraction.jackknife import first_reason, reason_where
from ..extraction.options import Extraction
from .estimate import Estimate, estimate_of, plain, replicas_of
from .replicas import Replicas, combined

#: How often sound fits of one spectrum, in all its classes and bins together, count as bad.
_FALSE_ALARMS = 1e-3


@dataclass(frozen=True, repr=False)
class SlopeFit:
    """v1 = intercept + slope x + cubic x³, with x = y - midrapidity; None for a term left out.

    There is one fit for each centrality class and each bin of the spectrum's other axes.
    """

    slope: Estimate
    cubic: Estimate | None
    intercept: Estimate | None
    chi2: Any
    ndof: Any
    midrapidity: float
    #: The range of the bins that were fitted.
    within: tuple[float, float]
    #: Whether χ² is too large for chance, for each fit.
    is_bad: Any = False
    #: If any is, or if v1 misses 0 at midrapidity, the `WarningText` that says what to do; else "".
    warning: Any = ""
    #: The key of the v1 that was fitted, and the name of the axis.
    order: Order | None = None
    axis: str | None = None
    #: Which flow it is, as `SpectrumSettings.symbol` says.
    symbol: str = "v1"

    @property
    def harmonic(self) -> int:
        return 3 if self.symbol == "v3" else 1

    def __call__(self, y: Any) -> np.ndarray:
        """The fitted curves, with the shape of ``y`` as their last dimensions."""
        x = np.asarray(y, dtype=float) - self.midrapidity
        terms = {0: self.intercept, 1: self.slope, 3: self.cubic}
        curves = [np.multiply.outer(t.value, x**n) for n, t in terms.items() if t is not None]
        return np.sum(curves, axis=0)

    def __repr__(self) -> str:
        slope = slope_name(self.axis or "y", symbol=self.symbol)
        terms = {slope: self.slope, "cubic": self.cubic, "intercept": self.intercept}
        shown = [f"{name} = {term}" for name, term in terms.items() if term is not None]
        return f"<SlopeFit: {', '.join(shown)}, χ²/ndof = {np.round(self.chi2, 1)}/{self.ndof}>"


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


class FitChoices(NamedTuple):
    """Which terms a fit has beside the slope, the range of its bins' centres, and its centre."""

    cubic: bool
    intercept: bool
    within: tuple[float, float] | None
    midrapidity: float

    @classmethod
    def of(cls, extraction: Extraction) -> FitChoices:
        return cls(extraction.fit_cubic, False, extraction.fit_within, extraction.midrapidity)

    @property
    def powers(self) -> list[int]:
        return [1] + [3] * self.cubic + [0] * self.intercept


@dataclass(frozen=True)
class Polynomial:
    """The fitted terms by their power, and the quality of each fit."""

    terms: dict[int, Estimate]
    #: What the bins' own errors give each term. It is steady enough to weigh the term with.
    own_errors: dict[int, np.ndarray]
    chi2: np.ndarray
    ndof: np.ndarray
    is_bad: np.ndarray


@dataclass(frozen=True)
class Profile:
    """One v1 of one spectrum, with the bins of ``axis`` on its last dimension."""

    spectrum: str
    order: Order
    axis: Axis
    flow: Estimate
    #: The parts of the formula error that are each bin's alone, and that all bins share.
    own_error: np.ndarray
    shared_error: np.ndarray
    errors: str
    #: Whether the first dimension of the flow is the centrality class.
    by_class: bool
    symbol: str

    def bins_within(self, within: tuple[float, float] | None) -> np.ndarray:
        (low, high), centers = within or (-np.inf, np.inf), self.axis.centers
        return (low <= centers) & (centers <= high) & np.isfinite(np.diff(self.axis.edges))

    def fit(self, choices: FitChoices) -> SlopeFit:
        """Fit the slope. `checks.slope_warnings` gives the fit its warning."""
        chosen = self.bins_within(choices.within)
        shown = np.array(self.axis.shown_edges)
        ends = (shown[:-1][chosen][0], shown[1:][chosen][-1]) if chosen.any() else (np.nan, np.nan)
        found = self.polynomial(choices.powers, choices)
        return SlopeFit(
            slope=found.terms[1],
            cubic=found.terms.get(3),
            intercept=found.terms.get(0),
            chi2=plain(found.chi2),
            ndof=plain(found.ndof),
            midrapidity=choices.midrapidity,
            within=(float(ends[0]), float(ends[1])),
            is_bad=plain(found.is_bad),
            order=self.order,
            axis=self.axis.name,
            symbol=self.symbol,
        )

    @np.errstate(all="ignore")
    def polynomial(self, powers: Collection[int], choices: FitChoices) -> Polynomial:
        """Fit terms with these ``powers`` of y - midrapidity, in the range of the ``choices``.

        The inverse of a covariance from 32 subsamples is too noisy to weigh bins with. It would
        shrink the errors, and does not exist beyond 31 bins. What the bins share is a common scale,
        which leaves the best weights those of their own errors. The replicas then give the errors.
        """
        # These are shaped (..., bin), where "..." stands for the classes and the other axes.
        used = self.bins_within(choices.within) & self.flow.valid & (self.own_error > 0)
        own_error = np.where(used, self.own_error, 0)
        shared_error = np.where(used, self.shared_error, 0)
        inverse_error = np.where(used, 1 / own_error, 0)

        # The design, shaped (bin, term), averages each term over the bin, as the flow is averaged.
        x = self.axis.finite_edges - choices.midrapidity
        design = np.transpose([np.diff(x ** (n + 1)) / ((n + 1) * np.diff(x)) for n in powers])
        weighted = inverse_error[..., None] * design
        # The projection, shaped (..., term, bin), turns the bins' values into the fitted terms.
        projection = np.linalg.pinv(weighted) * inverse_error[..., None, :]
        is_determined = np.linalg.matrix_rank(weighted) == len(powers)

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
        terms = estimate_of(combined(terms_of, replicas), reason, formula_error, self.errors)

        ndof = np.maximum(used.sum(axis=-1) - len(powers), 0)
        chi2, chance = self._quality(combined(pulls_of, replicas), ndof)
        return Polynomial(
            terms={n: terms[..., k] for k, n in enumerate(powers)},
            own_errors={n: np.sqrt(own_variance[..., k]) for k, n in enumerate(powers)},
            chi2=np.where(is_determined, chi2, np.nan),
            ndof=ndof,
            is_bad=(ndof > 0) & (chance * np.count_nonzero(ndof) < _FALSE_ALARMS),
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
        if self.errors != "jackknife":
            return chi2, chdtrc(ndof, chi2)
        # The jackknife sets the scale of the errors. As it measures that, χ² follows an F law.
        chi2 = np.where(ndof > 0, chi2 * ndof / np.sum(pulls.error**2, axis=-1), 0)
        return chi2, fdtrc(ndof, ndof * (pulls.subsamples - 1), chi2 / ndof)
