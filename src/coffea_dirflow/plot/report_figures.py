"""Which figures a report shows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.rapidity import ODD_HARMONICS, is_rapidity, rapidity_axis
from ..definitions.strata import field_of
from ..estimates.hemispheres import CANCELS, Hemispheres, axis_to_fold, may_cancel
from ..extraction.integrated import Order, flow_name
from ..extraction.peak import templates_of
from ..result.flow_result import FlowResult, reextracted
from ..result.tables import flows_by_harmonic, is_quoted
from . import detector, differential, integrated, peaks, stability
from .plotted import Plotted, default_order

#: A caption, and what draws the figure on ``ax=``; None where the caption says why there is none.
Figures = Iterator[tuple[str, Callable[..., Any] | None]]
_MOST_PEAKS = 24
_MOST_SIDE_BY_SIDE = 8


def _alike(result: FlowResult) -> Iterator[tuple[str, list[str]]]:
    """Each axis to draw along, with the spectra that share a plot; rapidity comes first."""
    found: dict[tuple[Any, ...], list[str]] = {}
    for name, spectrum in result.definition.spectra.items():
        if name in templates_of(result.extraction.peaks):
            continue
        continuous = [axis.name for axis in spectrum.axes if axis.is_continuous]
        for along in continuous or [axis.name for axis in spectrum.axes[:1]]:
            factor = spectrum.sign, spectrum.w1
            key = along, tuple(sorted(continuous)), factor, name in result.slopes
            found.setdefault(key, []).append(name)
    for (along, *_), names in sorted(found.items(), key=lambda x: not is_rapidity(x[0][0])):
        yield along, names


def _cancels(result: FlowResult, name: str, along: str, harmonic: int) -> Axis | None:
    """The rapidity axis, if its one bin holds both hemispheres of a flow that is odd in it."""
    if harmonic not in ODD_HARMONICS:
        return None
    axis = axis_to_fold(result.definition.spectra[name], along)
    return (
        axis
        if axis and not Hemispheres.of(axis, result.extraction.midrapidity).signs.any()
        else None
    )


def _remarks(result: FlowResult, name: str, along: str, harmonic: int) -> str:
    spectrum = result.definition.spectra[name]
    summed = [x.name for x in spectrum.axes if x.is_continuous and x.name != along]
    text = f", summed over {' and '.join(summed)}" * bool(summed)
    if harmonic in ODD_HARMONICS and axis_to_fold(spectrum, along):
        text += "; the backward hemisphere counts with the opposite sign"
    return text + "." + f" {CANCELS}" * (harmonic == 1 and may_cancel(spectrum))


def _spectra(shown: Any, names: list[str], along: str, **options: Any) -> Callable[..., Any]:
    """Give what draws spectra with their other axes summed, and any rapidity as y − y_cm."""
    axes = Plotted.of(shown).result.definition.spectra[names[0]].axes
    can_centre = rapidity_axis([x for x in axes if x.name == along]) is not None
    options |= {"along": along, "summed": True, "centred": can_centre}
    return partial(differential.spectra, shown, names, **options)


def main_figures(output: Mapping[str, Any]) -> Figures:
    """Yield the figures of the slopes and of each spectrum's v1; the first of each kind lead."""
    slopes, spectra = list(_slope_figures(output)), list(_spectrum_figures(output))
    yield from (*slopes[:1], *spectra[:1], *slopes[1:], *spectra[1:])


def _slope_figures(output: Mapping[str, Any]) -> Figures:
    """All methods share a figure if their points fit side by side."""
    result = output["result"]
    spectra = result.definition.spectra
    if result.definition.classes == 1:
        return
    for symbol in dict.fromkeys(spectra[name].symbol(1) for name in result.slopes):
        names = [name for name in result.slopes if spectra[name].symbol(1) == symbol]
        orders = list(filter(is_quoted, result.slopes[names[0]]))
        is_crowded = len(names) * len(orders) > _MOST_SIDE_BY_SIDE
        for shown in [[x] for x in orders] if is_crowded else [orders]:
            caption = f"Slopes of {symbol}; those of a class stand side by side."
            yield caption, partial(integrated.slopes, output, names, order=shown)


def _spectrum_figures(output: Mapping[str, Any]) -> Figures:
    result = output["result"]
    spectra = result.definition.spectra
    for along, alike in _alike(result):
        for name in alike:
            axis = _cancels(result, name, along, 1)
            if axis:
                reason = f"the one bin of {axis.name} holds both hemispheres, in which it cancels"
                yield f"v1 of {name} against {along} is not drawn: {reason}.", None
        names = [x for x in alike if not _cancels(result, x, along, 1)]
        if names:
            fit = names[0] in result.slopes and result.slopes[names[0]][3].axis == along
            draw = _spectra(output, names, along, fit=fit)
            symbol = spectra[names[0]].symbol(1)
            yield f"{symbol}{{3}} against {along}{_remarks(result, names[0], along, 1)}", draw


