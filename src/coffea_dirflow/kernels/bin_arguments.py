"""What the kernels of bins take, in a few named bundles.

A complex array has its real and imaginary parts on the axis before the events.
"""

from typing import NamedTuple

import numpy as np


class ParticlesOfInterest(NamedTuple):
    """The particles of one block that spectra may bin. Unless noted, arrays are (particle,)."""

    #: (event + 1,): where each event's particles start.
    offsets: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    #: (row, particle): ω, w1 and w2 in each subevent, with which a particle is its own partner.
    weights: np.ndarray
    #: Its ω as a particle of interest.
    omega: np.ndarray
    #: Its sign, times its spectrum's own w1.
    sign: np.ndarray
    #: Its bin, or a negative number if it has none.
    bins: np.ndarray


class Daughters(NamedTuple):
    """The tracks that are left out of the partners of each particle of interest, beside itself."""

    #: (daughter, particle of interest): different ones of the block's tracks. For none, it is the
    #: place after the last track, which has no weight.
    positions: np.ndarray
    #: These are of the block's tracks, as in `ParticlesOfInterest`.
    cos: np.ndarray
    sin: np.ndarray
    weights: np.ndarray


class RecoilingParticles(NamedTuple):
    """A subevent's particles in one block, or those of interest. Arrays end with (particle,)."""

    offsets: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    omega: np.ndarray
    pt: np.ndarray
    #: Two rows each: the weights on e^{±iφ} and on e^{±2iφ}, and the shapes of v1 and of v2.
    own: np.ndarray
    shape: np.ndarray
    bins: np.ndarray


class RecoilEvents(NamedTuple):
    """The events of those particles."""

    #: (event,): its class, or -1 if it is not used.
    classes: np.ndarray
    #: (event,)
    event_weight: np.ndarray
    #: (n from 1 to 4, 2, event): δ_n of Eq. (16), which is 0 in a first pass.
    drift: np.ndarray


class PartnerSums(NamedTuple):
    """Each event's sums over the tuples of partners, with no particle of interest taken out."""

    #: (event,): its row of the sums, or -1 if it is not used.
    group: np.ndarray
    #: (event,)
    event_weight: np.ndarray
    #: (moment, 2, event): Σ Π ω w e^{inφ}, the numerators of Eq. (4).
    tuples: np.ndarray
    #: (count, 2, event): Σ Π ω, the denominators.
    counts: np.ndarray
    #: (count, event): a count below this is rounding error, and means that there is no tuple.
    floors: np.ndarray
    #: (event,): Π Σω² / Σω. A count divided by it is an effective number of tuples.
    spread: np.ndarray
    #: Whether a particle counts with its tuples of partners, as for ``weighting="triplets"``.
    weigh_tuples: bool


class PartnerCalibration(NamedTuple):
    """What a second pass removes in each event. In a first pass, both arrays are empty."""

    #: (moment, 2, event): exp(-K) of the partners, Eq. (15).
    inverse_detector: np.ndarray
    #: (harmonic, 2, event): δ_n, Eq. (16). Each kernel says for which n.
    drift: np.ndarray


NO_DAUGHTERS = Daughters(np.zeros((0, 0), np.int64), np.zeros(0), np.zeros(0), np.zeros((0, 0)))
NOT_CALIBRATED = PartnerCalibration(np.zeros((0, 2, 0)), np.zeros((0, 2, 0)))
