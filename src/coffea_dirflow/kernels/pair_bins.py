"""`any_bins` written out for the columns of `layout.default_bins`, which every spectrum has.

It is kept for its speed alone (see docs/performance.md), and a test holds the two equal.
"""

import numpy as np

from .jit import inlined, kernel
from .lanes import WIDTH, add_rows, conj, find_rows, load, real, to_complex

_SIGNED_WIDTH = 32


@inlined
def _at(values: np.ndarray, k: int, e: int) -> complex:
    return complex(values[k, 0, e], values[k, 1, e])


@kernel
def add_default_bins(
    offsets: np.ndarray,
    order: np.ndarray,
    group: np.ndarray,
    event_weight: np.ndarray,
    event_sums: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    reference: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    omega: np.ndarray,
    sign: np.ndarray,
    bins: np.ndarray,
    weigh_pairs: bool,
    calibration: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Correlate each particle with the other reference particles of its event.

    ``event_sums[:, :, e]`` holds Σω, Σω², Σωu_1, Σωu_2 and Σω²u_-1u_2. A particle's own share is
    subtracted from these, which is nothing unless it is a reference particle. Below, e1 is
    s e^{iψ} and zn is e^{inψ}; a, b and c are w times ⟨u_1⟩, ⟨u_-2⟩ and ⟨u_1 u_-2⟩ of the others.

    In a calibrated pass, ``calibration[:, :, e]`` holds the coefficients of exp(-K) for a, b and c,
    and what the stratum adds to ⟨z1⟩ and ⟨z2⟩. Otherwise it is empty.
    """
    signed = sums.shape[2] == _SIGNED_WIDTH
    calibrated = len(calibration) > 0
    to_a = to_b = to_c = drift1 = drift2 = 0j
    waste = np.zeros(_SIGNED_WIDTH)
    for e in order:
        if group[e] < 0:
            continue
        s1, s2 = event_sums[0, 0, e], event_sums[1, 0, e]
        q1 = _at(event_sums, 2, e)
        q2, q12 = np.conj(_at(event_sums, 3, e)), np.conj(_at(event_sums, 4, e))
        if calibrated:
            to_a, to_b, to_c = (
                _at(calibration, 0, e),
                _at(calibration, 1, e),
                _at(calibration, 2, e),
            )
            drift1, drift2 = _at(calibration, 3, e), _at(calibration, 4, e)
        spread = (s2 / s1) ** 2
        stop, table = offsets[e + 1], sums[group[e]]
        for j in range(offsets[e], stop, WIDTH):
            z1 = to_complex(load(cos, j), load(sin, j))
            z2 = z1 * z1
            own = load(reference, j)
            own1, own2 = own * load(w1, j) * z1, own * load(w2, j) * conj(z2)

            singles = s1 - own
            pairs = singles * singles - (s2 - own * own)
            inverse = 1.0 / (singles * pairs)
            per_single, per_pair = inverse * pairs, inverse * singles
            weight = event_weight[e] * load(omega, j)
            if weigh_pairs:
                weight *= pairs

            a = weight * per_single * (q1 - own1)
            b = weight * per_single * (q2 - own2)
            c = weight * per_pair * ((q1 - own1) * (q2 - own2) - (q12 - own1 * own2))
            e1 = load(sign, j) * z1 if signed else z1
            variance, wz2 = weight * weight * per_pair * spread, weight * z2
            centred1, centred2 = e1, z2
            if calibrated:
                c += to_a * b + to_b * a + to_c * weight
                a, b = a + to_a * weight, b + to_b * weight
                centred1 = load(sign, j) * (z1 - drift1) if signed else z1 - drift1
                centred2 = z2 - drift2

            rows = find_rows(table, bins, j, stop, waste)
            highest = real(centred1 * conj(a)), real(centred2 * b), real(centred1 * c)
            add_rows(rows, 0, (1.0, weight, variance, *highest, weight * e1))
            add_rows(rows, 8, (a, b, c, centred1 * a))
            add_rows(rows, 16, (centred1 * b, wz2, z1 * wz2, z2 * wz2))
            if signed:
                s = load(sign, j)
                add_rows(rows, 24, (s * s * wz2, e1 * wz2, weight * z1, weight * s * s, weight * s))
