"""The quantities of one plot of spectra, with their fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from ..definitions.flow_warning import WarningText, issue
from ..definitions.rapidity import ODD_HARMONICS, rapidity_axis
from ..definitions.recorded import FUNCTION
from ..estimates.estimate import Estimate, traits_of
from ..estimates.hemispheres import axis_to_fold
from ..estimates.slope_fit import Profile, SlopeFit
from ..estimates.traits import chosen
from ..extraction.integrated import Order
from ..result.flow_result import FlowResult
from ..variations.budget import Budget
from .curves import Drawn
from .labels import flow_label, flow_unit, literal, sign_label
from .plotted import Plotted, slopes_of


@dataclass(frozen=True)
class SpectrumView:
    """Takes what one plot shows from a result."""

    plotted: Plotted
    harmonic: int
    along: str
    summed: bool

    def quantities(self, names: Sequence[str], orders: Sequence[Order]) -> tuple[list[Drawn], str]:
        """Give the flow of each spectrum by each order, and the label of the vertical axis."""
        result, found = self.plotted.result, []
        signs = {name: self._sign(name) for name in names}
        symbols = {name: result.definition.spectra[name].symbol(self.harmonic) for name in names}
        flows, is_mixed = list(dict.fromkeys(symbols.values())), len(set(signs.values())) > 1
        for name in names:
            for order in orders:
                ending = f", {flow_label(symbols[name], order)}" * (len(orders) * len(flows) > 1)
                budget = self.plotted.budget(partial(self._flow, name, order))
                parity = 1 if signs[name] else (-1) ** self.harmonic
                ending += signs[name] * is_mixed
                found.append(Drawn(name, literal(name), budget, order, ending, parity=parity))
        ylabel = " or ".join(flow_label(x, None if len(orders) > 1 else orders[0]) for x in flows)
        ylabel += signs[names[0]] * (not is_mixed)
        return found, ylabel + flow_unit(result, names, self.harmonic)

    def _flow(self, name: str, order: Order, result: FlowResult) -> Estimate:
        if self.summed:
            return result.flow_along(name, self.along, self.harmonic, order)
        return result.spectra[name].flow(self.harmonic, order)

    def _sign(self, name: str) -> str:
        """What multiplies its v1 or v3, as the end of a label."""
        result, is_odd = self.plotted.result, self.harmonic in ODD_HARMONICS
        spectrum = result.definition.spectra[name]
        if is_odd and spectrum.signed:
            is_field = isinstance(spectrum.sign, str) and spectrum.sign != FUNCTION
            return f" × {sign_label(str(spectrum.sign) if is_field else None)}"
        axis = axis_to_fold(spectrum, self.along)
        if is_odd and self.summed and axis:
            return f" × {sign_label(axis.name, result.extraction.midrapidity)}"
        return ""

    def fit(self, drawn: Drawn) -> SlopeFit:
        """Fit the slope of the points that are drawn, which may be summed over other axes."""
        result, name, order = self.plotted.result, drawn.name, drawn.order or 3
        if len(drawn.axes) == len(result.definition.dimensions(name)):
            spectrum = result.spectra[name]
            return spectrum.fit_slope(order=order, axis=self.along, harmonic=self.harmonic)
        slopes = slopes_of(result, self.harmonic)
        fit = slopes[name][order] if name in slopes else None
        if not fit or fit.axis != self.along:
            raise ValueError(
                f"with summed=True, {name!r} has no slope along {self.along!r}: leave out fit=, or "
                "draw a spectrum without a sign along its rapidity"
            )
        if fit.warning:
            issue(fit.warning, stacklevel=2)
        return fit


def with_own_fit(drawn: Drawn, line: SlopeFit, midrapidity: float | None) -> Drawn:
    """Add a fit of our own, which is repeated in each variation with that one's choices."""

    def slope(estimate: Estimate) -> Estimate:
        profile = Profile.of(estimate, str(line.axis))
        return profile.fit(profile.choices({"midrapidity": midrapidity}, is_checked=False)).slope

    return replace(drawn, line=line, slope=drawn.budget.map(slope))


def with_given_fits(
    quantities: Sequence[Drawn], fit: bool | Mapping[str, SlopeFit], along: str, harmonic: int
) -> list[Drawn]:
    """Add those of the user's fits that are of the points drawn, and warn of any other."""
    given = fit if isinstance(fit, Mapping) and harmonic in ODD_HARMONICS else {}

    def with_fit(drawn: Drawn) -> Drawn:
        line = given.get(drawn.name)
        if not line or line.axis not in (drawn.axis_along(along).name, None):
            return drawn
        # Of the user's own estimates, only the user knows what they are.
        is_same_flow = line.harmonic == harmonic and line.order in (drawn.order, None)
        fits = len(line.slope.shape) == len(drawn.axes) - 1 and (is_same_flow or not drawn.order)
        return replace(drawn, line=line, slope=Budget(line.slope, {})) if fits else drawn

    found = list(map(with_fit, quantities))
    if not given or {x.name for x in found} & set(given) != {x.name for x in found if x.line}:
        text = (
            "fit= is left out where it is not of the points drawn: a slope is that of v1 or v3, in "
            "one order and along one axis"
        )
        issue(WarningText("fit-not-drawn", text), stacklevel=3)
    return found


def about_midrapidity(drawn: Drawn, along: str, midrapidity: float | None, centred: bool) -> Drawn:
    """Find a quantity's midrapidity, and if asked subtract that from its axis."""
    middle = chosen(traits_of(drawn.budget.nominal), "midrapidity", midrapidity)
    if not centred:
        return replace(drawn, midrapidity=middle)
    axis = drawn.axis_along(along)
    if not rapidity_axis([axis]):
        raise ValueError(f"centred=True needs a rapidity, but the plot is along {axis!r}")
    return replace(
        drawn, budget=drawn.budget.map(lambda x: x.centred(middle, axis.name)), shift=middle
    )
