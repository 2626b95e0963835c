"""c{3} and d{3} from the paper's grid: its equations defC, defD and the interpolation formulas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..definitions import layout
from ..definitions.correlator_sets import SpectrumSet
from ..definitions.correlators import reference_slots
from ..definitions.reference_indices import C3
from ..sums.flow_sums import FlowSums
from .averages import BinAverages, ReferenceAverages
from .jackknife import replicate

_Z1, _Z2 = layout.GRID_Z


@dataclass(frozen=True)
class GridCumulant:
    """c{3} or d{3} from the grid. Arrays are shaped (replica, class), and then by bin for d{3}."""

    by_radius: dict[float, np.ndarray]
    #: What the grid gives as r0 → 0, from the series sums.
    limit: np.ndarray
    #: The terms of order 1/M in that limit, which an uneven detector leaves beside the cumulant.
    finite_size: np.ndarray

    @property
    def measured(self) -> np.ndarray:
        """At the first radius, which gives the result; the others only check it."""
        return next(iter(self.by_radius.values()))


def interpolate_c3(g: np.ndarray, radius: float, multiplicity: np.ndarray | float) -> np.ndarray:
    """The paper's c{3}, for large M, from ⟨G⟩ - 1 at the 32 points on the last axis.

    C = M (⟨G⟩^(1/M) - 1) generates the cumulants. A Fourier sum over the points picks its term in
    z1*² z2, which is r0³ c{3} / 2.
    """
    c = multiplicity * np.expm1(np.log1p(g) / multiplicity)
    return (c @ (_Z1**2 * _Z2.conj())).real / (16 * radius**3)


def interpolate_d3(d: np.ndarray, radius: float) -> np.ndarray:
    """The paper's d{3} from D, less any constant, at the 16 points on the last axis.

    A Fourier sum over the points picks the term in z1* z2, which is r0² d{3}.
    """
    return (d @ (_Z1 * _Z2.conj())[: layout.GRID_BIN_POINTS]).real / (16 * radius**2)


def _mean_g(sums: FlowSums, reference: ReferenceAverages) -> np.ndarray:
    """⟨G⟩ - 1 over the events, by replica, class, radius and point."""
    return replicate(sums.layout.reference.grid.of(sums)) / reference.event_weight[..., None, None]


def grid_c3(sums: FlowSums, reference: ReferenceAverages) -> GridCumulant:
    """c{3} at each radius, divided by the share (M-1)(M-2)/M² of triplets that are distinct.

    C equals ln⟨G⟩ only for large M. It subtracts a little less of the products of lower moments,
    which leaves ``finite_size`` in an uneven detector.
    """
    m, g = np.array(reference.settings.multiplicity), _mean_g(sums, reference)
    by_radius = {
        radius: interpolate_c3(g[..., k, :], radius, m[:, None]) / ((m - 1) * (m - 2) / m**2)
        for k, radius in enumerate(reference.settings.r0)
    }
    a, b = reference.moment(1), reference.moment(-2)
    pairs = reference.moment(1, 1) * b + 2 * reference.moment(1, -2) * a
    finite_size = (3 * a * a * b - pairs).real / (m - 2)
    return GridCumulant(by_radius, reference.cumulant(C3) + finite_size, finite_size)


def grid_d3(
    sums: FlowSums, summed: SpectrumSet, reference: ReferenceAverages, bins: BinAverages
) -> GridCumulant:
    """d{3} at each radius, from D = ⟨e^{iψ} G⟩ / ⟨G⟩ and the share of pairs that are distinct.

    See "Grid sums" in docs/method.md.
    """
    settings = reference.settings
    flat_bins = (settings.classes, settings.subsamples, bins.counts.shape[1], -1)
    weights = replicate(summed.grid_weights.of(sums).reshape(flat_bins))
    weight, drawn, e1_real, e1_imag = np.moveaxis(weights, -1, 0)
    e1 = (e1_real + 1j * e1_imag) / weight

    # The shares of M and M² that single particles and pairs make up, among a particle's others.
    m = np.array(settings.multiplicity)[:, None]
    singles = 1 - drawn / weight / m
    pairs = (m - 1) / m * (1 - 2 * drawn / weight / m)

    mean_g = _mean_g(sums, reference)[..., None, :, : layout.GRID_BIN_POINTS]
    points = summed.grid.of(sums).reshape(*flat_bins, 2, layout.GRID_BIN_POINTS)
    by_radius = {}
    for k, radius in enumerate(settings.r0):
        numerator = replicate(points[..., k, 0, :] + 1j * points[..., k, 1, :]) / weight[..., None]
        g = mean_g[..., k, :]
        by_radius[radius] = (
            interpolate_d3((numerator - e1[..., None] * g) / (1 + g), radius) / pairs
        )

    a, b, c = (reference.moment(*x)[..., None] for x in ((1,), (-2,), (1, -2)))
    own, with_a, with_b, with_c = (
        bins.moment(1, reference_slots(x)) for x in ((), (1,), (-2,), (1, -2))
    )
    cross = with_a * b + with_b * a

    def limit(
        singles: np.ndarray | float, pairs: np.ndarray | float, all_pairs: np.ndarray | float
    ) -> np.ndarray:
        """D's term in z1* z2 from the series, for these shares; all are 1 for large M."""
        subtracted = singles * cross + own * (all_pairs * c - 2 * a * b)
        return (with_c - subtracted / pairs).real

    at_this_m = limit(singles, pairs, (m - 1) / m)
    return GridCumulant(by_radius, at_this_m, at_this_m - limit(1, 1, 1))
