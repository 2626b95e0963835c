"""The linear step: any sum over candidates is a multiple of the peak, plus a smooth background.

Arrays have any leading axes, for many peaks at once, and end with the mass bin.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

#: Of the normal matrix with 1 on its diagonal. Below it, the terms cannot be told apart.
_SMALLEST_EIGENVALUE = 1e-9


@dataclass(frozen=True)
class LinearModel:
    """The matrix A of Eq. (29), and the least squares with it."""

    #: s, which adds up to 1.
    peak: np.ndarray
    #: T
    background: np.ndarray
    #: (mass bin, term): the P_k.
    polynomials: np.ndarray
    #: μ, to any scale.
    expected: np.ndarray
    #: The variance of T, if it was counted.
    noise: np.ndarray | float = 0.0

    @cached_property
    def _terms(self) -> np.ndarray:
        """A, shaped (..., mass bin, term), with the peak as the first term."""
        peak, background = np.broadcast_arrays(self.peak, self.background)
        return np.concatenate([peak[..., None], background[..., None] * self.polynomials], axis=-1)

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        """What turns values into the amplitude of each term, shaped (..., term, mass bin).

        It is NaN where the terms cannot be told apart.
        """
        weighted = np.swapaxes(self._terms / self.expected[..., None], -1, -2)
        normal = weighted @ self._terms
        # The noise of a template adds to its square, and would leave background in the signal.
        noise = (self.noise / self.expected)[..., None, :] * self.polynomials.T
        normal[..., 1:, 1:] -= noise @ self.polynomials

        scale = np.einsum("...ii->...i", normal)[..., None] ** -0.5
        scaled = np.nan_to_num(scale * normal * np.swapaxes(scale, -1, -2), posinf=0, neginf=0)
        is_regular = np.linalg.eigvalsh(scaled)[..., :1, None] > _SMALLEST_EIGENVALUE
        solvable = np.where(is_regular, scaled, np.eye(scaled.shape[-1]))
        return np.where(is_regular, scale * np.linalg.solve(solvable, scale * weighted), np.nan)

    @property
    def signal_weights(self) -> np.ndarray:
        """The c of Eq. (30), which keep the signal and cancel the background."""
        return self._amplitudes[..., 0, :]

    @property
    def leverage(self) -> np.ndarray:
        """The share of each mass bin in the fit. The shares add up to the number of terms."""
        return np.asarray(np.einsum("...mk,...km->...m", self._terms, self._amplitudes))

    def parts(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fit the values of the mass bins, and give the signal and the background in each."""
        amplitudes = self._amplitudes @ values[..., None]
        background = self._terms[..., 1:] @ amplitudes[..., 1:, :]
        return amplitudes[..., 0, :] * self.peak, background[..., 0]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        signal, background = self.parts(values)
        return np.asarray(values - signal - background)
