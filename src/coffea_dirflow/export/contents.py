"""What an export writes: the quantities of outputs, and those that the user gives by name."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ..estimates.estimate import traits_of
from ..estimates.slope_fit import SlopeFit
from ..result.quantities import Listing, listings_of
from ..runners.outputs import finished_outputs, holds_flow, is_flow_output
from ..variations.budget import Budget, as_budget, is_named_quantity
from ..variations.variations import variations_in


@dataclass(frozen=True)
class Group:
    """Quantities that are written together, such as in one table."""

    #: The dataset; or the key of a dict of the user's quantities, and "" for one by itself.
    dataset: str
    listing: Listing
    #: Of those quantities that have systematic errors.
    budgets: Mapping[str, Budget]
    #: The output that they are of; None for the user's own.
    output: Mapping[str, Any] | None = None

    def label(self, quantity: str) -> str:
        """Say what a quantity is, with the range of any slope."""
        fitted = traits_of(self.listing.estimates[quantity]).fitted_text
        return ", ".join(filter(None, [self.listing.labels.get(quantity, quantity), fitted]))


def groups_in(out: Any) -> list[Group]:
    """List the quantities of each output within nested dicts, and then the user's."""
    if is_named_quantity(out):
        raise TypeError(f"the export got a bare {type(out).__name__}: name it, as in {{'v1': ...}}")
    has_outputs = holds_flow(out)
    own = list(_named_groups(out, (), is_strict=not has_outputs))
    if own and not has_outputs:
        return own
    found = []
    for dataset, output in finished_outputs(out):
        variations = variations_in(output)
        for listing in listings_of(output["result"]):
            budgets = variations.budgets[listing.spectrum] if variations else {}
            found.append(Group(dataset, listing, budgets, output))
    return found + own


def _named_groups(given: Any, path: tuple[str, ...], is_strict: bool) -> Iterator[Group]:
    """Beside outputs, a dict may hold what other processors gave. Otherwise that is a mistake."""
    if not isinstance(given, Mapping) or is_flow_output(given):
        return
    named = {str(key): x for key, x in given.items() if is_named_quantity(x)}
    if named and is_strict:
        named = {str(key): x for key, x in given.items() if not isinstance(x, Mapping)}
    # Below the top, the quantities of one dict belong together.
    if named and path:
        yield _group(" / ".join(path), named)
    for key, value in given.items():
        if str(key) in named and not path:
            yield _group("", {str(key): value})
        yield from _named_groups(value, (*path, str(key)), is_strict)


def _group(dataset: str, named: Mapping[str, Any]) -> Group:
    budgets = {name: as_budget(x, name) for name, x in named.items()}
    estimates = {name: x.nominal for name, x in budgets.items()}
    fits = {name: x for name, x in named.items() if isinstance(x, SlopeFit)}
    with_errors = {name: x for name, x in budgets.items() if x.sources}
    return Group(dataset, Listing(None, estimates, fits=fits), with_errors)
