"""All that must be summed for a method. This is file format: see docs/file-format.md.

An uneven detector puts into a cumulant every other product of flows that the same subevents can
form. So each cumulant that a formula wants is summed with those relatives, to be unmixed later.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain, combinations, product

import numpy as np

from ..correlators import REFERENCE, BinCorrelators, Correlators, Slot, Slots
from ..layout import BIN_RESPONSE_MOMENTS, SINGLE_PARTICLE_FACTORS
from ..reference_indices import flow_coefficient, index_of
from .method import DifferentialCumulant, Method

#: A product of V_n, as sorted (subevent, n).
FlowProduct = tuple[tuple[str, int], ...]


def flow_product_of(slots: Iterable[Slot]) -> FlowProduct:
    return tuple(sorted((subevent, abs(n)) for subevent, n in slots))


def coefficient_of(slots: Iterable[Slot]) -> float:
    """A uniform detector gives the cumulant as this times its monomial."""
    return flow_coefficient(index_of(slot.harmonic for slot in slots))


@dataclass(frozen=True)
class CumulantFamilies:
    """Cumulants that are taken from the same events, with one weight."""

    #: With which the names of its arrays start.
    prefix: str
    wanted: tuple[Slots, ...]
    #: Cumulants of the same subevents, which the detector mixes, with the wanted ones first.
    families: tuple[tuple[Slots, ...], ...]
    correlators: Correlators
    given: frozenset[str]

    @cached_property
    def particles(self) -> tuple[str, ...]:
        """The subevents of particles, each of which has a response."""
        return tuple(name for name in self.correlators.subevents if name not in self.given)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(combinations(self.particles, 2))

    @property
    def single_particle_columns(self) -> int:
        """`SINGLE_PARTICLE_FACTORS` for each of `particles`, then Σ ω ω′ for each of `pairs`."""
        return len(SINGLE_PARTICLE_FACTORS) * len(self.particles) + len(self.pairs)

    def single_particle_averages(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From those columns: averages shaped (..., subevent, factor), and the sums of `pairs`."""
        shape = len(self.particles), len(SINGLE_PARTICLE_FACTORS)
        own, shared = np.split(sums, [shape[0] * shape[1]], axis=-1)
        own = own.reshape(*sums.shape[:-1], *shape)
        return own[..., 1:] / own[..., :1].real, shared


@dataclass(frozen=True)
class MethodPlan:
    method: Method
    #: The names of the subevents that are vectors or planes.
    given: frozenset[str]

    @cached_property
    def _harmonics(self) -> Mapping[str, list[int]]:
        """Particles show both; what is given has only those that the method asks of it."""
        asked = (
            *self.method.cumulants(self.given),
            *(x.partners for x in self.method.differential_cumulants),
        )
        known = set(flow_product_of(slot for slots in asked for slot in slots))
        return {
            name: [n for n in (1, 2) if name not in self.given or (name, n) in known]
            for name in (*self.method.subevents, REFERENCE)
        }

    def _relatives(self, names: tuple[str, ...]) -> Iterator[Slots]:
        choices = ([sign * n for sign in (1, -1) for n in self._harmonics[x]] for x in names)
        for harmonics in product(*choices):
            if coefficient_of(slots := tuple(map(Slot, names, harmonics))):
                yield slots

    def _families(
        self, wanted: tuple[Slots, ...], groups: Iterable[tuple[str, ...]] = ()
    ) -> tuple[tuple[Slots, ...], ...]:
        """``groups`` name the subevents of further families."""
        own = (tuple(slot.subevent for slot in slots) for slots in wanted)
        relatives = (slots for names in (*own, *groups) for slots in self._relatives(names))
        families: dict[tuple[str, ...], dict[FlowProduct, Slots]] = {}
        for slots in (*wanted, *relatives):
            names = tuple(sorted(slot.subevent for slot in slots))
            families.setdefault(names, {}).setdefault(flow_product_of(slots), slots)
        return tuple(tuple(family.values()) for family in families.values())

    @cached_property
    def non_isotropic(self) -> Slots:
        """This has a net harmonic, so it shows the two sides' detectors alone."""
        return tuple(Slot(name, abs(n)) for name, n in self.method.across)

    @cached_property
    def main(self) -> CumulantFamilies:
        """The method's own subevents. Its events are also those of the spectra."""
        method = self.method
        names = list(dict.fromkeys(method.subevents))
        # These give the flow in the other harmonic, which the higher orders of the model need.
        groups = filter(None, (self.sides, *combinations(names, 2), *combinations(names, 3)))
        partners = (slots for x in self.binned(signed=False) for _, slots in x.cumulants)
        families = self._families(wanted := method.cumulants(self.given), groups)
        summed = tuple(filter(None, (*chain(*families), *partners, self.non_isotropic)))
        return CumulantFamilies(
            "method", wanted, families, Correlators(summed, summed[0]), self.given
        )

    @cached_property
    def reference_cumulants(self) -> dict[DifferentialCumulant, Slots]:
        differential_cumulants = (
            self.method.differential_cumulants if self.method.measures_reference else ()
        )
        return {x: (Slot(REFERENCE, x.harmonic), *x.partners) for x in differential_cumulants}

    @cached_property
    def of_reference(self) -> CumulantFamilies | None:
        """Apart from `main`, which must not lose the events that have no reference particle."""
        if not (wanted := tuple(self.reference_cumulants.values())):
            return None
        families = self._families(wanted)
        whole = tuple(Slot(name, 0) for name in (REFERENCE, *self.method.subevents[:2]))
        # The reference usually holds the particles of the sides.
        correlators = Correlators(tuple(chain(*families)), weighed_by=whole, marginal=True)
        return CumulantFamilies("method_reference", wanted, families, correlators, self.given)

    @property
    def stages(self) -> list[CumulantFamilies]:
        return [stage for stage in (self.main, self.of_reference) if stage]

    @property
    def sides(self) -> tuple[str, ...]:
        return tuple(slot.subevent for slot in self.method.across)

    def bins_of(self, differential: DifferentialCumulant, signed: bool) -> BinCorrelators:
        """With a second cumulant for the bin's other harmonic, if a partner can measure that."""
        other = 3 - differential.harmonic
        by_preference = sorted(differential.partners, key=lambda slot: abs(slot.harmonic) != other)
        able = [name for name, _ in by_preference if other in self._harmonics[name]]
        cumulants = (
            (differential.harmonic, differential.partners),
            *((other, (Slot(x, -other),)) for x in able[:1]),
        )
        return _bin_correlators(tuple(sorted(cumulants)), differential.partners, signed)

    def binned(self, signed: bool) -> list[BinCorrelators]:
        """What each bin of a spectrum sums. Probes with the same cumulants share theirs."""
        found: dict[object, BinCorrelators] = {}
        for correlators in (
            self.bins_of(differential, signed)
            for differential in self.method.differential_cumulants
        ):
            found.setdefault(correlators.cumulants, correlators)
        return list(found.values())


@cache
def _bin_correlators(
    cumulants: tuple[tuple[int, Slots], ...], weighed_by: Slots, signed: bool
) -> BinCorrelators:
    return BinCorrelators(cumulants, weighed_by, signed, (*BIN_RESPONSE_MOMENTS, (1, 1), (0, 2)))


plan_of = cache(MethodPlan)
