"""The second pass: multiply each event's series by exp(-K) of its stratum.

K is the part of the logarithm of the stratum's moments that has a net harmonic. An event is partly
left out of its own K, which removes the bias of small strata: see docs/method.md.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..definitions.correlators import BinCorrelators, Correlators
from ..definitions.layout import PARTNER_DRIFT_COLUMNS
from ..definitions.reference_indices import index_of
from ..kernels import bin_drift, events, tuples
from ..kernels.lanes import WIDTH
from ..sums.calibration import Calibration, calibrated_correlators, column, phase_sums, usable
from .block_reader import BlockEvents
from .correlator_filling import EventCorrelators, PartnerCalibration, Partners
from .kernel_tables import rows_of
from .particles_of_interest import ParticlesOfInterest


def _by_cell(values: np.ndarray) -> np.ndarray:
    """From complex (stratum, class, k) to the kernels' (k, real or imaginary, cell)."""
    by_term = values.reshape(-1, values.shape[-1]).T
    return np.stack([by_term.real, by_term.imag], axis=1)


def _exponential(logarithm: np.ndarray, correlators: Correlators) -> np.ndarray:
    size, products = len(logarithm), correlators.series.products
    work, moments = np.empty((size, 2, WIDTH)), np.empty_like(logarithm)
    tuples.distinct_sums(logarithm, np.arange(size), np.ones((size, 2)), products, work, moments)
    return moments


def _logarithm(moments: np.ndarray, correlators: Correlators) -> np.ndarray:
    cumulants = np.zeros_like(moments)
    tuples.logarithm_of(moments, correlators.series.products, cumulants)
    return cumulants


@cache
def _partner_drift_rows(
    whole: Correlators, binned: BinCorrelators
) -> tuple[np.ndarray, np.ndarray]:
    """For each cumulant: the row of its partners' highest term, and its own harmonic."""
    rows = [whole.series.position[whole.index(partners)] for _, partners in binned.cumulants]
    return np.array(rows), np.array([n for n, _ in binned.cumulants])


def _odds(share: np.ndarray) -> np.ndarray:
    """An event's weight over that of the others; capped, as it may never have been among them."""
    share = np.minimum(np.maximum(share, -0.5), 0.5)
    return share / (1 - share)


@dataclass(frozen=True)
class CalibratedEvents:
    """One ensemble in one block. The arrays are padded like those of the series."""

    correlators: Correlators
    #: Its groups lack the events that cannot be calibrated.
    series: EventCorrelators
    #: The moments of each event, and of its stratum.
    own: np.ndarray
    stratum: np.ndarray
    #: Each event's share of the weight of its stratum, and of its class.
    share: np.ndarray
    class_share: np.ndarray
    #: What the stratum adds to the class's ⟨e^{inφ}⟩, for n = 1 to 4.
    drift: np.ndarray
    #: The same for n = 1, then what it adds to ⟨u_1⟩.
    first_drifts: np.ndarray

    @cached_property
    def _own_logarithm(self) -> np.ndarray:
        return _logarithm(self.own, self.correlators)

    @cached_property
    def _own_odds(self) -> np.ndarray:
        return _odds(self.share) - _odds(self.class_share)

    @cached_property
    def _over_stratum(self) -> np.ndarray:
        """Each event's series divided by that of its stratum."""
        logarithm = self._own_logarithm - _logarithm(self.stratum, self.correlators)
        return _exponential(logarithm, self.correlators)

    def _detector(self, part: Correlators, left_out: float) -> np.ndarray:
        """K for some of the slots. With a single stratum, no event is left out at all."""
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
        """Half of an event's own part in K lowers cumulants as much as K's noise raises them."""
        logarithm = self._own_logarithm - self._detector(self.correlators, 0.5)
        moments = _exponential(logarithm, self.correlators)
        return replace(self.series, tuples=moments * self.series.norms)

    @np.errstate(all="ignore")
    def for_partners(self, partners: Correlators) -> PartnerCalibration:
        """A particle of interest is unbiased by the noise of other events, so its own must go."""
        return PartnerCalibration(_exponential(-self._detector(partners, 1), partners), self.drift)

    @np.errstate(all="ignore")
    def add_partner_drift(self, binned: BinCorrelators, sums: np.ndarray) -> None:
        """Add `layout.PARTNER_DRIFT_COLUMNS` for each cumulant to the rows of ``sums``."""
        group, weight = self.series.group, self.series.weights[0]
        rows, harmonics = _partner_drift_rows(self.correlators, binned)
        # Re(t X) is the dot product of t and X*. For n < 0, the trend t is conjugated instead.
        highest = self._over_stratum[rows]
        highest[harmonics > 0, 1] *= -1
        drifts = np.concatenate([self.drift, np.zeros((1, *self.drift.shape[1:]))])
        own_drift = drifts[np.minimum(np.abs(harmonics), len(drifts)) - 1]
        columns = np.ones((len(rows), len(PARTNER_DRIFT_COLUMNS), highest.shape[-1]))
        for k, drift in enumerate((own_drift, self.first_drifts[1]), start=1):
            columns[:, k] = (drift * highest).sum(axis=1)
        events.add_columns(
            group, weight * columns.reshape(sums.shape[1], -1)[:, : len(group)], sums
        )


