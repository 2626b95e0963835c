"""One of a method's sets of correlators as it was measured, with its subevents' detector."""

from __future__ import annotations

from dataclasses import replace
from math import prod

import numpy as np

from ...definitions.correlator_sets import IntegratedSet
from ...definitions.correlators import Slots
from ...definitions.layout import SINGLE_PARTICLE_FACTORS
from ...definitions.methods.component import Component
from ...definitions.methods.plan import CumulantFamilies, FlowProduct
from ...sums.flow_sums import FlowSums
from ..acceptance.conditions import Conditions
from ..acceptance.correction import detector_in
from ..averages import EventAverages, EventTally
from ..drift import before_calibration
from ..integrated import IntegratedFlow
from ..jackknife import first_reason, replicate


class MeasuredCumulants:
    """The averages of one set, with what the acceptance correction needs of its subevents."""

    def __init__(
        self,
        sums: FlowSums,
        summed: IntegratedSet,
        cumulants: CumulantFamilies,
        flow: IntegratedFlow,
        component: Component,
    ) -> None:
        self._sums, self.summed, self.cumulants = sums, summed, cumulants
        self.events = EventTally(summed.tally.of(sums))
        self.averages = EventAverages(summed, sums, self.events.used)
        #: (class,): why there is no value.
        self.reason = first_reason(self.events.reason(flow.averages), self.averages.weightless)

        singles, shared = summed.single_particle_averages(replicate(summed.singles.of(sums)))
        self._overlaps = dict(zip(summed.pairs, (shared[0] != 0).T, strict=True))
        #: By subevent and n, (class,): √⟨w_n²⟩, which bounds V. A vector has no known scale.
        self.sizes: dict[tuple[str, int], np.ndarray] = {}
        for k, subevent in enumerate(summed.particles):
            for n in (1, 2):
                square = singles[0, :, k, SINGLE_PARTICLE_FACTORS[1:].index((n, -n))]
                self.sizes[subevent, n] = np.sqrt(square.real)

        conditions = Conditions.of_subevents(sums, summed)
        detector = detector_in(conditions, summed.correlators.subevents, summed.particles, singles)
        weighed_by = sums.definition.slots_in_weight(summed.correlators)
        self.measured_detector = detector
        correction = flow.correction_for(detector, conditions, weighed_by)
        self.acceptance = replace(correction, component=component)

    def cumulant(self, slots: Slots) -> np.ndarray:
        """Give a cumulant of the method's component, as measured.

        A second pass has removed its non-isotropic terms, so those are put back.
        """

        def term(own: Slots) -> np.ndarray:
            if own == slots:
                return self.averages.cumulant(own).real
            return before_calibration(self._sums, self.summed, self.averages, own).real

        return self.acceptance.component.total(slots, term)

    def size_of(self, product: FlowProduct) -> np.ndarray | float:
        """The natural scale of a product of flows, from the `sizes` of its factors."""
        return prod(self.sizes.get(factor, 1.0) for factor in product)

    def overlap(self, first: str, second: str) -> np.ndarray:
        """Whether a particle belongs to both subevents, shaped (class,)."""
        is_same = np.full(len(self.reason), first == second)
        return self._overlaps.get((min(first, second), max(first, second)), is_same)
