"""Work on single particles: screening out unusable ones, and their sines and cosines."""

from math import factorial, pi

import numpy as np

from .jit import kernel

#: Four turns leave room for any convention and rotation; beyond are degrees or filler values.
MAX_ANGLE = 8 * pi

# Taylor coefficients, highest first; on [-π/2, π/2] the next term is below 2e-17.
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(10, -1, -1))
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(10, -1, -1))


@kernel
def screen_angles(
    selected: np.ndarray, phi: np.ndarray, omega: np.ndarray
) -> tuple[int, int, int, int]:
    """Zero the angle and ω of particles that are unselected or unusable.

    Returns how many selected particles were usable, not finite, not in radians and of negative ω.
    """
    usable_count = not_finite = not_radians = negative = 0
    for j in range(len(phi)):
        wanted = selected[j] & (omega[j] != 0)
        finite = np.isfinite(phi[j]) & np.isfinite(omega[j])
        radians = abs(phi[j]) <= MAX_ANGLE
        usable = wanted & finite & radians
        usable_count += usable
        not_finite += wanted & (not finite)
        not_radians += wanted & finite & (not radians)
        negative += usable & (omega[j] < 0)
        phi[j] = phi[j] if usable else 0.0
        omega[j] = omega[j] if usable else 0.0
    return usable_count, not_finite, not_radians, negative


@kernel
def screen_reference(
    is_reference: np.ndarray,
    omega: np.ndarray,
    w1: np.ndarray,
    w2: np.ndarray,
    reference: np.ndarray,
) -> int:
    """Set ``reference`` to ω for reference particles; zero it, w1 and w2 for all others.

    A reference particle whose w1 or w2 is not finite loses its ω too. Returns their number.
    """
    not_finite = 0
    for j in range(len(omega)):
        wanted = is_reference[j] & (omega[j] != 0)
        finite = np.isfinite(w1[j]) & np.isfinite(w2[j])
        usable, spoilt = wanted & finite, wanted & (not finite)
        not_finite += spoilt
        omega[j] = 0.0 if spoilt else omega[j]
        reference[j] = omega[j] if usable else 0.0
        w1[j] = w1[j] if usable else 0.0
        w2[j] = w2[j] if usable else 0.0
    return not_finite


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
