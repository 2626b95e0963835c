"""From measured cumulants to the flow that the detector model needs in order to give them.

Each cumulant has an unknown, such as V1², to which it is proportional in a uniform detector. Arrays
have the cumulants or unknowns on their first axis, then the replicas.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..jackknife import first_reason, reason_where

#: Below this factor, what the model leaves out would outweigh the signal.
SMALLEST_FACTOR = 0.02
TOO_LITTLE_SEEN = (
    "the acceptance factor is too near 0 to invert: the particles cover too little azimuth"
)
NO_SOLUTION = "no real root: no flow gives this cumulant in this detector"
NO_RECOIL = "the recoil is unknown: K, or the pT of all particles, is NaN"

_MOST_STEPS = 40
# Relative to the size of an unknown. What Newton's method leaves is far less than its last step.
_NUDGE, _LAST_STEP, _SETTLED = 1e-6, 1e-7, 1e-4
# Sweeps end once they leave less than this, in all but this share of the elements.
_MOST_SWEEPS, _LEFT_BY_SWEEPS, _SHARE_FOR_NEWTON = 8, 1e-12, 0.03

#: The cumulants for some unknowns, in the elements that a mask picks. Both are shaped (cumulant,
#: trial, element picked). With ``...`` for the mask, they are of all elements, and of one trial.
Model = Callable[[np.ndarray, Any], Any]
#: What momentum conservation adds to the cumulants for some unknowns, in all elements.
RecoilModel = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Solution:
    """The unknowns, shaped (unknown, replica, class, ...), and how they were found."""

    unknowns: np.ndarray
    #: The next three are of the full sample. This is the solution from the leading terms alone.
    first_order: np.ndarray
    #: The factor on each cumulant's own unknown, at first order.
    factors: np.ndarray
    #: Why an unknown cannot be had: too little of it is seen, it looks like another, or none fits.
    reasons: np.ndarray

    def blinded(self, blind: np.ndarray, factors: np.ndarray) -> Solution:
        """Mark the ``blind`` unknowns, which were held at 0 as their ``factors`` are too small."""
        reasons = first_reason(reason_where(blind, TOO_LITTLE_SEEN), self.reasons)
        return replace(self, factors=factors, reasons=reasons)


def solve(measured: Any, leading: Any, model: Model, recoil: RecoilModel | None = None) -> Solution:
    """Find the unknowns for which the ``model`` gives the ``measured`` cumulants.

    At first order, cumulant i is Σ_j ``leading[i][j]`` × unknown j, which gives the first guess.
    ``measured`` is shaped (cumulant, replica, class, ...), and ``leading`` has one more axis in
    front.
    """
    cumulants, matrix = np.array(measured), np.array(leading)
    inverse = inverse_of(matrix)
    start = applied_to(inverse, cumulants)
    if recoil is None:
        unknowns, settled = _refine(start, cumulants, inverse, model)
    else:
        # The recoil depends on the flow, so it is found again once the higher orders are in.
        start, shift, _ = _less_recoil(start, np.zeros_like(cumulants), cumulants, inverse, recoil)
        unknowns, settled = _refine(start, cumulants - shift, inverse, model)
        unknowns = np.where(settled, unknowns, start)
        unknowns, shift, is_steady = _less_recoil(unknowns, shift, cumulants, inverse, recoil)
        unknowns, settled = _refine(unknowns, cumulants - shift, inverse, model)
        settled &= is_steady
    unknowns, unsolved = with_fallback(unknowns, start, settled)
    if recoil is not None:
        is_lost = np.isnan(start[:, 0]) & np.isfinite(cumulants[:, 0]).all(axis=0)
        unsolved = first_reason(unsolved, reason_where(is_lost, NO_RECOIL))

    factors, unmixed = np.einsum("ii...->i...", matrix[:, :, 0]), inverse[:, :, 0]
    seen = np.fmin(np.abs(factors), 1 / np.abs(np.einsum("ii...->i...", unmixed)))
    reasons = first_reason(reason_where(seen < SMALLEST_FACTOR, TOO_LITTLE_SEEN), unsolved)
    return Solution(unknowns, start[:, 0], factors, reasons)


def _less_recoil(
    unknowns: np.ndarray,
    shift: np.ndarray,
    measured: np.ndarray,
    inverse: np.ndarray,
    recoil: RecoilModel,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move ``unknowns`` that fit the cumulants less this ``shift``, until it is their own recoil.

    Return the unknowns, their shift, and whether each has settled.
    """
    for _ in range(_MOST_STEPS):
        before, shift = shift, np.real(np.broadcast_arrays(*recoil(unknowns), measured[0]))[:-1]
        step = applied_to(inverse, shift - before)
        unknowns = unknowns - step
        sizes = applied_to(np.abs(inverse), np.abs(measured) + np.abs(shift))
        is_moving = np.abs(step) > _SETTLED * sizes
        if not is_moving.any():
            break
    return unknowns, shift, ~is_moving


