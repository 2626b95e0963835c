"""One self-contained HTML page for an output."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..definitions.flow_warning import FlowWarning
from ..definitions.recorded import FUNCTION
from ..definitions.source_text import SourceTexts
from ..definitions.version import __version__
from ..files.atomic import FilePath, replacing
from ..result.result_tables import binned_tables, component_tables, integrated_tables, slope_tables
from ..result.tables import Table, as_html, cutflow_table
from ..runners.outputs import finished_outputs, warnings_of
from ..variations.variation_checks import changed_sources
from ..variations.variations import (
    named_results,
    quoted_budget_tables,
    summary_tables,
    totals_of,
    variations_in,
)
from . import report_figures

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 84em; margin: 2em auto; padding: 0 1em; }
h2 { border-bottom: 2px solid #0072b2; margin-top: 1.8em; }
h2, nav, summary { overflow-wrap: anywhere; }
h3 { margin-top: 1.8em; color: #0072b2; }
nav a { margin-right: 1em; display: inline-block; }
table { font-size: 13px; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15em .8em; }
th { border-bottom: 1px solid #888; }
tbody tr:nth-child(even), pre { background: #8881; }
pre { padding: .6em .8em; margin-top: .2em; overflow-x: auto; }
summary { cursor: pointer; padding: .2em 0; }
figure { display: inline-block; vertical-align: top; max-width: 100%; margin: .5em 1em 1em 0; }
img { width: 100%; }
figcaption, footer { color: #555; font-size: 90%; }
"""
_MOST_ROWS = 1000
_DPI = 120
#: All figures get the same scale, and so the same size of type.
_PIXELS_PER_INCH = 88


def _figures(figures: report_figures.Figures) -> Iterator[str]:
    """Draw each figure, and yield it as HTML with the image inside."""
    for caption, draw in figures:
        text = escape(caption)
        if draw is None:
            yield f"<p>{text}</p>"
            continue
        figure, image = Figure(), io.BytesIO()
        with warnings.catch_warnings():
            # The page has them already.
            warnings.simplefilter("ignore", FlowWarning)
            draw(ax=figure)
        figure.savefig(image, format="png", dpi=_DPI)
        source = base64.b64encode(image.getvalue()).decode()
        yield (
            f'<figure style="width:{figure.get_figwidth() * _PIXELS_PER_INCH:.0f}px">'
            f'<img alt="{text}" src="data:image/png;base64,{source}">'
            f"<figcaption>{text}</figcaption></figure>"
        )


def _tables(tables: Iterable[Table]) -> list[str]:
    listed = list(tables)
    return [as_html((), listed)] if listed else []


def _folded(title: str, tables: Iterable[Table]) -> str:
    return f"<details><summary>{escape(title)}</summary>{as_html((), tables)}</details>"


def _functions(sources: SourceTexts, owner: str = "") -> Iterator[str]:
    for keyword, texts in sources.items():
        differ = ", which differs among the merged runs" * (len(texts) > 1)
        yield f"<p><strong>{escape(keyword + owner)}</strong>{differ}</p>"
        yield from (f"<pre>{escape(text, quote=False)}</pre>" for text in texts)


def _cuts(output: Mapping[str, Any]) -> Iterator[str]:
    result, variations = output["result"], variations_in(output)
    sources = result.definition.sources
    yield from _functions(sources)
    for name, varied in named_results(variations).items() if variations else ():
        yield from _functions(changed_sources(result, varied), f" in the variation {name!r}")
    settings = result.sums.settings.items()
    unknown = [key for key, x in settings if x == FUNCTION and key not in sources]
    if unknown:
        yield f"<p>The source text of {escape(', '.join(unknown))} could not be had.</p>"


def _sections(output: Mapping[str, Any]) -> dict[str, list[str]]:
    """By their titles, with what matters most first."""
    result, variations = output["result"], variations_in(output)
    totals, budgets = totals_of(variations), []
    if variations:
        budgets = _tables(summary_tables(variations))
        for name in (x for x, bins in result.spectra.items() if np.size(bins.counts) <= _MOST_ROWS):
            own = quoted_budget_tables(variations, name, slopes=False)
            budgets.append(_folded(f"In each bin of {name}", own))
    found = warnings_of(output)
    settings = result.sums.settings | asdict(result.extraction) | {"peaks": result.extraction.peaks}
    return {
        f"Warnings ({len(found)})": [as_html(found, ()) if found else "<p>None.</p>"],
        "Main figures": list(_figures(report_figures.main_figures(output))),
        "Slopes": _tables(slope_tables(result, totals)),
        "v3 and v4": list(_figures(report_figures.higher_harmonics(output))),
        "Peaks": list(_figures(report_figures.peak_pages(result))),
        "Integrated flow": _tables(integrated_tables(result, totals)),
        "Systematic errors": budgets,
        "Methods compared": list(_figures(report_figures.comparisons(output))),
        "x and y components": [
            *_tables(component_tables(result)),
            *_figures(report_figures.components(result)),
        ],
        "Checks": list(_figures(report_figures.checks(output))),
        "Values in bins": [
            _folded(name, binned_tables(result, totals, _MOST_ROWS, [name]))
            for name in result.spectra
        ],
        "Cuts and weights": list(_cuts(output)),
        "Cutflow and settings": _tables(
            [
                cutflow_table(result.sums.cutflow),
                Table("Settings", [], [[key, repr(value)] for key, value in settings.items()]),
            ]
        ),
    }


def write_report(out: Any, path: FilePath) -> None:
    """Write one self-contained HTML page of all datasets in an output."""
    contents, body = [], []
    for number, (name, output) in enumerate(finished_outputs(out), start=1):
        sections = {title: parts for title, parts in _sections(output).items() if parts}
        anchors = {title: f"part-{number}-{k}" for k, title in enumerate(sections, start=1)}
        links = " ".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())
        contents.append(f"<li><strong>{escape(name)}</strong><br>{links}</li>")
        body.append(f"<h2>{escape(name)}</h2>")
        for title, parts in sections.items():
            body += [f'<h3 id="{anchors[title]}">{title}</h3>', *parts]
    listed, sections_text = "\n".join(contents), "\n".join(body)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Directed flow</title><style>{_STYLE}</style></head>
<body><h1>Directed flow</h1>
<nav><p><strong>Contents</strong></p><ul>{listed}</ul></nav>
{sections_text}
<footer><p>coffea-dirflow {__version__}, by the method of Phys. Rev. C 66, 014905.</p></footer>
</body></html>
"""
    with replacing(path) as file:
        file.write(page.encode())
