"""Run the kernels over a chunk, block by block."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..columns.chunk import Chunk, SpectrumColumns
from ..definitions import layout
from ..definitions.axes import Axis
from ..definitions.ensembles import REFERENCE
from ..definitions.settings import Settings
from ..kernels import binning, events, hashing
from .blocks import Block, cut_into_blocks
from .calibration import Calibration
from .calibrator import CalibratedEvents, Calibrator
from .cell_numbers import cells_of
from .flow_sums import FlowSums
from .grid_filling import GridFiller
from .histograms import Histograms
from .series_filling import EventSeries, Interest, Partners, SeriesFiller
from .strata_filling import StrataFiller
from .subevent_filling import SubeventFiller
from .sum_rows import SumRows


class Filler:
    """Fills the sums and histograms of one chunk; in a second pass, with the ``calibration``."""

    def __init__(
        self, settings: Settings, acceptance_axes: Sequence[Axis], calibration: Calibration | None
    ) -> None:
        self._settings, self._ensemble, self._calibration = settings, settings.ensemble, calibration
        self._strata: StrataFiller | None = None
        self._calibrator: Calibrator | None = None
        self.sums = FlowSums(settings)
        self.histograms = Histograms(settings, acceptance_axes)
        self._rows = SumRows(self.sums)
        self._series, self._grid = SeriesFiller(settings, self._rows), GridFiller(settings.r0)
        self._fewest = np.array(settings.fewest_particles)

    def count(self, total: str, number: int | np.integer) -> None:
        self.sums.arrays["totals"][layout.TOTALS.index(total)] += number

    def fill(self, chunk: Chunk, subsamples: np.ndarray) -> None:
        """An event keeps its entry in ``subsamples``, or for a -1 receives that of its hash."""
        coordinates = [] if chunk.centrality is None else [chunk.centrality]
        classes = cells_of(self._settings.class_axes, coordinates, len(chunk.event_weight))
        multiplicity = np.zeros(len(classes), dtype=np.int64)
        usable_classes = (
            self._sort_into_strata(chunk, classes) if self._settings.strata else classes
        )
        has_weight = np.isfinite(chunk.event_weight.astype(float))
        self._skip("events_bad_weight", classes[(usable_classes >= 0) & ~has_weight])
        usable_classes = np.where(has_weight, usable_classes, -1)
        ranges = cut_into_blocks(chunk, self._series.tables.row_count)
        first, *others = chunk.collections
        blocks = [Block(first, ranges, chunk.spectra.values()), *(Block(x, ranges) for x in others)]
        for part in ranges:
            for block in blocks:
                block.load(part)
            for by_stratum in (self._strata, self._calibrator):
                if by_stratum:
                    by_stratum.start(part)
            event_weight = chunk.event_weight[part].astype(np.float64)
            of_events = usable_classes[part], event_weight, multiplicity[part], subsamples[part]
            self._fill_block(chunk, blocks, *of_events)

        calibration = self._strata.finish() if self._strata else None
        self.sums = FlowSums(self._settings, self._rows.finish(), calibration)
        self.histograms.fill_multiplicity(classes, multiplicity)
        self.count("events_outside_centrality", np.count_nonzero(classes < 0))
        for block, collection in zip(blocks, chunk.collections, strict=True):
            block.require_radians()
            for name, screened in block.screened.items():
                counts = collection.offsets[-1], screened.not_finite, screened.not_radians
                # Both arrays end with `layout.PARTICLE_COUNTS`.
                key = "totals" if name == REFERENCE else f"subevent:{name}"
                self.sums.arrays[key][-len(counts) :] += counts

    def _sort_into_strata(self, chunk: Chunk, classes: np.ndarray) -> np.ndarray:
        """Returns the classes, but none for events that have no stratum."""
        self._strata = strata = StrataFiller(self._settings, chunk, classes)
        if self._calibration is not None and len(strata.strata):
            self._calibrator = Calibrator(self._calibration, strata.strata, strata.cells)
        self._skip("events_outside_strata", classes[(classes >= 0) & (strata.cells < 0)])
        return np.where(strata.cells < 0, -1, classes)

    def _skip(self, reason: str, classes: np.ndarray) -> None:
        if len(classes):
            skipped = self.sums.arrays["skipped"][:, self._settings.skip_reasons.index(reason)]
            skipped += np.bincount(classes, minlength=len(skipped))

    def _fill_block(
        self,
        chunk: Chunk,
        blocks: Sequence[Block],
        classes: np.ndarray,
        event_weight: np.ndarray,
        multiplicity: np.ndarray,
        assigned: np.ndarray,
    ) -> None:
        """``multiplicity`` receives each event's number of reference particles, before any draw."""
        settings, block = self._settings, blocks[0]
        # Before the turn, so that an event's subsample and draw do not depend on it.
        key, subsample = self._identify(blocks, multiplicity, assigned)
        turns = self._turns(blocks, len(classes)) if settings.rotate else None
        for each in blocks:
            each.orient(turns)
        group = np.where(classes < 0, -1, classes * settings.subsamples + subsample)
        too_few = multiplicity < self._fewest[classes]
        self._skip("events_too_few_particles", classes[too_few & (classes >= 0)])
        reference_group = np.where(too_few, -1, group)

        cells, detected = block.buffer("cells", np.int64), block.weights_of[REFERENCE][0]
        if settings.multiplicity:
            block.buffer("detected")[:] = detected
            detected, multiplicity = block.buffer("detected"), self._fewest[classes]
            weights = block.weights_of[REFERENCE]
            hashing.draw(block.offsets, reference_group, key, multiplicity, *weights, cells)

        needed = reference_group if settings.reference_alone else group
        self._series.start(blocks, needed, event_weight)
        reference_group, calibrated = self._fill_reference(
            block, reference_group, multiplicity, detected
        )
        cells[:] = 0
        block.add_axes(cells, self.histograms.acceptance_axes, chunk.acceptance, flow=True)
        used_classes = reference_group // settings.subsamples
        self.histograms.fill_acceptance(block, used_classes, event_weight, cells, detected)

        # Bytes sort fastest.
        order = np.argsort(group.astype(np.uint8), kind="stable")
        subevents = SubeventFiller(
            settings, self._series, self._strata, self._rows, self._by_stratum
        )
        subevents.add_events(group)
        for name, columns in chunk.spectra.items():
            interest = self._interest(name, columns, block, order)
            self._fill_spectrum(name, interest, reference_group, calibrated)
            subevents.add_bins(name, interest, group)

    def _identify(
        self, blocks: Sequence[Block], multiplicity: np.ndarray, assigned: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each event's hash and subsample, from its reference particles unless ``assigned``."""
        main, subsamples = blocks[0], self._settings.subsamples
        seed = np.uint64(self._settings.seed)

        def identify(block: Block, weights: Sequence[np.ndarray], counts: np.ndarray) -> Any:
            found = np.zeros(len(counts), np.uint64), np.full(len(counts), -1)
            hashing.identify(block.offsets, block.phi, *weights, seed, subsamples, counts, *found)
            return found

        key, subsample = identify(main, main.weights_of[REFERENCE], multiplicity)
        unhashed = multiplicity == 0
        if not self._settings.reference_alone and unhashed.any():
            # Subevents may use events with no reference particle, which would all be alike.
            _, *subevents = ((x, weights) for x in blocks for weights in x.weights_of.values())
            of_interest = main, (main.omega,) * 3
            for block, weights in (*subevents, of_interest):
                counts = np.zeros_like(multiplicity)
                subsample = np.where(unhashed, identify(block, weights, counts)[1], subsample)
                unhashed &= counts == 0
        subsample = np.where(assigned < 0, subsample, assigned)
        # Empty events all have one hash, which a variation that fills them must not inherit.
        assigned[~unhashed] = subsample[~unhashed]
        return key, subsample

    def _turns(self, blocks: Sequence[Block], events: int) -> np.ndarray:
        """From the first collection that has angles in the event, whatever is selected of it."""
        turns = np.full(events, np.nan)
        for block in blocks:
            hashing.choose_turns(block.offsets, block.phi, np.uint64(self._settings.seed), turns)
        return np.nan_to_num(turns)

    def _by_stratum(self, name: str, series: EventSeries) -> CalibratedEvents | None:
        """Add an ensemble to the sums of the strata; in a second pass, find its calibration."""
        if self._strata:
            self._strata.add_moments(name, series)
        return self._calibrator.calibrate(name, series) if self._calibrator else None

    def _fill_reference(
        self, block: Block, group: np.ndarray, multiplicity: np.ndarray, detected: np.ndarray
    ) -> tuple[np.ndarray, CalibratedEvents | None]:
        """Add the default moments, and what errors, acceptance and the grid need beside them.

        Returns the groups of the events used, and their calibration.
        """
        settings, power, tables = self._settings, self._series.power, self._series.tables
        series = self._series.of_events(tables.integrated[self._ensemble], group)
        classes = group // settings.subsamples
        # These events have enough particles, so only their weights can leave them without tuples.
        self._skip("events_lopsided_weights", classes[series.group != group])
        if self._strata:
            self._strata.add_detector(series, power, tables.response, block, detected)
        if (calibrated := self._by_stratum("moments", series)) and self._calibrator:
            lost, known = calibrated.series.group != series.group, self._calibrator.known
            self._skip("events_unknown_stratum", classes[lost & ~known])
            self._skip("events_sparse_stratum", classes[lost & known])
            self._calibrator.add_columns(calibrated, self._rows.of("calibrated", -1))
            if settings.spectra:
                calibrated.add_trends(
                    layout.default_bins(signed=False), self._rows.of("trends", -1)
                )
            series = calibrated.corrected()

        used, counts, weights = series.group, series.counts, series.weights
        series.add_to(used, self._rows.of("moments", -1, 2))
        events.add_columns(used, _event_columns(series, multiplicity), self._rows.of("events", -1))
        events.add_events(used, power, tables.response, weights, self._rows.of("response", -1, 2))
        if settings.r0:
            self._grid.add_events(block, used, weights[-1], counts[1, 0], self._rows.of("grid", -1))
        return used, calibrated

    def _interest(
        self, name: str, columns: SpectrumColumns, block: Block, order: np.ndarray
    ) -> Interest:
        cells, sign = block.buffer("cells", np.int64), block.buffer("sign")
        binning.start_cells(block.part(columns.select, bool), block.omega, cells)
        block.add_axes(cells, self._settings.spectra[name].axes, columns.coordinates, flow=False)
        if columns.sign is not None:
            np.sign(columns.sign[block.particles], out=sign, dtype=float)
        elif self._settings.r0:
            sign[:] = 1
        return Interest(block, order, sign, cells)

    def _fill_spectrum(
        self,
        name: str,
        interest: Interest,
        group: np.ndarray,
        calibrated: CalibratedEvents | None,
    ) -> None:
        ensemble, radii = self._settings.spectra[name].ensemble, len(self._settings.r0)
        calibration = calibrated.for_spectra if calibrated else None
        partners = Partners(self._series.partners_of(ensemble, group), calibration)
        self._series.add_bins(ensemble, interest, partners, (f"bins:{name}",))
        if calibrated and self._calibrator:
            drifts = self._rows.bins((f"bin_drift:{name}",), len(layout.BIN_DRIFT_COLUMNS))
            self._calibrator.add_bins(calibrated, interest, ensemble.signed, drifts)
        if higher := self._settings.spectra[name].higher_ensemble:
            calibration = calibrated.for_partners(higher.partners) if calibrated else None
            partners = Partners(self._series.partners_of(higher, group), calibration)
            self._series.add_bins(higher, interest, partners, (f"higher_bins:{name}",))
            if calibrated:
                calibrated.add_trends(higher, self._rows.of(f"higher_trends:{name}", -1))
        if radii:
            self._grid.add_bins(
                interest,
                self._rows.bins((f"bin_weights:{name}",), len(layout.GRID_BIN_COLUMNS)),
                self._rows.bins((f"bin_grid:{name}",), radii, 2, layout.GRID_BIN_POINTS),
            )


@np.errstate(all="ignore")
def _event_columns(series: EventSeries, multiplicity: np.ndarray) -> np.ndarray:
    """`layout.EVENT_COLUMNS`, from the reference's series."""
    weight, event_weight, m = series.weights[0], series.weights[-1], multiplicity
    one, omega, pairs = series.counts[:3, 0, : len(m)]
    effective = omega**2 / (omega**2 - pairs)
    triplets = (m - 1) * (m - 2) / m**2 * effective**2 * effective
    of_weight = weight, weight * m, weight * effective, weight**2 / triplets
    return np.array([one, *of_weight, event_weight, event_weight * omega])