def _refine(
    start: np.ndarray, measured: np.ndarray, inverse: np.ndarray, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """Solve from the ``start``. Return the unknowns, and whether each has settled.

    ``inverse`` is that of the leading terms. It turns a miss in the cumulants into one in the
    unknowns, so that the slopes lie near the unit matrix. Newton's method takes the elements that
    `_sweep` leaves.
    """
    sizes = applied_to(np.abs(inverse), np.abs(measured))
    sizes[sizes == 0] = 1
    swept, is_solved = _sweep(start, measured, inverse, model, sizes)
    unknowns, steps = np.where(is_solved, swept, start), np.full_like(start, np.inf)
    moving = np.isfinite(start).all(axis=0) & ~is_solved

    diagonal = np.eye(len(start), dtype=bool)
    # The first trial is the present point, and each other moves one unknown.
    nudges = _NUDGE * np.c_[np.zeros(len(start)), diagonal][..., None]
    for _ in range(_MOST_STEPS):
        if not moving.any():
            break
        now, size, step_before = unknowns[:, moving], sizes[:, moving], steps[:, moving]
        trials = now[:, None] + nudges * size[:, None]
        misses = np.array(model(trials, moving)) - measured[:, None, moving]
        misses = applied_to(inverse[:, :, None, moving], misses)
        slopes = (misses[:, 1:] - misses[:, :1]) / (_NUDGE * size)
        # Keep to the branch on which a cumulant grows with its own flow.
        slopes[diagonal] = np.where(slopes[diagonal] > SMALLEST_FACTOR, slopes[diagonal], 1)
        step = -applied_to(inverse_of(slopes), misses[:, 0])
        unknowns[:, moving] = now + damped(step, step_before)
        steps[:, moving] = step
        moving[moving] = (np.abs(step) > _LAST_STEP * size).any(axis=0)
    return unknowns, is_solved | (np.abs(steps) < _SETTLED * sizes)


def _sweep(
    start: np.ndarray, measured: np.ndarray, inverse: np.ndarray, model: Model, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take the slopes for those of the leading terms, and step all elements at once.

    Most equations are so nearly linear that this solves them in two or three steps, each several
    times cheaper than Newton's. Return the unknowns, and which elements are solved.
    """
    unknowns, is_open = start, np.isfinite(start).all(axis=0)
    is_solved, length_before = np.zeros_like(is_open), np.zeros(is_open.shape)
    for _ in range(_MOST_SWEEPS):
        step = applied_to(inverse, measured - model(unknowns, ...))
        unknowns = np.where(is_solved, unknowns, unknowns + step)
        length = np.max(np.abs(step) / sizes, axis=0)
        # What is left is to this step as this step is to the one before.
        is_solved |= (length <= _LEFT_BY_SWEEPS) | (length**2 <= _LEFT_BY_SWEEPS * length_before)
        if length_before.any():
            is_open &= length < length_before / 10
        if np.mean(is_open & ~is_solved) < _SHARE_FOR_NEWTON:
            break
        length_before = length
    return unknowns, is_solved


def damped(step: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Shorten a step that turns back to half of the step ``before``.

    Roots of the unknowns make cusps at 0, across which full steps would swing for ever.
    """
    longest = np.where(step * before < 0, np.abs(before) / 2, np.inf)
    return np.clip(step, -longest, longest)


def with_fallback(
    unknowns: np.ndarray, start: np.ndarray, settled: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A replica that has no solution follows its first order, so that the error still exists.

    Also returns the reason, where the full sample has none.
    """
    unknowns = np.where(settled[:, :1], unknowns, start)
    unknowns = np.where(settled, unknowns, start + (unknowns - start)[:, :1])
    return unknowns, reason_where(~settled[:, 0] & np.isfinite(start[:, 0]), NO_SOLUTION)


def applied_to(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply a matrix, on the first two axes, by a vector, on the first axis."""
    return np.einsum("ij...,j...->i...", matrix, vector)


def inverse_of(matrix: np.ndarray) -> np.ndarray:
    """Invert matrices on the first two axes. numpy would raise for all if one were singular."""
    inverse = matrix.copy()
    for k in range(len(matrix)):
        column = inverse[:, k].copy()
        inverse[:, k] = 0
        inverse[k, k] = 1
        inverse[k] /= column[k]
        column[k] = 0
        inverse -= column[:, None] * inverse[k]
    return inverse
