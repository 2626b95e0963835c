"""What a PDG code says of a particle."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

#: In GeV, as the models take it.
NUCLEON_MASS = 0.938

# AMPT's and PHSD's own codes for the deuteron, which their converters to UniGen pass on.
_OWN_DEUTERONS, _DEUTERON = (42, 100121), 1000010020
_PHOTON = 22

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


@cache
def _is_hadron(code: int) -> bool:
    from particle import PDGID

    return PDGID(code).is_hadron or PDGID(code).is_nucleus


def _by_code(value_of: Callable[[int], float], codes: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([value_of(int(code)) for code in distinct], float)[places]


def charges(codes: np.ndarray) -> np.ndarray:
    """NaN for a code outside the PDG's scheme."""
    return _by_code(_charge, codes)


def masses(codes: np.ndarray) -> np.ndarray:
    """In GeV; NaN for a particle that the PDG does not list."""
    return _by_code(_mass, codes)


def are_hadrons(codes: np.ndarray) -> np.ndarray:
    """Nuclei count too."""
    return _by_code(_is_hadron, codes).astype(bool)


def are_detectable(codes: np.ndarray) -> np.ndarray:
    """Whether they are hadrons, leptons or photons, and not partons or strings."""
    is_lepton = (np.abs(codes) >= 11) & (np.abs(codes) <= 16)
    return are_hadrons(codes) | is_lepton | (codes == _PHOTON)


def with_pdg_deuterons(codes: np.ndarray) -> np.ndarray:
    return np.where(np.isin(np.abs(codes), _OWN_DEUTERONS), np.sign(codes) * _DEUTERON, codes)


def is_nuclear(codes: np.ndarray) -> np.ndarray:
    """Whether it is a nucleon or a nucleus, as a spectator must be."""
    return (codes == 2212) | (codes == 2112) | (codes >= 10**9)
