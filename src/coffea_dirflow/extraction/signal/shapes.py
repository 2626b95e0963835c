"""The shapes of peaks and backgrounds, as their contents in the bins of the mass.

Arrays have the mass bin on their last axis.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

#: A Voigt profile has no integral in closed form, and is summed at these points of each bin.
_POINTS, _POINT_WEIGHTS = legendre.leggauss(6)


class MassBins(NamedTuple):
    """The bins that a fit uses, which need not touch."""

    low: np.ndarray
    high: np.ndarray

    @property
    def centres(self) -> np.ndarray:
        return (self.low + self.high) / 2

    @property
    def widths(self) -> np.ndarray:
        return self.high - self.low

    @property
    def span(self) -> float:
        return float(self.high[-1] - self.low[0])

    def polynomials(self, degree: int) -> np.ndarray:
        """Give the Legendre polynomials over the whole range, shaped (mass bin, degree + 1)."""
        return legendre.legvander(2 * (self.centres - self.low[0]) / self.span - 1, degree)

    def phase_space(self, threshold: float | None) -> np.ndarray:
        """Integrate 1 over each bin, or √(mass - threshold)."""
        if threshold is None:
            return self.widths
        low, high = (np.maximum(edges - threshold, 0) ** 1.5 for edges in self)
        return np.asarray(high - low)


@dataclass(frozen=True)
class PeakShape:
    """A Gaussian, which may have a second and wider one, or else a natural width."""

    #: This, the width and the tail's share are numbers, or arrays with one for each of many peaks.
    position: Any
    #: The standard deviation of the Gaussian, or of the narrower one.
    width: Any
    #: The second Gaussian's width over the first's, and its share of the peak.
    tail_ratio: float = 1.0
    tail_share: Any = 0.0
    #: The full width Γ.
    natural_width: float | None = None

    @property
    def has_tail(self) -> bool:
        return bool(self.tail_ratio > 1)

    def contents(self, bins: MassBins) -> np.ndarray:
        """Give the share of the peak in each bin. The shares add up to 1."""
        position, width = (np.asarray(x)[..., None] for x in (self.position, self.width))

        def gaussian(sigma: np.ndarray) -> np.ndarray:
            return scipy.special.ndtr((bins.high - position) / sigma) - scipy.special.ndtr(
                (bins.low - position) / sigma
            )

        if self.natural_width:
            masses = bins.centres[:, None] + bins.widths[:, None] * _POINTS / 2
            distances, half_width = masses - position[..., None], self.natural_width / 2
            density = scipy.special.voigt_profile(distances, width[..., None], half_width)
            return normalised(density @ _POINT_WEIGHTS * bins.widths)
        contents = gaussian(width)
        if self.has_tail:
            share = np.asarray(self.tail_share)[..., None]
            contents += share * (gaussian(self.tail_ratio * width) - contents)
        return normalised(contents)

    def moved(self, shift: Any = 0, widening: Any = 0, more_tail: Any = 0) -> PeakShape:
        """Shift it by so many widths, add to the logarithm of its width, or to its tail's share.

        More tail narrows the core, so that the peak as a whole stays as wide.
        """
        tail_share = np.clip(self.tail_share + more_tail, 0, 1)
        width = self.width * np.exp(widening) * self.tail_ratio ** (self.tail_share - tail_share)
        position = self.position + shift * self.width
        return replace(self, position=position, width=width, tail_share=tail_share)


def normalised(contents: np.ndarray) -> np.ndarray:
    return np.asarray(contents / contents.sum(axis=-1, keepdims=True))


def in_all_cells(array: np.ndarray) -> np.ndarray:
    """Add up all axes but the mass. NaN, as of a bin that has no fit, counts as 0."""
    return np.asarray(np.nansum(array, axis=tuple(range(array.ndim - 1))))
