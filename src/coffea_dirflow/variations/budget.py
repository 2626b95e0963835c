"""The systematic errors of one quantity."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, reduce
from math import isfinite
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.units import bin_title
from ..estimates.estimate import Estimate, axes_of, plain, traits_of, with_traits
from ..estimates.intervals import as_texts
from ..estimates.slope_fit import SlopeFit
from ..extraction.jackknife import first_reason
from ..result.tables import (
    MOST_ROWS,
    Cells,
    Quoted,
    Table,
    as_html,
    as_text,
    bin_labels,
    table_of_bins,
)

#: By source, the estimate in each of its variations; None where a variation lacks it.
Varied = Mapping[str, Sequence[Estimate | None]]
#: With more bins than this, a budget's table has a row for each, and not a column.
_MOST_COLUMNS = 12


def variation_names(source: str, count: int) -> list[str]:
    return [source] if count == 1 else [f"{source} #{k + 1}" for k in range(count)]


@contextmanager
def naming(variation: str) -> Iterator[None]:
    """Add the name of a variation to the errors that arise within."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if type(error) not in (TypeError, ValueError):
            raise
        raise type(error)(f"in the variation {variation!r}: {error}") from error


@np.errstate(invalid="ignore")
def _contribution(difference: Estimate) -> np.ndarray:
    """What is left of Δ beyond what chance would give."""
    excess = np.maximum(np.square(difference.value) - np.square(difference.error), 0)
    return np.where(difference.valid, np.sqrt(excess), np.nan)


@dataclass(frozen=True, repr=False, eq=False)
class Budget:
    """The systematic errors of one quantity, as `Variations.budget` gives them.

    Print it for Δ, its error σ and the contributions. Indexing picks classes or bins.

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
    #: Those of the nominal estimate, for one that knows none itself.
    axes: tuple[Axis, ...] | None = None
    varied: Varied | None = field(default=None, kw_only=True)
    #: What tells budgets of one set of variations from those of any other.
    study: Hashable = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.axes and not any(traits_of(self.nominal).axes):
            vars(self)["nominal"] = with_traits(self.nominal, axes=self.axes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def map(self, function: Callable[[Estimate], Estimate]) -> Budget:
        """The budget of a function of the estimate, such as ``lambda x: x.fit_slope().slope``.

        The function is applied in every variation, so the outcome knows how the bins move together.
        """
        return derived_budget(function, self)

    def __getitem__(self, index: Any) -> Budget:
        return self.map(lambda estimate: estimate[index])

    @cached_property
    def sources(self) -> dict[str, Any]:
        """By source, the largest √max(Δ² - σ², 0) of its variations; NaN if one has no value.

        The systematic errors of any published points in the estimate follow.
        """
        nothing = np.where(self.nominal.valid, 0.0, np.nan)
        own = {
            name: plain(reduce(np.maximum, map(_contribution, filter(None, found)), nothing))
            for name, found in self.differences.items()
        }
        published = self.nominal.published_systematics.items()
        return own | {f"published {name}": plain(size + nothing) for name, size in published}

    @cached_property
    def total(self) -> Any:
        """The sources in quadrature."""
        return plain(np.sqrt(np.sum(np.square(list(self.sources.values())), axis=0)))

    @property
    def reason(self) -> Any:
        """Why the total is NaN; "" where it is not."""
        of_variations = (
            np.where(x.valid, "", f"{name}: " + as_texts(x.reason))
            for name, x in named_differences(self).items()
        )
        return plain(first_reason(as_texts(self.nominal.reason), *of_variations))

    def __repr__(self) -> str:
        return as_text((), [budget_table(self)])

    def _repr_html_(self) -> str:
        return as_html((), [budget_table(self)])


def named_differences(budget: Budget) -> dict[str, Estimate]:
    return {
        name: difference
        for source, found in budget.differences.items()
        for name, difference in zip(variation_names(source, len(found)), found, strict=True)
        if difference
    }


def as_estimate(found: Any, whose: str) -> Estimate:
    if not isinstance(found, Estimate):
        raise TypeError(
            f"the function of {whose} returned a {type(found).__name__}: return an Estimate, such "
            "as r.v1[3] or r.slopes[name][3].slope"
        )
    return found


def budget_of(nominal: Estimate, varied: Varied, study: Hashable) -> Budget:
    """Make a budget from the variations' estimates, which are compared bin by bin."""
    axes = traits_of(nominal).axes
    differences = {
        source: [x and with_traits(x, axes=axes) - nominal for x in found]
        for source, found in varied.items()
    }
    return Budget(nominal, differences, varied=varied, study=study)


