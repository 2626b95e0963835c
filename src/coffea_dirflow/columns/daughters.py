"""Read the indices of candidates' daughters, and refuse those that point at no particle."""

from __future__ import annotations

import numpy as np

from ..definitions.selections import Column
from . import evaluation
from .particles import Particles


def daughter_indices(
    candidates: Particles,
    column: Column,
    keyword: str,
    select: np.ndarray,
    track_offsets: np.ndarray,
) -> np.ndarray:
    """Give one column of ``daughters=`` as whole numbers, with -1 where it holds None.

    Only the candidates that ``select`` passes must have a possible index.
    """
    named = f"{keyword}={column!r}" if isinstance(column, str) else keyword
    index = evaluation.particle_indices(candidates, column, keyword)
    if index.dtype == bool:
        raise ValueError(
            f"{named} gave true or false, but must give each candidate the index of a particle "
            "in its event, or a negative number for none"
        )
    offsets, tracks = candidates.offsets, np.diff(track_offsets)

    def first_selected(is_wrong: np.ndarray) -> tuple[int, str] | None:
        """Give the event of the first wrong index, and the start of a message about it."""
        wrong = np.flatnonzero(is_wrong & select)
        if not len(wrong):
            return None
        event = int(offsets.searchsorted(wrong[0], side="right")) - 1
        return event, f"{named} is {index[wrong[0]]} in event {event} of the chunk"

    is_float = index.dtype.kind == "f"
    if is_float and (found := first_selected(~np.isfinite(index) | (index != np.rint(index)))):
        raise ValueError(
            f"{found[1]}, which is no whole number: give the index of a particle in that event, "
            "or a negative number for none"
        )
    filled = np.flatnonzero(candidates.counts)
    may_be_beyond = len(filled) and _any_beyond(index, offsets[filled], tracks[filled])
    if may_be_beyond and (found := first_selected(index >= np.repeat(tracks, candidates.counts))):
        raise ValueError(
            f"{found[1]}, but the processor's collection has only {tracks[found[0]]} particles "
            "there. Indices count from 0 in each event, and are negative for none. If prepare= or "
            "a particles= function cuts the tracks, the indices point at wrong ones: keep all "
            "tracks, and make the cuts in reference= and select="
        )
    if is_float:
        return np.where(select & (index >= 0), index, -1).astype(np.int64)
    return index


def _any_beyond(index: np.ndarray, starts: np.ndarray, tracks: np.ndarray) -> bool:
    """Whether an index reaches its event's number of ``tracks``, or is NaN."""
    return not (np.maximum.reduceat(index, starts) < tracks).all()
