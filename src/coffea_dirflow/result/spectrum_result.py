"""The result for one spectrum, and the small containers that it shares with the integrated one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any

import hist
import numpy as np

from ..checks.midrapidity import Clues, MidrapidityChecks
from ..checks.slope_warnings import checked_fit
from ..definitions import layout
from ..definitions.flow_warning import WarningText, issue
from ..definitions.layout import BIN_CUMULANTS
from ..definitions.on_demand import OnDemand
from ..definitions.rapidity import ODD_HARMONICS, is_rapidity
from ..definitions.settings import Settings
from ..estimates.estimate import Estimate, replicas_of, traits_of, with_traits
from ..estimates.hemispheres import CANCELS, may_cancel
from ..estimates.presenter import Presenter
from ..estimates.slope_fit import Profile, SlopeFit, axis_to_fit
from ..estimates.traits import FitChoices, FitErrors
from ..extraction.differential import BinFlow
from ..extraction.extracted import SpectrumFlow
from ..extraction.integrated import Order, flow_name, method_of
from ..extraction.jackknife import Quantity
from ..extraction.methods.method_bins import MethodBins
from ..extraction.options import Extraction
from .tables import (
    MOST_ROWS,
    NO_TOTALS,
    Table,
    Totals,
    as_html,
    as_text,
    binned_table,
    by_radius,
    flows_by_method,
    flows_with_recoil,
    method_title,
    quoted,
    shown_name,
)

_NO_GAP = "Some bins share particles with two of the subevents, so no gap keeps their nonflow out."


class ByOrder(OnDemand[Order, Any]):
    """Estimates by their order or method. A missing key is told which there are."""

    def __missing__(self, order: Order) -> Any:
        raise KeyError(
            f"there is no estimate of order {order!r}: choose from {list(self)}. Integrated orders "
            "6 and 8 need their cumulants, such as cumulants=[(2, 2, 2, -2, -2, -2)], and "
            "differential orders 4 and 5 need Spectrum(..., orders=(4, 5)). v3 and v4 need a "
            "ScalarProduct or ReactionPlane with up_to="
        )


@dataclass(frozen=True)
class Acceptance:
    """How uneven the detector is, and what the correction made of that."""

    #: The complex a_n = ⟨e^{-inφ}⟩ for n = 1 to 4, with particle weights but without w1 and w2.
    a: dict[int, Any]
    #: By cumulant, such as "c{3}": the factor on its leading term; 1 if nothing was corrected.
    factors: dict[str, Any]


class SpectrumResult:
    """Differential flow. Values are shaped ``(centrality, *axes)``, or as the axes alone."""

    # A spectrum pickled in an earlier format has none of its own.
    _methods: Mapping[str, MethodBins] = MappingProxyType({})
    _extraction = Extraction()
    _clues = Clues()

    def __init__(
        self,
        name: str,
        bins: SpectrumFlow,
        settings: Settings,
        presenter: Presenter,
        extraction: Extraction,
        clues: Clues,
    ) -> None:
        self.name, (self._flow, self._methods) = name, bins
        self._settings, self._extraction, self._clues = settings, extraction, clues
        self._axes = settings.spectra[name].axes
        counts = self._unflatten(self._flow.averages.counts)
        presenter = presenter.on_axes(settings.dimensions(name), extraction)
        self._presenter = presenter.counting(counts, self._flow.yields)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Before release 0.3.0, the presenter and the estimates that it had made knew no axes.
        vars(self).update({k: x for k, x in state.items() if k.startswith("_") or k == "name"})
        axes = self._settings.dimensions(self.name)
        self._presenter = self._presenter.on_axes(axes, self._extraction)

    def _unflatten(self, array: np.ndarray) -> np.ndarray:
        return array.reshape((*array.shape[:-1], *(axis.size for axis in self._axes)))

    def _array(self, array: np.ndarray) -> Any:
        return self._presenter.array(self._unflatten(array))

    def _estimate(self, quantity: Quantity) -> Estimate:
        return self._presenter.estimate(quantity.mapped(self._unflatten))

    @property
    def _flows(self) -> dict[tuple[int, Order], BinFlow]:
        owners: dict[Any, Any] = dict.fromkeys(sorted(self._flow.flows), self._flow)
        owners |= {key: x for x in self._methods.values() for key in x.flows}
        return OnDemand.of(owners, lambda key: owners[key].flows[key])

    def _presenter_of(self, order: Order) -> Presenter:
        """Only the paper's own orders have formula errors."""
        presenter = self._presenter if order in (2, 3) else self._presenter.with_jackknife()
        method = method_of(order)
        if method:
            bins = self._methods[method]
            return presenter.counting(self._unflatten(bins.counts), bins.yields)
        return presenter

    @property
    def axes(self) -> Any:
        """The spectrum's own hist axes, by position or by name."""
        return hist.axis.NamedAxesTuple(axis.to_hist() for axis in self._axes)

    @property
    def counts(self) -> Any:
        """The number of particles in each bin."""
        return self._presenter.total(self._unflatten(self._flow.averages.counts))

    @property
    def method_counts(self) -> dict[str, Any]:
        """The number of particles in each bin in the events of each method, by its name."""
        return {
            k: self._presenter.total(self._unflatten(x.counts)) for k, x in self._methods.items()
        }

    @property
    def d3(self) -> Estimate:
        """d{3} as measured, which is v1′ V1 V2; with a grid, from its first radius."""
        return self.cumulant(1, 1, -2)

    def cumulant(self, *harmonics: int) -> Estimate:
        """d{3} for (1, 1, -2), d1{2} for (1, -1) or d2{2} for (2, -2), as measured.

        ``orders=`` adds (1, 1, -1, -1), (2, 2, -2, -2) and (1, 1, -2, 2, -2).
        """
        known = BIN_CUMULANTS | layout.HIGHER_BIN_CUMULANTS
        name = _cumulant_name(harmonics, {x: known[x] for x in self._flow.cumulants})
        quantity = self._flow.cumulants[name].mapped(self._unflatten)
        return self._presenter_of(len(harmonics)).estimate(quantity)

    def correlator(self, *harmonics: int) -> Estimate:
        """The plain average, with nothing subtracted, for the first three of `cumulant`."""
        return self._estimate(self._flow.correlator(_cumulant_name(harmonics, BIN_CUMULANTS)))

    @cached_property
    def d3_by_radius(self) -> dict[float, Estimate]:
        """d{3} at each r0, and under 0 the exact limit from the series. Empty without a grid."""
        flow = self._flow
        scan = {0.0: flow.exact["d{3}"]} | flow.grid.by_radius if flow.grid else {}
        return {radius: self._estimate(flow.like_d3(values)) for radius, values in scan.items()}

    @cached_property
    def v1(self) -> Mapping[Order, Estimate]:
        """v1′{k} by order, and each method's by its name.

        ``v1[name, subevent]`` is measured against one of the method's two sides alone.
        """
        return self._by_order(1)

    @cached_property
    def v2(self) -> Mapping[Order, Estimate]:
        """v2′{k} by order, and each method's by its name, with the same keys as `v1`."""
        return self._by_order(2)

    @cached_property
    def v3(self) -> Mapping[Order, Estimate]:
        """v3′ about the first plane, by the name of each method with ``up_to=3`` or 4."""
        return self._by_order(3)

    @cached_property
    def v4(self) -> Mapping[Order, Estimate]:
        """v4′ about the first plane, by the name of each method with ``up_to=4``."""
        return self._by_order(4)

    def _by_order(self, harmonic: int) -> Mapping[Order, Estimate]:
        # The spectrum itself would make a cycle, which keeps its sums in memory long after it.
        flow = partial(copy(self).flow, harmonic)
        return ByOrder.of((order for n, order in self._flows if n == harmonic), flow)

    @property
    def acceptance(self) -> Acceptance:
        """Each bin's a′_n, and the factor applied to each of its cumulants."""
        averages = self._flow.averages
        with np.errstate(all="ignore"):
            phases = {n: averages.moment(n, signs=0)[0].conj() for n in layout.ACCEPTANCE_HARMONICS}
        return Acceptance(
            {n: self._array(phase) for n, phase in phases.items()},
            {name: self._array(factor) for name, factor in self._flow.factors.items()},
        )

    def _bin_flow(self, harmonic: int, order: Order) -> BinFlow:
        flows = self._flows
        if (harmonic, order) not in flows:
            raise ValueError(
                f"the spectrum {self.name!r} has no {flow_name(harmonic, order)}: "
                f"choose (harmonic, order) from {list(flows)}"
            )
        return flows[harmonic, order]

    def flow(self, harmonic: int = 1, order: Order = 3) -> Estimate:
        """``v1[order]``, ``v2[order]`` and so on, by the number of the harmonic."""
        flow = self._bin_flow(harmonic, order).mapped(self._unflatten)
        presenter = self._presenter_of(order)
        # An average has no formula error.
        shared_error = presenter.array(flow.shared_error) * (np.nan if presenter.average else 1)
        errors = FitErrors(presenter.error(flow.own_error), shared_error, presenter.errors)
        return with_traits(presenter.estimate(flow), fit_errors=errors)

    @np.errstate(all="ignore")
    def covariance(self, harmonic: int = 1, order: Order = 3) -> np.ndarray:
        """The covariance of the flattened bins, shaped (centrality, bins, bins) or (bins, bins).

        The jackknife's has a rank no higher than the number of subsamples, and its inverse is
        noisy well before that: propagate errors with it, as `fit_slope` does, but do not invert it.
        """
        flow, estimate = self._bin_flow(harmonic, order), self.flow(harmonic, order)
        if self._presenter_of(order).errors == "jackknife":
            shifts = replicas_of(estimate).shifts
            shifts = shifts.reshape(*shifts.shape[: 1 + self._presenter.has_classes], -1)
            return np.einsum("r...a,r...b->...ab", shifts, shifts)
        shared = np.where(np.isnan(flow.value), np.nan, flow.shared_error)
        matrix = np.einsum("ca,cb->cab", shared, shared)
        np.einsum("caa->ca", matrix)[...] += flow.own_error**2
        return self._presenter.array(matrix)

    def fit_slope(
        self,
        *,
        order: Order = 3,
        cubic: bool | None = None,
        intercept: bool = False,
        within: tuple[float, float] | None = None,
        midrapidity: float | None = None,
        axis: str | None = None,
        harmonic: int = 1,
    ) -> SlopeFit:
        """Fit dv1/dy at midrapidity, with errors from the covariance of the bins. A bad fit warns.

        Parameters
        ----------
        order
            A key of `v1`: an order, or a method's name.
        cubic, intercept
            Add a term in y³, or a constant. ``cubic`` is by default the `Extraction`'s choice, as
            are the next two.
        within
            Fit only the bins whose centres lie in this range.
        midrapidity
            Where on the axis it lies.
        axis
            The name of the rapidity axis, if the spectrum has several that could be it.
        harmonic
            3 fits dv3/dy, for which ``order`` is a key of `v3`.
        """
        if harmonic not in ODD_HARMONICS:
            raise ValueError(
                f"harmonic={harmonic!r} is not odd in rapidity, and so has no slope: give 1 or 3"
            )
        along = axis_to_fit(self._axes, axis)
        given = {
            "cubic": cubic,
            "intercept": intercept,
            "within": within,
            "midrapidity": midrapidity,
        }
        choices = profile_of(self, order, along, harmonic).choices(given)
        middle = choices.midrapidity
        fit = checked_fit(midrapidity_checks(self, along, choices, harmonic), order)
        if self._settings.spectra[self.name].signed and fit.within[0] < middle < fit.within[1]:
            warning = WarningText(
                "slope-of-signed-spectrum",
                f"the spectrum {self.name!r} has a sign=. If that is the sign of y, its "
                f"v{harmonic} is even and has no slope: fit one hemisphere with within=, or leave "
                "out sign=",
                classes=range(self._settings.classes),
                spectrum=self.name,
            )
            fit = replace(fit, warning=warning)
        if fit.warning:
            issue(fit.warning, stacklevel=2)
        return fit

    def to_hist(self, harmonic: int = 1, order: Order = 3) -> hist.Hist:
        """v_n′{k} as a histogram, with the squared errors as variances and NaN where no value."""
        label = shown_name(flow_name(harmonic, order), self._settings.spectra[self.name])
        return self.flow(harmonic, order).to_hist(label)

    def __repr__(self) -> str:
        return as_text((), spectrum_tables(self))

    def _repr_html_(self) -> str:
        return as_html((), spectrum_tables(self))


