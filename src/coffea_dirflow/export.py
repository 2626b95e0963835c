"""Results for other tools. Each function takes an output, of `Combined` too, or one result."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import uproot

from .axes import Axis
from .estimate import Estimate
from .files import FilePath, replacing
from .output import finished_outputs
from .result import FlowResult
from .spectrum_result import histogram_of
from .tables import flows_of

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["to_csv", "to_dataframe", "to_hepdata", "to_root"]

_FIELDS = ("value", "error", "low", "high", "analytic_error", "valid", "reason")


@dataclass(frozen=True)
class _Group:
    """Estimates that share their bins: the integrated ones, or those of one spectrum."""

    spectrum: str | None
    axes: tuple[Axis, ...]
    estimates: dict[str, Estimate]
    counts: Any


def _groups(result: FlowResult) -> Iterator[_Group]:
    estimates = flows_of(result) | {"c{3}": result.c3, "c{5}": result.c5}
    yield _Group(None, result.sums._settings.class_axes, estimates, result.events)
    for name, spectrum in result.spectra.items():
        estimates = flows_of(spectrum) | {"d{3}": spectrum.d3}
        yield _Group(name, spectrum._dimensions, estimates, spectrum.counts)


def _bins(axes: tuple[Axis, ...]) -> Iterator[tuple[Axis, list[Any]]]:
    """For each axis and flat bin: its category, or its two edges."""
    for axis, numbers in zip(axes, np.indices([axis.size for axis in axes]), strict=True):
        edges = (np.round(axis.edges, 12) + 0.0).tolist()
        yield (
            axis,
            [axis.values[k] if axis.is_category else tuple(edges[k : k + 2]) for k in numbers.flat],
        )


def to_dataframe(out: Any) -> pd.DataFrame:
    """A tidy table with one row for each quantity and bin.

    ``spectrum`` is empty for integrated flow, whose ``count`` is of events, not particles. An axis
    gives the columns ``<name>_low`` and ``<name>_high``, or ``<name>_bin`` for categories.
    """
    import pandas as pd

    frames = []
    for dataset, output in finished_outputs(out):
        for group in _groups(output["result"]):
            bins: dict[str, Any] = {}
            for axis, entries in _bins(group.axes):
                if axis.is_category:
                    bins[f"{axis.name}_bin"] = entries
                else:
                    bins[f"{axis.name}_low"], bins[f"{axis.name}_high"] = np.transpose(entries)
            for quantity, estimate in group.estimates.items():
                names = {"dataset": dataset, "spectrum": group.spectrum or "", "quantity": quantity}
                values = {name: np.ravel(getattr(estimate, name)) for name in _FIELDS}
                frames.append(
                    pd.DataFrame(names | bins | values | {"count": np.ravel(group.counts)})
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


def _safe_name(name: str, taken: set[str]) -> str:
    """A name without special characters that differs from those taken, which it joins."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:50] or "unnamed"
    candidates = (stem if k == 1 else f"{stem}_{k}" for k in range(1, len(taken) + 2))
    safe = next(candidate for candidate in candidates if candidate.lower() not in taken)
    taken.add(safe.lower())
    return safe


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
            top, taken = _safe_name(dataset, datasets), {"acceptance", "multiplicity"}
            for name in sorted(taken & set(output)):
                _write_histogram(file, f"{top}/{name}", output[name], f"{dataset}: {name}")
            for group in _groups(output["result"]):
                integrated = group.spectrum is None
                folder = top if integrated else f"{top}/{_safe_name(group.spectrum or '', taken)}"
                for quantity, estimate in group.estimates.items():
                    key = f"{folder}/{_safe_name(quantity, taken if integrated else set())}"
                    title = ": ".join(filter(None, (dataset, group.spectrum, quantity)))
                    histogram = histogram_of(estimate, group.axes, quantity)
                    _write_histogram(file, key, histogram, title)
                    for end in ("low", "high") if integrated else ():
                        histogram.view().value, histogram.view().variance = (
                            getattr(estimate, end),
                            0,
                        )
                        _write_histogram(file, f"{key}_{end}", histogram, f"{title}, {end} end")


def _hepdata_variables(library: Any, group: _Group) -> Iterator[Any]:
    independent = [(axis.name, not axis.is_category, x) for axis, x in _bins(group.axes)]
    for name, is_binned, entries in independent or [("centrality", False, ["all"])]:
        variable = library.Variable(name, is_independent=True, is_binned=is_binned)
        variable.digits = 12
        variable.values = entries if is_binned else list(map(str, entries))
        yield variable
    for quantity, estimate in group.estimates.items():
        columns = (
            np.ravel(getattr(estimate, x)).tolist() for x in ("valid", "value", "low", "high")
        )
        rows = list(zip(*columns, strict=True))
        variable = library.Variable(
            quantity, is_independent=False, is_binned=False, zero_uncertainties_warning=False
        )
        variable.values = [value if valid else "-" for valid, value, _, _ in rows]
        errors = library.Uncertainty("stat", is_symmetric=False)
        errors.values = [(low - x, high - x) if valid else (0, 0) for valid, x, low, high in rows]
        variable.add_uncertainty(errors)
        yield variable


def to_hepdata(out: Any, directory: FilePath, comment: str = "") -> Path:
    """Write a HEPData submission with asymmetric errors, and return its validated archive.

    Values that are not valid become "-". This needs the extra ``hepdata``.
    """
    try:
        import hepdata_lib
    except ImportError as error:
        raise ImportError("to_hepdata needs hepdata-lib: install the extra 'hepdata'") from error

    submission, taken = hepdata_lib.Submission(), {"submission"}
    submission.comment = comment or "Directed flow by the method of Phys. Rev. C 66, 014905."
    for dataset, output in finished_outputs(out):
        for group in _groups(output["result"]):
            subject = "integrated flow <w v>" if group.spectrum is None else group.spectrum
            table = hepdata_lib.Table(
                _safe_name(f"{dataset} {group.spectrum or 'integrated'}", taken)
            )
            table.description = f"{dataset}: {subject}. Errors are statistical, at 68%."
            table.location = "coffea-dirflow"
            table.keywords["observables"] = ["V1", "V2"]
            for variable in _hepdata_variables(hepdata_lib, group):
                table.add_variable(variable)
            submission.add_table(table)

    target, before = Path(directory).resolve(), Path.cwd()
    target.mkdir(parents=True, exist_ok=True)
    if others := sorted(x.name for x in target.rglob("*.yaml") if x.stem not in taken):
        raise ValueError(f"{target} holds {others}, which would be submitted too: use a new folder")
    # hepdata-lib writes its archive into the working directory.
    os.chdir(target)
    try:
        submission.create_files(str(target))
    finally:
        os.chdir(before)
    return target / "submission.tar.gz"
