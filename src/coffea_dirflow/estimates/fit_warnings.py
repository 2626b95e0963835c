"""What any fit of a slope warns of: a χ² that is too large, and points that bend away from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..definitions.flow_warning import WarningText, amended, issue
from .estimate import Estimate, replicas_of, traits_of
from .slope_fit import FALSE_ALARMS, Polynomial, Profile, SlopeFit, axis_to_fit, quality_text
from .traits import FitChoices

ADD_CUBIC = "add a cubic term, with cubic=True, Extraction(fit_cubic=True) or --fit-cubic"
NARROW = "narrow the range, with within=, Extraction(fit_within=) or --fit-within"
#: A curvature that moves the slopes by less than this share of them is no concern.
_SMALLEST_BIAS = 0.01
#: Of two fits, one is clearly worse if its χ² is so much larger.
_CLEARLY_WORSE = 4


def checked_fit_of(estimate: Estimate, axis: str | None, given: Mapping[str, Any]) -> SlopeFit:
    """Do the work of `Estimate.fit_slope`, whose other arguments are ``given``."""
    traits = traits_of(estimate)
    own_axes = [x for x in traits.axes[traits.has_classes and axis is None :] if x]
    profile = Profile.of(estimate, axis_to_fit(own_axes, axis))
    choices = profile.choices(given)
    fit = profile.fit(choices)
    if np.any(fit.is_bad):
        remedies = [ADD_CUBIC] * (not choices.cubic) + [NARROW]
        remedies += ["allow for an offset, with intercept=True"] * (not choices.intercept)
        advice = f"Look at the points, and {'; or '.join(remedies)}"
        fit = replace(fit, warning=bad_fit(fit, profile, "this estimate", "bad-fit", advice))
    fit = with_curvature(fit, profile, choices, "this estimate")
    if fit.warning:
        issue(fit.warning, stacklevel=3)
    return fit


def bad_fit(fit: SlopeFit, profile: Profile, subject: str, code: str, advice: str) -> WarningText:
    """Describe the worst of the bad fits."""
    is_bad = np.asarray(fit.is_bad)
    worst = np.unravel_index(np.argmax(np.where(is_bad, fit.chi2, 0)), is_bad.shape)
    share = f" in {is_bad.sum()} of {is_bad.size} fits" * (is_bad.size > 1)
    return WarningText(
        code,
        f"The fit of {subject} is bad{share}, with χ²/ndof {'up to' if is_bad.sum() > 1 else '='} "
        f"{quality_text(fit, worst)} in {fit.fitted}, so do not quote its slope. {advice}.",
        classes=np.unique(np.nonzero(is_bad)[0]) if profile.by_class else [0],
        spectrum=profile.spectrum,
    )


@np.errstate(all="ignore")
def with_curvature(fit: SlopeFit, profile: Profile, choices: FitChoices, subject: str) -> SlopeFit:
    """Mark and warn of a fit whose points ask for the next odd term, in all classes together.

    Each class alone may have a fair χ², as a curvature adds to only one of its degrees of freedom.
    A fit that has a warning already keeps that, which then is about all its classes.
    """
    if profile.axis.name == "pt":
        return fit
    power = 5 if choices.cubic else 3
    freer = profile.polynomial([*choices.powers, power], choices)
    term, slopes = freer.terms[power], (fit.slope, freer.terms[1])
    weights = np.where(term.valid, freer.own_errors[power] ** -2.0, 0)
    has_several = profile.by_class and len(weights) > 1
    # The mean finds a curvature that the classes share; single terms, one whose sign varies.
    chances = [chance_of(x) for x in ([term.mean(0, weights), term] if has_several else [term])]
    if not (min(chances) * len(chances) < FALSE_ALARMS and _moves_enough(slopes, weights)):
        return fit
    may_be_offset = _offset_does_as_well(profile, choices, freer)
    if fit.warning and may_be_offset:
        return fit

    before, after = _most_moved(slopes, weights, profile.by_class)
    finding = (
        f"points bend away from the curve{' in all classes together' * has_several}: a term of "
        f"power {power} moves the {'mean ' * has_several}slope from {before} to {after}"
    )
    classes = range(len(weights)) if profile.by_class else [0]
    if fit.warning:
        warning = amended(fit.warning, f"{fit.warning} The {finding}.", classes=classes)
        return replace(fit, is_curved=True, warning=warning)
    remedy = NARROW if choices.cubic else f"{NARROW}; or {ADD_CUBIC}"
    if may_be_offset:
        remedy += ". A curve that misses 0 at midrapidity fits as well, so check where that lies"
    text = (
        f"The fit of {subject} in {fit.fitted} does not give the slope at midrapidity, as the "
        f"{finding}. To mend it, {remedy}."
    )
    warning = WarningText("curved-fit", text, classes, profile.spectrum)
    return replace(fit, is_curved=True, warning=warning)


def _moves_enough(slopes: tuple[Estimate, Estimate], weights: np.ndarray) -> bool:
    """Whether two sets of slopes differ by more than the `_SMALLEST_BIAS`, in the mean."""
    before, after = (np.where(weights > 0, x.value, 0) for x in slopes)
    return bool(
        np.sum(weights * (after - before) ** 2) > _SMALLEST_BIAS**2 * np.sum(weights * before**2)
    )


def _most_moved(
    slopes: tuple[Estimate, Estimate], weights: np.ndarray, by_class: bool
) -> list[Estimate]:
    """Average two slopes over the classes, and pick the bin in which they differ most clearly."""
    means = [x.mean(0, weights) if by_class else x for x in slopes]
    sizes = np.abs(sigmas_of(means[0] - means[1]))
    return [x[np.unravel_index(sizes.argmax(), sizes.shape)] for x in means]


def _offset_does_as_well(profile: Profile, choices: FitChoices, freer: Polynomial) -> bool:
    """On one side of midrapidity, an offset looks like a curvature."""
    if choices.intercept:
        return False
    with_offset = profile.polynomial([*choices.powers, 0], choices)
    return bool(np.nansum(with_offset.chi2 - freer.chi2) < _CLEARLY_WORSE)


@np.errstate(all="ignore")
def sigmas_of(estimate: Estimate) -> np.ndarray:
    """By how many errors each value lies above 0; 0 where that is not known."""
    sigmas = np.divide(estimate.value, estimate.error)
    return np.where(estimate.valid & np.isfinite(sigmas), sigmas, 0.0)


def chance_of(estimate: Estimate) -> float:
    """How often chance would put values of 0 so far from it. NaN if it has none."""
    sigmas = sigmas_of(estimate)
    count = np.count_nonzero(sigmas)
    return float(replicas_of(estimate).chance_of(np.sum(sigmas**2), count)) if count else np.nan
