"""Results as a HEPData submission."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..definitions.plain_data import with_plain_text
from ..files.atomic import FilePath
from .contents import Group, groups_in
from .hepdata_columns import axis_columns, filled_rows, quantity_columns
from .names import safe_name, unused_name

_KEYWORDS = "cmenergies", "observables", "phrases", "reactions"
_LONGEST_KEYWORD = 128
_BOTH_ERRORS = (
    "Statistical errors are at 68%. Systematic ones add in quadrature; a source that is not listed "
    "for a value could not be evaluated there."
)


def to_hepdata(
    out: Any,
    directory: FilePath,
    comment: str = "",
    *,
    descriptions: Mapping[str, str] | None = None,
    keywords: Mapping[str, Any] | None = None,
    qualifiers: Mapping[str, Any] | None = None,
) -> Path:
    """Write a HEPData submission with each source of error, and return its validated archive.

    Bins that hold nothing are left out, and any other value that is not valid becomes "-". A
    category such as "0-40" becomes "0 to 40". This needs the extra ``hepdata``.

    Parameters
    ----------
    out
        The tables by name. Each is an estimate or a budget, or a dict of them by the names of its
        columns. An output or a result gives tables of all its quantities.
    descriptions
        By the name of a table.
    keywords
        Lists under "reactions", "cmenergies", "observables" and "phrases", for every table. A dict
        of them under the name of a table holds for that one.
    qualifiers
        Conditions by name, each a value or ``(value, unit)``, for every column. A dict of them
        under the name of a table holds for that one, and may in turn have dicts for its columns.
    """
    try:
        import hepdata_lib
    except ImportError as error:
        raise ImportError("to_hepdata needs hepdata-lib: install the extra 'hepdata'") from error

    tables = _by_name(groups_in(out))
    descriptions, keywords, qualifiers = descriptions or {}, keywords or {}, qualifiers or {}
    _require_known(descriptions, tables, "descriptions= names the table")
    for argument, given in (("keywords", keywords), ("qualifiers", qualifiers)):
        _require_known(_nested(given), tables, f"{argument}= names the table")

    submission, taken = hepdata_lib.Submission(), {"submission"}
    submission.comment = comment or "Directed flow by the method of Phys. Rev. C 66, 014905."
    for name, group in tables.items():
        rows = filled_rows(group)
        if not rows.size and group.output:
            continue
        if not rows.size:
            reason = np.ravel(next(iter(group.listing.estimates.values())).reason)[0]
            raise ValueError(f"the table {name!r} has no value ({reason}): leave it out")
        table = hepdata_lib.Table(_table_name(name, taken))
        table.description = str(descriptions.get(name) or _description(name, group))
        table.location = "coffea-dirflow" if group.output else table.name
        table.keywords = _observables(group) | _checked_keywords(_own(keywords, name))
        for variable in axis_columns(hepdata_lib, group, rows):
            table.add_variable(variable)
        of_table, quantities = _own(qualifiers, name), group.listing.estimates
        _require_known(_nested(of_table), quantities, f"qualifiers= names in {name!r} the column")
        for quantity in quantities:
            columns = quantity_columns(hepdata_lib, group, quantity, rows)
            for variable in columns:
                for condition, value in _own(of_table, quantity).items():
                    variable.add_qualifier(str(condition), *_value_and_unit(condition, value))
                table.add_variable(variable)
        submission.add_table(table)
    return _written(submission, Path(directory).resolve(), taken)


def _by_name(groups: list[Group]) -> dict[str, Group]:
    """The user's tables have the user's names. Those of an output are such as AuAu_protons."""
    tables, taken = {}, {"submission"}
    for group in groups:
        listing = group.listing
        name = group.dataset or next(iter(listing.estimates))
        if group.output:
            kind = f"{listing.spectrum or 'integrated'}{' slopes' * bool(listing.fits)}"
            name = safe_name(f"{name} {kind}", taken)
        if name in tables:
            raise ValueError(f"two tables would be called {name!r}: give yours another name")
        tables[name] = group
    return tables


def _table_name(name: str, taken: set[str]) -> str:
    """hepdata-lib makes the file's name from it, so it keeps only harmless characters."""
    harmless = re.sub(r"[^A-Za-z0-9 ()+.,-]+", "_", name).strip(" ._-")[:60] or "unnamed"
    stem = harmless.replace(" ", "_")
    return harmless + unused_name(stem, taken)[len(stem) :]


