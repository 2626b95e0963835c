"""Coarser classes and bins, from the sums alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.hist_bins import edges_of
from ..definitions.layout import EVENT_COLUMNS, TOTALS
from ..definitions.recorded import SpectrumSettings
from ..definitions.settings import Settings
from ..definitions.sums_layout import SumsLayout
from .calibration import Calibration, stratum_type

Arrays = dict[str, np.ndarray]
_FIRST_BIN_DIMENSION = 2


def _coarser(axis: Axis, wanted: Any) -> tuple[Axis, list[int]]:
    """Return the axis that joins bins as ``wanted``, and the cuts: for each of its edges, the
    number of that edge on the present axis.
    """
    if axis.is_category:
        raise ValueError(f"the axis {axis!r} has no edges to choose from: sum over all of it")
    edges = axis.edges
    if isinstance(wanted, Integral):
        if wanted < 1 or axis.size % wanted:
            raise ValueError(
                f"cannot join the {axis.size} bins of {axis.name!r} in groups of {wanted}: "
                "give a divisor of their number, or a list of edges"
            )
        cuts = list(range(0, axis.size + 1, int(wanted)))
        if axis.kind == "regular":
            return replace(axis, size=len(cuts) - 1, steps=()), cuts
        wanted = edges[cuts]
    given = np.asarray(
        edges_of(wanted) if hasattr(wanted, "edges") else wanted, dtype=float
    ).ravel()
    tolerance = 1e-9 * np.diff(edges).min()
    matches = np.isclose(given[:, None], edges, rtol=0, atol=tolerance if tolerance < np.inf else 0)
    cuts = matches.argmax(axis=1).tolist()
    if len(cuts) < 2 or not matches.any(axis=1).all() or min(np.diff(cuts)) <= 0:
        raise ValueError(
            f"cannot give {axis.name!r} the edges {given.tolist()}, as bins can only be joined: "
            f"choose two or more, in rising order, from {axis.shown_edges}"
        )
    if hasattr(wanted, "traits") and getattr(wanted, "name", "") == axis.name:
        return Axis.from_hist(wanted, "rebinning"), cuts
    return Axis(axis.name, "variable", tuple(given.tolist()), len(cuts) - 1, label=axis.label), cuts


def _join(array: np.ndarray, cuts: list[int], dimension: int) -> np.ndarray:
    """Add up the entries between each two ``cuts`` along one dimension, and drop those outside."""
    return np.add.reduceat(array.take(range(cuts[-1]), dimension), cuts[:-1], dimension)


def coarser_classes(settings: Settings, edges: Any) -> tuple[Axis | None, list[int]]:
    """Return the axis of wider classes, and the number of each of its edges on the present one.

    Without ``edges``, all classes become one, which has no axis.
    """
    if edges is None:
        return None, [0, settings.classes]
    if settings.centrality is None:
        raise ValueError(f"cannot merge classes into {edges}: these sums have no centrality axis")
    return _coarser(settings.centrality, edges)


def merge_classes(
    layout: SumsLayout, arrays: Arrays, calibration: Calibration | None, edges: Any
) -> tuple[Settings, Arrays, Calibration | None]:
    """Do the work of `FlowSums.merge_classes`, and return the parts of the new sums."""
    axis, cuts = coarser_classes(layout.settings, edges)
    multiplicity = _merged_multiplicity(layout.settings.multiplicity, cuts)
    settings = replace(layout.settings, centrality=axis, multiplicity=multiplicity)
    merged = {
        name: _join(arrays[name], cuts, 0) if stored.by_class else arrays[name].copy()
        for name, stored in layout.arrays.items()
    }

    def events_in_classes(sums: Arrays) -> int:
        used = sums[layout.reference.events.name][..., EVENT_COLUMNS.index("count")]
        return int(used.sum() + sums[layout.skipped.name].sum())

    # The new edges may leave some of the old classes out.
    left_out = events_in_classes(arrays) - events_in_classes(merged)
    merged[layout.totals.name][TOTALS.index("events_outside_centrality")] += left_out

    if calibration is not None:
        fine, coarse = calibration.sums, np.zeros(len(calibration), stratum_type(settings))
        for name in coarse.dtype.names or ():
            coarse[name] = fine[name] if name == "phi" else _join(fine[name], cuts, 1)
        calibration = Calibration.from_sums(
            settings, calibration.strata, coarse, calibration.azimuths, calibration.offsets
        )
    return settings, merged, calibration


def _merged_multiplicity(
    multiplicity: tuple[int, ...] | None, cuts: list[int]
) -> tuple[int, ...] | None:
    """Give the number of particles drawn in each wider class, which its parts must agree on."""
    if not multiplicity:
        return multiplicity
    for start, stop in pairwise(cuts):
        if len(set(multiplicity[start:stop])) > 1:
            raise ValueError(
                "cannot merge classes drawn with the multiplicities "
                f"{list(multiplicity[start:stop])}: rerun with one multiplicity for the classes "
                "that you want to merge, or use the result's average_classes"
            )
    return tuple(multiplicity[start] for start in cuts[:-1])


def _find(settings: Settings, name: str, axes: Sequence[str]) -> tuple[SpectrumSettings, list[int]]:
    """Return the spectrum ``name``, and the position of each of the named ``axes`` in it."""
    if name not in settings.spectra:
        raise ValueError(f"there is no spectrum {name!r}: choose from {list(settings.spectra)}")
    spectrum = settings.spectra[name]
    names = [axis.name for axis in spectrum.axes]
    if not set(axes) <= set(names) or len(set(axes)) < len(axes):
        raise ValueError(f"the spectrum {name!r} has the axes {names}, not {list(axes)}")
    return spectrum, [names.index(axis) for axis in axes]


def _binned_in(spectrum: str, layout: SumsLayout, arrays: Arrays) -> Arrays:
    return {name: arrays[name] for name, x in layout.arrays.items() if x.spectrum == spectrum}


def rebin(
    layout: SumsLayout, arrays: Arrays, name: str, edges: Mapping[str, Any]
) -> tuple[Settings, Arrays]:
    """Do the work of `FlowSums.rebin` for the spectrum ``name``."""
    settings = layout.settings
    spectrum, positions = _find(settings, name, list(edges))
    axes, changed = list(spectrum.axes), _binned_in(name, layout, arrays)
    for position, wanted in zip(positions, edges.values(), strict=True):
        axes[position], cuts = _coarser(axes[position], wanted)
        dimension = _FIRST_BIN_DIMENSION + position
        changed = {key: _join(array, cuts, dimension) for key, array in changed.items()}
    spectra = settings.spectra | {name: replace(spectrum, axes=tuple(axes))}
    return replace(settings, spectra=spectra), arrays | changed


def project(
    layout: SumsLayout, arrays: Arrays, name: str, axes: Sequence[str]
) -> tuple[Settings, Arrays]:
    """Do the work of `FlowSums.project` for the spectrum ``name``."""
    settings = layout.settings
    spectrum, kept = _find(settings, name, axes)
    dropped = [k for k in range(len(spectrum.axes)) if k not in kept]

    def summed(array: np.ndarray) -> np.ndarray:
        every = range(array.ndim)
        bins = (_FIRST_BIN_DIMENSION + k for k in kept)
        columns = every[_FIRST_BIN_DIMENSION + len(spectrum.axes) :]
        wanted = [*every[:_FIRST_BIN_DIMENSION], *bins, *columns]
        return np.ascontiguousarray(np.einsum(array, [*every], wanted))

    changed = {key: summed(array) for key, array in _binned_in(name, layout, arrays).items()}
    projected = replace(
        spectrum,
        axes=tuple(spectrum.axes[k] for k in kept),
        within=(*spectrum.within, *(repr(spectrum.axes[k]) for k in dropped)),
    )
    return replace(settings, spectra=settings.spectra | {name: projected}), arrays | changed
