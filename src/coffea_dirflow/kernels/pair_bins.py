"""`any_bins` written out for at most two partners, as the spectra and the methods have.

It is kept for its speed alone (see docs/performance.md), and a test holds the two equal.
"""

from typing import NamedTuple

import numpy as np

from .bin_arguments import LeftOut, ParticlesOfInterest, PartnerCalibration, PartnerSums
from .jit import kernel
from .lanes import (
    WIDTH,
    add_rows,
    conj,
    find_rows,
    load,
    real,
    repeat,
    repeat_complex,
    to_complex,
    where_above,
)

UNSIGNED_WIDTH, SIGNED_WIDTH = 24, 32


class PairOfPartners(NamedTuple):
    """Who the partners A and B are."""

    #: The row of each one's ω in `LeftOut.weights`; negative if nothing is left out of it.
    row_a: int
    row_b: int
    #: That of A is 1, and that of B is -2 or 1.
    harmonic_b: int
    #: If not, A and B are of one subevent, and a particle counts with its single partners.
    paired: bool


@kernel
def add_pair_bins(
    poi: ParticlesOfInterest,
    left_out: LeftOut,
    partner_sums: PartnerSums,
    pair: PairOfPartners,
    calibration: PartnerCalibration,
    waste: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Correlate each particle with A, with B and with both, and add to ``sums[group, bin]``.

    This is Eq. (7). The ``partner_sums`` and exp(-K) have a row for each of the three, and the
    drift has δ_1 and δ_2. What is ``left_out`` is subtracted from the partners' sums, one by one.

    Below, e1 is s e^{iψ} and zn is e^{inψ}; a, b and c are w times the three averages over the
    other particles. `filling.pair_tables` lists the columns.
    """
    offsets, cos, sin, omega, sign, bins = poi
    left_cos, left_sin, weights = left_out
    group, event_weight, tuples, counts, floors, spread, weigh_tuples = partner_sums
    row_a, row_b, harmonic_b, paired = pair
    inverse, drift = calibration
    signed, calibrated = sums.shape[2] == SIGNED_WIDTH, len(drift) > 0
    row_w, none = row_b + abs(harmonic_b), repeat(0.0)
    for e in range(len(group)):
        if group[e] < 0:
            continue
        stop, table = offsets[e + 1], sums[group[e]]
        of_event, spread_of_event = event_weight[e], spread[e]
        all_a, all_b, all_pairs = counts[0, 0, e], counts[1, 0, e], counts[2, 0, e]
        least_a, least_b, least_pairs = floors[0, e], floors[1, e], floors[2, e]
        for j in range(offsets[e], stop, WIDTH):
            q_a, q_b = repeat_complex(tuples, 0, e), repeat_complex(tuples, 1, e)
            q_pairs = repeat_complex(tuples, 2, e)
            n_a, n_b, n_pairs = repeat(all_a), repeat(all_b), repeat(all_pairs)
            for d in range(len(weights)):
                z = to_complex(load(left_cos, (d, j)), load(left_sin, (d, j)))
                omega_a = omega_b = factor_a = factor_b = none
                if row_a >= 0:
                    omega_a = load(weights, (d, row_a, j))
                    factor_a = omega_a * load(weights, (d, row_a + 1, j))
                if row_b >= 0:
                    omega_b = load(weights, (d, row_b, j))
                    factor_b = omega_b * load(weights, (d, row_w, j))
                own_a, own_b = factor_a * z, factor_b * (z if harmonic_b == 1 else conj(z * z))
                q_a, q_b = q_a - own_a, q_b - own_b
                q_pairs = q_pairs - own_a * q_b - own_b * q_a
                n_a, n_b = n_a - omega_a, n_b - omega_b
                n_pairs = n_pairs - omega_a * n_b - omega_b * n_a
            partners = n_pairs if paired else n_a

            z1 = to_complex(load(cos, j), load(sin, j))
            z2 = z1 * z1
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
