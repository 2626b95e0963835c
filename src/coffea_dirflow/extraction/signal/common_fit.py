"""Fit the shapes once, by Poisson likelihood, to the counts of all classes and bins together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from ..peak import Peak
from .linear_model import LinearModel
from .shapes import MassBins, PeakShape, normalised

#: A peak needs so many standard deviations. Somewhere along 40 bins, chance gives about one
#: spectrum in a hundred as many.
_FOUND = 3.5
#: A width lies between this share of a bin, and this share of the whole range.
_NARROWEST, _WIDEST = 0.1, 0.2
_TRIED_POSITIONS, _TRIED_WIDTHS = 100, 7
#: For the logarithm of a second Gaussian's relative width, and its share: start, lower and upper.
_TAIL = np.array([[np.log(2.5), 0.3], [np.log(1.2), 0.0], [np.log(6), 0.8]])


class CommonFit(NamedTuple):
    #: None if it was simulated.
    shape: PeakShape | None
    #: The fitted number of signal candidates, and that of the background in each mass bin.
    signal: float
    background: np.ndarray
    #: Why the fit failed; "" if it did not.
    failure: str


def fit_counts(
    peak: Peak, bins: MassBins, counts: np.ndarray, background: np.ndarray, simulated: np.ndarray
) -> CommonFit:
    """Fit the ``counts`` with the ``background`` T, and with the ``simulated`` shape if any."""
    polynomials = bins.polynomials(peak.degree)
    terms = normalised(background)[:, None] * polynomials
    total, is_free = counts.sum(), isinstance(peak.shape, str)
    # Smoothed counts, so that a bin that is empty by chance does not pin the first estimate.
    variance = np.convolve(np.pad(counts, 1, "edge"), np.ones(3) / 3, "valid") + 1
    # The noise of a template comes on top of that of the counts.
    relative_noise = 0 if peak.template is None else 1 / background
    variance += relative_noise * variance**2

    def shape_at(parameters: np.ndarray) -> PeakShape:
        position, log_width, *tail = parameters
        log_ratio, share = tail or (0.0, 0.0)
        position, width = bins.low[0] + position * bins.span, np.exp(log_width) * bins.span
        return PeakShape(position, width, np.exp(log_ratio), share, peak.width)

    def parts(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        signal, *amplitudes = total * parameters[: peak.degree + 2]
        contents = shape_at(parameters[peak.degree + 2 :]).contents(bins) if is_free else simulated
        return signal * contents, np.maximum(terms @ amplitudes, 0)

    def deviances(parameters: np.ndarray) -> np.ndarray:
        """Their squares add up to -2 ln L, less a constant."""
        expected = np.add(*parts(parameters)) + 1e-3
        return np.sign(counts - expected) * np.sqrt(
            2 * np.abs(scipy.special.kl_div(counts, expected))
        )

    start, lower, upper = np.zeros((3, 0))
    if is_free:
        start, lower, upper = _first_shape(peak, bins, counts, variance, background, polynomials)
    first = shape_at(start).contents(bins) if is_free else simulated
    scale = 1 / np.sqrt(variance)
    design = scale[:, None] * np.c_[first, terms]
    amplitudes = np.linalg.lstsq(design, scale * counts / total, rcond=None)[0]
    amplitudes[0] = max(amplitudes[0], 1e-6)
    unbounded = np.full(peak.degree + 1, np.inf)
    limits = np.r_[0, -unbounded, lower], np.r_[np.inf, unbounded, upper]
    fitted = scipy.optimize.least_squares(
        deviances, np.r_[amplitudes, start], bounds=limits, x_scale="jac"
    ).x

    signal, rest = parts(fitted)
    if not is_free:
        return CommonFit(None, signal.sum(), rest, "")
    shape = shape_at(fitted[peak.degree + 2 :])
    variance = np.maximum(counts, rest) + relative_noise * rest**2
    noise = relative_noise * background**2
    model = LinearModel(shape.contents(bins), background, polynomials, signal + rest + 1, noise)
    failure = _failure(shape, bins, _significance(model, counts, variance))
    return CommonFit(shape, signal.sum(), rest, failure)


def _significance(model: LinearModel, counts: np.ndarray, variance: np.ndarray) -> np.ndarray:
    weights = model.signal_weights
    return np.nan_to_num(weights @ counts / np.sqrt(weights**2 @ variance))


def _first_shape(
    peak: Peak,
    bins: MassBins,
    counts: np.ndarray,
    variance: np.ndarray,
    background: np.ndarray,
    polynomials: np.ndarray,
) -> np.ndarray:
    """Try many positions and widths, and give the parameters of the most significant peak.

    The rows are those parameters, their lower limits and their upper ones. Lengths are shares of
    the range.
    """
    narrowest = bins.widths.min() / bins.span
    positions = (bins.centres[:: -(-len(counts) // _TRIED_POSITIONS)] - bins.low[0]) / bins.span
    widths = np.geomspace(min(narrowest, _WIDEST) / 2, _WIDEST / 2, _TRIED_WIDTHS)
    position, width = (x.ravel() for x in np.meshgrid(positions, widths))
    tried = PeakShape(bins.low[0] + position * bins.span, width * bins.span, 1, 0, peak.width)
    model = LinearModel(tried.contents(bins), background, polynomials, variance)
    best = np.argmax(_significance(model, counts, variance))
    of_width = np.log([width[best], _NARROWEST * narrowest, _WIDEST])
    found = np.c_[[position[best], 0, 1], of_width]
    return np.c_[found, _TAIL] if peak.shape == "double gauss" else found


def _failure(shape: PeakShape, bins: MassBins, significance: np.ndarray) -> str:
    """Say why a fitted shape is no peak; "" if it is one."""
    if not significance >= _FOUND:
        return (
            f"no peak of {_FOUND}σ is found, even in all bins together: add events, or give "
            "the shape from a simulation"
        )
    if shape.width > 0.99 * _WIDEST * bins.span:
        return (
            "the peak is too wide to be told from the background: widen the range of the mass, "
            "or choose a background that fits"
        )
    margin = max(shape.width, bins.widths[0], bins.widths[-1])
    if not bins.low[0] + margin < shape.position < bins.high[-1] - margin:
        return (
            f"the peak is found at {shape.position:.5g}, at the end of the range of the mass: "
            "widen that, or choose a background that fits"
        )
    return ""
