"""What the user gives a plot: a result with its variations, or estimates and budgets by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..definitions.rapidity import ODD_HARMONICS, rapidity_axis
from ..estimates.estimate import Estimate, traits_of
from ..estimates.slope_fit import SlopeFit
from ..extraction.integrated import Order
from ..result.flow_result import FlowResult, reextracted
from ..runners.outputs import finished_outputs, holds_flow
from ..variations.budget import Budget, as_budget, is_named_quantity
from ..variations.variations import Variations, comparable_budget, following, variations_in
from .curves import Drawn
from .labels import with_math


@dataclass(frozen=True)
class Plotted:
    """The result that a plot shows, with the variations that give its boxes."""

    result: FlowResult
    variations: Variations | None

    @classmethod
    def of(cls, given: Any, midrapidity: float | None = None) -> Plotted:
        """From a result, a dataset's output, or its ``"systematics"``."""
        if is_named(given):
            raise TypeError("this plot needs a result: draw your estimates with plot.estimates")
        outputs = dict(finished_outputs(given))
        if len(outputs) > 1:
            raise ValueError(f"a plot shows one dataset, but got {list(outputs)}: choose one")
        (output,) = outputs.values()
        result, variations = output["result"], variations_in(output)
        if midrapidity is not None:
            result = reextracted(result, replace(result.extraction, midrapidity=midrapidity))
        return cls(result, variations and following(variations, result))

    def budget(self, pick: Callable[[FlowResult], Estimate]) -> Budget:
        """Take a quantity from the result, and alike from each variation."""
        if not self.variations:
            return Budget(pick(self.result), {})
        return comparable_budget(self.variations, pick)


def is_named(given: Any) -> bool:
    """Whether a plot got estimates and budgets in the place of a result."""
    if is_named_quantity(given):
        raise TypeError(f"the plot got a bare {type(given).__name__}: name it, as in {{'v1': ...}}")
    is_dict = isinstance(given, Mapping) and not holds_flow(given)
    return is_dict and any(map(is_named_quantity, given.values()))


def named(
    given: Mapping[str, Any] | None,
    names: str | Sequence[str] | None = None,
    is_overlay: bool = False,
) -> list[Drawn]:
    """Give the user's quantities with these ``names``; by default all."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"the plot got a {type(given).__name__}: give a dict, as in {{'v1': ...}}")
    given = given or {}
    names = [names] if isinstance(names, str) else names or list(given)
    if not set(names) <= set(given):
        raise ValueError(f"names={names!r} are not all given: choose from {list(given)}")
    found = []
    for name in names:
        budget, fit = as_budget(given[name], name), given[name]
        own = Drawn(name, with_math(str(name)), budget, is_overlay=is_overlay)
        found.append(replace(own, source=fit) if isinstance(fit, SlopeFit) else own)
    return found


def default_along(drawn: Drawn) -> str:
    """Choose a rapidity, or else the first numeric axis. That of the classes comes last."""
    if not drawn.axes:
        raise ValueError(
            f"{drawn.name!r} is one number, and has no axis: draw it with plot.centrality"
        )
    has_classes = traits_of(drawn.budget.nominal).has_classes
    own = drawn.axes[has_classes:] or drawn.axes
    return (rapidity_axis(own) or min(own, key=lambda x: x.is_category)).name


def lone_label(quantities: Sequence[Drawn]) -> str:
    """Label the vertical axis of the user's quantities. Only one by itself says what that is."""
    return quantities[0].label if len(quantities) == 1 else ""


def require_no_choice(**options: Any) -> None:
    """Refuse the options that choose from a result, where the user has chosen already."""
    for keyword, value in options.items():
        if value:
            raise ValueError(
                f"{keyword}={value!r} is for a result, but the plot got estimates: leave it out"
            )


def default_order(result: FlowResult, harmonic: int) -> Order:
    """Choose v1{3} or v2{2}, and for v3 or v4 the first method that has it."""
    if harmonic <= 2:
        return 3 if harmonic == 1 else 2
    for name, method in result.definition.methods.items():
        if method.up_to >= harmonic:
            return name
    raise ValueError(
        f"harmonic={harmonic!r} was not measured: v3 and v4 need a ScalarProduct or a "
        "ReactionPlane with up_to=3 or 4"
    )


def slopes_of(result: FlowResult, harmonic: int) -> dict[str, Mapping[Order, SlopeFit]]:
    if harmonic not in ODD_HARMONICS:
        raise ValueError(f"harmonic={harmonic!r} is not odd in rapidity, and so has no slope")
    return result.slopes if harmonic == 1 else result.v3_slopes
