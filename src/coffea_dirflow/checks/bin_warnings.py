"""Warnings about single bins, which name them. Masks are shaped (class, flat bin)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definitions.settings import Settings
from ..extraction.correlations import MeasuredCorrelation
from ..extraction.differential import DifferentialFlow
from .detector_warnings import FACTOR_TOLERANCE

#: What parts a warning from its list of bins.
BEFORE_BINS = " The bins: "
_MOST_NAMED = 6


def of_spectrum(settings: Settings, name: str, spectrum: DifferentialFlow) -> Iterator[str]:
    bins = spectrum.averages
    filled = (bins.counts > 0) & (spectrum.reason == "")
    sparse = filled & _is_sparse(bins.filled_subsamples, settings)
    uneven = filled & ~sparse & (np.abs(spectrum.factors["d{3}"] - 1) > FACTOR_TOLERANCE)
    if sparse.any():
        yield (
            f"The spectrum {name!r} has bins with too few events for the jackknife. Rebin it, or "
            f"leave out the bins with low counts.{_named(sparse, settings, name)}"
        )
    if uneven.any():
        yield (
            f"The spectrum {name!r} has acceptance factors far from 1. Look at its .acceptance, "
            f"and check the correction with a toy of this detector.{_named(uneven, settings, name)}"
        )


def of_correlation(
    settings: Settings, name: str, correlation: MeasuredCorrelation, has_events: np.ndarray
) -> Iterator[str]:
    """Only in the classes that have enough events, as other warnings tell of the rest."""
    filled = (correlation.counts > 0) & has_events[:, None]
    sparse = filled & _is_sparse(correlation.filled_subsamples, settings)
    if sparse.any():
        named = _named(sparse, settings, str(settings.correlations[name].spectrum))
        yield (
            f"In the correlation {name!r}, some bins have too few events for the jackknife. "
            f"Rebin the spectrum.{named}"
        )


def _is_sparse(filled_subsamples: np.ndarray, settings: Settings) -> np.ndarray:
    return 2 * filled_subsamples < settings.subsamples


def _named(mask: np.ndarray, settings: Settings, spectrum: str) -> str:
    """The bins in as few words as may be: an axis is left out where all of its bins are meant."""
    axes = settings.dimensions(spectrum)
    left = mask.reshape([axis.size for axis in axes]).copy()
    whole = left.copy()
    names: list[str] = []
    while left.any() and len(names) < _MOST_NAMED:
        index: list[int | slice] = list(np.argwhere(left)[0])
        parts = []
        for k, axis in enumerate(axes):
            wider = [*index[:k], slice(None), *index[k + 1 :]]
            if whole[tuple(wider)].all():
                index = wider
            else:
                parts.append(f"{axis.name} {axis.bin_names[index[k]]}")
        names.append(", ".join(parts) or "all")
        left[tuple(index)] = False
    rest = f"; and {left.sum():,} more" if left.any() else ""
    return f"{BEFORE_BINS}{'; '.join(names)}{rest}."
