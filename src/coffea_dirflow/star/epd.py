"""The tiles of STAR's Event Plane Detector that were hit. The geometry is that of StEpdGeom."""

from __future__ import annotations

from functools import cached_property

import awkward as ak
import numpy as np

from ..columns.deferred import DeferredField, deferred_lists
from .branches import Branches

#: In cm.
_WHEEL_Z = 375.0
_RING_EDGES = np.cumsum([4.6] + 3 * [4.4] + 13 * [5.53])
_RING_RADII = (_RING_EDGES[:-1] + _RING_EDGES[1:]) / 2

_GOOD_BIT = 1 << 30
#: In MIPs. Signals below the first are noise, and the second tames the Landau tail.
_THRESHOLD, _CAP = 0.3, 2.0


def epd_tiles(branches: Branches) -> ak.Array:
    """Make the collection ``EPD``, whose fields `picodst` lists."""
    tiles = _Tiles(branches)
    fields = {
        "phi": DeferredField("float64", tiles.phi),
        "eta": DeferredField("float64", tiles.eta),
        "radius": DeferredField("float64", tiles.radius),
        "signal": DeferredField("float64", tiles.signal),
        "nmip": DeferredField("float64", tiles.nmip),
        "ring": DeferredField("int32", tiles.ring),
        "side": DeferredField("int32", tiles.side),
        "id": DeferredField("int32", lambda: tiles.ids),
    }
    return deferred_lists(len(branches), tiles.counts, fields)


class _Tiles:
    """Works out each variable as one flat array. An id is side × (100 × supersector + tile)."""

    def __init__(self, branches: Branches) -> None:
        self._branches = branches

    def counts(self) -> np.ndarray:
        return self._branches.counts("EpdHit.mId")

    @cached_property
    def ids(self) -> np.ndarray:
        ids = self._branches.flat("EpdHit.mId").astype(np.int32)
        supersector, tile = np.divmod(np.abs(ids), 100)
        is_unknown = (supersector < 1) | (supersector > 12) | (tile < 1) | (tile > 31)
        if is_unknown.any():
            raise ValueError(
                f"EpdHit.mId has the value {ids[is_unknown][0]}, which is no tile of the EPD: the "
                "file is damaged, so leave it out, or do without the EPD"
            )
        return ids

    def side(self) -> np.ndarray:
        return np.sign(self.ids)

    def ring(self) -> np.ndarray:
        return np.abs(self.ids) % 100 // 2 + 1

    def radius(self) -> np.ndarray:
        return _RING_RADII[self.ring() - 1]

    def phi(self) -> np.ndarray:
        """Supersectors are 30° wide, and are counted from the top, in each wheel's own sense."""
        supersector, tile = np.divmod(np.abs(self.ids), 100)
        # The first tile spans its supersector, and all others one half of it.
        within = np.select([tile == 1, tile % 2 == 0], [0, 7.5], -7.5)
        degrees = 90 + self.side() * (30 * (supersector - 0.5) + within)
        return np.radians((degrees + 180) % 360 - 180)

    def eta(self) -> np.ndarray:
        vz = np.repeat(self._branches.event("mPrimaryVertexZ"), self.counts())
        return np.arcsinh((_WHEEL_Z * self.side() - vz) / self.radius())

    def nmip(self) -> np.ndarray:
        is_good = self._branches.flat("EpdHit.mQTdata") & _GOOD_BIT != 0
        return np.where(is_good, self._branches.flat("EpdHit.mnMIP"), 0)

    def signal(self) -> np.ndarray:
        nmip = self.nmip()
        return np.where(nmip < _THRESHOLD, 0, np.minimum(nmip, _CAP))
