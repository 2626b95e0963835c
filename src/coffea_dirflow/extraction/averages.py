"""From sums to averages and cumulants, for every jackknife replica."""

from __future__ import annotations

import numpy as np

from ..definitions import layout
from ..definitions.series import Index, conjugate, harmonics_of, index_of
from ..sums.flow_sums import FlowSums
from .jackknife import first_reason, reason_where, replicate


def skip_explanations(sums: FlowSums, number: int) -> list[str]:
    """What happened to the skipped events of one class, and what would keep them."""
    settings = sums.definition
    fewest = settings.fewest_particles[number]
    remedy = "lower multiplicity=" if settings.multiplicity else "loosen reference="
    texts = {
        "events_bad_weight": "had an unusable event weight (check event_weight=)",
        "events_too_few_particles": f"had fewer than {fewest} reference particles ({remedy})",
        "events_lopsided_weights": "had one particle outweigh all others (cap particle_weight=)",
    }
    counts = zip(layout.SKIP_REASONS, sums.arrays["skipped"][number], strict=True)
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


class ReferenceAverages:
    """Averages over the reference particles; those with replicas are shaped (replica, class)."""

    def __init__(self, sums: FlowSums) -> None:
        self.settings = settings = sums.definition
        self._series = settings.series
        columns = np.moveaxis(replicate(sums.arrays["events"]), -1, 0)
        events = dict(zip(layout.EVENT_COLUMNS, columns, strict=True))
        weight = np.where(events["count"] > 0, events["weight"], np.nan)
        self.event_weight = events["event_weight"]
        self.multiplicity = events["multiplicity"] / weight
        #: These two, for the error formulas, allow for weights and have no replicas.
        self.effective_multiplicity = (events["effective_multiplicity"] / weight)[0]
        self.triplets = (weight**2 / events["variance"])[0]
        self.reason = first_reason(
            np.array([_why_empty(sums, k) for k in range(settings.classes)], dtype=object),
            reason_where(weight[0] == 0, "the event weights add up to 0"),
        )

        self._moments = replicate(sums.arrays["moments"]) / weight[..., None]
        self._cumulants = self._series.log(self._moments)
        response = np.moveaxis(replicate(sums.arrays["response"]), -1, 0)
        pairs = len(layout.RESPONSE_PAIRS)
        response[:pairs] /= weight
        response[pairs:] /= events["particle_weight"]
        #: ⟨u_n u_p⟩ with both factors from one particle, by multi-index.
        self.own_products = dict(zip(layout.RESPONSE_PAIRS, response[:pairs], strict=True))
        #: ⟨e^{inφ}⟩ by n.
        self.phases = dict(zip(layout.ACCEPTANCE_HARMONICS, response[pairs:], strict=True))

    def mean_square_weight(self, harmonic: int) -> np.ndarray:
        return self.own_products[index_of((harmonic, -harmonic))][0].real

    def moment(self, *harmonics: int) -> np.ndarray:
        return self._coefficient(self._moments, index_of(harmonics))

    def cumulant(self, index: Index) -> np.ndarray:
        return self._coefficient(self._cumulants, index).real

    def _coefficient(self, values: np.ndarray, index: Index) -> np.ndarray:
        position = self._series.position
        if index in position:
            return values[..., position[index]]
        if conjugate(index) in position:
            return values[..., position[conjugate(index)]].conj()
        harmonics = harmonics_of(index)
        raise ValueError(
            f"the sums do not hold the harmonics {harmonics}: "
            f"run again with DirectedFlowProcessor(..., cumulants=[{harmonics}])"
        )


class BinAverages:
    """Averages over the particles of each bin, shaped (replica, class, flat bin).

    Columns go by their names in `layout`.
    """

    def __init__(self, sums: FlowSums, name: str) -> None:
        array = sums.arrays[f"bins:{name}"]
        self._sums = array.reshape(*array.shape[:2], -1, array.shape[-1])
        count = self._replicas("count")
        self.counts = count[0].astype(np.int64)
        self.filled_subsamples = np.count_nonzero(self._column("count"), axis=1)
        self._weight = np.where(count > 0, self._replicas("weight"), np.nan)
        #: The effective number of (particle, reference pair) triplets, for the error formulas.
        self.triplets = self._weight[0] ** 2 / self._column("variance").sum(axis=1)
        self.reason = reason_where(self.counts == 0, "no particles in this bin")
        self._averages: dict[str, np.ndarray] = {}

    def _column(self, name: str) -> np.ndarray:
        if self._sums.shape[-1] == layout.UNSIGNED_WIDTH:
            name = layout.UNSIGNED_TWINS.get(name, name)
        if name in layout.BIN_REALS:
            return self._sums[..., layout.BIN_REALS[name]]
        k = layout.BIN_COMPLEXES[name]
        return self._sums[..., k] + 1j * self._sums[..., k + 1]

    def _replicas(self, name: str) -> np.ndarray:
        return replicate(self._column(name))

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._averages:
            self._averages[name] = self._replicas(name) * (1 / self._weight)
        return self._averages[name]

    def cumulants(self) -> dict[str, np.ndarray]:
        """d{3}, d1{2} and d2{2}, with every average taken under the bin's own weight."""
        e1, a, b = self["e1"], self["a"], self["b"]
        pairs = self["e1 a"] * b + self["e1 b"] * a + self["c"] * e1
        return {
            "d{3}": (self["re e1 c"] - pairs + 2 * e1 * a * b).real,
            "d1{2}": self["re e1 a*"] - (e1 * a.conj()).real,
            "d2{2}": self["re z2 b"] - (self["z2"] * b).real,
        }
