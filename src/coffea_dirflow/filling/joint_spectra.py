"""Spectra that are filled together, so that six species cost little more than one spectrum."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..columns.chunk import Chunk, SpectrumColumns, cached_parts
from ..definitions.recorded import SpectrumSettings
from ..definitions.settings import Settings

_MOST_SPECTRA = np.iinfo(np.uint8).max
# Below this share of the particles, picking them out costs less than passing over all.
_SPARSE_SHARE = 0.4


@dataclass(frozen=True)
class Members:
    """Selections that have no particle in common."""

    #: Where they stand among those that were offered.
    positions: list[int]
    #: For each particle, which of them it passes, counted from 1; or 0.
    numbers: np.ndarray
    is_sparse: bool


@dataclass(frozen=True)
class JointSpectra:
    """Spectra that differ only in their particles, of which they share none in this chunk."""

    names: tuple[str, ...]
    members: Members
    #: Those of any of them.
    definition: SpectrumSettings
    columns: SpectrumColumns


def binning_of(spectrum: SpectrumSettings) -> Hashable:
    """Give a key that is equal for spectra that put each particle into the same bin."""
    return spectrum.axes, tuple(axis.steps for axis in spectrum.axes)


def joint_spectra_of(
    chunk: Chunk, settings: Settings, known: dict[Any, list[Members]]
) -> list[JointSpectra]:
    """Sort the spectra into sets that can be filled together.

    Those have the same axes, sign and orders, no correlation of their own, and no particle in
    common; and none `SpectrumSettings.stands_alone`. ``known`` keeps the work on the chunk's
    selections for the next analysis.
    """
    alone = {x.spectrum for x in settings.correlations.values()}
    alone |= {name for name, x in settings.spectra.items() if x.stands_alone}
    alike: dict[Hashable, list[str]] = {}
    for name, x in settings.spectra.items():
        form = binning_of(x), x.signed, id(chunk.spectra[name].sign), x.orders
        alike.setdefault(name if name in alone else form, []).append(name)
    joint_spectra = []
    for names in alike.values():
        selections = [chunk.spectra[name].select for name in names]
        key = tuple(map(id, selections))
        if key not in known:
            known[key] = _exclusive(selections)
        for members in known[key]:
            own = tuple(names[k] for k in members.positions)
            joint_spectra.append(
                JointSpectra(own, members, settings.spectra[own[0]], chunk.spectra[own[0]])
            )
    return joint_spectra


def _exclusive(selections: Sequence[np.ndarray]) -> list[Members]:
    """Sort selections into sets without overlap: each joins the first that it fits.

    A constant selection stays alone.
    """
    found: list[Members] = []
    sets: list[tuple[list[int], np.ndarray]] = []
    for k, selection in enumerate(selections):
        if selection.strides == (0,):
            found.append(Members([k], selection, is_sparse=not selection[:1].all()))
            continue
        bits = np.packbits(selection)
        for positions, taken in sets:
            if len(positions) < _MOST_SPECTRA and not (taken & bits).any():
                positions.append(k)
                taken[:] |= bits
                break
        else:
            sets.append(([k], bits))
    for positions, _ in sets:
        numbers = _numbered([selections[k] for k in positions])
        is_sparse = np.count_nonzero(numbers) < _SPARSE_SHARE * len(numbers)
        found.append(Members(positions, numbers, bool(is_sparse)))
    return found


def _numbered(selections: Sequence[np.ndarray]) -> np.ndarray:
    """For each particle, give the number of the selection that it passes, from 1; or 0."""
    numbers = np.zeros(len(selections[0]), np.uint8)
    for part in cached_parts(len(numbers)):
        # A particle of the k-th selection is added k times. Masked writing would be far slower.
        seen = np.zeros(len(numbers[part]), bool)
        for selection in reversed(selections):
            numbers[part] += np.logical_or(seen, selection[part], out=seen).view(np.uint8)
    return numbers
