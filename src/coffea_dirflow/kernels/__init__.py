"""Serial numba kernels on plain arrays, each with one signature and no fast-math assumptions.

They work on a block of whole events: particle arrays are float64 with `lanes.WIDTH` readable
elements after their end, and event ``e`` owns the particles ``offsets[e]:offsets[e + 1]``.
``group[e]`` is the event's row of the sums (class × subsample), or -1 if it is skipped.
"""
