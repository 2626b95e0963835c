"""What should worry the analyst, each with what to do about it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..definitions.reference_indices import C3
from ..estimates.rounding import with_error
from ..extraction.averages import NO_TUPLE, EventTally, skip_explanations
from ..extraction.correlations import MeasuredCorrelation
from ..extraction.differential import DifferentialFlow
from ..extraction.extracted import ExtractedFlow
from ..extraction.integrated import IntegratedFlow
from ..extraction.interpolation import GridCumulant
from ..extraction.jackknife import Quantity
from ..sums.flow_sums import FlowSums
from . import advice, bin_warnings, detector_warnings, drift_warnings, fixed_plane_warning
from .absurd_values import absurd_value_warnings
from .method_warnings import MethodChecks

SMALLEST_M_V = 3
EVENTS_PER_SUBSAMPLE = 10
SKIPPED_SHARE = 0.1
RADIUS_TOLERANCE = 0.02


class Diagnosis(NamedTuple):
    warnings: tuple[str, ...]
    #: Whether absurd values, a drift or a fixed plane have spoilt the cumulants.
    is_spoilt: bool


@np.errstate(all="ignore")
def diagnose(extracted: ExtractedFlow) -> Diagnosis:
    sums, flow, spectra = extracted.sums, extracted.integrated, extracted.spectra
    methods, correlations = extracted.methods, extracted.correlations
    found: dict[str, list[str]] = {}
    names, c3 = sums.definition.class_names, flow.cumulant(C3)
    # Absurd values can pass for any other fault, so none is blamed beside them.
    absurd = list(absurd_value_warnings(sums))
    drifting = [] if absurd else [x.text for x in drift_warnings.of_reference(extracted)]
    drifts = {x: [] if absurd else list(drift_warnings.of_method(extracted, x)) for x in methods}
    fixed = fixed_plane_warning.hinted_in(flow, extracted.drift) & (not absurd)
    checks = {name: MethodChecks(flow, method) for name, method in methods.items()}
    for number, name in enumerate(names):
        spoilt = bool(absurd or drifting or fixed[number])
        of_flow = _of_class(sums, flow, c3, spectra, number, spoilt)
        of_strata = drift_warnings.of_small_strata(extracted, number)
        drifted = [key for key in methods for x in drifts[key] if number in x.classes]
        of_methods = {
            key: (
                *_of_events(x.main.events, number, key in sums.definition.true_planes),
                *checks[key].of_class(number, bool(absurd) or key in drifted),
                *checks[key].borrowed_signs(number),
            )
            for key, x in methods.items()
        }
        of_correlations = {key: _of_correlation(x, number) for key, x in correlations.items()}
        of_subevents = *_named("method", of_methods), *_named("correlation", of_correlations)
        for message in (*of_flow, *of_strata, *of_subevents):
            found.setdefault(message, []).append(name)
    messages = [x.text for own in drifts.values() for x in own] + [
        message if where == names else f"{', '.join(where)}: {message}"
        for message, where in found.items()
    ]
    first = *absurd, fixed_plane_warning.message(fixed, sums.definition), *drifting
    messages += _of_bins(sums, spectra, correlations)
    texts = *filter(None, first), *messages, *_no_formula(flow), *_unusable_input(sums)
    return Diagnosis(texts, is_spoilt=any(first))


def _of_class(
    sums: FlowSums,
    flow: IntegratedFlow,
    c3: Quantity,
    spectra: Mapping[str, DifferentialFlow],
    k: int,
    spoilt: bool,
) -> Iterator[str]:
    """Where the input has ``spoilt`` the cumulants, nothing else is blamed."""
    if flow.averages.reason[k]:
        subject = "result" if sums.definition.reference_alone else "result from the reference"
        yield f"There is no {subject}: {flow.averages.reason[k]}."
        return
    if flow.grid:
        yield from _stability(flow, c3, spectra, k)
    if not spoilt:
        yield from _roots(flow, c3, k)
    yield from detector_warnings.of_reference(flow, k)
    yield from _statistics(sums, flow.extraction.errors, k)
    if not spoilt:
        yield from detector_warnings.of_higher_orders(flow, spectra, k)
        yield from _weak_flow(flow, k)
    for name, spectrum in spectra.items():
        if not spectrum.averages.counts[k].any():
            yield f"The spectrum {name!r} is empty. Check its select= and the ranges of its axes."


def _roots(flow: IntegratedFlow, c3: Quantity, k: int) -> Iterator[str]:
    """Why v1{3} = √(c{3} / V2) has no value, or only a rough one."""
    square = flow.powers[1, 3]
    error = (c3.jackknife_error if flow.extraction.errors == "jackknife" else c3.formula_error)[k]
    sign = flow.sign_in_class(2, k)
    value = flow.c3_of_flow[0, k]
    leaning = sign * value * np.sign(flow.factors["c{3}"][k]) / error
    other_sign, settings = advice.other_v2_sign(flow, k), flow.averages.settings
    measured = f"c{{3}} = {with_error(value, value - error, value + error)}"
    if leaning < -3 and not square.value[k] > 0:
        yield (
            f"{measured} has the wrong sign for v2 {'>' if sign > 0 else '<'} 0, by "
            f"{-leaning:.0f}σ, so v1{{3}} has no real root. The sign of c{{3}} is that of v2: use "
            f"{other_sign}."
        )
    elif square.reason[k]:
        of_v2 = square.reason[k].startswith("V2")
        remedy = advice.better_v2(flow.extraction) if of_v2 else "Check reference=, w1= and w2="
        yield f"v1{{3}} has no value: {square.reason[k]}. {remedy}."
    elif not np.isfinite(square.value[k]):
        remedy = advice.either("use smaller weights", bool(settings.r0) and "a smaller r0")
        yield f"v1{{3}} has no value: the sums give no number. {remedy}."
    elif square.value[k] <= 0:
        remedy = advice.either(
            "quote the limit of its interval", "add events", advice.better_weight(settings, 1)
        )
        if leaning < 0:
            remedy = (
                f"It leans to the other sign of v2, by {-leaning:.1f}σ: if v2 "
                f"{'<' if sign > 0 else '>'} 0, use {other_sign}. If not: {remedy.lower()}"
            )
        yield f"v1{{3}} has no real root, as c{{3}} is compatible with 0. {remedy}."
    if flow.v2.jackknife_error[k] > 0.25 * abs(flow.v2.value[k]):
        yield (
            "V2 is known to worse than 25%, so the interval of v1{3} is only a guide. "
            f"{advice.better_v2(flow.extraction)}."
        )


def _stability(
    flow: IntegratedFlow, c3: Quantity, spectra: Mapping[str, DifferentialFlow], k: int
) -> Iterator[str]:
    """The paper's check that c{3} and d{3} from the grid do not depend on r0."""
    grids = {"c{3}": (flow.grid, c3)}
    grids |= {f"d{{3}} of {name!r}": (x.grid, x.cumulants["d{3}"]) for name, x in spectra.items()}
    unstable = {name: _unstable_radii(grid, x, k) for name, (grid, x) in grids.items() if grid}
    if radii := sorted({radius for found in unstable.values() for radius in found}):
        yield (
            f"The grid is not stable in r0: at r0 = {', '.join(f'{r:g}' for r in radii)} it misses "
            f"the exact limit of {', '.join(name for name, found in unstable.items() if found)} "
            f"by over {RADIUS_TOLERANCE:.0%}. Put first a radius at which they agree, or leave out "
            "r0= to use the exact series."
        )


