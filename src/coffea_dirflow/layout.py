"""What each column of the stored sums holds. This is file format: see docs/file-format.md."""

import numpy as np

from .series import index_of

#: Sums over events. W is the event's weight and M its number of reference particles.
EVENT_COLUMNS = (
    "count",
    "weight",  # W
    "multiplicity",  # W M
    "effective_multiplicity",  # W (Σω)² / Σω²
    "variance",  # W² / effective number of triplets
    "event_weight",
)

#: Products of two factors of one particle, averaged with one ω, for the detector's response.
RESPONSE_PAIRS = tuple(
    index_of(pair) for pair in ((1, -1), (2, -2), (1, 1), (2, 2), (1, 2), (-1, 2))
)
#: The n of the plain averages ⟨e^{inφ}⟩ that follow them.
ACCEPTANCE_HARMONICS = (1, 2, 3, 4)

#: Sums over the particles of a bin; all but count and variance carry the particle's weight w.
#: With s its sign: e1 = s e^{iψ}, zn = e^{inψ}; a = ⟨u_1⟩, b = ⟨u_-2⟩ and c = ⟨u_1 u_-2⟩ are
#: averages over the other reference particles of its event.
BIN_REALS = (
    "count",
    "weight",
    "variance",  # w² / effective number of pairs
    "s s",
    "e1 a*",  # real part
    "z2 b",  # real part
)
BIN_COMPLEXES = (
    *("e1", "a", "b", "c", "e1 a", "e1 b", "e1 c"),
    *("e1 e1", "e1 z2", "z1", "z2", "z3", "z4"),
)
BIN_WIDTH = len(BIN_REALS) + 2 * len(BIN_COMPLEXES)

#: Sums over the particles of a bin for the grid, with the weight event weight × ω.
GRID_BIN_COLUMNS = ("weight", "drawn", "e1 real", "e1 imag")

#: The (p, q) of the grid's points. Spectra need only the even p, so those come first.
GRID_POINTS = tuple((p, q) for p in (0, 2, 4, 6, 1, 3, 5, 7) for q in range(4))
GRID_BIN_POINTS = 16
#: (z1, z2) at each point for r0 = 1, round the whole circle.
GRID_Z = np.exp(2j * np.pi * np.array(GRID_POINTS) / (8, 4)).T

#: Why an event of a centrality class was skipped.
SKIP_REASONS = ("events_bad_weight", "events_too_few_particles", "events_lopsided_weights")
#: Counts that belong to no class.
TOTALS = (
    "events_read",
    "events_cut",
    "events_outside_centrality",
    "particles_read",
    "particles_not_finite",
    "particles_not_radians",
)
