"""Particle weights that even out the azimuth, from the acceptance of an earlier run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import hist
import numpy as np

from ..columns.particles import Particles
from ..definitions.axes import PHI_AXIS, Axis
from ..definitions.flow_warning import WarningText, issue
from ..definitions.selections import whole_number
from ..definitions.strata import StratumAxis
from ..definitions.subevents import MAX_HARMONIC
from ..sums.acceptance_notes import AcceptanceNotes
from ..sums.calibration import Calibration
from .azimuth_counts import AzimuthCounts, azimuths_in, has_enough, relative_weights
from .harmonic_cells import HarmonicFlattening
from .look_up import cells_with_phi, strata_numbers


@dataclass(frozen=True, eq=False)
class _Flattening:
    """A column that looks each particle's weight up by its cell and its bin of phi."""

    axes: tuple[Axis, ...]
    #: With flow bins on each of the axes, then phi.
    table: np.ndarray

    def __call__(self, records: ak.Array) -> ak.Array:
        particles = Particles(records)
        weights = self.table.ravel()[cells_with_phi(particles, self.axes)]
        return ak.unflatten(weights, particles.counts)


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
        cells = cells_with_phi(particles, self.pooled.axes)
        rows = np.repeat(strata_numbers(records, self.axes, self.strata), particles.counts)
        weights = self.pooled.table.ravel()[cells] * self.factors[rows, cells % PHI_AXIS.size]
        return ak.unflatten(np.minimum(weights, self.cap), particles.counts)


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
    return np.where(has_enough(counts, min_entries)[..., None], table, otherwise)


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
    harmonics: int | None = None,
) -> Any:
    """A ``particle_weight`` column that evens out the azimuthal distribution.

    It keeps the yield in each cell of the other axes. The histogram holds that run's particle
    weights, so if there were any, multiply this column by them.

    Parameters
    ----------
    acceptance
        The ``"acceptance"`` histogram of an output, or one of its ``"subevent_acceptance"``. Its
        centrality classes are summed.
    by
        The names of the particle axes to flatten separately in; all by default.
    strata
        The ``"calibration"`` of the same output, to flatten each stratum separately. With
        ``harmonics``, that is done in each bin of the rapidity, and along no other axis. Without,
        what a stratum differs by is taken from all its particles together.
    min_entries
        Cells with fewer entries than this for each bin of phi are too noisy. They get the weight 1,
        or with ``harmonics`` the weights of their whole bin of rapidity. Weighted entries count as
        their effective number, whatever the scale of their weights.
    max_weight
        The cap on a weight, as for a bin at the edge of a hole. With ``harmonics``, a cap would
        undo the flattening, so larger weights give a warning instead.
    harmonics
        By default, the distribution is made flat, and holes stay holes. With a number n, the
        weights make up for holes too, so that a_1 to a_n vanish. Give 4 to keep v4 out of v1{3}.
        The column's ``cost`` is then ⟨ω²⟩, and printing it tells how much the errors grow.
    """
    counts = AzimuthCounts.of(acceptance, by)
    if not isinstance(strata, Calibration | None):
        raise TypeError(
            f"flattening_weights got strata={strata!r}: give it out[dataset]['calibration'], from "
            "a pass with strata="
        )
    if harmonics is None:
        if not has_enough(counts.entries, min_entries).any():
            issue(_nothing_to_flatten(counts.notes, min_entries), stacklevel=2)
        return _plain_flattening(counts, strata, min_entries, max_weight)

    harmonics = whole_number(harmonics, "harmonics", 1, MAX_HARMONIC)
    flattening = HarmonicFlattening(counts, harmonics, min_entries, max_weight)
    if strata is None:
        weights = flattening.pooled()
    else:
        weights = flattening.by_stratum(strata, is_chosen=by is not None)
    for warning in flattening.warnings:
        issue(warning, stacklevel=2)
    return weights


def _plain_flattening(
    counts: AzimuthCounts, strata: Calibration | None, min_entries: float, max_weight: float
) -> _Flattening | _FlatteningByStratum:
    """Give each bin of phi the inverse of its relative count."""
    pooled = _Flattening(counts.axes, _flattened(counts.entries, min_entries, max_weight, 1.0))
    if strata is None:
        return pooled
    azimuths = azimuths_in(strata, counts.notes.subevent, by_rapidity=False)
    by_stratum, _ = azimuths.rows.look_up(np.c_[strata.strata, np.zeros(len(strata))])
    entries = by_stratum / counts.notes.entry_weight
    overall = _flattened(entries.sum(axis=0), min_entries, max_weight, 1.0)
    each = _flattened(entries / relative_weights(strata)[:, None], min_entries, max_weight, overall)
    factors = (np.r_[each, [overall]] / overall).astype(np.float32)
    cap = max(max_weight, pooled.table.max(), each.max(initial=0))
    return _FlatteningByStratum(pooled, strata.definition.strata, strata.strata, factors, cap)
