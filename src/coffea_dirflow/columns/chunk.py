"""A chunk of events as the plain arrays that kernels take."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

_CACHED_VALUES = 2**17


def cached_parts(length: int) -> list[slice]:
    """Several operations on a column are much faster in parts that fit the cache."""
    return [slice(start, start + _CACHED_VALUES) for start in range(0, length, _CACHED_VALUES)]


def positions_where(test: Callable[[np.ndarray], np.ndarray], column: np.ndarray) -> np.ndarray:
    """Those at which the ``test`` of the column's values is true, found part by part."""
    found = [np.zeros(0, np.int64)]
    for part in cached_parts(len(column)):
        found.append(part.start + np.flatnonzero(test(column[part])))
    return np.concatenate(found)


@dataclass(frozen=True)
class SpectrumColumns:
    select: np.ndarray
    sign: np.ndarray | None
    coordinates: list[np.ndarray]
    #: Where its particles stand in `Chunk.collections`.
    collection: int = 0
    #: None if the spectrum is screened with the reference, whose ω it has.
    omega: np.ndarray | None = None
    recoil: np.ndarray | None = None
    #: Whole numbers: indices into each event's particles of the first collection.
    daughters: tuple[np.ndarray, ...] = ()
    #: The pT of the candidates and of the first collection, if both have one, to check those.
    momenta: tuple[np.ndarray, np.ndarray] | None = None
    w1: np.ndarray | None = None


@dataclass(frozen=True)
class SubeventColumns:
    select: np.ndarray
    omega: np.ndarray
    w1: np.ndarray
    w2: np.ndarray
    #: The x and y of a given vector.
    components: dict[str, np.ndarray] = field(default_factory=dict)
    #: The pT of particles that share the recoil.
    recoil: np.ndarray | None = None


@dataclass(frozen=True)
class CollectionColumns:
    """Flat arrays in the types that they were read with; a constant takes no memory."""

    offsets: np.ndarray
    #: False for missing particles; None if there can be none.
    present: np.ndarray | None
    phi: np.ndarray
    subevents: dict[str, SubeventColumns]
    #: `phi` is this multiple of an azimuth, as the angle of a flow vector is.
    harmonic: int = 1
    #: What is added to that azimuth, once the fillers among the angles are left out.
    turn: float = 0.0

    @classmethod
    def without_particles(cls, events: int, subevents: Iterable[str]) -> CollectionColumns:
        none = np.zeros(0)
        empty = SubeventColumns(none.astype(bool), none, none, none, recoil=none)
        return cls(np.zeros(events + 1, np.int64), None, none, dict.fromkeys(subevents, empty))


@dataclass(frozen=True)
class Chunk:
    """All columns that one analysis needs. Those of events have one value for each event."""

    centrality: np.ndarray | None
    event_weight: np.ndarray
    #: One column for each of the settings' strata.
    strata: list[np.ndarray]
    #: As `Settings.collections` lists them, and then those that only spectra have. The acceptance
    #: is that of the first.
    collections: list[CollectionColumns]
    acceptance: list[np.ndarray]
    spectra: dict[str, SpectrumColumns]
    #: How many are left over from earlier events, in the unused slots of fixed-size arrays.
    repeated_particles: int
