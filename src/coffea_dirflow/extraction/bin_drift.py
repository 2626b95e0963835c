"""How the bins of a spectrum change among the strata, by which they are not summed.

See "A detector that changes" in docs/method.md.
"""

from __future__ import annotations

import numpy as np

from .averages import BinAverages, ReferenceAverages
from .jackknife import replicate

#: With a constant w1, the two trends may be the same to rounding.
_SMALLEST_EIGENVALUE = 1e-10


def _or_zero(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)


def _fit_to_drifts(covariances: np.ndarray, reference: ReferenceAverages) -> np.ndarray:
    """By least squares, whatever the scale of w1. Both are shaped (class, bin, trend)."""
    first, mixed, second = (reference.calibrated[x][0] for x in ("|δ_1|²", "Re δ_1 ε*", "|ε|²"))
    products = np.transpose([[first, mixed], [mixed, second]])
    scale = np.sqrt(np.transpose([[first**2, first * second], [first * second, second**2]]))
    inverse = np.linalg.pinv(_or_zero(products / scale), _SMALLEST_EIGENVALUE) / scale
    return _or_zero(covariances) @ _or_zero(inverse)


class BinDrift:
    """Of a calibrated pass. What it gives is shaped (replica, class, flat bin)."""

    def __init__(
        self, columns: np.ndarray, bins: BinAverages, reference: ReferenceAverages
    ) -> None:
        """``columns`` holds the spectrum's `layout.BIN_DRIFT_COLUMNS`."""
        columns = columns.reshape(*columns.shape[:2], -1, columns.shape[-1])
        overlap, size = np.moveaxis(replicate(columns[..., :2]), -1, 0)
        #: How many times the reference's change each bin sees.
        self.multiple = np.where(size == 0, 1, overlap / size)

        mean, totals = bins.moment(1)[0, ..., None], columns.sum(axis=1)
        joint, real, imag = (totals[..., k::3] / totals[..., 2:3] for k in (3, 4, 5))
        self._fit = _fit_to_drifts(joint - (mean * (real - 1j * imag)).real, reference)

    def cancelled_noise(self, harmonic: int, partner_drift: np.ndarray) -> np.ndarray:
        """The part of a cumulant that is a bin's change times the mean of its partners.

        The calibration makes that mean vanish in each stratum, but not in a replica, whose spread
        would overstate the error. ``partner_drift`` holds the cumulant's `layout.TREND_COLUMNS`.
        """
        replicas = replicate(partner_drift)
        with_drifts = _or_zero(replicas[..., 1:] / replicas[..., :1])
        if abs(harmonic) == 1:
            return np.einsum("cbt,rct->rcb", self._fit, with_drifts)
        return (self.multiple[0] - 1) * with_drifts[..., :1]
