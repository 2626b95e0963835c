"""What `extract` returns."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any

import numpy as np

from ..checks import recoil_warnings
from ..checks.midrapidity import Clues, MidrapidityChecks
from ..checks.peak_warnings import summed_masses, unstable_background
from ..checks.slope_warnings import checked_fit, recoil_in_offsets
from ..checks.spectrum_warnings import misplaced_signs, without_yields
from ..definitions.axes import Axis
from ..definitions.correlators import REFERENCE
from ..definitions.flow_warning import WarningText, amended, issue
from ..definitions.plain_data import as_base, with_plain_text
from ..definitions.progress import tracked
from ..definitions.rapidity import ODD_HARMONICS, axes_along
from ..definitions.reference_indices import C3, index_of
from ..definitions.settings import Settings
from ..definitions.version import FORMAT_VERSION, require_readable
from ..estimates.averaging import wide_classes
from ..estimates.estimate import Estimate
from ..estimates.hemispheres import Hemispheres, axis_to_fold, can_fold
from ..estimates.presenter import Presenter
from ..estimates.slope_fit import SlopeFit, is_odd
from ..estimates.traits import FitChoices
from ..extraction.extracted import ExtractedFlow, SpectrumFlow
from ..extraction.given_recoil import require_fitting_recoil
from ..extraction.integrated import IntegratedFlow, Order, Root, method_of
from ..extraction.jackknife import Quantity, first_reason, reason_where, without_formula
from ..extraction.options import Extraction, given_v2
from ..extraction.peak import require_fitting_peaks, templates_of
from ..extraction.signal.projection import signal_settings
from ..extraction.signs import require_true_planes
from ..sums.flow_sums import FlowSums
from ..sums.regroup import coarser_classes
from .correlation_result import CorrelationResult, present_correlation
from .peak_result import PeakResult, degree_shifts
from .recoil_fit import fitted_recoil
from .result_tables import result_tables
from .shared_work import SharedWork, shared_work
from .spectrum_result import (
    Acceptance,
    ByOrder,
    SpectrumResult,
    midrapidity_checks,
    yields_of,
)
from .tables import as_html, as_text, is_quoted


class FlowResult:
    """The flow of one dataset, as `extract` and `postprocess` give it.

    Values have one entry for each centrality class, or are numbers if there is no centrality axis.
    Adding two results gives the result of their merged sums.

    Attributes
    ----------
    sums, extraction
        The `FlowSums` and the `Extraction` that it was made from.
    """

    def __init__(self, sums: FlowSums, extraction: Extraction) -> None:
        self.sums = sums
        self.extraction = as_base(extraction, Extraction)

    @cached_property
    def _work(self) -> SharedWork:
        return shared_work(self.sums, self.extraction)

    @property
    def _extracted(self) -> ExtractedFlow:
        return self._work.extracted

    @cached_property
    def definition(self) -> Settings:
        """The settings of the sums, with this result's classes, and without the axes of peaks."""
        settings = signal_settings(self.sums.definition, self.extraction.peaks)
        wide = wide_classes(self.extraction, settings)
        return replace(settings, centrality=wide[0]) if wide else settings

    @property
    def _flow(self) -> IntegratedFlow:
        return self._extracted.integrated

    @cached_property
    def _presenter(self) -> Presenter:
        return Presenter.of(self.sums, self.extraction)

    def _presenter_of(self, order: Order) -> Presenter:
        method = method_of(order)
        if not method:
            return self._presenter
        return self._presenter.with_jackknife().in_events(self._events_of(method))

    def _events_of(self, method: str) -> np.ndarray:
        return self._extracted.methods[method].main.events.used.sum(axis=1)

    @cached_property
    @np.errstate(all="ignore")
    def _clues(self) -> Clues:
        """What helps to tell why a spectrum's v1 misses 0 at midrapidity."""
        extracted, found = self._extracted, self._work.diagnosis.warnings

        def by_class(array: np.ndarray) -> np.ndarray:
            return np.atleast_1d(self._presenter.array(array))

        offsets = recoil_warnings.largest_offsets(extracted)
        return Clues(
            multiplicity=by_class(self._flow.averages.multiplicity[0]),
            unbalance=np.nan_to_num(by_class(recoil_warnings.unbalance(extracted))),
            recoil_offsets={order: np.nan_to_num(by_class(x)) for order, x in offsets.items()},
            shows_recoil=any(x.code == "momentum-conservation" for x in found),
            recoil_cure=recoil_warnings.cure(self.definition, self.extraction),
            leaking=frozenset(name for x in found if x.code == "flow-leak" for name in x.names),
        )

    @cached_property
    def warnings(self) -> tuple[WarningText, ...]:
        """Whatever needs a look before the values are used, each with what to do.

        Each is a text that also has a ``code``, its ``classes`` and its ``spectrum``.
        """
        settings, average = self.definition, self._presenter.average
        found = list(self._work.diagnosis.warnings)
        if average:
            found = [amended(x, classes=average.wide_classes_of(x.classes)) for x in found]
        found += misplaced_signs(settings, self.extraction.midrapidity)
        averaged = (name for name, x in settings.spectra.items() if average or can_fold(x))
        found += without_yields(self.sums, averaged, settings.classes)
        for name in self._slope_checks:
            found += summed_masses(settings, name, settings.spectra[name].kept_for_slope)
        if not self._work.diagnosis.is_spoilt:
            for name, fitted in self.peaks.items():
                shifts = degree_shifts(fitted)
                found += unstable_background(name, fitted.peak, shifts, settings.classes)
            # An offset tells more of the recoil than the integrated flow does, and one is enough.
            for warning in islice(chain(*map(recoil_in_offsets, self._slope_checks.values())), 1):
                found = [*(x for x in found if x.code != warning.code), warning]
            every_fit = *self.slopes.values(), *self.v3_slopes.values()
            for fits in tracked(list(filter(None, every_fit)), "Fitting the slopes"):
                quoted = (fits[order] for order in fits if is_quoted(order))
                # One for each spectrum is enough, as the table of slopes marks all bad fits.
                found += [fit.warning for fit in quoted if fit.warning and is_odd(fit)][:1]
        return tuple(found)

    @property
    def centrality(self) -> Any:
        """The hist axis of the classes, or None."""
        axis = self.definition.centrality
        return axis and axis.to_hist()

    @property
    def events(self) -> Any:
        """The number of events used."""
        return self._presenter.total(self.sums.event_counts.sum(axis=1))

    @property
    def method_events(self) -> dict[str, Any]:
        """The number of events that each method used, by its name."""
        return {x: self._presenter.total(self._events_of(x)) for x in self.definition.methods}

    @property
    def multiplicity(self) -> Any:
        """The mean number M of reference particles, with events weighted as in the cumulants."""
        return self._presenter.array(self._flow.averages.multiplicity[0])

    @property
    def mean_w1(self) -> Estimate:
        """⟨w1⟩ of the reference. Unless it is 0, recoil and flow that is even in y get into v1."""
        averages = self._flow.averages
        replicas = averages.mean_w1[REFERENCE]
        too_old = reason_where(np.isnan(replicas[0]), "an earlier release did not sum it")
        mean = without_formula(replicas, first_reason(averages.reason, too_old))
        return self._presenter.with_jackknife().estimate(mean)

    @property
    def effective_multiplicity(self) -> Any:
        """(Σω)² / Σω²: the number of unweighted particles that would give the same errors."""
        return self._presenter.array(self._flow.averages.effective_multiplicity)

    @property
    @np.errstate(all="ignore")
    def chi1(self) -> Any:
        """The resolution parameter √(M V1²/⟨w1²⟩), from v1{3}; 0 if that has no real root."""
        return self._presenter.array(self._flow.sample.chi1)

    @property
    @np.errstate(all="ignore")
    def chi2(self) -> Any:
        """The resolution parameter √(M V2²/⟨w2²⟩), from `reference_v2`."""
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

    @cached_property
    def v3(self) -> Mapping[Order, Estimate]:
        """The reference's ⟨v3⟩ about the first plane, by each method with ``up_to=3`` or 4.

        It has no weight w, so it cancels between the hemispheres.
        """
        return self._by_order(3)

    @cached_property
    def v4(self) -> Mapping[Order, Estimate]:
        """The reference's ⟨v4⟩ about the first plane, by each method with ``up_to=4``."""
        return self._by_order(4)

    @property
    def _roots(self) -> dict[tuple[int, Order], Root]:
        of_methods = (item for x in self._extracted.methods.values() for item in x.flows.items())
        return dict(
            [*((key, self._flow.root(*key)) for key in sorted(self._flow.powers)), *of_methods]
        )

    def _by_order(self, harmonic: int) -> ByOrder:
        found = ByOrder()
        for (n, order), root in self._roots.items():
            if n == harmonic:
                present = self._presenter_of(order).estimate
                found.defer(order, present, root.power, root.degree, root.sign, root.name)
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
        choices = [(n, k) for n, k in self._roots if n <= 2 and k != 2]
        if (harmonic, order) not in choices:
            raise ValueError(f"there is no nonflow{harmonic, order}: choose from {choices}")
        excess = self._flow.nonflow(harmonic, self._roots[harmonic, order])
        return self._presenter.with_jackknife().estimate(excess)

    @property
    def acceptance(self) -> Acceptance:
        """The reference's unevenness.

        ``a[n]`` is the complex a_n for n = 1 to 4, and ``factors["c{3}"]`` the factor that was
        applied to that cumulant.
        """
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
        return {
            name: self._presenter.array(x.shift) for name, x in self._extracted.drift.shifts.items()
        }

    @cached_property
    def spectra(self) -> dict[str, SpectrumResult]:
        """The `SpectrumResult` of each spectrum, by its name."""
        all_bins = self._extracted.all_bins.items()
        return {name: self._presented(name, self.definition, bins) for name, bins in all_bins}

    @cached_property
    def peaks(self) -> dict[str, PeakResult]:
        """For each of the extraction's ``peaks``: its fit, its yields and its raw spectrum."""
        return {name: PeakResult(self, name) for name in self.extraction.peaks or ()}

    def _presented(self, name: str, binned: Settings, bins: SpectrumFlow) -> SpectrumResult:
        """Present the ``bins`` of a spectrum, whose axes are those in the settings ``binned``."""
        settings = replace(self.definition, spectra=binned.spectra)
        return SpectrumResult(name, bins, settings, self._presenter, self.extraction, self._clues)

    def _spectrum_of(self, sums: FlowSums, name: str) -> SpectrumResult:
        """Extract one spectrum from other sums of the same events, which may have other bins."""
        return self._presented(name, sums.definition, self._extracted.in_bins(sums, name))

    def _summed(self, name: str, kept: Sequence[Axis], **edges: Any) -> SpectrumResult:
        """Give a spectrum with only the axes ``kept``, of which some may get coarser ``edges``."""
        names = [axis.name for axis in kept]
        if not edges and len(names) == len(self.definition.spectra[name].axes):
            return self.spectra[name]
        return self._presented(name, *self._extracted.regrouped(name, names, edges))

    def flow_along(self, spectrum: str, axis: str, harmonic: int = 1, order: Order = 3) -> Estimate:
        """A spectrum's flow against one axis, with its other continuous axes summed.

        Where that sums v1 or v3 over rapidity, the backward hemisphere counts with the opposite
        sign, each weighs with its Σω, and a bin that holds midrapidity is left out. Classes, and
        category and integer axes, stay.
        """
        spectrum = with_plain_text(spectrum)
        known = {k: [x.name for x in s.axes] for k, s in self.definition.spectra.items()}
        if axis not in known.get(spectrum, ()):
            raise ValueError(f"there is no spectrum {spectrum!r} in {axis!r}: choose from {known}")
        settings = self.definition.spectra[spectrum]
        kept = axes_along(settings.axes, axis)
        if spectrum not in templates_of(self.extraction.peaks):
            _issue(summed_masses(self.definition, spectrum, kept))
        rapidity = axis_to_fold(settings, axis)
        if harmonic not in ODD_HARMONICS or rapidity is None:
            return self._summed(spectrum, kept).flow(harmonic, order)
        sides = Hemispheres.of(rapidity, self.extraction.midrapidity)
        if not sides.signs.any():
            raise ValueError(
                f"v{harmonic} of {spectrum!r} cancels in {rapidity!r}, which has both hemispheres "
                "in one bin: give that axis an edge at midrapidity, or the spectrum a sign="
            )
        summed = self._summed(spectrum, (rapidity, *kept), **{rapidity.name: sides.edges})
        flow, yields = summed.flow(harmonic, order), yields_of(summed, order)
        _issue(without_yields(self.sums, [spectrum], self.definition.classes))
        return sides.folded(flow, yields, position=len(self.definition.class_axes))

    @cached_property
    def slopes(self) -> dict[str, Mapping[Order, SlopeFit]]:
        """By spectrum, then by each key of its ``v1``: the fit of dv1/dy that `extraction` chose.

        These are of the spectra with a rapidity axis and no sign, summed as in `flow_along`. The
        template of a peak has none.
        """
        return {
            name: ByOrder.of(self.spectra[name].v1, partial(checked_fit, checks))
            for name, checks in self._slope_checks.items()
        }

    @cached_property
    def v3_slopes(self) -> dict[str, Mapping[Order, SlopeFit]]:
        """The fits of dv3/dy, as in `slopes`, by each key of a spectrum's ``v3``."""
        return {
            name: ByOrder.of(self.spectra[name].v3, partial(checked_fit, checks))
            for name, checks in self._checks_of_slopes(3).items()
        }

    @cached_property
    def _slope_checks(self) -> dict[str, MidrapidityChecks]:
        return self._checks_of_slopes(1)

    def _checks_of_slopes(self, harmonic: int) -> dict[str, MidrapidityChecks]:
        found, templates = {}, templates_of(self.extraction.peaks)
        choices = FitChoices.of(self.extraction)
        for name, settings in self.definition.spectra.items():
            axis = settings.slope_axis
            if axis and name not in templates:
                summed = self._summed(name, settings.kept_for_slope)
                found[name] = midrapidity_checks(summed, axis.name, choices, harmonic)
        return found

    def fit_recoil(self, spectrum: str, order: Order) -> Estimate:
        """The K at which a v1 vanishes at midrapidity, to give to ``Extraction(recoil=)``.

        It has a value for each class of the sums, and stays correlated with their flow. The fit has
        the extraction's midrapidity, range and cubic term.

        Parameters
        ----------
        spectrum
            The name of one that has a rapidity axis and no sign.
        order
            2, 3, or a key of a method. A method's name takes both of its sides, each with the bins
            that have a gap to it, which keeps decays out of K.
        """
        sums = self._extracted.sums if self.extraction.peaks else self.sums
        of_signals = replace(self.extraction, peaks=None)
        return fitted_recoil(sums, of_signals, with_plain_text(spectrum), order)

    def average_classes(self, edges: Any = None) -> FlowResult:
        """The result for wider classes, as the mean of their own, weighted by each bin's Σω.

        ``edges`` are given as for `FlowSums.merge_classes`; without them, all classes become one
        and the dimension goes. Unlike merged sums, this does not take the change of the flow with
        centrality for a fluctuation. It needs a value in every class that has particles.
        """
        axis, _ = coarser_classes(self.sums.definition, edges)
        wanted = tuple(axis.edges.tolist()) if axis else True
        _issue(without_yields(self.sums, self.definition.spectra, axis.size if axis else 1))
        return reextracted(self, replace(self.extraction, average_classes=wanted))

    @cached_property
    def correlations(self) -> dict[str, CorrelationResult]:
        """Each of the processor's ``correlations=``, with its ``cumulant`` and ``correlator``."""
        return {
            name: present_correlation(name, measured, self.definition, self._presenter)
            for name, measured in self._extracted.correlations.items()
        }

    def __add__(self, other: FlowResult) -> FlowResult:
        if not isinstance(other, FlowResult):
            return NotImplemented
        return FlowResult(self.sums + other.sums, common_extraction([self, other]))

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT_VERSION, "sums": self.sums, "extraction": self.extraction}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable(state["format"], "this result")
        FlowResult.__init__(self, state["sums"], state["extraction"])

    def __repr__(self) -> str:
        return as_text(self.warnings, result_tables(self))

    def _repr_html_(self) -> str:
        return as_html(self.warnings, result_tables(self))


