"""All the cumulants that must be summed for a method. Their order is file format.

An uneven detector puts into a cumulant every other product of flows that the same subevents can
form. So each cumulant that a formula wants is summed with those relatives, to be unmixed later.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain, combinations, product

from ..correlators import REFERENCE, BinCorrelators, BinCumulant, Correlators, Slot, Slots, in_order
from ..layout import BIN_RESPONSE_MOMENTS
from ..reference_indices import flow_coefficient, index_of
from .method import DifferentialCumulant, Method

#: A product of V_n, as its sorted factors (subevent, n).
FlowProduct = tuple[tuple[str, int], ...]


def flow_product_of(slots: Iterable[Slot]) -> FlowProduct:
    """The product of flows that the cumulant of these slots measures in a uniform detector."""
    return tuple(sorted((subevent, abs(n)) for subevent, n in slots))


def coefficient_of(slots: Iterable[Slot]) -> float:
    """The integer that multiplies that product, Eq. (8). It is 0 for a non-isotropic cumulant."""
    return flow_coefficient(index_of(slot.harmonic for slot in slots))


@dataclass(frozen=True)
class CumulantFamilies:
    """Cumulants that are taken from the same events, with one weight."""

    #: The cumulants that the formula takes.
    wanted: tuple[Slots, ...]
    #: A family holds cumulants of the same subevents, which the detector mixes; the wanted first.
    families: tuple[tuple[Slots, ...], ...]
    #: All that is summed for them.
    correlators: Correlators


@dataclass(frozen=True)
class MethodPlan:
    """Works out what is summed for a method. Get it from `plan_of`, which keeps that work."""

    method: Method
    #: The names of the method's subevents that are vectors or planes.
    given: frozenset[str]
    #: Those of another collection that have weights, as the channels of a detector have.
    channels: frozenset[str] = frozenset()

    @property
    def sides(self) -> tuple[str, ...]:
        """The names of the two subevents that bins are measured against; or none."""
        return tuple(slot.subevent for slot in self.method.across)

    @cached_property
    def non_isotropic(self) -> Slots:
        """The two sides with equal harmonics. Only their detectors give this cumulant a value."""
        return tuple(Slot(name, abs(n)) for name, n in self.method.across)

    @cached_property
    def main(self) -> CumulantFamilies:
        """The cumulants of the method's own subevents. Their events are those of the spectra."""
        wanted = self.method.cumulants(self.given)
        names = list(dict.fromkeys(self.method.subevents))
        # These give the flow in the other harmonic, which the higher orders of the model need.
        further = (self.sides, *combinations(names, 2), *combinations(names, 3))
        families = self._families(wanted, filter(None, further))
        partners = (slots for x in self.binned(signed=False) for _, slots in x.cumulants)
        summed = tuple(filter(None, (*self._terms(families), *partners, self.non_isotropic)))
        return CumulantFamilies(wanted, families, Correlators(summed, weighed_by=summed[0]))

    @cached_property
    def reference_cumulants(self) -> dict[DifferentialCumulant, Slots]:
        """Each differential cumulant, with a reference particle for the particle of interest."""
        if not self.method.measures_reference:
            return {}
        return {
            x: (Slot(REFERENCE, x.harmonic), *x.partners)
            for x in self.method.differential_cumulants
        }

    @cached_property
    def of_reference(self) -> CumulantFamilies | None:
        """Those are kept apart from `main`, which must keep the events that have no reference."""
        wanted = tuple(self.reference_cumulants.values())
        if not wanted:
            return None
        families = self._families(wanted)
        partners = {name for x in self.reference_cumulants for name, _ in x.partners}
        # A method may name a subevent again as its third, which then is no further partner.
        sides, others = self.method.subevents[:2], self.method.subevents[2:]
        names = [*sides, *dict.fromkeys(x for x in others if x not in sides)]
        whole = (Slot(REFERENCE, 0), *(Slot(name, 0) for name in names if name in partners))
        # The reference usually holds the particles of the sides.
        correlators = Correlators(self._terms(families), weighed_by=whole, marginal=True)
        return CumulantFamilies(wanted, families, correlators)

    @cached_property
    def higher_cumulants(self) -> tuple[BinCumulant, ...]:
        """Those for v3 and v4, after those for the v1 and v2 that a detector mixes into them."""
        harmonics = range(1, self.method.up_to + 1) if self.method.up_to > 2 else ()
        return tuple((n, x) for n in harmonics for x in self.method.higher_partners(n))

    @cached_property
    def higher(self) -> Correlators | None:
        """The partners of those, and their resolutions.

        They are kept apart from `main`, as a side of tracks must now have two in an event.
        """
        if not self.higher_cumulants:
            return None
        partners = (slots for _, slots in self.higher_cumulants)
        weighed_by = tuple(Slot(name, -1) for name in self.method.subevents[:2])
        summed = *self.method.higher_moments, *partners
        # Pairs of different channels would lack the hits that share one, and few channels alias.
        return Correlators(summed, weighed_by, vectors=self.given | self.channels)

    def binned_higher(self, signed: bool) -> BinCorrelators:
        """Give what each bin sums for the `higher_cumulants`, and for its own acceptance."""
        assert self.higher is not None
        return _higher_bin_correlators(self.higher_cumulants, self.higher, signed)

    def binned(self, signed: bool) -> list[BinCorrelators]:
        """List what each bin of a spectrum sums, which has a sign or not."""
        found: dict[tuple[BinCumulant, ...], BinCorrelators] = {}
        for differential in self.method.differential_cumulants:
            cumulants = self.summed_for(differential)
            found.setdefault(cumulants, _bin_correlators(cumulants, differential.partners, signed))
        return list(found.values())

    def binned_inside(self, signed: bool) -> list[BinCorrelators]:
        """List what it sums besides, if bins may lie inside the method's middle."""
        return [_bin_correlators(self.summed_for(x), x.partners, signed) for x in self.inside]

    @cached_property
    def inside(self) -> dict[DifferentialCumulant, str]:
        """Those `Method.inside_cumulants` that can be measured, each with its elliptic partner.

        Each is given as its conjugate where `main` holds only the conjugate of its partners.
        """
        summed, found = self.main.correlators, {}
        held = set(map(summed.slots_of, summed.series.indices))
        for differential in self.method.inside_cumulants:
            (side, _), (elliptic, _) = differential.partners
            if len({side, elliptic, self.method.middle}) == 3 and elliptic not in self.given:
                either = differential, differential.conjugate
                found[next(x for x in either if in_order(x.partners) in held)] = elliptic
        return found

    def solved_with(self, differential: DifferentialCumulant) -> tuple[BinCumulant, ...]:
        """Give a differential cumulant, with one for the bin's other harmonic if a partner has it.

        An uneven detector mixes v1′ with v2′, so neither can be corrected without the other.
        """
        harmonic, partners, _ = differential
        other, sign = 3 - abs(harmonic), 1 if harmonic > 0 else -1
        by_preference = sorted(partners, key=lambda slot: abs(slot.harmonic) != other)
        able = [name for name, _ in by_preference if other in self._harmonics[name]]
        of_other = [(sign * other, (Slot(name, -sign * other),)) for name in able[:1]]
        return tuple(sorted([(harmonic, partners), *of_other]))

    def summed_for(self, differential: DifferentialCumulant) -> tuple[BinCumulant, ...]:
        """Give all terms of the cumulants that a differential one is `solved_with`."""
        terms_of = self.method.projection.terms_of_partners
        solved = self.solved_with(differential)
        return tuple((harmonic, x) for harmonic, partners in solved for x in terms_of(partners))

    def _terms(self, families: tuple[tuple[Slots, ...], ...]) -> tuple[Slots, ...]:
        """Give all terms of the families' cumulants."""
        return tuple(chain(*map(self.method.projection.terms_of, chain(*families))))

    @cached_property
    def _harmonics(self) -> Mapping[str, list[int]]:
        """By subevent. Particles show 1 and 2; a vector or plane only what the method asks."""
        partners = (x.partners for x in self.method.differential_cumulants)
        asked = flow_product_of(chain(*self.method.cumulants(self.given), *partners))
        return {
            name: [n for n in (1, 2) if name not in self.given or (name, n) in asked]
            for name in (*self.method.subevents, REFERENCE)
        }

    def _relatives(self, names: tuple[str, ...]) -> Iterator[Slots]:
        """Yield each cumulant that measures flow with one particle from each of these subevents."""
        choices = ([sign * n for sign in (1, -1) for n in self._harmonics[x]] for x in names)
        for harmonics in product(*choices):
            slots = tuple(map(Slot, names, harmonics))
            if coefficient_of(slots):
                yield slots

    def _families(
        self, wanted: tuple[Slots, ...], further: Iterable[tuple[str, ...]] = ()
    ) -> tuple[tuple[Slots, ...], ...]:
        """Give the families of the ``wanted`` cumulants, and of ``further`` tuples of subevents.

        A family has one cumulant for each product of flows.
        """
        own = (tuple(slot.subevent for slot in slots) for slots in wanted)
        relatives = (slots for names in (*own, *further) for slots in self._relatives(names))
        families: dict[tuple[str, ...], dict[FlowProduct, Slots]] = {}
        for slots in (*wanted, *relatives):
            names = tuple(sorted(slot.subevent for slot in slots))
            families.setdefault(names, {}).setdefault(flow_product_of(slots), slots)
        return tuple(tuple(family.values()) for family in families.values())


@cache
def _bin_correlators(
    cumulants: tuple[BinCumulant, ...], weighed_by: Slots, signed: bool
) -> BinCorrelators:
    own_moments = *BIN_RESPONSE_MOMENTS, (1, 1), (0, 2)
    # Only a component has terms whose partners are isotropic.
    recentred = {n for n, partners in cumulants if not sum(x.harmonic for x in partners)}
    return BinCorrelators(cumulants, weighed_by, signed, own_moments, tuple(recentred))


@cache
def _higher_bin_correlators(
    cumulants: tuple[BinCumulant, ...], partners: Correlators, signed: bool
) -> BinCorrelators:
    # The acceptance at the harmonic n + p mixes the harmonic -p into n.
    highest = 2 * max(n for n, _ in cumulants)
    own_moments = (1, 0), *((k % 2, k) for k in range(1, highest + 1))
    return BinCorrelators(
        cumulants,
        partners.weighed_by,
        signed,
        own_moments,
        vectors=partners.vectors,
        of_higher_harmonics=True,
    )


plan_of = cache(MethodPlan)
