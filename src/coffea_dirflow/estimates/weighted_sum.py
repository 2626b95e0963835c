"""The weighted sum or mean of a quantity along one of its dimensions, replica by replica."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..extraction.jackknife import first_reason, reason_where
from .replicas import Replicas, combined


@dataclass(frozen=True)
class WeightedSum:
    """A bin with no weight is left out. Any other without a value leaves the sum without one."""

    #: In the shape of the quantity. They count as exact.
    weights: np.ndarray
    position: int
    is_mean: bool

    def _of(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        # Counted from the end, the position also holds for arrays of replicas.
        along = self.position - self.weights.ndim
        total = np.sum(weights * np.where(weights == 0, 0, values), axis=along)
        return total / np.sum(weights, axis=along) if self.is_mean else total

    def of(self, values: np.ndarray) -> np.ndarray:
        """Sum or average plain numbers."""
        return self._of(values, self.weights)

    def replicas(self, replicas: Replicas) -> Replicas:
        has_value = np.isfinite(replicas.values[0])

        def summed(values: np.ndarray) -> np.ndarray:
            # A sparse bin is missing from the replica that lacks its only subsample.
            is_missing = np.isnan(values) & has_value & self.is_mean
            return self._of(values, np.where(is_missing, 0, self.weights))

        return replace(combined(summed, replicas), by_class=replicas.by_class and self.position > 0)

    def error(self, errors: np.ndarray) -> np.ndarray:
        """Give what the bins' ``errors`` would come to if they were independent."""
        squares = np.where(self.weights == 0, 0, self.weights * errors) ** 2
        total = np.abs(self.weights.sum(axis=self.position)) if self.is_mean else 1
        return np.sqrt(squares.sum(axis=self.position)) / total

    def reason(self, values: np.ndarray, reasons: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Say why a sum has no value, and call the bins by their ``names``."""
        values, reasons, weights = (
            np.moveaxis(x, self.position, 0) for x in (values, reasons, self.weights)
        )
        lacking = (
            np.where((weights[k] != 0) & ~np.isfinite(values[k]), f"{name}: " + reasons[k], "")
            for k, name in enumerate(names)
        )
        total = weights.sum(axis=0)
        has_no_weight: Any = total == 0 if self.is_mean else ~weights.any(axis=0)
        return first_reason(
            np.where(has_no_weight, reasons[0], ""),
            reason_where(has_no_weight & self.is_mean, "the weights add up to 0"),
            *lacking,
            reason_where(np.isnan(total), "a bin or class has no weight to average it by"),
        )
