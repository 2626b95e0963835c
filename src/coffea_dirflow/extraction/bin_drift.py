"""How the bins of a spectrum change among the strata, by which they are not summed."""

from __future__ import annotations

import numpy as np

from ..definitions.correlator_sets import DifferentialSet, SpectrumSet
from ..definitions.correlators import BinCumulant
from ..definitions.on_demand import OnDemand
from ..sums.flow_sums import FlowSums
from .averages import BinAverages, ReferenceAverages
from .jackknife import replicate

#: With a constant w1, the drifts δ_1 and ε may be the same to rounding.
_SMALLEST_EIGENVALUE = 1e-10


def _or_zero(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)


def _fit_to_drifts(covariances: np.ndarray, reference: ReferenceAverages) -> np.ndarray:
    """Fit each bin's change as a multiple of δ_1 plus one of ε, whatever the scale of w1.

    The ``covariances`` of that change with the two, and the two multiples, are (class, bin, 2).
    """
    delta, mixed, epsilon = (reference.calibrated[x][0] for x in ("|δ_1|²", "Re δ_1 ε*", "|ε|²"))
    products = np.transpose([[delta, mixed], [mixed, epsilon]])
    scale = np.sqrt(np.transpose([[delta**2, delta * epsilon], [delta * epsilon, epsilon**2]]))
    inverse = np.linalg.pinv(_or_zero(products / scale), _SMALLEST_EIGENVALUE) / scale
    return _or_zero(covariances) @ _or_zero(inverse)


class BinDrift:
    """How much of the reference's drift each bin sees, as a second pass has measured it."""

    def __init__(self, sums: np.ndarray, bins: BinAverages, reference: ReferenceAverages) -> None:
        """The ``sums`` are the spectrum's `layout.BIN_DRIFT_COLUMNS`, (C, S, *bins, column)."""
        sums = sums.reshape(*sums.shape[:2], -1, sums.shape[-1])
        overlap, size = np.moveaxis(replicate(sums[..., :2]), -1, 0)
        #: (replica, class, bin): the m of Eq. (20).
        self.multiple = np.where(size == 0, 1, overlap / size)

        # After the weight come three columns for δ_1, and then the same three for ε.
        totals = sums.sum(axis=1)
        joint, real, imag = (totals[..., k::3] / totals[..., 2:3] for k in (3, 4, 5))
        own_mean = bins.moment(1)[0, ..., None]
        self._fit = _fit_to_drifts(joint - (own_mean * (real - 1j * imag)).real, reference)

    @classmethod
    def of(
        cls, sums: FlowSums, summed: SpectrumSet, bins: BinAverages, reference: ReferenceAverages
    ) -> BinDrift | None:
        """Give that of a spectrum, or None in a first pass."""
        return cls(summed.drift.of(sums), bins, reference) if summed.drift else None

    def cancelled_noise(self, harmonic: int, partner_drift: np.ndarray) -> np.ndarray:
        """Give Eq. (17), a bin's change times the mean of its partners, as (replica, class, bin).

        The calibration makes that mean vanish in each stratum, but not in a replica, whose spread
        would overstate the error. ``partner_drift`` has the cumulant's sums, (C, S, column).
        """
        replicas = replicate(partner_drift)
        with_drifts = _or_zero(replicas[..., 1:] / replicas[..., :1])
        if abs(harmonic) == 1:
            return np.einsum("cbd,rcd->rcb", self._fit, with_drifts)
        return (self.multiple[0] - 1) * with_drifts[..., :1]


def measured_cumulants(
    sums: FlowSums, summed: DifferentialSet, bins: BinAverages, drift: BinDrift | None
) -> dict[BinCumulant, np.ndarray]:
    """Give each cumulant of a set as (replica, class, bin), less the noise that strata cancel."""

    def measured(wanted: BinCumulant) -> np.ndarray:
        cumulant = bins.cumulant(*wanted)
        if drift and summed.partner_drift:
            k = summed.correlators.cumulants.index(wanted)
            cumulant -= drift.cancelled_noise(wanted[0], summed.partner_drift.of(sums)[:, :, k])
        return cumulant

    return OnDemand.of(summed.correlators.cumulants, measured)
