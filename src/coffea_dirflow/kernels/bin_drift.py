"""How much of the detector's changes each bin of a spectrum sees."""

import numpy as np

from .jit import kernel


@kernel
def add_bin_drift(
    offsets: np.ndarray,
    group: np.ndarray,
    weight: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    omega: np.ndarray,
    sign: np.ndarray,
    signed: bool,
    bins: np.ndarray,
    means: np.ndarray,
    drift: np.ndarray,
    trends: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add `layout.BIN_DRIFT_COLUMNS`, times ``weight[e]`` ω, to ``sums[group, bin]``.

    ``means[n - 1, :, e]`` is the class's ⟨e^{inφ}⟩, and ``drift`` what the stratum adds to it.
    ``trends[:, e]`` are δ_1 and ε.
    """
    for e in range(len(group)):
        if group[e] < 0:
            continue
        table, size, of_class = sums[group[e]], 0.0, 0.0
        for n in range(len(drift)):
            size += drift[n, 0, e] ** 2 + drift[n, 1, e] ** 2
            of_class += means[n, 0, e] * drift[n, 0, e] + means[n, 1, e] * drift[n, 1, e]
        d1, d2 = complex(drift[0, 0, e], -drift[0, 1, e]), complex(drift[1, 0, e], -drift[1, 1, e])
        d3, d4 = complex(drift[2, 0, e], -drift[2, 1, e]), complex(drift[3, 0, e], -drift[3, 1, e])
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            if bins[j] >= 0:
                z, own, row = complex(cos[j], sin[j]), weight[e] * omega[j], np.uint64(bins[j])
                table[row, 0] += own * ((z * (d1 + z * (d2 + z * (d3 + z * d4)))).real - of_class)
                table[row, 1] += own * size
                table[row, 2] += own
                centred = (z - trends[0, e]) * (sign[j] if signed else 1.0)
                for k in range(len(trends)):
                    trend = own * trends[k, e]
                    table[row, 3 + 3 * k] += (centred * np.conj(trend)).real
                    table[row, 4 + 3 * k] += trend.real
                    table[row, 5 + 3 * k] += trend.imag
