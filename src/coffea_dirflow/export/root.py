"""Results as histograms in a ROOT file."""

from __future__ import annotations

from typing import Any

import uproot

from ..files.atomic import FilePath, replacing
from ..result.outputs import finished_outputs
from ..result.spectrum_result import histogram_of
from .groups import groups_of, safe_name


def _write_histogram(file: Any, key: str, histogram: Any, title: str) -> None:
    if histogram.ndim <= 3:
        histogram = histogram.copy()
        histogram.name = histogram.title = title
        file[key] = histogram
        return
    # ROOT's histograms end at three axes.
    for k in range(histogram.axes[0].size):
        part = f"{title}, {histogram.axes[0].name} bin {k}"
        _write_histogram(file, f"{key}_bin{k}", histogram[{0: k}], part)


def to_root(out: Any, path: FilePath) -> None:
    """Histograms under ``dataset/`` and ``dataset/spectrum/``, such as ``AuAu/protons/v1_3``.

    Bins with no value are NaN. Integrated quantities also get ``_low`` and ``_high``, the ends of
    their intervals. Keys keep only letters and digits of names; titles have them in full.
    """
    datasets: set[str] = set()
    with replacing(path) as partial, uproot.recreate(partial) as file:
        for dataset, output in finished_outputs(out):
            top, taken = safe_name(dataset, datasets), {"acceptance", "multiplicity"}
            for name in sorted(taken & set(output)):
                _write_histogram(file, f"{top}/{name}", output[name], f"{dataset}: {name}")
            for group in groups_of(output["result"]):
                integrated = group.spectrum is None
                folder = top if integrated else f"{top}/{safe_name(group.spectrum or '', taken)}"
                in_folder = taken if integrated else set()
                for quantity, estimate in group.estimates.items():
                    key = f"{folder}/{safe_name(quantity, in_folder)}"
                    title = ": ".join(filter(None, (dataset, group.spectrum, quantity)))
                    histogram = histogram_of(estimate, group.axes, quantity)
                    _write_histogram(file, key, histogram, title)
                    for end in ("low", "high") if integrated else ():
                        histogram.view().value, histogram.view().variance = (
                            getattr(estimate, end),
                            0,
                        )
                        _write_histogram(file, f"{key}_{end}", histogram, f"{title}, {end} end")
