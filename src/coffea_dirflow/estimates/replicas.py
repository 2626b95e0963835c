"""How an estimate varies from sample to sample, so that arithmetic can keep its correlations."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..extraction.jackknife import STEP, Quantity, spread_of
from ..sums.flow_sums import FlowSums

#: The settings that decide which subsample an event lies in.
_GROUPING = "seed", "reference", "w1", "w2", "particle_weight"
_ROUNDING = 1e-9


class Origin(NamedTuple):
    """Enough of some sums to notice that others hold the same events in other subsamples."""

    read: tuple[int, int]
    grouping: tuple[Hashable, ...]
    counts: tuple[int, ...]

    @classmethod
    def of(cls, sums: FlowSums) -> Origin:
        settings, cutflow = sums.definition, sums.cutflow
        return cls(
            (cutflow["events_read"], cutflow["particles_read"]),
            tuple((getattr(settings, x), settings.sources.get(x)) for x in _GROUPING),
            tuple(sums.event_counts.sum(axis=0).tolist()),
        )

    def is_regrouping_of(self, other: Origin) -> bool:
        differs = self.grouping != other.grouping and self.counts != other.counts
        return self.read == other.read and differs


class PublishedError(NamedTuple):
    """One error of one published point, which is independent of all others."""

    #: A digest of the table's column, so that it is one measurement however often it is read.
    column: str
    row: int
    #: The name of a systematic error, or None for the statistical one.
    source: str | None


def _source_of(key: Hashable) -> str | None:
    return key.source if isinstance(key, PublishedError) else None


@dataclass(frozen=True)
class Replicas:
    """The jackknife replicas of an estimate, and what else its error comes from."""

    #: On the first axis: the full sample, then the sample without each subsample in turn.
    #: Published points have no subsamples.
    values: np.ndarray
    #: The shift that the error of a given V2 or K causes, by its value and error. Those that
    #: differ are separate measurements. Each `PublishedError` has its shift here too.
    given: Mapping[Hashable, np.ndarray]
    origins: frozenset[Origin]
    #: Whether the first dimension of the estimate is the centrality class.
    by_class: bool

    @classmethod
    def of(
        cls,
        quantity: Quantity,
        given_v2: Sequence[Hashable],
        origin: Origin | None,
        given_recoil: Sequence[Hashable] = (),
    ) -> Replicas:
        """Take the replicas of a quantity. The given V2 and K are by class, or empty."""
        has_value = np.isfinite(quantity.value)
        values = np.where(has_value, quantity.replicas[:-2], np.nan)
        sources = [(given_v2 or [None] * len(has_value), quantity.given_shift)]
        if given_recoil:
            sources.append((given_recoil, quantity.recoil_shift))
        given: dict[Hashable, np.ndarray] = {}
        for keys, by_class in sources:
            shift = np.where(has_value, by_class, np.nan)
            # Without a given value, only rounding parts the last two replicas.
            least = _ROUNDING * quantity.jackknife_error if keys[0] is None else 0
            if np.any(np.abs(shift) > least):
                for k, key in enumerate(keys):
                    given.setdefault(key, np.zeros_like(shift))[k] = shift[k]
        return cls(values, given, frozenset(filter(None, [origin])), by_class=True)

    @property
    def subsamples(self) -> int:
        return len(self.values) - 1

    @property
    def shifts(self) -> np.ndarray:
        """Independent shifts on the first axis: their products add up to the covariance."""
        of_events = spread_of(self.values[1:]) if self.subsamples else [0 * self.values[0]]
        statistical = (shift for key, shift in self.given.items() if _source_of(key) is None)
        return np.concatenate([of_events, *(np.asarray(shift)[None] for shift in statistical)])

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(np.sum(self.shifts**2, axis=0))

    @property
    def systematics(self) -> dict[str, np.ndarray]:
        """By source, the systematic errors of the published points that went into it."""
        variances: dict[str, np.ndarray] = {}
        for key, shift in self.given.items():
            source = _source_of(key)
            if source is not None:
                variances[source] = variances.get(source, 0) + shift**2
        return {source: np.sqrt(variance) for source, variance in variances.items()}

    @property
    def is_published(self) -> bool:
        """Whether any published point went into it."""
        return not self.subsamples or any(isinstance(key, PublishedError) for key in self.given)

    def chance_of(self, chi2: Any, ndof: Any) -> Any:
        """How often chance gives a larger χ², which has an F law if a jackknife gave the errors."""
        if not self.subsamples:
            return scipy.special.chdtrc(ndof, chi2)
        return scipy.special.fdtrc(ndof, ndof * (self.subsamples - 1), chi2 / ndof)

    @property
    def mixes_groupings(self) -> bool:
        """Whether it joins estimates of the same events that lay in different subsamples."""
        return any(a.is_regrouping_of(b) for a, b in combinations(self.origins, 2))

    def take(self, positions: np.ndarray) -> Replicas:
        """Pick the elements at these flat positions, and give them the shape of the positions."""
        first = self.values[0]
        by_class = self.by_class and positions.shape[:1] == first.shape[:1] and first.size > 0
        if by_class:
            by_class = bool(np.all(positions.T // first[0].size == np.arange(len(first))))
        return replace(
            self,
            values=self.values.reshape(len(self.values), first.size)[:, positions],
            given={key: np.ravel(shift)[positions] for key, shift in self.given.items()},
            by_class=by_class,
        )


@np.errstate(all="ignore")
def combined(function: Callable[..., np.ndarray], *parts: Replicas) -> Replicas:
    """Apply a function to the parts, replica by replica.

    The function gets one array for each part, with the replicas on its first axis.
    """
    counts = sorted({x.subsamples for x in parts} - {0})
    if len(counts) > 1:
        raise ValueError(
            f"cannot combine estimates from {counts[0]} and from {counts[-1]} subsamples, as they "
            "are combined subsample by subsample: run both with the same subsamples="
        )

    # A published point is the same in every replica.
    rows = max(len(x.values) for x in parts)
    values = (np.broadcast_to(x.values, (rows, *x.values.shape[1:])) for x in parts)

    def shift(key: Hashable) -> np.ndarray:
        steps = (x.given.get(key, np.zeros_like(x.values[0])) * STEP for x in parts)
        moved = (x.values[0] + np.array([y, -y]) for x, y in zip(parts, steps, strict=True))
        up, down = function(*moved)
        return (up - down) / (2 * STEP)

    return Replicas(
        np.ascontiguousarray(function(*values)),
        {key: shift(key) for key in dict.fromkeys(key for x in parts for key in x.given)},
        frozenset().union(*(x.origins for x in parts)),
        any(x.by_class for x in parts),
    )
