"""Results as a pandas table, and as CSV."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.atomic import FilePath, replacing
from ..result.groups import groups_of
from ..result.outputs import finished_outputs
from .names import bins_of

if TYPE_CHECKING:
    import pandas as pd

_FIELDS = ("value", "error", "low", "high", "analytic_error", "valid", "reason")


def to_dataframe(out: Any) -> pd.DataFrame:
    """A tidy table with one row for each quantity and bin.

    ``spectrum`` is empty for integrated flow, whose ``count`` is of events, not particles. An axis
    gives the columns ``<name>_low`` and ``<name>_high``, or ``<name>_bin`` for categories.
    """
    import pandas as pd

    frames = []
    for dataset, output in finished_outputs(out):
        for group in groups_of(output["result"]):
            bins: dict[str, Any] = {}
            for axis, entries in bins_of(group.axes):
                if axis.is_category:
                    bins[f"{axis.name}_bin"] = entries
                else:
                    bins[f"{axis.name}_low"], bins[f"{axis.name}_high"] = np.transpose(entries)
            for quantity, estimate in group.estimates.items():
                names = {"dataset": dataset, "spectrum": group.spectrum or "", "quantity": quantity}
                values = {name: np.ravel(getattr(estimate, name)) for name in _FIELDS}
                frames.append(
                    pd.DataFrame(
                        names | bins | values | {"count": np.ravel(group.counts[quantity])}
                    )
                )
    table = pd.concat(frames, ignore_index=True)
    last = [*_FIELDS, "count"]
    return table[[*(name for name in table if name not in last), *last]]


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def to_csv(out: Any, path: FilePath) -> None:
    """`to_dataframe` as CSV. A name that a spreadsheet would run as a formula gets a leading '."""
    with replacing(path) as partial:
        to_dataframe(out).map(_as_text).rename(columns=_as_text).to_csv(partial, index=False)
