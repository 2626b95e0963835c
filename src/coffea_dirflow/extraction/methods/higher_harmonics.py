"""A method's v3 and v4 about the first plane, by Eqs. (32) to (34).

Unless noted, arrays are shaped (replica, class), with the flat bins on one more axis.
"""

from __future__ import annotations

from collections import Counter
from functools import reduce
from math import prod
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from ...definitions.correlators import Correlators, Slots
from ...definitions.methods.plan import flow_product_of
from ...sums.flow_sums import FlowSums
from ..acceptance.correction import Correction
from ..acceptance.detector_model import Flows
from ..acceptance.harmonic_mixing import HarmonicMixing, PlaneWaves
from ..acceptance.solver import SMALLEST_FACTOR, TOO_LITTLE_SEEN
from ..averages import BinAverages, EventAverages, EventTally
from ..bin_drift import BinDrift
from ..differential import BinFlow
from ..integrated import IntegratedFlow
from ..jackknife import Quantity, first_reason, reason_where, without_formula
from .algebra import Evaluation


class HigherBins(NamedTuple):
    """What `HigherHarmonics` finds in some bins. Those of plain arrays are (class, bin)."""

    #: By each harmonic from 3 on.
    flows: dict[int, BinFlow]
    #: By each harmonic from 1 on: the flow before the acceptance correction.
    uncorrected: dict[int, np.ndarray]
    #: By k from 1 to 4: the root mean square of the bins' ⟨e^{ikψ}⟩ over the conditions.
    unevenness: dict[int, np.ndarray]


class HigherHarmonics:
    """The resolutions of one method for v3 and v4, with which it measures any bins."""

    def __init__(
        self,
        sums: FlowSums,
        name: str,
        integrated: IntegratedFlow,
        acceptance: Correction,
        flows: Flows,
    ) -> None:
        """The method's main set has given the ``acceptance`` and the ``flows`` of its subevents."""
        plan, _, _, summed = sums.layout.methods[name]
        assert summed is not None
        self._name, self._method = name, plan.method
        self._acceptance, self._flows = acceptance, flows
        self._weighed_by = sums.definition.slots_in_weight(summed.correlators)
        self.events = EventTally(summed.tally.of(sums))
        self.averages = EventAverages(summed, sums, self.events.used)
        self._reason = first_reason(
            self.events.reason(integrated.averages), self.averages.weightless
        )

        products = {flow_product_of(x): self._product(x) for x in plan.method.higher_moments}
        one = without_formula(np.ones(self.averages.weight.shape), self._reason)
        # The square of a vector has a positive resolution, whatever the sign of v2.
        algebra = Evaluation(name, products, {1: integrated.signs[1], 2: 1}, one)
        plan.method.higher_formula(algebra)
        #: By subevent and k: the resolution of its k-th power. None has the sides' geometric mean.
        self.resolutions = algebra.roots
        self._waves = self._plane_waves()

    def _in_even_detector(self, slots: Slots) -> Any:
        return prod(self._flows[name][0] for name, _ in slots)

    def _product(self, slots: Slots) -> Quantity:
        """Give the product of resolutions in a moment, as a uniform detector would have it."""
        correlators = Correlators((slots,), self._weighed_by)
        predicted = self._acceptance.detector.isotropic_moments(correlators, self._flows)[..., -1]
        factor = predicted.real / self._in_even_detector(slots)
        unseen = reason_where(np.abs(factor[0]) < SMALLEST_FACTOR, TOO_LITTLE_SEEN)
        measured = self.averages.isotropic_moment(slots).real
        return without_formula(measured / factor, first_reason(self._reason, unseen))

    def _plane_waves(self) -> PlaneWaves:
        """Predict the partners of each harmonic, in the mean of its cumulants."""
        method, detector = self._method, self._acceptance.detector
        harmonics = [sign * n for n in range(1, method.up_to + 1) for sign in (1, -1)]

        def by_harmonic(waves: Any) -> dict[int, np.ndarray]:
            return dict(zip(harmonics, np.moveaxis(waves, -1, 0), strict=True))

        partners = {}
        for n in range(1, method.up_to + 1):
            relative = []
            for slots in method.higher_partners(n):
                correlators = Correlators((slots,), self._weighed_by)
                weight, waves = detector.waves_of_recentred(correlators, self._flows, harmonics)
                relative.append(waves / self._in_even_detector(slots)[..., None, None])
            partners[n] = by_harmonic(np.mean(relative, axis=0))
        return PlaneWaves(by_harmonic(weight), partners)

    def _resolution(self, partners: Slots) -> Quantity:
        powers = Counter(name for name, _ in partners).items()
        return reduce(mul, (self.resolutions[key].value for key in powers))

    def in_bins(self, sums: FlowSums, spectrum: str | None, drift: BinDrift | None) -> HigherBins:
        """Measure a spectrum's bins, which have this ``drift``; or for None, the reference."""
        # The sums may be regrouped ones, which have records of their own.
        (summed,) = sums.layout.in_bins(spectrum, sums.layout.methods[self._name].higher)
        bins, cumulants = BinAverages(summed, sums), summed.correlators.cumulants
        mean_sign = bins.moment(0, signs=1).real

        by_harmonic: dict[int, list[np.ndarray]] = {}
        reason = first_reason(self._reason[:, None], bins.reason)
        for k, (n, partners) in enumerate(cumulants):
            measured = bins.with_recentred(n, partners, self.averages)
            if drift and n > 2:
                noise = drift.cancelled_noise(n, summed.partner_drift.of(sums)[:, :, k])
                measured = measured - noise * (mean_sign if n % 2 else 1)
            resolution = self._resolution(partners)
            reason = first_reason(reason, resolution.reason[:, None])
            by_harmonic.setdefault(n, []).append(measured / resolution.replicas[..., None])
        uncorrected = np.array([np.mean(x, axis=0) for x in by_harmonic.values()])

        drifts, multiple = self._acceptance.drifts, drift.multiple if drift else np.ones((1, 1, 1))
        corrected = HarmonicMixing(bins, self._waves, drifts, multiple).solve(uncorrected)
        flows = {
            n: BinFlow.from_scatter(without_formula(x, reason), np.ones(1), bins.triplets)
            for n, x in zip(by_harmonic, corrected, strict=True)
            if n > 2
        }
        shares = self._acceptance.detector.shares[0][..., None]
        changes = np.sum(shares * np.abs(drifts) ** 2, axis=1).T[..., None] * multiple[0] ** 2
        unevenness = {
            k: np.sqrt(np.abs(bins.moment(k)[0]) ** 2 + change)
            for k, change in enumerate(changes, start=1)
        }
        return HigherBins(flows, dict(zip(by_harmonic, uncorrected[:, 0], strict=True)), unevenness)
