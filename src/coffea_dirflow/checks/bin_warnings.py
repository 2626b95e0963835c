"""Warnings about single bins, which name them. Masks are shaped (class, flat bin)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definitions.flow_warning import WarningText
from ..definitions.settings import Settings
from ..extraction.correlations import MeasuredCorrelation
from ..extraction.extracted import ExtractedFlow
from ..extraction.peak import templates_of
from .detector_warnings import FACTOR_TOLERANCE
from .event_warnings import suit_the_jackknife

_MOST_NAMED = 6


def empty_spectra(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    for name, spectrum in extracted.spectra.items():
        # A peak that was not found has a warning of its own.
        has_failed = name in extracted.fits and extracted.fits[name].failure
        if not (has_failed or spectrum.averages.filled_subsamples[k].any()):
            text = f"The spectrum {name!r} is empty. Check its select= and the ranges of its axes."
            yield WarningText("empty-spectrum", text, spectrum=name)


def of_bins(extracted: ExtractedFlow) -> Iterator[WarningText]:
    """Each of these warnings is for all classes together, and names the bins."""
    settings = extracted.sums.definition
    # Only the counts of a template are used.
    templates = templates_of(extracted.integrated.extraction.peaks)
    for name in (x for x in extracted.spectra if x not in templates):
        yield from _of_spectrum(extracted, name)
        for method in extracted.methods:
            yield from _without_gap(extracted, name, method)
    for name, correlation in extracted.correlations.items():
        if correlation.spectrum is not None:
            yield from _of_correlation(settings, name, correlation)


def _of_spectrum(extracted: ExtractedFlow, name: str) -> Iterator[WarningText]:
    settings, spectrum = extracted.sums.definition, extracted.spectra[name]
    bins = spectrum.averages
    filled = (bins.counts > 0) & (spectrum.reason == "")
    if name in extracted.yields:
        # A weak signal has a warning of its own, and its acceptance is mostly noise.
        filled &= ~extracted.yields[name].is_weak.reshape(filled.shape)
    sparse = filled & _is_sparse(bins.filled_subsamples, settings)
    factors = extracted.without_errors(name).factors["d{3}"]
    uneven = filled & ~sparse & (np.abs(factors - 1) > FACTOR_TOLERANCE)
    if sparse.any():
        text = (
            f"The spectrum {name!r} has bins with too few events for the jackknife. Rebin it, or "
            f"leave out the bins with low counts. {named_bins(sparse, settings, name)}"
        )
        yield WarningText("sparse-bins", text, classes_in(sparse), name)
    if uneven.any():
        text = (
            f"The spectrum {name!r} has acceptance factors far from 1. Look at its .acceptance, "
            "and check the correction with a toy of this detector. "
            f"{named_bins(uneven, settings, name)}"
        )
        yield WarningText("acceptance-factor", text, classes_in(uneven), name)


def _without_gap(extracted: ExtractedFlow, spectrum: str, name: str) -> Iterator[WarningText]:
    """Warn of the bins inside a method's middle that could not be measured against its sides."""
    bins, method = extracted.all_bins[spectrum].methods[name], extracted.methods[name]
    if not bins.lacks_gap.any():
        return
    lacks_gap = bins.lacks_gap & np.isfinite(bins.flows[1, name].value)
    middle, (a, b) = method.plan.method.middle, method.plan.sides
    cause = (
        f"lie inside {middle!r} and have no gap to it, so they keep the nonflow of decays. To "
        f"stand in for it, {a!r} or {b!r} needs a clear elliptic flow, which spectators lack. "
        f"Add events, choose a {middle!r} that leaves these bins out, or leave them out of the fits"
    )
    if method.is_before_format_9.any():
        cause = (
            f"may lie inside {middle!r}, with no gap to it, and then keep the nonflow of decays. "
            "The sums come at least in part from a release that could not measure such bins "
            f"against {a!r} and {b!r}: run over the events again"
        )
    if lacks_gap.any():
        named = named_bins(lacks_gap, extracted.sums.definition, spectrum)
        text = f"In the method {name!r}, some bins of {spectrum!r} {cause}. {named}"
        yield WarningText("bins-without-gap", text, classes_in(lacks_gap), spectrum, [name])


def _of_correlation(
    settings: Settings, name: str, correlation: MeasuredCorrelation
) -> Iterator[WarningText]:
    """Look only at the classes that have enough events, as other warnings tell of the rest."""
    has_events = np.array([suit_the_jackknife(counts) for counts in correlation.events.used])
    filled = (correlation.counts > 0) & has_events[:, None]
    sparse = filled & _is_sparse(correlation.filled_subsamples, settings)
    if sparse.any():
        text = (
            f"In the correlation {name!r}, some bins have too few events for the jackknife. "
            f"Rebin the spectrum. {named_bins(sparse, settings, str(correlation.spectrum))}"
        )
        yield WarningText("sparse-bins", text, classes_in(sparse), correlation.spectrum, [name])


def classes_in(mask: np.ndarray) -> np.ndarray:
    return np.flatnonzero(mask.any(axis=1))


def _is_sparse(filled_subsamples: np.ndarray, settings: Settings) -> np.ndarray:
    return 2 * filled_subsamples < settings.subsamples


def named_bins(mask: np.ndarray, settings: Settings, spectrum: str) -> str:
    """List the bins of a mask in few words. An axis is left out where all its bins are meant."""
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
    return f"The bins: {'; '.join(names)}{rest}."
