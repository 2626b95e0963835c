"""Results as a pandas table, and as CSV."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..estimates.dimensions import has_edges
from ..estimates.estimate import traits_of
from ..files.atomic import FilePath, replacing
from ..result.quantities import Listing
from ..variations.budget import Budget, named_differences
from .contents import Group, groups_in
from .names import bins_of

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = ("value", "error", "low", "high", "analytic_error", "valid", "reason")
_OF_FITS = ("chi2", "ndof")


def to_dataframe(out: Any) -> pd.DataFrame:
    """A tidy table with one row for each quantity and bin.

    ``spectrum`` is empty for integrated flow, whose ``count`` is of events, not particles. An axis
    gives the columns ``<name>_low`` and ``<name>_high``, or ``<name>_bin`` for categories.

    ``label`` says what the quantity is. A slope has ``chi2``, ``ndof`` and the ranges it covers.
    With systematics, ``systematic_error`` is their total. Each source has a column too, and each
    variation two, for its ``shift`` and the error of that.
    """
    import pandas as pd

    frames = []
    last: dict[str, None] = {}
    for group in groups_in(out):
        for quantity in group.listing.estimates:
            spectrum = group.listing.spectrum or ""
            names = {"dataset": group.dataset, "spectrum": spectrum, "quantity": quantity}
            values = _values(group, quantity) | _systematics(group.budgets.get(quantity))
            last |= dict.fromkeys(values)
            frames.append(pd.DataFrame(names | _bins(group.listing, quantity) | values))
    table = pd.concat(frames, ignore_index=True)
    return table[[*(name for name in table if name not in last), *last]]


def _bins(listing: Listing, quantity: str) -> dict[str, Any]:
    """The columns of a quantity's axes, and of the ranges that a slope covers."""
    estimate, columns = listing.estimates[quantity], {}
    for axis, entries in bins_of(estimate):
        if has_edges(axis):
            columns[f"{axis.name}_low"], columns[f"{axis.name}_high"] = np.transpose(entries)
        else:
            columns[f"{axis.name}_bin"] = entries
    # Of slopes that were fitted in several ranges, only the label can give them all.
    fitted = traits_of(estimate).fitted
    ranges = {x.axis: (x.low, x.high) for x in fitted if len(fitted) == 1} | listing.summed
    for name, ends in ranges.items():
        columns[f"{name}_low"], columns[f"{name}_high"] = ends
    return columns


def _values(group: Group, quantity: str) -> dict[str, Any]:
    listing = group.listing
    values: dict[str, Any] = {x: np.ravel(getattr(listing.estimates[quantity], x)) for x in _FIELDS}
    if group.output:
        values["count"] = np.ravel(listing.counts[quantity])
        values["label"] = listing.labels.get(quantity, quantity)
    else:
        values["label"] = group.label(quantity)
    fit = listing.fits.get(quantity)
    if fit:
        values |= {name: np.ravel(getattr(fit, name)) for name in _OF_FITS}
    return values


def _systematics(budget: Budget | None) -> dict[str, Any]:
    if not budget:
        return {}
    columns = {"systematic_error": budget.total}
    columns |= {f"systematic_error: {source}": x for source, x in budget.sources.items()}
    for name, difference in named_differences(budget).items():
        columns |= {f"shift: {name}": difference.value, f"shift_error: {name}": difference.error}
    return {name: np.ravel(x) for name, x in columns.items()}


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def to_csv(out: Any, path: FilePath) -> None:
    """`to_dataframe` as CSV. A name that a spreadsheet would run as a formula gets a leading '."""
    table = to_dataframe(out).map(_as_text).rename(columns=_as_text)
    # pandas tells the compression by the name, which the partial file does not have.
    with tempfile.TemporaryDirectory() as folder, replacing(path) as partial:
        named = Path(folder, Path(path).name)
        table.to_csv(named, index=False)
        partial.write(named.read_bytes())
