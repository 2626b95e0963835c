"""One stage of a method, as it was measured. Arrays are shaped (replica, class)."""

from __future__ import annotations

from collections.abc import Iterable
from math import prod

import numpy as np

from ...definitions.correlators import Slots
from ...definitions.layout import SINGLE_PARTICLE_FACTORS
from ...definitions.methods.plan import CumulantFamilies
from ...sums.flow_sums import FlowSums
from ..acceptance.conditions import Conditions
from ..acceptance.detector_model import Detector
from ..acceptance.response import subevent_response
from ..averages import NO_WEIGHT, EventAverages
from ..correlations import EventTally
from ..integrated import IntegratedFlow
from ..jackknife import first_reason, reason_where, replicate

#: The single-particle averages of an even detector, which what is given is taken to have.
_EVEN = np.array([sum(x) == 0 for x in SINGLE_PARTICLE_FACTORS[1:]], complex)


class MeasuredCumulants:
    def __init__(
        self, sums: FlowSums, name: str, stage: CumulantFamilies, flow: IntegratedFlow
    ) -> None:
        self.stage, settings = stage, sums.definition
        #: The name of its moments among the sums, and in a calibration.
        self.key = f"{stage.prefix}:{name}"
        self.events = EventTally(sums.arrays[f"{stage.prefix}_events:{name}"])
        self.averages = EventAverages(stage.correlators, sums.arrays[self.key], self.events.used)
        self.reason = first_reason(
            self.events.reason(flow.averages), reason_where(self.averages.weight[0] == 0, NO_WEIGHT)
        )
        self.weighed_by = settings.yields_in(stage.correlators)

        singles = replicate(sums.arrays[f"{stage.prefix}_singles:{name}"])
        averages, shared = stage.single_particle_averages(singles)
        #: By pair of subevents and class: whether a particle belongs to both.
        self.overlaps = dict(zip(stage.pairs, (shared[0] != 0).T, strict=True))
        self.conditions = Conditions.of_fixed_detector(settings.classes, len(stage.particles))
        if settings.calibrated and sums.calibration:
            self.conditions = Conditions.of_stage(sums.calibration, name, stage)
        shape = (*singles.shape[:2], self.conditions.shares.shape[-1])
        offsets = self.conditions.offsets.reshape(*shape[1:], len(stage.particles), len(_EVEN))
        in_conditions = dict.fromkeys(
            stage.correlators.subevents, np.broadcast_to(_EVEN, (*shape, 8))
        )
        #: √⟨w_n²⟩ by subevent and n, which bounds its V. What is given has no known scale.
        self.sizes: dict[tuple[str, int], np.ndarray] = {}
        for k, subevent in enumerate(stage.particles):
            in_conditions[subevent] = averages[:, :, None, k] + offsets[:, :, k]
            for n in (1, 2):
                square = averages[0, :, k, SINGLE_PARTICLE_FACTORS.index((n, -n)) - 1]
                self.sizes[subevent, n] = np.sqrt(square.real)
        responses = {subevent: subevent_response(x) for subevent, x in in_conditions.items()}
        detector = Detector(responses, np.broadcast_to(self.conditions.shares, shape))
        self.detector = detector.mapped(flow.applied)

    def size_of(self, flow_product: Iterable[tuple[str, int]]) -> np.ndarray | float:
        return prod(self.sizes.get(factor, 1.0) for factor in flow_product)

    def overlap(self, first: str, second: str) -> np.ndarray:
        """By class."""
        same = np.full(len(self.reason), first == second)
        return self.overlaps.get((min(first, second), max(first, second)), same)

    def cumulant(self, slots: Slots) -> np.ndarray:
        return self.averages.cumulant(slots)
