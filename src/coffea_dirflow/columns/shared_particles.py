"""Notice one collection under two names, whose particles would be correlated with themselves.

Collections are told apart by their ``particles=``, so two functions that return the same tracks
pass for two detectors. Their angles give them away. Two detectors with the same channels have equal
angles too, but those recur from event to event, and the angles of tracks do not.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..definitions.recorded import GivenSettings
from ..definitions.settings import Settings
from ..definitions.sums_layout import SumsLayout
from .chunk import Chunk, CollectionColumns

_COMPARED_PARTICLES, _FEWEST_COMPARED_EVENTS = 2000, 4
# Chance gives neither this many equal angles, nor this share of them.
_FEWEST_MATCHES, _SMALLEST_SHARE = 50, 0.1
_DISTINCT_SHARE_OF_TRACKS = 0.99

#: A collection, and which of its particles fill a slot.
_Selection = tuple[CollectionColumns, np.ndarray]


def require_separate_collections(chunk: Chunk, settings: Settings) -> None:
    """Raise a ValueError if a correlator has the same particles from two collections."""
    if len(chunk.collections) == 1:
        return
    # By name, and by whether that is a spectrum's: a subevent may have the same name.
    selections = {
        (name, False): (collection, subevent.select)
        for collection in chunk.collections
        for name, subevent in collection.subevents.items()
        # Given planes may be equal, as a model's are for all harmonics.
        if not isinstance(settings.subevents.get(name), GivenSettings)
    }
    for name, spectrum in chunk.spectra.items():
        selections[name, True] = chunk.collections[spectrum.collection], spectrum.select
    layout, pairs = SumsLayout(settings), set()
    for summed in layout.integrated:
        correlated = {(name, False) for name in summed.correlators.subevents}
        spectra = (x.spectrum for x in layout.differential if x.partners is summed)
        correlated |= {(name, True) for name in spectra if name is not None}
        pairs |= set(combinations(sorted(correlated & set(selections)), 2))
    for pair in sorted(pairs):
        (a, _), (b, _) = pair
        first, second = (selections[x] for x in pair)
        # Indices may say which of the processor's particles those of a spectrum are.
        has_indices = any(is_spectrum and chunk.spectra[x].daughters for x, is_spectrum in pair)
        if has_indices and any(x[0] is chunk.collections[0] for x in (first, second)):
            continue
        if first[0] is not second[0] and _share_particles(first, second):
            raise ValueError(
                f"{a!r} and {b!r} come from different particles=, but hold the same particles, "
                "which would be correlated with themselves. Give both the same name or the very "
                "same function, or leave out particles= for the processor's own collection, and "
                "make the cuts in select="
            )


def _share_particles(first: _Selection, second: _Selection) -> bool:
    """Whether the first events have many equal angles in both, and those are tracks."""
    offsets = first[0].offsets + second[0].offsets
    events = max(int(offsets.searchsorted(_COMPARED_PARTICLES)), _FEWEST_COMPARED_EVENTS)
    a, b = (
        _events_and_angles(*selection, min(events, len(offsets) - 1))
        for selection in (first, second)
    )
    if len(np.unique(a.imag)) < _DISTINCT_SHARE_OF_TRACKS * len(a):
        return False
    matches = np.bincount(a.real[np.isin(a, b)].astype(np.int64), minlength=1)
    # One event alone cannot show whether its angles recur.
    in_other_events = matches.sum() - matches.max()
    share = matches.sum() / max(min(len(a), len(b)), 1)
    return in_other_events >= _FEWEST_MATCHES and share >= _SMALLEST_SHARE


def _events_and_angles(
    collection: CollectionColumns, select: np.ndarray, events: int
) -> np.ndarray:
    """Event number + i angle of the particles selected in the first events."""
    offsets = collection.offsets[: events + 1]
    event, phi = np.repeat(np.arange(events), np.diff(offsets)), collection.phi[: offsets[-1]]
    chosen = select[: offsets[-1]] & np.isfinite(phi)
    return event[chosen] + 1j * phi[chosen].astype(float)
