"""What a variation changes, and what should worry the analyst about it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..definitions.call_text import first_few
from ..definitions.flow_warning import WarningText, amended
from ..definitions.progress import tracked
from ..estimates.dimensions import Dimensions, bins_agree
from ..extraction.options import Extraction, changed_choices
from ..result.flow_result import FlowResult
from ..result.quantities import listed_axes

#: Choices that say what is measured. A variation that loses one was probably not meant to.
_CONVENTIONS = "v1_sign", "v2_sign", "midrapidity", "recoil", "peaks"
_LONGEST_SOURCE = 90
_MOST_NAMED = 4


def changed_sources(nominal: FlowResult, varied: FlowResult) -> dict[str, tuple[str, ...]]:
    before = nominal.definition.sources
    return {key: x for key, x in varied.definition.sources.items() if x != before.get(key)}


def changes_of(nominal: FlowResult, varied: FlowResult) -> list[str]:
    before = nominal.sums.settings
    settings = {key: repr(x) for key, x in varied.sums.settings.items() if x != before.get(key)}
    for key, (source, *_) in changed_sources(nominal, varied).items():
        settings[key] = textwrap.shorten(source, _LONGEST_SOURCE, placeholder=" …")
    choices = changed_choices(nominal.extraction, varied.extraction)
    changes = [f"{key} = {text}" for key, text in settings.items()]
    changes += [f"{key} = {value!r}" for key, value in choices.items()]
    return changes or ["nothing" if varied.sums is nominal.sums else "a function"]


def are_comparable(varied: Dimensions, nominal: Dimensions, has_classes: bool) -> bool:
    """Whether estimates with these axes can be compared bin by bin, if their shapes are the same.

    The classes need only be as many, as another estimator of centrality is a usual variation.
    """
    pairs = list(zip(varied, nominal, strict=True))[has_classes:]
    return all(bins_agree(x, y) for x, y in pairs if x and y)


def _lacking(nominal: FlowResult, varied: FlowResult) -> Iterator[tuple[str | None, str]]:
    """Yield each listed quantity of the nominal that a variation lacks, or has in other bins."""
    listed, has_classes = listed_axes(varied), bool(nominal.definition.centrality)
    for key, axes in listed_axes(nominal).items():
        has_shape = key in listed and [x.size for x in listed[key]] == [x.size for x in axes]
        if not (has_shape and are_comparable(listed[key], axes, has_classes)):
            yield key


def variation_warnings(
    nominal: FlowResult, results: Mapping[str, FlowResult]
) -> Iterator[WarningText]:
    """Check each of the named ``results``, and pass on its warnings that the nominal lacks."""
    known = {subject for warning in nominal.warnings for subject in _subjects(warning)}
    every_class = range(nominal.definition.classes)
    for name, result in tracked(results.items(), "Checking the variations"):
        for warning in _of_choices(nominal, result):
            yield amended(warning, f"The variation {name!r} {warning}", classes=every_class)
        lacking = list(_lacking(nominal, result))
        if lacking:
            yield WarningText(
                "variation-lacks-quantity",
                f"The variation {name!r} lacks {_listed(lacking)}, or has other bins there, and so "
                "adds nothing to those systematic errors in tables, plots and exports. If it "
                "should, give it the nominal's spectra, methods and bins.",
                every_class,
            )
        for warning in result.warnings:
            if not _subjects(warning) <= known:
                yield amended(warning, f"In the variation {name!r}: {warning}")


def _subjects(warning: WarningText) -> set[tuple[Any, ...]]:
    """List all that a warning complains of, whatever the numbers in its text."""
    names, classes = warning.names or [None], warning.classes or [None]
    return {(warning.code, warning.spectrum, name, k) for name in names for k in classes}


def _listed(quantities: list[tuple[str | None, str]]) -> str:
    names = [x if spectrum is None else f"{x} of {spectrum!r}" for spectrum, x in quantities]
    return first_few(names, _MOST_NAMED)


def _of_choices(nominal: FlowResult, varied: FlowResult) -> Iterator[WarningText]:
    """The texts go on from "The variation 'name' "."""
    changes = changed_choices(nominal.extraction, varied.extraction)
    mine, theirs = nominal.sums.arrays, varied.sums.arrays
    default = Extraction()
    lost = [x for x in _CONVENTIONS if x in changes and changes[x] == getattr(default, x)]
    if lost:
        had = ", ".join(f"{x}={getattr(nominal.extraction, x)!r}" for x in lost)
        yield WarningText(
            "variation-loses-choice",
            f"loses the nominal's {had}, as its extraction replaces the whole of the nominal's. To "
            "change one choice, use dataclasses.replace(flow.extraction, ...).",
        )
    is_same = mine.keys() == theirs.keys() and all(np.array_equal(mine[x], theirs[x]) for x in mine)
    if is_same and not changes and nominal.sums.event_counts.any():
        yield WarningText(
            "variation-changes-nothing",
            "gives exactly the nominal sums and choices, so it tests nothing. Check its keywords.",
        )
