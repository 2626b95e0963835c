"""Turn the events of STAR's picoDst into plain collections and fields."""

from __future__ import annotations

import copy
from functools import partial

import awkward as ak
import numpy as np

from ..columns.deferred import DeferredField, deferred_lists, deferred_numbers
from .branches import Branches
from .epd import epd_tiles
from .tracks import primary_tracks
from .zdc import zdc_strips

_QUADRANTS = "PosEast", "NegEast", "PosWest", "NegWest"
#: Each of these fields is the sum of some members of ``Event``.
_WHOLE_NUMBERS = {
    "run": ["mRunId"],
    "event": ["mEventId"],
    "refmult": ["mRefMultPos", "mRefMultNeg"],
    "refmult2": [f"mRefMult2{x}" for x in _QUADRANTS],
    "refmult3": [f"mRefMult3{x}" for x in _QUADRANTS],
    "grefmult": ["mGRefMult"],
    "fxtmult": ["mNumberOfPrimaryTracks"],
    "tof_matches": ["mNBTOFMatch"],
    "tof_multiplicity": ["mbTofTrayMultiplicity"],
}
_REAL_NUMBERS = {
    "vx": "mPrimaryVertexX",
    "vy": "mPrimaryVertexY",
    "vz": "mPrimaryVertexZ",
    "vz_vpd": "mVzVpd",
    "magnetic_field": "mBField",
    "zdc_rate": "mZDCx",
}
_NOT_MEASURED = -999


def picodst(events: ak.Array) -> ak.Array:
    """Add plain collections and fields to the events of STAR's tree ``PicoDst``.

    Give it as ``prepare=``, or call it first in your own such function. It cuts nothing, and reads
    a branch only when a field that needs it is used. Only then is a missing branch an error.
    Momenta are in GeV, and lengths in cm.

    Parameters
    ----------
    events
        As ``BaseSchema`` gives them, from a production of August 2018 or later.

    Returns
    -------
    ak.Array
        The same events, with their branches and with these fields.

        ``run``, ``event``, ``triggers``
            Their numbers, and the list of the trigger ids.
        ``vx``, ``vy``, ``vz``, ``vz_vpd``
            The primary vertex, and its z by the VPD, which is NaN if not measured.
        ``refmult``, ``refmult2``, ``refmult3``, ``grefmult``, ``fxtmult``
            STAR's multiplicities, without the corrections of StRefMultCorr.
        ``tof_matches``, ``tof_multiplicity``, ``zdc_rate``, ``magnetic_field``
            For cuts against pile-up: the tracks matched to the TOF, its hits, and the ZDC's
            coincidences in Hz. The field is in kG.
        ``Track``
            The primary tracks, with ``px``, ``py``, ``pz``, ``p``, ``pt``, ``phi``, ``eta`` and
            ``charge``. For cuts: ``hits``, ``hits_max``, ``hits_dedx``, ``chi2``, and the global
            track's ``dca`` and ``dca_xy``. From the TPC: ``dedx`` in keV/cm, ``nsigma_pion``,
            ``nsigma_kaon``, ``nsigma_proton`` and ``nsigma_electron``. From the TOF: ``beta``,
            ``m2`` and the local position ``tof_y`` and ``tof_z``, all NaN without a match.
            ``row`` is the track's index in the event's ``Track.*`` branches.
        ``EPD``
            The tiles that were hit, with their ``id``, ``side`` (+1 west, −1 east) and ``ring``
            (1 to 16). ``phi`` and ``radius`` are those of the tile's centre about the z axis, and
            ``eta`` is seen from ``vz``. ``nmip`` is 0 in a tile that is flagged bad. ``signal`` is
            STAR's usual weight: ``nmip``, but 0 below 0.3, and at most 2.
        ``ZDC``
            The 30 strips of the ZDC-SMD, with ``side``, ``vertical``, ``strip`` (from 1),
            ``position`` and the raw ``signal``. The position is x for a vertical strip, and y for
            a horizontal one. Pedestals, gains and the beam's centre are not in the file.
    """
    branches, length = Branches(copy.copy(events)), len(events)
    events = copy.copy(events)
    for name, members in _WHOLE_NUMBERS.items():
        field = DeferredField("int64", partial(_whole_number, branches, members))
        events[name] = deferred_numbers(length, field)
    for name, member in _REAL_NUMBERS.items():
        field = DeferredField("float64", partial(_real_number, branches, member))
        events[name] = deferred_numbers(length, field)
    events["triggers"] = _triggers(branches)
    events["Track"] = primary_tracks(branches)
    events["EPD"] = epd_tiles(branches)
    events["ZDC"] = zdc_strips(branches)
    return events


def _whole_number(branches: Branches, members: list[str]) -> np.ndarray:
    return np.array([branches.event(member) for member in members], np.int64).sum(axis=0)


def _real_number(branches: Branches, member: str) -> np.ndarray:
    values = branches.event(member).astype(float)
    return np.where(values == _NOT_MEASURED, np.nan, values)


def _triggers(branches: Branches) -> ak.Array:
    def counts() -> np.ndarray:
        return ak.to_numpy(ak.num(branches.header("mTriggerIds")))

    def ids() -> np.ndarray:
        return ak.to_numpy(ak.flatten(branches.header("mTriggerIds")))

    return deferred_lists(len(branches), counts, DeferredField("int64", ids))