def reextracted(result: FlowResult, extraction: Extraction) -> FlowResult:
    """Give the result of the same sums with other choices. What those leave alone is reused."""
    other = FlowResult(result.sums, checked_extraction(extraction, result.sums.definition))
    # At once, as the first result may be gone when this one is used.
    other._work = shared_work(other.sums, other.extraction)  # noqa: SLF001 - of this module
    return other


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
    """Turn sums into cumulants, flow and errors, without reading the events again.

    What the data cannot give is NaN with a reason. Each of the result's `warnings` is also issued
    as a `FlowWarning`.
    """
    if not isinstance(sums, FlowSums):
        raise TypeError(f"extract got a {type(sums).__name__}: give it out[dataset]['sums']")
    result = FlowResult(sums, checked_extraction(extraction, sums.definition))
    _issue(result.warnings)
    return result


def _issue(warnings: Iterable[WarningText]) -> None:
    """Issue them at the line of the user's that called our caller."""
    for warning in warnings:
        issue(warning, stacklevel=3)


def checked_extraction(extraction: Extraction | None, settings: Settings) -> Extraction:
    """Give the user's `Extraction`, or the default one, after checking it against the settings."""
    if not isinstance(extraction, Extraction | None):
        raise TypeError(
            f"extraction={extraction!r} must be an Extraction, such as Extraction(v2=2)"
        )
    extraction = as_base(extraction or Extraction(), Extraction)
    given_v2(extraction, settings.classes)
    require_fitting_recoil(extraction.recoil, settings)
    require_fitting_peaks(extraction.peaks, settings)
    require_true_planes(extraction, settings)
    wide_classes(extraction, settings)
    return extraction
