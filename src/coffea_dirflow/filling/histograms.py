"""The histograms of one chunk: the acceptance, the multiplicity and the centrality's estimator."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import hist
import numpy as np

from ..definitions.axes import FINE_PHI_AXIS, MULTIPLICITY_AXIS, PHI_AXIS, Axis
from ..definitions.settings import Settings
from ..kernels import binning
from ..sums.acceptance_notes import AcceptanceNotes
from .blocks import Block
from .cell_numbers import add_axis


class Histograms:
    """Holds plain counts while filling, with flow bins on every axis but centrality and phi."""

    def __init__(self, settings: Settings, acceptance_axes: Sequence[Axis] | None) -> None:
        """Without ``acceptance_axes``, there is no acceptance histogram."""
        self._squared_weights = 0.0
        #: Of a `Centrality`, if the processor has one.
        self.estimator: hist.Hist | None = None
        self.has_acceptance = acceptance_axes is not None
        self.acceptance_axes, self._class_axes = acceptance_axes or (), settings.class_axes
        cells = prod(axis.size + 2 for axis in self.acceptance_axes) * PHI_AXIS.size
        self._acceptance = np.zeros((settings.classes, cells))
        self._multiplicity = np.zeros((settings.classes, MULTIPLICITY_AXIS.size + 2))
        others = settings.other_particles if self.has_acceptance else []
        self._of_subevents = {name: np.zeros((1, FINE_PHI_AXIS.size)) for name in others}
        self._squares_of_subevents = dict.fromkeys(others, 0.0)

    def fill_acceptance(
        self,
        block: Block,
        coordinates: Sequence[np.ndarray],
        classes: np.ndarray,
        event_weight: np.ndarray,
        omega: np.ndarray,
    ) -> None:
        """Add each particle of the block with event weight × ``omega``.

        The ``coordinates`` are those of the whole chunk. An event with a negative class is left
        out.
        """
        if not self.has_acceptance:
            return
        cells = block.reader.buffer("cells", np.int64)
        cells[:] = 0
        for axis, column in zip(self.acceptance_axes, coordinates, strict=True):
            add_axis(cells, axis, block.reader.part(column), flow=True)
        binning.add_phi_axis(cells, block.phi, PHI_AXIS.size)
        self._squared_weights += binning.fill_histogram(
            block.offsets, classes, event_weight, cells, omega, self._acceptance
        )

    def fill_other_particles(
        self, block: Block, group: np.ndarray, event_weight: np.ndarray
    ) -> None:
        """Add the subevents of another collection, in the events that have a ``group``."""
        names = self._of_subevents.keys() & block.first_rows.keys()
        if not names:
            return
        cells, rows = block.reader.buffer("cells", np.int64), np.minimum(group, 0)
        cells[:] = 0
        binning.add_phi_axis(cells, block.phi, FINE_PHI_AXIS.size)
        for name in names:
            omega, counts = block.weights_of(name)[0], self._of_subevents[name]
            self._squares_of_subevents[name] += binning.fill_histogram(
                block.offsets, rows, event_weight, cells, omega, counts
            )

    def fill_multiplicity(self, classes: np.ndarray, multiplicity: np.ndarray) -> None:
        cells = MULTIPLICITY_AXIS.edges.searchsorted(multiplicity)
        cells += classes * self._multiplicity.shape[1]
        counts = np.bincount(cells[classes >= 0], minlength=self._multiplicity.size)
        self._multiplicity += counts.reshape(self._multiplicity.shape)

    def acceptance(self, default_axes: bool) -> hist.Hist:
        notes = AcceptanceNotes(
            tuple(axis.name for axis in self._class_axes),
            default_axes,
            tuple(axis for axis in self.acceptance_axes if axis.steps),
            (float(self._acceptance.sum()), self._squared_weights),
        )
        return notes.attach_to(self._to_hist((*self.acceptance_axes, PHI_AXIS), self._acceptance))

    @property
    def subevent_acceptance(self) -> dict[str, hist.Hist]:
        """The azimuths of each subevent of another collection, in all classes together."""
        found = {}
        for name, (counts,) in self._of_subevents.items():
            histogram = hist.Hist(FINE_PHI_AXIS.to_hist())
            histogram.view()[:] = counts
            weights = float(counts.sum()), self._squares_of_subevents[name]
            found[name] = AcceptanceNotes((), weights=weights, subevent=name).attach_to(histogram)
        return found

    @property
    def multiplicity(self) -> hist.Hist:
        return self._to_hist((MULTIPLICITY_AXIS,), self._multiplicity)

    def _to_hist(self, own_axes: Sequence[Axis], counts: np.ndarray) -> hist.Hist:
        """Make a histogram of ``counts``, shaped (class, cell), whose cells include flow bins."""
        axes = (*self._class_axes, *own_axes)
        histogram = hist.Hist(*(axis.to_hist() for axis in axes))
        shape, source, target = [], [], []
        for axis, built in zip(axes, histogram.axes, strict=True):
            flow = axis in own_axes and axis is not PHI_AXIS
            under = int(built.traits.underflow)
            shape.append(axis.size + 2 * flow)
            source.append(slice(1 - under, 1 - under + built.extent) if flow else slice(None))
            target.append(slice(None) if flow else slice(under, under + axis.size))
        histogram.view(flow=True)[tuple(target)] = counts.reshape(shape)[tuple(source)]
        return histogram
