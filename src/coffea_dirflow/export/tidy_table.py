"""Results as a pandas table, and as CSV."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.atomic import FilePath, replacing
from ..result.quantities import Listing, listings_of
from ..runners.outputs import budget_in, finished_outputs
from ..variations.budget import Budget, named_differences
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
    for dataset, output in finished_outputs(out):
        for listing in listings_of(output["result"]):
            bins: dict[str, Any] = {}
            for axis, entries in bins_of(listing.axes):
                if axis.is_category:
                    bins[f"{axis.name}_bin"] = entries
                else:
                    bins[f"{axis.name}_low"], bins[f"{axis.name}_high"] = np.transpose(entries)
            for name, ends in listing.ranges.items():
                bins[f"{name}_low"], bins[f"{name}_high"] = ends
            for quantity in listing.estimates:
                names = {
                    "dataset": dataset,
                    "spectrum": listing.spectrum or "",
                    "quantity": quantity,
                }
                values = _values(listing, quantity) | _systematics(
                    budget_in(output, listing, quantity)
                )
                last |= dict.fromkeys(values)
                frames.append(pd.DataFrame(names | bins | values))
    table = pd.concat(frames, ignore_index=True)
    return table[[*(name for name in table if name not in last), *last]]


def _values(listing: Listing, quantity: str) -> dict[str, Any]:
    values: dict[str, Any] = {x: np.ravel(getattr(listing.estimates[quantity], x)) for x in _FIELDS}
    values |= {"count": np.ravel(listing.counts[quantity])}
    values |= {"label": listing.labels.get(quantity, quantity)}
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
