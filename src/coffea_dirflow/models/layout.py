"""From what a format holds to the one layout of all models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import nan
from typing import NamedTuple

import awkward as ak
import numpy as np

from ..columns.fixed_plane import MODEL_FIELDS
from ..columns.particles import azimuth, transverse_momentum
from . import species


class Event(NamedTuple):
    """One collision's final state. The defaults are for what a format lacks."""

    #: One row for each particle, with the columns that the format's ``tracks`` takes.
    rows: np.ndarray
    b: float = nan
    reaction_plane: float = 0.0
    weight: float = 1.0
    #: The rapidity of the nucleon-nucleon centre of mass, in the frame of the momenta.
    midrapidity: float = nan


class Tracks(NamedTuple):
    """Flat columns, in GeV. Where the last two are NaN, `as_array` works them out."""

    px: np.ndarray
    py: np.ndarray
    pz: np.ndarray
    pdg: np.ndarray
    energy: np.ndarray
    charge: np.ndarray | float = nan
    #: The number of a particle's collisions, which is 0 for a spectator.
    collisions: np.ndarray | float = nan


def energy_of(px: np.ndarray, py: np.ndarray, pz: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.sqrt(px**2 + py**2 + pz**2 + mass**2)


@np.errstate(all="ignore")
def as_array(events: Sequence[Event], tracks: Tracks) -> ak.Array:
    """Join events and their tracks into the array that `models.read` gives."""
    px, py, pz, energy = map(np.array, (tracks.px, tracks.py, tracks.pz, tracks.energy))
    pdg, pt = tracks.pdg.astype(np.int32), transverse_momentum(px, py)
    charge = np.full(len(pdg), tracks.charge, np.float32)
    lacking = np.isnan(charge)
    charge[lacking] = species.charges(pdg[lacking])
    is_untouched = np.where(np.isnan(tracks.collisions), pt == 0, tracks.collisions == 0)
    columns: Mapping[str, np.ndarray] = {
        "px": px,
        "py": py,
        "pz": pz,
        "E": energy,
        "pt": pt,
        "phi": azimuth(px, py),
        "y": np.arctanh(pz / energy),
        "eta": np.arcsinh(pz / pt),
        "pdg": pdg,
        "charge": charge,
        "spectator": is_untouched & species.is_nuclear(pdg),
    }
    counts = np.array([len(event.rows) for event in events], np.int64)
    of_events = {x: np.array([getattr(e, x) for e in events], float) for x in MODEL_FIELDS}
    return ak.Array({"Track": ak.unflatten(ak.zip(columns), counts), **of_events})
