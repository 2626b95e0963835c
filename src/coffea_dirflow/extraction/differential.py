"""The flow in each bin of a spectrum. Arrays have the bins, flattened, on their last axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..definitions.ensembles import REFERENCE, reference_slots
from ..definitions.layout import BIN_CUMULANTS, default_bins
from ..definitions.reference_indices import index_of
from ..sums.flow_sums import FlowSums
from .averages import BinAverages
from .bin_drift import BinDrift
from .detector_model import BinModel
from .integrated import IntegratedFlow, flow_point
from .interpolation import grid_d3
from .jackknife import Quantity, first_reason
from .response import Response, bin_response
from .solver import Solution, solve


@dataclass(frozen=True)
class BinFlow(Quantity):
    #: The part of the formula error that is the bin's alone; the rest all bins share.
    own_error: np.ndarray

    @property
    def shared_error(self) -> np.ndarray:
        """The rest of the formula error: that of V1 and V2, which moves all bins in proportion."""
        size = np.sqrt(np.maximum(self.formula_error**2 - self.own_error**2, 0))
        return np.sign(self.replicas[0]) * size


class DifferentialFlow:
    """The cumulants of one spectrum's bins, and the v1′ and v2′ that follow from them."""

    def __init__(self, sums: FlowSums, name: str, integrated: IntegratedFlow) -> None:
        self._integrated = integrated
        reference = integrated.averages
        self.averages = bins = BinAverages(
            sums.definition.spectra[name].ensemble, sums.arrays[f"bins:{name}"]
        )
        self.reason = first_reason(reference.reason[:, None], bins.reason)
        #: From the series, also where a grid gives d{3}.
        self.exact = {
            key: bins.cumulant(own, reference_slots(others))
            for key, (own, *others) in BIN_CUMULANTS.items()
        }
        self.drift: BinDrift | None = None
        if reference.settings.calibrated:
            self.drift = drift = BinDrift(sums.arrays[f"bin_drift:{name}"], bins, reference)
            for k, (key, (own, *_)) in enumerate(BIN_CUMULANTS.items()):
                self.exact[key] -= drift.cancelled_noise(own, sums.arrays["trends"][:, :, k])
        self.grid = grid_d3(sums, name, reference, bins) if reference.settings.r0 else None

        #: As measured, before any acceptance factor.
        self.cumulants: dict[str, Quantity] = {}
        for key, (_, *others) in BIN_CUMULANTS.items():
            sample = integrated.sample_for(index_of(BIN_CUMULANTS[key]))
            error = sample.differential_error(bins.triplets, *map(abs, others))
            self.cumulants[key] = Quantity(self.exact[key], error, self.reason)
        if self.grid:
            self.cumulants["d{3}"] = self.like_d3(self.grid.measured)

        self.factors: dict[str, np.ndarray] = {}
        self.flows: dict[tuple[int, int], BinFlow] = {}
        #: What the `flows` would be to first order, in the full sample.
        self.first_order: dict[tuple[int, int], np.ndarray] = {}
        self._add_two_particle_flows()
        self._add_three_particle_flow()

    def like_d3(self, replicas: np.ndarray) -> Quantity:
        """Another estimate of d{3}, such as the grid's, with the same formula error."""
        return Quantity(replicas, self.cumulants["d{3}"].formula_error, self.reason)

    def correlator(self, key: str) -> Quantity:
        """The plain average of the cumulant's highest moment, with nothing subtracted."""
        own, *others = BIN_CUMULANTS[key]
        replicas = self.averages.moment(own, reference_slots(others)).real
        return Quantity(replicas, self.cumulants[key].formula_error, self.reason)

    def _add_two_particle_flows(self) -> None:
        """From d1{2} = v1′ V1 and d2{2} = v2′ V2."""
        integrated = self._integrated
        squares = [integrated.powers[n, 2].replicas for n in (1, 2)]
        measured = {key: self.cumulants[key].replicas for key in ("d1{2}", "d2{2}")}
        solution = self._solve(measured, *flow_point(squares, 2, integrated.signs[2]))
        for k, key in enumerate(measured):
            self._add((k + 1, 2), key, solution, k, self.cumulants[key].formula_error)

    def _add_three_particle_flow(self) -> None:
        """From d{3} = v1′ V1 V2, together with d2{2}."""
        integrated, d3 = self._integrated, self.cumulants["d{3}"].replicas
        if self.grid:
            d3 = d3 - self.grid.finite_size * integrated.extraction.correct_acceptance
        v1, v2 = np.sqrt(integrated.powers[1, 3].replicas + 0j), integrated.v2.replicas
        measured = {"d{3}": d3 / v2[..., None], "d2{2}": self.cumulants["d2{2}"].replicas}
        error = self.cumulants["d{3}"].formula_error / v2[0, :, None]
        self._add((1, 3), "d{3}", self._solve(measured, v1, v2), 0, error)

    def _solve(self, measured: dict[str, np.ndarray], v1: np.ndarray, v2: np.ndarray) -> Solution:
        """v1′ V1 and v2′ V2, which an uneven detector mixes. d{3} is given divided by V2."""
        # Where the reference has no flow to measure with, any will do for the factors.
        v1, v2 = (np.where(np.isfinite(v) & (v != 0), v, 1) for v in (v1, v2))
        linear, full = zip(*(self._models(key, v1, v2) for key in measured), strict=True)
        shape = self.cumulants["d{3}"].replicas.shape
        v1, v2 = (np.broadcast_to(v[..., None], shape) for v in (v1, v2))
        divisors = [v2 if key == "d{3}" else np.ones(shape) for key in measured]

        def predict(models: Sequence[BinModel], products: Any, where: Any) -> list[np.ndarray]:
            own = products[0] / v1[where], products[1] / v2[where]
            pairs = zip(models, divisors, strict=True)
            return [model.cumulant(*own, where) / divisor[where] for model, divisor in pairs]

        leading = predict(linear, np.eye(2)[..., None, None, None], ...)
        return solve(list(measured.values()), leading, partial(predict, full))

    def _models(self, key: str, v1: np.ndarray, v2: np.ndarray) -> tuple[BinModel, BinModel]:
        """A cumulant's model to first order, and to all orders."""
        integrated, (harmonic, *others) = self._integrated, BIN_CUMULANTS[key]
        settings, of_grid = integrated.averages.settings, key == "d{3}" and self.grid is not None
        drifts = integrated.states.drifts * integrated.extraction.correct_acceptance
        follows = self.drift.multiple if self.drift else 0
        own = bin_response(self.averages, harmonic, drifts, follows, subtracted=not of_grid)

        def model(truncated: Callable[[Response], Response]) -> BinModel:
            return integrated.detector.mapped(truncated).bin_model(
                own.mapped(integrated.applied).mapped(truncated),
                reference_slots(others),
                {REFERENCE: (v1, v2)},
                weighed_by=settings.yields_in(default_bins(signed=False)),
                events_weighed_by=settings.yields_in(settings.ensemble),
                of_grid=of_grid,
            )

        return model(Response.first_order), model(lambda response: response)

    def _add(
        self, name: tuple[int, int], key: str, solution: Solution, k: int, error: np.ndarray
    ) -> None:
        """A bin's v′: the solution's product v′ V, with its ``error``, over the reference's V."""
        integrated = self._integrated
        reference = integrated.root(*name)
        divisor = reference.replicas[..., None]
        self.factors[key] = solution.factors[k]
        lag = integrated.first_order[name] / integrated.powers[name].replicas[0]
        self.first_order[name] = solution.first_order[k] / (divisor[0] * np.sqrt(lag)[:, None])
        replicas = solution.unknowns[k] / divisor
        own_error = np.abs(error / (solution.factors[k] * divisor[0]))
        # For v1′{3}, V1 V2 is √(c{3} V2), in which c{3} and V2 weigh as much as they do in V1.
        shared = replicas[0] * reference.formula_error[:, None] / divisor[0]
        reason = first_reason(self.reason, solution.reasons[k], reference.reason[:, None])
        self.flows[name] = BinFlow(replicas, np.hypot(own_error, shared), reason, own_error)
