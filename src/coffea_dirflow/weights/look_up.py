"""Find the cell and the stratum by which a particle's weight is looked up."""

from __future__ import annotations

from collections.abc import Sequence

import awkward as ak
import numpy as np

from ..columns.evaluation import particle_coordinates, particle_values, stratum_coordinates
from ..columns.particles import EVENTS_ATTRIBUTE, Particles
from ..definitions.axes import PHI_AXIS, Axis
from ..definitions.strata import StratumAxis, listed
from ..filling.cell_numbers import cells_of, distinct_rows, strata_of
from ..kernels.binning import add_phi_axis


def cells_with_phi(particles: Particles, axes: Sequence[Axis]) -> np.ndarray:
    """Give each particle's flat bin along the ``axes``, with their flow bins, and then phi."""
    phi = particle_values(particles, "phi", "phi").astype(float)
    coordinates = [particle_coordinates(particles, axis) for axis in axes]
    cells = cells_of(axes, coordinates, len(phi), flow=True)
    add_phi_axis(cells, np.where(np.isfinite(phi), phi, 0), PHI_AXIS.size)
    return cells


def strata_numbers(records: ak.Array, axes: Sequence[StratumAxis], known: np.ndarray) -> np.ndarray:
    """Give the position of each event's stratum among the ``known`` ones, or else -1."""
    events = records.attrs.get(EVENTS_ATTRIBUTE)
    if events is None or len(events) != len(records):
        raise ValueError(
            f"these weights depend on each event's {listed(axes)}, which the particles "
            "given do not tell: use them as particle_weight=, or call them within such a "
            "function on the particles that it gets"
        )
    strata, inside = strata_of(axes, [stratum_coordinates(events, x) for x in axes])
    distinct, number = distinct_rows(np.r_[known, strata])
    positions = np.full(len(distinct), -1)
    positions[number[: len(known)]] = np.arange(len(known))
    return np.where(inside, positions[number[len(known) :]], -1)
