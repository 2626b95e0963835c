"""Fill the sums and the histograms of one analysis, from the blocks of one chunk.

An event's *group* is its row of the sums: class × subsamples + subsample, or -1 to leave it out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..columns.chunk import Chunk
from ..definitions.correlators import REFERENCE
from ..kernels import events, hashing
from ..sums.calibration import Calibration
from ..sums.flow_sums import FlowSums
from .block_reader import BlockEvents, BlockReader
from .blocks import Block
from .calibrator import Calibrator
from .cell_numbers import cells_of
from .correlator_filling import CorrelatorFilling
from .daughter_finding import check_daughters, daughters_of
from .event_hashes import hashed, identify, turns_of
from .grid_filling import GridFilling
from .histograms import Histograms
from .joint_spectra import JointSpectra
from .particles_of_interest import particles_of_interest, with_own_w1
from .power_plan import disjoint_subevents
from .recoil_filling import RecoilFilling
from .set_filling import FilledSet, SetFilling
from .size_tally import SizeTally
from .strata_filling import StrataFilling
from .sum_rows import SumRows


class ChunkFilling:
    """Call `fill_block` for each block, and then `finish`."""

    def __init__(
        self,
        rows: SumRows,
        histograms: Histograms,
        calibration: Calibration | None,
        chunk: Chunk,
        readers: Sequence[BlockReader],
        joint_spectra: Sequence[JointSpectra],
    ) -> None:
        """There is a reader for each collection. Only a second pass has a ``calibration``."""
        self._layout = rows.layout
        self._settings = settings = rows.layout.settings
        self._rows, self._histograms = rows, histograms
        self._chunk, self._joint_spectra = chunk, joint_spectra
        self._blocks = [
            Block(collection, reader, [x for x in joint_spectra if x.columns.collection == k])
            for k, (collection, reader) in enumerate(zip(chunk.collections, readers, strict=True))
        ]
        self._of_subevents = [x for x in self._blocks if x.first_rows]
        self._correlators = CorrelatorFilling(rows, disjoint_subevents(chunk))
        self._grid = GridFilling(settings.r0)
        self._sizes = SizeTally(rows, chunk)
        self._recoil = RecoilFilling(rows, chunk) if settings.recoiling else None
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
            strata = StrataFilling(settings, chunk, self._classes, histograms.acceptance_axes)
            self._strata = strata
            if calibration is not None and len(strata.strata):
                self._calibrator = Calibrator(self._layout, calibration, strata)
            self._leave_out("events_outside_strata", strata.cells < 0)
        self._leave_out("events_bad_weight", ~np.isfinite(self._event_weight))
        self._sets = SetFilling(rows, self._correlators, self._strata, self._calibrator)

    @property
    def power_sums(self) -> int:
        """The number of power sums that each event has."""
        return self._correlators.tables.row_count

    def groups(self, ranges: Sequence[slice], subsamples: np.ndarray) -> np.ndarray:
        """Find the group of each event of the chunk, to sort by.

        This reads the chunk in these ``ranges`` of events. It fills in the ``subsamples`` that are
        -1, unless an event has no reference particle.
        """
        collection, reader = self._chunk.collections[0], self._blocks[0].reader
        reference = replace(collection, subevents={REFERENCE: collection.subevents[REFERENCE]})
        # Only a spectrum's sign can spoil a reference particle.
        with_reference = (x for x in self._joint_spectra if x.columns.omega is None)
        block = Block(reference, reader, [x for x in with_reference if x.columns.sign is not None])
        for part in (x for x in ranges if (subsamples[x] < 0).any()):
            reader.move_to(part)
            block.screen(self._classes[part])
            found = hashed(block, block.weights_of(REFERENCE), self._settings, subsamples[part])
            np.copyto(subsamples[part], found.subsample, where=found.multiplicity > 0)
        return self._classes * self._settings.subsamples + subsamples

    def fill_block(self, part: BlockEvents, assigned: np.ndarray) -> None:
        """Add the events ``part`` of the chunk, to which the readers have moved.

        ``assigned`` holds their subsamples. Those that are -1 are chosen here, and written back.
        """
        settings, blocks, block = self._settings, self._blocks, self._blocks[0]
        classes, event_weight = self._classes[part], self._event_weight[part]
        for by_stratum in (self._strata, self._calibrator):
            if by_stratum:
                by_stratum.start(part)
        for each in blocks:
            each.screen(classes)

        # The hash comes before the turn, so that subsamples and draws do not depend on that.
        multiplicity, key, subsample = identify(blocks, settings, assigned)
        self._multiplicity[part] = multiplicity
        turns = turns_of(blocks, settings.seed) if settings.rotate else None
        for each in blocks:
            each.orient(turns)
        group = np.where(classes < 0, -1, classes * settings.subsamples + subsample)
        reference_group = np.where(multiplicity < self._fewest[classes], -1, group)
        self._sizes.add(blocks, group, event_weight)

        # The acceptance is that of all reference particles, before any draw.
        detected = block.weights_of(REFERENCE)[0]
        if settings.multiplicity:
            multiplicity = self._fewest[classes]
            detected = _draw(block, reference_group, key, multiplicity)

        needed = reference_group if settings.reference_alone else group
        self._correlators.start(self._of_subevents, needed, event_weight)
        reference = self._sets.add_events(group, reference_group, event_weight)
        self._count_skipped(reference, reference_group)
        self._fill_beside_moments(block, reference, multiplicity, detected)
        used_classes = reference.used.group // settings.subsamples
        self._histograms.fill_acceptance(
            block, self._chunk.acceptance, used_classes, event_weight, detected
        )
        if self._recoil:
            used = self._sets.group_in_any
            self._recoil.add_subevents(blocks, used, event_weight, reference.calibrated)
        for other in self._of_subevents[1:]:
            self._histograms.fill_other_particles(other, group, event_weight)
            if self._strata:
                self._strata.add_other_particles(other, group, event_weight)
        if self._strata:
            for name, rows in self._correlators.tables.offsets.items():
                self._strata.add_offsets(name, self._correlators.power[rows], group, event_weight)
        self._sets.add_reference_as_bin(block)
        for joint in self._joint_spectra:
            self._fill_spectra(joint, reference)

    def finish(self) -> FlowSums:
        """Add the counts that concern the whole chunk, and return its sums."""
        rows, layout = self._rows, self._layout
        too_few = self._multiplicity < self._fewest[self._classes]
        self._leave_out("events_too_few_particles", too_few)
        self._histograms.fill_multiplicity(self._all_classes, self._multiplicity)
        rows.count("events_outside_centrality", np.count_nonzero(self._all_classes < 0))
        for block, collection in zip(self._blocks, self._chunk.collections, strict=True):
            block.require_radians()
            tallies = [(layout.spectrum_counts[x], y) for x, y in block.screened_spectra.items()]
            for name, screened in block.screened.items():
                stored = layout.totals if name == REFERENCE else layout.subevent_counts[name]
                tallies.append((stored, screened))
            for stored, screened in tallies:
                counts = collection.offsets[-1], screened.not_finite, screened.not_radians
                # All these arrays end with `layout.PARTICLE_COUNTS`.
                stored.of(rows)[-len(counts) :] += counts
        layout.repeated_particles.of(rows)[:] += self._chunk.repeated_particles
        self._sizes.finish()
        return rows.finish(self._strata.finish() if self._strata else None)

    def _leave_out(self, reason: str, unusable: np.ndarray) -> None:
        """Count the chunk's events that are ``unusable``, and take their classes from them."""
        self._skip(reason, self._classes[unusable & (self._classes >= 0)])
        self._classes[unusable] = -1

    def _skip(self, reason: str, classes: np.ndarray) -> None:
        """Count one skipped event for each entry of ``classes``."""
        if len(classes):
            column = self._settings.skip_reasons.index(reason)
            skipped = self._layout.skipped.of(self._rows)[:, column]
            skipped += np.bincount(classes, minlength=len(skipped))

    def _count_skipped(self, reference: FilledSet, offered: np.ndarray) -> None:
        """Count why the reference could not use some of the events that it was ``offered``."""
        classes = offered // self._settings.subsamples
        # These events have enough particles, so only their weights can leave them without tuples.
        self._skip("events_lopsided_weights", classes[reference.measured.group != offered])
        if self._calibrator:
            is_lost = reference.used.group != reference.measured.group
            is_known = self._calibrator.known
            self._skip("events_unknown_stratum", classes[is_lost & ~is_known])
            self._skip("events_sparse_stratum", classes[is_lost & is_known])

    def _fill_beside_moments(
        self, block: Block, reference: FilledSet, multiplicity: np.ndarray, detected: np.ndarray
    ) -> None:
        """Add what only a `ReferenceSet` has: the sums for errors, acceptance and the grid."""
        stored, rows = self._layout.reference, self._rows
        power, response = self._correlators.power, self._correlators.tables.response
        group, counts, weights = reference.used.group, reference.used.counts, reference.used.weights
        events.add_event_columns(group, multiplicity, counts, weights, rows.of(stored.events))
        events.add_events(group, power, response, weights, rows.of(stored.response))
        for name, balance in self._correlators.tables.balances.items():
            events.add_events(group, power, balance, weights, rows.of(stored.balances[name]))
        if self._strata:
            self._strata.add_detector(reference.measured, power, response, block, detected)
        if self._calibrator and reference.calibrated:
            self._calibrator.add_columns(reference.calibrated, rows.of(stored.calibrated))
        if stored.grid:
            event_weight, omega_sum = weights[-1], counts[1, 0]
            self._grid.add_events(block, group, event_weight, omega_sum, rows.of(stored.grid))

    def _fill_spectra(self, joint: JointSpectra, reference: FilledSet) -> None:
        """Add the bins of every differential set, and then what only a `SpectrumSet` has."""
        block, tracks = self._blocks[joint.columns.collection], self._blocks[0]
        poi = particles_of_interest(block, joint)
        if poi is None:
            return
        plain_sign, poi = poi.sign, with_own_w1(poi, block.reader, joint)
        daughters = daughters_of(block, tracks, joint, poi)
        self._sets.add_bins(block, tracks, joint.names, poi, plain_sign, daughters)
        if daughters:
            counts = self._layout.daughter_counts[joint.names[0]].of(self._rows)
            check_daughters(block, tracks, joint, poi, daughters, counts)
        if self._recoil:
            self._recoil.add_bins(block, joint, poi)
        spectra, in_bins = [self._layout.spectra[x] for x in joint.names], self._rows.in_bins
        if self._calibrator and reference.calibrated:
            drifts = in_bins(tuple(x.drift for x in spectra))
            self._calibrator.add_bin_drift(reference.calibrated, poi, drifts)
        if self._layout.reference.grid:
            weights = in_bins(tuple(x.grid_weights for x in spectra))
            self._grid.add_bins(poi, weights, in_bins(tuple(x.grid for x in spectra)))


def _draw(block: Block, group: np.ndarray, key: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Leave ``count`` reference particles with a weight in each event. Return the ω before that."""
    weights = block.weights_of(REFERENCE)
    before = block.reader.buffer("detected")
    before[:] = weights[0]
    hashing.draw(block.offsets, group, key, count, *weights, block.reader.buffer("cells", np.int64))
    return before
