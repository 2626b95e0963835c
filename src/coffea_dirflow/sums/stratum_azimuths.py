"""Where in rapidity and azimuth each stratum saw particles, which harmonic flattening needs."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.keyword_checks import MOST_BYTES
from .keyed_rows import KeyedRows


@dataclass(frozen=True, eq=False)
class StratumAzimuths:
    """One subevent's Σ event weight × ω in the bins of phi, by stratum and rapidity.

    Only the rapidity bins that hold particles have a row.
    """

    #: The rapidity axis of the acceptance histogram, or None if all rapidities are summed.
    axis: Axis | None
    #: The key is the stratum, and then the bin of `axis`, where 0 is the underflow.
    rows: KeyedRows

    @classmethod
    def from_counts(
        cls, axis: Axis | None, strata: np.ndarray, counts: np.ndarray
    ) -> StratumAzimuths:
        """Keep the filled rows of ``counts``, shaped (stratum, bin of the axis, phi)."""
        stratum, number = np.nonzero(counts.any(axis=-1))
        return cls(axis, KeyedRows(np.c_[strata[stratum], number], counts[stratum, number]))

    def summed_over_rapidity(self) -> StratumAzimuths:
        if self.axis is None:
            return self
        strata, number = np.unique(self.rows.keys[:, :-1], axis=0, return_inverse=True)
        counts = np.zeros((len(strata), 1, self.rows.table.shape[1]))
        np.add.at(counts[:, 0], number.ravel(), self.rows.table)
        return StratumAzimuths.from_counts(None, strata, counts)

    def __add__(self, other: StratumAzimuths) -> StratumAzimuths:
        if not (len(self.rows) and len(other.rows)):
            return self if len(self.rows) else other
        # Files may differ in the fields by which the default axes are chosen.
        if self.axis != other.axis:
            return self.summed_over_rapidity() + other.summed_over_rapidity()
        merged = StratumAzimuths(self.axis, self.rows + other.rows)
        # A run must not end, or run out of memory, for what only flattening needs.
        return merged.summed_over_rapidity() if merged.rows.nbytes > MOST_BYTES else merged

    def to_plain(self) -> dict[str, Any]:
        axis = self.axis and asdict(self.axis)
        return {"axis": axis, "keys": self.rows.keys, "counts": self.rows.table}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> StratumAzimuths:
        axis = plain["axis"] and Axis.from_plain(plain["axis"])
        return cls(axis, KeyedRows(plain["keys"], plain["counts"]))
