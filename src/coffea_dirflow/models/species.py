"""What a PDG code says of a particle."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

# particle is imported where it is used: it would add a quarter of a second to every worker's start.


@cache
def _charge(code: int) -> float:
    from particle import PDGID

    charge = PDGID(code).charge
    return np.nan if charge is None else charge


@cache
def _mass(code: int) -> float:
    from particle import InvalidParticle, Particle, ParticleNotFound

    try:
        mev = Particle.from_pdgid(code).mass
    except (InvalidParticle, ParticleNotFound):
        return np.nan
    # Neutrinos are listed without one.
    return (mev or 0.0) / 1000


def by_code(value_of: Callable[[int], float], codes: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([value_of(int(code)) for code in distinct], float)[places]


def charges(codes: np.ndarray) -> np.ndarray:
    """NaN for a code outside the PDG's scheme."""
    return by_code(_charge, codes)


def masses(codes: np.ndarray) -> np.ndarray:
    """In GeV; NaN for a particle that the PDG does not list."""
    return by_code(_mass, codes)


def is_nuclear(codes: np.ndarray) -> np.ndarray:
    """Whether it is a nucleon or a nucleus, as a spectator must be."""
    return (codes == 2212) | (codes == 2112) | (codes >= 10**9)
