"""Look up the daughters of candidates among the particles of their events."""

import numpy as np

from .bin_arguments import Daughters, ParticlesOfInterest
from .jit import kernel
from .lanes import WIDTH, gather, repeat, store, where_above

#: The daughters' summed pT fits a candidate if the cosine between them exceeds this, at 0.5 rad,
#: or if their sizes differ by less than this share. Chance does either for one in five.
_FITTING_COSINE, _FITTING_SHARE = 0.88, 0.02
_NEGLIGIBLE = 1e-300


@kernel
def find_positions(
    offsets: np.ndarray,
    track_offsets: np.ndarray,
    index: np.ndarray,
    taken: np.ndarray,
    positions: np.ndarray,
) -> None:
    """Turn each candidate's ``index`` within its event into a position among the block's tracks.

    It is the place after the last track for none, and for one that a row of ``taken`` has already.
    """
    none = track_offsets[-1]
    for e in range(len(offsets) - 1):
        first, count = track_offsets[e], track_offsets[e + 1] - track_offsets[e]
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            positions[j] = first + index[j] if (index[j] >= 0) & (index[j] < count) else none
    for earlier in taken:
        for k in range(len(index)):
            positions[k] = none if positions[k] == earlier[k] else positions[k]


@kernel
def find_inside(daughters: Daughters, row: int, is_inside: np.ndarray) -> None:
    """Write 1 for each candidate that has daughters, all with a weight in this ``row``; else 0."""
    omega, none = daughters.weights[row], len(daughters.cos)
    # For the moment, a missing daughter is inside, but has too little weight to count by itself.
    omega[none], least = _NEGLIGIBLE, 2 * len(daughters.positions) * _NEGLIGIBLE
    for j in range(0, len(is_inside), WIDTH):
        all_inside, weight = repeat(1.0), repeat(0.0)
        for tracks in daughters.positions:
            own = gather(omega, tracks, j)
            all_inside, weight = where_above(own, 0.0, all_inside), weight + own
        store(is_inside, j, where_above(weight, least, all_inside))
    omega[none] = 0.0


@kernel
def count_fitting(
    poi: ParticlesOfInterest,
    pt: np.ndarray,
    daughters: Daughters,
    track_pt: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add `layout.DAUGHTER_COUNTS` of each event's last candidate, if that has a bin.

    A cut among the tracks shifts the indices of the last candidates most.
    """
    for e in range(len(poi.offsets) - 1):
        j = poi.offsets[e + 1] - 1
        if j < poi.offsets[e] or poi.bins[j] < 0:
            continue
        px = py = 0.0
        is_complete = True
        for track in daughters.positions[:, j]:
            is_complete &= track < len(track_pt)
            if is_complete:
                px += track_pt[track] * daughters.cos[track]
                py += track_pt[track] * daughters.sin[track]
        size = np.sqrt(px * px + py * py)
        if is_complete and size > 0:
            has_direction = px * poi.cos[j] + py * poi.sin[j] > _FITTING_COSINE * size
            counts[0] += 1
            counts[1] += has_direction or abs(pt[j] - size) < _FITTING_SHARE * size
