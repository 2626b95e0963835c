"""Particle weights that even out the azimuth, from the acceptance of an earlier run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import hist
import numpy as np

from ..columns.evaluation import (
    particle_coordinates,
    particle_values,
    stratum_coordinates,
)
from ..columns.particles import EVENTS_ATTRIBUTE, Particles
from ..definitions.axes import PHI_AXIS, Axis
from ..definitions.flow_warning import WarningText, issue
from ..definitions.strata import StratumAxis, listed
from ..filling.cell_numbers import cells_of, distinct_rows, strata_of
from ..kernels.binning import add_phi_axis
from ..sums.acceptance_notes import AcceptanceNotes
from ..sums.calibration import Calibration, column


@dataclass(frozen=True, eq=False)
class _Flattening:
    """A column that looks each particle's weight up by its cell and its bin of phi."""

    axes: tuple[Axis, ...]
    #: With flow bins on each of the axes, then phi.
    table: np.ndarray

    def __call__(self, records: ak.Array) -> ak.Array:
        particles = Particles(records)
        return ak.unflatten(self.table.ravel()[self.cells(particles)], particles.counts)

    def cells(self, particles: Particles) -> np.ndarray:
        phi = particle_values(particles, "phi", "phi").astype(float)
        coordinates = [particle_coordinates(particles, axis) for axis in self.axes]
        cells = cells_of(self.axes, coordinates, len(phi), flow=True)
        add_phi_axis(cells, np.where(np.isfinite(phi), phi, 0), PHI_AXIS.size)
        return cells


@dataclass(frozen=True, eq=False)
class _FlatteningByStratum:
    """A column that multiplies such a weight by a factor of the event's stratum."""

    pooled: _Flattening
    axes: tuple[StratumAxis, ...]
    strata: np.ndarray
    #: On the pooled weights, by stratum and phi; an added last row of 1 is for all other strata.
    factors: np.ndarray
    cap: float

    def __call__(self, records: ak.Array) -> ak.Array:
        particles = Particles(records)
        cells = self.pooled.cells(particles)
        rows = np.repeat(self._rows(records), particles.counts)
        weights = self.pooled.table.ravel()[cells] * self.factors[rows, cells % PHI_AXIS.size]
        return ak.unflatten(np.minimum(weights, self.cap), particles.counts)

    def _rows(self, records: ak.Array) -> np.ndarray:
        """Give each event's row of the `factors`, or -1 for a stratum that has none."""
        events = records.attrs.get(EVENTS_ATTRIBUTE)
        if events is None or len(events) != len(records):
            raise ValueError(
                f"these weights depend on each event's {listed(self.axes)}, which the particles "
                "given do not tell: use them as particle_weight=, or call them within such a "
                "function on the particles that it gets"
            )
        strata, inside = strata_of(self.axes, [stratum_coordinates(events, x) for x in self.axes])
        distinct, number = distinct_rows(np.r_[self.strata, strata])
        rows = np.full(len(distinct), -1)
        rows[number[: len(self.strata)]] = np.arange(len(self.strata))
        return np.where(inside, rows[number[len(self.strata) :]], -1)


def _flattened(
    counts: np.ndarray, min_entries: float, max_weight: float, otherwise: Any
) -> np.ndarray:
    """Give weights that flatten ``counts`` along phi, the last axis, and keep their sum.

    Cells with too few entries get the weights ``otherwise``.
    """
    with np.errstate(all="ignore"):
        total, live = counts.sum(-1, keepdims=True), (counts > 0).sum(-1, keepdims=True)
        table = np.minimum(total / live / np.where(counts > 0, counts, total / live), max_weight)
        table *= total / np.sum(table * counts, axis=-1, keepdims=True)
    return np.where(_has_enough(counts, min_entries), table, otherwise)


def _has_enough(counts: np.ndarray, min_entries: float) -> np.ndarray:
    live = (counts > 0).sum(-1, keepdims=True)
    return (live > 0) & (counts.sum(-1, keepdims=True) >= min_entries * live)


