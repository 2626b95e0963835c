"""The columns of one HEPData table."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..definitions.units import unit_of
from ..estimates.dimensions import has_edges, unlike_pair
from ..estimates.estimate import axes_of, traits_of
from ..estimates.slope_fit import quality_text
from ..result.tables import shown_name
from .contents import Group
from .names import bins_of, in_ascii

_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"


def _as_label(category: Any) -> Any:
    """HEPData refuses text that looks like a range, such as 0-40."""
    if isinstance(category, float):
        return category
    return re.sub(rf"^({_NUMBER})\s*-\s*({_NUMBER})$", r"\1 to \2", str(category))


def filled_rows(group: Group) -> np.ndarray:
    """Give the numbers of the flat bins in which any quantity has a value."""
    (name, first), *others = group.listing.estimates.items()
    for other, estimate in others:
        if estimate.shape != first.shape or unlike_pair(axes_of(estimate), axes_of(first)):
            raise ValueError(
                f"the table {group.dataset!r} has {name!r} in {list(axes_of(first))}, but "
                f"{other!r} in {list(axes_of(estimate))}: give each a table of its own"
            )
    return np.flatnonzero(np.any([x.valid for x in group.listing.estimates.values()], axis=0))


def axis_columns(library: Any, group: Group, rows: np.ndarray) -> Iterator[Any]:
    """Yield an independent variable for each axis."""
    first = next(iter(group.listing.estimates.values()))
    if group.output and not first.shape:
        yield library.Variable("centrality", is_binned=False, values=["all"])
    for axis, entries in bins_of(first):
        values, is_binned = [entries[k] for k in rows], has_edges(axis)
        if entries[0] == (-np.inf, np.inf):
            # A bin needs one finite edge.
            values, is_binned = ["all"] * len(values), False
        name = axis.name if group.output else axis.label or axis.name
        unit = "" if unit_of(axis) in name else unit_of(axis)
        variable = library.Variable(name, is_binned=is_binned, units=unit.replace("²", "^2"))
        variable.digits = 17
        variable.values = values if is_binned else list(map(_as_label, values))
        yield variable


def quantity_columns(library: Any, group: Group, quantity: str, rows: np.ndarray) -> list[Any]:
    """Give the column of a quantity with its errors, and that of any fit's χ²."""
    listing, estimate = group.listing, group.listing.estimates[quantity]
    name = quantity
    if group.output and listing.spectrum is not None:
        name = in_ascii(
            shown_name(quantity, group.output["result"].definition.spectra[listing.spectrum])
        )
    options = {"is_independent": False, "is_binned": False, "zero_uncertainties_warning": False}
    valid, value, low, high = (
        np.ravel(getattr(estimate, x))[rows] for x in ("valid", "value", "low", "high")
    )
    variable = library.Variable(name, **options)
    variable.values = [
        x if is_valid else "-" for is_valid, x in zip(valid, value.tolist(), strict=True)
    ]

    statistical = library.Uncertainty("stat", is_symmetric=False)
    statistical.values = list(
        map(tuple, np.where(valid, [low - value, high - value], 0).T.tolist())
    )
    variable.add_uncertainty(statistical)
    budget = group.budgets.get(quantity)
    for source, sizes in budget.sources.items() if budget else ():
        systematic = library.Uncertainty(f"sys,{source}", is_symmetric=True)
        systematic.values = [None if np.isnan(x) else x for x in np.ravel(sizes)[rows].tolist()]
        variable.add_uncertainty(systematic)

    if quantity in listing.labels:
        variable.add_qualifier("quantity", in_ascii(listing.labels[quantity]))
    fitted = traits_of(estimate).fitted
    if fitted:
        variable.add_qualifier("fitted range", " and ".join(map(str, fitted)))
    fit = listing.fits.get(quantity)
    if not fit:
        return [variable]
    indices = list(np.ndindex(estimate.shape))
    texts = [quality_text(fit, indices[k]).replace("–", "-") for k in rows]
    return [variable, library.Variable(f"chi2/ndof of {name}", values=texts, **options)]
