"""Harmonic flattening cell by cell: which counts each cell is flattened by, and what went wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..definitions.axes import PHI_AXIS, Axis
from ..definitions.flow_warning import WarningText
from ..definitions.rapidity import rapidity_axis
from ..definitions.strata import field_of, value_name
from ..filling.cell_numbers import distinct_rows
from ..sums.calibration import Calibration
from .azimuth_counts import AzimuthCounts, azimuths_in, has_enough, relative_weights
from .harmonic import HarmonicWeights, solve_coefficients, waves_at, weights_from

_MOST_NAMED = 6
#: A warning tells if more than this share of the particles lies in cells that are too sparse.
_LARGEST_SPARSE_SHARE = 0.1


@dataclass(frozen=True)
class _Cells:
    """Cells of the detector, each with its own distribution in phi."""

    #: (cell, phi)
    entries: np.ndarray
    #: (cell, phi): the counts that are flattened if the cell's own cannot be.
    coarser: np.ndarray
    #: Gives the name of a cell by its number.
    name: Callable[[int], str]


class HarmonicFlattening:
    """Solves each cell. Call `pooled` or `by_stratum`, and then look at `warnings`."""

    def __init__(
        self, counts: AzimuthCounts, harmonics: int, min_entries: float, max_weight: float
    ) -> None:
        self._counts, self._harmonics = counts, harmonics
        self._min_entries, self._max_weight = min_entries, max_weight
        self._waves = waves_at(counts.angles, harmonics)
        self.warnings: list[WarningText] = []

    def pooled(self) -> HarmonicWeights:
        """Flatten each cell of the histogram. A sparse one follows its whole bin of rapidity."""
        axes, entries = self._counts.axes, self._counts.entries
        others = tuple(k for k, axis in enumerate(axes) if axis is not rapidity_axis(axes))
        by_rapidity = np.broadcast_to(entries.sum(axis=others, keepdims=True), entries.shape)

        def name(cell: int) -> str:
            return ", ".join(_bin_names(axes, np.unravel_index(cell, entries.shape[:-1]))) or "all"

        flat = (x.reshape(-1, PHI_AXIS.size) for x in (entries, by_rapidity))
        coefficients, cost = self._solved(_Cells(next(flat), next(flat), name))
        rows = np.arange(len(coefficients))[None]
        return HarmonicWeights(axes, (), np.zeros((0, 0)), rows, coefficients, self._waves, cost)

    def by_stratum(self, strata: Calibration, is_chosen: bool) -> HarmonicWeights:
        """Flatten each bin of rapidity in each stratum. A sparse one follows all strata.

        ``is_chosen`` says whether the user has named the axes of the counts.
        """
        notes, wanted = self._counts.notes, self._counts.axes
        azimuths = azimuths_in(strata, notes.subevent, by_rapidity=bool(wanted))
        axes = (azimuths.axis,) if azimuths.axis else ()
        names = [axis.name for axis in axes]
        if is_chosen and [axis.name for axis in wanted] != names:
            raise ValueError(
                f"by={[axis.name for axis in wanted]} cannot go with strata= and harmonics=, as "
                f"each stratum is counted only along {[*names, 'phi']}: leave out by=, or strata="
            )
        if not set(names) <= {axis.name for axis in wanted}:
            azimuths, axes = azimuths.summed_over_rapidity(), ()

        keys, cell_count = azimuths.rows.keys, axes[0].size + 2 if axes else 1
        # The calibration's strata are distinct and in order, so they keep their numbers.
        numbers = distinct_rows(np.r_[strata.strata, keys[:, :-1]])[1][len(strata) :]
        cells, entries = keys[:, -1].astype(int), azimuths.rows.table / notes.entry_weight
        pooled = np.zeros((cell_count, PHI_AXIS.size))
        np.add.at(pooled, cells, entries)
        strata_axes = strata.definition.strata

        def name(row: int) -> str:
            values = zip(strata_axes, keys[row, :-1], strict=True)
            stratum = [f"{field_of(axis)} {value_name(axis, x)}" for axis, x in values]
            return ", ".join([*stratum, *_bin_names(axes, cells[row : row + 1])])

        own_entries = entries / relative_weights(strata)[numbers, None]
        own, cost = self._solved(_Cells(own_entries, pooled[cells], name))
        rows = np.tile(np.arange(cell_count, dtype=np.int32), (len(strata) + 1, 1))
        rows[numbers, cells] = cell_count + np.arange(len(own))
        coefficients = np.r_[self._or_no_weights(pooled), own].astype(np.float32)
        return HarmonicWeights(
            axes, strata_axes, strata.strata, rows, coefficients, self._waves, cost
        )

    def _solved(self, cells: _Cells) -> tuple[np.ndarray, float]:
        """Give the coefficients of the cells, and ⟨ω²⟩ / ⟨ω⟩² over all. This adds the warnings."""
        entries = np.maximum(cells.entries, 0)
        is_filled = has_enough(entries, self._min_entries)
        coefficients, is_solved = self._where_possible(entries)
        coefficients[~is_solved] = self._or_no_weights(cells.coarser[~is_solved])

        weights = np.where(entries > 0, weights_from(coefficients, self._waves), 0)
        total, first, second = (np.sum(entries * weights**power) for power in range(3))
        cost = float(total * second / first**2) if first else 1.0
        self.warnings += self._too_wide(cells, is_filled & ~is_solved)
        self.warnings += self._too_large(cells, np.where(is_solved, weights.max(axis=1), 0), cost)
        self.warnings += self._too_sparse(cells, ~is_filled & entries.any(axis=1))
        return coefficients, cost

    def _where_possible(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the coefficients of each cell, and whether it has enough entries and a solution."""
        coefficients = np.zeros((len(entries), self._waves.shape[1]))
        is_solved = has_enough(entries, self._min_entries)
        filled = np.flatnonzero(is_solved)
        coefficients[filled], is_solved[filled] = solve_coefficients(entries[filled], self._waves)
        return coefficients, is_solved

    def _or_no_weights(self, entries: np.ndarray) -> np.ndarray:
        """Give the coefficients of each cell, or those of the weight 1 where there are none."""
        coefficients, is_solved = self._where_possible(np.maximum(entries, 0))
        coefficients[~is_solved] = np.eye(1, coefficients.shape[1])
        return coefficients

    def _too_wide(self, cells: _Cells, is_unsolved: np.ndarray) -> Iterator[WarningText]:
        if not is_unsolved.any():
            return
        gaps = np.zeros(len(is_unsolved))
        gaps[is_unsolved] = [
            _widest_gap(x, self._counts.angles) for x in cells.entries[is_unsolved]
        ]
        yield WarningText(
            "hole-too-wide",
            f"No weights make {self._harmonics} harmonics vanish where the particles leave a gap "
            f"in azimuth of {360 / (self._harmonics + 1):.0f}° or close to it, so these cells are "
            f"not flattened in full: {_worst(cells, gaps, '{:.0f}°')}. Leave their particles out "
            "with reference= and select=, or their runs with prepare=. For a detector of few "
            "channels, give fewer harmonics=.",
        )

    def _too_large(self, cells: _Cells, largest: np.ndarray, cost: float) -> Iterator[WarningText]:
        is_large = largest > self._max_weight
        if is_large.any():
            yield WarningText(
                "large-weights",
                f"The weights exceed max_weight={self._max_weight:g} beside a wide hole: "
                f"{_worst(cells, largest * is_large, 'up to {:.1f}')}. They are not capped, as "
                f"that would undo the flattening. With them, ⟨ω²⟩ is {cost:.2f}. Accept that with "
                f"max_weight={np.ceil(largest.max()):.0f}, or leave those particles or runs out.",
            )

    def _too_sparse(self, cells: _Cells, is_sparse: np.ndarray) -> Iterator[WarningText]:
        entries = np.maximum(cells.entries, 0).sum(axis=1)
        if entries[is_sparse].sum() > _LARGEST_SPARSE_SHARE * entries.sum():
            yield WarningText(
                "sparse-cells",
                f"{entries[is_sparse].sum() / entries.sum():.0%} of the particles lie in cells "
                f"with fewer than min_entries={self._min_entries:g} for each bin of phi, which get "
                "the weights of wider cells, or none: "
                f"{_worst(cells, entries * is_sparse, '{:,.0f} entries')}. Use more events, "
                "coarser strata, fewer axes in by=, or a lower min_entries.",
            )


def _bin_names(axes: Sequence[Axis], numbers: Iterable[Any]) -> Iterator[str]:
    """Name a bin along each axis. The numbers count the underflow as 0."""
    for axis, number in zip(axes, numbers, strict=False):
        yield f"{axis.name} {['underflow', *axis.bin_names, 'overflow'][number]}"


def _widest_gap(entries: np.ndarray, angles: np.ndarray) -> float:
    """The largest angle between two neighbouring bins that hold particles, in degrees."""
    live = angles[entries > 0]
    return float(np.degrees(np.diff(live, append=live[0] + 2 * np.pi).max()))


def _worst(cells: _Cells, sizes: np.ndarray, style: str) -> str:
    """List the cells with the largest ``sizes``, each with its size. Those with 0 are left out."""
    troubled = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named = [f"{cells.name(k)} ({style.format(sizes[k])})" for k in troubled[:_MOST_NAMED]]
    rest = len(troubled) - len(named)
    return "; ".join(named) + f"; and {rest:,} more" * (rest > 0)
