"""Harmonic flattening: the particle weights of Eq. (22), which make a_1 to a_n vanish."""

from __future__ import annotations

from dataclasses import dataclass

import awkward as ak
import numpy as np

from ..columns.particles import Particles
from ..definitions.axes import PHI_AXIS, Axis
from ..definitions.strata import StratumAxis, listed
from .look_up import cells_with_phi, strata_numbers

#: Weights that leave no |a_n| above this are a solution.
_LARGEST_REMAINDER = 0.01
_MOST_STEPS = 30
#: A few channels cannot tell all harmonics apart, which makes their equations singular.
_SMALLEST_EIGENVALUE = 1e-10


def waves_at(angles: np.ndarray, harmonics: int) -> np.ndarray:
    """Give 1, then each cos nφ and then each sin nφ, shaped (angle, wave)."""
    phases = np.outer(angles, np.arange(1, harmonics + 1))
    return np.c_[np.ones(len(angles)), np.cos(phases), np.sin(phases)]


def weights_from(coefficients: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Evaluate Eq. (22) for coefficients shaped (cell, wave). The outcome is (cell, angle)."""
    return np.maximum(coefficients @ waves.T, 0)


def solve_coefficients(counts: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve Eq. (22) for ``counts`` shaped (cell, angle).

    Return the coefficients, shaped (cell, wave), and whether each cell has a solution.
    """
    shares = counts / counts.sum(axis=1, keepdims=True)
    wave_products = np.einsum("ai,aj->aij", waves, waves)
    coefficients = np.zeros((len(counts), waves.shape[1]))
    has_weight, changing = shares > 0, np.arange(len(counts))
    for _ in range(_MOST_STEPS):
        # The equations are linear on the bins that have a weight. They ask for (1, 0, 0, ...).
        matrix = np.tensordot(shares[changing] * has_weight[changing], wave_products, axes=1)
        inverse = np.linalg.pinv(matrix, _SMALLEST_EIGENVALUE, hermitian=True)
        coefficients[changing] = inverse[:, :, 0]
        now = weights_from(coefficients[changing], waves) * shares[changing] > 0
        has_changed = np.any(now != has_weight[changing], axis=1)
        has_weight[changing] = now
        changing = changing[has_changed]
        if not len(changing):
            break
    remainders = (shares * weights_from(coefficients, waves)) @ waves - np.eye(1, waves.shape[1])
    return coefficients, np.abs(remainders).max(axis=1) < _LARGEST_REMAINDER


@dataclass(frozen=True, eq=False, repr=False)
class HarmonicWeights:
    """A column that gives each particle the weight of its stratum, its cell and its bin of phi."""

    axes: tuple[Axis, ...]
    strata_axes: tuple[StratumAxis, ...]
    strata: np.ndarray
    #: (stratum + 1, cell with flow bins): its row of the `coefficients`. The added last stratum
    #: stands for all others.
    rows: np.ndarray
    #: (row, wave). They travel with every task, and are an eighth of the weights themselves.
    coefficients: np.ndarray
    #: (bin of phi, wave)
    waves: np.ndarray
    #: ⟨ω²⟩ / ⟨ω⟩². The weighted particles are worth as much as so many times fewer plain ones.
    cost: float

    def __call__(self, records: ak.Array) -> ak.Array:
        particles = Particles(records)
        cells, phi_bins = np.divmod(cells_with_phi(particles, self.axes), PHI_AXIS.size)
        if self.strata_axes:
            strata = strata_numbers(records, self.strata_axes, self.strata)
            rows = self.rows[np.repeat(strata, particles.counts), cells]
        else:
            rows = self.rows[-1, cells]
        # A chunk holds few of the strata.
        needed = np.flatnonzero(np.bincount(rows))
        table = np.zeros((len(self.coefficients), PHI_AXIS.size))
        table[needed] = weights_from(self.coefficients[needed], self.waves)
        return ak.unflatten(table[rows, phi_bins], particles.counts)

    def __repr__(self) -> str:
        cells = listed((*self.strata_axes, *self.axes))
        return (
            f"<Flattening of {self.waves.shape[1] // 2} harmonics{f' by {cells}' * bool(cells)}: "
            f"⟨ω²⟩ = {self.cost:.2f}, so errors grow by about {self.cost**0.5 - 1:.0%} for strong "
            f"flow, and by {self.cost**1.5 - 1:.0%} for weak flow>"
        )
