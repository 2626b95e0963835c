"""What a variation changes, and what should worry the analyst about it."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Mapping

import numpy as np

from ..checks import bin_warnings
from ..extraction.options import Extraction, changed_choices
from ..result.flow_result import FlowResult
from .budget import Budget, named_differences

#: Choices that say what is measured. A variation that loses one was probably not meant to.
_CONVENTIONS = "v1_sign", "v2_sign", "midrapidity"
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


def variation_warnings(
    nominal: FlowResult,
    results: Mapping[str, FlowResult],
    budgets: Mapping[str | None, Mapping[str, Budget]],
) -> Iterator[str]:
    known = set(map(_kind, nominal.warnings))
    compared = {
        (spectrum, quantity): named_differences(budget)
        for spectrum, own in budgets.items()
        for quantity, budget in own.items()
    }
    for name, result in results.items():
        yield from (f"The variation {name!r} {x}" for x in _of_choices(nominal, result))
        if lacking := [key for key, found in compared.items() if name not in found]:
            yield (
                f"The variation {name!r} lacks {_listed(lacking)}, or has other bins there, and so "
                "adds nothing to those systematic errors in tables, plots and exports. If it "
                "should, give it the nominal's spectra, methods and bins."
            )
        fresh = (text for text in result.warnings if _kind(text) not in known)
        yield from (f"In the variation {name!r}: {text}" for text in fresh)


def _kind(warning: str) -> str:
    """The same for warnings that differ only in their numbers, or in the bins that they list."""
    warning = warning.partition(bin_warnings.BEFORE_BINS)[0]
    return re.sub(r"\(?[-+]?\d[\d.,]*(\)?e-?\d+)?", "", warning)


def _listed(quantities: list[tuple[str | None, str]]) -> str:
    names = [x if spectrum is None else f"{x} of {spectrum!r}" for spectrum, x in quantities]
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)


def _of_choices(nominal: FlowResult, varied: FlowResult) -> Iterator[str]:
    changes, mine, theirs = (
        changed_choices(nominal.extraction, varied.extraction),
        nominal.sums.arrays,
        varied.sums.arrays,
    )
    default = Extraction()
    if lost := [x for x in _CONVENTIONS if x in changes and changes[x] == getattr(default, x)]:
        had = ", ".join(f"{x}={getattr(nominal.extraction, x)!r}" for x in lost)
        yield (
            f"loses the nominal's {had}, as its extraction replaces the whole of the nominal's. To "
            "change one choice, use dataclasses.replace(flow.extraction, ...)."
        )
    is_same = mine.keys() == theirs.keys() and all(np.array_equal(mine[x], theirs[x]) for x in mine)
    if is_same and not changes and nominal.sums.event_counts.any():
        yield "gives exactly the nominal sums and choices, so it tests nothing. Check its keywords."
