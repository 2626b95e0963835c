"""Whether v1 misses 0 at midrapidity, and which of the five causes of that the sums support."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ..estimates.estimate import Estimate
from ..estimates.fit_warnings import chance_of, sigmas_of
from ..estimates.slope_fit import Polynomial, Profile
from ..estimates.traits import FitChoices
from ..extraction.integrated import Order, flow_name
from .detector_warnings import BIAS_TOLERANCE

#: How often chance may give a sound v1 a clear offset; and the same once a cubic term is allowed.
_FALSE_ALARMS, _FALSE_ALARMS_WITH_CUBIC = 1e-4, 1e-2
_SIGMAS = 3


@dataclass(frozen=True)
class Clues:
    """What the integrated flow says about the causes. Arrays are by the classes of the result."""

    multiplicity: np.ndarray = field(default_factory=lambda: np.full(1, np.nan))
    #: The reference's ⟨w1⟩ where it is clearly not 0, and else 0.
    unbalance: np.ndarray = field(default_factory=lambda: np.zeros(1))
    #: By each v1 from two particles: the most that the recoil can add, with its sign.
    recoil_offsets: Mapping[Order, np.ndarray] = field(default_factory=dict)
    #: Whether the integrated flow shows the recoil, and what to do about that.
    shows_recoil: bool = False
    recoil_cure: str = "recoil= corrects that"
    #: The names of the flows into which v4 leaks.
    leaking: frozenset[str] = frozenset()


@dataclass(frozen=True, repr=False)
class Offset:
    """The value of one v1 at midrapidity, in each class and each bin of the other axes."""

    polynomial: Polynomial
    #: Whether it is beyond chance, and over 1% of the largest v1.
    is_clear: bool
    by_class: bool

    @property
    def value(self) -> Estimate:
        return self.polynomial.terms[0]

    @property
    def sigmas(self) -> np.ndarray:
        return sigmas_of(self.value)

    @property
    def is_off(self) -> np.ndarray:
        """Which of the values stand out."""
        sizes = np.abs(self.sigmas)
        return sizes >= min(_SIGMAS, sizes.max())

    @property
    def classes(self) -> list[int]:
        return np.unique(np.nonzero(self.is_off)[0]).tolist() if self.by_class else [0]

    @property
    def worst(self) -> tuple[int, ...]:
        """The index of the most significant value."""
        return tuple(map(int, np.unravel_index(np.abs(self.sigmas).argmax(), self.sigmas.shape)))

    def of_classes(self, array: np.ndarray) -> np.ndarray:
        """Give an array over the classes the shape of the values."""
        shape = self.sigmas.shape
        return (
            np.broadcast_to(array.T, shape[::-1]).T if self.by_class else np.full(shape, array[0])
        )

    def __repr__(self) -> str:
        return "up to " * (self.sigmas.size > 1) + repr(self.value[self.worst])


class MidrapidityChecks:
    """Checks the v1 of one spectrum, by any order, with one choice of the fit."""

    def __init__(
        self,
        profile_of: Callable[[Order], Profile],
        choices: FitChoices,
        clues: Clues,
        is_odd: bool,
    ) -> None:
        """``is_odd`` says whether v1 should be odd along the fit's axis, as it is in rapidity."""
        self.is_odd = is_odd
        self._profile_of, self.choices, self._clues = profile_of, choices, clues
        self._profiles: dict[Order, Profile] = {}
        self._offsets: dict[Order, Offset] = {}

    def profile(self, order: Order) -> Profile:
        if order not in self._profiles:
            self._profiles[order] = self._profile_of(order)
        return self._profiles[order]

    def offset(self, order: Order) -> Offset:
        if order not in self._offsets:
            self._offsets[order] = self._fit_offset(self.profile(order))
        return self._offsets[order]

    def _fit_offset(self, profile: Profile) -> Offset:
        """On one side of midrapidity, a v1 that bends can pass for one with an offset."""
        fitted = profile.polynomial({0, *self.choices.powers}, self.choices)
        intercept = fitted.terms[0]
        largest = np.abs(np.nan_to_num(profile.flow.value)).max(axis=-1)
        is_large = np.abs(intercept.value) > BIAS_TOLERANCE * largest
        is_clear = bool(np.any(is_large & (sigmas_of(intercept) != 0)))
        is_clear = is_clear and chance_of(intercept) < _FALSE_ALARMS
        if is_clear and not self.choices.cubic:
            with_cubic = profile.polynomial({0, 1, 3}, self.choices).terms[0]
            # Too few bins for a cubic term leave the offset standing.
            is_clear = not chance_of(with_cubic) >= _FALSE_ALARMS_WITH_CUBIC
        return Offset(fitted, bool(is_clear), profile.by_class)

    def orders_with_recoil(self) -> list[Order]:
        """List each v1 from two particles whose offset has the recoil's sign and size."""
        found = []
        for order, limit in self._clues.recoil_offsets.items():
            if not (self.is_odd and np.any(limit)):
                continue
            offset = self.offset(order)
            limits, value = offset.of_classes(limit), offset.value
            lies_within = np.abs(value.value) - _SIGMAS * value.error < np.abs(limits)
            fits = lies_within & (np.sign(limits) == np.sign(offset.sigmas))
            if offset.is_clear and fits[offset.worst] and not self._is_shared(order, 3):
                found.append(order)
        return found

    def _is_shared(self, order: Order, other: Order) -> bool:
        """Whether the ``other`` v1 clearly has about the same offset."""
        mine, theirs = self.offset(order), self.offset(other)
        if not (abs(theirs.sigmas[mine.worst]) > _SIGMAS and mine.sigmas[mine.worst]):
            return False
        return 0.5 < theirs.value[mine.worst].value / mine.value[mine.worst].value < 2

    def _has_leak(self, order: Order) -> bool:
        judged = 3 if isinstance(order, int) else order[0] if isinstance(order, tuple) else order
        return f"{flow_name(1, judged)} of {self.profile(3).spectrum!r}" in self._clues.leaking

    def _has_recoil(self, order: Order) -> bool:
        """A method feels the recoil only if its sides share it."""
        if not isinstance(order, int):
            name = order[0] if isinstance(order, tuple) else order
            if not any(isinstance(x, tuple) and x[0] == name for x in self._clues.recoil_offsets):
                return False
        return self._clues.shows_recoil or bool(self.orders_with_recoil())

    def has_bias(self, order: Order) -> bool:
        """Whether the sums show a leak or the recoil, which can bend v1 as well as shift it."""
        return self.is_odd and (self._has_leak(order) or self._has_recoil(order))

    @np.errstate(all="ignore")
    def _grows_with_multiplicity(self, order: Order) -> bool:
        """Whether the most crowded class crosses 0 further from midrapidity than the emptiest."""
        offset, multiplicity = self.offset(order), self._clues.multiplicity
        if not offset.by_class or np.isfinite(multiplicity).sum() < 2:
            return False
        shift = offset.value / offset.polynomial.terms[1]
        crowded, empty = (
            shift[(find(multiplicity), *offset.worst[1:])] for find in (np.nanargmax, np.nanargmin)
        )
        is_doubled = abs(crowded.value) > 2 * abs(empty.value)
        return is_doubled and np.sign(crowded.value) * sigmas_of(crowded - empty) > _SIGMAS

    def causes(self, order: Order, zero: float | None) -> str:
        """Name the five causes, with first those that the sums support. v1 may cross a ``zero``."""
        clues, is_crowded = self._clues, self._grows_with_multiplicity(order)
        unbalance = clues.unbalance[np.abs(clues.unbalance).argmax()] * isinstance(order, int)
        crossing = "" if zero is None else f" while v1 crosses 0 near {round(zero, 2) + 0.0:g}"
        causes = {
            "a hole on one side (flattening_weights cures that, with harmonics=4)": (
                self._has_leak(order)
            ),
            f"momentum conservation ({clues.recoil_cure})": self._has_recoil(order),
            f"a wrong midrapidity (check midrapidity, which is taken as "
            f"{self.choices.midrapidity:g}{crossing}, and set it with Extraction(midrapidity=) or "
            "--midrapidity)": self._is_shared(order, 2 if order == 3 else 3) and not is_crowded,
            "tracks that are lost where they are dense (correct the efficiency for the local "
            "density, with particle_weight=)": is_crowded,
            "an unbalanced w1, which lets in flow that is even in rapidity ("
            + f"⟨w1⟩ is {unbalance:.2g}: " * bool(unbalance)
            + "use w1 = y - ⟨y⟩)": bool(unbalance),
        }
        supported = [cause for cause, is_supported in causes.items() if is_supported]
        others = [cause for cause in causes if cause not in supported]
        text = f"The sums point to {'; then to '.join(supported)}. " * bool(supported)
        lead = "Other causes" if supported else "The causes"
        if others:
            text += f"{lead} of a v1 that misses 0 at midrapidity are {'; '.join(others)}. "
        return text + "Moving midrapidity or narrowing the range would hide the other four"
