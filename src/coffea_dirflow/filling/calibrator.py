"""The second pass: multiply each event's series by exp(-K) of its stratum, Eq. (15).

K is the non-isotropic part of the logarithm of the stratum's moments, Eq. (14). An event is partly
left out of its own K, which removes the bias of small strata, Eq. (19).

Complex arrays are shaped as kernels take them: (term, real or imaginary, event), with the events
padded to a multiple of the kernels' width.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..definitions.correlator_sets import IntegratedSet
from ..definitions.correlators import BinCorrelators, Correlators
from ..definitions.layout import PARTNER_DRIFT_COLUMNS
from ..definitions.reference_indices import index_of
from ..definitions.sums_layout import SumsLayout
from ..kernels import bin_drift, events, tuples
from ..kernels.bin_arguments import ParticlesOfInterest, PartnerCalibration
from ..kernels.lanes import WIDTH
from ..sums.calibration import Calibration, usable
from .block_reader import BlockEvents
from .correlator_filling import EventCorrelators
from .kernel_tables import rows_of
from .strata_filling import StrataFilling


def _by_cell(values: np.ndarray) -> np.ndarray:
    """Reshape complex (stratum, class, term) to the kernels' (term, 2, cell)."""
    by_term = values.reshape(-1, values.shape[-1]).T
    return np.stack([by_term.real, by_term.imag], axis=1)


def _exponential(cumulants: np.ndarray, correlators: Correlators) -> np.ndarray:
    """`Series.exp` for each event."""
    size, products = len(cumulants), correlators.series.products
    work, moments = np.empty((size, 2, WIDTH)), np.empty_like(cumulants)
    tuples.distinct_sums(cumulants, np.arange(size), np.ones((size, 2)), products, work, moments)
    return moments


def _logarithm(moments: np.ndarray, correlators: Correlators) -> np.ndarray:
    """`Series.log` for each event."""
    cumulants = np.zeros_like(moments)
    tuples.logarithm_of(moments, correlators.series.products, cumulants)
    return cumulants


@cache
def _highest_rows(whole: Correlators, binned: BinCorrelators) -> tuple[np.ndarray, np.ndarray]:
    """For each cumulant of a bin, give the row of all its partners' moment, and its own n."""
    rows = [whole.series.position[whole.index(partners)] for _, partners in binned.cumulants]
    return np.array(rows), np.array([n for n, _ in binned.cumulants])


def _odds(share: np.ndarray) -> np.ndarray:
    """An event's weight over that of the others; capped, as it may never have been among them."""
    share = np.minimum(np.maximum(share, -0.5), 0.5)
    return share / (1 - share)


@dataclass(frozen=True)
class CalibratedEvents:
    """One set of correlators in the events of one block, with the strata of those events."""

    correlators: Correlators
    #: Before the calibration. The events that cannot be calibrated have no group.
    measured: EventCorrelators
    #: (moment, 2, event): the averages of each event, and those of its stratum.
    own: np.ndarray
    stratum: np.ndarray
    #: (event,): its share of the weight of its stratum, and of its class.
    share: np.ndarray
    class_share: np.ndarray
    #: (n from 1 to 4, 2, event): δ_n, Eq. (16).
    drift: np.ndarray
    #: (2, 2, event): the two drifts of the first harmonic, δ_1 and ε.
    first_drifts: np.ndarray

    @cached_property
    def _own_logarithm(self) -> np.ndarray:
        return _logarithm(self.own, self.correlators)

    @cached_property
    def _own_odds(self) -> np.ndarray:
        """With a single stratum this is 0, so that no event is left out at all."""
        return _odds(self.share) - _odds(self.class_share)

    @cached_property
    def _over_stratum(self) -> np.ndarray:
        """Each event's series divided by that of its stratum."""
        logarithm = self._own_logarithm - _logarithm(self.stratum, self.correlators)
        return _exponential(logarithm, self.correlators)

    def _detector(self, part: Correlators, left_out: float) -> np.ndarray:
        """K for a ``part`` of the correlators, with this share of each event ``left_out``."""
        rows = slice(None) if part is self.correlators else rows_of(part, self.correlators)[0]
        stratum = self.stratum[rows]
        moments = stratum - self.own[rows]
        moments *= left_out * self._own_odds
        moments += stratum
        logarithm = _logarithm(moments, part)
        logarithm[~part.is_non_isotropic] = 0
        return logarithm

    @np.errstate(all="ignore")
    def corrected(self) -> EventCorrelators:
        """Give the calibrated correlators, with each event half left out of its own K.

        That half lowers the cumulants by as much as the noise of K raises them.
        """
        logarithm = self._own_logarithm - self._detector(self.correlators, left_out=0.5)
        moments = _exponential(logarithm, self.correlators)
        return replace(self.measured, tuples=moments * self.measured.norms)

    @np.errstate(all="ignore")
    def for_partners(self, partners: Correlators) -> PartnerCalibration:
        """Give exp(-K) for the partners of particles of interest, with each event all left out.

        The noise of other events does not bias a particle of interest, so nothing is to cancel.
        """
        inverse_detector = _exponential(-self._detector(partners, left_out=1), partners)
        return PartnerCalibration(inverse_detector, self.drift)

    @np.errstate(all="ignore")
    def add_partner_drift(self, binned: BinCorrelators, sums: np.ndarray) -> None:
        """Add `PARTNER_DRIFT_COLUMNS` to ``sums``, shaped (group, cumulant × column)."""
        group, weight = self.measured.group, self.measured.weights[0]
        rows, harmonics = _highest_rows(self.correlators, binned)
        # Re(δ X) is the dot product of δ and X*. For n < 0, δ is conjugated instead.
        highest = self._over_stratum[rows]
        highest[harmonics > 0, 1] *= -1
        # A row of zeros stands for the drift of all harmonics beyond the fourth.
        drifts = np.concatenate([self.drift, np.zeros((1, *self.drift.shape[1:]))])
        delta = drifts[np.minimum(np.abs(harmonics), len(drifts)) - 1]
        epsilon = self.first_drifts[1]

        columns = np.ones((len(rows), len(PARTNER_DRIFT_COLUMNS), highest.shape[-1]))
        columns[:, 1] = (delta * highest).sum(axis=1)
        columns[:, 2] = (epsilon * highest).sum(axis=1)
        by_event = columns.reshape(sums.shape[1], -1)[:, : len(group)]
        events.add_columns(group, weight * by_event, sums)


