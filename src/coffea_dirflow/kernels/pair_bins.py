"""`any_bins` written out for at most two partners, as the spectra and the methods have.

It is kept for its speed alone (see docs/performance.md), and a test holds the two equal.
"""

from typing import Any, NamedTuple

import numpy as np

from .bin_arguments import Daughters, ParticlesOfInterest, PartnerCalibration, PartnerSums
from .jit import inlined, kernel
from .lanes import (
    WIDTH,
    add_rows,
    conj,
    find_rows,
    gather,
    load,
    prefetch_rows,
    real,
    repeat,
    repeat_complex,
    to_complex,
    where_above,
)

UNSIGNED_WIDTH, SIGNED_WIDTH = 24, 32


class PairOfPartners(NamedTuple):
    """Who the partners A and B are."""

    #: The row of each one's ω among the particles' weights; negative in another collection.
    row_a: int
    row_b: int
    #: The same among the weights of the daughters.
    daughter_row_a: int
    daughter_row_b: int
    #: That of A is 1, and that of B is -2 or 1.
    harmonic_b: int
    #: If not, A and B are of one subevent, and a particle counts with its single partners.
    paired: bool


class Features(NamedTuple):
    """What a call needs. Each is a tuple, of one element or of none.

    numba compiles a kernel for each length, and so leaves the code for the others out.
    """

    sign: tuple[bool, ...]
    calibration: tuple[bool, ...]
    daughters: tuple[bool, ...]

    @classmethod
    def of(cls, *needed: bool) -> "Features":
        return cls._make((True,) * x for x in needed)


@inlined
def _without(sums: Any, own_a: Any, own_b: Any) -> Any:
    """Take a particle with these factors out of the sums over A, B and both, by Eq. (28)."""
    of_a, of_b = sums[0] - own_a, sums[1] - own_b
    return of_a, of_b, sums[2] - own_a * of_b - own_b * of_a


@kernel
def add_pair_bins(
    poi: ParticlesOfInterest,
    daughters: Daughters,
    partner_sums: PartnerSums,
    pair: PairOfPartners,
    calibration: PartnerCalibration,
    features: Features,
    waste: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Correlate each particle with A, with B and with both, and add to ``sums[group, bin]``.

    This is Eq. (7). The ``partner_sums`` and exp(-K) have a row for each of the three, and the
    drift has δ_1 and δ_2. A particle's own share is subtracted from the partners' sums, and so are
    those of its ``daughters``.

    Below, e1 is s e^{iψ} and zn is e^{inψ}; a, b and c are w times the three averages over the
    other particles. `filling.pair_tables` lists the columns.
    """
    offsets, cos, sin, weights, omega, sign, bins = poi
    group, event_weight, tuples, counts, floors, spread, weigh_tuples = partner_sums
    row_a, row_b, daughter_row_a, daughter_row_b, harmonic_b, paired = pair
    inverse, drift = calibration
    of_tracks = daughters.weights
    signed, calibrated = len(features.sign) > 0, len(features.calibration) > 0
    has_daughters = len(features.daughters) > 0 and max(daughter_row_a, daughter_row_b) >= 0
    to_leave_out = len(daughters.positions) if has_daughters else 0
    row_w, none = row_b + abs(harmonic_b), repeat(0.0)
    for e in range(len(group)):
        if group[e] < 0:
            continue
        stop, table = offsets[e + 1], sums[group[e]]
        of_event, spread_of_event = event_weight[e], spread[e]
        all_a, all_b, all_pairs = counts[0, 0, e], counts[1, 0, e], counts[2, 0, e]
        least_a, least_b, least_pairs = floors[0, e], floors[1, e], floors[2, e]
        for j in range(offsets[e], stop, WIDTH):
            prefetch_rows(table, bins, j)
            z1 = to_complex(load(cos, j), load(sin, j))
            z2 = z1 * z1
            omega_a = omega_b = factor_a = factor_b = none
            if row_a >= 0:
                omega_a = load(weights, (row_a, j))
                factor_a = omega_a * load(weights, (row_a + 1, j))
            if row_b >= 0:
                omega_b = load(weights, (row_b, j))
                factor_b = omega_b * load(weights, (row_w, j))
            own_a, own_b = factor_a * z1, factor_b * (z1 if harmonic_b == 1 else conj(z2))
            q_a, q_b = repeat_complex(tuples, 0, e), repeat_complex(tuples, 1, e)
            q = _without((q_a, q_b, repeat_complex(tuples, 2, e)), own_a, own_b)
            n = _without((all_a, all_b, all_pairs), omega_a, omega_b)
            for d in range(to_leave_out):
                tracks = daughters.positions[d]
                z = to_complex(gather(daughters.cos, tracks, j), gather(daughters.sin, tracks, j))
                omega_a = omega_b = factor_a = factor_b = none
                if daughter_row_a >= 0:
                    omega_a = gather(of_tracks[daughter_row_a], tracks, j)
                    factor_a = omega_a * gather(of_tracks[daughter_row_a + 1], tracks, j)
                if daughter_row_b >= 0:
                    omega_b = omega_a
                    if daughter_row_b != daughter_row_a:
                        omega_b = gather(of_tracks[daughter_row_b], tracks, j)
                    w = gather(of_tracks[daughter_row_b + abs(harmonic_b)], tracks, j)
                    factor_b = omega_b * w
                q = _without(q, factor_a * z, factor_b * (z if harmonic_b == 1 else conj(z * z)))
                n = _without(n, omega_a, omega_b)
            (q_a, q_b, q_pairs), (n_a, n_b, n_pairs) = q, n
            partners = n_pairs if paired else n_a

            used = where_above(partners, least_pairs, repeat(1.0))
            used = where_above(n_a, least_a, where_above(n_b, least_b, used))
            weight = used * of_event * load(omega, j)
            if weigh_tuples:
                weight *= partners
            # One division serves all three averages.
            share = where_above(used, 0.0, weight / (n_a * n_b * partners))
            per_single, per_partner = share * partners, share * (n_a * n_b)
            a, b, c = per_single * n_b * q_a, per_single * n_a * q_b, per_partner * q_pairs

            s = load(sign, j) if signed else repeat(1.0)
            e1, wz2 = s * z1 if signed else z1, weight * z2
            centred1, centred2 = e1, z2
            if calibrated:
                to_a, to_b = repeat_complex(inverse, 0, e), repeat_complex(inverse, 1, e)
                c += to_a * b + to_b * a + repeat_complex(inverse, 2, e) * weight
                a, b = a + to_a * weight, b + to_b * weight
                centred1 = s * (z1 - repeat_complex(drift, 0, e))
                centred2 = z2 - repeat_complex(drift, 1, e)
            # What balances the harmonics of both partners.
            third = conj(centred2) if harmonic_b == 1 else centred1

            rows = find_rows(table, bins, j, stop, waste)
            variance = weight * per_partner * spread_of_event
            highest = real(centred1 * conj(a)), real(centred2 * b), real(third * c)
            add_rows(rows, 0, (used, weight, variance, *highest, weight * e1))
            add_rows(rows, 8, (a, b, c, third * a))
            add_rows(rows, 16, (third * b, wz2, z1 * wz2, z2 * wz2))
            if signed:
                add_rows(rows, 24, (s * s * wz2, e1 * wz2, weight * z1, weight * s * s, weight * s))
