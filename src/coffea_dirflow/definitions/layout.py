"""What each column of the stored sums holds. This is file format: see docs/file-format.md."""

from functools import cache

import numpy as np

from .correlators import BinCorrelators, reference_slots
from .reference_indices import harmonics_of, index_of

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

#: Sums over a subevent's particles, with the weight event weight × ω, whose ratio is ⟨w1⟩.
BALANCE_COLUMNS = ("1", "w1")

#: The differential cumulants of every spectrum, with the particle of interest's harmonic first.
BIN_CUMULANTS = {"d{3}": (1, 1, -2), "d1{2}": (1, -1), "d2{2}": (2, -2)}
#: The (k, n) of the moments s^k e^{inψ} that a bin's response needs besides theirs.
BIN_RESPONSE_MOMENTS = ((0, 3), (0, 4), (2, 2), (1, 3), (0, 1), (2, 0), (1, 0))


@cache
def default_bins(signed: bool) -> BinCorrelators:
    """What each bin of a spectrum sums; its particles count with their pairs of partners."""
    cumulants = tuple((n, reference_slots(others)) for n, *others in BIN_CUMULANTS.values())
    return BinCorrelators(cumulants, reference_slots((1, -2)), signed, BIN_RESPONSE_MOMENTS)


#: What a spectrum's ``orders`` add, in the same form.
HIGHER_BIN_CUMULANTS = {
    "d1{4}": (1, 1, -1, -1),
    "d2{4}": (2, 2, -2, -2),
    "d{5}": (1, 1, -2, 2, -2),
}


@cache
def higher_bins(orders: tuple[int, ...], signed: bool) -> BinCorrelators:
    """The same particles with the same weights as in `default_bins`, whose response they share."""
    asked = (x for x in HIGHER_BIN_CUMULANTS.values() if len(x) in orders)
    cumulants = tuple((n, reference_slots(others)) for n, *others in asked)
    return BinCorrelators(cumulants, default_bins(signed).weighed_by, signed)


#: The harmonics of the factors in a method's sums of event weight × ω × factors over the single
#: particles of a subevent.
SINGLE_PARTICLE_FACTORS = ((), (1,), (2,), *map(harmonics_of, RESPONSE_PAIRS))

#: Sums over the particles of a bin, whose ratio turns its count into its corrected yield.
YIELD_COLUMNS = ("particles", "event weight × ω")

#: The factors in the sums for the recoil: which flow's shape (0 for none), and the power of pT.
RECOIL_FACTORS = ((0, 0), (2, 0), (1, 1), (0, 2), (1, 0), (0, 1), (2, 1))
#: Those sums are by the particle's own weight (1, w1 or w2), by factor, and by column. The first
#: six columns are three complex harmonics: 0, 2 and 4, or 1, 3 and 5, whichever the recoil needs.
#: The last two are Re e^{inφ} δ_n* and |δ_n|², summed over n ≤ 4, as for Eq. (20).
RECOIL_SHAPE = 3, len(RECOIL_FACTORS), 8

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
#: Further reasons with strata, and then in a calibrated pass.
STRATA_SKIP_REASONS = ("events_outside_strata",)
CALIBRATED_SKIP_REASONS = ("events_unknown_stratum", "events_sparse_stratum")
#: What became of the events that a correlation was offered: those with a class and a weight.
EVENT_OUTCOMES = ("events_used", "events_without_tuple")
#: A calibrated pass adds this one.
WITHOUT_CALIBRATION = "events_without_calibration"
#: The particles of a subevent's collection, and the selected ones that were left out.
PARTICLE_COUNTS = ("particles_read", "particles_not_finite", "particles_not_radians")
#: Of a sample of candidates: those whose daughters' summed pT is known, and those that it fits.
DAUGHTER_COUNTS = ("checked", "fitting")
#: Counts that belong to no class.
TOTALS = ("events_read", "events_cut", "events_outside_centrality", *PARTICLE_COUNTS)

#: A weight's values are tallied by sign, positive first, and between 2^k and 2^(k + 1) for these k.
SIZE_EXPONENTS = range(-8, 56)
#: The sum is only of those from `fillers.SMALLEST_FILLER` on.
SIZE_COLUMNS = ("count", "sum")

#: A stratum's sums over the reference's events, with q_n = event weight × Σ ω e^{inφ}.
STRATUM_COLUMNS = ("W²", "q0", "q0²", *(f"|q{n}|²" for n in ACCEPTANCE_HARMONICS))

#: A stratum's sums over the events of another detector. x_n + i y_n is q_n as above. For a plane,
#: n counts in its own harmonic, and a vector has n = 1 alone.
OFFSET_COLUMNS = (
    "events",
    "q0",
    "q0²",
    *(f"{part}{n}{power}" for power in ("", "²") for n in ACCEPTANCE_HARMONICS for part in "xy"),
)

#: Sums over the events of a calibrated pass. An event's share is its W over that of all events in
#: the calibration of its stratum, or of its class.
CALIBRATED_COLUMNS = (
    *(f"u{n} {part}" for n in (1, 2) for part in ("real", "imag")),  # W ⟨u_n⟩, not calibrated
    "share",  # W × share of the stratum
    "share²",  # W × its square
    "class share",  # W × share of the class
    "coverage",  # share of the stratum / strata; adds up to 1 over the calibration's own events
    # W × products of the drifts: a stratum adds δ_n to the class's ⟨e^{inφ}⟩, and ε to its ⟨u_1⟩.
    "|δ_1|²",
    "Re δ_1 ε*",
    "|ε|²",
)

#: Sums over the events of a calibrated pass, for a differential cumulant whose particle of interest
#: has the harmonic n. X is the partners' highest term in the event's series over its stratum's.
PARTNER_DRIFT_COLUMNS = ("W", "W Re δ_n X", "W Re ε X")

#: Weighted sums over the particles of a bin in a calibrated pass; the first two also over n ≤ 4.
BIN_DRIFT_COLUMNS = (
    "Re (e^{inψ} - ⟨e^{inφ}⟩) δ_n*",
    "|δ_n|²",
    "1",
    *(x for t in ("δ_1", "ε") for x in (f"Re s (e^{{iψ}} - δ_1) {t}*", f"Re {t}", f"Im {t}")),
)
