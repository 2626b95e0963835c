"""What the fit of a peak says of the counts. Arrays are shaped (class, *bins), unless noted."""

from __future__ import annotations

import numpy as np

from ..averages import NO_PARTICLES, NOT_SEPARABLE
from ..jackknife import first_reason, reason_where, replicate, without_formula
from .projection import Projection
from .shapes import in_all_cells

#: A signal with fewer standard deviations is weak.
SIGNIFICANT = 3
#: Signal and background are compared where this central share of the peak lies, or ±2σ.
_CENTRAL_SHARE = 0.95
#: χ² counts the bins of the mass in which so many candidates are expected.
_FEWEST_EXPECTED = 5
#: In the sidebands, the signal is below this share of the background.
_SIGNAL_IN_SIDEBANDS = 0.05


class PeakYields:
    """The signal and the background in each class and bin, and how well they fit the counts."""

    @np.errstate(all="ignore")
    def __init__(self, projection: Projection) -> None:
        fit = projection.fit
        replicas = replicate(projection.of(fit.candidates[..., None])[..., 0])
        reason = first_reason(
            np.full(replicas.shape[1:], fit.failure, dtype=object),
            reason_where(~fit.counts.any(axis=-1), NO_PARTICLES),
            reason_where(np.isnan(replicas[0]), NOT_SEPARABLE),
        )
        #: The number of signal candidates in the range of the fit.
        self.yields = without_formula(replicas, reason)
        is_clear = self.yields.value >= SIGNIFICANT * self.yields.jackknife_error
        #: Whether there are candidates, but no significant signal.
        self.is_weak = fit.counts.any(axis=-1) & ~is_clear

        signal = background = central = noise = leverage = np.full(fit.counts.shape, np.nan)
        if not fit.failure:
            signal, background = fit.model.parts(fit.counts)
            central, leverage = _central_part(fit.model.peak), fit.model.leverage
            noise = (background / fit.model.background) ** 2 * fit.model.noise
        #: These two are shaped (class, *bins, mass), with NaN outside the range.
        self.signal, self.background = (fit.on_whole_axis(x, np.nan) for x in (signal, background))
        #: Their sums under the central part of the peak.
        self.central = np.sum(central * signal, axis=-1), np.sum(central * background, axis=-1)

        expected = signal + background
        is_counted = expected >= _FEWEST_EXPECTED
        squared_pulls = (fit.counts - expected) ** 2 / (expected + np.nan_to_num(noise))
        self.ndof = np.rint(np.sum(1 - leverage, axis=-1, where=is_counted)).astype(int)
        self.chi2 = np.sum(squared_pulls, axis=-1, where=is_counted & (self.ndof > 0)[..., None])

        #: The χ² and the number of bins beside the peak, in all classes and bins together.
        self.sidebands = _sidebands(fit.counts, signal, background, noise)

    @property
    def significance(self) -> float:
        """That of the signal in all classes and bins together."""
        variance = np.nansum(self.yields.jackknife_error**2)
        return float(np.nansum(self.yields.value) / np.sqrt(variance))


def _sidebands(*in_bins: np.ndarray) -> tuple[float, int]:
    """Take the counts, the fitted signal and background, and the variance that a template adds."""
    counts, signal, background, noise = map(in_all_cells, in_bins)
    variance = signal + background + noise
    is_sideband = (signal < _SIGNAL_IN_SIDEBANDS * background) & (variance >= _FEWEST_EXPECTED)
    squared_pulls = (counts - signal - background) ** 2 / variance
    return float(squared_pulls[is_sideband].sum()), int(is_sideband.sum())


def _central_part(peak: np.ndarray) -> np.ndarray:
    """Give the share of each bin of the mass that lies within the central part of the ``peak``."""
    tail, reached = (1 - _CENTRAL_SHARE) / 2, np.cumsum(peak, axis=-1)
    inside = np.clip(reached, tail, 1 - tail) - np.clip(reached - peak, tail, 1 - tail)
    return np.where(inside > 0, inside / peak, 0)
