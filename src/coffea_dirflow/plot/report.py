"""One self-contained HTML page for an output."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from html import escape
from typing import Any

import numpy as np

from ..definitions.recorded import FUNCTION
from ..definitions.source_text import SourceTexts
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
from .report_page import figures, folded, page, section, tables

_MOST_ROWS = 1000
#: The lead shows so many figures and warnings, and the rest of them is folded away.
_LEADING_FIGURES, _LEADING_WARNINGS = 2, 4

#: The parts of each section, by its title.
Sections = dict[str, list[str]]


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


def _overview(output: Mapping[str, Any]) -> str:
    """Say in one line what was measured."""
    result, variations = output["result"], variations_in(output)
    settings, cutflow = result.definition, result.sums.cutflow
    facts = [f"{cutflow['events_used']:,} of {cutflow['events_read']:,} events used"]
    if settings.centrality:
        facts.append(f"{settings.classes} class{'es' * (settings.classes > 1)}")
    names = {
        "Spectra": result.spectra,
        "Methods": ["v1{3}", *settings.methods],
        "Sources of systematic errors": variations.results if variations else (),
    }
    lists = (f"{kind}: {', '.join(found)}." for kind, found in names.items() if found)
    return f"<p>{escape(' '.join([' in '.join(facts) + '.', *lists]))}</p>"


def _warnings(found: Sequence[str]) -> list[str]:
    first, rest = found[:_LEADING_WARNINGS], found[_LEADING_WARNINGS:]
    more = [folded(f"{len(rest)} more", [as_html(rest, ())])] if rest else []
    return [as_html(first, ()) if first else "<p>None.</p>", *more]


def _sections(output: Mapping[str, Any]) -> tuple[Sections, Sections]:
    """Give the sections that lead, and those that are folded away."""
    result, variations = output["result"], variations_in(output)
    totals, found = totals_of(variations), warnings_of(output)
    main = list(figures(report_figures.main_figures(output)))
    slopes = tables(slope_tables(result, totals, is_brief=True))
    integrated = list(integrated_tables(result, totals))
    leading = {
        f"Warnings ({len(found)})": _warnings(found),
        "Results": [*main[:_LEADING_FIGURES], *(slopes or tables(integrated[:1]))],
    }

    budgets = []
    if variations:
        budgets = tables(summary_tables(variations))
        for name in (x for x, bins in result.spectra.items() if np.size(bins.counts) <= _MOST_ROWS):
            own = quoted_budget_tables(variations, name, slopes=False)
            budgets.append(folded(f"In each bin of {name}", tables(own)))
    settings = result.sums.settings | asdict(result.extraction) | {"peaks": result.extraction.peaks}
    return leading, {
        "More figures": main[_LEADING_FIGURES:],
        "All slopes, with χ²": tables(slope_tables(result, totals)),
        "v3 and v4": list(figures(report_figures.higher_harmonics(output))),
        "Peaks": list(figures(report_figures.peak_pages(result))),
        "Integrated flow": tables(integrated),
        "Systematic errors": budgets,
        "Methods compared": list(figures(report_figures.comparisons(output))),
        "x and y components": [
            *tables(component_tables(result)),
            *figures(report_figures.components(result)),
        ],
        "Checks": list(figures(report_figures.checks(output))),
        "Values in bins": [
            folded(name, tables(binned_tables(result, totals, _MOST_ROWS, [name])))
            for name in result.spectra
        ],
        "Cuts and weights": list(_cuts(output)),
        "Cutflow and settings": tables(
            [
                cutflow_table(result.sums.cutflow),
                Table("Settings", [], [[key, repr(value)] for key, value in settings.items()]),
            ]
        ),
    }


def write_report(out: Any, path: FilePath) -> None:
    """Write one self-contained HTML page of all datasets in an output."""
    contents, datasets = [], []
    for number, (name, output) in enumerate(finished_outputs(out), start=1):
        leading, others = _sections(output)
        sections = {title: parts for title, parts in (leading | others).items() if parts}
        links, body = [], [f"<h2>{escape(name)}</h2>", _overview(output)]
        for k, (title, parts) in enumerate(sections.items(), start=1):
            anchor = f"part-{number}-{k}"
            links.append(f'<a href="#{anchor}">{title}</a>')
            body.append(section(title, anchor, parts, is_folded=title in others))
        contents.append(f"<strong>{escape(name)}</strong><br>{' '.join(links)}")
        datasets.append("\n".join(body))
    with replacing(path) as file:
        file.write(page(contents, datasets).encode())