class Calibrator:
    """Applies a calibration to one chunk. `start` makes the next block the current one."""

    @np.errstate(all="ignore")
    def __init__(self, layout: SumsLayout, calibration: Calibration, own: StrataFilling) -> None:
        """Take from the calibration what concerns the chunk's ``own`` strata, by cell."""
        self._totals, self._classes = calibration.totals, layout.settings.classes
        self._all_cells = own.cells
        strata, self._known = calibration.look_up(own.strata)
        sets, reference = [x for x in layout.integrated if x.can_be_calibrated], layout.reference
        moments = {x: strata[x.key] / strata[x.key][..., :1].real for x in sets}
        self._usable = {x: usable(strata, x).ravel() for x in sets}
        self._weights = {x: strata[x.key][..., 0].real.ravel() for x in sets}
        self._moments = {x: _by_cell(moments[x]) for x in sets}

        # The drifts of Eq. (16).
        has_drift = usable(strata, reference)[..., None]
        delta = self._totals.drifts_of(strata)
        u1 = reference.correlators.series.position[index_of([1])]
        epsilon = moments[reference][..., u1] - self._totals.moments[:, u1]
        self._drift = _by_cell(np.where(has_drift, delta, 0))
        of_first_harmonic = np.stack([delta[..., 0], epsilon], axis=-1)
        self._first_drifts = _by_cell(np.where(has_drift, of_first_harmonic, 0))
        self._class_phases = _by_cell(self._totals.phases)

    def start(self, part: BlockEvents) -> None:
        self._cells = self._all_cells[part]

    @property
    def known(self) -> np.ndarray:
        """Whether the first pass saw each event's stratum at all."""
        return self._known[self._cells // self._classes]

    @np.errstate(all="ignore")
    def calibrate(self, summed: IntegratedSet, measured: EventCorrelators) -> CalibratedEvents:
        """Pair each event's correlators of a set with those of the event's stratum."""
        count, padded = len(self._cells), measured.tuples.shape[-1]
        cells, weight = np.zeros(padded, np.int64), np.zeros(padded)
        cells[:count], weight[:count] = self._cells, measured.weights[0]
        group = np.where(self._usable[summed][self._cells], measured.group, -1)
        return CalibratedEvents(
            summed.correlators,
            replace(measured, group=group),
            own=measured.tuples / measured.norms,
            stratum=self._moments[summed].take(cells, axis=-1),
            share=weight / self._weights[summed][cells],
            class_share=weight / self._totals.weights[summed.key][cells % self._classes],
            drift=self._drift.take(cells, axis=-1),
            first_drifts=self._first_drifts.take(cells, axis=-1),
        )

    def add_bin_drift(
        self, reference: CalibratedEvents, poi: ParticlesOfInterest, sums: np.ndarray
    ) -> None:
        """Add `layout.BIN_DRIFT_COLUMNS` to ``sums``, shaped (group, bin, column)."""
        group, weight = reference.measured.group, reference.measured.weights[1]
        means = self._class_phases.take(self._cells % self._classes, axis=-1)
        drifts, waste = (reference.drift, reference.first_drifts), np.zeros(sums.shape[2])
        bin_drift.add_bin_drift(poi, group, weight, means, *drifts, waste, sums)

    @np.errstate(all="ignore")
    def add_columns(self, reference: CalibratedEvents, sums: np.ndarray) -> None:
        """Add `layout.CALIBRATED_COLUMNS` to ``sums``, shaped (group, column)."""
        group, weight = reference.measured.group, reference.measured.weights[0]
        count = len(group)
        rows = [reference.correlators.series.position[index_of([n])] for n in (1, 2)]
        u1_and_u2 = reference.own[rows, :, :count].reshape(4, -1)
        share, class_share = reference.share[:count], reference.class_share[:count]
        coverage = share / self._totals.strata[self._cells % self._classes]
        delta, epsilon = reference.first_drifts[..., :count]
        products = np.sum([delta * delta, delta * epsilon, epsilon * epsilon], axis=1)

        averaged = np.array([*u1_and_u2, share, share**2, class_share])
        events.add_columns(group, np.vstack([weight * averaged, coverage, weight * products]), sums)
