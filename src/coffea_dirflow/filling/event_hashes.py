"""What an event's own content decides: its subsample, its draw and its turn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..definitions.correlators import REFERENCE
from ..definitions.settings import Settings
from ..kernels import hashing
from .blocks import Block


class EventHashes(NamedTuple):
    #: How many of the particles have a weight.
    multiplicity: np.ndarray
    #: The hash of those, or 0 if it was not needed.
    key: np.ndarray
    subsample: np.ndarray


def hashed(
    block: Block, weights: Sequence[np.ndarray], settings: Settings, known: np.ndarray
) -> EventHashes:
    """Hash each event from the angles and ``weights`` of its particles.

    An event keeps its ``known`` subsample, and is hashed only if that is -1.
    """
    found = EventHashes(np.empty_like(known), np.zeros(len(known), np.uint64), known.copy())
    seed = np.uint64(settings.seed)
    hashing.identify(block.offsets, block.phi, *weights, seed, settings.subsamples, *found)
    return found


def identify(blocks: Sequence[Block], settings: Settings, assigned: np.ndarray) -> EventHashes:
    """Give each event its subsample, by a hash of its reference particles.

    ``assigned`` has the subsamples that an earlier analysis gave. Where it is -1, it is filled in.
    """
    main, is_new = blocks[0], assigned < 0
    # A draw needs the hash of every event.
    known = np.full_like(assigned, -1) if settings.multiplicity else assigned
    multiplicity, key, subsample = hashed(main, main.weights_of(REFERENCE), settings, known)
    unhashed = is_new & (multiplicity == 0)
    if not settings.reference_alone and unhashed.any():
        # Subevents may use events with no reference particle, which would all be alike.
        _, *subevents = ((x, x.weights_of(name)) for x in blocks for name in x.first_rows)
        omegas = [(main, main.omega), *((x, own) for x in blocks for own in x.own_omegas.values())]
        for block, weights in (*subevents, *((x, (omega,) * 3) for x, omega in omegas)):
            count, _, subsample = hashed(
                block, weights, settings, np.where(unhashed, -1, subsample)
            )
            unhashed &= count == 0
    if settings.multiplicity:
        subsample = np.where(is_new, subsample, assigned)
    assigned[:] = subsample
    # Empty events all have one hash, which a variation that fills them must not inherit.
    assigned[unhashed] = -1
    return EventHashes(multiplicity, key, subsample)


def turns_of(blocks: Sequence[Block], seed: int) -> np.ndarray:
    """Choose the angle by which ``rotate=True`` turns each event.

    It comes from the first collection that has angles in the event, whatever is selected of it.
    """
    turns = np.full(len(blocks[0].offsets) - 1, np.nan)
    for block in blocks:
        hashing.choose_turns(block.offsets, block.phi, np.uint64(seed), turns)
    return np.nan_to_num(turns)
