"""Results as tables, in text and in HTML from the same cells."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from math import isnan
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..definitions.axes import Axis
from ..definitions.correlators import REFERENCE
from ..definitions.recorded import SpectrumSettings
from ..definitions.settings import Settings
from ..definitions.units import bin_title
from ..estimates.estimate import Estimate, axes_of, interval_text
from ..estimates.intervals import as_texts
from ..extraction.acceptance.recoil import MOST_PARTICLES
from ..extraction.integrated import Order, flow_name, method_of
from ..extraction.options import Extraction

#: Text cannot scroll, so a table with a column for each class is cut after so many.
_COLUMNS_ACROSS = 4
#: A repr shows up to so many bins in full. Of more, it shows a few from each end, as pandas does.
MOST_ROWS, _ROWS_AT_EACH_END = 60, 5


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    #: Whether, as text, it may be cut into several, each of which repeats the first column.
    splits: bool = False


@dataclass(frozen=True)
class Quoted:
    """An estimate with what its cells add to it. Each addition has its shape, or is one for all."""

    estimate: Estimate
    systematic: Any = None
    #: Text for the cell itself, and for a note.
    remark: Any = ""
    caveat: Any = ""

    def __getitem__(self, index: Any) -> Quoted:
        return Quoted(self.estimate[index], *(x[index] for x in self.arrays[-3:]))

    @cached_property
    def arrays(self) -> list[np.ndarray]:
        """The value, the ends of its interval and its reason; then the three additions."""
        x = self.estimate
        fields = x.value, x.low, x.high, as_texts(x.reason)
        return [
            np.broadcast_to(y, x.shape)
            for y in (*fields, self.systematic, self.remark, self.caveat)
        ]


#: The total systematic errors of one spectrum's quantities, or of the integrated ones, by name.
Totals = Mapping[str, Any]
NO_TOTALS: Totals = MappingProxyType({})


WITH_RECOIL = "not corrected for the recoil"


def flows_by_harmonic(measured: Any) -> dict[int, Mapping[Order, Estimate]]:
    """Give ``v1`` to ``v4`` of a `FlowResult` or a `SpectrumResult`."""
    return {1: measured.v1, 2: measured.v2, 3: measured.v3, 4: measured.v4}


def keeps_recoil(harmonic: int, order: Order, settings: Settings, extraction: Extraction) -> bool:
    """Whether the extraction corrects for the recoil, but not this flow."""
    if extraction.recoil is None:
        return False
    if not isinstance(order, int):
        return harmonic > 2 and method_of(order) in settings.with_recoil_in_higher_harmonics
    return order > MOST_PARTICLES or REFERENCE not in settings.recoiling


def flows_with_recoil(measured: Any, settings: Settings, extraction: Extraction) -> list[str]:
    """Name those flows of a `FlowResult` or a `SpectrumResult`."""
    keys = ((n, order) for n, flows in flows_by_harmonic(measured).items() for order in flows)
    return [flow_name(*key) for key in keys if keeps_recoil(*key, settings, extraction)]


def quoted(
    estimates: Mapping[str, Estimate], totals: Totals, with_recoil: Collection[str] = ()
) -> dict[str, Quoted]:
    """Give each estimate its total systematic error, where there is one, and its caveat."""
    return {
        name: Quoted(estimate, totals.get(name), caveat=WITH_RECOIL * (name in with_recoil))
        for name, estimate in estimates.items()
    }


class Cells:
    """Formats estimates, and collects the reasons of invalid ones as numbered notes."""

    def __init__(self) -> None:
        self._reasons: list[str] = []
        self._has_systematics = False

    def __call__(self, quoted: Quoted, index: Any = ()) -> str:
        """Write the one number at this ``index``."""
        value, low, high, reason, systematic, remark, caveat = (
            x.item(index) for x in quoted.arrays
        )
        if systematic is not None:
            self._has_systematics = True
            caveat = caveat or ("a variation has no value" if isnan(systematic) else "")
        text = interval_text(value, low, high, systematic) + remark
        reason = reason or caveat
        if reason and reason not in self._reasons:
            self._reasons.append(reason)
        return f"{text} [{self._reasons.index(reason) + 1}]" if reason else text

    @property
    def notes(self) -> list[str]:
        numbered = [f"[{k}] {reason}" for k, reason in enumerate(self._reasons, start=1)]
        return ["Errors are statistical, then systematic."] * self._has_systematics + numbered


def number_text(value: Any, style: str) -> str:
    return format(value, style) if np.isfinite(value) else "–"


def by_radius(name: str, scan: Mapping[float, Estimate]) -> dict[str, Estimate]:
    """Name the values of a cumulant at each r0, where 0 stands for the exact limit."""
    return {f"{name} at r0 = {r:g}" if r else f"{name} exact": x for r, x in scan.items()}


def cutflow_table(counts: Mapping[str, int]) -> Table:
    rows = []
    for key, count in counts.items():
        # What comes before the last word holds a name of the user's.
        owner, space, reason = key.rpartition(" ")
        rows.append([owner + space + reason.replace("_", " "), f"{count:,}"])
    return Table("Cutflow", [], rows)


class NamedFlows(NamedTuple):
    """What one method gives, or the default cumulants if `method` is None."""

    method: str | None
    estimates: dict[str, Estimate]
    #: The events or the particles of interest behind them.
    counts: Any


def flows_by_method(
    measured: Any, cumulants: Mapping[str, Estimate], counts: Any, method_counts: Mapping[str, Any]
) -> list[NamedFlows]:
    """Name the flows of a `FlowResult` or a `SpectrumResult`, and sort them by their method.

    Those of the default cumulants come first. They start with v1{3}, and end with ``cumulants``.
    """
    found = {None: NamedFlows(None, {"v1{3}": measured.v1[3]}, counts)} | {
        method: NamedFlows(method, {}, own) for method, own in method_counts.items()
    }
    for harmonic, by_order in flows_by_harmonic(measured).items():
        for order, estimate in by_order.items():
            found[method_of(order)].estimates[flow_name(harmonic, order)] = estimate
    found[None].estimates.update(cumulants)
    return list(found.values())


def is_quoted(order: Order) -> bool:
    """Whether a key of ``v1`` is v1{3} or a whole method, and not one of the checks beside them."""
    return order == 3 or isinstance(order, str)


def integrated_labels(
    v1: Iterable[Order], v2: Iterable[Order], settings: Settings
) -> dict[str, str]:
    """By the name of each integrated flow that has a weight other than 1: what it really is."""
    return {
        flow_name(n, order): f"⟨w{n} {flow_name(n, order)}⟩"
        for n, orders in ((1, v1), (2, v2))
        for order in orders
        if is_weighted(n, order, settings)
    }


def shown_name(name: str, spectrum: SpectrumSettings) -> str:
    """What a spectrum's quantity really is: with its own w1, v1{3} may be ⟨px⟩{3}."""
    is_directed = name.startswith(("v1{", "dv1/"))
    return name.replace("v1", spectrum.symbol(1), 1) if is_directed else name


