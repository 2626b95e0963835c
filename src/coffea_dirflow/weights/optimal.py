"""The best w1 and w2, from the flow that an earlier run measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np

from ..columns.evaluation import (
    spectrum_columns,
)
from ..columns.particles import Particles
from ..definitions.selections import Spectrum
from ..filling.cell_numbers import cells_of
from ..result.flow_result import FlowResult


@dataclass(frozen=True, eq=False)
class _MeasuredFlow:
    """A column that gives each particle the flow that was measured in its bin."""

    #: Each spectrum with its flow by flat bin.
    tables: list[tuple[Spectrum, np.ndarray]]
    signed: bool

    def __call__(self, records: ak.Array) -> ak.Array:
        particles = Particles(records)
        weight = np.zeros(particles.offsets[-1])
        for spectrum, table in reversed(self.tables):
            columns = spectrum_columns(particles, spectrum)
            cells = cells_of(spectrum.definition.axes, columns.coordinates, len(weight))
            inside = columns.select & (cells >= 0)
            weight[inside] = table[cells[inside]]
            if self.signed and columns.sign is not None:
                weight[inside] *= np.sign(columns.sign[inside], dtype=float)
        return ak.unflatten(weight, particles.counts)


def optimal_weights(result: FlowResult, spectra: Mapping[str, Spectrum], harmonic: int = 1) -> Any:
    """The paper's best weight, w_n = v_n(pT, y), as a column for ``w1`` or ``w2``.

    Each particle gets the v1{3} or v2{2} of its bin, averaged over centrality classes, from the
    first spectrum that holds it; all others get 0. Use bins that are measured well, or other
    events for the new run: weights that follow a sample's noise find flow in that noise.

    Parameters
    ----------
    result
        That of the earlier run.
    spectra
        Some or all of that run's ``spectra=``, whose selections the result cannot hold.
    """
    if harmonic not in (1, 2):
        raise ValueError(f"harmonic={harmonic!r} has no weight: give 1 for w1 or 2 for w2")
    settings, tables = result.definition, []
    for name, spectrum in spectra.items():
        recorded = settings.spectra.get(name)
        if recorded and recorded.particles:
            raise ValueError(
                f"the spectrum {name!r} is of another collection, so its flow cannot weigh the "
                "processor's particles: leave it out"
            )
        if harmonic == 1 and spectrum.definition.has_w1:
            raise ValueError(
                f"the spectrum {name!r} has a w1=, so it measures {spectrum.definition.symbol(1)} "
                "and not the v1 that is the best weight: give one without"
            )
        if recorded != replace(spectrum.definition, particles=None):
            raise ValueError(
                f"the result has no spectrum {name!r} like {spectrum!r}: "
                f"give the spectra that it was made with, from {list(settings.spectra)}"
            )
        measured = result.spectra[name]
        flow = measured.v1[3] if harmonic == 1 else measured.v2[2]
        # The formula's errors are steadier, but an average over classes has none.
        steady = np.where(np.isnan(flow.analytic_error), flow.error, flow.analytic_error)
        valid, value, error = (
            np.reshape(x, (settings.classes, -1)) for x in (flow.valid, flow.value, steady)
        )
        if not valid.any():
            raise ValueError(
                f"the spectrum {name!r} has no valid v{harmonic} ({np.ravel(flow.reason)[0]}): "
                "leave it out, or use more events"
            )
        weight = np.where(valid, error, np.inf) ** -2
        total = np.sum(weight * np.where(valid, value, 0), axis=0)
        tables.append((spectrum, total / np.where(valid.any(axis=0), weight.sum(axis=0), 1)))
    return _MeasuredFlow(tables, signed=harmonic == 1)