def higher_harmonics(output: Mapping[str, Any]) -> Figures:
    """Yield the figures of v3 and v4, by the first method that has each."""
    result = output["result"]
    # A spectrum's own w1 is not in these, so such a spectrum would mostly repeat another.
    spectra = result.definition.spectra
    shown = [name for name, x in spectra.items() if not x.has_w1] or list(spectra)
    with_slopes = [name for name in shown if result.v3_slopes.get(name)]
    if with_slopes and result.definition.classes > 1:
        yield "Slopes of v3.", partial(integrated.slopes, output, with_slopes, harmonic=3)
    for n, (along, alike) in product((3, 4), list(_alike(result))):
        names = [x for x in alike if x in shown and not _cancels(result, x, along, n)]
        if names and flows_by_harmonic(result)[n]:
            fit = n == 3 and names[0] in result.slopes and result.slopes[names[0]][3].axis == along
            caption = f"{flow_name(n, default_order(result, n))} against {along}"
            draw = _spectra(output, names, along, harmonic=n, fit=fit)
            yield caption + _remarks(result, names[0], along, n), draw


def peak_pages(result: FlowResult) -> Figures:
    """Yield a page of each peak's bins. If those are many, the classes are added up."""
    for name in result.peaks:
        shown, remark = result, ""
        if np.size(shown.spectra[name].counts) > _MOST_PEAKS and result.definition.classes > 1:
            averaged = replace(result.extraction, average_classes=True)
            shown, remark = reextracted(result, averaged), ", in all classes together"
        # Beyond that, the page takes the middle bin of the last axes.
        axes, at = list(shown.definition.dimensions(name)), {}
        while prod(axis.size for axis in axes) > _MOST_PEAKS:
            axis = axes.pop()
            at[axis.name] = axis.size // 2
            remark += f", for one bin of {axis.name}"
        symbol = result.definition.spectra[name].symbol(1)
        caption = f"The mass of {name} with its fit, and {symbol}{{3}} against it{remark}."
        yield caption, partial(peaks.peak, shown, name, at=at)


def comparisons(output: Mapping[str, Any]) -> Figures:
    """Each spectrum by every method and order, where it has more than the default ones."""
    result = output["result"]
    settings = result.definition
    for along, names in _alike(result):
        for name in (x for x in names if settings.methods or settings.spectra[x].orders):
            for n, flows in flows_by_harmonic(result.spectra[name]).items():
                orders: list[Order] = [key for key in flows if not isinstance(key, tuple)]
                if len(orders) > 1 and not _cancels(result, name, along, n):
                    caption = f"{settings.spectra[name].symbol(n)} of {name} by each method"
                    caption += _remarks(result, name, along, n)
                    yield caption, _spectra(result, [name], along, harmonic=n, order=orders)


def components(result: FlowResult) -> Figures:
    """Each spectrum by the x and the y component of a method, with their difference."""
    settings = result.definition
    for pair, (along, names) in product(settings.component_pairs, _alike(result)):
        n = settings.methods[pair[0]].projection.harmonic
        for name in (x for x in names if not _cancels(result, x, along, n)):
            caption = f"{settings.spectra[name].symbol(n)} of {name} by the x and y components"
            draw = _spectra(result, [name], along, harmonic=n, order=list(pair), difference=pair)
            yield caption + _remarks(result, name, along, n), draw


def checks(output: Mapping[str, Any]) -> Figures:
    """Yield the figures that check the analysis: orders, nonflow, acceptance and strata."""
    result = output["result"]
    caption = "Integrated v1 by order and method; arrows are limits."
    yield caption, partial(integrated.centrality, output)
    for n in (1, 2):
        caption = f"Nonflow check of v{n}: two-particle nonflow alone makes it flat."
        yield caption, partial(integrated.nonflow, result, harmonic=n)
    if "acceptance" in output:
        caption = "Acceptance of the reference particles."
        yield caption, partial(detector.acceptance, output["acceptance"])
    calibration = result.sums.calibration
    if calibration:
        for along in map(field_of, calibration.definition.strata):
            caption = f"Each detector against {along}, before any calibration."
            yield caption, partial(stability.strata, calibration, along=along)
    if result.c3_by_radius:
        yield "Stability of the grid in its radius.", partial(integrated.r0_scan, result)