def _unstable_radii(grid: GridCumulant, measured: Quantity, k: int) -> list[float]:
    """The radii at which the grid misses its own limit for r0 → 0, over all bins together."""
    error = measured.formula_error[k]
    filled = np.isfinite(grid.limit[:, k]).all(axis=0) & (error > 0)

    def rms(values: np.ndarray) -> float:
        return float(np.sqrt(np.mean(np.asarray(values / error)[filled] ** 2)))

    def is_stable(replicas: np.ndarray) -> bool:
        shift = Quantity(replicas[:, k] - grid.limit[:, k], error, measured.reason[k])
        # A shift counts if it is clearly systematic, or if it is as large as the error.
        threshold = min(3 * rms(shift.jackknife_error), 1)
        # For d{3} the series weighs particles a little differently, which blurs its 1/M terms.
        blur = 0.1 * rms(grid.finite_size[0, k])
        tolerance = max(RADIUS_TOLERANCE * rms(grid.limit[0, k]), threshold) + blur
        return rms(shift.replicas[0]) <= tolerance

    return [r for r, replicas in grid.by_radius.items() if filled.any() and not is_stable(replicas)]


def _crowd_together(counts: np.ndarray) -> bool:
    """Whether the subsamples' numbers of events scatter far more than chance would have them."""
    scatter = np.sum((counts - counts.mean()) ** 2) / counts.mean()
    return chdtrc(len(counts) - 1, scatter) < 1e-7


