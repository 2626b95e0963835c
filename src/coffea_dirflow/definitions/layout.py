"""What each column of the stored sums holds. This is file format: see docs/file-format.md."""

from functools import cache

import numpy as np

from .ensembles import BinEnsemble, reference_slots
from .reference_indices import index_of

#: Sums over events. W is the event's weight and M its number of reference particles.
EVENT_COLUMNS = (
    "count",
    "weight",  # W
    "multiplicity",  # W M
    "effective_multiplicity",  # W (Σω)² / Σω²
    "variance",  # W² / effective number of triplets
    "event_weight",
    "particle_weight",  # event weight × Σω
)

#: Products of two factors of one particle, averaged with one ω, for the detector's response.
RESPONSE_PAIRS = tuple(
    index_of(pair) for pair in ((1, -1), (2, -2), (1, 1), (2, 2), (1, 2), (-1, 2))
)
#: The n of the sums of event weight × ω e^{inφ} that follow them.
ACCEPTANCE_HARMONICS = (1, 2, 3, 4)

#: The differential cumulants of every spectrum, with the particle of interest's harmonic first.
BIN_CUMULANTS = {"d{3}": (1, 1, -2), "d1{2}": (1, -1), "d2{2}": (2, -2)}
#: The (k, n) of the moments s^k e^{inψ} that a bin's response needs besides theirs.
BIN_RESPONSE_MOMENTS = ((0, 3), (0, 4), (2, 2), (1, 3), (0, 1), (2, 0))


@cache
def default_bins(signed: bool) -> BinEnsemble:
    """What each bin of a spectrum sums; its particles count with their pairs of partners."""
    cumulants = tuple((n, reference_slots(others)) for n, *others in BIN_CUMULANTS.values())
    return BinEnsemble(cumulants, reference_slots((1, -2)), signed, BIN_RESPONSE_MOMENTS)


#: Sums over the particles of a bin for the grid, with the weight event weight × ω.
GRID_BIN_COLUMNS = ("weight", "drawn", "e1 real", "e1 imag")

#: The (p, q) of the grid's points. Spectra need only the even p, so those come first. Each second
#: run of eight is the run before it with the opposite z2.
GRID_POINTS = tuple((p, q) for odd in (0, 1) for q in range(4) for p in range(odd, 8, 2))
GRID_BIN_POINTS = 16
#: (z1, z2) at each point for r0 = 1, round the whole circle.
GRID_Z = np.exp(2j * np.pi * np.array(GRID_POINTS) / (8, 4)).T

#: Why an event of a centrality class was skipped.
SKIP_REASONS = ("events_bad_weight", "events_too_few_particles", "events_lopsided_weights")
#: What became of the events that a correlation was offered: those with a class and a weight.
CORRELATION_EVENTS = ("events_used", "events_without_tuple")
#: The particles of a subevent's collection, and the selected ones that were left out.
PARTICLE_COUNTS = ("particles_read", "particles_not_finite", "particles_not_radians")
#: Counts that belong to no class.
TOTALS = ("events_read", "events_cut", "events_outside_centrality", *PARTICLE_COUNTS)
