"""Check the processor's ``correlations=``, while a mistake still costs nothing."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations
from numbers import Integral
from typing import Any

from .correlators import REFERENCE, Slot, Slots
from .plain_data import with_plain_text
from .recorded import CorrelationSettings
from .series import MAX_ORDER
from .subevents import MAX_HARMONIC, AnySubevent, Plane, QVector, given_columns

_EXAMPLE = "[('back', 1), ('front', 1), ('mid', -2)]"


def checked_correlations(
    correlations: Any, subevents: Mapping[str, AnySubevent], spectra: Collection[str]
) -> dict[str, CorrelationSettings]:
    """Return the user's correlations as the sums record them."""
    if not isinstance(correlations, Mapping) or not all(isinstance(x, str) for x in correlations):
        raise TypeError(
            f"correlations={correlations!r} must map names to lists of (subevent, harmonic), "
            f"such as {{'gap': {_EXAMPLE}}}"
        )
    checked = {}
    for name, given in correlations.items():
        owner = f"the correlation {name!r}"
        slots = _slots(owner, given)
        require_known_names(owner, slots, [REFERENCE, *subevents], spectra)
        require_given_fit(owner, slots, subevents)
        checked[name] = CorrelationSettings(slots, _spectrum(owner, slots, spectra))
    return checked


def _slots(owner: str, given: Any) -> Slots:
    """Turn the list that the user gave into slots. Errors name the ``owner``."""

    def is_slot(x: Any) -> bool:
        return isinstance(x, tuple | list) and len(x) == 2 and isinstance(x[0], str)

    pairs = list(given) if isinstance(given, Iterable) else [given]
    if not all(map(is_slot, pairs)):
        raise TypeError(
            f"{owner} is {given!r}, but must be a list of (subevent, harmonic), such as {_EXAMPLE}"
        )
    if not 1 <= len(pairs) <= MAX_ORDER:
        raise ValueError(
            f"{owner} has {len(pairs)} slots, which cannot be summed: give 1 to {MAX_ORDER}"
        )
    for subevent, n in pairs:
        if (
            isinstance(n, bool)
            or not isinstance(n, Integral)
            or not 0 < abs(int(n)) <= MAX_HARMONIC
        ):
            raise ValueError(
                f"{owner} gives {subevent!r} the harmonic {n!r}, which cannot be summed: "
                f"give a whole number from -{MAX_HARMONIC} to {MAX_HARMONIC}, other than 0"
            )
    return tuple(Slot(with_plain_text(subevent), int(n)) for subevent, n in pairs)


def require_known_names(
    owner: str, slots: Slots, subevents: list[str], spectra: Collection[str]
) -> None:
    """Raise a ValueError unless each slot names exactly one subevent or spectrum."""
    known = [*subevents, *spectra]
    for name, _ in slots:
        if name in subevents and name in spectra:
            raise ValueError(
                f"{owner} names {name!r}, which is both a subevent and a spectrum: "
                "rename the spectrum"
            )
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            raise ValueError(
                f"{owner} names {name!r}, which is no subevent{' or spectrum' * bool(spectra)}. "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + f"Choose from {known}, or add it to subevents="
            )


def _spectrum(owner: str, slots: Slots, spectra: Collection[str]) -> str | None:
    named = [name for name, _ in slots if name in spectra]
    if len(named) > 1:
        raise ValueError(
            f"{owner} has the spectra {named} in {len(named)} slots, but can be differential in "
            "only one: define the particles of the others as a Subevent"
        )
    return named[0] if named else None


def require_given_fit(owner: str, slots: Slots, subevents: Mapping[str, AnySubevent]) -> None:
    """A given vector or plane is one particle, of which one harmonic is known."""
    named = ((slot, subevents.get(slot.subevent)) for slot in slots)
    given = [(slot, x) for slot, x in named if isinstance(x, QVector | Plane)]
    for (name, n), subevent in given:
        own = subevent.harmonic
        if isinstance(subevent, QVector) and abs(n) != own:
            raise ValueError(
                f"{owner} gives the QVector {name!r} the harmonic {n}, but it holds only {own} and "
                f"-{own}: use one of these, or give a QVector with harmonic={abs(n)}"
            )
        if n % own:
            raise ValueError(
                f"{owner} gives the Plane {name!r} the harmonic {n}, but a plane of order {own} is "
                f"known only up to 2π/{own}: use a multiple of {own}, or a plane of another order"
            )
    for (first, a), (second, b) in combinations(given, 2):
        if given_columns(a) == given_columns(b):
            remedy = (
                "give it one slot, with the sum of the harmonics"
                if isinstance(a, Plane)
                else "fill one of them from another detector, or give its channels as a Subevent"
            )
            raise ValueError(
                f"{owner} has the same {type(a).__name__} in two slots, {first} and {second}, "
                f"which would correlate it with itself: {remedy}"
            )