def is_weighted(harmonic: int, order: Order, settings: Settings) -> bool:
    """Whether an integrated flow is an average with a w1 or a w2 other than 1."""
    subevents = {name: x for each in settings.collections for name, x in each.items()}
    if isinstance(order, str):
        names = [REFERENCE, *settings.methods[order].subevents]
    else:
        names = [order[1] if isinstance(order, tuple) else REFERENCE]
    return any(subevents[name].factor(harmonic)[0] for name in names)


def method_title(subject: str, name: str, settings: Settings) -> str:
    described = settings.methods[name].title_in_tables
    return f"{subject} by the method {name!r}, {described}, with jackknife errors"


def table_by_class(
    title: str,
    settings: Settings,
    estimates: Mapping[str, Quoted],
    numbers: Mapping[str, tuple[Any, str]],
) -> Table:
    """Make a table with a column for each class.

    Each of the ``estimates`` gives a row, and so does each of the ``numbers``, which are given with
    their format.
    """
    axis, cells = settings.centrality, Cells()
    indices: Any = range(axis.size) if axis else [()]
    rows = [[name, *(cells(x, k) for k in indices)] for name, x in estimates.items()]
    for name, (values, style) in numbers.items():
        rows.append([name, *(number_text(np.asarray(values)[k], style) for k in indices)])
    header = ["", *(bin_title(axis, k) for k in indices)] if axis else []
    return Table(title, header, rows, cells.notes, splits=True)


