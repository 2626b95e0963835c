"""From sums to averages and cumulants, for every jackknife replica."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..definitions import layout
from ..definitions.correlators import (
    COUNT_COLUMN,
    VARIANCE_COLUMN,
    WEIGHT_COLUMN,
    BinCorrelators,
    BinMoment,
    Correlators,
    Slots,
    conjugated,
    reference_slots,
)
from ..definitions.reference_indices import harmonics_of, index_of
from ..definitions.series import Index, series_below
from ..definitions.strata import FEWEST_EVENTS
from ..sums.flow_sums import FlowSums
from .jackknife import first_reason, reason_where, replicate

NO_WEIGHT = "the event weights add up to 0"


def skip_explanations(sums: FlowSums, number: int) -> list[str]:
    """What happened to the skipped events of one class, and what would keep them."""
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
    counts = zip(settings.skip_reasons, sums.arrays["skipped"][number], strict=True)
    return [f"{count:,} {texts[reason]}" for reason, count in counts if count]


def _why_empty(sums: FlowSums, number: int) -> str:
    if sums.event_counts[number].any():
        return ""
    cutflow, causes = sums.cutflow, skip_explanations(sums, number)
    if not cutflow["events_used"]:
        if cutflow["events_cut"]:
            causes.append(f"{cutflow['events_cut']:,} were cut (check prepare=)")
        if outside := cutflow["events_outside_centrality"]:
            causes.append(f"{outside:,} lay outside the centrality axis (check its range)")
    if causes:
        return f"no events, as all were skipped: {', '.join(causes)}"
    return "no events in this class" if cutflow["events_read"] else "no events were read"


class EventAverages:
    """The moments and cumulants of one `Correlators`, shaped (replica, class)."""

    def __init__(self, correlators: Correlators, sums: np.ndarray, events: np.ndarray) -> None:
        self._correlators = correlators
        replicas = replicate(sums)
        #: ΣW, which is the moment of no slots; NaN without events.
        self.weight = np.where(replicate(events) > 0, replicas[..., 0].real, np.nan)
        self._moments = replicas / self.weight[..., None]
        self._cumulants = correlators.series.log(self._moments)

    def moment(self, slots: Slots) -> np.ndarray:
        return self._coefficient(self._moments, slots)

    def cumulant(self, slots: Slots) -> np.ndarray:
        return self._coefficient(self._cumulants, slots)

    def holds(self, slots: Slots) -> bool:
        return self._position(slots) is not None or self._position(conjugated(slots)) is not None

    def _position(self, slots: Slots) -> int | None:
        index = self._correlators.index(slots)
        return self._correlators.series.position.get(index) if sum(index) == len(slots) else None

    def _coefficient(self, values: np.ndarray, slots: Slots) -> np.ndarray:
        if (position := self._position(slots)) is not None:
            return values[..., position]
        series, index = self._correlators.series, self._correlators.index(conjugated(slots))
        return values[..., series.position[index]].conj()


class ReferenceAverages:
    """Averages over the reference particles; those with replicas are shaped (replica, class)."""

    def __init__(self, sums: FlowSums) -> None:
        self.settings = settings = sums.definition
        self._averages = EventAverages(
            settings.correlators, sums.arrays["moments"], sums.event_counts
        )
        columns = np.moveaxis(replicate(sums.arrays["events"]), -1, 0)
        events = dict(zip(layout.EVENT_COLUMNS, columns, strict=True))
        weight = self._averages.weight
        self.event_weight = events["event_weight"]
        self.multiplicity = events["multiplicity"] / weight
        #: These two, for the error formulas, allow for weights and have no replicas.
        self.effective_multiplicity = (events["effective_multiplicity"] / weight)[0]
        self.triplets = (weight**2 / events["variance"])[0]
        self.reason = first_reason(
            np.array([_why_empty(sums, k) for k in range(settings.classes)], dtype=object),
            reason_where(weight[0] == 0, NO_WEIGHT),
        )

        response = np.moveaxis(replicate(sums.arrays["response"]), -1, 0)
        pairs = len(layout.RESPONSE_PAIRS)
        response[:pairs] /= weight
        response[pairs:] /= events["particle_weight"]
        #: ⟨u_n u_p⟩ with both factors from one particle, by multi-index.
        self.own_products = dict(zip(layout.RESPONSE_PAIRS, response[:pairs], strict=True))
        singles = [self.moment(1), self.moment(2)]
        #: In a calibrated pass, the averages of `layout.CALIBRATED_COLUMNS`, with weight W.
        self.calibrated: dict[str, np.ndarray] = {}
        if settings.calibrated:
            columns = np.moveaxis(replicate(sums.arrays["calibrated"]), -1, 0) / weight
            self.calibrated = found = dict(zip(layout.CALIBRATED_COLUMNS, columns, strict=True))
            singles = [found[f"u{n} real"] + 1j * found[f"u{n} imag"] for n in (1, 2)]
        #: What `response.subevent_response` takes, as it was before any calibration.
        self.single_particle = np.stack([*singles, *response[:pairs]], axis=-1)
        #: ⟨e^{inφ}⟩ by n.
        self.phases = dict(zip(layout.ACCEPTANCE_HARMONICS, response[pairs:], strict=True))

    def mean_square_weight(self, harmonic: int) -> np.ndarray:
        """⟨w_n²⟩ in the full sample."""
        return self.own_products[index_of((harmonic, -harmonic))][0].real

    def moment(self, *harmonics: int) -> np.ndarray:
        """The complex average of Π u_n over distinct particles."""
        return self._averages.moment(self._slots(harmonics))

    def cumulant(self, index: Index) -> np.ndarray:
        return self.complex_cumulant(index).real

    def complex_cumulant(self, index: Index) -> np.ndarray:
        return self._averages.cumulant(self._slots(harmonics_of(index)))

    def _slots(self, harmonics: tuple[int, ...]) -> Slots:
        if not self._averages.holds(slots := reference_slots(harmonics)):
            raise ValueError(
                f"the sums do not hold the harmonics {harmonics}: "
                f"run again with DirectedFlowProcessor(..., cumulants=[{harmonics}])"
            )
        return slots


def corrected_yields(sums: FlowSums, array: str, counts: np.ndarray) -> np.ndarray | None:
    """Σ event weight × ω over the ``counts`` of particles, shaped (class, flat bin) like them.

    None if all particles weigh the same, or if a bin's were summed before format 8.
    """
    if array not in sums.arrays:
        return None
    totals = sums.arrays[array].sum(axis=1).reshape(*counts.shape, len(layout.YIELD_COLUMNS))
    weighed, weight = np.moveaxis(totals, -1, 0)
    if np.any((counts > 0) & (weighed == 0)):
        return None
    # Through the mean weight, as the counts lack the particles that have no partners.
    return counts * weight / np.maximum(weighed, 1)


class BinAverages:
    """The moments and cumulants of one `BinCorrelators`, shaped (replica, class, flat bin)."""

    def __init__(self, correlators: BinCorrelators, sums: np.ndarray) -> None:
        self._correlators = correlators
        self._sums = sums = sums.reshape(*sums.shape[:2], -1, sums.shape[-1])
        count = replicate(sums[..., COUNT_COLUMN])
        self.counts = count[0].astype(np.int64)
        self.filled_subsamples = np.count_nonzero(sums[..., COUNT_COLUMN], axis=1)
        self._weight = np.where(count > 0, replicate(sums[..., WEIGHT_COLUMN]), np.nan)
        #: The effective number of (particle, reference pair) triplets, for the error formulas.
        self.triplets = self._weight[0] ** 2 / sums[..., VARIANCE_COLUMN].sum(axis=1)
        self.reason = reason_where(self.counts == 0, "no particles in this bin")
        self._averages: dict[BinMoment, np.ndarray] = {}

    def moment(self, harmonic: int, partners: Slots = (), signs: int | None = None) -> np.ndarray:
        """As `BinCorrelators.moment` names it. Of a cumulant's highest, this is the real part."""
        return self._average(self._correlators.moment(harmonic, partners, signs))

    def _average(self, moment: BinMoment) -> np.ndarray:
        if (
            moment not in self._correlators.columns
            and moment.conjugate in self._correlators.columns
        ):
            return self._average(moment.conjugate).conj()
        if moment not in self._averages:
            columns = self._correlators.columns[moment]
            parts = np.ascontiguousarray(self._sums[..., columns.start : columns.stop])
            replicas = replicate(parts.view(complex if len(columns) == 2 else float)[..., 0])
            replicas *= 1 / self._weight
            self._averages[moment] = replicas
        return self._averages[moment]

    def cumulant(self, harmonic: int, partners: Slots) -> np.ndarray:
        """The real part of the joint cumulant of the particle of interest and its partners."""
        correlators = self._correlators.partners
        series = series_below((1, *correlators.index(partners)))
        moments = [
            self.moment(own * harmonic, correlators.slots_of(tuple(others)))
            for own, *others in series.indices
        ]
        # Each coefficient lies in one piece of memory, though its axis is the last.
        return series.log(np.moveaxis(np.array(moments, complex), 0, -1))[..., -1].real.copy()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A spectrum pickled in format 1 has the default columns, of which a sign adds some.
        signed = state["_sums"].shape[-1] > layout.default_bins(signed=False).width
        # Up to format 7, the correlators had another name.
        correlators = state.pop("_ensemble", layout.default_bins(signed))
        self.__dict__.update({"_correlators": correlators} | state, _averages={})
