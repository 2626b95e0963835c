"""Check the processor's keywords, while a mistake still costs nothing."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from .axes import DEFAULT_ACCEPTANCE_AXES, MULTIPLICITY_AXIS, PHI_AXIS, Axis, require_distinct_names
from .plain_data import as_list, with_plain_text
from .recorded import SpectrumSettings
from .reference_indices import index_of
from .selections import (
    Collection,
    Spectrum,
    recorded_collection,
    require_positive_weight,
    whole_number,
)
from .series import Index
from .settings import Settings, further_cumulants
from .strata import StratumAxis, field_of
from .sums_layout import SumsLayout

MOST_BYTES = 2**30


def _listed_axes(axes: Any) -> list[Any]:
    """A hist axis can be iterated too, over its bins."""
    return [axes] if hasattr(axes, "traits") else as_list(axes)


def checked_spectra(
    spectra: Any, particles: Collection, functions: list[Collection]
) -> dict[str, SpectrumSettings]:
    """``particles`` is the processor's collection. See `recorded_collection` for the rest."""
    if not isinstance(spectra, Mapping) or not all(
        isinstance(name, str) and isinstance(spectrum, Spectrum)
        for name, spectrum in spectra.items()
    ):
        raise TypeError(
            f"spectra={spectra!r} must map names to Spectrum objects, such as "
            "{'protons': Spectrum(hist.axis.Regular(10, -1, 1, name='y'))}"
        )
    recorded = {}
    for name, spectrum in sorted(spectra.items()):
        other = None if spectrum.particles == particles else spectrum.particles
        collection = recorded_collection(other, functions)
        recorded[name] = replace(spectrum.definition, particles=collection)
    return {name: recorded[name] for name in spectra}


def checked_cumulants(cumulants: Any) -> tuple[Index, ...]:
    listed = as_list(cumulants)
    if not all(isinstance(harmonics, Iterable) for harmonics in listed):
        raise TypeError(
            f"cumulants={cumulants!r} must be a list of tuples of harmonics, "
            "such as [(2, 2, 2, -2, -2, -2)]"
        )
    return further_cumulants([index_of(harmonics) for harmonics in listed])


def checked_multiplicity(multiplicity: Any, settings: Settings) -> tuple[int, ...] | None:
    """Give the number of particles to draw in each class, or None to use all."""
    if multiplicity is None:
        return None
    listed = as_list(multiplicity)
    if not isinstance(multiplicity, Iterable):
        listed *= settings.classes
    if len(listed) != settings.classes:
        raise ValueError(
            f"multiplicity={multiplicity!r} lists {len(listed)} numbers, but there are "
            f"{settings.classes} centrality classes: give one number, or one for each class"
        )
    return tuple(whole_number(m, "multiplicity", settings.highest_order) for m in listed)


def checked_radii(r0: Any, multiplicity: Any) -> tuple[float, ...]:
    """Give the radii of the paper's grid, which are none without ``r0=``."""
    if r0 is None:
        return ()
    radii = as_list(r0)
    positive = all(isinstance(r, int | float | np.number) and 0 < r < np.inf for r in radii)
    if not radii or not positive or len(set(radii)) < len(radii):
        raise ValueError(
            f"r0={r0!r} is impossible: give a positive radius, or several different ones"
        )
    if multiplicity is None:
        raise ValueError(
            f"r0={r0!r} asks for the paper's grid, which needs a fixed number of particles: "
            "give multiplicity= too, or leave out r0= to use the exact series"
        )
    return tuple(map(float, radii))


def checked_acceptance_axes(axes: Any) -> tuple[Axis, ...] | None:
    if axes is None:
        return None
    return tuple(Axis.from_hist(axis, "acceptance_axes") for axis in _listed_axes(axes))


def listed_strata(strata: Any) -> list[Any]:
    return [] if strata is None else with_plain_text(_listed_axes(strata))