def yields_of(spectrum: SpectrumResult, order: Order) -> np.ndarray:
    """What each bin of that order's flow weighs in a mean, in the shape of the flow."""
    presenter = spectrum._presenter_of(order)  # noqa: SLF001 - of this module
    return presenter.total(presenter.weights)


@np.errstate(all="ignore")
def size_of_w1(spectrum: SpectrumResult) -> float:
    """The largest √⟨w1²⟩ among the bins, by which a plot tells the unit."""
    sizes = spectrum._flow.averages.size_of_w1  # noqa: SLF001 - of this module
    return float(np.max(np.nan_to_num(sizes)))


@np.errstate(all="ignore")
def profile_of(
    spectrum: SpectrumResult, order: Order, along: str, harmonic: int = 1, gapped: bool = False
) -> Profile:
    """Give one v1 or v3 of the spectrum for a fit, with the axis ``along`` moved to the end.

    ``gapped`` leaves out the bins that share particles with the side that the ``order`` names.
    """
    flow = spectrum.flow(harmonic, order)
    if gapped and isinstance(order, tuple):
        overlaps = spectrum._unflatten(spectrum._methods[order[0]].overlaps[order[1]])  # noqa: SLF001 - of this module
        has_no_gap = spectrum._presenter.total(overlaps) > 0  # noqa: SLF001
        errors = traits_of(flow).fit_errors
        flow = with_traits(
            flow, fit_errors=errors and errors.mapped(lambda x: np.where(has_no_gap, 0, x))
        )
    symbol = spectrum._settings.spectra[spectrum.name].symbol(harmonic)  # noqa: SLF001
    return replace(Profile.of(flow, along), spectrum=spectrum.name, order=order, symbol=symbol)


