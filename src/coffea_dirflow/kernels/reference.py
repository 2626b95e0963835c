"""The series sums of the reference particles: power sums, their exponential, event averages.

Per-event complex values are held as ``values[term, 0 or 1, event]``, real and imaginary parts,
with the events padded to whole lanes.
"""

import numpy as np

from .jit import kernel
from .lanes import WIDTH, imag, load, load_until, real, repeat, store, to_complex, total

#: Rows of the table of factors that `power_sums` fills itself; products of them follow.
ONE, OMEGA, W1, W2 = BASE_FACTORS = range(4)
#: Particles tabulated at a time, few enough for the tables to stay in the first-level cache.
TILE = 128


@kernel
def power_sums(
    offsets: np.ndarray,
    group: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    omega: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    products: np.ndarray,
    terms: np.ndarray,
    factors: np.ndarray,
    phases: np.ndarray,
    partial: np.ndarray,
    sums: np.ndarray,
) -> None:
    """For each term (f, g, n) and event, sum factors[f] factors[g] e^{inφ} over its particles.

    A row (k, f, g) of ``products`` defines factors[k] = factors[f] factors[g]. ``factors``,
    ``phases`` (both filled with their first row) and ``partial`` are work space.
    """
    for e in range(len(group)):
        if group[e] < 0:
            continue
        start, stop = offsets[e], offsets[e + 1]
        for first in range(start, stop, TILE):
            size = min(TILE, stop - first)
            for j in range(0, size, WIDTH):
                store(factors, (OMEGA, j), load_until(omega, first + j, stop))
                store(factors, (W1, j), load_until(w1, first + j, stop))
                store(factors, (W2, j), load_until(w2, first + j, stop))
                z = to_complex(load_until(cos, first + j, stop), load_until(sin, first + j, stop))
                power = z
                for n in range(1, len(phases)):
                    store(phases, (n, 0, j), real(power))
                    store(phases, (n, 1, j), imag(power))
                    power *= z
            for row in range(len(products)):
                k, f, g = products[row, 0], products[row, 1], products[row, 2]
                for j in range(0, size, WIDTH):
                    store(factors, (k, j), load(factors, (f, j)) * load(factors, (g, j)))
            for t in range(len(terms)):
                f, g, n = terms[t, 0], terms[t, 1], terms[t, 2]
                x = y = repeat(0.0)
                if first > start:
                    x, y = load(partial, (t, 0, 0)), load(partial, (t, 1, 0))
                for j in range(0, size, WIDTH):
                    weight = load(factors, (f, j)) * load(factors, (g, j))
                    x += weight * load(phases, (n, 0, j))
                    y += weight * load(phases, (n, 1, j))
                if first + size < stop:
                    store(partial, (t, 0, 0), x)
                    store(partial, (t, 1, 0), y)
                else:
                    sums[t, 0, e], sums[t, 1, e] = total(x), total(y)


@kernel
def distinct_sums(
    power: np.ndarray,
    source: np.ndarray,
    scale: np.ndarray,
    products: np.ndarray,
    logarithm: np.ndarray,
    distinct: np.ndarray,
) -> None:
    """Sums over ordered tuples of distinct particles: `Series.exp`, for eight events at a time.

    Coefficient k of the logarithm is ``power[source[k]]`` with its two parts times ``scale[k]``.
    """
    for e in range(0, distinct.shape[2], WIDTH):
        store(distinct, (0, 0, e), repeat(1.0))
        store(distinct, (0, 1, e), repeat(0.0))
        row = 0
        for k in range(1, len(source)):
            for part in range(2):
                store(logarithm, (k, part, 0), scale[k, part] * load(power, (source[k], part, e)))
            value = to_complex(load(logarithm, (k, 0, 0)), load(logarithm, (k, 1, 0)))
            while row < len(products) and products[row, 0] == k:
                i, j, count = products[row, 1], products[row, 2], products[row, 3]
                joined = to_complex(load(logarithm, (i, 0, 0)), load(logarithm, (i, 1, 0)))
                rest = to_complex(load(distinct, (j, 0, e)), load(distinct, (j, 1, e)))
                value += count * joined * rest
                row += 1
            store(distinct, (k, 0, e), real(value))
            store(distinct, (k, 1, e), imag(value))


@kernel
def add_events(
    group: np.ndarray, values: np.ndarray, choice: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> None:
    """Add ``weights[choice[k], e] * values[k, part, e]`` to ``sums[group[e], k, part]``."""
    for k in range(len(values)):
        weight = weights[choice[k]]
        for part in range(values.shape[1]):
            for e in range(len(group)):
                if group[e] >= 0:
                    sums[np.uint64(group[e]), k, part] += weight[e] * values[k, part, e]
