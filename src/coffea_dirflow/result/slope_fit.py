"""The slope of v1 at midrapidity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..extraction.differential import BinFlow
from ..extraction.jackknife import Quantity, first_reason, reason_where
from .estimate import Estimate
from .presenter import Presenter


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

    def __call__(self, y: Any) -> np.ndarray:
        """The fitted curves, with the shape of ``y`` as their last dimensions."""
        x = np.asarray(y, dtype=float) - self.midrapidity
        terms = {0: self.intercept, 1: self.slope, 3: self.cubic}
        curves = [np.multiply.outer(t.value, x**n) for n, t in terms.items() if t is not None]
        return np.sum(curves, axis=0)

    def __repr__(self) -> str:
        terms = {"dv1/dy": self.slope, "cubic": self.cubic, "intercept": self.intercept}
        shown = [f"{name} = {term}" for name, term in terms.items() if term is not None]
        return f"<SlopeFit: {', '.join(shown)}, χ²/ndof = {np.round(self.chi2, 1)}/{self.ndof}>"


@np.errstate(all="ignore")
def fit_polynomial(
    flow: BinFlow,
    edges: np.ndarray,
    chosen: np.ndarray,
    powers: Sequence[int],
    presenter: Presenter,
) -> tuple[dict[int, Estimate], Any, Any]:
    """Fit the chosen bins on the last axis; returns the terms by power, χ² and its ndof.

    The inverse of a covariance from 32 subsamples is too noisy to weigh bins with: it would shrink
    the errors, and does not exist beyond 31 bins. What the bins share is a common scale, which
    leaves the best weights those of their own errors. The full covariance then gives the errors.
    """
    has_error = np.isfinite(flow.replicas).all(axis=0) | (presenter.errors == "analytic")
    used = chosen & np.isfinite(flow.value) & has_error & (flow.own_error > 0)
    replicas, own_error, shared_error = (
        np.where(used, x, 0) for x in (flow.replicas, flow.own_error, flow.shared_error)
    )
    root_weight = np.where(used, 1 / own_error, 0)
    # Each term is averaged over the bin, as the flow is.
    design = np.transpose([np.diff(edges ** (n + 1)) / ((n + 1) * np.diff(edges)) for n in powers])
    weighted = root_weight[..., None] * design
    projection = np.linalg.pinv(weighted) * root_weight[..., None, :]
    terms = np.einsum("...tb,r...b->r...t", projection, replicas)
    formula_error = np.sqrt(
        np.einsum("...tb,...b->...t", projection**2, own_error**2)
        + np.einsum("...tb,...b->...t", projection, shared_error) ** 2
    )

    determined = np.linalg.matrix_rank(weighted) == len(powers)
    of_all_bins = np.where(
        (flow.reason == flow.reason[..., :1]).all(axis=-1), flow.reason[..., 0], ""
    )
    reason = first_reason(
        of_all_bins, reason_where(~determined, f"too few valid bins to fit {len(powers)} terms")
    )
    ndof = np.maximum(used.sum(axis=-1) - len(powers), 0)
    pulls = Quantity((replicas - terms @ design.T) * root_weight, own_error, flow.reason)
    chi2 = np.sum(pulls.replicas[0] ** 2, axis=-1)
    if presenter.errors == "jackknife":
        chi2 = np.where(ndof > 0, chi2 * ndof / np.sum(pulls.jackknife_error**2, axis=-1), 0)
    estimates = {
        n: presenter.estimate(Quantity(terms[..., k], formula_error[..., k], reason))
        for k, n in enumerate(powers)
    }
    return estimates, presenter.array(np.where(determined, chi2, np.nan)), presenter.array(ndof)
