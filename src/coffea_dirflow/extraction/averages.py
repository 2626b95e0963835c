"""From sums to averages and cumulants, for every jackknife replica."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..definitions import layout
from ..definitions.correlator_sets import DifferentialSet, IntegratedSet
from ..definitions.correlators import (
    COUNT_COLUMN,
    REFERENCE,
    VARIANCE_COLUMN,
    WEIGHT_COLUMN,
    BinMoment,
    Correlators,
    Slots,
    conjugated,
    reference_slots,
)
from ..definitions.recorded import SignalSettings
from ..definitions.reference_indices import harmonics_of, index_of
from ..definitions.series import Index, series_below
from ..definitions.strata import FEWEST_EVENTS
from ..sums.flow_sums import FlowSums
from .jackknife import first_reason, reason_where, replicate

NO_TUPLE = "no event has particles for all of the slots"
NO_PARTICLES = "no particles in this bin"
NOT_SEPARABLE = "the peak cannot be told from the background in this bin"
NO_CALIBRATION = "no event lies in a stratum that the first pass could calibrate"


def skip_explanations(sums: FlowSums, number: int) -> list[str]:
    """Say what happened to the skipped events of the class ``number``, and what would keep them."""
    settings = sums.definition
    fewest = settings.fewest_particles[number]
    remedy = "lower multiplicity=" if settings.multiplicity else "loosen reference="
    texts = {
        "events_bad_weight": "had an unusable event weight (check event_weight=)",
        "events_too_few_particles": f"had fewer than {fewest} reference particles ({remedy})",
        "events_lopsided_weights": "had one particle outweigh all others (cap particle_weight=)",
        "events_outside_strata": "had a stratum that is NaN or outside its axis (check strata=)",
        "events_unknown_stratum": "lay in strata that the first pass never saw (add them to it)",
        "events_sparse_stratum": (
            f"lay in strata with fewer than {FEWEST_EVENTS} events of their class in the first "
            "pass (use coarser strata= or classes)"
        ),
    }
    counts = zip(settings.skip_reasons, sums.layout.skipped.of(sums)[number], strict=True)
    return [f"{count:,} {texts[reason]}" for reason, count in counts if count]


def _why_empty(sums: FlowSums, number: int) -> str:
    """Say why the reference has no event in the class ``number``; "" if it has one."""
    if sums.event_counts[number].any():
        return ""
    cutflow, causes = sums.cutflow, skip_explanations(sums, number)
    if not cutflow["events_used"]:
        if cutflow["events_cut"]:
            causes.append(f"{cutflow['events_cut']:,} were cut (check prepare=)")
        outside = cutflow["events_outside_centrality"]
        if outside:
            causes.append(f"{outside:,} lay outside the centrality axis (check its range)")
    if causes:
        return f"no events, as all were skipped: {', '.join(causes)}"
    return "no events in this class" if cutflow["events_read"] else "no events were read"


def _by_name(names: Sequence[Any], sums: np.ndarray) -> dict[Any, np.ndarray]:
    """Take sums shaped (class, subsample, column) apart into the replicas of each column."""
    return dict(zip(names, np.moveaxis(replicate(sums), -1, 0), strict=True))


class EventAverages:
    """The complex moments and cumulants of an integrated set, shaped (replica, class)."""

    def __init__(self, summed: IntegratedSet, sums: FlowSums, events: np.ndarray) -> None:
        """``events`` is the number that the set has used, shaped (class, subsample)."""
        self._correlators = summed.correlators
        replicas = replicate(summed.moments.of(sums))
        #: ΣW, which is the moment of no slots; NaN without events.
        self.weight = np.where(replicate(events) > 0, replicas[..., 0].real, np.nan)
        #: (class,): the reason for having no value, where that ΣW is 0.
        self.weightless = reason_where(self.weight[0] == 0, "the event weights add up to 0")
        self._moments = replicas / self.weight[..., None]
        self._cumulants = summed.correlators.series.log(self._moments)

    def moment(self, slots: Slots) -> np.ndarray:
        """Eq. (5), for any slots whose moment or whose conjugate was summed."""
        return self._coefficient(self._moments, slots)

    def cumulant(self, slots: Slots) -> np.ndarray:
        """Eq. (6), for the same slots."""
        return self._coefficient(self._cumulants, slots)

    def isotropic_moment(self, slots: Slots) -> np.ndarray:
        """The moment as a calibration would leave it, without any non-isotropic cumulant."""
        correlators = self._correlators
        moments = correlators.series.exp(self._cumulants * ~correlators.is_non_isotropic)
        return self._coefficient(moments, slots)

    def holds(self, slots: Slots) -> bool:
        return self._position(slots) is not None or self._position(conjugated(slots)) is not None

    def _position(self, slots: Slots) -> int | None:
        index = self._correlators.index(slots)
        return self._correlators.series.position.get(index) if sum(index) == len(slots) else None

    def _coefficient(self, values: np.ndarray, slots: Slots) -> np.ndarray:
        position = self._position(slots)
        if position is not None:
            return values[..., position]
        series, index = self._correlators.series, self._correlators.index(conjugated(slots))
        return values[..., series.position[index]].conj()


class ReferenceAverages:
    """Averages over the reference particles. Unless noted, they are shaped (replica, class)."""

    def __init__(self, sums: FlowSums) -> None:
        self.settings = settings = sums.definition
        summed = sums.layout.reference
        self.series = EventAverages(summed, sums, sums.event_counts)
        why_empty = np.array([_why_empty(sums, k) for k in range(settings.classes)], dtype=object)
        #: (class,): why there is no value.
        self.reason = first_reason(why_empty, self.series.weightless)

        weight, events = self.series.weight, _by_name(layout.EVENT_COLUMNS, summed.events.of(sums))
        self.event_weight = events["event_weight"]
        self.multiplicity = events["multiplicity"] / weight
        #: (class,): these two are for the error formulas, and allow for unequal weights.
        self.effective_multiplicity = (events["effective_multiplicity"] / weight)[0]
        self.triplets = (weight**2 / events["variance"])[0]

        columns = *layout.RESPONSE_PAIRS, *layout.ACCEPTANCE_HARMONICS
        response = _by_name(columns, summed.response.of(sums))
        #: ⟨u_n u_p⟩ with both factors from one particle, by multi-index.
        self.own_products = {pair: response[pair] / weight for pair in layout.RESPONSE_PAIRS}
        #: ⟨e^{inφ}⟩ by n.
        self.phases = {
            n: response[n] / events["particle_weight"] for n in layout.ACCEPTANCE_HARMONICS
        }

        balances = {name: replicate(x.of(sums).real) for name, x in summed.balances.items()}
        #: ⟨w1⟩ of each subevent of the processor's collection; NaN for sums from before format 9.
        self.mean_w1 = {name: x[..., 1] / x[..., 0] for name, x in balances.items()}
        #: (class,): whether some of the sums are that old.
        omega = balances[REFERENCE][0, :, 0]
        self.is_before_format_9 = ~np.isclose(omega, events["particle_weight"][0], atol=0)

        #: In a second pass, the averages of `layout.CALIBRATED_COLUMNS`, with weight W.
        self.calibrated: dict[str, np.ndarray] = {}
        means = [self.moment(1), self.moment(2)]
        if summed.calibrated:
            totals = _by_name(layout.CALIBRATED_COLUMNS, summed.calibrated.of(sums))
            self.calibrated = found = {name: total / weight for name, total in totals.items()}
            means = [found[f"u{n} real"] + 1j * found[f"u{n} imag"] for n in (1, 2)]
        #: (replica, class, factor): what `subevent_response` takes, before any calibration.
        self.single_particle = np.stack([*means, *self.own_products.values()], axis=-1)

    def mean_square_weight(self, harmonic: int) -> np.ndarray:
        """⟨w_n²⟩ in the full sample, shaped (class,)."""
        return self.own_products[index_of((harmonic, -harmonic))][0].real

    def moment(self, *harmonics: int) -> np.ndarray:
        """The complex average of Π u_n over distinct particles."""
        return self.series.moment(self._slots(harmonics))

    def cumulant(self, index: Index) -> np.ndarray:
        """The real part of Eq. (6), for the multi-index of some harmonics."""
        return self.series.cumulant(self._slots(harmonics_of(index))).real

    def _slots(self, harmonics: tuple[int, ...]) -> Slots:
        slots = reference_slots(harmonics)
        if not self.series.holds(slots):
            raise ValueError(
                f"the sums do not hold the harmonics {harmonics}: "
                f"run again with DirectedFlowProcessor(..., cumulants=[{harmonics}])"
            )
        return slots


class EventTally:
    """What became of the events that a correlation or a method was offered."""

    def __init__(self, tally: np.ndarray) -> None:
        """The ``tally`` is shaped (class, subsample, outcome)."""
        self._is_offered = tally.any(axis=(1, 2))
        #: (class, subsample): the events used, and those left out for either reason.
        self.used, self.without_tuple = tally[..., 0], tally[..., 1]
        self.without_calibration = tally[..., 2:].sum(axis=-1)

    def reason(self, reference: ReferenceAverages) -> np.ndarray:
        """Say for each class why no event was used; "" if one was."""
        is_unused = self.used.sum(axis=1) == 0
        # A class that offers no event has none for the reference either, which says why.
        return first_reason(
            np.where(self._is_offered, "", reference.reason),
            reason_where(is_unused & self.without_calibration.any(axis=1), NO_CALIBRATION),
            reason_where(is_unused, NO_TUPLE),
        )


def corrected_yields(
    sums: FlowSums, summed: DifferentialSet, counts: np.ndarray
) -> np.ndarray | None:
    """Give Σ event weight × ω over the ``counts`` of particles, both shaped (class, flat bin).

    Return None if all particles weigh the same, or if a bin's were summed before format 8.
    """
    if not summed.yields:
        return None
    totals = summed.yields.of(sums).sum(axis=1).reshape(*counts.shape, len(layout.YIELD_COLUMNS))
    weighed, weight = np.moveaxis(totals, -1, 0)
    if np.any((counts > 0) & (weighed == 0)):
        return None
    # This goes through the mean weight, as the counts lack the particles that have no partners.
    return np.where(counts > 0, counts * weight / np.maximum(weighed, 1), 0)


def _why_no_signal(spectrum: SignalSettings, weight: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """The ``weight`` is the signal's ΣW in each replica, and ``empty`` the reason of empty bins."""
    return first_reason(
        np.full(empty.shape, spectrum.failure, dtype=object),
        empty,
        reason_where(np.isnan(weight[0]), NOT_SEPARABLE),
        reason_where(
            np.asarray(~(weight > 0).all(axis=0)),
            "no signal is left above the background: use wider bins",
        ),
    )


