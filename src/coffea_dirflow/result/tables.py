"""Results as tables, in text and in HTML from the same cells."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from ..definitions.axes import Axis
from ..extraction.integrated import flow_name
from .estimate import Estimate, short_text

if TYPE_CHECKING:
    from .flow_result import FlowResult
    from .spectrum_result import SpectrumResult

_CLASSES_ACROSS = 4
#: A result shows its spectra bin by bin up to this many rows; a spectrum itself always does.
_MOST_ROWS = 60


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()


class _Cells:
    """Formats estimates, and collects the reasons of invalid ones as numbered notes."""

    def __init__(self) -> None:
        self._reasons: list[str] = []

    def __call__(self, estimate: Estimate) -> str:
        if estimate.valid:
            return short_text(estimate)
        if estimate.reason not in self._reasons:
            self._reasons.append(estimate.reason)
        return f"{short_text(estimate)} [{self._reasons.index(estimate.reason) + 1}]"

    @property
    def notes(self) -> list[str]:
        return [f"[{k}] {reason}" for k, reason in enumerate(self._reasons, start=1)]


def _number(value: Any, style: str) -> str:
    return format(value, style) if np.isfinite(value) else "–"


def _by_radius(name: str, scan: Mapping[float, Estimate]) -> dict[str, Estimate]:
    return {f"{name} at r0 = {r:g}" if r else f"{name} exact": x for r, x in scan.items()}


def cutflow_table(counts: Mapping[str, int]) -> Table:
    return Table("Cutflow", [], [[key.replace("_", " "), f"{n:,}"] for key, n in counts.items()])


def flows_of(result: FlowResult | SpectrumResult) -> dict[str, Estimate]:
    """Every flow estimate by name, v1{3} first."""
    by_harmonic = {1: result.v1, 2: result.v2}
    flows = {flow_name(n, k): x for n, orders in by_harmonic.items() for k, x in orders.items()}
    return {"v1{3}": flows.pop("v1{3}")} | flows


def of_result(result: FlowResult) -> list[Table]:
    return [*integrated(result), *spectra(result, _MOST_ROWS)]


def integrated(result: FlowResult) -> Iterator[Table]:
    settings, choices = result.sums._settings, result.extraction
    estimates = flows_of(result) | {"c{3}": result.c3, "c{5}": result.c5}
    estimates |= _by_radius("c{3}", result.c3_by_radius)
    if not isinstance(choices.v2, int):
        estimates["given v2"] = result.reference_v2
    numbers: dict[str, tuple[Any, str]] = {
        "formula error of v1{3}": (result.v1[3].analytic_error, ".2g"),
        "formula error of c{3}": (result.c3.analytic_error, ".2g"),
        "acceptance factor of c{3}": (result.acceptance.factors["c{3}"], ".3f"),
        "χ1": (result.chi1, ".2f"),
        "χ2": (result.chi2, ".2f"),
        "multiplicity M": (result.multiplicity, ".1f"),
        "events": (result.events, ",d"),
    }
    v2 = flow_name(2, choices.v2) if isinstance(choices.v2, int) else "the given v2"
    title = f"Integrated flow ⟨w v⟩, with {v2} as reference and {choices.errors} errors"
    names = settings.class_names
    for start in range(0, len(names), _CLASSES_ACROSS):
        shown, cells = range(len(names))[start : start + _CLASSES_ACROSS], _Cells()
        indices = [k if settings.centrality else () for k in shown]
        rows = [[name, *(cells(x[k]) for k in indices)] for name, x in estimates.items()]
        for name, (values, style) in numbers.items():
            rows.append([name, *(_number(np.asarray(values)[k], style) for k in indices)])
        header = ["", *(names[k] for k in shown)] if settings.centrality else []
        yield Table(title, header, rows, cells.notes)


def spectra(result: FlowResult, most_rows: int) -> Iterator[Table]:
    for name, spectrum in result.spectra.items():
        if np.size(spectrum.counts) <= most_rows:
            yield from of_spectrum(spectrum)
        else:
            size = np.size(spectrum.counts)
            yield Table(f"Spectrum {name!r}: {size} bins; show .spectra[{name!r}] for them", [], [])


def bin_labels(axes: Sequence[Axis]) -> Iterator[tuple[tuple[int, ...], list[str]]]:
    """The index and the names of each bin."""
    names = [axis.bin_names for axis in axes]
    for index in np.ndindex(*(axis.size for axis in axes)):
        yield index, [of_axis[k] for of_axis, k in zip(names, index, strict=True)]


def of_spectrum(spectrum: SpectrumResult) -> Iterator[Table]:
    estimates = flows_of(spectrum)
    estimates |= _by_radius("d{3}", spectrum.d3_by_radius) or {"d{3}": spectrum.d3}
    cells, counts = _Cells(), np.asarray(spectrum.counts)
    rows = [
        [*names, *(cells(x[index]) for x in estimates.values()), f"{counts[index]:,}"]
        for index, names in bin_labels(spectrum._dimensions)
    ]
    header = [*(axis.name for axis in spectrum._dimensions), *estimates, "particles"]
    yield Table(f"Spectrum {spectrum.name!r}", header, rows, cells.notes)


def as_text(warnings: Sequence[str], tables: Iterable[Table]) -> str:
    wrapped = (textwrap.fill(f"! {text}", 100, subsequent_indent="  ") for text in warnings)
    blocks = ["\n".join(wrapped)] if warnings else []
    for table in tables:
        rows = [table.header, *table.rows] if table.header else table.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        blocks.append("\n".join([table.title, *lines, *(f"  {note}" for note in table.notes)]))
    return "\n\n".join(blocks)


def as_html(warnings: Sequence[str], tables: Iterable[Table]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        style = 'style="text-align:left;white-space:nowrap"'
        return f"<tr>{''.join(f'<{tag} {style}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    alert = "border-left:4px solid #d55e00;background:#d55e0022;padding:.4em .8em;margin:.4em 0"
    parts = [f'<p style="{alert}">{escape(text)}</p>' for text in warnings]
    for table in tables:
        parts.append(f"<p><strong>{escape(table.title)}</strong></p>")
        head = f"<thead>{row('th', table.header)}</thead>" if table.header else ""
        body = "".join(row("td", cells) for cells in table.rows)
        parts.append(
            f'<div style="overflow-x:auto"><table>{head}<tbody>{body}</tbody></table></div>'
        )
        parts.extend(f"<p><small>{escape(note)}</small></p>" for note in table.notes)
    # Jupyter would otherwise read dollar signs in users' names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
