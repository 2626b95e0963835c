"""From a bin's cumulants to its flow, in an uneven detector."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ...definitions.correlators import BinCumulant, Slot, Slots
from ...definitions.methods.plan import coefficient_of
from ..averages import BinAverages
from .detector_model import BinModel, Detector, Flows
from .response import Response, bin_response
from .solver import SMALLEST_FACTOR, Solution, solve

#: Stands in for a flow of 0, by which a bin's own cannot be divided out.
_FAINT = 1e-6


def unit_of(cumulant: BinCumulant, flows: Flows) -> Any:
    """What a uniform detector gives for the cumulant, if the bin's own flow is 1."""
    harmonic, partners = cumulant
    coefficient = coefficient_of((Slot("", harmonic), *partners))
    return coefficient * prod(flows[name][abs(n) - 1] for name, n in partners)


@dataclass(frozen=True)
class BinSolver:
    """For the bins of one spectrum, and partners that were all taken with one weight."""

    #: These give the bins' own response.
    bins: BinAverages
    #: The partners' detector, and what the `Extraction` makes of a response.
    detector: Detector
    applied: Callable[[Response], Response]
    #: As `bin_response` takes them.
    drifts: np.ndarray
    follows: Any
    #: As `Detector.bin_model` takes them.
    weighed_by: Slots
    events_weighed_by: Slots

    def solve(
        self, measured: Mapping[BinCumulant, np.ndarray], flows: Flows, of_grid: bool = False
    ) -> Solution:
        """What a uniform detector would give for one cumulant, or for one of each harmonic.

        With ``of_grid``, the first comes from the grid.
        """
        cumulants, values = list(measured), np.array(list(measured.values()))
        known = np.all([np.isfinite(unit_of(x, flows)) for x in cumulants], axis=0)
        # Where the partners have no flow to measure with, any will do for the factors.
        flows = {
            name: tuple(np.where(np.isfinite(v) & (v != 0), v, _FAINT) for v in flow)  # type: ignore[misc]
            for name, flow in flows.items()
        }
        units = [np.broadcast_to(unit_of(x, flows)[..., None], values.shape[1:]) for x in cumulants]
        models = (self.models(x, flows, of_grid and not k) for k, x in enumerate(cumulants))
        linear, full = zip(*models, strict=True)

        def predict(models: Sequence[BinModel], ideal: Any, where: Any) -> np.ndarray:
            own = {
                n: x / unit[where] for (n, _), x, unit in zip(cumulants, ideal, units, strict=True)
            }
            return np.array([x.cumulant(own.get(1, 0), own.get(2, 0), where) for x in models])

        identity = np.eye(len(cumulants))[..., None, None, None]
        leading = predict(linear, identity, ...)
        # Two channels, say, see no second harmonic, which then cannot disturb the first.
        factors = np.einsum("ii...->i...", leading)
        blind = np.broadcast_to(np.abs(factors[:, :1]) < SMALLEST_FACTOR, factors.shape)
        values = np.where(known[..., None], np.where(blind, 0, values), np.nan)

        def seen(ideal: np.ndarray, where: np.ndarray) -> np.ndarray:
            return np.where(blind[:, None, where], ideal, predict(full, ideal, where))

        solution = solve(values, np.where(blind[:, None], identity, leading), seen)
        return solution.blinded(blind[:, 0], factors[:, 0])

    def models(
        self, cumulant: BinCumulant, flows: Flows, of_grid: bool
    ) -> tuple[BinModel, BinModel]:
        """To first order, and to all orders."""
        harmonic, partners = cumulant
        own = bin_response(self.bins, harmonic, self.drifts, self.follows, subtracted=not of_grid)

        def model(truncated: Callable[[Response], Response]) -> BinModel:
            return self.detector.mapped(truncated).bin_model(
                own.mapped(self.applied).mapped(truncated),
                partners,
                flows,
                weighed_by=self.weighed_by,
                events_weighed_by=self.events_weighed_by,
                of_grid=of_grid,
            )

        return model(Response.first_order), model(lambda response: response)
