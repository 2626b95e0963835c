"""Two ways to make each toy event's total transverse momentum zero.

Momenta are complex numbers px + i py, in the frame of the reaction plane.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .emission import Wave, density_at

_QUARTER_TURNS = np.arange(4) * np.pi / 2


def boosted(phi: np.ndarray, pt: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the new phi and pT, after each particle has taken a share in proportion to its pT."""
    share = pt / np.bincount(event, pt)[event]
    px, py = (pt * f(phi) for f in (np.cos, np.sin))
    px, py = (p - share * np.bincount(event, p)[event] for p in (px, py))
    return np.arctan2(py, px), np.hypot(px, py).astype(np.float32)


def chances_of_turns(phi: np.ndarray, waves: Sequence[Wave]) -> np.ndarray:
    """How likely each angle is among its four quarter turns, shaped (turn, particle)."""
    densities = np.array([density_at(phi + np.float32(x), waves) for x in _QUARTER_TURNS])
    densities = np.maximum(densities, 1e-9)
    return densities / densities.sum(axis=0)


def balancing_turns(
    rng: np.random.Generator, momenta: np.ndarray, chances: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Choose a quarter turn for each particle, given that its event's momenta must add up to 0.

    The hardest particle chooses first. A turn is as likely as its flow makes it, times the chance
    that all softer particles will balance the sum so far, which is Gaussian. The softest leave
    almost nothing.
    """
    # These are shaped (rank, event). Empty places have no momentum.
    is_filled = np.arange(counts.max(initial=0))[:, None] < counts
    particles = np.where(
        is_filled, np.cumsum(is_filled, axis=0) - 1 + np.cumsum(counts) - counts, 0
    )
    padded = np.where(is_filled, momenta.astype(np.complex64)[particles], 0)
    order = np.argsort(-np.abs(padded), axis=0, kind="stable")
    particles, padded = (np.take_along_axis(x, order, axis=0) for x in (particles, padded))

    # What all particles that have not chosen yet will add: its mean, ⟨|p|²⟩ and ⟨p²⟩ about that.
    directions = np.exp(1j * _QUARTER_TURNS).astype(np.complex64)
    mean = padded * (chances[0] - chances[2] + 1j * (chances[1] - chances[3]))[particles]
    spread = np.abs(padded) ** 2 - np.abs(mean) ** 2
    squeeze = padded**2 * (chances[0] + chances[2] - chances[1] - chances[3])[particles] - mean**2
    total, rest_spread, rest_squeeze = (x.sum(axis=0) for x in (mean, spread, squeeze))

    turns, draws = np.zeros(padded.shape), rng.random(padded.shape)
    for rank, momentum in enumerate(padded):
        total, rest_spread = total - mean[rank], rest_spread - spread[rank]
        rest_squeeze = rest_squeeze - squeeze[rank]
        sums = total + directions[:, None] * momentum
        # The floor keeps the width above 0 where no particle is left.
        width = np.maximum(rest_spread, np.abs(rest_squeeze)) + 0.01 * np.abs(momentum) ** 2 + 1e-6
        exponent = width * (sums.real**2 + sums.imag**2) - (rest_squeeze.conj() * sums**2).real
        exponent /= width**2 - np.abs(rest_squeeze) ** 2
        odds = np.cumsum(chances[:, particles[rank]] * np.exp(exponent.min(axis=0) - exponent), 0)
        chosen = np.sum(odds[:-1] < draws[rank] * odds[-1], axis=0)
        total = total + directions[chosen] * momentum
        turns[rank] = _QUARTER_TURNS[chosen]

    by_particle = np.zeros(len(momenta))
    by_particle[particles[is_filled]] = turns[is_filled]
    return by_particle
