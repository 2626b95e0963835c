"""Sums over tuples of distinct particles: power sums, and their exponential.

Per-event complex values are held as ``values[term, 0 or 1, event]``, real and imaginary parts,
with the events padded to whole lanes.
"""

import numpy as np

from .jit import kernel
from .lanes import (
    WIDTH,
    first_lanes,
    imag,
    load,
    load_complex,
    real,
    store,
    store_complex,
    to_complex,
    total,
)

#: Particles tabulated at a time, few enough for the tables to stay in the first-level cache.
TILE = 128


@kernel
def power_sums(
    offsets: np.ndarray,
    group: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    weights: np.ndarray,
    products: np.ndarray,
    terms: np.ndarray,
    factors: np.ndarray,
    phases: np.ndarray,
    partial: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum factors[f] e^{inφ} over each event, for three f at a time: a row (n, f, f, f, k) of
    ``terms`` gives the three rows of ``sums`` from k on.

    The first factors are the rows of ``weights``, and a row (k, f, g) of ``products`` defines
    factors[k] = factors[f] factors[g]. ``factors``, ``phases`` and ``partial`` are work space.
    """
    for e in range(len(group)):
        if group[e] < 0:
            continue
        start, stop = offsets[e], offsets[e + 1]
        for first in range(start, stop, TILE):
            size = stop - first if first + TILE > stop else TILE
            for f in range(len(weights)):
                for j in range(0, size, WIDTH):
                    store(factors, (f, j), first_lanes(load(weights, (f, first + j)), size - j))
            for j in range(0, size, WIDTH):
                turn = phase = to_complex(load(cos, first + j), load(sin, first + j))
                for n in range(1, len(phases)):
                    store_complex(phases, n, j, phase)
                    phase *= turn
            for row in range(len(products)):
                k, f, g = products[row, 0], products[row, 1], products[row, 2]
                for j in range(0, size, WIDTH):
                    store(factors, (k, j), load(factors, (f, j)) * load(factors, (g, j)))
            for t in range(len(terms)):
                n, f, g, h = terms[t, 0], terms[t, 1], terms[t, 2], terms[t, 3]
                x = y = z = to_complex(0.0, 0.0)
                if n == 0:
                    for j in range(0, size, WIDTH):
                        x += load(factors, (f, j))
                        y += load(factors, (g, j))
                        z += load(factors, (h, j))
                else:
                    for j in range(0, size, WIDTH):
                        phase = load_complex(phases, n, j)
                        x += load(factors, (f, j)) * phase
                        y += load(factors, (g, j)) * phase
                        z += load(factors, (h, j)) * phase
                target = terms[t, 4]
                for k, value in ((target, x), (target + 1, y), (target + 2, z)):
                    if first > start:
                        value += load_complex(partial, k, 0)
                    if first + size < stop:
                        store_complex(partial, k, 0, value)
                    else:
                        sums[k, 0, e], sums[k, 1, e] = total(real(value)), total(imag(value))


@kernel
def distinct_sums(
    power: np.ndarray,
    source: np.ndarray,
    scale: np.ndarray,
    products: np.ndarray,
    logarithm: np.ndarray,
    distinct: np.ndarray,
) -> None:
    """Sums over ordered tuples of distinct particles: `Series.exp`, for `WIDTH` events at a time.

    Coefficient k of the logarithm is ``power[source[k]]`` with its two parts times ``scale[k]``.
    ``logarithm`` is work space, and ``distinct`` receives the sums.
    """
    for e in range(0, distinct.shape[2], WIDTH):
        store_complex(distinct, 0, e, to_complex(1.0, 0.0))
        row = 0
        for k in range(1, len(source)):
            term = load_complex(power, source[k], e)
            value = to_complex(scale[k, 0] * real(term), scale[k, 1] * imag(term))
            store_complex(logarithm, k, 0, value)
            while row < len(products) and products[row, 0] == k:
                i, j, count = products[row, 1], products[row, 2], products[row, 3]
                value += count * load_complex(logarithm, i, 0) * load_complex(distinct, j, e)
                row += 1
            store_complex(distinct, k, e, value)


@kernel
def logarithm_of(moments: np.ndarray, products: np.ndarray, cumulants: np.ndarray) -> None:
    """`Series.log` from the first order on, for `WIDTH` events at a time."""
    for e in range(0, moments.shape[2], WIDTH):
        row = 0
        for k in range(1, len(moments)):
            value = load_complex(moments, k, e)
            while row < len(products) and products[row, 0] == k:
                i, j, count = products[row, 1], products[row, 2], products[row, 3]
                value -= count * load_complex(cumulants, i, e) * load_complex(moments, j, e)
                row += 1
            store_complex(cumulants, k, e, value)
