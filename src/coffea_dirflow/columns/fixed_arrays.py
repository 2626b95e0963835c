"""Arrays of one size in all events, as C trees have them, of which a counter says how much is used.

The slots past the counter hold a filler, or the particles of an earlier event.
"""

from __future__ import annotations

from collections.abc import Iterable

import awkward as ak
import numpy as np

from .chunk import CollectionColumns, SpectrumColumns

# Fewer events than these cannot show that a slot is often left as it was.
_FEWEST_EVENTS, _SMALLEST_SHARE = 10, 0.2


def counter_of(events: ak.Array, collection: str) -> str | None:
    """The event field that counts a collection, such as nTrack, ntracks or Track_size."""
    stems = {collection.lower().replace("_", "").removesuffix("s") + x for x in ("", "s")}
    names = {before + stem for stem in stems for before in ("n", "num")}
    names |= {stem + after for stem in stems for after in ("n", "size", "count")}
    for field in events.fields:
        if field.lower().replace("_", "") in names and events[field].ndim == 1:
            return field
    return None


def fixed_size(array: ak.Array) -> int | None:
    """That of the list in each event, if its type has one."""
    kind = array.type.content
    return kind.size if isinstance(kind, ak.types.RegularType) else None


def used_slots(angles: ak.Array, counts: np.ndarray) -> np.ndarray | None:
    """A mask shaped (event, slot) of those before the ``counts``; None if all slots are in use."""
    table = ak.to_numpy(angles)
    # A detector's channels have the same angles in all events, and its counter counts those hit.
    if len(table) > 1 and np.array_equal(table, np.broadcast_to(table[0], table.shape), True):
        return None
    used = np.arange(table.shape[1]) < counts[:, None]
    return None if used.all() else used


def repeated_particles(collection: CollectionColumns, spectra: Iterable[SpectrumColumns]) -> int:
    """How many selected particles are left over in their slot from the event before.

    That shows unused slots whose counter is not known. Those come last: where the first slot
    repeats as often, the angles are those of channels. The ``spectra`` are of this collection.
    """
    sizes = np.diff(collection.offsets)
    if len(sizes) < _FEWEST_EVENTS or sizes[0] < 2 or (sizes != sizes[0]).any():
        return 0
    angles = collection.phi.reshape(len(sizes), -1)
    first, last = (np.mean(angles[1:, slot] == angles[:-1, slot]) for slot in (0, -1))
    if last < _SMALLEST_SHARE or last < 2 * first:
        return 0
    subevents = list(collection.subevents.values())
    selections = [x.select & (x.omega > 0) for x in subevents]
    for spectrum in spectra:
        omega = subevents[0].omega if spectrum.omega is None else spectrum.omega
        selections.append(spectrum.select & (omega > 0))
    selected = np.any(selections, axis=0)
    # Fillers such as -999 are left out, and counted as such.
    selected &= np.abs(collection.phi) <= 2 * np.pi
    return int(np.sum((angles[1:] == angles[:-1]) & selected.reshape(angles.shape)[1:]))
