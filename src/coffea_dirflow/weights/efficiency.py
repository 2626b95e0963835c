"""Particle weights that undo a detector's efficiency, which a map gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import awkward as ak
import numpy as np

from ..columns.evaluation import event_values, particle_values
from ..columns.particles import EVENTS_ATTRIBUTE, Particles, missing_field
from ..definitions.plain_data import as_list
from ..definitions.selections import Column, column_name
from ..definitions.source_text import SelfDescribing
from ..runners.fingerprint import fingerprint
from .map_sources import efficiency_map
from .maps import EfficiencyMap


@dataclass(frozen=True, eq=False, repr=False)
class EfficiencyWeights(SelfDescribing):
    """A column that gives each particle its inverse efficiency, or NaN if it has none."""

    map: EfficiencyMap
    #: Tells maps with the same name and bins apart.
    digest: str

    def __call__(self, records: ak.Array) -> ak.Array:
        particles = Particles(records)
        read = partial(_values, particles, records.attrs.get(EVENTS_ATTRIBUTE))
        with np.errstate(all="ignore"):
            weights = 1 / self.map.efficiencies(cache(read), int(particles.offsets[-1]))
        weights[~(np.isfinite(weights) & (weights > 0))] = np.nan
        return ak.unflatten(weights, particles.counts)

    def __repr__(self) -> str:
        return f"<efficiency_weights {self.digest}: {self.map}>"


def _values(particles: Particles, events: ak.Array | None, column: Column) -> np.ndarray:
    """Evaluate a column for each particle. A field that particles lack may be their event's."""
    if not isinstance(column, str) or column in particles.fields:
        return particle_values(particles, column, "columns").astype(float, copy=False)
    if events is None or len(events) != len(particles.counts):
        raise ValueError(
            f"the efficiency map needs {column!r}, which the particles lack. For a field of the "
            "event, use the weights as particle_weight=, or call them within such a function on "
            "the particles that it gets"
        )
    if column not in events.fields:
        fields = [*particles.fields, *events.fields]
        raise missing_field(column, "particles and events given to the efficiency map", fields)
    return np.repeat(event_values(events, column, "columns").astype(float), particles.counts)


def efficiency_weights(
    map: Any, columns: Column | Sequence[Column], *, outside: str = "omit"
) -> EfficiencyWeights:
    """Make a ``particle_weight`` column that is the inverse of an efficiency.

    A particle outside the map, or in a bin with no positive efficiency, gets NaN. If the analysis
    needs it, it is then left out, counted, and warned of. The map is read now, so checkpoints
    notice when it changes.

    Parameters
    ----------
    map
        A hist; a ROOT TH1, TH2, TH3, TProfile or TEfficiency, from uproot or PyROOT; a correction
        of correctionlib; or ``"FILE:NAME"`` for one of those in a ROOT or JSON file. Flow bins are
        not used. A TEfficiency gives passed / total, whatever its prior. A dict holds one map for
        each value of the first column, such as a PDG code, and may hold further dicts.
    columns
        One for each axis or input, in their order: a field of the particles, or else of their
        event, or a function of the particles. A text input of a correction takes its value here,
        such as ``"nominal"``. ``"phi"`` is turned by 2π where that brings it into the map.
    outside
        With ``"nearest"``, a particle beyond the end of an axis takes the last bin.

    Examples
    --------
    >>> import hist
    >>> protons = hist.Hist(hist.axis.Variable([0.2, 1, 3]), data=np.array([0.5, 0.8]))
    >>> weights = efficiency_weights({2212: protons}, ("pdg", "pt"))
    >>> tracks = ak.zip({"phi": 0, "pdg": [[2212, 2212, 2212, 211]], "pt": [[0.1, 0.4, 2, 2]]})
    >>> weights(tracks).tolist()
    [[nan, 2.0, 1.25, nan]]
    """
    if outside not in ("omit", "nearest"):
        raise ValueError(f"outside={outside!r} is not a choice: give 'omit' or 'nearest'")
    if isinstance(columns, set | frozenset):
        raise TypeError(f"columns={columns!r} is a set, which has no order: give a tuple")
    listed = tuple(as_list(columns))
    for column in listed:
        column_name(column, "columns")
    found = efficiency_map(map, listed, outside == "nearest")
    return EfficiencyWeights(found, fingerprint(found.content)[:6])
