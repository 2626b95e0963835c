"""Results as histograms in a ROOT file."""

from __future__ import annotations

from typing import Any

import hist
import numpy as np
import uproot

from ..definitions.hist_bins import edges_of
from ..files.atomic import FilePath, new_root_file
from ..result.quantities import Listing, listings_of
from ..result.spectrum_result import histogram_of
from ..runners.outputs import budget_in, finished_outputs
from .names import in_ascii, safe_name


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
    anything.
    """
    datasets: set[str] = set()
    with new_root_file(path) as file:
        for dataset, output in finished_outputs(out):
            top, taken = safe_name(dataset, datasets), {"acceptance", "multiplicity"}
            for name in sorted(taken & set(output)):
                _write_histogram(file, f"{top}/{name}", output[name], f"{dataset}: {name}")
            folders: dict[str | None, tuple[str, set[str]]] = {None: (top, taken)}
            for listing in listings_of(output["result"]):
                if listing.spectrum not in folders:
                    folders[listing.spectrum] = (
                        f"{top}/{safe_name(str(listing.spectrum), taken)}",
                        set(),
                    )
                folder, in_folder = folders[listing.spectrum]
                for quantity, estimate in listing.estimates.items():
                    key = f"{folder}/{safe_name(quantity, in_folder)}"
                    label = in_ascii(listing.labels.get(quantity, quantity))
                    title = ": ".join(filter(None, (dataset, listing.spectrum, label)))
                    histogram = histogram_of(estimate, listing.axes, quantity)
                    _write_histogram(file, key, histogram, title)
                    companions = _companions(listing, quantity)
                    budget = budget_in(output, listing, quantity)
                    if budget:
                        companions["syst"] = budget.total, "systematic error"
                    for suffix, (values, what) in companions.items():
                        histogram.view().value, histogram.view().variance = values, 0
                        _write_histogram(file, f"{key}_{suffix}", histogram, f"{title}, {what}")


def _companions(listing: Listing, quantity: str) -> dict[str, tuple[Any, str]]:
    """By the suffix of their keys: further numbers of a quantity, and what they are."""
    fit = listing.fits.get(quantity)
    if fit:
        return {"chi2": (fit.chi2, "chi2"), "ndof": (fit.ndof, "degrees of freedom")}
    ends = ("low", "high") if listing.spectrum is None else ()
    return {end: (getattr(listing.estimates[quantity], end), f"{end} end") for end in ends}
