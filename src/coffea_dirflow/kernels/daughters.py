"""Look up the daughters of candidates among the particles of their events."""

import numpy as np

from .bin_arguments import LeftOut, ParticlesOfInterest
from .jit import kernel

#: The daughters' summed pT fits a candidate if the cosine between them exceeds this, at 0.5 rad,
#: or if their sizes differ by less than this share. Chance does either for one in five.
_FITTING_COSINE, _FITTING_SHARE = 0.88, 0.02


@kernel
def find_positions(
    offsets: np.ndarray,
    track_offsets: np.ndarray,
    index: np.ndarray,
    taken: np.ndarray,
    positions: np.ndarray,
) -> None:
    """Turn each candidate's ``index`` within its event into a position among the block's tracks.

    That is -1 for no track, and for one that a row of ``taken`` holds already.
    """
    for e in range(len(offsets) - 1):
        first, count = track_offsets[e], track_offsets[e + 1] - track_offsets[e]
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            positions[j] = first + index[j] if (index[j] >= 0) & (index[j] < count) else -1
    for earlier in taken:
        for k in range(len(index)):
            positions[k] = -1 if positions[k] == earlier[k] else positions[k]


@kernel
def copy_tracks(
    positions: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
    weights: np.ndarray,
    d: int,
    first_row: int,
    left_out: LeftOut,
) -> None:
    """Make the tracks at ``positions`` the d-th that are left out, with no weight where it is -1.

    Their ``weights`` fill the rows from ``first_row`` on.
    """
    left_cos, left_sin = left_out.cos[d], left_out.sin[d]
    for j in range(len(positions)):
        track = np.uint64(max(positions[j], 0))
        left_cos[j], left_sin[j] = cos[track], sin[track]
    for row in range(len(weights)):
        source, target = weights[row], left_out.weights[d, first_row + row]
        for j in range(len(positions)):
            target[j] = source[np.uint64(max(positions[j], 0))] * (positions[j] >= 0)


@kernel
def count_fitting(
    poi: ParticlesOfInterest,
    pt: np.ndarray,
    positions: np.ndarray,
    cos: np.ndarray,
    sin: np.ndarray,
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
        for track in positions[:, j]:
            is_complete &= track >= 0
            if track >= 0:
                px += track_pt[track] * cos[track]
                py += track_pt[track] * sin[track]
        size = np.sqrt(px * px + py * py)
        if is_complete and size > 0:
            has_direction = px * poi.cos[j] + py * poi.sin[j] > _FITTING_COSINE * size
            counts[0] += 1
            counts[1] += has_direction or abs(pt[j] - size) < _FITTING_SHARE * size