def _nested(given: Mapping[str, Any]) -> list[str]:
    return [key for key, value in given.items() if isinstance(value, Mapping)]


def _own(given: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Give what holds for all, and over it what is given for this name."""
    nested = _nested(given)
    shared = {key: value for key, value in given.items() if key not in nested}
    return shared | (dict(given[name]) if name in nested else {})


def _require_known(names: Collection[str], known: Collection[str], subject: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{subject} {name!r}, which does not exist: choose from {list(known)}")


def _plain_value(value: Any) -> Any:
    """YAML takes only Python's own numbers and text."""
    return value.item() if isinstance(value, np.generic) else with_plain_text(value)


def _is_writable(value: Any) -> bool:
    return type(value) in (str, int, float)


def _checked_keywords(keywords: Mapping[str, Any]) -> dict[str, list[Any]]:
    checked = {}
    for name, given in keywords.items():
        if name not in _KEYWORDS:
            raise ValueError(f"HEPData has no keyword {name!r}: choose from {list(_KEYWORDS)}")
        is_list = isinstance(given, list | tuple | np.ndarray)
        checked[str(name)] = values = list(map(_plain_value, given if is_list else [given]))
        if not all(_is_writable(x) and len(str(x)) <= _LONGEST_KEYWORD for x in values):
            raise ValueError(
                f"the keyword {name!r} is {given!r}: give a list of numbers, or of texts of up to "
                f"{_LONGEST_KEYWORD} characters"
            )
        if name == "cmenergies" and not all(re.fullmatch(r"[\d.eE+ -]+", str(x)) for x in values):
            raise ValueError(f"cmenergies is {given!r}: give numbers in GeV, with no unit")
    return checked


def _value_and_unit(name: str, given: Any) -> tuple[Any, str]:
    value, unit = given if isinstance(given, tuple | list) and len(given) == 2 else (given, "")
    if not (_is_writable(_plain_value(value)) and isinstance(unit, str)):
        raise ValueError(
            f"the qualifier {name!r} is {given!r}: give a text or a number, or one with its unit, "
            "such as (3.0, 'GeV'). Write a range as text, such as '10-40%'"
        )
    return _plain_value(value), str(unit)


def _observables(group: Group) -> dict[str, list[Any]]:
    """Of the user's own quantities, only the user can tell."""
    if not group.output:
        return {}
    methods = group.output["result"].definition.methods.values()
    highest = max((x.up_to for x in methods), default=2)
    return {"observables": [f"V{n}" for n in range(1, highest + 1)]}


def _description(name: str, group: Group) -> str:
    listing = group.listing
    if group.output:
        subject = "integrated flow <w v>" if listing.spectrum is None else listing.spectrum
        summed = f", with {listing.summed_text}" * bool(listing.summed)
        name = f"{group.dataset}: {'slopes of ' * bool(listing.fits)}{subject}{summed}"
    return f"{name}. {_BOTH_ERRORS if group.budgets else 'Errors are statistical, at 68%.'}"


def _written(submission: Any, target: Path, stems: Collection[str]) -> Path:
    """Write the submission, whose files have these ``stems``, and return its archive."""
    target.mkdir(parents=True, exist_ok=True)
    others = sorted(x.name for x in target.glob("*.yaml") if x.stem not in stems)
    if others:
        raise ValueError(f"{target} holds {others}, which are not of this output: use a new folder")
    # hepdata-lib packs all that it finds in a folder, and writes into the working directory.
    with tempfile.TemporaryDirectory() as folder:
        before = Path.cwd()
        os.chdir(folder)
        try:
            # HEPData's validator refuses a submission with no table, as one of no events is.
            submission.create_files(folder, validate=bool(submission.tables))
        finally:
            os.chdir(before)
        for file in Path(folder).iterdir():
            shutil.move(file, target / file.name)
    return target / "submission.tar.gz"