def _relative_weights(strata: Calibration) -> np.ndarray:
    """Each stratum's event weight against that of all, as when runs have their own prescales."""
    if not isinstance(strata.definition.event_weight, str):
        return np.ones(1)
    total, squares = (column(strata.sums, name).sum(axis=1) for name in ("q0", "q0²"))
    with np.errstate(all="ignore"):
        relative = squares / total * (total.sum() / squares.sum())
    return np.where(np.isfinite(relative), relative, 1)[:, None]


def _nothing_to_flatten(notes: AcceptanceNotes, min_entries: float) -> WarningText:
    message = (
        f"No cell of the acceptance has min_entries={min_entries:g} for each bin of phi, so none "
        "is flattened. Use more events, fewer axes in by=, or a lower min_entries."
    )
    if notes.weights is None:
        message += " This older output counts weights as entries: scale min_entries with them."
    return WarningText("nothing-to-flatten", message)


def flattening_weights(
    acceptance: hist.Hist,
    by: Sequence[str] | None = None,
    *,
    strata: Calibration | None = None,
    min_entries: float = 50,
    max_weight: float = 5,
) -> Any:
    """A ``particle_weight`` column that makes the azimuthal distribution flat.

    It keeps the yield in each cell of the other axes. Holes stay holes, which the acceptance
    correction takes care of. The histogram holds that run's particle weights, so if there
    were any, multiply this column by them.

    Parameters
    ----------
    acceptance
        The ``"acceptance"`` histogram of an output. Its centrality classes are summed.
    by
        The names of the particle axes to flatten separately in; all by default.
    strata
        The ``"calibration"`` of the same output, to flatten each stratum separately. What a stratum
        differs by is taken from all its particles together, in phi alone.
    min_entries
        Cells with fewer entries than this for each bin of phi are too noisy, and get the weight 1.
        Weighted entries count as their effective number, whatever the scale of their weights.
    max_weight
        The cap on a weight, as for a bin at the edge of a hole.
    """
    if not isinstance(acceptance, hist.Hist) or acceptance.axes[-1].name != PHI_AXIS.name:
        raise TypeError(
            f"flattening_weights got {acceptance!r}: give it out[dataset]['acceptance']"
        )
    if acceptance.axes[-1].size != PHI_AXIS.size:
        raise ValueError(f"phi has {acceptance.axes[-1].size} bins: keep all {PHI_AXIS.size}")
    notes = AcceptanceNotes.of(acceptance)
    own = [axis.name for axis in acceptance.axes[:-1] if axis.name not in notes.centrality]
    names = own if by is None else [by] if isinstance(by, str) else list(by)
    if not set(names) <= set(own):
        raise ValueError(f"by={by!r} names an axis that particles lack: choose from {own}")
    projected: Any = acceptance.project(*names, PHI_AXIS.name)
    missing_flow = [(1 - x.traits.underflow, 1 - x.traits.overflow) for x in projected.axes[:-1]]
    counts = np.pad(projected.values(flow=True), [*missing_flow, (0, 0)])[..., : PHI_AXIS.size]
    entries = counts / notes.entry_weight
    if not _has_enough(entries, min_entries).any():
        issue(_nothing_to_flatten(notes, min_entries), stacklevel=2)
    axes = tuple(map(notes.as_filled, projected.axes[:-1]))
    pooled = _Flattening(axes, _flattened(entries, min_entries, max_weight, 1.0))
    if strata is None:
        return pooled
    if not isinstance(strata, Calibration):
        raise TypeError(
            f"flattening_weights got strata={strata!r}: give it out[dataset]['calibration'], from "
            "a pass with strata="
        )
    entries = strata.sums["phi"] / notes.entry_weight
    overall = _flattened(entries.sum(axis=0), min_entries, max_weight, 1.0)
    each = _flattened(entries / _relative_weights(strata), min_entries, max_weight, overall)
    factors = (np.r_[each, [overall]] / overall).astype(np.float32)
    cap = max(max_weight, pooled.table.max(), each.max(initial=0))
    return _FlatteningByStratum(pooled, strata.definition.strata, strata.strata, factors, cap)
