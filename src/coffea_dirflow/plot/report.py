"""One self-contained HTML page for an output."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from functools import cache, partial
from html import escape
from typing import Any

from matplotlib.figure import Figure

from ..definitions.strata import field_of
from ..definitions.version import __version__
from ..extraction.integrated import Order
from ..files.atomic import FilePath, replacing
from ..result import tables
from ..result.flow_result import FlowResult
from ..result.outputs import finished_outputs
from ..result.result_tables import binned_tables, integrated_tables
from ..result.tables import Table
from . import detector, differential, integrated, stability

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72em; margin: 2em auto; padding: 0 1em; }
h2 { border-bottom: 2px solid #0072b2; margin-top: 1.8em; overflow-wrap: anywhere; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15em .8em; }
th { border-bottom: 1px solid #888; }
tbody tr:nth-child(even) { background: #8881; }
figure { display: inline-block; vertical-align: top; width: 34em; max-width: 100%; margin: .5em; }
img { width: 100%; }
figcaption, footer { color: #555; font-size: 90%; }
"""
_MOST_SERIES = 6
_MOST_ROWS = 1000
_SUMMED = ", other axes summed"


def _figure(caption: str, draw: Callable[..., Any]) -> str:
    figure, image = Figure(figsize=(7, 5), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(image, format="png", dpi=110)
    source, text = base64.b64encode(image.getvalue()).decode(), escape(caption)
    return (
        f'<figure><img alt="{text}" src="data:image/png;base64,{source}">'
        f"<figcaption>{text}</figcaption></figure>"
    )


def _spectrum_figures(result: FlowResult) -> Iterator[str]:
    settings, projected = result.sums.definition, cache(partial(_projected, result))
    # Spectra with the same axes share a plot.
    alike: dict[tuple[Any, ...], list[str]] = {}
    for name, spectrum in settings.spectra.items():
        alike.setdefault((tuple(axis.name for axis in spectrum.axes), spectrum.sign), []).append(
            name
        )
    for (axis_names, sign), names in alike.items():
        for along in axis_names:
            axes = [axis for name in names for axis in settings.spectra[name].axes]
            others = [axis for axis in axes if axis.name != along]
            if any(axis.is_category for axis in axes if axis.name == along) and others:
                continue
            shown, summed = result, ""
            if sum(axis.size for axis in others) > _MOST_SERIES:
                shown, summed = projected(along), _SUMMED
            crosses_zero = all(x.edges[0] < 0 < x.edges[-1] for x in axes if x.name == along)
            odd = along in ("y", "eta") and sign == 1 and crosses_zero
            for k, class_name in enumerate(settings.class_names):
                at = {settings.centrality.name: k} if settings.centrality else {}
                caption = ", ".join(filter(None, (f"v1{{3}} against {along}", class_name)))
                draw = partial(differential.spectra, shown, names, along=along, at=at, fit=odd)
                yield _figure(caption + summed, draw)
            for name in (x for x in names if settings.methods or settings.spectra[x].orders):
                shown, summed = (projected(along), _SUMMED) if others else (result, "")
                yield from _comparisons(shown, name, along, summed)


def _projected(result: FlowResult, along: str) -> FlowResult:
    """All spectra with this axis at once, as each extraction takes seconds."""
    sums = result.sums
    for name, spectrum in sums.definition.spectra.items():
        if along in (axis.name for axis in spectrum.axes):
            sums = sums.project(name, along)
    return FlowResult(sums, result.extraction)


def _comparisons(shown: FlowResult, name: str, along: str, summed: str) -> Iterator[str]:
    """One spectrum by every method and order."""
    settings = shown.sums.definition
    for n, flows in ((1, shown.spectra[name].v1), (2, shown.spectra[name].v2)):
        orders: list[Order] = [key for key in flows if not isinstance(key, tuple)]
        for k, class_name in enumerate(settings.class_names if len(orders) > 1 else ()):
            at = {settings.centrality.name: k} if settings.centrality else {}
            caption = ", ".join(filter(None, (f"v{n} of {name} by each method", class_name)))
            draw = partial(differential.spectra, shown, name, harmonic=n, order=orders, along=along)
            yield _figure(caption + summed, partial(draw, at=at))


def _figures(output: Mapping[str, Any]) -> Iterator[str]:
    result = output["result"]
    yield from _spectrum_figures(result)
    yield _figure(
        "Integrated v1 by order and method; arrows are limits",
        partial(integrated.centrality, result),
    )
    for n in (1, 2):
        caption = f"Nonflow check of v{n}: two-particle nonflow alone makes it flat"
        yield _figure(caption, partial(integrated.nonflow, result, harmonic=n))
    if "acceptance" in output:
        yield _figure(
            "Acceptance of the reference particles",
            partial(detector.acceptance, output["acceptance"]),
        )
    if calibration := result.sums.calibration:
        for along in map(field_of, calibration.definition.strata):
            caption = f"The detector against {along}, before any calibration"
            yield _figure(caption, partial(stability.strata, calibration, along=along))
    if result.c3_by_radius:
        yield _figure("Stability of the grid in its radius", partial(integrated.r0_scan, result))


def _section(name: str, output: Mapping[str, Any]) -> str:
    result = output["result"]
    settings = result.sums.settings | asdict(result.extraction)
    bookkeeping = (
        tables.cutflow_table(result.sums.cutflow),
        Table("Settings", [], [[key, repr(value)] for key, value in settings.items()]),
    )
    return "\n".join(
        [
            f"<h2>{escape(name)}</h2>",
            tables.as_html(result.warnings, integrated_tables(result, {})),
            *_figures(output),
            tables.as_html((), [*binned_tables(result, {}, _MOST_ROWS), *bookkeeping]),
        ]
    )


def write_report(out: Any, path: FilePath) -> None:
    sections = "\n".join(_section(name, output) for name, output in finished_outputs(out))
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Directed flow</title><style>{_STYLE}</style></head>
<body><h1>Directed flow</h1>
{sections}
<footer><p>coffea-dirflow {__version__}, by the method of Phys. Rev. C 66, 014905.</p></footer>
</body></html>
"""
    with replacing(path) as partial_path:
        partial_path.write_text(page, encoding="utf-8")
