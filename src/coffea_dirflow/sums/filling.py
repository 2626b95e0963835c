"""Run the kernels over a chunk, block by block."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..columns.chunk import Chunk
from ..definitions import layout
from ..definitions.axes import Axis
from ..definitions.settings import Settings
from ..kernels import binning, events, grid, hashing, spectra, tuples
from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros
from .blocks import Block, Blocks
from .cell_numbers import cells_of
from .flow_sums import FlowSums
from .histograms import Histograms
from .power_plan import Expansion, power_plan


class Filler:
    """Fills the sums and histograms of one chunk."""

    def __init__(self, settings: Settings, acceptance_axes: Sequence[Axis]) -> None:
        self._settings = settings
        self.sums = FlowSums(settings)
        self._arrays = self.sums.arrays
        self.histograms = Histograms(settings, acceptance_axes)

        self._series, self._fewest = settings.series, np.array(settings.fewest_particles)
        self._plan = plan = power_plan(self._series, settings.particle_weight == 1)
        self._factors = aligned_zeros((plan.factor_count, tuples.TILE))
        self._phases = aligned_zeros((plan.harmonic_count, 2, tuples.TILE))
        self._partial = aligned_zeros((max(plan.sum_count, len(self._series.indices)), 2, WIDTH))
        z1, z2 = (2 * np.outer(settings.r0, z).ravel() for z in layout.GRID_Z)
        self._points = aligned_zeros((4, len(z1)))
        self._points[:] = z1.real, z1.imag, z2.real, z2.imag

    def count(self, total: str, number: int | np.integer) -> None:
        self._arrays["totals"][layout.TOTALS.index(total)] += number

    def fill(self, chunk: Chunk) -> None:
        coordinates = [] if chunk.centrality is None else [chunk.centrality]
        classes = cells_of(self._settings.class_axes, coordinates, len(chunk.offsets) - 1)
        multiplicity = np.zeros(len(classes), dtype=np.int64)
        blocks = Blocks(chunk)
        for block in blocks:
            self._fill_block(
                chunk, blocks, block, classes[block.events], multiplicity[block.events]
            )
        self.histograms.fill_multiplicity(classes, multiplicity)
        self.count("events_outside_centrality", np.count_nonzero(classes < 0))
        self.count("particles_read", chunk.offsets[-1])
        self.count("particles_not_finite", blocks.not_finite)
        self.count("particles_not_radians", blocks.not_radians)

    def _fill_block(
        self,
        chunk: Chunk,
        blocks: Blocks,
        block: Block,
        classes: np.ndarray,
        multiplicity: np.ndarray,
    ) -> None:
        """``multiplicity`` receives each event's number of reference particles, before any draw."""
        settings = self._settings
        key, subsample = hashing.identify(
            block.offsets, block.phi, block.reference, block.w1, block.w2,
            np.uint64(settings.seed), settings.subsamples, multiplicity,
        )  # fmt: skip
        group = events.assign_groups(
            classes, subsample, settings.subsamples, block.event_weight, multiplicity,
            self._fewest, self._arrays["skipped"],
        )  # fmt: skip

        cells, detected = blocks.buffer("cells", np.int64), block.reference
        if settings.multiplicity:
            block.reference = blocks.buffer("drawn")
            block.reference[:] = detected
            multiplicity = self._fewest[classes]
            hashing.draw(
                block.offsets, group, key, multiplicity, block.reference, block.w1, block.w2, cells
            )
        event_sums = self._fill_series(block, classes, group, multiplicity)

        cells[:] = 0
        blocks.add_axes(cells, self.histograms.acceptance_axes, chunk.acceptance, flow=True)
        self.histograms.fill_acceptance(block, group // settings.subsamples, cells, detected)
        self._fill_grid_and_spectra(chunk, blocks, block, group, event_sums)

    def _rows(self, name: str, *shape: int) -> np.ndarray:
        """An array of the sums as float64, with one row for each class and subsample."""
        groups = self._settings.classes * self._settings.subsamples
        return self._arrays[name].view(np.float64).reshape(groups, *shape)

    def _distinct(self, power: np.ndarray, expansion: Expansion) -> np.ndarray:
        return tuples.distinct_sums(
            power, expansion.source, expansion.scale, expansion.products, self._partial
        )

    def _fill_series(
        self, block: Block, classes: np.ndarray, group: np.ndarray, multiplicity: np.ndarray
    ) -> np.ndarray:
        """Add the events' averages, and return the sums that their spectra need."""
        plan = self._plan
        power = tuples.power_sums(
            block.offsets, group, *block.factors, plan.products, plan.terms,
            self._factors, self._phases, self._partial,
        )  # fmt: skip
        weights = events.weigh_events(
            classes, group, block.event_weight, multiplicity,
            self._distinct(power, plan.normalisations), self._settings.weighting == "triplets",
            self._arrays["skipped"], self._rows("events", -1),
        )  # fmt: skip
        distinct = self._distinct(power, plan.tuples)
        events.add_events(group, distinct, plan.moments, weights, self._rows("moments", -1, 2))
        events.add_events(group, power, plan.response, weights, self._rows("response", -1, 2))
        return power.take(plan.event_sums, axis=0)

    def _fill_grid_and_spectra(
        self, chunk: Chunk, blocks: Blocks, block: Block, group: np.ndarray, event_sums: np.ndarray
    ) -> None:
        settings, omega_sum = self._settings, event_sums[0, 0]
        if settings.r0:
            values = grid.generating_function(
                block.offsets, group, block.event_weight, omega_sum, *block.factors,
                self._points, self._rows("grid", -1),
            )  # fmt: skip
        # Events of one group in a row find their bins already in the cache. Bytes sort fastest.
        order = np.argsort(group.astype(np.uint8), kind="stable")
        in_order = block.offsets, order, group, block.event_weight
        for name, columns in chunk.spectra.items():
            spectrum, cells = settings.spectra[name], blocks.buffer("cells", np.int64)
            binning.start_cells(blocks.part(columns.select, bool), block.omega, cells)
            blocks.add_axes(cells, spectrum.axes, columns.coordinates, flow=False)
            sign = blocks.buffer("sign")
            if columns.sign is not None:
                np.sign(columns.sign[block.particles], out=sign, dtype=float)
            elif settings.r0:
                sign[:] = 1
            interest = *block.factors, block.omega, sign, cells
            sums = self._rows(f"bins:{name}", -1, spectrum.width)
            spectra.add_spectrum(
                *in_order, event_sums, *interest, settings.weighting == "triplets", sums
            )
            if settings.r0:
                weights = self._rows(f"bin_weights:{name}", -1, len(layout.GRID_BIN_COLUMNS))
                sums = self._rows(
                    f"bin_grid:{name}", -1, len(settings.r0), 2, layout.GRID_BIN_POINTS
                )
                grid.add_grid_spectrum(
                    *in_order, omega_sum, *interest, self._points, values, weights, sums
                )
