"""Store outputs in a zip of JSON and .npy files, with no pickle: see docs/file-format.md."""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import hist
import hist.serialization
import numpy as np

from ..definitions.settings import Settings
from ..definitions.version import FORMAT_VERSION, __version__, require_readable
from ..extraction.options import Extraction
from ..result.flow_result import FlowResult
from ..result.outputs import is_flow_output
from ..runners.dataset_output import DatasetOutput
from ..sums.calibration import Calibration
from ..sums.flow_sums import FlowSums
from .atomic import FilePath, replacing

_MANIFEST = "dirflow.json"
_FORMAT = "coffea-dirflow"
_SEQUENCES = {"list": list, "tuple": tuple, "set": set}
_LZ4_MAGIC = b"\x04\x22\x4d\x18"


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._members: dict[int, tuple[np.ndarray, str]] = {}

    def encode(self, value: Any, where: str) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, FlowSums):
            arrays = {name: self._array(array) for name, array in value.arrays.items()}
            node = {"type": "sums", "settings": value.definition.to_plain(), "arrays": arrays}
            return node | {"calibration": self.encode(value.calibration, where)}
        if isinstance(value, Calibration):
            node = {"type": "calibration", "settings": value.definition.to_plain()}
            return node | {"strata": self._array(value.strata), "table": self._array(value.table)}
        if isinstance(value, FlowResult):
            sums = self.encode(value.sums, where)
            return {"type": "result", "sums": sums, "extraction": asdict(value.extraction)}
        if isinstance(value, hist.Hist):
            return {"type": "hist", "uhi": self.encode(hist.serialization.to_uhi(value), where)}
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return {"type": "array", "member": self._array(value)}
        if isinstance(value, Mapping):
            items = [
                [self.encode(x, f"{where}[{item[0]!r}]") for x in item] for item in value.items()
            ]
            return {"type": "dict", "items": items}
        for name, kind in _SEQUENCES.items():
            if isinstance(value, kind):
                return {"type": name, "items": [self.encode(x, where) for x in value]}
        raise TypeError(
            f"cannot store {where}, a {type(value).__name__}, without pickle: convert it to dicts, "
            "lists, numbers, numpy arrays or histograms, or use coffea.util.save"
        )

    def _array(self, array: np.ndarray) -> str:
        # A result shares its arrays with the sums beside it.
        if id(array) not in self._members:
            name = f"arrays/{len(self._members)}.npy"
            self._members[id(array)] = array, name
            with self._archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
        return self._members[id(array)][1]


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._arrays: dict[str, np.ndarray] = {}
        self._calibrations: dict[str, Calibration] = {}

    def decode(self, node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        match node["type"]:
            case "sums":
                arrays = {name: self._array(member) for name, member in node["arrays"].items()}
                calibration = self.decode(node.get("calibration"))
                return FlowSums(Settings.from_plain(node["settings"]), arrays, calibration)
            case "calibration":
                if node["table"] not in self._calibrations:
                    self._calibrations[node["table"]] = Calibration(
                        Settings.from_plain(node["settings"]),
                        *(self._array(node[key]) for key in ("strata", "table")),
                    )
                return self._calibrations[node["table"]]
            case "result":
                return FlowResult(self.decode(node["sums"]), Extraction(**node["extraction"]))
            case "hist":
                return hist.serialization.from_uhi(self.decode(node["uhi"]))
            case "array":
                return self._array(node["member"])
            case "dict":
                items = {self.decode(key): self.decode(value) for key, value in node["items"]}
                return DatasetOutput(items) if is_flow_output(items) else items
        return _SEQUENCES[node["type"]](map(self.decode, node["items"]))

    def _array(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            with self._archive.open(name) as member:
                self._arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
                # The checksum is verified at the end of the member.
                member.read()
        return self._arrays[name]


def save(out: Any, path: FilePath) -> None:
    """Store an output: sums, histograms, cutflow, settings and the choices of extraction.

    The file appears whole or not at all. Outputs of other processors may be in it too, if they
    consist of dicts, lists, numbers, text, numpy arrays and histograms.
    """
    with (
        replacing(path) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        content = _Writer(archive).encode(out, "out")
        header = {"format": _FORMAT, "version": FORMAT_VERSION, "written_by": __version__}
        archive.writestr(_MANIFEST, json.dumps(header | {"content": content}))


def load(path: FilePath) -> Any:
    """Open a file written by `save`. It runs no code from the file."""
    with open(path, "rb") as file:
        magic = file.read(4)
        foreign = f"{os.fspath(path)} is not a file written by dirflow.save or dirflow run"
        if magic == _LZ4_MAGIC:
            raise ValueError(f"{foreign}: it looks like a pickle, which coffea.util.load opens")
        if not b"PK\x03\x04".startswith(magic):
            raise ValueError(f"{foreign}: give the path of such an output")
        with _refusing_damage(path):
            archive = zipfile.ZipFile(file)
            has_manifest = _MANIFEST in archive.namelist()
            manifest = dict(json.loads(archive.read(_MANIFEST))) if has_manifest else {}
            version = int(manifest.get("version", 0))
        if manifest.get("format") != _FORMAT:
            raise ValueError(f"{foreign}: it is another kind of zip archive")
        require_readable(version, os.fspath(path))
        with _refusing_damage(path):
            return _Reader(archive).decode(manifest["content"])


@contextmanager
def _refusing_damage(path: FilePath) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"{os.fspath(path)} is truncated or damaged ({type(error).__name__}: {error}): "
            "copy it again, or rerun the job that wrote it"
        ) from error
