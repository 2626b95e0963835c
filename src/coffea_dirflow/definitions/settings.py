"""The choices that sums were made with: plain data that travels with them and guards merging."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache
from typing import Any

from . import layout
from .axes import Axis
from .correlators import REFERENCE, BinCorrelators, Correlators, Slot, Slots, reference_slots
from .methods.known import stored_method
from .methods.method import Method
from .methods.plan import MethodPlan, plan_of
from .plain_data import with_plain_text
from .recorded import (
    AnySubeventSettings,
    ColumnName,
    CorrelationSettings,
    GivenSettings,
    SpectrumSettings,
    SubeventSettings,
    WeightColumn,
)
from .reference_indices import C3, C5, conjugate, harmonics_of, pure_index
from .series import Index
from .source_text import SourceTexts
from .strata import StratumAxis

DEFAULT_CUMULANTS = (C3, C5, *(pure_index(n, k) for n in (1, 2) for k in (2, 4)))


@dataclass(frozen=True)
class Settings:
    """The processor's keywords as plain data, with names in the place of its columns."""

    reference: ColumnName = 1.0
    w1: ColumnName = 1.0
    w2: ColumnName = 1.0
    particle_weight: ColumnName = 1.0
    event_weight: ColumnName = 1.0
    weighting: str = "triplets"
    centrality: Axis | None = None
    spectra: dict[str, SpectrumSettings] = field(default_factory=dict)
    #: Multi-indices beyond `DEFAULT_CUMULANTS`.
    cumulants: tuple[Index, ...] = ()
    #: One number for each class.
    multiplicity: tuple[int, ...] | None = None
    r0: tuple[float, ...] = ()
    subsamples: int = 32
    seed: int = 0
    subevents: dict[str, AnySubeventSettings] = field(default_factory=dict)
    correlations: dict[str, CorrelationSettings] = field(default_factory=dict)
    strata: tuple[StratumAxis, ...] = ()
    #: Whether this is the second pass.
    calibrated: bool = False
    methods: dict[str, Method] = field(default_factory=dict)
    rotate: bool = False
    recoil: ColumnName | None = None
    #: Of the columns that are functions, for display alone.
    sources: SourceTexts = field(default_factory=dict, compare=False)
    #: Whether events lie in the subsamples that a nominal analysis gave them.
    is_variation: bool = field(default=False, compare=False)

    @property
    def classes(self) -> int:
        return self.centrality.size if self.centrality else 1

    @property
    def class_axes(self) -> tuple[Axis, ...]:
        return (self.centrality,) if self.centrality else ()

    @property
    def class_names(self) -> list[str]:
        """How messages name each class. Without a centrality axis, the one class has no name."""
        axis = self.centrality
        return [f"{axis.name} {name}" for name in axis.bin_names] if axis else [""]

    def dimensions(self, spectrum: str | None) -> tuple[Axis, ...]:
        """The axes of a spectrum's results; for None, those of integrated ones."""
        return *self.class_axes, *(() if spectrum is None else self.spectra[spectrum].axes)

    def flow_orders(self, harmonic: int) -> list[int]:
        """The even k for which c_n{k} was asked for."""
        return _flow_orders(self.cumulants, harmonic)

    @property
    def correlators(self) -> Correlators:
        """The correlators of the default cumulants."""
        return _reference_correlators(self.cumulants)

    def slots_in_weight(self, correlators: Correlators | BinCorrelators) -> Slots:
        """The slots that give an event more weight if the detector saw more of their particles.

        Each puts a factor N(Φ) into the weight of a plane, Eq. (12). A fixed multiplicity has none.
        """
        counted = correlators.weighed_by if self.weighting == "triplets" else ()
        return tuple(x for x in counted if not (self.multiplicity and x.subevent == REFERENCE))

    @property
    def used_subevents(self) -> list[str]:
        """The subevents that a correlation or a method names, besides the reference.

        No other subevent is read.
        """
        named = {slot.subevent for x in self.correlations.values() for slot in x.partners}
        named |= {name for method in self.methods.values() for name in method.subevents}
        return sorted(named - {REFERENCE})

    @property
    def collections(self) -> list[dict[str, AnySubeventSettings]]:
        """The subevents in use, by collection. The first holds the reference, as its first."""
        columns = self.reference, self.w1, self.w2, self.particle_weight
        reference = SubeventSettings(None, *columns, recoil=self.recoil)
        found: dict[Any, dict[str, AnySubeventSettings]] = {None: {REFERENCE: reference}}
        for name in self.used_subevents:
            subevent = self.subevents[name]
            collection = subevent.particles if isinstance(subevent, SubeventSettings) else (name,)
            found.setdefault(collection, {})[name] = subevent
        return list(found.values())

    def collection_of(self, spectrum: str | None) -> int | None:
        """Find a spectrum's particles among the `collections`; None if no subevent has them.

        For None, it finds those of the reference.
        """
        particles = None if spectrum is None else self.spectra[spectrum].particles
        for k, subevents in enumerate(self.collections):
            first = next(iter(subevents.values()))
            if isinstance(first, SubeventSettings) and first.particles == particles:
                return k
        return None

    def may_lie_in(self, spectrum: str, subevent: str) -> bool:
        """Whether a subevent may hold a spectrum's particles, or their daughters."""
        own, collections = self.collection_of(spectrum), self.collections
        if own is not None and subevent in collections[own]:
            return True
        return bool(self.spectra[spectrum].daughters) and subevent in collections[0]

    def column_of(self, spectrum: str, keyword: str) -> ColumnName | None:
        """Give a spectrum's ``particle_weight`` or ``recoil``, its own or the one it inherits."""
        of_spectrum = self.spectra[spectrum]
        inherits = of_spectrum.particles is None and getattr(of_spectrum, keyword) is None
        return getattr(self if inherits else of_spectrum, keyword)

    @property
    def other_particles(self) -> list[str]:
        """The subevents in use that are made of the particles of another collection."""
        others = (item for collection in self.collections[1:] for item in collection.items())
        return [name for name, x in others if isinstance(x, SubeventSettings)]

    @property
    def with_offsets(self) -> list[str]:
        """The subevents of other detectors, whose mean vector is shown for each stratum."""
        if not self.strata or self.is_variation:
            return []
        others = (name for collection in self.collections[1:] for name in collection)
        return [name for name in others if name not in self.true_planes.values()]

    @property
    def recoiling(self) -> list[str]:
        """The subevents in use that share the recoil, with the reference first if it does."""
        used = (item for collection in self.collections for item in collection.items())
        return [name for name, x in used if isinstance(x, SubeventSettings) and x.recoil]

    @property
    def with_recoil_in_higher_harmonics(self) -> list[str]:
        """The methods whose v3 and v4 are measured against a side that shares the recoil."""
        higher = ((name, x.subevents[:2]) for name, x in self.methods.items() if x.up_to > 2)
        return [name for name, sides in higher if set(sides) & set(self.recoiling)]

    @property
    def weight_columns(self) -> list[WeightColumn]:
        """The weights in use that are no plain numbers."""
        found = [(REFERENCE, "event_weight", self.event_weight)]
        for collection in self.collections:
            for subevent, settings in collection.items():
                found += [(subevent, keyword, x) for keyword, x in settings.weights.items()]
        columns = [WeightColumn(owner, key, x) for owner, key, x in found if isinstance(x, str)]
        for name, spectrum in self.spectra.items():
            for keyword, x in (("particle_weight", spectrum.particle_weight), ("w1", spectrum.w1)):
                if isinstance(x, str):
                    columns.append(WeightColumn(name, keyword, x, of_spectrum=True))
        return columns

    @property
    def plans(self) -> dict[str, MethodPlan]:
        """What is summed for each method."""
        given = {name for name, x in self.subevents.items() if isinstance(x, GivenSettings)}
        channels = {x for x in self.other_particles if self.subevents[x].has_particle_weights}
        plans = {}
        for name, method in self.methods.items():
            own = frozenset(method.subevents)
            plans[name] = plan_of(method, own & given, own & channels)
        return plans

    @property
    def true_planes(self) -> dict[str, str]:
        """For each method that has the true reaction plane, the subevent that holds its angle."""
        return {name: x.true_plane for name, x in self.methods.items() if x.true_plane}

    @property
    def component_pairs(self) -> list[tuple[str, str]]:
        """The names of each two methods that differ only in their component, with x first."""
        of_x = ((name, x) for name, x in self.methods.items() if x.projection.sign > 0)
        return [
            (name, other)
            for name, method in of_x
            for other, of_y in self.methods.items()
            if of_y == method.other_component
        ]

    @property
    def reference_alone(self) -> bool:
        """Whether nothing can use the events that the reference skips."""
        return not (self.correlations or self.methods)

    def has_yields(self, spectrum: str) -> bool:
        """Whether particles differ in weight, so that a bin's count is not enough to average by."""
        weights = self.column_of(spectrum, "particle_weight"), self.event_weight
        return any(isinstance(x, str) for x in weights)

    @property
    def highest_order(self) -> int:
        return int(self.correlators.series.orders[-1])

    @property
    def fewest_particles(self) -> tuple[int, ...]:
        """How many reference particles an event needs, in each class."""
        return self.multiplicity or (self.highest_order,) * self.classes

    @property
    def skip_reasons(self) -> tuple[str, ...]:
        with_strata = layout.STRATA_SKIP_REASONS * bool(self.strata)
        return layout.SKIP_REASONS + with_strata + layout.CALIBRATED_SKIP_REASONS * self.calibrated

    @property
    def outcomes(self) -> tuple[str, ...]:
        """What can become of an event that a correlation or a method is offered."""
        return layout.EVENT_OUTCOMES + (layout.WITHOUT_CALIBRATION,) * self.calibrated

    def of_calibration(self) -> Settings:
        """Give the settings that a calibration depends on, which have no particles of interest."""
        asked, used = self.correlations.items(), {x: self.subevents[x] for x in self.used_subevents}
        of_particles = ((name, x) for name, x in used.items() if isinstance(x, SubeventSettings))
        return replace(
            self,
            spectra={},
            subsamples=Settings.subsamples,
            seed=self.seed if self.multiplicity or self.rotate else Settings.seed,
            subevents=used | {name: replace(x, recoil=None) for name, x in of_particles},
            recoil=None,
            correlations={k: CorrelationSettings(x.partners) for k, x in asked if x.partners},
            calibrated=False,
            sources={},
            is_variation=False,
        )

    def described(self) -> Iterator[tuple[str, Any]]:
        """Each setting under the name that the user knows it by."""
        for name in (item.name for item in fields(self) if item.compare):
            value = getattr(self, name)
            if name == "cumulants":
                yield name, [harmonics_of(index) for index in value]
            elif name == "correlations":
                yield name, sorted(value)
                yield from ((f"{name}[{key!r}]", list(x.slots)) for key, x in value.items())
            elif name == "methods":
                yield name, sorted(value)
                yield from ((f"{name}[{key!r}]", method) for key, method in value.items())
            elif name in ("spectra", "subevents"):
                yield name, sorted(value)
                for key, entry in value.items():
                    for item in fields(entry):
                        yield f"{name}[{key!r}] {item.name}", getattr(entry, item.name)
            else:
                yield name, value

    def differences(self, other: Settings, here: str = "one", there: str = "the other") -> str:
        """Say in one text how two settings differ, which are called ``here`` and ``there``."""
        mine, theirs = dict(self.described()), dict(other.described())
        return "; ".join(
            f"{name} is {value!r} in {here} and {theirs[name]!r} in {there}"
            for name, value in mine.items()
            if name in theirs and value != theirs[name]
        )

    def require_same(self, other: Settings) -> None:
        """Raise a ValueError that names the differences, if sums with these two cannot merge."""
        if self.calibrated != other.calibrated:
            raise ValueError(
                "cannot merge calibrated sums with uncalibrated ones, which would count the "
                "detector's changes as flow: merge first passes with each other, and second passes "
                "with each other"
            )
        differences = self.differences(other)
        if differences:
            raise ValueError(
                f"cannot merge sums made with different settings: {differences}. "
                "Rerun one of them with the other's settings, or keep them as separate datasets"
            )

    def to_plain(self) -> dict[str, Any]:
        """Give dicts, tuples, texts and numbers, which JSON and any later release can read."""
        plain = asdict(self)
        for correlation in plain["correlations"].values():
            correlation["slots"] = tuple(map(tuple, correlation["slots"]))
        for name, method in self.methods.items():
            plain["methods"][name]["kind"] = type(method).__name__
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Settings:
        """Build settings from what `to_plain` gave, in this format or in an earlier one."""

        def tuples(value: Any) -> Any:
            return tuple(map(tuples, value)) if isinstance(value, list | tuple) else value

        def build(kind: Any, given: dict[str, Any], **nested: Any) -> Any:
            return kind(**{key: tuples(value) for key, value in given.items()} | nested)

        plain = with_plain_text(plain)
        spectra = {
            name: build(SpectrumSettings, item, axes=tuple(map(Axis.from_plain, item["axes"])))
            for name, item in plain["spectra"].items()
        }
        centrality = plain["centrality"] and Axis.from_plain(plain["centrality"])
        # Format 1 has no subevents or correlations, 2 no strata, 3 no methods, 5 no rotate,
        # 6 no sources and no variations, 8 no recoil, 9 no spectra of other collections,
        # 10 no w1 of a spectrum and no sign of a vector.
        subevents = {
            name: build(SubeventSettings if item["kind"] == "Subevent" else GivenSettings, item)
            for name, item in plain.get("subevents", {}).items()
        }
        correlations = {
            name: build(CorrelationSettings, item, slots=tuple(Slot(*x) for x in item["slots"]))
            for name, item in plain.get("correlations", {}).items()
        }
        nested = {"spectra": spectra, "subevents": subevents, "correlations": correlations}
        nested["methods"] = {name: stored_method(x) for name, x in plain.get("methods", {}).items()}
        nested["sources"] = {key: tuple(x) for key, x in plain.get("sources", {}).items()}
        strata = (x if isinstance(x, str) else Axis.from_plain(x) for x in plain.get("strata", ()))
        return build(cls, plain, centrality=centrality, strata=tuple(strata), **nested)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A processor pickled in an earlier format lacks the later fields.
        self.__dict__.update(vars(Settings(**state)))


def _flow_orders(further: tuple[Index, ...], harmonic: int) -> list[int]:
    return [k for k in (2, 4, 6, 8) if pure_index(harmonic, k) in DEFAULT_CUMULANTS + further]


@cache
def _reference_correlators(further: tuple[Index, ...]) -> Correlators:
    """The reference particles' own cumulants, for which events count with their triplets."""
    # An uneven detector mixes c1{k} and c2{k}, so either one needs the other.
    orders = sorted({*_flow_orders(further, 1), *_flow_orders(further, 2)})
    indices = (*DEFAULT_CUMULANTS, *further, *(pure_index(n, k) for n in (1, 2) for k in orders))
    correlations = tuple(reference_slots(harmonics_of(index)) for index in indices)
    return Correlators(correlations, weighed_by=reference_slots(harmonics_of(C3)))


def further_cumulants(indices: list[Index]) -> tuple[Index, ...]:
    """Put the user's ``cumulants=`` into one form, so that equivalent requests can merge."""
    canonical = {max(index, conjugate(index)) for index in indices}
    return tuple(sorted(canonical - set(DEFAULT_CUMULANTS)))
