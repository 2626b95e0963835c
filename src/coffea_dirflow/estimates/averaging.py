"""Averages of results, weighted by their yields."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..definitions import layout
from ..definitions.axes import Axis
from ..definitions.settings import Settings
from ..extraction.options import Extraction
from ..sums.flow_sums import FlowSums
from ..sums.regroup import coarser_classes
from .estimate import Estimate, estimate_of, replicas_of, summed
from .replicas import combined
from .traits import Traits
from .weighted_sum import WeightedSum


def wide_classes(
    extraction: Extraction, settings: Settings
) -> tuple[Axis | None, list[int]] | None:
    """Give the axis of ``average_classes``, and the number of each of its edges on the sums' axis.

    Return None if no classes are averaged.
    """
    wanted = extraction.average_classes
    if wanted is False or (wanted is True and settings.centrality is None):
        return None
    return coarser_classes(settings, None if wanted is True else wanted)


@dataclass(frozen=True)
class ClassAverage:
    """Joins classes. Arrays, the ``yields`` that they are weighted by too, have the class first."""

    cuts: Sequence[int]
    names: Sequence[str]
    #: The mean in each class, so that a prescaled class counts in full.
    event_weights: np.ndarray
    #: The reference's mean Σω in an event of each class.
    particles_per_event: np.ndarray

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, sums: FlowSums, cuts: Sequence[int]) -> ClassAverage:
        """Join the classes of these sums between each two ``cuts``."""
        totals = dict(
            zip(
                layout.EVENT_COLUMNS,
                sums.layout.reference.events.of(sums).sum(axis=1).T,
                strict=True,
            )
        )
        weight, events = totals["event_weight"], totals["count"]
        overall = weight.sum() / events.sum() if events.any() else 1
        means = np.where(events > 0, weight / events, overall)
        return cls(cuts, sums.definition.class_names, means, totals["particle_weight"] / weight)

    @property
    def _groups(self) -> Iterator[slice]:
        return (slice(start, stop) for start, stop in pairwise(self.cuts))

    def _means(self, yields: np.ndarray) -> Iterator[tuple[slice, WeightedSum]]:
        return ((x, WeightedSum(yields[x], 0, is_mean=True)) for x in self._groups)

    def wide_classes_of(self, measured: Sequence[int]) -> list[int]:
        """List the wide classes that hold any of these measured ones."""
        ranges = (range(start, stop) for start, stop in pairwise(self.cuts))
        return [k for k, own in enumerate(ranges) if set(own) & set(measured)]

    def with_event_weights(self, counts: np.ndarray) -> np.ndarray:
        return (counts.T * self.event_weights).T

    def total(self, array: np.ndarray) -> np.ndarray:
        return np.array([array[group].sum(axis=0) for group in self._groups])

    @np.errstate(all="ignore")
    def mean(self, array: np.ndarray, yields: np.ndarray) -> np.ndarray:
        return np.array([mean.of(array[group]) for group, mean in self._means(yields)])

    @np.errstate(all="ignore")
    def error(self, errors: np.ndarray, yields: np.ndarray) -> np.ndarray:
        """Give the error of each mean, from the independent errors of its classes."""
        return np.array([mean.error(errors[group]) for group, mean in self._means(yields)])

    def estimate(self, estimate: Estimate, yields: np.ndarray, traits: Traits) -> Estimate:
        """Give the means of the wide classes, with these ``traits``."""
        means = [summed(estimate[x], mean, self.names[x]) for x, mean in self._means(yields)]
        stacked = combined(lambda *values: np.stack(values, axis=1), *map(replicas_of, means))
        reasons = np.array([x.reason for x in means], dtype=object)
        return estimate_of(replace(stacked, by_class=True), reasons, traits)
