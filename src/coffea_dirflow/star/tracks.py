"""The primary tracks of a picoDst, with their TOF. The scales are those of StPicoTrack."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import awkward as ak
import numpy as np

from ..columns.deferred import DeferredField, deferred_lists
from ..columns.particles import transverse_momentum
from .branches import Branches

_THOUSANDTHS = 1000
_BETA_SCALE = 20000
_HYPOTHESES = "electron", "pion", "kaon", "proton"


def primary_tracks(branches: Branches) -> ak.Array:
    """Make the collection ``Track``, whose fields `picodst` lists."""
    tracks = _PrimaryTracks(branches)
    real: dict[str, Callable[[], np.ndarray]] = {
        "px": lambda: tracks.momentum[0],
        "py": lambda: tracks.momentum[1],
        "pz": lambda: tracks.momentum[2],
        "p": lambda: tracks.p,
        "pt": lambda: tracks.pt,
        "phi": tracks.phi,
        "eta": tracks.eta,
        "dca": partial(tracks.dca, "XYZ"),
        "dca_xy": partial(tracks.dca, "XY"),
        "chi2": partial(tracks.unscaled, "mChi2"),
        "dedx": partial(tracks.stored, "mDedx"),
        **{f"nsigma_{x}": partial(tracks.unscaled, f"mNSigma{x.title()}") for x in _HYPOTHESES},
        "beta": lambda: tracks.beta,
        "m2": tracks.mass_squared,
        "tof_y": partial(tracks.of_tof, "mBTofYLocal", _THOUSANDTHS),
        "tof_z": partial(tracks.of_tof, "mBTofZLocal", _THOUSANDTHS),
    }
    whole: dict[str, Callable[[], np.ndarray]] = {
        "charge": tracks.charge,
        "hits": tracks.hits,
        "hits_max": partial(tracks.stored, "mNHitsMax"),
        "hits_dedx": partial(tracks.stored, "mNHitsDedx"),
        "row": tracks.row,
    }
    fields = {name: DeferredField("float64", values) for name, values in real.items()}
    fields |= {name: DeferredField("int32", values) for name, values in whole.items()}
    return deferred_lists(len(branches), lambda: tracks.counts, fields)


class _PrimaryTracks:
    """Works out each variable as one flat array, and keeps those that several others need."""

    def __init__(self, branches: Branches) -> None:
        self._branches = branches

    @cached_property
    def _positions(self) -> np.ndarray:
        """Where the primary tracks stand among all tracks. The others have no primary momentum."""
        px, py, pz = (self._branches.flat(f"Track.mPMomentum{axis}") for axis in "XYZ")
        return np.flatnonzero((px != 0) | (py != 0) | (pz != 0))

    @cached_property
    def _offsets_of_all(self) -> np.ndarray:
        return np.r_[0, np.cumsum(self._branches.counts("Track.mPMomentumX"))]

    @cached_property
    def counts(self) -> np.ndarray:
        return np.diff(self._positions.searchsorted(self._offsets_of_all))

    def _repeated(self, of_events: np.ndarray) -> np.ndarray:
        """Give each track the value of its event."""
        return np.repeat(of_events, self.counts)

    def stored(self, member: str) -> np.ndarray:
        return self._branches.flat(f"Track.{member}")[self._positions]

    def unscaled(self, member: str) -> np.ndarray:
        return self.stored(member) / _THOUSANDTHS

    def row(self) -> np.ndarray:
        return self._positions - self._repeated(self._offsets_of_all[:-1])

    @cached_property
    def momentum(self) -> list[np.ndarray]:
        return [self.stored(f"mPMomentum{axis}").astype(float) for axis in "XYZ"]

    @cached_property
    def pt(self) -> np.ndarray:
        px, py, _ = self.momentum
        return transverse_momentum(px, py)

    @cached_property
    def p(self) -> np.ndarray:
        return np.sqrt(self.pt**2 + self.momentum[2] ** 2)

    def phi(self) -> np.ndarray:
        px, py, _ = self.momentum
        return np.arctan2(py, px)

    def eta(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.arcsinh(self.momentum[2] / self.pt)

    def charge(self) -> np.ndarray:
        """The number of hits is stored with the sign of the charge."""
        return np.where(self.stored("mNHitsFit") > 0, 1, -1)

    def hits(self) -> np.ndarray:
        return np.abs(self.stored("mNHitsFit").astype(np.int32))

    def dca(self, axes: str) -> np.ndarray:
        """The origin is the point of the global track that is closest to the vertex."""
        squared = np.zeros(len(self._positions))
        for axis in axes:
            vertex = self._branches.event(f"mPrimaryVertex{axis}").astype(float)
            squared += (self.stored(f"mOrigin{axis}") - self._repeated(vertex)) ** 2
        return np.sqrt(squared)

    @cached_property
    def _tof_matches(self) -> tuple[np.ndarray, np.ndarray]:
        """The tracks that have a match in the TOF, and its position among the chunk's matches."""
        index = self.stored("mBTofPidTraitsIndex")
        counts = self._branches.counts("BTofPidTraits.mBTofMatchFlag")
        beyond = index >= self._repeated(counts)
        if beyond.any():
            raise ValueError(
                f"Track.mBTofPidTraitsIndex has the value {index[beyond][0]} in an event with "
                f"{self._repeated(counts)[beyond][0]} BTofPidTraits: a skim must keep them all, "
                "or renumber the index. Use the original file, or do without the TOF"
            )
        tracks = np.flatnonzero(index >= 0)
        matches = self._repeated(np.cumsum(counts) - counts)[tracks] + index[tracks]
        is_matched = self._branches.flat("BTofPidTraits.mBTofMatchFlag")[matches] > 0
        return tracks[is_matched], matches[is_matched]

    def of_tof(self, member: str, scale: int) -> np.ndarray:
        """Give a member of each track's match in the TOF, or NaN where it has none."""
        tracks, matches = self._tof_matches
        values = np.full(len(self._positions), np.nan)
        values[tracks] = self._branches.flat(f"BTofPidTraits.{member}")[matches] / scale
        return values

    @cached_property
    def beta(self) -> np.ndarray:
        """A stored 0 marks a match without a time of flight."""
        beta = self.of_tof("mBTofBeta", _BETA_SCALE)
        return np.where(beta > 0, beta, np.nan)

    def mass_squared(self) -> np.ndarray:
        return self.p**2 * (1 / self.beta**2 - 1)
