"""Read the columns of one spectrum, with its own weight and its daughters if it has those."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..definitions.recorded import spectrum_keyword
from ..definitions.selections import Spectrum
from ..definitions.settings import Settings
from . import evaluation
from .chunk import SpectrumColumns
from .daughters import daughter_indices
from .particles import Particles


def read_spectrum(
    name: str,
    spectrum: Spectrum,
    particles: Particles | None,
    tracks: Particles | None,
    inherited: Any,
    settings: Settings,
) -> SpectrumColumns:
    """Evaluate a spectrum on its ``particles``, whose daughters are among the ``tracks``.

    Either is None in a chunk that has no such particle to tell their fields by. ``inherited`` is
    the `Subevent` whose weight and recoil it takes, unless it has its own.
    """
    stands_alone, daughters = settings.spectra[name].stands_alone, spectrum.daughters or ()
    if particles is None:
        nothing, no_index = np.zeros(0), np.zeros(0, int)
        columns = SpectrumColumns(nothing.astype(bool), None, [nothing] * len(spectrum.axes))
        if not stands_alone:
            return columns
        return replace(
            columns, omega=nothing, recoil=nothing, daughters=(no_index,) * len(daughters)
        )

    def values(keyword: str) -> np.ndarray | None:
        column = getattr(spectrum, keyword)
        column = getattr(inherited, keyword) if column is None else column
        named = spectrum_keyword(name, keyword)
        return None if column is None else evaluation.particle_values(particles, column, named)

    columns = evaluation.spectrum_columns(particles, spectrum)
    if stands_alone:
        columns = replace(columns, omega=values("particle_weight"), recoil=values("recoil"))
    if settings.spectra[name].has_w1:
        columns = replace(columns, w1=values("w1"))
    if not daughters:
        return columns

    offsets = tracks.offsets if tracks else np.zeros_like(particles.offsets)
    named = {spectrum_keyword(name, f"daughters[{k}]"): x for k, x in enumerate(daughters)}
    indices = (
        daughter_indices(particles, x, key, columns.select, offsets) for key, x in named.items()
    )
    return replace(columns, daughters=tuple(indices), momenta=_momenta(particles, tracks))


def _momenta(candidates: Particles, tracks: Particles | None) -> Any:
    """Give the pT of both, by which the daughters are checked; or None if either has none."""
    if not (tracks and "pt" in tracks.fields and "pt" in candidates.fields):
        return None
    return tuple(evaluation.particle_values(x, "pt", "pt") for x in (candidates, tracks))
