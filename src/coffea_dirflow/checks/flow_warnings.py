"""Why v1{3} = √(c{3} / V2) has no value in the class ``k``, or only a rough one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definitions.flow_warning import WarningText
from ..definitions.reference_indices import C3
from ..estimates.rounding import with_error
from ..extraction.extracted import ExtractedFlow
from . import advice

_SIGMAS = 3
_LARGEST_V2_ERROR = 0.25
_SMALLEST_M_V = 3
#: Below this, twins among 5% of the particles are over a fifth of v2{2}².
_SMALLEST_CHI2_SQUARED = 0.25
#: If v2{4} surely lies this close to v2{2}, that holds little nonflow.
_CONFIRMING_V2 = 0.1


def missing_v1(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    """Give the cause, if v1{3} has no value."""
    flow, settings = extracted.integrated, extracted.sums.definition
    square, reason = flow.powers[1, 3].value[k], flow.powers[1, 3].reason[k]
    if np.isfinite(square) and square > 0:
        return
    c3, value = flow.cumulant(C3), flow.c3_of_flow[0, k]
    error = (c3.jackknife_error if flow.extraction.errors == "jackknife" else c3.formula_error)[k]
    sign, other_sign = flow.sign_in_class(2, k), advice.other_v2_sign(flow, k)
    # By how many σ c{3} leans to the sign of v2 that was not chosen.
    against = -sign * value * np.sign(flow.factors["c{3}"][k]) / error

    if against > _SIGMAS and not square > 0:
        yield WarningText(
            "wrong-v2-sign",
            f"c{{3}} = {with_error(value, value - error, value + error)} has the wrong sign for v2 "
            f"{'>' if sign > 0 else '<'} 0, by {against:.0f}σ, so v1{{3}} has no real root. The "
            f"sign of c{{3}} is that of v2: use {other_sign}.",
        )
    elif reason and reason == flow.without_v2[k]:
        remedy = advice.better_v2(flow.extraction)
        yield WarningText("no-v2", f"v1{{3}} has no value: {reason}. {remedy}.")
    elif reason:
        text = f"v1{{3}} has no value: {reason}. Check reference=, w1= and w2=."
        yield WarningText("no-value", text)
    elif not np.isfinite(square):
        remedy = advice.either("use smaller weights", bool(settings.r0) and "a smaller r0")
        yield WarningText("no-value", f"v1{{3}} has no value: the sums give no number. {remedy}.")
    else:
        remedy = advice.either(
            "quote the limit of its interval", "add events", advice.better_weight(settings, 1)
        )
        if against > 0:
            remedy = (
                f"It leans to the other sign of v2, by {against:.1f}σ: if v2 "
                f"{'<' if sign > 0 else '>'} 0, use {other_sign}. If not: {remedy.lower()}"
            )
        text = f"v1{{3}} has no real root, as c{{3}} is compatible with 0. {remedy}."
        yield WarningText("no-real-root", text)


def imprecise_v2(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    flow = extracted.integrated
    if flow.v2.jackknife_error[k] > _LARGEST_V2_ERROR * abs(flow.v2.value[k]):
        yield WarningText(
            "imprecise-v2",
            f"V2 is known to worse than {_LARGEST_V2_ERROR:.0%}, so the interval of v1{{3}} is "
            f"only a guide. {advice.better_v2(flow.extraction)}.",
        )


def small_v2_of_pairs(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    """If a share f of the particles are twins, they add f to χ2² = M v2{2}² / ⟨w2²⟩."""
    flow = extracted.integrated
    if flow.extraction.v2 != 2:
        return
    chi_squared = flow.sample.chi2[k] ** 2
    ratio = flow.root(2, 4).value / flow.v2
    is_confirmed = abs(ratio.value[k] - 1) + 2 * ratio.jackknife_error[k] < _CONFIRMING_V2
    if 0 < chi_squared < _SMALLEST_CHI2_SQUARED and not is_confirmed:
        yield WarningText(
            "nonflow-in-v2",
            f"V2 comes from two particles, and is so small that nonflow may be much of it: decay "
            f"pairs among {chi_squared:.0%} of the particles would give all of it. That lowers "
            "v1{3}. Give V2 from across a gap or from a spectator plane, with "
            "Extraction(v2=(value, error)), or use v2=4.",
        )


def weak_flow(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    """Nonflow shifts v1{3} by about 1/(M v1 × M v2), so both products must be well above 1."""
    flow = extracted.integrated
    sample = flow.sample
    for harmonic, chi in ((1, sample.chi1[k]), (2, sample.chi2[k])):
        product = chi * np.sqrt(sample.multiplicity[k])
        if 0 < product < _SMALLEST_M_V and not flow.powers[1, 3].reason[k]:
            weight = advice.better_weight(flow.averages.settings, harmonic)
            yield WarningText(
                "weak-flow",
                f"M·v{harmonic} = {product:.1f} is not well above 1, so nonflow may bias v1{{3}}. "
                f"{advice.either('use more reference particles', weight)}.",
            )


def no_formula_errors(extracted: ExtractedFlow) -> Iterator[WarningText]:
    settings = extracted.sums.definition
    lacking = [f"the method {name!r}" for name in settings.methods]
    lacking += [f"the orders= of {name!r}" for name, x in settings.spectra.items() if x.orders]
    if lacking and extracted.integrated.extraction.errors == "analytic":
        yield WarningText(
            "no-formula-errors",
            f"There are no analytic errors for {', '.join(lacking)}, as the paper has no formulas "
            "for them. Their errors are those of the jackknife.",
            classes=range(settings.classes),
            names=settings.methods,
        )
