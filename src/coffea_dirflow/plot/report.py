"""One self-contained HTML page for an output."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from functools import partial
from html import escape
from itertools import islice
from typing import Any

import numpy as np

from ..definitions.progress import tracked
from ..definitions.recorded import FUNCTION
from ..definitions.source_text import SourceTexts
from ..files.atomic import FilePath, replacing
from ..result.result_tables import (
    AllTotals,
    binned_tables,
    component_tables,
    integrated_tables,
    slope_tables,
)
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
from .report_page import figure_html, folded, page, section, tables

_MOST_ROWS = 1000
#: The lead shows so many figures and warnings, and the rest of them is folded away.
_LEADING_FIGURES, _LEADING_WARNINGS = 2, 4

#: The parts of each section, by its title.
Sections = dict[str, list[str]]
#: Starts the jobs that draw the figures, and gives their outcomes in order.
RunAll = Callable[[Sequence[Callable[[], str]]], AbstractContextManager[Iterable[str]]]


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


def _figures_and_totals(output: Mapping[str, Any], run_all: RunAll) -> tuple[Sections, AllTotals]:
    """Give the figures by their kind, and the systematic errors: the two that take long."""
    result = output["result"]
    by_kind = {
        "main": list(report_figures.main_figures(output)),
        "higher": list(report_figures.higher_harmonics(output)),
        "peaks": list(report_figures.peak_pages(result)),
        "comparisons": list(report_figures.comparisons(output)),
        "components": list(report_figures.components(result)),
        "checks": list(report_figures.checks(output)),
    }
    jobs = [partial(figure_html, *x) for drawings in by_kind.values() for x in drawings]
    with run_all(jobs) as outcomes:
        totals = totals_of(variations_in(output))
        drawn = iter(list(tracked(outcomes, "Drawing the figures", len(jobs))))
    return {kind: list(islice(drawn, len(x))) for kind, x in by_kind.items()}, totals


def _sections(output: Mapping[str, Any], run_all: RunAll) -> tuple[Sections, Sections]:
    """Give the sections that lead, and those that are folded away."""
    result, variations, found = output["result"], variations_in(output), warnings_of(output)
    figures, totals = _figures_and_totals(output, run_all)
    slopes = tables(slope_tables(result, totals, is_brief=True))
    integrated = list(integrated_tables(result, totals))
    leading = {
        f"Warnings ({len(found)})": _warnings(found),
        "Results": [*figures["main"][:_LEADING_FIGURES], *(slopes or tables(integrated[:1]))],
    }

    budgets = []
    if variations:
        budgets = tables(summary_tables(variations))
        for name in (x for x, bins in result.spectra.items() if np.size(bins.counts) <= _MOST_ROWS):
            own = quoted_budget_tables(variations, name, slopes=False)
            budgets.append(folded(f"In each bin of {name}", tables(own)))
    settings = result.sums.settings | asdict(result.extraction) | {"peaks": result.extraction.peaks}
    return leading, {
        "More figures": figures["main"][_LEADING_FIGURES:],
        "All slopes, with χ²": tables(slope_tables(result, totals)),
        "v3 and v4": figures["higher"],
        "Peaks": figures["peaks"],
        "Integrated flow": tables(integrated),
        "Systematic errors": budgets,
        "Methods compared": figures["comparisons"],
        "x and y components": [*tables(component_tables(result)), *figures["components"]],
        "Checks": figures["checks"],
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


def _one_by_one(jobs: Sequence[Callable[[], str]]) -> AbstractContextManager[Iterable[str]]:
    return nullcontext(job() for job in jobs)


def write_report(out: Any, path: FilePath, run_all: RunAll = _one_by_one) -> None:
    """Write one self-contained HTML page of all datasets in an output."""
    contents, datasets = [], []
    for number, (name, output) in enumerate(finished_outputs(out), start=1):
        leading, others = _sections(output, run_all)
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
