"""The systematic errors of one quantity."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..estimates.estimate import Estimate, plain
from ..extraction.jackknife import first_reason
from ..result.tables import COLUMNS_ACROSS, Cells, Quoted, Table, as_html, as_text, bin_labels


def variation_names(source: str, count: int) -> list[str]:
    return [source] if count == 1 else [f"{source} #{k + 1}" for k in range(count)]


@np.errstate(invalid="ignore")
def _contribution(difference: Estimate) -> np.ndarray:
    """What is left of Δ beyond what chance would give."""
    excess = np.maximum(np.square(difference.value) - np.square(difference.error), 0)
    return np.where(difference.valid, np.sqrt(excess), np.nan)


@dataclass(frozen=True, repr=False, eq=False)
class Budget:
    """As `Variations.budget` gives it. Print it for Δ, its error σ and the contributions.

    Attributes
    ----------
    nominal
        The `Estimate`, with its statistical error.
    differences
        By source, Δ of each of its variations: the `Estimate` of the varied less the nominal value.
    """

    nominal: Estimate
    #: In the budgets of tables, plots and exports, None for a variation that lacks the quantity.
    differences: Mapping[str, Sequence[Any]]
    title: str = "Systematic errors"
    axes: tuple[Axis, ...] | None = None

    @cached_property
    def sources(self) -> dict[str, Any]:
        """By source, the largest √max(Δ² - σ², 0) of its variations; NaN if one has no value."""
        nothing = np.where(self.nominal.valid, 0.0, np.nan)
        return {
            name: plain(reduce(np.maximum, map(_contribution, filter(None, found)), nothing))
            for name, found in self.differences.items()
        }

    @cached_property
    def total(self) -> Any:
        """The sources in quadrature."""
        return plain(np.sqrt(np.sum(np.square(list(self.sources.values())), axis=0)))

    @property
    def reason(self) -> Any:
        """Why the total is NaN; "" where it is not."""
        of_variations = (
            np.where(x.valid, "", f"{name}: " + np.asarray(x.reason, dtype=object))
            for name, x in named_differences(self).items()
        )
        return plain(first_reason(np.asarray(self.nominal.reason, dtype=object), *of_variations))

    def __repr__(self) -> str:
        return as_text((), budget_tables(self))

    def _repr_html_(self) -> str:
        return as_html((), budget_tables(self))


def named_differences(budget: Budget) -> dict[str, Estimate]:
    return {
        name: difference
        for source, found in budget.differences.items()
        for name, difference in zip(variation_names(source, len(found)), found, strict=True)
        if difference
    }


def _size_text(size: Any) -> str:
    return f"{size:.2g}" if np.isfinite(size) else "?"


def _columns(budget: Budget) -> list[tuple[tuple[int, ...], str]]:
    shape = np.shape(budget.nominal.value)
    if not shape:
        return [((), "")]
    if budget.axes is None:
        return [(index, str(list(index))) for index in np.ndindex(shape)]
    return [
        (index, ", ".join(f"{axis.name} {x}" for axis, x in zip(budget.axes, names, strict=True)))
        for index, names in bin_labels(budget.axes)
    ]


def budget_tables(budget: Budget) -> Iterator[Table]:
    """A row for each variation, and a column for each bin."""
    columns, differences = _columns(budget), named_differences(budget)
    for start in range(0, len(columns), COLUMNS_ACROSS):
        indices, header = zip(*columns[start : start + COLUMNS_ACROSS], strict=True)
        cells = Cells()
        rows = [["nominal value", *(cells(Quoted(budget.nominal[k])) for k in indices)]]
        for source, found in budget.differences.items():
            for name in filter(differences.__contains__, variation_names(source, len(found))):
                shifts = [differences[name][k] for k in indices]
                sizes = (f" → {_size_text(_contribution(x))}" for x in shifts)
                quoted = (Quoted(x, remark=size) for x, size in zip(shifts, sizes, strict=True))
                rows.append([name, *map(cells, quoted)])
            if len(found) > 1:
                largest = np.asarray(budget.sources[source])
                rows.append([f"{source}, largest", *(_size_text(largest[k]) for k in indices)])
        rows.append(["total", *(_size_text(np.asarray(budget.total)[k]) for k in indices)])
        title = f"{budget.title}, by source: Δ ± its error σ → the contribution"
        yield Table(title, ["", *header] if any(header) else [], rows, cells.notes)
