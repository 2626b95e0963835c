"""Published points, from a table of HEPData, as an estimate."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..definitions.axes import Axis
from ..estimates.estimate import Estimate, assembled
from ..estimates.intervals import Fields
from ..estimates.replicas import PublishedError, Replicas
from ..estimates.traits import FitErrors, Traits
from ..extraction.jackknife import reason_where
from .atomic import FilePath
from .published_bins import bins_in_axis, own_axis, positions_of
from .published_errors import PublishedPoint, point_of

_PER_CENT = re.compile(r"\s*[(\[]\s*(\\?%|pct|percent)\s*[)\]]", re.IGNORECASE)


def read_hepdata(path: FilePath, column: int | str | None = None, *, axes: Any = None) -> Estimate:
    """Read one column of a HEPData table from its YAML file.

    Plots overlay the estimate, and arithmetic takes it as an independent measurement. Its `error`
    is the statistical one, and `published_systematics` has the others. All errors count as
    independent from point to point. Values whose header says that they are in % are divided by 100.

    Parameters
    ----------
    column
        Its number, or a part of its header or of a qualifier. A table of one column needs none.
    axes
        The hist axis, or one for each independent variable, into whose bins the points are put.
        Points outside them are dropped. By default the axes are the table's own.
    """
    table = _table_in(Path(path))
    listed = axes if isinstance(axes, list | tuple | None) else [axes]
    given = listed and tuple(Axis.from_hist(x, "read_hepdata") for x in listed)
    try:
        positions, columns = positions_of(table)
        chosen = _chosen(columns, column)
        unit = 0.01 if _is_in_per_cent(chosen["header"]) else 1
        points = [point_of(entry, unit) for entry in chosen["values"]]
        own = given or tuple(map(own_axis, positions))
        if len(own) != len(positions):
            names = [x.label for x in positions]
            raise ValueError(f"axes= has {len(own)} axes: give one for each of {names}")
        bins = [bins_in_axis(x, axis) for x, axis in zip(positions, own, strict=True)]
        digest = hashlib.sha256(repr((chosen, table["independent_variables"])).encode())
        return _estimate(points, bins, own, digest.hexdigest())
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is not laid out as a HEPData table: {error!r}") from error
    except ValueError as error:
        raise ValueError(f"in {path}: {error}") from error


def _table_in(path: Path) -> dict[str, Any]:
    try:
        documents = [x for x in yaml.safe_load_all(path.read_bytes()) if isinstance(x, dict)]
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not YAML: download the table from HEPData as that") from error
    tables = [x for x in documents if "dependent_variables" in x]
    if len(tables) == 1:
        return tables[0]
    files = [x["data_file"] for x in documents if "data_file" in x]
    advice = f"one of {files}" if files else "the YAML file of one table"
    raise ValueError(f"{path} holds {len(tables)} tables of values: give {advice}")


def _chosen(columns: list[dict[str, Any]], wanted: int | str | None) -> dict[str, Any]:
    texts = [
        [str(x["header"]["name"]), *(str(each["value"]) for each in x.get("qualifiers") or ())]
        for x in columns
    ]
    if isinstance(wanted, str):
        found = [k for k, own in enumerate(texts) if wanted in own]
        found = found or [k for k, own in enumerate(texts) if any(wanted in x for x in own)]
    else:
        found = [k for k in range(len(columns)) if wanted in (k, None)]
    if len(found) != 1:
        listed = {k: "; ".join(filter(None, own)) for k, own in enumerate(texts)}
        raise ValueError(f"column={wanted!r} names {len(found)} columns: choose one of {listed}")
    return columns[found[0]]


def _is_in_per_cent(header: dict[str, Any]) -> bool:
    return bool(_PER_CENT.search(f"{header['name']} ({header.get('units', '')})"))


def _estimate(
    points: Sequence[PublishedPoint],
    bins: Sequence[Sequence[int | None]],
    axes: tuple[Axis, ...],
    digest: str,
) -> Estimate:
    """Put each point into its ``bins``, of which there is a list for each axis."""
    shape = tuple(axis.size for axis in axes)
    value, down, up = (np.full(shape, np.nan) for _ in range(3))
    shifts: dict[Any, np.ndarray] = {}
    for row, (point, *numbers) in enumerate(zip(points, *bins, strict=True)):
        index = tuple(numbers)
        if None in index or not np.isfinite(point.value):
            continue
        if np.isfinite(value[index]):
            where = [axis.bin_names[k] for axis, k in zip(axes, index, strict=True)]
            raise ValueError(f"several points lie in the bin {where}: give axes= with finer bins")
        value[index], down[index], up[index] = point.value, point.down, point.up
        for source, size in {None: (point.down + point.up) / 2, **point.systematics}.items():
            shift = shifts[PublishedError(digest, row, source)] = np.zeros(shape)
            shift[index] = size
    valid = np.isfinite(value)
    if not valid.any():
        raise ValueError(f"no point has a value in {list(axes)}: check column= and axes=")

    error, reason = (down + up) / 2, reason_where(~valid, "the published table has no value here")
    fields = Fields(value, error, value - down, value + up, valid, reason, error, np.nan * error)
    by_class = bool(axes) and axes[0].name.lower() == "centrality"
    traits = Traits(axes, axes[0].name if by_class else None, fit_errors=FitErrors.alone(error))
    return assembled(fields, Replicas(value[None], shifts, frozenset(), by_class), traits)
