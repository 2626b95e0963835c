"""Work on single particles: screening out unusable ones, and their sines and cosines."""

from math import factorial, pi

import numpy as np

from ..definitions.fillers import SMALLEST_FILLER
from .jit import kernel

#: Four turns leave room for any convention and rotation; beyond are degrees or filler values.
MAX_ANGLE = 8 * pi
# In single precision, so that columns of that type are compared without being widened.
_PLAIN_ANGLE, _INFINITE = np.float32(SMALLEST_FILLER), np.float32(np.inf)

#: Neighbours are counted in different tallies, so that none waits for the last one's addition.
TALLIES = 4

# Taylor coefficients, highest first; on [-π/2, π/2] the next term is below 2e-17.
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(10, -1, -1))
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(10, -1, -1))


@kernel
def screen_angles(
    selected: np.ndarray,
    given_phi: np.ndarray,
    given_omega: np.ndarray,
    phi: np.ndarray,
    omega: np.ndarray,
) -> tuple[int, int, int, int]:
    """Copy each usable angle, and the ω of each usable particle that is selected; 0 for others.

    Returns how many selected particles were usable, not finite, not in radians and of negative ω.
    """
    # Most blocks hold nothing odd, which a loop that is three times as fast can tell.
    usable_count, is_plain = 0, True
    for j in range(len(phi)):
        angle, weight = given_phi[j], given_omega[j]
        is_plain &= (abs(angle) <= _PLAIN_ANGLE) & (weight >= 0) & (weight < _INFINITE)
        kept = weight if selected[j] else np.float32(0)
        usable_count += kept != 0
        phi[j], omega[j] = angle, kept
    if is_plain:
        return usable_count, 0, 0, 0

    usable_count = not_finite = not_radians = negative = 0
    for j in range(len(phi)):
        angle, weight = given_phi[j], given_omega[j]
        wanted = selected[j] & (weight != 0)
        finite = np.isfinite(angle) & np.isfinite(weight)
        is_filler = (angle < -SMALLEST_FILLER) & (angle == np.rint(angle))
        radians = (abs(angle) <= MAX_ANGLE) & (not is_filler)
        usable = wanted & finite & radians
        usable_count += usable
        not_finite += wanted & (not finite)
        not_radians += wanted & finite & (not radians)
        negative += usable & (weight < 0)
        phi[j] = angle if radians else 0.0
        omega[j] = weight if usable else 0.0
    return usable_count, not_finite, not_radians, negative


@kernel
def screen_weights(
    is_member: np.ndarray,
    given_w1: np.ndarray,
    given_w2: np.ndarray,
    omega: np.ndarray,
    member_omega: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
) -> int:
    """Copy ω, w1 and w2 of each particle of a subevent, and 0 for all others.

    A member whose w1 or w2 is not finite loses its ``omega`` too. Returns their number.
    """
    not_finite = 0
    for j in range(len(omega)):
        first, second, weight = given_w1[j], given_w2[j], omega[j]
        wanted = is_member[j] & (weight != 0)
        finite = np.isfinite(first) & np.isfinite(second)
        usable = wanted & finite
        not_finite += wanted & (not finite)
        member_omega[j] = weight if usable else 0.0
        w1[j] = first if usable else 0.0
        w2[j] = second if usable else 0.0
    for j in range(len(omega) if not_finite else 0):
        if is_member[j]:
            omega[j] = member_omega[j]
    return not_finite


@kernel
def tally_sizes(
    offsets: np.ndarray,
    group: np.ndarray,
    values: np.ndarray,
    bits: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """In events with a group, count values by their first 12 ``bits``, and sum the large ones."""
    for e in range(len(group)):
        if group[e] >= 0:
            for j in range(np.uint64(offsets[e]), np.uint64(offsets[e + 1])):
                sign_and_exponent = bits[j] >> np.uint64(52)
                counts[j % np.uint64(TALLIES), sign_and_exponent] += 1
                if abs(values[j]) >= SMALLEST_FILLER:
                    sums[sign_and_exponent] += values[j]


@kernel
def sincos(phi: np.ndarray, cos: np.ndarray, sin: np.ndarray) -> None:
    """Cosine and sine to 4e-15 up to `MAX_ANGLE`; a polynomial vectorises where libm does not."""
    for j in range(len(phi)):
        half_turns = np.rint(phi[j] * (1 / pi))
        x = phi[j] - half_turns * pi
        sign = 1.0 if half_turns == 2 * np.rint(0.5 * half_turns) else -1.0
        even = odd = 0.0
        for k in range(len(_SINE)):
            even = even * (x * x) + _COSINE[k]
            odd = odd * (x * x) + _SINE[k]
        cos[j] = sign * even
        sin[j] = sign * odd * x
