"""Run all checks of an extracted flow, in the order in which the user should read their warnings.

A *class check* takes the `ExtractedFlow` and the number of one centrality class, and yields the
warnings for that class. Equal warnings of several classes are joined here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..definitions.flow_warning import WarningText, amended
from ..extraction.extracted import ExtractedFlow
from . import (
    bin_warnings,
    component_warnings,
    daughter_warnings,
    detector_warnings,
    drift_warnings,
    event_warnings,
    fixed_plane_warning,
    flow_warnings,
    grid_warnings,
    higher_warnings,
    input_warnings,
    leak_warnings,
    peak_warnings,
    recoil_warnings,
)
from .advice import in_classes, subject_of
from .method_warnings import MethodChecks


class ClassCheck(NamedTuple):
    check: Callable[[ExtractedFlow, int], Iterable[WarningText]]
    #: Whether it is left out where a fault of the input or the detector has spoilt the cumulants.
    #: Such a fault can pass for any other, so nothing else is blamed beside it.
    needs_sound_cumulants: bool = False


#: These run in each class in which the reference has events. A new class check is listed here.
CLASS_CHECKS = (
    ClassCheck(grid_warnings.unstable_grid),
    ClassCheck(recoil_warnings.impossible_k),
    ClassCheck(flow_warnings.missing_v1, needs_sound_cumulants=True),
    ClassCheck(flow_warnings.imprecise_v2, needs_sound_cumulants=True),
    ClassCheck(flow_warnings.small_v2_of_pairs, needs_sound_cumulants=True),
    ClassCheck(detector_warnings.large_factor),
    ClassCheck(event_warnings.of_reference),
    ClassCheck(detector_warnings.large_remainder, needs_sound_cumulants=True),
    ClassCheck(flow_warnings.weak_flow, needs_sound_cumulants=True),
    ClassCheck(bin_warnings.empty_spectra),
)


class Diagnosis(NamedTuple):
    warnings: tuple[WarningText, ...]
    #: Whether absurd values, a drift or a fixed plane have spoilt the cumulants.
    is_spoilt: bool


@np.errstate(all="ignore")
def diagnose(extracted: ExtractedFlow) -> Diagnosis:
    """Give all warnings about an extracted flow. Their classes are those of its sums."""
    settings = extracted.sums.definition
    absurd = list(input_warnings.absurd_values(extracted.sums))
    fixed: list[WarningText] = []
    drifting: list[WarningText] = []
    of_methods: list[WarningText] = []
    if not absurd:
        fixed += fixed_plane_warning.fixed_plane(extracted)
        drifting += drift_warnings.of_reference(extracted)
        for name in extracted.methods:
            of_methods += drift_warnings.of_method(extracted, name)

    by_class = []
    spoilt: set[tuple[int | str, int]] = set()
    for k in range(settings.classes):
        is_spoilt = bool(absurd or drifting) or any(k in x.classes for x in fixed)
        spoilt_methods = {name for x in of_methods if k in x.classes for name in x.names}
        if absurd:
            spoilt_methods = set(extracted.methods)
        spoilt.update((name, k) for name in spoilt_methods)
        if is_spoilt:
            spoilt.add((3, k))
        found = list(_of_reference(extracted, k, is_spoilt))
        found += _of_subevents(extracted, k, spoilt_methods)
        by_class.append(found)

    # A leak raises v1{3} above the flow from pairs too.
    leaks = list(leak_warnings.leaking_flow(extracted, spoilt))
    for k, found in enumerate(by_class):
        if (3, k) not in spoilt and not any(k in x.classes for x in leaks):
            found += recoil_warnings.low_pairs(extracted, k)

    warnings = (
        *absurd,
        *daughter_warnings.self_correlations(extracted.raw_sums),
        *fixed,
        *drifting,
        *of_methods,
        *component_warnings.unequal_components(extracted, spoilt),
        *leaks,
        *higher_warnings.uneven_sides(extracted, spoilt),
        *_joined_over_classes(by_class, settings.class_names),
        *peak_warnings.of_fits(extracted),
        *bin_warnings.of_bins(extracted),
        *flow_warnings.no_formula_errors(extracted),
        *recoil_warnings.limits_of_correction(extracted),
        *input_warnings.unusable_input(extracted.sums),
    )
    return Diagnosis(warnings, is_spoilt=bool(absurd or fixed or drifting))


def _of_reference(extracted: ExtractedFlow, k: int, is_spoilt: bool) -> Iterator[WarningText]:
    if extracted.integrated.averages.reason[k]:
        yield event_warnings.no_result(extracted, k)
    else:
        for check, needs_sound_cumulants in CLASS_CHECKS:
            if not (is_spoilt and needs_sound_cumulants):
                yield from check(extracted, k)
    yield from drift_warnings.of_small_strata(extracted, k)


def _of_subevents(extracted: ExtractedFlow, k: int, spoilt: set[str]) -> Iterator[WarningText]:
    """Check the methods and correlations in one class. The methods named are ``spoilt`` there."""
    of_methods = {
        name: MethodChecks(extracted.integrated, method, k).warnings(name in spoilt)
        for name, method in extracted.methods.items()
    }
    of_correlations = {
        name: event_warnings.of_correlation(correlation, k)
        for name, correlation in extracted.correlations.items()
    }
    yield from _joined_over_names("method", of_methods)
    yield from _joined_over_names("correlation", of_correlations)


def _joined_over_names(
    kind: str, by_name: Mapping[str, Iterable[WarningText]]
) -> Iterator[WarningText]:
    """Make one warning of the equal ones of several methods, or of several correlations."""
    troubled: dict[WarningText, list[str]] = {}
    for name, own in by_name.items():
        for warning in own:
            troubled.setdefault(warning, []).append(name)
    for warning, names in troubled.items():
        yield amended(warning, f"In the {subject_of(kind, names)}, {warning}", names=names)


def _joined_over_classes(
    by_class: list[list[WarningText]], class_names: list[str]
) -> Iterator[WarningText]:
    """Make one warning of the equal ones of several classes. It names them, unless it has all."""
    troubled: dict[WarningText, list[int]] = {}
    for k, own in enumerate(by_class):
        for warning in own:
            troubled.setdefault(warning, []).append(k)
    for warning, classes in troubled.items():
        yield amended(warning, in_classes(warning, classes, class_names), classes=classes)
