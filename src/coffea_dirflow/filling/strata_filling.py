"""Sum the events of one chunk by stratum, as they are before any calibration."""

from __future__ import annotations

from math import prod

import numpy as np

from ..columns.chunk import Chunk
from ..definitions import layout
from ..definitions.axes import PHI_AXIS
from ..definitions.correlator_sets import IntegratedSet
from ..definitions.settings import Settings
from ..kernels import binning, events
from ..sums.calibration import Calibration, require_small, stratum_type
from .block_reader import BlockEvents
from .blocks import Block
from .cell_numbers import distinct_rows, strata_of
from .correlator_filling import EventCorrelators


class StrataFilling:
    """Sums a chunk by *cell*, which is one class of one stratum.

    `start` makes the next block the current one.
    """

    def __init__(self, settings: Settings, chunk: Chunk, classes: np.ndarray) -> None:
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

        bins = block.reader.buffer("cells", np.int64)
        bins[:] = 0
        binning.add_phi_axis(bins, block.phi, PHI_AXIS.size)
        strata = cells // self._settings.classes
        binning.fill_histogram(block.offsets, strata, event_weight, bins, omega, self._sums["phi"])

    def finish(self) -> Calibration:
        sums = np.zeros(len(self.strata), self._type)
        for name in list(self._sums):
            sums[name] = self._sums.pop(name)
        return Calibration.from_sums(self._settings, self.strata, sums)