def partners_in(
    series: EventCorrelators, correlators: BinCorrelators, calibrated: CalibratedEvents | None
) -> Partners:
    """``series`` is not corrected. ``calibrated`` is of the same; None in a first pass."""
    return Partners(series, calibrated.for_partners(correlators.partners) if calibrated else None)


class Calibrator:
    """Applies a calibration to one chunk; `start` makes the next block the current."""

    @np.errstate(all="ignore")
    def __init__(self, calibration: Calibration, strata: np.ndarray, cells: np.ndarray) -> None:
        """``strata`` and ``cells`` are those of the chunk's `StrataFiller`."""
        self._all_correlators = calibrated_correlators(calibration.definition)
        self._totals, self._classes = calibration.totals, calibration.definition.classes
        sums, self._known = calibration.look_up(strata)
        self._all_cells = cells
        self._usable = {name: usable(sums, name).ravel() for name in self._all_correlators}
        self._weights = {name: sums[name][..., 0].real.ravel() for name in self._all_correlators}
        moments = {name: sums[name] / sums[name][..., :1].real for name in self._all_correlators}
        self._moments = {name: _by_cell(x) for name, x in moments.items()}
        drift = phase_sums(sums) / column(sums, "q0")[..., None] - self._totals.phases
        self._drift = _by_cell(np.where(usable(sums)[..., None], drift, 0))
        self._class_phases = _by_cell(self._totals.phases)
        u1 = self._all_correlators["moments"].series.position[index_of([1])]
        shift = moments["moments"][..., u1] - self._totals.moments[:, u1]
        self._first_drifts = _by_cell(
            np.where(usable(sums)[..., None], np.stack([drift[..., 0], shift], -1), 0)
        )

    def start(self, part: BlockEvents) -> None:
        self._cells = self._all_cells[part]

    @property
    def known(self) -> np.ndarray:
        """Whether the first pass saw each event's stratum at all."""
        return self._known[self._cells // self._classes]

    @np.errstate(all="ignore")
    def calibrate(self, name: str, series: EventCorrelators) -> CalibratedEvents:
        count, padded = len(self._cells), series.tuples.shape[-1]
        cells, weight = np.zeros(padded, np.int64), np.zeros(padded)
        cells[:count], weight[:count] = self._cells, series.weights[0]
        group = np.where(self._usable[name][self._cells], series.group, -1)
        return CalibratedEvents(
            self._all_correlators[name],
            replace(series, group=group),
            own=series.tuples / series.norms,
            stratum=self._moments[name].take(cells, axis=-1),
            share=weight / self._weights[name][cells],
            class_share=weight / self._totals.weights[name][cells % self._classes],
            drift=self._drift.take(cells, axis=-1),
            first_drifts=self._first_drifts.take(cells, axis=-1),
        )

    def add_bins(
        self, reference: CalibratedEvents, poi: ParticlesOfInterest, sums: np.ndarray
    ) -> None:
        """Add `layout.BIN_DRIFT_COLUMNS` to one table of ``sums`` for each group."""
        series, means = (
            reference.series,
            self._class_phases.take(self._cells % self._classes, axis=-1),
        )
        bin_drift.add_bin_drift(
            poi.offsets, series.group, series.weights[1], poi.cos, poi.sin,
            poi.omega, poi.sign, poi.cells, means, reference.drift,
            reference.first_drifts, np.zeros(sums.shape[2]), sums,
        )  # fmt: skip

    @np.errstate(all="ignore")
    def add_columns(self, reference: CalibratedEvents, sums: np.ndarray) -> None:
        """Add `layout.CALIBRATED_COLUMNS` to one row of ``sums`` for each group."""
        group, weight = reference.series.group, reference.series.weights[0]
        correlators, count = reference.correlators, len(group)
        singles = [correlators.series.position[index_of([n])] for n in (1, 2)]
        share, class_share = reference.share[:count], reference.class_share[:count]
        averaged = [*reference.own[singles, :, :count].reshape(4, -1), share, share**2, class_share]
        coverage = share / self._totals.strata[self._cells % self._classes]
        first_drifts = reference.first_drifts[..., :count]
        products = (first_drifts[[0, 0, 1]] * first_drifts[[0, 1, 1]]).sum(axis=1)
        events.add_columns(group, np.vstack([weight * averaged, coverage, weight * products]), sums)
