"""Serial numba kernels on plain arrays, with no fast-math assumptions.

All but `text` work on a block of whole events. Once screened, particle arrays are float64 with
`lanes.WIDTH` readable elements after their end. Event ``e`` owns ``offsets[e]:offsets[e + 1]``.
``group[e]`` is the event's row of the sums (class × subsample), or -1 if it is skipped.
"""
