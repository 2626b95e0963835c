"""An output as a tree of JSON nodes, with its arrays as members of a zip archive."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Mapping
from math import prod
from typing import Any

import hist
import hist.serialization
import numpy as np

from ..definitions.hist_bins import edges_of
from ..definitions.sums_layout import SumsLayout
from ..extraction.options import from_stored_choices, stored_choices
from ..result.flow_result import FlowResult
from ..runners.dataset_output import DatasetOutput
from ..runners.events_read import EventsRead, Span
from ..runners.outputs import is_flow_output
from ..sums.calibration import Calibration, offsets_from_plain, stratum_type
from ..sums.flow_sums import FlowSums
from ..sums.stratum_azimuths import StratumAzimuths
from ..sums.upgrade import by_layout_names, with_later_arrays
from ..variations.variations import Variations
from .limits import DEEPEST_NESTING, MemoryAllowance, checked_settings, too_deep

_SEQUENCES = {"list": list, "tuple": tuple, "set": set}
_HEADER_READERS = {
    1: np.lib.format.read_array_header_1_0,
    2: np.lib.format.read_array_header_2_0,
    # Version 3 differs only in how the names of a record's fields are encoded.
    3: np.lib.format.read_array_header_2_0,
}


def _to_uhi(histogram: hist.Hist) -> dict[str, Any]:
    uhi = hist.serialization.to_uhi(histogram)
    for node, axis in zip(uhi["axes"], histogram.axes, strict=True):
        if "edges" in node:
            node["edges"] = edges_of(axis)
    return uhi


def _bytes_of(uhi: dict[str, Any]) -> int:
    """What hist will allocate, which the axes decide and not the stored values."""

    def extent(axis: dict[str, Any]) -> int:
        if "categories" in axis:
            return len(axis["categories"]) + bool(axis.get("flow"))
        if axis["type"] == "boolean":
            return 2
        bins = len(axis["edges"]) - 1 if "edges" in axis else axis["bins"]
        # Integer and transformed axes are rebuilt from other numbers.
        origin = axis.get("writer_info", {}).get("boost-histogram", {})
        span = axis["upper"] - axis["lower"] if origin.get("orig_type") == "Integer" else 0
        bins = int(max(abs(bins), abs(span), abs(origin.get("bins", 0))))
        return bins + bool(axis["underflow"]) + bool(axis["overflow"])

    numbers = {"int": 1, "double": 1, "weighted": 2}.get(uhi["storage"]["type"], 4)
    return 8 * numbers * prod(map(extent, uhi["axes"]))


_LARGE_BYTES = 2**20


class Writer:
    """Writes the arrays of an output to an archive, and gives the tree that names them."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._members: dict[int, tuple[np.ndarray, str]] = {}

    def encode(self, value: Any, where: str = "out", depth: int = 0) -> Any:
        """Give the JSON node of a value. An error calls the value by ``where``."""

        def inner(part: Any, key: str = "") -> Any:
            return self.encode(part, where + key, depth + 1)

        if depth > DEEPEST_NESTING:
            raise TypeError(
                f"cannot store {where[:60]}, which is nested more than {DEEPEST_NESTING} levels "
                "deep: flatten it, or use coffea.util.save"
            )
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, FlowSums):
            arrays = {name: self._array(array) for name, array in value.arrays.items()}
            node = {"type": "sums", "settings": value.definition.to_plain(), "arrays": arrays}
            return node | {"calibration": inner(value.calibration)}
        if isinstance(value, Calibration):
            node = {"type": "calibration", "settings": value.definition.to_plain()}
            node |= {"strata": self._array(value.strata), "table": self._array(value.table)}
            node |= {"azimuths": inner({k: x.to_plain() for k, x in value.azimuths.items()})}
            return node | {"offsets": inner(value.plain_offsets)}
        if isinstance(value, FlowResult):
            extraction = stored_choices(value.extraction)
            return {"type": "result", "sums": inner(value.sums), "extraction": extraction}
        if isinstance(value, Variations):
            node = {"type": "systematics", "nominal": inner(value.nominal)}
            return node | {"results": inner(value.results), "dataset": value.dataset}
        if isinstance(value, EventsRead):
            return {"type": "inputs", "spans": list(value)}
        if isinstance(value, hist.Hist):
            return {"type": "hist", "uhi": inner(_to_uhi(value))}
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return {"type": "array", "member": self._array(value)}
        if isinstance(value, Mapping):
            items = [[inner(x, f"[{item[0]!r}]") for x in item] for item in value.items()]
            return {"type": "dict", "items": items}
        for name, kind in _SEQUENCES.items():
            if isinstance(value, kind):
                return {"type": name, "items": [inner(x) for x in value]}
        raise TypeError(
            f"cannot store {where}, a {type(value).__name__}, without pickle: convert it to dicts, "
            "lists, numbers, numpy arrays or histograms, or use coffea.util.save"
        )

    def _array(self, array: np.ndarray) -> str:
        # A result shares its arrays with the sums beside it.
        if id(array) not in self._members:
            name = f"arrays/{len(self._members)}.npy"
            self._members[id(array)] = array, name
            # A ZipInfo of its own is stored as it is, where a name would be deflated.
            entry = zipfile.ZipInfo(name) if _is_incompressible(array) else name
            with self._archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
        return self._members[id(array)][1]


