"""Refuse events whose reaction plane is known to be fixed: cumulants would subtract their flow."""

from __future__ import annotations

import awkward as ak
import numpy as np

from ..definitions.settings import Settings
from .chunk import Chunk
from .evaluation import event_values

#: The event fields of `models.read`. In other events, a field of that name may not be the plane
#: of the particles as `particles=` gives them.
MODEL_FIELDS = ("b", "reaction_plane", "weight", "midrapidity")


def require_varying_planes(events: ak.Array, chunk: Chunk, settings: Settings) -> None:
    """Raise a ValueError if most events have the same true reaction plane."""
    angles = {name: x.phi for x in chunk.collections for name in x.subevents}
    planes = {f"the method {name!r}": angles[x] for name, x in settings.true_planes.items()}
    if set(MODEL_FIELDS) <= set(events.fields):
        planes["the model"] = event_values(events, "reaction_plane", "reaction_plane")
    for owner, plane in planes.items():
        values, counts = np.unique(plane[np.isfinite(plane)], return_counts=True)
        # One event shows a fixed plane only if that lies along x.
        fixed = (2 * counts > counts.sum()) & ((counts > 1) | (values == 0))
        if fixed.any():
            raise ValueError(
                f"the reaction plane of {owner} is fixed, at {values[fixed][0]:g} in "
                f"{counts[fixed][0]:,} of {len(plane):,} events, so the cumulants would subtract "
                "the flow as if it were acceptance: give the processor rotate=True"
            )
