"""All that the acceptance correction knows of the subevents of one set of correlators."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...definitions.correlators import Slots
from ...definitions.layout import SINGLE_PARTICLE_FACTORS
from ...definitions.methods.component import Component
from .conditions import Conditions
from .detector_model import Detector, Flows
from .recoil import Recoil
from .response import Response, subevent_response

#: The single-particle averages of an even detector, which a vector or plane is taken to have.
_EVEN = np.array([sum(x) == 0 for x in SINGLE_PARTICLE_FACTORS[1:]], complex)
_WHOLE = Component()


@dataclass(frozen=True)
class Correction:
    #: What flow is corrected for: the measured detector, or on request a uniform one.
    detector: Detector
    #: Turns a measured response into the one that is corrected for.
    applied: Callable[[Response], Response]
    #: (class, condition, n from 1 to 4): the δ_n that are corrected for.
    drifts: np.ndarray
    #: The slots whose particles weigh an event, as in Eq. (12).
    weighed_by: Slots
    recoil: Recoil | None = None
    #: What the cumulants take of the subevents' vectors.
    component: Component = _WHOLE

    def recoil_in(self, slots: Slots, flows: Flows) -> Any:
        """What momentum conservation adds to a complex cumulant; 0 if that is not corrected."""
        if self.recoil is None:
            return 0
        return self.recoil.shift(slots, self.weighed_by, flows, self.detector, self.drifts)


def detector_in(
    conditions: Conditions, subevents: Sequence[str], particles: Sequence[str], averages: np.ndarray
) -> Detector:
    """Build the measured detector of some ``subevents``, in each of the ``conditions``.

    Those among them that are made of ``particles`` have the ``averages`` of single particles,
    shaped (replica, class, subevent, factor).
    """
    shape = (*averages.shape[:2], conditions.shares.shape[-1])
    offsets = conditions.offsets.reshape(*shape[1:], len(particles), len(_EVEN))
    by_condition = dict.fromkeys(subevents, np.broadcast_to(_EVEN, (*shape, len(_EVEN))))
    for k, subevent in enumerate(particles):
        by_condition[subevent] = averages[:, :, None, k] + offsets[:, :, k]
    responses = {subevent: subevent_response(x) for subevent, x in by_condition.items()}
    return Detector(responses, np.broadcast_to(conditions.shares, shape))
