"""The strips of the shower maximum detectors in STAR's ZDCs, placed as in StFlowEvent."""

from __future__ import annotations

from functools import partial

import awkward as ak
import numpy as np

from ..columns.deferred import DeferredField, deferred_lists
from .branches import Branches

#: In cm. The eighth vertical channel is no strip. The horizontal strips are tilted by 45°.
_X = 0.5 + 1.5 * np.arange(7)
_Y = (1.25 + 2 * np.arange(8)) / np.sqrt(2)

#: By member of ``Event``: its side, whether its strips are vertical, and their positions.
_PLANES = {
    "mZdcSmdEastVertical[8]": (-1, True, _X),
    "mZdcSmdEastHorizontal[8]": (-1, False, _Y),
    "mZdcSmdWestVertical[8]": (1, True, -_X),
    "mZdcSmdWestHorizontal[8]": (1, False, _Y),
}
#: The side, the direction, the number and the position of each strip of one event.
_STRIPS = [
    (side, is_vertical, number, position)
    for side, is_vertical, positions in _PLANES.values()
    for number, position in enumerate(positions, 1)
]
_FIELD_TYPES = {"side": "int32", "vertical": "bool", "strip": "int32", "position": "float64"}


def zdc_strips(branches: Branches) -> ak.Array:
    """Make the collection ``ZDC``, whose fields `picodst` lists."""
    events = len(branches)
    fields = {
        name: DeferredField(dtype, partial(np.tile, values, events))
        for (name, dtype), values in zip(
            _FIELD_TYPES.items(), zip(*_STRIPS, strict=True), strict=True
        )
    }
    fields["signal"] = DeferredField("float64", partial(_signals, branches))
    return deferred_lists(events, partial(np.full, events, len(_STRIPS)), fields)


def _signals(branches: Branches) -> np.ndarray:
    planes = [
        branches.event(member).reshape(-1, 8)[:, : len(positions)]
        for member, (_, _, positions) in _PLANES.items()
    ]
    return np.hstack(planes).ravel()
