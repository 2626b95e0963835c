"""Run the kernels over a chunk, in blocks of whole events that stay in the cache."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import hist
import numpy as np

from . import layout
from .axes import MULTIPLICITY_AXIS, PHI_AXIS, Axis
from .binning import add_axis, cells_of, to_histogram
from .columns import Chunk
from .kernels import bins, choices, grid, particles, reference, spectra
from .kernels.lanes import WIDTH
from .power_plan import Expansion, power_plan
from .settings import Settings
from .sums import FlowSums

BLOCK_PARTICLES = 2**15
BLOCK_EVENTS = 2**10

# Sums over distinct particles are differences of power sums. Below this share of (Σω)^k, where
# one ω outweighs the rest of its event by thousands, they would be mostly rounding error.
_SMALLEST_DISTINCT_SHARE = 1e-10


@dataclass
class _Block:
    """Some events of a chunk, with float64 copies of their particles' columns."""

    span: slice
    offsets: np.ndarray
    classes: np.ndarray
    event_weight: np.ndarray
    phi: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    omega: np.ndarray
    #: ω for reference particles and 0 for others, as are w1 and w2.
    reference: np.ndarray
    w1: np.ndarray
    w2: np.ndarray

    @property
    def factors(self) -> tuple[np.ndarray, ...]:
        """What the generating function is made of, in the order that kernels take it."""
        return self.cos, self.sin, self.reference, self.w1, self.w2


def _blocks(offsets: np.ndarray) -> Iterator[slice]:
    start = 0
    while start < len(offsets) - 1:
        fitting = int(offsets.searchsorted(offsets[start] + BLOCK_PARTICLES, side="right")) - 1
        stop = min(max(fitting, start + 1), start + BLOCK_EVENTS)
        yield slice(start, stop)
        start = stop


