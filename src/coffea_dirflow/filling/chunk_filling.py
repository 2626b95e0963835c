"""Run the kernels of one analysis over the blocks of a chunk."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..columns.chunk import Chunk
from ..definitions import layout
from ..definitions.correlators import REFERENCE, Correlators
from ..kernels import events, hashing
from ..sums.calibration import Calibration
from ..sums.flow_sums import FlowSums
from .block_reader import BlockEvents, BlockReader
from .blocks import Block
from .calibrator import CalibratedEvents, Calibrator, partners_in
from .cell_numbers import cells_of
from .correlator_filling import CorrelatorFilling, EventCorrelators, Partners
from .event_hashes import hashed, identify, turns_of
from .grid_filling import GridFilling
from .histograms import Histograms
from .joint_spectra import JointSpectra
from .particles_of_interest import ParticlesOfInterest, particles_of_interest
from .power_plan import disjoint_subevents
from .size_tally import SizeTally
from .strata_filling import StrataFilling
from .subevent_filling import SubeventFilling
from .sum_rows import SumRows


class ChunkFilling:
    """Fills the sums and histograms of one chunk; in a second pass, with the ``calibration``."""

    def __init__(
        self,
        rows: SumRows,
        histograms: Histograms,
        calibration: Calibration | None,
        chunk: Chunk,
        readers: Sequence[BlockReader],
        joint_spectra: Sequence[JointSpectra],
    ) -> None:
        """There is a window for each of the chunk's collections."""
        self._settings = settings = rows.settings
        self._rows, self._histograms = rows, histograms
        self._chunk, self._joint_spectra = chunk, joint_spectra
        first, *others = zip(chunk.collections, readers, strict=True)
        self._blocks = [Block(*first, joint_spectra), *(Block(*x) for x in others)]
        self._series = CorrelatorFilling(settings, disjoint_subevents(chunk), self._rows)
        self._grid = GridFilling(settings.r0)
        self._sizes = SizeTally(rows, chunk)
        self._fewest = np.array(settings.fewest_particles)

        coordinates = [] if chunk.centrality is None else [chunk.centrality]
        self._all_classes = cells_of(settings.class_axes, coordinates, len(chunk.event_weight))
        #: Negative for the events that nothing can use.
        self._classes = self._all_classes.copy()
        self._event_weight = chunk.event_weight.astype(np.float64)
        #: Each event's number of reference particles, before any draw.
        self._multiplicity = np.zeros_like(self._classes)
        self._strata: StrataFilling | None = None
        self._calibrator: Calibrator | None = None
        if settings.strata:
            self._strata = strata = StrataFilling(settings, chunk, self._classes)
            if calibration is not None and len(strata.strata):
                self._calibrator = Calibrator(calibration, strata.strata, strata.cells)
            self._leave_out("events_outside_strata", strata.cells < 0)
        self._leave_out("events_bad_weight", ~np.isfinite(self._event_weight))
        self._subevents = SubeventFilling(
            settings, self._series, self._strata, self._calibrator, self._rows
        )

    @property
    def power_sums(self) -> int:
        """How many each event has."""
        return self._series.tables.row_count

    def groups(self, ranges: Sequence[slice], subsamples: np.ndarray) -> np.ndarray:
        """Each event's row of the sums, to sort by. This fills in most ``subsamples`` of -1."""
        collection, reader = self._chunk.collections[0], self._blocks[0].reader
        reference = replace(collection, subevents={REFERENCE: collection.subevents[REFERENCE]})
        # Only a spectrum's sign can spoil a reference particle.
        block = Block(
            reference, reader, [x for x in self._joint_spectra if x.columns.sign is not None]
        )
        for part in (x for x in ranges if (subsamples[x] < 0).any()):
            reader.move_to(part)
            block.screen()
            found = hashed(block, block.weights_of(REFERENCE), self._settings, subsamples[part])
            np.copyto(subsamples[part], found.subsample, where=found.multiplicity > 0)
        return self._classes * self._settings.subsamples + subsamples

    def fill_block(self, part: BlockEvents, assigned: np.ndarray) -> None:
        """For the events that the windows show. Those ``assigned`` no subsample receive one."""
        settings, blocks, block = self._settings, self._blocks, self._blocks[0]
        classes, event_weight = self._classes[part], self._event_weight[part]
        for by_stratum in (self._strata, self._calibrator):
            if by_stratum:
                by_stratum.start(part)
        for each in blocks:
            each.screen()
        # Before the turn, so that an event's subsample and draw do not depend on it.
        multiplicity, key, subsample = identify(blocks, settings, assigned)
        self._multiplicity[part] = multiplicity
        turns = turns_of(blocks, settings.seed) if settings.rotate else None
        for each in blocks:
            each.orient(turns)
        group = np.where(classes < 0, -1, classes * settings.subsamples + subsample)
        reference_group = np.where(multiplicity < self._fewest[classes], -1, group)
        self._sizes.add(blocks, group, event_weight)

        weights = block.weights_of(REFERENCE)
        detected = weights[0]
        if settings.multiplicity:
            detected, multiplicity = block.reader.buffer("detected"), self._fewest[classes]
            detected[:] = weights[0]
            work = block.reader.buffer("cells", np.int64)
            hashing.draw(block.offsets, reference_group, key, multiplicity, *weights, work)

        needed = reference_group if settings.reference_alone else group
        self._series.start(blocks, needed, event_weight)
        used, calibrated = self._fill_reference(block, reference_group, multiplicity, detected)
        used_classes = used.group // settings.subsamples
        self._histograms.fill_acceptance(
            block, self._chunk.acceptance, used_classes, event_weight, detected
        )
        self._subevents.add_events(group)
        if self._joint_spectra:
            self._fill_spectra(block, used, calibrated)

    def finish(self) -> FlowSums:
        too_few = self._multiplicity < self._fewest[self._classes]
        self._leave_out("events_too_few_particles", too_few)
        self._histograms.fill_multiplicity(self._all_classes, self._multiplicity)
        self._rows.count("events_outside_centrality", np.count_nonzero(self._all_classes < 0))
        for block, collection in zip(self._blocks, self._chunk.collections, strict=True):
            block.require_radians()
            for name, screened in block.screened.items():
                counts = collection.offsets[-1], screened.not_finite, screened.not_radians
                # Both arrays end with `layout.PARTICLE_COUNTS`.
                key = "totals" if name == REFERENCE else f"subevent:{name}"
                self._rows.arrays[key][-len(counts) :] += counts
        self._rows.arrays["repeated_particles"] += self._chunk.repeated_particles
        self._sizes.finish()
        return self._rows.finish(self._strata.finish() if self._strata else None)

    def _leave_out(self, reason: str, unusable: np.ndarray) -> None:
        self._skip(reason, self._classes[unusable & (self._classes >= 0)])
        self._classes[unusable] = -1

    def _skip(self, reason: str, classes: np.ndarray) -> None:
        if len(classes):
            skipped = self._rows.arrays["skipped"][:, self._settings.skip_reasons.index(reason)]
            skipped += np.bincount(classes, minlength=len(skipped))

    def _fill_reference(
        self, block: Block, group: np.ndarray, multiplicity: np.ndarray, detected: np.ndarray
    ) -> tuple[EventCorrelators, CalibratedEvents | None]:
        """Add the default moments, and what errors, acceptance and the grid need beside them.

        Returns the series of the events used, as measured, and their calibration.
        """
        settings, power, tables = self._settings, self._series.power, self._series.tables
        series = self._series.of_events(tables.integrated[settings.correlators], group)
        classes = group // settings.subsamples
        # These events have enough particles, so only their weights can leave them without tuples.
        self._skip("events_lopsided_weights", classes[series.group != group])
        if self._strata:
            self._strata.add_moments("moments", series)
            self._strata.add_detector(series, power, tables.response, block, detected)
        calibrated = None
        if self._calibrator:
            calibrated = self._calibrator.calibrate("moments", series)
            lost, known = calibrated.series.group != series.group, self._calibrator.known
            self._skip("events_unknown_stratum", classes[lost & ~known])
            self._skip("events_sparse_stratum", classes[lost & known])
            self._calibrator.add_columns(calibrated, self._rows.of("calibrated", -1))
            if settings.spectra:
                calibrated.add_partner_drift(
                    layout.default_bins(signed=False), self._rows.of("trends", -1)
                )
            series = calibrated.series

        used, counts, weights = series.group, series.counts, series.weights
        corrected = calibrated.corrected() if calibrated else series
        corrected.add_to(used, self._rows.of("moments", -1, 2))
        events.add_event_columns(used, multiplicity, counts, weights, self._rows.of("events", -1))
        events.add_events(used, power, tables.response, weights, self._rows.of("response", -1, 2))
        if settings.r0:
            self._grid.add_events(block, used, weights[-1], counts[1, 0], self._rows.of("grid", -1))
        return series, calibrated

    def _fill_spectra(
        self, block: Block, reference: EventCorrelators, calibrated: CalibratedEvents | None
    ) -> None:
        partners: dict[Correlators, Partners] = {}
        for joint in self._joint_spectra:
            spectrum = joint.definition
            binned = {"bins": spectrum.correlators, "higher_bins": spectrum.higher_correlators}
            if calibrated and spectrum.higher_correlators:
                for name in joint.arrays("higher_trends"):
                    calibrated.add_partner_drift(
                        spectrum.higher_correlators, self._rows.of(name, -1)
                    )
            if not (poi := particles_of_interest(block, joint)):
                continue
            for prefix, correlators in binned.items():
                if correlators is None:
                    continue
                if correlators.partners not in partners:
                    partners[correlators.partners] = partners_in(reference, correlators, calibrated)
                self._series.add_bins(
                    correlators, poi, partners[correlators.partners], joint.arrays(prefix)
                )
            self._series.add_yields(poi, reference.group, joint.arrays("yields"))
            self._fill_beside_bins(poi, calibrated)
            self._subevents.add_bins(block, poi)

    def _fill_beside_bins(
        self, poi: ParticlesOfInterest, calibrated: CalibratedEvents | None
    ) -> None:
        arrays, table = poi.joint.arrays, self._rows.bins
        if calibrated and self._calibrator:
            drifts = table(arrays("bin_drift"), len(layout.BIN_DRIFT_COLUMNS))
            self._calibrator.add_bins(calibrated, poi, drifts)
        if radii := len(self._settings.r0):
            weights = table(arrays("bin_weights"), len(layout.GRID_BIN_COLUMNS))
            sums = table(arrays("bin_grid"), radii, 2, layout.GRID_BIN_POINTS)
            self._grid.add_bins(poi, weights, sums)
