"""Why a fit of the slope is bad, and what would mend it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..definitions.flow_warning import WarningText
from ..estimates.fit_warnings import ADD_CUBIC, bad_fit, with_curvature
from ..estimates.slope_fit import Polynomial, SlopeFit, slope_name
from ..extraction.integrated import Order, flow_name
from .midrapidity import MidrapidityChecks

#: Where no further term makes a fit good, one is still named if it leaves this share of χ².
_NEARLY_MENDED = 0.1
_ADD_INTERCEPT = "allow for a v1 that is not odd, with fit_slope(intercept=True)"


def checked_fit(checks: MidrapidityChecks, order: Order) -> SlopeFit:
    """Fit the slope of one v1, and give the fit its warning."""
    profile = checks.profile(order)
    fit = profile.fit(checks.choices)
    name = slope_name(profile.axis.name, order, profile.symbol)
    subject = f"{name} to the spectrum {profile.spectrum!r}"
    if np.any(fit.is_bad):
        code, remedy = _cause_and_remedy(fit, checks, order)
        fit = replace(fit, warning=bad_fit(fit, profile, subject, code, remedy))
    else:
        fit = replace(fit, warning=_offset_warning(fit, checks, order, subject) or "")
    return with_curvature(fit, profile, checks.choices, subject)


def recoil_in_offsets(checks: MidrapidityChecks) -> Iterator[WarningText]:
    """Warn if a v1 from two particles misses 0 at midrapidity as the recoil would make it."""
    for order in checks.orders_with_recoil()[:1]:
        offset, spectrum = checks.offset(order), checks.profile(order).spectrum
        yield WarningText(
            "momentum-conservation",
            f"{flow_name(1, order)} of the spectrum {spectrum!r} is {offset} at midrapidity, where "
            f"it should be 0, and other estimates may be biased too. {checks.causes(order, None)}.",
            offset.classes,
            spectrum,
        )


def _offset_warning(
    fit: SlopeFit, checks: MidrapidityChecks, order: Order, subject: str
) -> WarningText | None:
    """Describe a v1 that misses 0 at midrapidity."""
    # The v1 against one side, and that from pairs, are checks that are known to have offsets.
    is_check = order == 2 or isinstance(order, tuple)
    if fit.intercept or is_check or not checks.is_odd:
        return None
    offset = checks.offset(order)
    if not offset.is_clear:
        return None
    zero = _crossing(fit, offset.polynomial, offset.is_off)
    return WarningText(
        "offset-at-midrapidity" if _is_near(fit, zero) else "v1-not-odd",
        f"The fit of {subject} assumes a v1 of 0 at midrapidity, but that is {offset}. "
        f"{checks.causes(order, zero if _is_near(fit, zero) else None)}.",
        classes=offset.classes,
        spectrum=checks.profile(order).spectrum,
    )


def _cause_and_remedy(fit: SlopeFit, checks: MidrapidityChecks, order: Order) -> tuple[str, str]:
    """Fit again with more terms, to see which the points ask for. Return a code, and advice."""
    profile, is_bad = checks.profile(order), np.asarray(fit.is_bad)
    present = set(checks.choices.powers)
    # A cubic about another centre has all four terms.
    tried = {"centre": present | ({0, 2} if fit.cubic else {0}), "cubic": present | {3}}
    tried = tried | {"both": {0, 1, 2, 3}} if fit.harmonic == 1 else {"cubic": tried["cubic"]}
    refits = {
        name: profile.polynomial(sorted(powers), checks.choices)
        for name, powers in tried.items()
        if powers != present
    }
    testable = {name: x for name, x in refits.items() if np.all(x.ndof[is_bad] > 0)}
    nearly = _NEARLY_MENDED * np.asarray(fit.chi2)[is_bad].sum()
    mending = [name for name, x in testable.items() if not x.is_bad[is_bad].any()]
    mending = mending or [name for name, x in testable.items() if x.chi2[is_bad].sum() < nearly]

    if mending == ["both"] or "centre" in mending:
        zero = _crossing(fit, refits["centre" if "centre" in mending else "both"], is_bad)
        if _is_near(fit, zero):
            code, remedy = "bad-fit", checks.causes(order, zero)
        else:
            code, remedy = "v1-not-odd", f"To mend it, {_ADD_INTERCEPT}"
            remedy += f". {checks.causes(order, None)}" * checks.is_odd
        if mending == ["both"]:
            return code, f"{remedy}. Also {ADD_CUBIC}"
        return code, remedy + f". Or {ADD_CUBIC}" * ("cubic" in mending)

    # A leak or the recoil can give any shape, and a freer or narrower fit would only hide that.
    if checks.has_bias(order):
        return "bad-fit", checks.causes(order, None)
    if mending:
        return "bad-fit", f"To mend it, {ADD_CUBIC}"
    return "bad-fit", "Look at the points, and narrow the range with Extraction(fit_within=)"


def _crossing(fit: SlopeFit, refit: Polynomial, chosen: np.ndarray) -> float:
    """Where the ``chosen`` curves of the ``refit`` cross 0, in the mean; NaN if none does."""
    zeros, weights = [], []
    for index in map(tuple, np.argwhere(chosen)):
        terms = [refit.terms[n][index].value if n in refit.terms else 0 for n in (3, 2, 1, 0)]
        roots = np.roots(terms)
        real = roots[np.abs(roots.imag) == 0].real + fit.midrapidity
        if real.size:
            zeros.append(real[np.argmin(np.abs(real - np.mean(fit.within)))])
            weights.append(np.fmax(np.asarray(fit.chi2)[index], 1))
    return float(np.average(zeros, weights=weights)) if zeros else np.nan


def _is_near(fit: SlopeFit, rapidity: float) -> bool:
    low, high = fit.within
    return 2 * low - high < rapidity < 2 * high - low
