"""Sum the events of one chunk by stratum, as they are before any calibration."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from ..columns.chunk import Chunk
from ..definitions import layout
from ..definitions.axes import PHI_AXIS, Axis
from ..definitions.correlator_sets import IntegratedSet
from ..definitions.correlators import REFERENCE
from ..definitions.keyword_checks import MOST_BYTES
from ..definitions.rapidity import rapidity_axis
from ..definitions.settings import Settings
from ..kernels import binning, events
from ..sums.calibration import Calibration, require_small, stratum_type
from ..sums.keyed_rows import KeyedRows
from ..sums.stratum_azimuths import StratumAzimuths
from .block_reader import BlockEvents
from .blocks import Block
from .cell_numbers import add_axis, distinct_rows, strata_of
from .correlator_filling import EventCorrelators


class StrataFilling:
    """Sums a chunk by *cell*, which is one class of one stratum.

    `start` makes the next block the current one.
    """

    def __init__(
        self, settings: Settings, chunk: Chunk, classes: np.ndarray, acceptance_axes: Sequence[Axis]
    ) -> None:
        self._settings, self._type = settings, stratum_type(settings)
        strata, inside = strata_of(settings.strata, chunk.strata)
        inside &= classes >= 0
        #: Those that this chunk has.
        self.strata, number = distinct_rows(strata[inside])
        require_small(settings, len(self.strata), self._type.itemsize)
        #: Each event's cell, or -1.
        self.cells = np.full(len(classes), -1)
        self.cells[inside] = number * settings.classes + classes[inside]
        self._sums = {
            name: np.zeros((len(self.strata), *self._type[name].shape), self._type[name].base)
            for name in self._type.names or ()
        }

        axis = rapidity_axis(acceptance_axes)
        if axis and 8 * len(self.strata) * (axis.size + 2) * PHI_AXIS.size > MOST_BYTES:
            axis = None
        self._rapidity = chunk.acceptance[acceptance_axes.index(axis)] if axis else np.zeros(0)
        # A variation has no acceptance histograms, and so cannot be flattened.
        others = () if settings.is_variation else settings.other_particles
        self._azimuth_axes = {REFERENCE: axis} | dict.fromkeys(others)
        #: By subevent: (stratum, bin of its axis with flow bins, phi).
        self._azimuths = {
            name: np.zeros((len(self.strata), own.size + 2 if own else 1, PHI_AXIS.size))
            for name, own in self._azimuth_axes.items()
        }
        shape = len(self.strata), len(layout.OFFSET_COLUMNS)
        self._offsets = {name: np.zeros(shape) for name in settings.with_offsets}

    def start(self, part: BlockEvents) -> None:
        self._cells = self.cells[part]

    def _rows(self, name: str, *shape: int) -> np.ndarray:
        """View a part of the calibration as (cell, column, *shape), with complex as two reals."""
        array = self._sums[name].view(float)
        width = prod(array.shape[2:])
        return array.reshape(
            len(self.strata) * self._settings.classes, width // prod(shape), *shape
        )

    def _cells_of(self, measured: EventCorrelators) -> np.ndarray:
        return np.where(measured.group >= 0, self._cells, -1)

    def add_moments(self, summed: IntegratedSet, measured: EventCorrelators) -> None:
        """Add the moments of a set, and count its events."""
        cells = self._cells_of(measured)
        measured.add_to(cells, self._rows(summed.key, 2))
        events.add_columns(cells, np.ones((1, len(cells))), self._rows(summed.events_key))

    def add_power_sums(
        self, name: str, measured: EventCorrelators, power: np.ndarray, rows: np.ndarray
    ) -> None:
        """Add weighted power sums to the part ``name``, in the events that ``measured`` uses.

        The ``rows`` are those of `events.add_events`.
        """
        events.add_events(
            self._cells_of(measured), power, rows, measured.weights, self._rows(name, 2)
        )

    def add_detector(
        self,
        measured: EventCorrelators,
        power: np.ndarray,
        response: np.ndarray,
        block: Block,
        omega: np.ndarray,
    ) -> None:
        """Add what the reference shows of the detector: its response, and its spread in phi.

        ``response`` has the rows of the ``power`` sums for that, and ``omega`` each particle's ω
        before any draw.
        """
        cells, (weight, *_, event_weight) = self._cells_of(measured), measured.weights
        self.add_power_sums("response", measured, power, response)
        q0 = event_weight * measured.counts[1, 0, : len(cells)]
        phases = power[response[len(layout.RESPONSE_PAIRS) :, 0], :, : len(cells)]
        squares = event_weight**2 * np.sum(phases**2, axis=1)
        events.add_columns(cells, np.array([weight**2, q0, q0**2, *squares]), self._rows("columns"))
        self._add_azimuths(REFERENCE, block, cells, event_weight, omega)

    def add_other_particles(
        self, block: Block, group: np.ndarray, event_weight: np.ndarray
    ) -> None:
        """Add the azimuths of the subevents of another collection, in the events with a group."""
        cells = np.where(group >= 0, self._cells, -1)
        for name in self._azimuths.keys() & block.first_rows.keys():
            self._add_azimuths(name, block, cells, event_weight, block.weights_of(name)[0])

    def add_offsets(
        self, name: str, power: np.ndarray, group: np.ndarray, event_weight: np.ndarray
    ) -> None:
        """Add `layout.OFFSET_COLUMNS` of one subevent, in the events with a group.

        ``power`` has its sums of ω and of each ω e^{inφ}, shaped (sum, 2, event).
        """
        weighted = event_weight * power[..., : len(group)]
        q0, parts = weighted[0, 0], weighted[1:].reshape(-1, len(group))
        strata = np.where((group >= 0) & (q0 != 0), self._cells // self._settings.classes, -1)
        columns = np.vstack([np.ones(len(group)), q0, q0**2, parts, parts**2])
        events.add_columns(strata, columns, self._offsets[name])

    def _add_azimuths(
        self, name: str, block: Block, cells: np.ndarray, weight: np.ndarray, omega: np.ndarray
    ) -> None:
        """Count a subevent's particles with the events' ``weight`` × ``omega``."""
        axis, counts = self._azimuth_axes[name], self._azimuths[name]
        bins = block.reader.buffer("cells", np.int64)
        bins[:] = 0
        if axis:
            add_axis(bins, axis, block.reader.part(self._rapidity), flow=True)
        binning.add_phi_axis(bins, block.phi, PHI_AXIS.size)
        strata = cells // self._settings.classes
        by_stratum = counts.reshape(len(counts), prod(counts.shape[1:]))
        binning.fill_histogram(block.offsets, strata, weight, bins, omega, by_stratum)

    def finish(self) -> Calibration:
        sums = np.zeros(len(self.strata), self._type)
        for name in list(self._sums):
            sums[name] = self._sums.pop(name)
        sums["phi"] = self._azimuths[REFERENCE].sum(axis=1)
        azimuths = {
            name: StratumAzimuths.from_counts(axis, self.strata, self._azimuths[name])
            for name, axis in self._azimuth_axes.items()
            if not self._settings.is_variation
        }
        offsets = {name: KeyedRows(self.strata, x) for name, x in self._offsets.items()}
        return Calibration.from_sums(self._settings, self.strata, sums, azimuths, offsets)
