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
    "particle_weight",  # event weight × Σω
)

#: Products of two factors of one particle, averaged with one ω, for the detector's response.
RESPONSE_PAIRS = tuple(
    index_of(pair) for pair in ((1, -1), (2, -2), (1, 1), (2, 2), (1, 2), (-1, 2))
)
#: The n of the sums of event weight × ω e^{inφ} that follow them.
ACCEPTANCE_HARMONICS = (1, 2, 3, 4)

#: Sums over the particles of a bin; all but count and variance carry the particle's weight w.
#: With s its sign: e1 = s e^{iψ}, zn = e^{inψ}; a = ⟨u_1⟩, b = ⟨u_-2⟩ and c = ⟨u_1 u_-2⟩ are
#: averages over the other reference particles of its event. A "re" keeps the real part only.
#: Values are first columns; a complex sum takes two.
BIN_REALS = {
    "count": 0,
    "weight": 1,
    "variance": 2,  # w² / effective number of pairs
    "re e1 a*": 3,
    "re z2 b": 4,
    "re e1 c": 5,
    "s s": 30,
}
BIN_COMPLEXES = {"e1": 6, "a": 8, "b": 10, "c": 12, "e1 a": 14, "e1 b": 16, "z2": 18, "z3": 20}
BIN_COMPLEXES |= {"z4": 22, "e1 e1": 24, "e1 z2": 26, "z1": 28}
#: Without a sign the last columns would repeat these, and are not stored.
UNSIGNED_TWINS = {"e1 e1": "z2", "e1 z2": "z3", "z1": "e1", "s s": "weight"}
UNSIGNED_WIDTH, SIGNED_WIDTH = 24, 32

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
#: Counts that belong to no class.
TOTALS = (
    "events_read",
    "events_cut",
    "events_outside_centrality",
    "particles_read",
    "particles_not_finite",
    "particles_not_radians",
)
