"""Read all the columns that an analysis needs from a chunk of events."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import awkward as ak
import numpy as np

from ..definitions.axes import Axis
from ..definitions.correlators import REFERENCE
from ..definitions.recorded import SubeventSettings, keyword_name, spectrum_keyword
from ..definitions.selections import Collection, Column, Spectrum, or_one
from ..definitions.settings import Settings
from ..definitions.subevents import AnySubevent, Plane, QVector, Subevent, given_columns
from . import evaluation
from .chunk import Chunk, CollectionColumns, SubeventColumns
from .fillers import filler_positions, with_nan_at
from .fixed_arrays import repeated_particles
from .fixed_plane import require_varying_planes
from .particles import Particles
from .shared_particles import require_separate_collections
from .spectra import read_spectrum


def read_chunk(
    events: ak.Array,
    particles: Particles | None,
    find: Callable[[Collection, str], Particles | None],
    settings: Settings,
    *,
    event_weight: Column,
    subevents: Mapping[str, AnySubevent],
    spectra: Mapping[str, Spectrum],
    acceptance_axes: Sequence[Axis],
) -> Chunk:
    """``particles`` is the processor's own collection, and ``find`` gives any other.

    ``subevents`` includes the reference.
    """
    axis = settings.centrality
    centrality = evaluation.event_coordinates(events, axis) if axis else None
    weights = evaluation.event_values(events, event_weight, "event_weight")
    strata = [evaluation.stratum_coordinates(events, x) for x in settings.strata]
    collections = []
    #: The particles of each collection, and its position, by the name that the settings give it.
    known: dict[str | None, tuple[Particles | None, int]] = {}
    for names in settings.collections:
        first, recorded = next(iter(names.items()))
        subevent = subevents[first]
        if isinstance(subevent, QVector | Plane):
            collections.append(_read_given(events, first, subevent))
            continue
        found = particles
        if subevent.particles is not None:
            found = find(subevent.particles, keyword_name(first, "particles"))
        assert isinstance(recorded, SubeventSettings)
        known[recorded.particles] = found, len(collections)
        collections.append(_read_collection(found, len(events), {x: subevents[x] for x in names}))

    binned = {}
    for name, spectrum in spectra.items():
        key = settings.spectra[name].particles
        if key not in known:
            assert spectrum.particles is not None
            found = find(spectrum.particles, spectrum_keyword(name, "particles"))
            known[key] = found, len(collections)
            collections.append(_read_collection(found, len(events), {}))
        found, position = known[key]
        inherited = subevents[REFERENCE] if key is None else Subevent(particle_weight=1)
        columns = read_spectrum(name, spectrum, found, particles, inherited, settings)
        binned[name] = replace(columns, collection=position)

    acceptance = [
        evaluation.particle_coordinates(particles, axis) if particles else np.zeros(0)
        for axis in acceptance_axes
    ]
    repeated = sum(
        repeated_particles(collection, [x for x in binned.values() if x.collection == k])
        for k, collection in enumerate(collections)
    )
    chunk = Chunk(centrality, weights, strata, collections, acceptance, binned, repeated)
    require_separate_collections(chunk, settings)
    if not settings.rotate:
        require_varying_planes(events, chunk, settings)
    return chunk


def _read_collection(
    particles: Particles | None, events: int, subevents: Mapping[str, Any]
) -> CollectionColumns:
    """Evaluate the angles of one collection, and the selection and weights of its subevents."""
    if particles is None:
        return CollectionColumns.without_particles(events, subevents)

    def weight(name: str, keyword: str) -> np.ndarray:
        column = getattr(subevents[name], keyword)
        return evaluation.particle_values(particles, column, keyword_name(name, keyword))

    phi = particles.angles
    columns = {
        name: SubeventColumns(
            evaluation.particle_mask(particles, or_one(x.select), keyword_name(name, "select")),
            weight(name, "particle_weight"),
            weight(name, "w1"),
            weight(name, "w2"),
            recoil=None if x.recoil is None else weight(name, "recoil"),
        )
        for name, x in subevents.items()
    }
    return CollectionColumns(particles.offsets, particles.present, phi, columns)


def _read_given(events: ak.Array, name: str, given: QVector | Plane) -> CollectionColumns:
    """A collection with one particle in each event, which is selected unless it is NaN."""
    values = [
        evaluation.event_values(events, column, keyword_name(name, keyword)).astype(float)
        for keyword, column in given_columns(given).items()
    ]
    one = np.ones(len(events))
    if isinstance(given, Plane):
        (phi,), harmonic = values, 1
        subevent = SubeventColumns(~np.isnan(phi), omega=one, w1=one, w2=one)
    else:
        x, y = values
        phi, harmonic = np.arctan2(y, x), given.harmonic
        # A filler stays selected, so that it is counted when it is left out.
        length = with_nan_at(np.hypot(x, y), filler_positions(x, y))
        subevent = SubeventColumns(~np.isnan(phi), one, length, one, {"x": x, "y": y})
    # Half a turn of its own harmonic reverses a vector.
    turn = np.pi / given.harmonic if given.sign < 0 else 0.0
    offsets = np.arange(len(events) + 1)
    return CollectionColumns(offsets, None, phi, {name: subevent}, harmonic, turn)
