"""One record for each set of correlators: its slots, its weight, and the arrays of its sums.

The default cumulants, each correlation and each method are an `IntegratedSet`. Whatever is measured
in the bins of a spectrum is a `DifferentialSet`, whose partners come from an integrated one. Code
that fills, calibrates or extracts takes these records, and never spells an array's name.

In shapes, C is the number of classes and S that of the subsamples.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import Protocol

import numpy as np

from .correlators import BinCorrelators, Correlators
from .layout import SINGLE_PARTICLE_FACTORS


class HasArrays(Protocol):
    @property
    def arrays(self) -> Mapping[str, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class StoredArray:
    """One array of docs/file-format.md. It is false if the settings do not call for it."""

    name: str
    #: The first dimensions: (), (C,), (C, S), or (C, S) and the bins of `spectrum`. S may be 1.
    leading: tuple[int, ...]
    #: The last dimensions, which say what is summed.
    columns: tuple[int, ...]
    kind: type = float
    spectrum: str | None = None
    #: What the user would have to shrink, for a message.
    owner: str = "the integrated sums"
    #: The first format that holds it. Earlier sums open with zeros there.
    since: int = 1
    is_stored: bool = True

    def __bool__(self) -> bool:
        return self.is_stored

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.leading, *self.columns

    @property
    def by_class(self) -> bool:
        return bool(self.leading)

    @property
    def nbytes(self) -> int:
        return prod(self.shape) * (16 if self.kind is complex else 8)

    def of(self, sums: HasArrays) -> np.ndarray:
        return sums.arrays[self.name]


NOT_STORED = StoredArray("", (), (), is_stored=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegratedSet:
    """Correlators of subevents that are averaged over the same events, with one weight W."""

    #: The name of its moments, in a calibration too.
    key: str
    correlators: Correlators
    #: (C, S, moment): ΣW × each event's average, Eq. (5). Not for a differential correlation.
    moments: StoredArray
    #: (C, S, outcome): what became of the events that it was offered, as `Settings.outcomes`.
    tally: StoredArray = NOT_STORED
    #: How the cutflow names that tally, or "" to leave it out.
    in_cutflow: str = ""
    #: The set is offered the events that this other set has used; by default, all.
    within: IntegratedSet | None = None
    #: The subevents whose response to flow is measured in these events.
    particles: tuple[str, ...] = ()
    #: (C, S, column): the sums for that, which `single_particle_averages` takes apart.
    singles: StoredArray = NOT_STORED
    #: Whether a calibration holds its ΣW² too.
    has_squared_weights = False

    @property
    def can_be_calibrated(self) -> bool:
        """A correlation of a particle of interest alone has no partners to calibrate."""
        return bool(self.correlators.slots)

    @property
    def events_key(self) -> str:
        """The name of its number of events in a calibration."""
        return f"events:{self.key}"

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(combinations(self.particles, 2))

    def single_particle_averages(self, singles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take apart sums shaped (..., column), with the columns of `singles`.

        Return the averages of `SINGLE_PARTICLE_FACTORS` after the first, shaped (..., subevent,
        factor); and Σ ω ω′ of each of the `pairs`, shaped (..., pair).
        """
        shape = len(self.particles), len(SINGLE_PARTICLE_FACTORS)
        own, shared = np.split(singles, [prod(shape)], axis=-1)
        own = own.reshape(*singles.shape[:-1], *shape)
        return own[..., 1:] / own[..., :1].real, shared


def single_particle_columns(subevents: int) -> int:
    """`SINGLE_PARTICLE_FACTORS` for each of so many subevents, then a column for each pair."""
    return len(SINGLE_PARTICLE_FACTORS) * subevents + subevents * (subevents - 1) // 2


@dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceSet(IntegratedSet):
    """The default cumulants, with what the errors, the acceptance and the paper's grid need."""

    has_squared_weights = True
    #: (C, S, column): `layout.EVENT_COLUMNS`.
    events: StoredArray
    #: (C, S, column): `layout.RESPONSE_PAIRS`, then `layout.ACCEPTANCE_HARMONICS`.
    response: StoredArray
    #: For each subevent of the processor's collection, (C, S, column): `layout.BALANCE_COLUMNS`.
    #: They are real, but summed as all power sums are.
    balances: Mapping[str, StoredArray]
    #: (C, S, column): `layout.CALIBRATED_COLUMNS`, in a calibrated pass.
    calibrated: StoredArray
    #: That of all `SpectrumSet` records, which is stored even without a spectrum.
    partner_drift: StoredArray
    #: (C, S, radius, point): Σ event weight × (G - 1), with ``r0=``.
    grid: StoredArray


@dataclass(frozen=True, eq=False, kw_only=True)
class DifferentialSet:
    """Correlators of a spectrum's particles with partners, averaged with one weight w."""

    #: None if the particles of interest are those of the reference, in one bin.
    spectrum: str | None
    correlators: BinCorrelators
    #: The set that holds the partners' slots, and whose events are used.
    partners: IntegratedSet
    #: (C, S, *bins, column): Σw × each moment, Eq. (7), in the order of `BinCorrelators.columns`.
    moments: StoredArray
    #: (C, S, cumulant, column): `layout.PARTNER_DRIFT_COLUMNS`, in a calibrated pass.
    partner_drift: StoredArray
    #: (C, S, *bins, column): `layout.YIELD_COLUMNS`. Of the sets with the same spectrum and
    #: partners, only the first has these two.
    yields: StoredArray = NOT_STORED
    #: (C, S, *bins, side): how many of a bin's particles belong to each of the `sides`.
    shared: StoredArray = NOT_STORED
    sides: tuple[str, ...] = ()
    #: (C, S, *bins, 1): how many belong to the `middle`, which is `Method.middle`.
    in_middle: StoredArray = NOT_STORED
    middle: str = ""

    @property
    def counted_subevents(self) -> list[tuple[str, StoredArray, int]]:
        """Each subevent whose particles the bins count, with the array and column for that."""
        of_sides = [(side, self.shared, k) for k, side in enumerate(self.sides)]
        return [*of_sides, (self.middle, self.in_middle, 0)] if self.in_middle else of_sides


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectrumSet(DifferentialSet):
    """A spectrum's default cumulants, with what its calibration and the paper's grid need."""

    #: (C, S, *bins, column): `layout.BIN_DRIFT_COLUMNS`, in a calibrated pass.
    drift: StoredArray
    #: (C, 1, *bins, *`layout.RECOIL_SHAPE`), with ``recoil=``. The methods use it too.
    recoil: StoredArray
    #: (C, S, *bins, column): `layout.GRID_BIN_COLUMNS`, with ``r0=``.
    grid_weights: StoredArray
    #: (C, S, *bins, radius, real or imaginary, point): Σ weight × e^{iψ} (G - 1), with ``r0=``.
    grid: StoredArray
