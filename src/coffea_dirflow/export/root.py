"""Results as histograms in a ROOT file."""

from __future__ import annotations

from typing import Any

import hist
import numpy as np
import uproot

from ..definitions.hist_bins import edges_of
from ..files.atomic import FilePath, new_root_file
from ..result.quantities import Listing
from .contents import Group, groups_in
from .names import in_ascii, safe_name, unused_name


def _with_both_flow_bins(axis: Any) -> Any:
    if isinstance(axis, hist.axis.Regular) and axis.transform is None:
        return hist.axis.Regular(axis.size, *axis.edges[[0, -1]], label=axis.label)
    return hist.axis.Variable(edges_of(axis), label=axis.label)


def _as_root(histogram: hist.Hist, title: str) -> Any:
    """uproot drops all flow bins of a histogram unless every axis has both."""
    whole = hist.Hist(*map(_with_both_flow_bins, histogram.axes), storage=histogram.storage_type())
    starts = [1 - axis.traits.underflow for axis in histogram.axes]
    held = (slice(k, k + axis.extent) for k, axis in zip(starts, histogram.axes, strict=True))
    whole.view(flow=True)[tuple(held)] = histogram.view(flow=True)
    whole.name = whole.title = title
    # Only ROOT's running sums for the mean see an edge at infinity.
    with np.errstate(invalid="ignore"):
        written = uproot.to_writable(whole)
    for member, axis in zip(("fXaxis", "fYaxis", "fZaxis"), histogram.axes, strict=False):
        if not axis.traits.ordered:
            labelled = uproot.to_writable(hist.Hist(axis)).member("fXaxis")
            written.member(member).members["fLabels"] = labelled.member("fLabels")
    return written


def _write_histogram(file: Any, key: str, histogram: Any, title: str) -> None:
    """Write a histogram. One of over three axes is split along its first."""
    if histogram.ndim <= 3:
        file[key] = _as_root(histogram, title)
        return
    # ROOT's histograms end at three axes.
    first = histogram.axes[0]
    parts: dict[str, Any] = {f"bin{k}": k for k in range(first.size)}
    for name in ("underflow", "overflow"):
        if getattr(first.traits, name) and histogram[{0: getattr(hist, name)}].values(True).any():
            parts[name] = getattr(hist, name)
    for name, index in parts.items():
        part = f"{title}, {first.name} {name.replace('bin', 'bin ')}"
        _write_histogram(file, f"{key}_{name}", histogram[{0: index}], part)


def to_root(out: Any, path: FilePath) -> None:
    """Histograms under ``dataset/`` and ``dataset/spectrum/``, such as ``AuAu/protons/v1_3``.

    Bins with no value are NaN. Integrated quantities also get ``_low`` and ``_high``, the ends of
    their intervals, and slopes ``_chi2`` and ``_ndof``; ``_syst`` is any total systematic error.
    Keys keep only letters and digits of names; titles have them in full. Beyond three axes, the
    first is split into ``_bin0`` and so on, and ``_underflow`` and ``_overflow`` where those hold
    anything. Quantities that are given by name stand at the top, or in the folder of their dict.
    """
    groups = groups_in(out)
    # By dataset and spectrum: its folder, and the names that are taken in it.
    folders: dict[tuple[str, str | None], tuple[str, set[str]]] = {}
    at_top: set[str] = set()
    with new_root_file(path) as file:
        for group in groups:
            dataset, spectrum, output = group.dataset, group.listing.spectrum, group.output or {}
            if not dataset:
                _write_group(file, group, "", at_top)
                continue
            if (dataset, None) not in folders:
                top, taken = safe_name(dataset, at_top), {"acceptance", "multiplicity"}
                folders[dataset, None] = f"{top}/", taken
                for name in sorted(taken & set(output)):
                    _write_histogram(file, f"{top}/{name}", output[name], f"{dataset}: {name}")
            if (dataset, spectrum) not in folders:
                top, taken = folders[dataset, None]
                folders[dataset, spectrum] = f"{top}{safe_name(str(spectrum), taken)}/", set()
            _write_group(file, group, *folders[dataset, spectrum])


def _write_group(file: Any, group: Group, folder: str, taken: set[str]) -> None:
    for quantity, estimate in group.listing.estimates.items():
        name = safe_name(quantity, taken)
        label = in_ascii(group.label(quantity))
        title = ": ".join(filter(None, (group.dataset, group.listing.spectrum, label)))
        histogram = estimate.to_hist(quantity)
        _write_histogram(file, folder + name, histogram, title)
        companions = _companions(group.listing, quantity)
        if quantity in group.budgets:
            companions["syst"] = group.budgets[quantity].total, "systematic error"
        for suffix, (values, what) in companions.items():
            histogram.view().value, histogram.view().variance = values, 0
            key = folder + unused_name(f"{name}_{suffix}", taken)
            _write_histogram(file, key, histogram, f"{title}, {what}")


def _companions(listing: Listing, quantity: str) -> dict[str, tuple[Any, str]]:
    """By the suffix of their keys: further numbers of a quantity, and what they are."""
    fit = listing.fits.get(quantity)
    if fit:
        return {"chi2": (fit.chi2, "chi2"), "ndof": (fit.ndof, "degrees of freedom")}
    ends = ("low", "high") if listing.spectrum is None else ()
    return {end: (getattr(listing.estimates[quantity], end), f"{end} end") for end in ends}
