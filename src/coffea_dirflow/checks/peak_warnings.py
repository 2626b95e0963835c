"""Peaks that are not found, too weak, or on a background that their polynomial cannot follow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import scipy

from ..definitions.axes import Axis
from ..definitions.flow_warning import WarningText
from ..definitions.settings import Settings
from ..estimates.estimate import Estimate, replicas_of
from ..extraction.extracted import ExtractedFlow
from ..extraction.peak import Peak
from ..extraction.signal.peak_yields import SIGNIFICANT
from .bin_warnings import classes_in, named_bins

#: A fit is bad if chance gives its χ² less often, and if it misses by this share of the signal,
#: with both in standard deviations.
_CHANCE, _LARGEST_MISS = 1e-4, 0.25
#: Where a bin has no background, its flow moves only by rounding, with an error below this.
_ROUNDING = 1e-12


def of_fits(extracted: ExtractedFlow) -> Iterator[WarningText]:
    """Warn of each fit that failed, and name the bins that have little signal."""
    settings = extracted.sums.definition
    for name, fit in extracted.fits.items():
        if fit.failure:
            text = f"The spectrum {name!r} has no values, as {fit.failure}."
            yield WarningText("failed-peak", text, range(settings.classes), name)
            continue
        yield from _bad_sidebands(extracted, name)
        weak = extracted.yields[name].is_weak.reshape(settings.classes, -1)
        if weak.any():
            text = (
                f"The spectrum {name!r} has bins with a signal below {SIGNIFICANT}σ, whose flow "
                "has long tails. Rebin it, or merge classes, before you quote them one by one. "
                f"{named_bins(weak, settings, name)}"
            )
            yield WarningText("weak-peak", text, classes_in(weak), name)


def _bad_sidebands(extracted: ExtractedFlow, name: str) -> Iterator[WarningText]:
    """Warn if the fit misses the counts beside the peak by much, compared with the signal.

    With many events no fit is perfect, and a small miss leaves little background in the signal.
    """
    yields = extracted.yields[name]
    chi2, bins = yields.sidebands
    is_large = chi2 - bins > (_LARGEST_MISS * yields.significance) ** 2
    if is_large and scipy.special.chdtrc(bins, chi2) < _CHANCE:
        yield WarningText(
            "bad-peak-fit",
            f"The fit of {name!r} misses the counts beside the peak, with χ² = {chi2:.0f} for "
            f"{bins} bins, so background may pass for signal. Look at plot.peak; then "
            f"{_cure(extracted.fits[name].peak)}, or choose a shape= with tails.",
            range(extracted.sums.definition.classes),
            name,
        )


def _cure(peak: Peak) -> str:
    has_shape = peak.threshold is not None or peak.template is not None
    first = "" if has_shape else "give the Peak a threshold= or a template=, "
    return f"{first}raise degree= or narrow within="


def unstable_background(
    spectrum: str, peak: Peak, shifts: Mapping[str, Estimate], classes: int
) -> Iterator[WarningText]:
    """Warn if one more degree of the polynomial changes the flow by more than chance would.

    ``shifts`` holds those changes, by the name of the quantity. Only the most precise of them is
    judged, as a mean over classes and bins, since many tests would raise many false alarms.
    """
    means = {name: _precise_mean(shift) for name, shift in shifts.items()}
    known = [name for name, (_, error) in means.items() if error > 0]
    if not known:
        return
    name = min(known, key=lambda x: means[x][1])
    mean, error = means[name]
    if abs(mean) > SIGNIFICANT * error:
        yield WarningText(
            "peak-background",
            f"{name} of the spectrum {spectrum!r} moves by {mean:.2g}, or {abs(mean) / error:.1f}σ "
            f"of that change, with degree={peak.degree + 1} for the background, so some of it "
            f"stays in the signal. Look at plot.peak; then {_cure(peak)}.",
            range(classes),
            spectrum,
        )


@np.errstate(all="ignore")
def _precise_mean(estimate: Estimate) -> tuple[float, float]:
    """Give the mean of all elements, weighted by their errors, and the error of that mean."""
    replicas = replicas_of(estimate)
    is_known = replicas.error > _ROUNDING
    weights = replicas.error[is_known] ** -2.0
    weights /= weights.sum()
    shifts = replicas.shifts[:, is_known] @ weights
    return float(replicas.values[0, ...][is_known] @ weights), float(np.linalg.norm(shifts))


def summed_masses(settings: Settings, spectrum: str, kept: Iterable[Axis]) -> Iterator[WarningText]:
    """Warn if an axis of the spectrum that is named like a mass is not among those ``kept``."""
    for axis in (x for x in settings.spectra[spectrum].mass_axes if x not in kept):
        yield WarningText(
            "summed-mass",
            f"The axis {axis.name!r} of the spectrum {spectrum!r} is summed, so any background "
            "under a peak stays in its slope and its flow. To remove that, extract with "
            f"Extraction(peaks={{{spectrum!r}: Peak({axis.name!r})}}). If the sum is meant, make "
            "it yourself with sums.project.",
            range(settings.classes),
            spectrum,
        )
