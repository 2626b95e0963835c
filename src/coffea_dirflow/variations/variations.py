"""The results of a nominal analysis and of its variations."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from math import inf
from typing import Any

from ..definitions.flow_warning import WarningText, issue
from ..definitions.progress import tracked
from ..definitions.version import FORMAT_VERSION, require_readable
from ..estimates.estimate import Estimate, axes_of, traits_of
from ..estimates.replicas import Origin
from ..extraction.integrated import flow_name
from ..extraction.options import Extraction, changed_choices
from ..result.flow_result import FlowResult, common_extraction, reextracted
from ..result.quantities import listings_of, slope_key
from ..result.tables import (
    Table,
    as_html,
    as_text,
    flows_by_harmonic,
    integrated_labels,
    is_quoted,
    shown_name,
)
from ..sums.flow_sums import FlowSums
from .budget import Budget, as_estimate, budget_of, budget_table, naming, variation_names
from .variation_checks import are_comparable, changes_of, variation_warnings


class Variations:
    """An output's ``"systematics"``. `budget` gives the systematic errors of any quantity.

    Attributes
    ----------
    nominal
        The nominal `FlowResult`.
    results
        By source, the `FlowResult` of each of its variations.
    dataset
        The name that exports give it when it stands alone; "" if that is not known.
    """

    def __init__(
        self, nominal: FlowResult, results: Mapping[str, Sequence[FlowResult]], dataset: str = ""
    ) -> None:
        self.nominal, self.dataset = nominal, dataset
        self.results = {source: list(found) for source, found in results.items()}

    def budget(self, function: Callable[[FlowResult], Estimate]) -> Budget:
        """The systematic errors of the `Estimate` that ``function`` takes from a result."""
        nominal = as_estimate(function(self.nominal), "budget")

        def varied(name: str, result: FlowResult) -> Estimate:
            try:
                found = as_estimate(function(result), "budget")
            except (LookupError, ValueError) as error:
                raise ValueError(f"in the variation {name!r}: {error!r}") from error
            if found.shape != nominal.shape:
                raise ValueError(
                    f"the variation {name!r} gives the shape {found.shape}, but the nominal "
                    f"{nominal.shape}: give both the same classes and bins"
                )
            if not _are_comparable(found, nominal):
                text = (
                    f"the variation {name!r} gives the bins {list(axes_of(found))}, but the "
                    f"nominal {list(axes_of(nominal))}. They are compared bin by bin: give both "
                    "the same"
                )
                issue(WarningText("unlike-axes", text), stacklevel=2)
            return found

        return budget_of(nominal, self._each(varied), Origin.of(self.nominal.sums))

    def map(self, function: Callable[[FlowResult], FlowResult]) -> Variations:
        """With every result changed alike, such as by ``lambda r: r.average_classes()``."""
        nominal = function(self.nominal)
        if not isinstance(nominal, FlowResult):
            raise TypeError(
                f"the function of map returned a {type(nominal).__name__}: return a result, such "
                "as dirflow.extract(r.sums.merge_classes(), r.extraction)"
            )
        return Variations(nominal, self._each(lambda _, result: function(result)), self.dataset)

    def _each(self, function: Callable[[str, FlowResult], Any]) -> dict[str, list[Any]]:
        """Apply a function to each variation's name and result, and give the outcomes by source."""
        named = tracked(named_results(self).items(), "Going through the variations")
        outcomes = {name: function(name, result) for name, result in named}
        return {
            source: [outcomes[name] for name in variation_names(source, len(found))]
            for source, found in self.results.items()
        }

    @cached_property
    def budgets(self) -> dict[str | None, dict[str, Budget]]:
        """Of all that the exports list: by spectrum, or None, then by the quantity's name."""
        results = self.nominal, *named_results(self).values()
        listed = {id(x): _listed(x) for x in tracked(results, "Extracting all bins")}
        found: dict[str | None, dict[str, Budget]] = {}
        settings = self.nominal.definition
        labels = integrated_labels(self.nominal.v1, self.nominal.v2, settings)

        def look_up(key: tuple[str | None, str], result: FlowResult) -> Estimate:
            return listed[id(result)][key]

        for key, estimate in listed[id(self.nominal)].items():
            spectrum, name = key
            budget = comparable_budget(self, partial(look_up, key))
            subject = labels.get(name, name)
            if spectrum is not None:
                subject = f"{shown_name(name, settings.spectra[spectrum])} of {spectrum!r}"
            title = f"Systematic errors of {subject}"
            found.setdefault(spectrum, {})[name] = replace(
                budget, title=title, axes=axes_of(estimate)
            )
        return found

    @cached_property
    def warnings(self) -> tuple[WarningText, ...]:
        """What needs a look in the variations, beyond the nominal result's own warnings."""
        return tuple(variation_warnings(self.nominal, named_results(self)))

    def __add__(self, other: Variations) -> Variations:
        if not isinstance(other, Variations):
            return NotImplemented
        return merged_variations(self, other, self.nominal.sums + other.nominal.sums, strict=True)

    def __getstate__(self) -> dict[str, Any]:
        state = {"nominal": self.nominal, "results": self.results, "dataset": self.dataset}
        return {"format": FORMAT_VERSION, **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable(state["format"], "these variations")
        Variations.__init__(self, state["nominal"], state["results"], state.get("dataset", ""))

    def __repr__(self) -> str:
        return as_text(self.warnings, summary_tables(self))

    def _repr_html_(self) -> str:
        return as_html(self.warnings, summary_tables(self))


def variations_in(output: Mapping[str, Any]) -> Variations | None:
    """Give the variations of a dataset's output, or None.

    A user's own processor may keep something else under that key.
    """
    found = output.get("systematics")
    return found if isinstance(found, Variations) else None


def named_results(variations: Variations) -> dict[str, FlowResult]:
    return {
        name: result
        for source, found in variations.results.items()
        for name, result in zip(variation_names(source, len(found)), found, strict=True)
    }


def _listed(result: FlowResult) -> dict[tuple[str | None, str], Estimate]:
    return {
        (listing.spectrum, name): estimate
        for listing in listings_of(result)
        for name, estimate in listing.estimates.items()
    }


def _are_comparable(varied: Estimate, nominal: Estimate) -> bool:
    mine, theirs = traits_of(varied), traits_of(nominal)
    has_shape = varied.shape == nominal.shape
    return has_shape and are_comparable(mine.axes, theirs.axes, theirs.has_classes)


def comparable_budget(variations: Variations, pick: Callable[[FlowResult], Estimate]) -> Budget:
    """Give the budget of what ``pick`` takes from a result.

    A variation that lacks it, or has other bins, is left out, and `Variations.warnings` names it.
    """
    nominal = pick(variations.nominal)

    def varied(result: FlowResult) -> Estimate | None:
        try:
            found = pick(result)
        except (LookupError, ValueError):
            return None
        return found if _are_comparable(found, nominal) else None

    by_source = {name: list(map(varied, found)) for name, found in variations.results.items()}
    return budget_of(nominal, by_source, Origin.of(variations.nominal.sums))


def merged_variations(
    first: Variations, second: Variations, nominal_sums: FlowSums, strict: bool
) -> Variations:
    """Merge two sets of variations, whose nominal sums have been added up already.

    If ``strict``, their extractions must agree. If not, those of the first hold, for `postprocess`
    to replace.
    """
    mine, theirs = named_results(first), named_results(second)
    if set(mine) != set(theirs):
        raise ValueError(
            f"cannot merge outputs with the variations {list(mine)} and {list(theirs)}: rerun one "
            "of them with the other's Systematics"
        )

    def merged(name: str, a: FlowResult, b: FlowResult) -> FlowResult:
        # A variation of the extraction alone has no sums of its own.
        is_shared = a.sums is first.nominal.sums and b.sums is second.nominal.sums
        with naming(name):
            sums = nominal_sums if is_shared else a.sums + b.sums
            return FlowResult(sums, common_extraction([a, b]) if strict else a.extraction)

    results = {
        source: [merged(x, mine[x], theirs[x]) for x in variation_names(source, len(found))]
        for source, found in first.results.items()
    }
    datasets = dict.fromkeys(x.dataset for x in (first, second) if x.dataset)
    nominal = merged("nominal", first.nominal, second.nominal)
    return Variations(nominal, results, " + ".join(datasets))


def with_extractions(
    variations: Variations, nominal: FlowResult, choose: Callable[[str, FlowResult], Extraction]
) -> Variations:
    """Extract the variations again, about a new ``nominal`` result of the same sums.

    ``choose`` gets each variation's name and result, and gives its `Extraction`.
    """

    def changed(name: str, result: FlowResult) -> FlowResult:
        is_shared = result.sums is variations.nominal.sums
        return reextracted(nominal if is_shared else result, choose(name, result))

    results = variations._each(changed)  # noqa: SLF001 - of this module
    return Variations(nominal, results, variations.dataset)


def following(variations: Variations, result: FlowResult) -> Variations:
    """Give the variations about an output's ``result``.

    The result's choices hold in each variation that has not made those choices itself.
    """
    before = variations.nominal
    if result is before:
        return variations
    if result.sums is not before.sums and result.sums != before.sums:
        raise ValueError(
            "this output's result is not of the sums that its systematics were made about: change "
            "them together, with out[dataset]['systematics'].map(...), and use what that returns"
        )

    def choose(_: str, varied: FlowResult) -> Extraction:
        return replace(result.extraction, **changed_choices(before.extraction, varied.extraction))

    return with_extractions(variations, result, choose)


def totals_of(variations: Variations | None) -> dict[str | None, dict[str, Any]]:
    """Give the total systematic errors, by spectrum and then by the quantity's name."""
    budgets = variations.budgets if variations else {}
    return {key: {name: x.total for name, x in own.items()} for key, own in budgets.items()}


def summary_tables(variations: Variations) -> Iterator[Table]:
    """What each variation changes; then the budgets of the slopes and of the integrated v1."""
    results = named_results(variations).items()
    rows = [[name, "; ".join(changes_of(variations.nominal, x))] for name, x in results]
    yield Table("Variations", [], rows)
    for spectrum in variations.nominal.slopes:
        yield from quoted_budget_tables(variations, spectrum, slopes=True)
    yield from quoted_budget_tables(variations, None, slopes=False)


def quoted_budget_tables(
    variations: Variations, spectrum: str | None, slopes: bool
) -> Iterator[Table]:
    """Yield the budgets of v1{3} and of each method's v1, v3 and v4, or those of the ``slopes``."""
    result = variations.nominal
    if slopes:
        by_order = (x.get(str(spectrum), {}) for x in (result.slopes, result.v3_slopes))
        names = [slope_key(x[order]) for x in by_order for order in filter(is_quoted, x)]
    else:
        flows = flows_by_harmonic(result if spectrum is None else result.spectra[spectrum])
        names = [flow_name(n, order) for n in (1, 3, 4) for order in filter(is_quoted, flows[n])]
    for name in names:
        yield budget_table(variations.budgets[spectrum][name], inf)