class Filler:
    """Fills the sums and histograms of one chunk."""

    def __init__(self, settings: Settings, acceptance_axes: Sequence[Axis]) -> None:
        self._settings, self._acceptance_axes = settings, acceptance_axes
        self.sums = FlowSums(settings)
        self._arrays = self.sums._arrays
        acceptance_cells = prod(axis.size + 2 for axis in acceptance_axes) * PHI_AXIS.size
        self._acceptance = np.zeros((settings.classes, acceptance_cells))
        self._multiplicity = np.zeros((settings.classes, MULTIPLICITY_AXIS.size + 2))
        self._usable_particles = 0

        self._series = settings.series
        self._fewest = np.array(settings.fewest_particles)
        self._plan = plan = power_plan(self._series, settings.particle_weight == 1)
        self._factors = np.ones((plan.factor_count, reference.TILE))
        self._phases = np.zeros((plan.harmonic_count, 2, reference.TILE))
        self._phases[0, 0] = 1
        self._partial = np.zeros((max(len(plan.terms), len(self._series.indices)), 2, WIDTH))
        z1, z2 = (2 * np.outer(settings.r0, z).ravel() for z in layout.GRID_Z)
        self._points = np.array([z1.real, z1.imag, z2.real, z2.imag])
        self._buffers: dict[str, np.ndarray] = {}

    @property
    def acceptance(self) -> hist.Hist:
        axes = self._settings.class_axes, self._acceptance_axes, [PHI_AXIS]
        return to_histogram(*axes, self._acceptance)

    @property
    def multiplicity(self) -> hist.Hist:
        return to_histogram(self._settings.class_axes, [MULTIPLICITY_AXIS], [], self._multiplicity)

    def count(self, total: str, number: int) -> None:
        self._arrays["totals"][layout.TOTALS.index(total)] += number

    def fill(self, chunk: Chunk) -> None:
        classes = self._classify(chunk.centrality, len(chunk.offsets) - 1)
        multiplicity = np.zeros(len(classes), dtype=np.int64)
        self._capacity = WIDTH + min(
            max(BLOCK_PARTICLES, np.diff(chunk.offsets).max(initial=0)), chunk.offsets[-1]
        )
        # Skipped events leave zeros and NaN in per-event arrays, which no kernel reads.
        with np.errstate(all="ignore"):
            for events in _blocks(chunk.offsets):
                block = self._load(chunk, events, classes[events])
                self._fill_block(chunk, block, multiplicity[events])
        self._require_radians(chunk)
        self.count("particles_read", chunk.offsets[-1])

        inside = classes >= 0
        cells = cells_of([MULTIPLICITY_AXIS], [multiplicity], len(classes), flow=True)
        np.add.at(self._multiplicity, (classes[inside], cells[inside]), 1)

    def _classify(self, centrality: np.ndarray | None, events: int) -> np.ndarray:
        coordinates = [] if centrality is None else [centrality]
        classes = cells_of(self._settings.class_axes, coordinates, events)
        self.count("events_outside_centrality", np.count_nonzero(classes < 0))
        return classes

    def _buffer(self, name: str, span: slice, kind: type = np.float64) -> np.ndarray:
        """Work space for a block's particles, with the spare lanes that kernels read past it."""
        if name not in self._buffers:
            self._buffers[name] = np.zeros(self._capacity, dtype=kind)
        return self._buffers[name][: span.stop - span.start]

    def _copy(
        self, name: str, column: np.ndarray, span: slice, kind: type = np.float64
    ) -> np.ndarray:
        buffer = self._buffer(name, span, kind)
        buffer[:] = column[span]
        return buffer

    def _load(self, chunk: Chunk, events: slice, classes: np.ndarray) -> _Block:
        offsets = chunk.offsets[events.start : events.stop + 1]
        span = slice(offsets[0], offsets[-1])
        block = _Block(
            span,
            offsets - offsets[0],
            classes,
            chunk.event_weight[events].astype(np.float64),
            **{x: self._copy(x, getattr(chunk, x), span) for x in ("phi", "omega", "w1", "w2")},
            **{x: self._buffer(x, span) for x in ("cos", "sin", "reference")},
        )
        is_reference = self._copy("is_reference", chunk.reference, span, bool)
        selected = self._copy("selected", chunk.reference, span, bool)
        for spectrum in chunk.spectra.values():
            select = self._copy("select", spectrum.select, span, bool)
            selected |= select
            if spectrum.sign is not None:
                block.phi[select & np.isnan(spectrum.sign[span])] = np.nan
        if chunk.present is not None:
            selected &= chunk.present[span]

        usable, not_finite, not_radians, negative = particles.screen_angles(
            selected, block.phi, block.omega
        )
        if negative:
            raise ValueError(
                f"particle_weight is negative ({block.omega.min():g}) for a selected particle, but "
                "it normalises and must be 0 or more: signed weights belong in w1, w2 or event_weight"
            )
        not_finite += particles.screen_reference(
            is_reference, block.omega, block.w1, block.w2, block.reference
        )
        self._usable_particles += usable
        self.count("particles_not_finite", not_finite)
        self.count("particles_not_radians", not_radians)
        particles.sincos(block.phi, block.cos, block.sin)
        return block

    def _require_radians(self, chunk: Chunk) -> None:
        # A few wild angles are filler values, and must not end a run.
        wild = self.sums.cutflow["particles_not_radians"]
        if wild >= 3 and 2 * wild > self._usable_particles:
            largest = np.abs(chunk.phi[np.isfinite(chunk.phi)].astype(float)).max()
            raise ValueError(
                f"phi looks like degrees: {wild} of {wild + self._usable_particles} selected "
                f"particles lie beyond ±8π, up to {largest:g}. Convert it to radians with "
                "np.deg2rad, or leave filler values out with reference= and select="
            )

    def _skip(self, block: _Block, group: np.ndarray, reason: str, where: np.ndarray) -> None:
        skipped = where & (group >= 0)
        if skipped.any():
            column = layout.SKIP_REASONS.index(reason)
            np.add.at(self._arrays["skipped"][:, column], block.classes[skipped], 1)
            group[skipped] = -1

    def _rows(self, name: str, *shape: int) -> np.ndarray:
        """An array of the sums as float64, with one row for each class and subsample."""
        groups = self._settings.classes * self._settings.subsamples
        return self._arrays[name].view(np.float64).reshape(groups, *shape)

    def _fill_block(self, chunk: Chunk, block: _Block, multiplicity: np.ndarray) -> None:
        settings, count = self._settings, len(block.classes)
        key, subsample = np.empty(count, np.uint64), np.empty(count, np.int64)
        choices.identify(
            *(block.offsets, block.phi, block.reference, block.w1, block.w2),
            *(np.uint64(settings.seed), settings.subsamples, multiplicity, key, subsample),
        )
        group = np.where(block.classes < 0, -1, block.classes * settings.subsamples + subsample)
        fewest = self._fewest[block.classes]
        self._skip(block, group, "events_bad_weight", ~np.isfinite(block.event_weight))
        self._skip(block, group, "events_too_few_particles", multiplicity < fewest)

        detected = block.reference
        if settings.multiplicity:
            block.reference = self._copy("drawn", detected, slice(0, len(detected)))
            positions = self._buffer("cells", block.span, np.int64)
            choices.draw(block.offsets, group, key, fewest, *block.factors[2:], positions)
            multiplicity = fewest

        event_sums = self._fill_series(block, group, multiplicity)
        self._fill_acceptance(chunk, block, group, detected)
        self._fill_spectra(chunk, block, group, event_sums)

    def _distinct(self, power: np.ndarray, expansion: Expansion) -> np.ndarray:
        distinct = np.empty((len(expansion.source), *power.shape[1:]))
        reference.distinct_sums(
            power, expansion.source, expansion.scale, expansion.products, self._partial, distinct
        )
        return distinct

    def _fill_series(
        self, block: _Block, group: np.ndarray, multiplicity: np.ndarray
    ) -> np.ndarray:
        """Add the events' averages, and return the sums that their spectra need."""
        plan, count = self._plan, len(group)
        power = np.zeros((len(plan.terms), 2, -(-count // WIDTH) * WIDTH))
        reference.power_sums(
            *(block.offsets, group, *block.factors, plan.products, plan.terms),
            *(self._factors, self._phases, self._partial, power),
        )
        tuples = self._distinct(power, plan.normalisations)[:, 0, :count]
        event_sums = power[plan.event_sums]
        omega, omega_squared = event_sums[:2, 0, :count]
        reliable = tuples[-1] > _SMALLEST_DISTINCT_SHARE * omega ** (len(tuples) - 1)
        self._skip(block, group, "events_lopsided_weights", ~reliable)

        weight = block.event_weight
        if self._settings.weighting == "triplets":
            weight = weight * tuples[3]
        per_tuple = weight / tuples
        moments = self._distinct(power, plan.tuples)
        reference.add_events(
            group, moments, self._series.orders, per_tuple, self._rows("moments", -1, 2)
        )
        response, singles = power[plan.response], np.ones(len(plan.response), np.int64)
        reference.add_events(group, response, singles, per_tuple, self._rows("response", -1, 2))

        effective = omega**2 / omega_squared
        triplets = (1 - 1 / multiplicity) * (1 - 2 / multiplicity) * effective**3
        # In the order of layout.EVENT_COLUMNS.
        columns = np.array(
            [np.ones(count), weight, weight * multiplicity, weight * effective]
            + [weight**2 / triplets, block.event_weight]
        )
        unweighted = np.zeros(len(columns), np.int64)
        reference.add_events(
            group, columns[:, None], unweighted, columns, self._rows("events", -1, 1)
        )
        return event_sums

    def _cells(
        self,
        cells: np.ndarray,
        axes: Sequence[Axis],
        columns: list[np.ndarray],
        span: slice,
        flow: bool,
    ) -> None:
        for axis, column in zip(axes, columns, strict=True):
            add_axis(cells, axis, self._copy("values", column, span), flow)

    def _fill_acceptance(
        self, chunk: Chunk, block: _Block, group: np.ndarray, detected: np.ndarray
    ) -> None:
        cells = self._buffer("cells", block.span, np.int64)
        cells[:] = 0
        self._cells(cells, self._acceptance_axes, chunk.acceptance, block.span, flow=True)
        bins.add_phi_axis(cells, block.phi, PHI_AXIS.size)
        classes = group // self._settings.subsamples
        bins.fill_histogram(
            block.offsets, classes, block.event_weight, cells, detected, self._acceptance
        )

    def _fill_spectra(
        self, chunk: Chunk, block: _Block, group: np.ndarray, event_sums: np.ndarray
    ) -> None:
        settings, span = self._settings, block.span
        if settings.r0:
            omega_sum = event_sums[0, 0]
            values = np.empty((len(group), self._points.shape[1]))
            grid.generating_function(
                *(block.offsets, group, block.event_weight, omega_sum, *block.factors),
                *(self._points, values, self._rows("grid", -1)),
            )
        # Events of one group in a row find their bins already in the cache.
        order = np.argsort(group)[np.count_nonzero(group < 0) :]
        events = block.offsets, order, group, block.event_weight
        for name, columns in chunk.spectra.items():
            cells = self._buffer("cells", span, np.int64)
            bins.start_cells(self._copy("select", columns.select, span, bool), block.omega, cells)
            self._cells(cells, settings.spectra[name].axes, columns.coordinates, span, flow=False)
            sign = self._buffer("values", span)
            sign[:] = 1 if columns.sign is None else np.sign(columns.sign[span], dtype=float)
            interest = *block.factors, block.omega, sign, cells
            spectra.add_spectrum(
                *(*events, event_sums, *interest, settings.weighting == "triplets"),
                self._rows(f"bins:{name}", -1, layout.BIN_WIDTH),
            )
            if settings.r0:
                grid.add_grid_spectrum(
                    *(*events, omega_sum, *interest, self._points, values),
                    self._rows(f"bin_weights:{name}", -1, len(layout.GRID_BIN_COLUMNS)),
                    self._rows(f"bin_grid:{name}", -1, len(settings.r0), 2, layout.GRID_BIN_POINTS),
                )