def _statistics(sums: FlowSums, errors: str, k: int) -> Iterator[str]:
    counts = sums.event_counts[k]
    used, skipped = counts.sum(), sums.layout.skipped.of(sums)[k].sum()
    if used < EVENTS_PER_SUBSAMPLE * len(counts):
        remedy = advice.either(
            "add events",
            sums.definition.classes > 1 and "merge classes",
            errors != "analytic" and "compare with Extraction(errors='analytic')",
        )
        yield f"Too few events for the jackknife: {used} in {len(counts)} subsamples. {remedy}."
    elif _crowd_together(counts):
        yield (
            "Many events are identical, and share a jackknife subsample. Remove repeated files; if "
            "the detector has too few channels to tell events apart, the jackknife errors are too "
            "large" + ": use Extraction(errors='analytic')" * (errors != "analytic") + "."
        )
    if skipped > SKIPPED_SHARE * (used + skipped):
        yield (
            f"{skipped / (used + skipped):.0%} of the events were skipped, which may bias the "
            f"sample: {', '.join(skip_explanations(sums, k))}."
        )


def _weak_flow(flow: IntegratedFlow, k: int) -> Iterator[str]:
    """Nonflow shifts v1{3} by about 1/(M v1 × M v2), so both products must be well above 1."""
    sample = flow.sample
    for harmonic, chi in ((1, sample.chi1[k]), (2, sample.chi2[k])):
        product = chi * np.sqrt(sample.multiplicity[k])
        if 0 < product < SMALLEST_M_V and not flow.powers[1, 3].reason[k]:
            weight = advice.better_weight(flow.averages.settings, harmonic)
            yield (
                f"M·v{harmonic} = {product:.1f} is not well above 1, so nonflow may bias v1{{3}}. "
                f"{advice.either('use more reference particles', weight)}."
            )


def _named(kind: str, troubles: Mapping[str, Iterable[str]]) -> Iterator[str]:
    """One message for all the correlations, or methods, that share a trouble."""
    troubled: dict[str, list[str]] = {}
    for name, own in troubles.items():
        for trouble in own:
            troubled.setdefault(trouble, []).append(repr(name))
    for trouble, names in troubled.items():
        yield f"In the {kind}{'s' * (len(names) > 1)} {', '.join(names)}, {trouble}"


