"""Let the peak's position and width differ between classes and bins, where the data need it.

A *cell* is one class and one bin. Fits in each cell would fail in the sparse ones, and would find
peaks in their noise. So the cells start from one shape, and a group of them leaves it only if the
groups differ significantly, each as far as its own counts can tell.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from .linear_model import LinearModel
from .shapes import MassBins, PeakShape

#: Groups are taken to differ if chance gives their χ² less often.
_CHANCE = 1e-3
_MOST_CHANGES, _STEPS_OF_A_CHANGE = 12, 3
#: In the units of `PeakShape.moved`: the step of a derivative, and the largest of a fit.
_SMALL_STEP, _LARGEST_STEP = 1e-3, 0.5

#: Gives the linear model of all cells for their peaks' contents.
ModelOf = Callable[[np.ndarray], LinearModel]


class _Scores(NamedTuple):
    """How the likelihood depends on one parameter, in each cell or group of cells."""

    #: Its derivative, the expected curvature, and the derivative's variance.
    slope: np.ndarray
    curvature: np.ndarray
    variance: np.ndarray

    def in_groups(self, summed: tuple[int, ...]) -> _Scores:
        """Add up the cells along the axes ``summed``."""
        return _Scores(*(np.nansum(x, axis=summed, keepdims=True) for x in self))

    @property
    def _squared_pulls(self) -> np.ndarray:
        return self.slope[self.variance > 0] ** 2 / self.variance[self.variance > 0]

    @property
    def chance(self) -> float:
        """The probability of slopes this large, if no group needs a change."""
        return (
            float(scipy.special.chdtrc(self._squared_pulls.size, self._squared_pulls.sum()))
            if self._squared_pulls.size
            else 1.0
        )

    @property
    def strength(self) -> float:
        """By how many of its standard deviations the χ² exceeds what chance would give."""
        return float(np.sum(self._squared_pulls - 1) / np.sqrt(2 * self._squared_pulls.size))

    @property
    def scatter(self) -> float:
        """The variance of the changes that the groups need, beyond that of their noise."""
        sensitivity = self.curvature[self.variance > 0] ** 2 / self.variance[self.variance > 0]
        return float(np.sum(self._squared_pulls - 1) / sensitivity.sum())


def local_shapes(
    common: PeakShape, bins: MassBins, counts: np.ndarray, model_of: ModelOf
) -> PeakShape:
    """Give a position and a width to each cell of the ``counts``, shaped (class, *bins, mass)."""
    cells = counts.shape[:-1]
    shape = replace(
        common, position=np.full(cells, common.position), width=np.full(cells, common.width)
    )
    # Each grouping is given by the axes that its groups span: all, all but one, or none.
    every = tuple(range(len(cells)))
    along_one = (every[:k] + every[k + 1 :] for k in every if cells[k] > 1)
    groupings = list(dict.fromkeys([every, *along_one, ()]))

    # Peaks of different widths add up to one with tails, which the single ones may not have.
    parameters = ["shift", "widening", *["more_tail"] * common.has_tail]

    def scores(parameter: str) -> _Scores:
        contents = shape.contents(bins)
        moved = shape.moved(**{parameter: _SMALL_STEP}).contents(bins)
        return _scores(model_of(contents), (moved - contents) / _SMALL_STEP, counts)

    for _ in range(_MOST_CHANGES):
        of_cells = {parameter: scores(parameter) for parameter in parameters}
        choices = {(x, y): of_cells[x].in_groups(y) for y in groupings for x in parameters}
        needed = {key: x for key, x in choices.items() if x.chance < _CHANCE}
        if not needed:
            break
        parameter, summed = max(needed, key=lambda key: needed[key].strength)
        scatter, change = needed[parameter, summed].scatter, np.zeros(())
        for _step in range(_STEPS_OF_A_CHANGE):
            slope, curvature, _variance = scores(parameter).in_groups(summed)
            step = (slope - change / scatter) / (curvature + 1 / scatter)
            step = np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
            shape, change = shape.moved(**{parameter: step}), change + step
    return shape


def _scores(model: LinearModel, derivative: np.ndarray, counts: np.ndarray) -> _Scores:
    """The ``derivative`` is that of the peak's contents. All amplitudes are fitted anew."""
    signal = np.maximum(np.sum(model.signal_weights * counts, axis=-1, keepdims=True), 0)
    change = signal * model.residuals(derivative)
    weights = change / model.expected
    return _Scores(*(np.sum(weights * x, axis=-1) for x in (counts, change, weights * counts)))
