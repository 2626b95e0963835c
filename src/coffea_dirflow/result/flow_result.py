"""What `extract` returns."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..definitions.reference_indices import C3, index_of
from ..definitions.settings import Settings
from ..definitions.version import FORMAT_VERSION, require_readable
from ..extraction.correlations import MeasuredCorrelation, measure_correlation
from ..extraction.differential import DifferentialFlow
from ..extraction.drift import Drift
from ..extraction.integrated import IntegratedFlow, Order, Root
from ..extraction.jackknife import Quantity
from ..extraction.methods.method_bins import MethodBins
from ..extraction.methods.method_flow import MethodFlow
from ..extraction.options import Extraction, given_v2
from ..extraction.signs import require_true_planes
from ..sums.flow_sums import FlowSums
from .correlation_result import (
    CorrelationResult,
    present_correlation,
)
from .diagnostics import FlowWarning, diagnose
from .estimate import Estimate
from .presenter import Presenter
from .replicas import Origin
from .result_tables import binned_tables, integrated_tables
from .spectrum_result import Acceptance, ByOrder, SpectrumResult
from .tables import Table, as_html, as_text

#: A result shows its spectra bin by bin up to this many rows; a spectrum itself always does.
_MOST_ROWS = 60


@dataclass(frozen=True)
class _Analysis:
    integrated: IntegratedFlow
    spectra: dict[str, DifferentialFlow]
    correlations: dict[str, MeasuredCorrelation]
    methods: dict[str, MethodFlow]
    #: By spectrum, then by method.
    method_bins: dict[str, dict[str, MethodBins]]
    drift: Drift
    warnings: tuple[str, ...]


class FlowResult:
    """The flow of one dataset, as `extract` and `postprocess` give it.

    Values have one entry for each centrality class, or are numbers if there is no centrality axis.
    Adding two results gives the result of their merged sums.
    """

    def __init__(self, sums: FlowSums, extraction: Extraction) -> None:
        self.sums = sums
        self.extraction = extraction

    @cached_property
    def _analysis(self) -> _Analysis:
        # On first use, so that merging a thousand finished outputs analyses only the last.
        with np.errstate(all="ignore"):
            flow = IntegratedFlow(self.sums, self.extraction)
            spectra = {
                x: DifferentialFlow(self.sums, x, flow) for x in self.sums.definition.spectra
            }
            asked = self.sums.definition.correlations
            correlations = {
                x: measure_correlation(self.sums, x, flow.averages, spectra) for x in asked
            }
            methods = {x: MethodFlow(self.sums, x, flow) for x in self.sums.definition.methods}
            method_bins = {
                name: {
                    k: MethodBins(self.sums, name, spectrum, x, flow) for k, x in methods.items()
                }
                for name, spectrum in spectra.items()
            }
            drift = Drift(self.sums, flow)
        messages = diagnose(self.sums, flow, spectra, correlations, methods, drift)
        return _Analysis(flow, spectra, correlations, methods, method_bins, drift, messages)

    @property
    def _flow(self) -> IntegratedFlow:
        return self._analysis.integrated

    @cached_property
    def _presenter(self) -> Presenter:
        settings = self.sums.definition
        given = given_v2(self.extraction, settings.classes) or ()
        return Presenter(
            self.extraction.errors,
            settings.centrality is not None,
            tuple(zip(*(x.tolist() for x in given), strict=True)),
            Origin.of(self.sums),
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Whatever needs a look before the values are used, each with what to do."""
        return self._analysis.warnings

    @property
    def centrality(self) -> Any:
        """The hist axis of the classes, or None."""
        axis = self.sums.definition.centrality
        return axis and axis.to_hist()

    @property
    def events(self) -> Any:
        """The number of events used."""
        return self._presenter.array(self.sums.event_counts.sum(axis=1))

    @property
    def method_events(self) -> dict[str, Any]:
        """The number of events that each method used, by its name."""
        methods = self._analysis.methods.items()
        return {name: self._presenter.array(x.main.events.used.sum(axis=1)) for name, x in methods}

    @property
    def multiplicity(self) -> Any:
        """The mean number M of reference particles, with events weighted as in the cumulants."""
        return self._presenter.array(self._flow.averages.multiplicity[0])

    @property
    @np.errstate(all="ignore")
    def chi1(self) -> Any:
        """The resolution parameter |V1| √(M/⟨w1²⟩), from v1{3}; 0 if that has no real root."""
        return self._presenter.array(self._flow.sample.chi1)

    @property
    @np.errstate(all="ignore")
    def chi2(self) -> Any:
        """The resolution parameter |V2| √(M/⟨w2²⟩), from `reference_v2`."""
        return self._presenter.array(self._flow.sample.chi2)

    @np.errstate(all="ignore")
    def cumulant(self, *harmonics: int) -> Estimate:
        """The real part of a cumulant as measured, before any acceptance factor."""
        return self._presenter.estimate(self._flow.cumulant(index_of(harmonics)))

    @np.errstate(all="ignore")
    def correlator(self, *harmonics: int) -> Estimate:
        """The plain average ⟨Π w cos(Σ nφ)⟩, with nothing subtracted."""
        return self._presenter.estimate(self._flow.correlator(index_of(harmonics)))

    @property
    def c3(self) -> Estimate:
        """c{3}, which measures V1² V2; with a grid, from its first radius."""
        return self.cumulant(1, 1, -2)

    @property
    def c5(self) -> Estimate:
        """c{5}, which measures -V1² V2³."""
        return self.cumulant(1, 1, -2, 2, -2)

    @cached_property
    @np.errstate(all="ignore")
    def c3_by_radius(self) -> dict[float, Estimate]:
        """c{3} at each r0, and under 0 the exact limit from the series. Empty without a grid."""
        flow = self._flow
        if not flow.grid:
            return {}
        c3 = flow.cumulant(C3)
        return {
            radius: self._presenter.estimate(Quantity(replicas, c3.formula_error, c3.reason))
            for radius, replicas in (
                {0.0: flow.averages.cumulant(C3)} | flow.grid.by_radius
            ).items()
        }

    @cached_property
    def v1(self) -> Mapping[Order, Estimate]:
        """⟨w1 v1{k}⟩ by k: 2, 3, 4 and 5, and 6 or 8 if their cumulants were asked for.

        A method's is under its name, and the V of one of its subevents under ``name, subevent``.
        """
        return self._by_order(1)

    @cached_property
    def v2(self) -> Mapping[Order, Estimate]:
        """⟨w2 v2{k}⟩ by k: 2 and 4, and 6 or 8 if their cumulants were asked for; and by method."""
        return self._by_order(2)

    @property
    def _roots(self) -> dict[tuple[int, Order], Root]:
        of_methods = (item for x in self._analysis.methods.values() for item in x.flows.items())
        return dict(
            [*((key, self._flow.root(*key)) for key in sorted(self._flow.powers)), *of_methods]
        )

    def _by_order(self, harmonic: int) -> ByOrder:
        found = ByOrder()
        for (n, order), root in self._roots.items():
            if n == harmonic:
                has_formula = isinstance(order, int)
                presenter = self._presenter if has_formula else self._presenter.with_jackknife()
                found[order] = presenter.estimate(root.power, root.degree, root.sign, root.name)
        return found

    @property
    def reference_v2(self) -> Estimate:
        """The V2 that c{3} and d{3} were divided by."""
        choice = self.extraction.v2
        return (
            self.v2[choice] if isinstance(choice, int) else self._presenter.estimate(self._flow.v2)
        )

    @np.errstate(all="ignore")
    def nonflow(self, harmonic: int = 1, order: Order = 3) -> Estimate:
        """The paper's nonflow check M (v_n{k}² - v_n{2}²).

        Two-particle nonflow makes it the same in all classes. Its error is always the jackknife's,
        which knows how the two terms are correlated.
        """
        if order == 2 or (harmonic, order) not in self._roots:
            choices = [key for key in self._roots if key[1] != 2]
            raise ValueError(f"there is no nonflow{harmonic, order}: choose from {choices}")
        excess = self._flow.nonflow(harmonic, self._roots[harmonic, order])
        return self._presenter.with_jackknife().estimate(excess)

    @property
    def acceptance(self) -> Acceptance:
        """The reference particles' a_n, and the factor applied to each cumulant."""
        array = self._presenter.array
        return Acceptance(
            {n: array(phase[0].conj()) for n, phase in self._flow.averages.phases.items()},
            {name: array(factor) for name, factor in self._flow.factors.items()},
        )

    @property
    def drift(self) -> dict[str, Any]:
        """What the detector's changes among the strata add to c1{2}, c2{2} and c{3}, by name.

        A first pass holds that much, and a second has removed it. Empty without ``strata=``.
        """
        return {name: self._presenter.array(x) for name, x in self._analysis.drift.shifts.items()}

    @cached_property
    def spectra(self) -> dict[str, SpectrumResult]:
        settings, methods = self.sums.definition, self._analysis.method_bins
        return {
            name: SpectrumResult(name, flow, settings, self._presenter, methods[name])
            for name, flow in self._analysis.spectra.items()
        }

    @cached_property
    def correlations(self) -> dict[str, CorrelationResult]:
        """Each of the processor's ``correlations=``, with its ``cumulant`` and ``correlator``."""
        return {
            name: present_correlation(name, measured, self.sums.definition, self._presenter)
            for name, measured in self._analysis.correlations.items()
        }

    def __add__(self, other: FlowResult) -> FlowResult:
        if not isinstance(other, FlowResult):
            return NotImplemented
        return FlowResult(self.sums + other.sums, common_extraction([self, other]))

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT_VERSION, "sums": self.sums, "extraction": self.extraction}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable(state["format"], "this result")
        self.sums, self.extraction = state["sums"], state["extraction"]

    def _tables(self) -> list[Table]:
        return [*integrated_tables(self), *binned_tables(self, _MOST_ROWS)]

    def __repr__(self) -> str:
        return as_text(self.warnings, self._tables())

    def _repr_html_(self) -> str:
        return as_html(self.warnings, self._tables())