def is_named_quantity(value: Any) -> bool:
    return isinstance(value, Estimate | Budget | SlopeFit)


def as_budget(value: Any, name: Any) -> Budget:
    """Take what the user gave a plot or an export under this name."""
    if not is_named_quantity(value):
        raise TypeError(f"{name!r} is a {type(value).__name__}: give an Estimate or a budget")
    if isinstance(value, Budget):
        return value
    return Budget(value.slope if isinstance(value, SlopeFit) else value, {})


def _varied_of(budget: Budget) -> Varied:
    """One that was built by hand, or pickled before release 0.3.0, has only its differences."""
    by_source = budget.differences.items()
    return budget.varied or {k: [x and budget.nominal + x for x in found] for k, found in by_source}


def derived_budget(function: Callable[..., Estimate], *budgets: Budget) -> Budget:
    """Apply a function to the estimates of some budgets, in the nominal and in each variation.

    Budgets of one study vary together. The sources of any other are independent of theirs.
    """
    nominals = [x.nominal for x in budgets]
    nominal = as_estimate(function(*nominals), "map")
    # By study and source: the function's arguments in each variation.
    arguments: dict[tuple[Hashable, str, int], list[list[Estimate | None]]] = {}
    for position, budget in enumerate(budgets):
        for source, found in _varied_of(budget).items():
            key = budget.study or position, source, len(found)
            rows = arguments.setdefault(key, [list(nominals) for _ in found])
            for row, estimate in zip(rows, found, strict=True):
                row[position] = estimate

    varied: dict[str, list[Estimate | None]] = {}
    for (_, source, count), rows in arguments.items():
        outcomes = varied.setdefault(f"{source}, of the other" if source in varied else source, [])
        for name, row in zip(variation_names(source, count), rows, strict=True):
            with naming(name):
                outcomes.append(function(*row) if all(row) else None)
    studies = {x.study for x in budgets if x.differences}
    return budget_of(nominal, varied, studies.pop() if len(studies) == 1 else None)


def _size_texts(sizes: Any) -> np.ndarray:
    texts = [f"{size:.2g}" if isfinite(size) else "?" for size in np.ravel(sizes).tolist()]
    return np.array(texts, dtype=object).reshape(np.shape(sizes))


def _entries_of(budget: Budget) -> Callable[[Cells, Any], dict[str, str]]:
    """Give what writes the budget of one bin."""
    columns: dict[str, Quoted | np.ndarray] = {"nominal value": Quoted(budget.nominal)}
    for source, size in budget.sources.items():
        found = budget.differences.get(source, ())
        for name, difference in zip(variation_names(source, len(found)), found, strict=True):
            if difference:
                columns[name] = Quoted(
                    difference, remark=" → " + _size_texts(_contribution(difference))
                )
        if len(found) != 1:
            columns[source + ", largest" * bool(found)] = _size_texts(size)
    columns["total"] = _size_texts(np.broadcast_to(budget.total, budget.nominal.shape))

    def entries(cells: Cells, index: Any) -> dict[str, str]:
        return {
            k: cells(x, index) if isinstance(x, Quoted) else x[index] for k, x in columns.items()
        }

    return entries


def budget_table(budget: Budget, most_rows: float = MOST_ROWS) -> Table:
    """Make a table with a column for each bin; or with a row for each, if they are many."""
    axes = axes_of(budget.nominal)
    subject = ", ".join(filter(None, [budget.title, traits_of(budget.nominal).fitted_text]))
    title = f"{subject}, by source: Δ ± its error σ → the contribution"
    entries = _entries_of(budget)
    if len(axes) > 1 or np.size(budget.nominal.value) > _MOST_COLUMNS:
        return table_of_bins(title, axes, entries, most_rows)
    cells = Cells()
    columns = [entries(cells, index) for index, _ in bin_labels(axes)]
    rows = [[name, *(x[name] for x in columns)] for name in columns[0]]
    header = ["", *(bin_title(axes[0], k) for k in range(axes[0].size))] if axes else []
    return Table(title, header, rows, cells.notes, splits=True)
