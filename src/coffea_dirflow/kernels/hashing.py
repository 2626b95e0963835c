"""Random choices that depend only on a seed and on each event's own content.

Stored sums were made with these hashes, and runs are compared event by event: do not change them.
"""

from math import pi

import numpy as np

from .jit import inlined, kernel
from .lanes import WIDTH, first_lanes, load, repeat, total, where_above

_STEP = np.uint64(0x9E3779B97F4A7C15)
_ANGLE_STEPS = 1024
_WEIGHT_STEPS = 1024
# Keeps an event's turn independent of its subsample.
_TURN_SALT = np.uint64(0x7475726E)


@inlined
def _mix(x: np.uint64) -> np.uint64:
    """The SplitMix64 output function."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def _below(state: np.uint64, limit: int) -> np.int64:
    """A uniform integer in [0, limit)."""
    return np.int64(((_mix(state) >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32))


@inlined
def _angle_step(phi: float) -> np.int32:
    return np.int32(np.rint(phi * (_ANGLE_STEPS / (2 * pi)))) & (_ANGLE_STEPS - 1)


@kernel
def identify(
    offsets: np.ndarray,
    phi: np.ndarray,
    reference: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    seed: np.uint64,
    subsamples: int,
    multiplicity: np.ndarray,
    key: np.ndarray,
    subsample: np.ndarray,
) -> None:
    """Count each event's reference particles. Where its subsample is -1, hash them and choose one.

    The hash takes the weights too, because a calorimeter reports the same angles in every event.
    It rounds angles, and weights relative to the event's own, so that the order of particles, the
    range of phi and the unit and sign of a weight do not change it.
    """
    for e in range(len(key)):
        start, stop = offsets[e], offsets[e + 1]
        count = squares1 = squares2 = repeat(0.0)
        for j in range(start, stop, WIDTH):
            omega = first_lanes(load(reference, j), stop - j)
            count += where_above(omega, 0.0, repeat(1.0))
            a = first_lanes(omega * load(w1, j), stop - j)
            b = first_lanes(omega * load(w2, j), stop - j)
            squares1 += a * a
            squares2 += b * b
        multiplicity[e] = total(count)
        if subsample[e] >= 0:
            continue

        scale1 = _WEIGHT_STEPS / np.sqrt(total(squares1) + 1e-300)
        scale2 = _WEIGHT_STEPS / np.sqrt(total(squares2) + 1e-300)
        content = np.uint64(0)
        for i in range(np.uint64(start), np.uint64(stop)):
            angle = _angle_step(phi[i])
            # The 0.3 keeps equal weights, whose sizes may be whole or half numbers, off a step.
            size1 = np.int32(abs(reference[i] * w1[i]) * scale1 + 0.3)
            size2 = np.int32(abs(reference[i] * w2[i]) * scale2 + 0.3)
            code = _mix(np.uint64(angle + (size1 << 16) + (size2 << 32)) + _STEP)
            content += code if reference[i] > 0 else np.uint64(0)
        key[e] = _mix(content ^ _mix(seed + _STEP))
        subsample[e] = _below(key[e], subsamples)


@kernel
def choose_turns(offsets: np.ndarray, phi: np.ndarray, seed: np.uint64, turns: np.ndarray) -> None:
    """Replace each NaN in ``turns`` by an angle in [-π, π) from the event's angles, in any order.

    Angles of 0, which stand for the unusable ones, do not count. An event with no other keeps NaN.
    """
    for e in range(len(turns)):
        if not np.isnan(turns[e]):
            continue
        content = np.uint64(0)
        for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
            code = _mix(np.uint64(_angle_step(phi[j])) + _STEP)
            content += code if phi[j] != 0 else np.uint64(0)
        if content:
            key = _mix(content ^ _mix(seed + _TURN_SALT))
            turns[e] = (key >> np.uint64(11)) * (2 * pi / 2**53) - pi


@kernel
def draw(
    offsets: np.ndarray,
    group: np.ndarray,
    key: np.ndarray,
    wanted: np.ndarray,
    reference: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    positions: np.ndarray,
) -> None:
    """Keep ``wanted[e]`` reference particles of each event, drawn by position; zero the rest.

    An event with no group keeps none.
    """
    for e in range(len(key)):
        if group[e] < 0:
            for j in range(offsets[e], offsets[e + 1]):
                reference[j] = w1[j] = w2[j] = 0.0
            continue
        count = 0
        for j in range(offsets[e], offsets[e + 1]):
            positions[count] = j
            count += reference[j] > 0
        state = key[e]
        for left in range(count, wanted[e], -1):
            state += _STEP
            k = _below(state, left)
            dropped = positions[k]
            reference[dropped] = w1[dropped] = w2[dropped] = 0.0
            positions[k] = positions[left - 1]