def common_extraction(results: list[FlowResult]) -> Extraction:
    first, *others = (result.extraction for result in results)
    for other in others:
        if other != first:
            raise ValueError(
                f"cannot merge results made with {first} and with {other}: "
                "merge their sums, and call extract with the choices that you want"
            )
    return first


def extract(sums: FlowSums, extraction: Extraction | None = None) -> FlowResult:
    """Turn sums into cumulants, flow and errors, with no second pass over the events.

    What the data cannot give is NaN with a reason. Each of the result's `warnings` is also issued
    as a `FlowWarning`.
    """
    if not isinstance(sums, FlowSums):
        raise TypeError(f"extract got a {type(sums).__name__}: give it out[dataset]['sums']")
    result = FlowResult(sums, checked_extraction(extraction, sums.definition))
    for message in result.warnings:
        warnings.warn(message, FlowWarning, stacklevel=2)
    return result


def checked_extraction(extraction: Extraction | None, settings: Settings) -> Extraction:
    if not isinstance(extraction, Extraction | None):
        raise TypeError(
            f"extraction={extraction!r} must be an Extraction, such as Extraction(v2=2)"
        )
    extraction = extraction or Extraction()
    given_v2(extraction, settings.classes)
    require_true_planes(extraction, settings)
    return extraction
