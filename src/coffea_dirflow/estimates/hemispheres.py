"""v1 is odd in rapidity, so its two hemispheres must be turned before they are joined."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.rapidity import is_rapidity, rapidity_axis
from ..definitions.recorded import SpectrumSettings
from .estimate import Estimate, summed
from .weighted_sum import WeightedSum

CANCELS = (
    "With no rapidity axis and no sign=, v1 of the two hemispheres cancels, unless select= keeps "
    "only one."
)


def may_cancel(spectrum: SpectrumSettings) -> bool:
    """Whether a spectrum may hold both hemispheres in each bin, with no sign to turn one over."""
    return not (spectrum.signed or any(is_rapidity(axis.name) for axis in spectrum.axes))


def axis_to_fold(spectrum: SpectrumSettings, along: str) -> Axis | None:
    """The rapidity axis, if v1 would cancel in the sum over it."""
    return None if spectrum.signed or is_rapidity(along) else rapidity_axis(spectrum.axes)


def can_fold(spectrum: SpectrumSettings) -> bool:
    return any(axis_to_fold(spectrum, axis.name) for axis in spectrum.axes if axis.is_continuous)


@dataclass(frozen=True)
class Hemispheres:
    """Up to three joined bins: the backward ones, one that holds midrapidity, the forward ones."""

    edges: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, axis: Axis, midrapidity: float) -> Hemispheres:
        tolerance = 1e-3 * np.diff(axis.finite_edges).min()
        distance = axis.edges - midrapidity
        side = np.where(np.abs(distance) < tolerance, 0, np.sign(distance))
        signs = np.sign(side[:-1] + side[1:])
        starts = np.flatnonzero(np.diff(signs, prepend=np.nan))
        return cls(axis.edges[[*starts, -1]], signs[starts])

    def folded(self, v1: Estimate, yields: np.ndarray, position: int) -> Estimate:
        """Average v1 × its side over the hemispheres, which are the dimension at ``position``."""
        numbers = np.flatnonzero(self.signs)
        signs = np.expand_dims(self.signs[numbers], tuple(range(1, yields.ndim - position)))
        index: Any = (*[slice(None)] * position, numbers)
        names = ["backward" if sign < 0 else "forward" for sign in signs.flat]
        return summed(v1[index] * signs, WeightedSum(yields[index], position, is_mean=True), names)
