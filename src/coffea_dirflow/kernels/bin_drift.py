"""How much of the detector's changes each bin of a spectrum sees."""

import numpy as np

from .bin_arguments import ParticlesOfInterest
from .jit import kernel
from .lanes import WIDTH, add_rows, conj, find_rows, load, real, repeat_complex, to_complex


@kernel
def add_bin_drift(
    poi: ParticlesOfInterest,
    group: np.ndarray,
    weight: np.ndarray,
    means: np.ndarray,
    drift: np.ndarray,
    first_drifts: np.ndarray,
    waste: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add `layout.BIN_DRIFT_COLUMNS`, times ``weight[e]`` ω, to ``sums[group, bin]``.

    ``means[n - 1, :, e]`` is the class's ⟨e^{inφ}⟩, and ``drift`` what the stratum adds to it.
    ``first_drifts[:, :, e]`` are δ_1 and ε. See Eq. (16).
    """
    offsets, cos, sin, _, omega, sign, bins = poi
    for e in range(len(group)):
        if group[e] < 0:
            continue
        stop, table, size, of_class = offsets[e + 1], sums[group[e]], 0.0, 0.0
        for n in range(len(drift)):
            x, y = drift[n, 0, e], drift[n, 1, e]
            size += x * x + y * y
            of_class += means[n, 0, e] * x + means[n, 1, e] * y
        d1, d2 = conj(repeat_complex(drift, 0, e)), conj(repeat_complex(drift, 1, e))
        d3, d4 = conj(repeat_complex(drift, 2, e)), conj(repeat_complex(drift, 3, e))
        first, second = repeat_complex(first_drifts, 0, e), repeat_complex(first_drifts, 1, e)
        for j in range(offsets[e], stop, WIDTH):
            z, own = to_complex(load(cos, j), load(sin, j)), weight[e] * load(omega, j)
            seen = real(z * (d1 + z * (d2 + z * (d3 + z * d4)))) - of_class
            centred = own * load(sign, j) * (z - first)
            rows = find_rows(table, bins, j, stop, waste)
            along_first, along_second = real(centred * conj(first)), real(centred * conj(second))
            add_rows(rows, 0, (own * seen,))
            add_rows(
                rows, 1, (own * size, own, along_first, own * first, along_second, own * second)
            )
