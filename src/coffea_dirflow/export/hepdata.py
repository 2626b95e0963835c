"""Results as a HEPData submission."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..files.atomic import FilePath
from ..result.outputs import finished_outputs
from .groups import Group, bins_of, groups_of, safe_name


def _hepdata_variables(library: Any, group: Group) -> Iterator[Any]:
    independent = [(axis.name, not axis.is_category, x) for axis, x in bins_of(group.axes)]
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
        for group in groups_of(output["result"]):
            subject = "integrated flow <w v>" if group.spectrum is None else group.spectrum
            table = hepdata_lib.Table(
                safe_name(f"{dataset} {group.spectrum or 'integrated'}", taken)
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
