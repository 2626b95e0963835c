"""Read an efficiency map from what the user has: a file, a histogram, a correction or a dict."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import boost_histogram
import fsspec
import hist
import numpy as np
import uproot

from ..columns.particles import listed_fields
from ..definitions.axes import Axis
from ..definitions.flow_warning import WarningText, issue
from ..definitions.selections import Column
from .maps import CorrectionMap, EfficiencyMap, MapsByValue, TableMap

#: Feed-down can lift an efficiency a little above 1, but not in most bins.
_LARGEST_USUAL_EFFICIENCY = 1.05
_KINDS = (
    "a hist, a ROOT TH1, TH2, TH3 or TEfficiency, a correction of correctionlib, 'FILE:NAME', or a "
    "dict of those"
)


def efficiency_map(source: Any, columns: tuple[Column, ...], nearest: bool) -> EfficiencyMap:
    """Make the map that `efficiency_weights` describes."""
    if isinstance(source, dict):
        return _by_value(source, columns, nearest)
    origin = f"a {type(source).__name__}"
    if isinstance(source, str | os.PathLike):
        origin = repr(os.fspath(source))
        source = _read(os.fspath(source))
    elif type(source).__module__.startswith("correctionlib."):
        source = _json_of(source)

    if isinstance(source, dict):
        _require_matching([x["name"] for x in source["inputs"]], columns, origin)
        return CorrectionMap.of(origin, columns, source, nearest)
    axes, values = _table_of(source, origin)
    _require_matching([axis.name for axis in axes], columns, origin)
    _check_values(values, origin)
    return TableMap.of(origin, columns, axes, values, nearest)


def _by_value(maps: Mapping[Any, Any], columns: tuple[Column, ...], nearest: bool) -> MapsByValue:
    if not (maps and columns and all(isinstance(key, Real | np.bool_) for key in maps)):
        raise TypeError(
            f"efficiency_weights got a dict with the keys {list(maps)}, and the columns "
            f"{columns!r} for it: its keys must be numbers that the first column takes, as in "
            "efficiency_weights({2212: protons, 211: pions}, ('pdg', 'pt', 'eta'))"
        )
    found = {float(key): efficiency_map(x, columns[1:], nearest) for key, x in maps.items()}
    return MapsByValue(columns[0], found)


def _read(address: str) -> Any:
    """Read an object of a ROOT file, or the JSON of a correction."""
    path, colon, name = address.rpartition(":")
    if not colon or name.startswith("//"):
        path, name = address, ""
    with fsspec.open(path, compression="infer") as file:
        head = file.read(4)
        content = b"" if head == b"root" else head + file.read()
    if head == b"root":
        with uproot.open({path: None}) as root:
            if not (name and name in root):
                raise _no_such_map(path, name, root.keys(cycle=False))
            return root[name]
    try:
        corrections = {x["name"]: x for x in json.loads(content)["corrections"]}
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} starts with {content[:24]!r}, so it is no ROOT file and no JSON of "
            "correctionlib: read the map yourself, and give it as a hist"
        ) from error
    if name not in corrections:
        raise _no_such_map(path, name, list(corrections))
    return corrections[name]


def _no_such_map(path: str, name: str, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"{path} has no map {name!r}: give 'FILE:NAME', with a name from {listed_fields(names)}"
    )


def _json_of(correction: Any) -> dict[str, Any]:
    """Give the JSON of a correction, as an evaluator or as a model of its schema."""
    if type(correction).__name__ != "Correction":
        raise TypeError(
            f"efficiency_weights got a {type(correction).__name__} of correctionlib: give it one "
            "correction, as in corrections['tracking']"
        )
    if hasattr(correction, "model_dump_json"):
        return json.loads(correction.model_dump_json(exclude_unset=True))
    # An evaluator shows its JSON only in the state that it is pickled with.
    text = correction.__getstate__()["_context"].__getstate__()["_data"]
    return next(x for x in json.loads(text)["corrections"] if x["name"] == correction.name)


def _table_of(source: Any, origin: str) -> tuple[tuple[Axis, ...], np.ndarray]:
    """Give the axes of a histogram, and its efficiencies without the flow bins."""
    if isinstance(source, boost_histogram.Histogram):
        histogram = hist.Hist(source)
        axes = tuple(Axis.of_bins(axis, axis.name, origin) for axis in histogram.axes)
        texts = [list(axis.values) for axis in axes if axis.holds_text]
        if texts:
            raise ValueError(
                f"the efficiency map has the text categories {texts[0]}: pick one, or "
                "give a dict with a map for each number of a column"
            )
        return axes, histogram.values()
    if hasattr(source, "GetPassedHistogram"):
        # uproot cannot take a whole TEfficiency from PyROOT.
        return _ratio_of(source.GetPassedHistogram(), source.GetTotalHistogram(), origin)
    if hasattr(source, "ClassName"):
        source = uproot.from_pyroot(source)
    if getattr(source, "classname", None) == "TEfficiency":
        return _ratio_of(
            source.member("fPassedHistogram"), source.member("fTotalHistogram"), origin
        )
    if isinstance(source, uproot.behaviors.TH1.Histogram):
        return tuple(map(_root_axis, source.axes)), source.values()
    kind = getattr(source, "classname", type(source).__name__)
    raise TypeError(f"efficiency_weights got a {kind} as its map: give {_KINDS}")


def _ratio_of(passed: Any, total: Any, origin: str) -> tuple[tuple[Axis, ...], np.ndarray]:
    """ROOT's Bayesian estimate would give an empty bin the efficiency of its prior."""
    axes, found = _table_of(passed, origin)
    _, tried = _table_of(total, origin)
    return axes, np.divide(found, tried, np.zeros(tried.shape), where=tried > 0, dtype=float)


def _root_axis(axis: Any) -> Axis:
    """ROOT bins by the edges, whatever the bins' labels. Whole numbers stay exact in this order."""
    edges = np.array(axis.member("fXbins"), float)
    if not len(edges):
        size, low, high = (axis.member(x) for x in ("fNbins", "fXmin", "fXmax"))
        edges = low + (high - low) * np.arange(size + 1) / size
    return Axis("", "variable", tuple(edges.tolist()), len(edges) - 1)


def _require_matching(names: Sequence[str], columns: tuple[Column, ...], origin: str) -> None:
    """Refuse too few or too many columns, and those that are plainly in another order."""
    known = f" {list(names)}" if all(names) else ""
    if len(names) != len(columns):
        raise ValueError(
            f"the efficiency map, {origin}, has {len(names)} axes{known}, but gets the columns "
            f"{columns!r}: give one column for each axis, after one for each level of a dict"
        )
    if any(x in names and x != name for x, name in zip(columns, names, strict=True)):
        raise ValueError(
            f"the efficiency map, {origin}, has the axes{known}, but gets the columns {columns!r}: "
            "give them in the order of the axes"
        )


def _check_values(values: np.ndarray, origin: str) -> None:
    positive = values[np.isfinite(values) & (values > 0)]
    if not positive.size:
        raise ValueError(
            f"the efficiency map, {origin}, has no bin above 0, so it would leave out every "
            "particle: check that it was filled"
        )
    if np.median(positive) > _LARGEST_USUAL_EFFICIENCY:
        text = (
            f"The efficiency map, {origin}, has a median of {np.median(positive):.3g}, but an "
            "efficiency is at most 1. If it holds weights, give their inverse; if counts or "
            "percent, divide them."
        )
        issue(WarningText("efficiency-above-one", text), stacklevel=4)