def bin_labels(axes: Sequence[Axis]) -> Iterator[tuple[tuple[int, ...], list[str]]]:
    """Yield the index of each bin, and its name along each axis."""
    names = [axis.bin_names for axis in axes]
    for index in np.ndindex(*(axis.size for axis in axes)):
        yield index, [of_axis[k] for of_axis, k in zip(names, index, strict=True)]


def table_of_bins(
    title: str,
    axes: Sequence[Axis],
    entries: Callable[[Cells, Any], Mapping[str, str]],
    most_rows: float,
) -> Table:
    """Make a table with a row for each bin. ``entries`` writes the row of an index, by column."""
    bins = list(bin_labels(axes))
    is_cut = len(bins) > max(most_rows, 2 * _ROWS_AT_EACH_END)
    shown = bins[:_ROWS_AT_EACH_END] + bins[-_ROWS_AT_EACH_END:] if is_cut else bins
    cells = Cells()
    written = [entries(cells, index) for index, _ in shown]
    header = [*(axis.name for axis in axes), *written[0]]
    rows = [[*names, *row.values()] for (_, names), row in zip(shown, written, strict=True)]
    if not is_cut:
        return Table(title, header, rows, cells.notes)
    rows.insert(_ROWS_AT_EACH_END, ["…"] * len(header))
    note = f"[{len(bins):,} bins, of which the ends are shown]"
    return Table(title, header, rows, [note, *cells.notes])


def binned_table(
    title: str, estimates: Mapping[str, Quoted], particles: Any, most_rows: float
) -> Table:
    """Make a table with one row for each bin, which ends with its number of ``particles``."""
    counts = np.asarray(particles)

    def entries(cells: Cells, index: Any) -> dict[str, str]:
        values = {name: cells(x, index) for name, x in estimates.items()}
        return values | {"particles": f"{counts[index]:,}"}

    axes = axes_of(next(iter(estimates.values())).estimate)
    return table_of_bins(title, axes, entries, most_rows)


def _aligned_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _table_text(table: Table) -> str:
    rows = [table.header, *table.rows] if table.header else table.rows
    parts = [rows]
    if table.splits:
        starts = range(1, len(rows[0]), _COLUMNS_ACROSS)
        parts = [[[row[0], *row[k : k + _COLUMNS_ACROSS]] for row in rows] for k in starts]
    body = "\n\n".join("\n".join(_aligned_lines(part)) for part in parts)
    return "\n".join(filter(None, [table.title, body, *(f"  {note}" for note in table.notes)]))


def as_text(warnings: Sequence[str], tables: Iterable[Table]) -> str:
    wrapped = (textwrap.fill(f"! {text}", 100, subsequent_indent="  ") for text in warnings)
    blocks = ["\n".join(wrapped)] if warnings else []
    return "\n\n".join([*blocks, *map(_table_text, tables)])


def as_html(warnings: Sequence[str], tables: Iterable[Table]) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        start = f'<{tag} style="text-align:left;white-space:nowrap">'
        return f"<tr>{''.join([f'{start}{escape(cell)}</{tag}>' for cell in cells])}</tr>"

    alert = "border-left:4px solid #d55e00;background:#d55e0022;padding:.4em .8em;margin:.4em 0"
    parts = [f'<p style="{alert}">{escape(text)}</p>' for text in warnings]
    for table in tables:
        parts.append(f"<p><strong>{escape(table.title)}</strong></p>")
        head = f"<thead>{row('th', table.header)}</thead>" if table.header else ""
        body = "".join(row("td", cells) for cells in table.rows)
        parts.append(
            f'<div class="wide" style="overflow-x:auto" tabindex="0">'
            f"<table>{head}<tbody>{body}</tbody></table></div>"
        )
        if table.notes:
            parts.append(f"<p><small>{'<br>'.join(map(escape, table.notes))}</small></p>")
    # Jupyter would otherwise read dollar signs in users' names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