def _of_events(events: EventTally, k: int, of_plane: bool = False) -> Iterator[str]:
    counts, left_out = events.used[k], events.without_tuple[k].sum()
    used = counts.sum()
    if (lost := events.without_calibration[k].sum()) > SKIPPED_SHARE * (used + lost):
        yield (
            f"over {SKIPPED_SHARE:.0%} of the events lie in strata with too few of its events in "
            "the first pass. The cutflow counts them: use coarser strata= or classes."
        )
    if not used:
        if left_out and of_plane:
            yield "no event has a plane. Check its angle: a file that lacks the plane gives NaN."
        elif left_out and not lost:
            yield f"{NO_TUPLE}. Check each subevent's select= and particle_weight=."
        return
    if left_out > SKIPPED_SHARE * (used + left_out):
        lack, remedy = "cannot fill all the slots", "widen the subevents, or use fewer slots"
        if of_plane:
            lack, remedy = "have no plane", "check its angle"
        yield (
            f"over {SKIPPED_SHARE:.0%} of the events {lack}, which may bias the sample. The "
            f"cutflow counts them: {remedy}."
        )
    if used < EVENTS_PER_SUBSAMPLE * len(counts):
        yield "too few events are left for the jackknife. Add events, or merge classes."
    elif _crowd_together(counts):
        yield (
            "many events share a jackknife subsample, as their reference particles are identical. "
            "Remove repeated files, or choose reference particles or weights that tell them apart."
        )


def _of_correlation(correlation: MeasuredCorrelation, k: int) -> Iterator[str]:
    yield from _of_events(correlation.events, k)
    if _suit_the_jackknife(correlation.events.used[k]) and not correlation.counts[k].any():
        yield "no particle of interest has partners. Check the spectrum and the subevents."


def _suit_the_jackknife(counts: np.ndarray) -> bool:
    """Whether the subsamples' numbers of events do."""
    return counts.sum() >= EVENTS_PER_SUBSAMPLE * len(counts) and not _crowd_together(counts)


def _of_bins(
    sums: FlowSums,
    spectra: Mapping[str, DifferentialFlow],
    correlations: Mapping[str, MeasuredCorrelation],
) -> Iterator[str]:
    """Each is for all classes together, and names the bins."""
    settings = sums.definition
    for name, spectrum in spectra.items():
        yield from bin_warnings.of_spectrum(settings, name, spectrum)
    for name, correlation in correlations.items():
        if settings.correlations[name].spectrum is not None:
            has_events = np.array(list(map(_suit_the_jackknife, correlation.events.used)))
            yield from bin_warnings.of_correlation(settings, name, correlation, has_events)


def _no_formula(flow: IntegratedFlow) -> Iterator[str]:
    settings = flow.averages.settings
    lacking = [f"the method {name!r}" for name in settings.methods]
    lacking += [f"the orders= of {name!r}" for name, x in settings.spectra.items() if x.orders]
    if lacking and flow.extraction.errors == "analytic":
        yield (
            f"There are no analytic errors for {', '.join(lacking)}, as the paper has no formulas "
            "for them. Their errors are those of the jackknife."
        )


def _unusable_input(sums: FlowSums) -> Iterator[str]:
    cutflow = sums.cutflow
    faults = {
        "particles_not_finite": (
            "with a NaN or infinite angle or weight, with a filler such as −999, or along the beam"
        ),
        "particles_not_radians": "with an angle beyond ±8π, or a filler such as −9",
    }
    left_out = {key: f"selected particles {fault}" for key, fault in faults.items()}
    left_out["events_bad_weight"] = "events with a NaN or infinite event weight"
    for name in sums.definition.used_subevents:
        for key, fault in faults.items():
            left_out[f"subevents[{name!r}] {key}"] = f"entries of the subevent {name!r} {fault}"
        if sums.definition.subevents[name].kind == "QVector":
            left_out[f"subevents[{name!r}] particles_not_finite"] = (
                f"vectors of the subevent {name!r} that are infinite, or a filler such as −999"
            )
    if found := [f"{cutflow[key]:,} {text}" for key, text in left_out.items() if cutflow[key]]:
        yield (
            f"Left out: {', '.join(found)}. Exclude them with reference=, select= or prepare=, "
            "or mend the columns."
        )
