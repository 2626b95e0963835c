"""The signs of V1 and V2, which cumulants of the reference alone cannot give."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..definitions.settings import Settings
from ..sums.flow_sums import FlowSums
from .averages import EventAverages, EventTally
from .options import Extraction, given_v2


def _choices(extraction: Extraction) -> dict[int, int | str]:
    return {1: extraction.v1_sign, 2: extraction.v2_sign}


def harmonics_signed_by(extraction: Extraction, method: str) -> list[int]:
    return [harmonic for harmonic, choice in _choices(extraction).items() if choice == method]


def require_true_planes(extraction: Extraction, settings: Settings) -> None:
    for harmonic, choice in _choices(extraction).items():
        if isinstance(choice, str) and choice not in settings.true_planes:
            raise ValueError(
                f"v{harmonic}_sign={choice!r} is not a choice: give 1, -1, or the name of a "
                f"ReactionPlane among the methods, which has {list(settings.true_planes) or 'none'}"
            )


def chosen_signs(sums: FlowSums, extraction: Extraction) -> dict[int, Any]:
    """By harmonic: 1 or -1, or one of these for each class."""
    signs: dict[int, Any] = {
        harmonic: _true_sign(sums, choice, harmonic) if isinstance(choice, str) else choice
        for harmonic, choice in _choices(extraction).items()
    }
    given = given_v2(extraction, sums.definition.classes)
    if given:
        signs[2] = np.where(given[0] < 0, -1, signs[2])
    return signs


def _true_sign(sums: FlowSums, method: str, harmonic: int) -> np.ndarray:
    """Give each class the sign of the reference's flow about a method's true plane.

    It comes from the cumulant as measured, as the acceptance correction needs the signs. It is 1
    where that has no value, of which the check "borrowed-sign" warns.
    """
    plan, main, of_reference, _ = sums.layout.methods[method]
    summed = of_reference or main
    (slots,) = (x for key, x in plan.reference_cumulants.items() if key.harmonic == harmonic)
    averages = EventAverages(summed, sums, EventTally(summed.tally.of(sums)).used)
    return np.where(averages.cumulant(slots)[0].real < 0, -1, 1)
