"""From a bin's cumulants to its flow, in an uneven detector."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from math import prod
from operator import add
from typing import Any

import numpy as np

from ...definitions.correlator_sets import DifferentialSet
from ...definitions.correlators import BinCumulant, Slot, Slots
from ...definitions.methods.plan import coefficient_of
from ...sums.flow_sums import FlowSums
from ..averages import BinAverages
from ..bin_drift import BinDrift
from .bin_model import BinModel
from .correction import Correction
from .detector_model import Detector, Flows
from .recoil import RecoilingBins
from .recoil_averages import RecoilAverages
from .response import bin_response
from .solver import SMALLEST_FACTOR, Solution, solve

#: Stands in for a flow of 0, by which a bin's own cannot be divided out.
_FAINT = 1e-6
#: The most flow that a bin is taken to have in its recoil. Noise can make it seem far larger.
_LARGEST_FLOW = 0.5

#: The model of each term of a cumulant, with its sign. Only a component has more than one.
_Terms = list[tuple[BinModel, int]]


def unit_of(cumulant: BinCumulant, flows: Flows) -> Any:
    """What a uniform detector gives for the cumulant if the bin's own flow is 1, by Eq. (8)."""
    harmonic, partners = cumulant
    coefficient = coefficient_of((Slot("", harmonic), *partners))
    return coefficient * prod(flows[name][abs(n) - 1] for name, n in partners)


@dataclass(frozen=True)
class BinSolver:
    """Corrects the cumulants of one `DifferentialSet` for the acceptance."""

    #: These give the bins' own response.
    bins: BinAverages
    partners: Correction
    #: (replica, class, bin): the multiple of the reference's drift that each bin sees.
    multiple: Any
    #: The slots whose particles weigh a particle of interest.
    weighed_by: Slots
    #: None unless the bins are corrected for the recoil.
    recoiling: RecoilAverages | None = None

    @classmethod
    def of(
        cls,
        sums: FlowSums,
        summed: DifferentialSet,
        bins: BinAverages,
        drift: BinDrift | None,
        partners: Correction,
    ) -> BinSolver:
        multiple = drift.multiple if drift else 0
        weighed_by = sums.definition.slots_in_weight(summed.correlators)
        stored = sums.layout.spectra[str(summed.spectrum)].recoil
        recoiling = RecoilAverages.of(stored.of(sums)) if stored and partners.recoil else None
        return cls(bins, partners, multiple, weighed_by, recoiling)

    def solve(
        self, measured: Mapping[BinCumulant, np.ndarray], flows: Flows, of_grid: bool = False
    ) -> Solution:
        """Find what a uniform detector would give for one cumulant, or for one of each harmonic.

        The ``measured`` values are shaped (replica, class, bin), and the partners' ``flows``
        (replica, class). With ``of_grid``, the first cumulant comes from the paper's grid.
        """
        cumulants, values = list(measured), np.array(list(measured.values()))
        has_partner_flow = np.all([np.isfinite(unit_of(x, flows)) for x in cumulants], axis=0)
        flows = with_faint_flows(flows)
        inverse_units = [1 / np.asarray(unit_of(x, flows))[..., None] for x in cumulants]
        models = (self.models(x, flows, of_grid and k == 0) for k, x in enumerate(cumulants))
        linear, full = zip(*models, strict=True)

        def flow_of(ideal: Any, where: Any = ...) -> tuple[Any, Any]:
            """Give the v1′ and v2′ for which a uniform detector has the ``ideal`` cumulants."""
            own_flow = {1: 0, 2: 0}
            for (harmonic, _), cumulant, inverse in zip(
                cumulants, ideal, inverse_units, strict=True
            ):
                if where is not ...:
                    inverse = np.broadcast_to(inverse, where.shape)[where]
                own_flow[abs(harmonic)] = cumulant * inverse
            return own_flow[1], own_flow[2]

        identity = np.eye(len(cumulants))[..., None, None, None]
        leading = np.array(
            [[_total(x, BinModel.leading_cumulant, *flow_of(y)) for y in identity] for x in linear]
        )
        factors = np.einsum("ii...->i...", leading)
        # Two channels, say, see no second harmonic, which then cannot disturb the first.
        blind = np.broadcast_to(np.abs(factors[:, :1]) < SMALLEST_FACTOR, factors.shape)
        values = np.where(has_partner_flow[..., None], np.where(blind, 0, values), np.nan)

        def seen(ideal: np.ndarray, where: Any) -> list[np.ndarray]:
            """Give what the detector makes of those cumulants."""
            own_flow = flow_of(ideal, where)
            found = (_total(terms, BinModel.cumulant, *own_flow, where) for terms in full)
            return list(map(np.where, blind[:, where], ideal, found))

        def recoil(ideal: np.ndarray) -> list[np.ndarray]:
            shifts = (self._recoil_in(x, flows, flow_of(ideal)) for x in cumulants)
            return [np.where(is_blind, 0, x) for is_blind, x in zip(blind, shifts, strict=True)]

        leading = np.where(blind[:, None], identity, leading)
        solution = solve(values, leading, seen, recoil if self.recoiling else None)
        return solution.blinded(blind[:, 0], factors[:, 0])

    def _recoil_in(self, cumulant: BinCumulant, flows: Flows, own_flow: tuple[Any, Any]) -> Any:
        """What momentum conservation adds to a cumulant of the bins."""
        (harmonic, slots), partners = cumulant, self.partners
        if not (partners.recoil and self.recoiling):
            return 0
        v1, v2 = _within_reach(own_flow[0], self.bins.size_of_w1), _within_reach(own_flow[1], 1)
        bins = RecoilingBins(self.recoiling, harmonic, (v1, v2))
        shift = partial(
            partners.recoil.shift,
            weighed_by=self.weighed_by,
            flows=flows,
            detector=partners.detector,
            drifts=partners.drifts,
            bins=bins,
        )
        return partners.component.total_over_partners(slots, shift)

    def models(self, cumulant: BinCumulant, flows: Flows, of_grid: bool) -> tuple[_Terms, _Terms]:
        """Give the model of one cumulant with its partners to first order, and to all orders."""
        harmonic, slots = cumulant
        partners = self.partners
        own = bin_response(self.bins, harmonic, partners.drifts, self.multiple, not of_grid)
        own, terms = own.mapped(partners.applied), partners.component.terms_of_partners(slots)

        def model(detector: Detector, term: Slots) -> BinModel:
            waves = detector.partner_waves(term, flows, self.weighed_by, partners.weighed_by)
            return BinModel.of(own, waves, of_grid)

        linear, full = (
            [(model(detector, term), sign) for term, sign in terms.items()]
            for detector in (partners.detector.first_order, partners.detector)
        )
        return linear, full


def _total(terms: _Terms, predict: Callable[..., np.ndarray], *arguments: Any) -> Any:
    """Add up what a method of `BinModel` gives for each term."""
    return reduce(add, (sign * predict(model, *arguments) for model, sign in terms))


def _within_reach(flow: Any, size_of_weight: Any) -> Any:
    return flow / np.maximum(np.abs(flow) / (_LARGEST_FLOW * size_of_weight), 1)


def with_faint_flows(flows: Flows) -> Flows:
    """Where the partners have no flow to measure with, any will do for the acceptance factors."""

    def or_faint(flow: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(flow) & (flow != 0), flow, _FAINT)

    return {name: (or_faint(v1), or_faint(v2)) for name, (v1, v2) in flows.items()}