def midrapidity_checks(
    spectrum: SpectrumResult, along: str, choices: FitChoices, harmonic: int
) -> MidrapidityChecks:
    """Give what fits and checks each v1, or each v3, of the spectrum along one axis."""
    profiles = partial(profile_of, spectrum, along=along, harmonic=harmonic)
    is_signed = spectrum._settings.spectra[spectrum.name].signed  # noqa: SLF001 - of this module
    # Only of v1 do the sums tell why it misses 0 at midrapidity.
    is_odd = harmonic == 1 and is_rapidity(along) and not is_signed
    return MidrapidityChecks(profiles, choices, spectrum._clues, is_odd)  # noqa: SLF001


def spectrum_tables(
    spectrum: SpectrumResult, totals: Totals = NO_TOTALS, most_rows: float = MOST_ROWS
) -> Iterator[Table]:
    """Yield the table of the default cumulants, and then one for each method.

    If they would have over ``most_rows`` together, each shows only its ends.
    """
    most_rows /= 1 + len(spectrum.method_counts)
    settings = spectrum._settings  # noqa: SLF001 - of this module
    subject = f"Spectrum {spectrum.name!r}"
    d3 = by_radius("d{3}", spectrum.d3_by_radius) or {"d{3}": spectrum.d3}
    with_recoil = flows_with_recoil(spectrum, settings, spectrum._extraction)  # noqa: SLF001
    for flows in flows_by_method(spectrum, d3, spectrum.counts, spectrum.method_counts):
        title = method_title(subject, flows.method, settings) if flows.method else subject
        by_name = quoted(flows.estimates, totals, with_recoil).items()
        columns = {shown_name(name, settings.spectra[spectrum.name]): x for name, x in by_name}
        table = binned_table(title, columns, flows.counts, most_rows)
        notes = list(table.notes)
        if not flows.method and may_cancel(settings.spectra[spectrum.name]):
            notes.append(CANCELS)
        if flows.method and spectrum._methods[flows.method].is_too_wide.any():  # noqa: SLF001
            notes.append(_NO_GAP)
        yield replace(table, notes=notes)


def _cumulant_name(harmonics: tuple[int, ...], known: Mapping[str, Sequence[int]]) -> str:
    """Find which of the ``known`` cumulants has these harmonics, or their opposites."""
    for name, (own, *others) in known.items():
        for sign in (1, -1):
            given = [sign * n for n in harmonics]
            if given[:1] == [own] and sorted(given[1:]) == sorted(others):
                return name
    raise ValueError(
        f"a spectrum does not hold the harmonics {harmonics}: choose from "
        f"{list(known.values())}, with the particle of interest first"
    )
