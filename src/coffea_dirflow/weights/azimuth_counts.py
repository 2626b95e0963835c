"""What an earlier run saw in the bins of phi, as effective numbers of entries."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import hist
import numpy as np

from ..definitions.axes import FINE_PHI_AXIS, PHI_AXIS, Axis
from ..definitions.correlators import REFERENCE
from ..sums.acceptance_notes import AcceptanceNotes
from ..sums.calibration import Calibration, column
from ..sums.stratum_azimuths import StratumAzimuths


@dataclass(frozen=True)
class AzimuthCounts:
    """An acceptance histogram, summed over the classes and over the axes that are not wanted."""

    notes: AcceptanceNotes
    axes: tuple[Axis, ...]
    #: With flow bins on each of the axes, then phi.
    entries: np.ndarray
    #: The mean angle in each bin of phi. A channel may lie anywhere in its bin.
    angles: np.ndarray

    @classmethod
    def of(cls, acceptance: hist.Hist, by: Sequence[str] | None) -> AzimuthCounts:
        """Check the user's histogram, and keep the particles' axes that are named ``by``."""
        if not isinstance(acceptance, hist.Hist) or acceptance.axes[-1].name != PHI_AXIS.name:
            raise TypeError(
                f"flattening_weights got {acceptance!r}: give it out[dataset]['acceptance'], or "
                "out[dataset]['subevent_acceptance'][name]"
            )
        notes = AcceptanceNotes.of(acceptance)
        phi = PHI_AXIS if notes.subevent == REFERENCE else FINE_PHI_AXIS
        if acceptance.axes[-1].size != phi.size:
            raise ValueError(f"phi has {acceptance.axes[-1].size} bins: keep all {phi.size}")
        own = [axis.name for axis in acceptance.axes[:-1] if axis.name not in notes.centrality]
        names = own if by is None else [by] if isinstance(by, str) else list(by)
        if not set(names) <= set(own):
            raise ValueError(f"by={by!r} names an axis that particles lack: choose from {own}")

        projected: Any = acceptance.project(*names, phi.name)
        lacking = [(1 - x.traits.underflow, 1 - x.traits.overflow) for x in projected.axes[:-1]]
        counts = np.pad(projected.values(flow=True), [*lacking, (0, 0)])[..., : phi.size]
        # The last axis is that of the fine bins within each bin of phi.
        counts = counts.reshape(*counts.shape[:-1], PHI_AXIS.size, -1)
        profile = np.abs(counts.reshape(-1, *counts.shape[-2:]).sum(axis=0))
        profile[~profile.any(axis=1)] = 1
        angles = np.average(phi.centers.reshape(profile.shape), axis=1, weights=profile)
        axes = tuple(map(notes.as_filled, projected.axes[:-1]))
        return cls(notes, axes, counts.sum(axis=-1) / notes.entry_weight, angles)


def has_enough(entries: np.ndarray, min_entries: float) -> np.ndarray:
    """Whether there are so many entries for each live bin of phi, which is the last axis."""
    live = (entries > 0).sum(-1)
    return (live > 0) & (entries.sum(-1) >= min_entries * live)


def relative_weights(strata: Calibration) -> np.ndarray:
    """Each stratum's event weight against that of all, as when runs have their own prescales."""
    if not isinstance(strata.definition.event_weight, str):
        return np.ones(len(strata))
    total, squares = (column(strata.sums, name).sum(axis=1) for name in ("q0", "q0²"))
    with np.errstate(all="ignore"):
        relative = squares / total * (total.sum() / squares.sum())
    return np.where(np.isfinite(relative), relative, 1)


def azimuths_in(strata: Calibration, subevent: str, by_rapidity: bool) -> StratumAzimuths:
    """Give a subevent's counts in each stratum, or say why the calibration lacks them."""
    if subevent == REFERENCE and not by_rapidity:
        return StratumAzimuths.from_counts(None, strata.strata, strata.sums["phi"][:, None])
    # A calibration may be merged from parts, of which only some have azimuths.
    counted = strata.azimuths[REFERENCE].rows.table.sum() if strata.azimuths else 0
    if subevent not in strata.azimuths or not np.isclose(counted, strata.sums["phi"].sum(), atol=0):
        raise ValueError(
            f"the calibration in strata= does not say where each stratum saw {subevent!r}, as it "
            "comes at least in part from an earlier release, a variation or another processor: "
            "make the first pass again, and give its 'calibration'"
        )
    return strata.azimuths[subevent]