def checked_strata(strata: list[Any], r0: Any) -> tuple[StratumAxis, ...]:
    """Give each of the strata as a field's name or as an `Axis`."""
    if not all(isinstance(x, str) or hasattr(x, "traits") for x in strata):
        raise TypeError(
            f"strata={strata!r} must list event fields or hist axes, such as "
            "['run', hist.axis.Regular(6, -30, 30, name='vz')]; add a computed field in prepare="
        )
    checked = tuple(x if isinstance(x, str) else Axis.from_hist(x, "strata") for x in strata)
    names = list(map(field_of, checked))
    if len(set(names)) < len(names):
        raise ValueError(f"strata= names the fields {names}: give each only once")
    if checked and r0 is not None:
        raise ValueError(
            f"r0={r0!r} asks for the paper's grid, which is for a fixed detector and cannot be "
            "calibrated by strata=: leave out r0= to use the exact series"
        )
    return checked


def require_consistent(settings: Settings, acceptance_axes: Sequence[Axis] | None) -> None:
    """Check what concerns several keywords together: names of axes, and the output's size."""
    if settings.weighting not in ("triplets", "events"):
        raise ValueError(
            f"weighting={settings.weighting!r} is not a choice: give 'triplets' or 'events'"
        )
    require_positive_weight(settings.particle_weight)
    histogram_axes = _histogram_axes(settings, acceptance_axes)
    require_distinct_names(histogram_axes, "the acceptance histogram, which always has phi,")
    require_distinct_names((*settings.class_axes, MULTIPLICITY_AXIS), "the multiplicity histogram")
    for name, spectrum in settings.spectra.items():
        require_distinct_names((*settings.class_axes, *spectrum.axes), f"the spectrum {name!r}")
        if settings.r0 and (spectrum.particles or spectrum.daughters):
            raise ValueError(
                f"r0={settings.r0!r} asks for the paper's grid, which can leave only a particle "
                f"itself out of its partners, but the spectrum {name!r} has particles= or "
                "daughters= of its own: leave out r0= to use the exact series"
            )
    parts = output_parts(settings, acceptance_axes)
    total = sum(parts.values())
    if total - exempt_bytes(settings) > MOST_BYTES:
        raise ValueError(
            f"{above_the_limit(total)}, most of it for {max(parts, key=parts.__getitem__)}. Use "
            "fewer bins or subsamples, several spectra with fewer axes, or correlations with fewer "
            "different slots"
        )


def exempt_bytes(settings: Settings) -> int:
    """What was added from format 9 on, which must not refuse an analysis that ran before."""
    return sum(x.nbytes for x in SumsLayout(settings).arrays.values() if x.since >= 9)


def above_the_limit(size: int) -> str:
    return f"each chunk's output would take {size / 2**30:.1f} GiB, above the limit of 1 GiB"


def _histogram_axes(settings: Settings, acceptance_axes: Sequence[Axis] | None) -> list[Axis]:
    if acceptance_axes is None:
        acceptance_axes = [choices[0] for choices in DEFAULT_ACCEPTANCE_AXES]
    return [*settings.class_axes, *acceptance_axes, PHI_AXIS]


def output_parts(settings: Settings, acceptance_axes: Sequence[Axis] | None) -> dict[str, int]:
    """The bytes of a chunk's output, by a description of what the user would have to shrink."""

    def sized(axes: Sequence[Axis]) -> list[str]:
        return [f"{axis.name} ({axis.size} bins)" for axis in axes]

    histogram_axes = _histogram_axes(settings, acceptance_axes)
    groups = [*sized(settings.class_axes), f"{settings.subsamples} subsamples"]
    parts = {
        f"the acceptance histogram, with {' × '.join(sized(histogram_axes))}": 8
        * prod(axis.size + 2 for axis in histogram_axes)
    }
    for array in SumsLayout(settings).arrays.values():
        bins = [] if array.spectrum is None else sized(settings.spectra[array.spectrum].axes)
        part = f"{array.owner}, with {' × '.join(groups + bins)}"
        parts[part] = parts.get(part, 0) + array.nbytes
    return parts