class BinAverages:
    """The moments and cumulants of a differential set, shaped (replica, class, flat bin)."""

    # A spectrum pickled before format 11 has none.
    _has_w1 = False

    def __init__(self, summed: DifferentialSet, sums: FlowSums) -> None:
        self._correlators = summed.correlators
        columns = summed.moments.of(sums)
        self._sums = columns = columns.reshape(*columns.shape[:2], -1, columns.shape[-1])
        self._averages: dict[BinMoment, np.ndarray] = {}
        #: (class, subsample, bin): the particles.
        self._count = count = columns[..., COUNT_COLUMN].copy()
        #: These three are shaped (class, bin).
        self.filled_subsamples = np.count_nonzero(count, axis=1)
        self.reason = reason_where(self.filled_subsamples == 0, NO_PARTICLES)
        self.counts = count.sum(axis=1).astype(np.int64)
        spectrum = None if summed.spectrum is None else sums.definition.spectra[summed.spectrum]
        if isinstance(spectrum, SignalSettings):
            weight = replicate(columns[..., WEIGHT_COLUMN])
            self.reason = _why_no_signal(spectrum, weight, self.reason)
            # A signal without a value must have no weight in a mean either.
            signal = np.maximum(np.rint(count.sum(axis=1)), 1)
            self.counts = np.where(self.reason == "", signal, 0).astype(np.int64)
            self._weight = np.where(self.counts > 0, weight, np.nan)
        self._has_w1 = spectrum is not None and spectrum.has_w1

    @cached_property
    def _weight(self) -> np.ndarray:
        """Σw; NaN in a replica that has no particle."""
        weight = replicate(self._sums[..., WEIGHT_COLUMN])
        return np.where(replicate(self._count) > 0, weight, np.nan)

    @cached_property
    def triplets(self) -> np.ndarray:
        """(class, bin): the effective number of tuples of a particle and its partners."""
        return self._weight[0] ** 2 / self._sums[..., VARIANCE_COLUMN].sum(axis=1)

    @property
    def size_of_w1(self) -> Any:
        """√⟨w1²⟩ of the spectrum's own w1, shaped (class, bin); or 1 if it has none."""
        return np.sqrt(np.abs(self.moment(0, signs=2)[0].real)) if self._has_w1 else 1

    def tuples_for(self, harmonic: int) -> np.ndarray:
        """The number of unweighted tuples that would give a cumulant of this harmonic its error."""
        return self.triplets / self.size_of_w1**2 if abs(harmonic) == 1 else self.triplets

    def moment(self, harmonic: int, partners: Slots = (), signs: int | None = None) -> np.ndarray:
        """Eq. (7), for the arguments of `BinCorrelators.moment`.

        Of the highest moment of a cumulant, only the real part was summed.
        """
        return self._average(self._correlators.moment(harmonic, partners, signs))

    def _average(self, moment: BinMoment) -> np.ndarray:
        """Divide a moment's columns by the weight. The outcome is kept, as the model asks often."""
        if (
            moment not in self._correlators.columns
            and moment.conjugate in self._correlators.columns
        ):
            return self._average(moment.conjugate).conj()
        if moment not in self._averages:
            columns = self._correlators.columns[moment]
            parts = np.ascontiguousarray(self._sums[..., columns.start : columns.stop])
            replicas = replicate(parts.view(complex if len(columns) == 2 else float)[..., 0])
            replicas *= self._inverse_weight
            self._averages[moment] = replicas
        return self._averages[moment]

    @cached_property
    def _inverse_weight(self) -> np.ndarray:
        return 1 / self._weight

    def cumulant(self, harmonic: int, partners: Slots) -> np.ndarray:
        """The real part of the joint cumulant of the particle of interest and its partners."""
        correlators, named = self._correlators.partners, self._correlators.in_cumulant
        series = series_below(correlators.index(partners))
        parts = [correlators.slots_of(index) for index in series.indices]
        with_poi, without = ([self._average(named(n, x)) for x in parts] for n in (harmonic, 0))
        return series.highest_of_ratio(with_poi, without).real.copy()

    def with_recentred(self, harmonic: int, partners: Slots, events: EventAverages) -> np.ndarray:
        """Eq. (32): the real moment with partners whose series is divided by that of the events."""
        own = Correlators((partners,), ())
        parts = [own.slots_of(index) for index in own.series.indices]
        means = np.stack([events.moment(part) for part in parts], axis=-1)
        inverse = own.series.exp(-own.series.log(means))
        moments = np.moveaxis(np.array([self.moment(harmonic, x) for x in parts], complex), 0, -1)
        return own.series.times(moments, inverse[:, :, None])[..., -1].real

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A spectrum pickled in format 1 has the default columns, of which a sign adds some.
        signed = state["_sums"].shape[-1] > layout.default_bins(signed=False).width
        # Up to format 7, the correlators had another name.
        correlators = state.pop("_ensemble", layout.default_bins(signed))
        self.__dict__.update({"_correlators": correlators} | state, _averages={})