def _is_incompressible(array: np.ndarray) -> bool:
    """Deflating filled sums saves a quarter of their size, and makes saving ten times as slow."""
    is_large = array.nbytes > _LARGE_BYTES and array.dtype.kind in "fc"
    return is_large and 2 * int(np.count_nonzero(array != np.rint(array))) > array.size


class Reader:
    """Builds an output from its tree, within the memory that is allowed."""

    def __init__(self, archive: zipfile.ZipFile, allowance: MemoryAllowance, version: int) -> None:
        self._archive, self._allowance, self._version = archive, allowance, version
        self._arrays: dict[str, np.ndarray] = {}
        self._calibrations: dict[str, Calibration] = {}
        self._all_sums: dict[str, FlowSums] = {}

    def decode(self, node: Any, depth: int = 0) -> Any:
        """Give the value of a JSON node."""

        def inner(part: Any) -> Any:
            return self.decode(part, depth + 1)

        if depth > DEEPEST_NESTING:
            raise too_deep()
        if not isinstance(node, dict):
            return node
        match node["type"]:
            case "sums":
                # Results that were of the same sums are so again.
                key = json.dumps(node)
                if key not in self._all_sums:
                    self._all_sums[key] = self._sums(node, inner(node.get("calibration")))
                return self._all_sums[key]
            case "systematics":
                dataset = str(node.get("dataset", ""))
                return Variations(inner(node["nominal"]), inner(node["results"]), dataset)
            case "calibration":
                azimuths, offsets = (inner(node.get(x)) or {} for x in ("azimuths", "offsets"))
                return self._calibration(node, azimuths, offsets)
            case "result":
                extraction = from_stored_choices(node["extraction"])
                return FlowResult(inner(node["sums"]), extraction)
            case "inputs":
                return EventsRead(map(Span._make, node["spans"]))
            case "hist":
                uhi = inner(node["uhi"])
                self._allowance.spend(_bytes_of(uhi), "a histogram")
                return hist.serialization.from_uhi(uhi)
            case "array":
                return self._array(node["member"])
            case "dict":
                items = {inner(key): inner(value) for key, value in node["items"]}
                return DatasetOutput(items) if is_flow_output(items) else items
        return _SEQUENCES[node["type"]](map(inner, node["items"]))

    def _sums(self, node: dict[str, Any], calibration: Calibration | None) -> FlowSums:
        """Read sums, after checking each array against the layout that their settings call for."""
        settings = checked_settings(node["settings"])
        layout = SumsLayout(settings)
        members = by_layout_names(node["arrays"], layout, self._version)
        arrays = {
            name: self._array(members[name], x.shape, x.kind)
            for name, x in layout.arrays.items()
            if x.since <= self._version
        }
        unknown = sorted(set(members) - set(arrays))
        if unknown:
            raise ValueError(f"its settings have no place for the arrays {unknown}")
        return FlowSums(settings, with_later_arrays(arrays, layout, self._version), calibration)

    def _calibration(
        self, node: dict[str, Any], azimuths: dict[str, Any], offsets: dict[str, Any]
    ) -> Calibration:
        if node["table"] not in self._calibrations:
            settings = checked_settings(node["settings"])
            rows = self._header(node["strata"])[0][0]
            table = self._array(node["table"], (rows, stratum_type(settings).itemsize // 8), float)
            strata = self._array(node["strata"], (rows, len(settings.strata)), float)
            built = {name: StratumAzimuths.from_plain(x) for name, x in azimuths.items()}
            calibration = Calibration(settings, strata, table, built, offsets_from_plain(offsets))
            self._calibrations[node["table"]] = calibration
        return self._calibrations[node["table"]]

    def _header(self, name: str) -> tuple[tuple[int, ...], np.dtype]:
        with self._archive.open(name) as member:
            major, _ = np.lib.format.read_magic(member)
            shape, _, dtype = _HEADER_READERS[major](_Head(member))
            held = self._archive.getinfo(name).file_size - member.tell()
        claimed = prod(shape) * dtype.itemsize
        if claimed != held:
            raise ValueError(f"{name} claims {claimed:,} bytes for {shape}, but holds {held:,}")
        return shape, dtype

    def _array(
        self, name: str, shape: tuple[int, ...] | None = None, kind: type | None = None
    ) -> np.ndarray:
        """``shape`` and ``kind`` are what the settings need."""
        known = self._arrays.get(name)
        found, dtype = self._header(name) if known is None else (known.shape, known.dtype)
        if shape is not None and (found != shape or dtype.kind != np.dtype(kind).kind):
            raise ValueError(
                f"{name} is {dtype} {found}, but its settings need {np.dtype(kind)} {shape}"
            )
        if known is None:
            self._allowance.spend(prod(found) * dtype.itemsize, f"the array {name} of {found}")
            with self._archive.open(name) as member:
                self._arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
                # The checksum is verified at the end of the member.
                member.read(1)
        return self._arrays[name]


class _Head:
    """numpy reads as long a header as a file claims to have, and only then refuses it."""

    _MOST_BYTES = 2**16

    def __init__(self, member: Any) -> None:
        self._member = member

    def read(self, size: int = -1, /) -> bytes:
        if not 0 <= size <= self._MOST_BYTES:
            raise ValueError(f"an array claims a header of {size:,} bytes")
        return self._member.read(size)
