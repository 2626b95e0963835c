"""Particles that decay in two, and the tracks that they leave."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .emission import Flow, Wave, draw_azimuths, flow_at

#: A Breit-Wigner distribution is cut so many of its widths from its centre.
_MOST_WIDTHS = 25
#: In cm.
_DCA_RESOLUTION = 0.3


@dataclass(frozen=True)
class Decay:
    """A particle that decays into two tracks.

    Parameters
    ----------
    pdg, mass
        Its code, and its mass in GeV.
    daughters
        The codes of the two, which give their masses and charges.
    per_event
        The Poisson mean in an event of average multiplicity. It scales with the multiplicity.
    v1, v2, mean_pt
        As for a `Species`.
    width
        Its natural full width in GeV.
    resolution
        The standard deviation by which the detector smears the mass: a number, or a function of
        the arrays y and pt.
    dca
        The mean distance in cm by which its daughters miss the vertex, as those of a V0 do.
    asymmetry
        αP, for a polarisation P along the collision's angular momentum, which points 90° clockwise
        of the reaction plane. At rest, the first daughter then leaves as 1 + αP cos θ about it.

    Examples
    --------
    >>> decay = Decay(3122, 1.115683, (2212, -211), per_event=3, v1=lambda y, pt: -0.1 * y)
    >>> round(decay.threshold, 4)
    1.0778
    """

    pdg: int
    mass: float
    daughters: tuple[int, int]
    _: KW_ONLY
    per_event: float = 1.0
    v1: Flow = 0.0
    v2: Flow = 0.0
    mean_pt: float = 1.0
    width: float = 0.0
    resolution: Flow = 0.002
    dca: float = 0.0
    asymmetry: float = 0.0

    def __post_init__(self) -> None:
        if np.shape(self.daughters) != (2,):
            raise ValueError(
                f"daughters={self.daughters!r} must be two codes, such as (2212, -211)"
            )
        if not self.mass > self.threshold:
            raise ValueError(
                f"mass={self.mass} cannot decay into {self.daughters}, which weigh "
                f"{self.threshold:.6g} together: give a larger one, in GeV"
            )
        if not abs(self.asymmetry) <= 1:
            raise ValueError(f"asymmetry={self.asymmetry} is impossible: give -1 to 1")
        for name in ("per_event", "width", "dca"):
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name}={getattr(self, name)} is impossible: give 0 or more")

    @property
    def threshold(self) -> float:
        """The sum of the daughters' masses."""
        return sum(_mass_and_charge(code)[0] for code in self.daughters)


def _mass_and_charge(code: int) -> tuple[float, int]:
    """The mass is in GeV."""
    # The table takes a while to load, which only toys with decays should pay for.
    from particle import InvalidParticle, Particle, ParticleNotFound

    try:
        particle = Particle.from_pdgid(code)
    except (InvalidParticle, ParticleNotFound) as error:
        raise ValueError(
            f"daughters= has {code!r}, which is no known particle: give a PDG code, such as -211"
        ) from error
    return (particle.mass or 0) / 1000, int(particle.charge or 0)


def daughter_tracks(
    rng: np.random.Generator,
    decay: Decay,
    rapidity: tuple[float, float],
    plane: np.ndarray,
    flow_scales: Sequence[np.ndarray],
) -> dict[str, np.ndarray]:
    """Let one particle decay for each of the angles of the reaction ``plane``.

    ``flow_scales`` multiply the v1 and the v2 of each. The first daughters of all come first.
    """
    count = len(plane)
    y, pt = rng.uniform(*rapidity, count), rng.gamma(2, decay.mean_pt / 2, count)
    flows = (flow_at(x, y, pt) for x in (decay.v1, decay.v2))
    v1, v2 = (flow * scale for flow, scale in zip(flows, flow_scales, strict=True))
    phi = plane + draw_azimuths(rng, [Wave("v1", 1, v1), Wave("v2", 2, v2)])
    mass = _masses(rng, decay, np.broadcast_to(flow_at(decay.resolution, y, pt), count))
    transverse_mass = np.hypot(mass, pt)
    momentum = np.array([pt * np.cos(phi), pt * np.sin(phi), transverse_mass * np.sinh(y)])
    energy = transverse_mass * np.cosh(y)

    (first, second), charges = zip(*map(_mass_and_charge, decay.daughters), strict=True)
    own_masses = np.array([[first], [second]])
    squared = (mass**2 - (first + second) ** 2) * (mass**2 - (first - second) ** 2)
    size = np.sqrt(squared) / (2 * mass)
    direction = rng.normal(size=(3, count))
    direction /= np.linalg.norm(direction, axis=0)
    if decay.asymmetry:
        cosine = direction[0] * np.sin(plane) - direction[1] * np.cos(plane)
        direction *= np.where(rng.uniform(-1, 1, count) < decay.asymmetry * cosine, 1, -1)
    at_rest = size * direction
    # These are shaped (daughter, 3, decay), and the energies (daughter, decay).
    momenta, energies = np.array([at_rest, -at_rest]), np.hypot(own_masses, size)
    along = np.sum(momenta * momentum, axis=1)
    momenta += momentum * ((along / (energy + mass) + energies) / mass)[:, None]
    px, py, pz = np.moveaxis(momenta, 1, 0)

    own_pt = np.hypot(px, py)
    return {
        "phi": np.arctan2(py, px).ravel(),
        "pt": own_pt.ravel(),
        "y": np.arcsinh(pz / np.hypot(own_masses, own_pt)).ravel(),
        "pdg": np.repeat(decay.daughters, count),
        "charge": np.repeat(charges, count),
        "mother_pdg": np.full(2 * count, decay.pdg),
        "dca": measured_dca(rng, 2 * count) + rng.exponential(decay.dca, 2 * count),
    }


def measured_dca(rng: np.random.Generator, count: int) -> np.ndarray:
    """Draw the distances from the vertex that the detector gives to tracks which come from it."""
    return np.abs(rng.normal(0, _DCA_RESOLUTION, count)).astype(np.float32)


def _masses(rng: np.random.Generator, decay: Decay, resolution: np.ndarray) -> np.ndarray:
    """Draw the masses as the detector would see them. Those below the threshold are drawn again."""
    mass, pending = np.empty(len(resolution)), np.arange(len(resolution))
    widest = np.arctan(2 * _MOST_WIDTHS)
    while len(pending):
        natural = decay.width / 2 * np.tan(rng.uniform(-widest, widest, len(pending)))
        mass[pending] = rng.normal(decay.mass + natural, resolution[pending])
        pending = pending[mass[pending] <= decay.threshold]
    return mass
