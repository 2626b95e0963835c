"""The choices that sums were made with: plain data that travels with them and guards merging."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache
from math import prod
from typing import Any, NamedTuple

from . import layout
from .axes import Axis
from .correlators import REFERENCE, BinCorrelators, Correlators, Slot, Slots, reference_slots
from .methods.checks import stored_method
from .methods.method import Method
from .methods.plan import CumulantFamilies, MethodPlan, plan_of
from .methods.reaction_plane import TruePlane
from .plain_data import with_plain_text
from .recorded import (
    AnySubeventSettings,
    ColumnName,
    CorrelationSettings,
    GivenSettings,
    SpectrumSettings,
    SubeventSettings,
    WeightColumn,
    correlators_of_correlation,
)
from .reference_indices import C3, C5, conjugate, harmonics_of, pure_index
from .series import Index
from .source_text import SourceTexts
from .strata import StratumAxis

DEFAULT_CUMULANTS = (C3, C5, *(pure_index(n, k) for n in (1, 2) for k in (2, 4)))


class ArrayLayout(NamedTuple):
    shape: tuple[int, ...]
    kind: type
    #: Whether the first dimension is the class.
    by_class: bool = True
    #: The spectrum whose bins follow the class and the subsample.
    spectrum: str | None = None
    #: What the user would have to shrink.
    owner: str = "the integrated sums"
    #: The first format that holds it. Earlier sums open with zeros there.
    since: int = 1

    @property
    def nbytes(self) -> int:
        return prod(self.shape) * (16 if self.kind is complex else 8)


@dataclass(frozen=True)
class Settings:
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
        """How messages name each class; without centrality, the one class has no name."""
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
        return _reference_correlators(self.cumulants)

    def yields_in(self, correlators: Correlators | BinCorrelators) -> Slots:
        """The slots that give an event more weight if the detector saw more of their particles."""
        counted = correlators.weighed_by if self.weighting == "triplets" else ()
        return tuple(x for x in counted if not (self.multiplicity and x.subevent == REFERENCE))

    @property
    def used_subevents(self) -> list[str]:
        """Those that a correlation or a method names, besides the reference. No other is read."""
        named = {slot.subevent for x in self.correlations.values() for slot in x.partners}
        named |= {name for method in self.methods.values() for name in method.subevents}
        return sorted(named - {REFERENCE})

    @property
    def collections(self) -> list[dict[str, AnySubeventSettings]]:
        """The subevents in use, by collection. The first holds the reference, as its first."""
        reference = SubeventSettings(None, self.reference, self.w1, self.w2, self.particle_weight)
        found: dict[Any, dict[str, AnySubeventSettings]] = {None: {REFERENCE: reference}}
        for name in self.used_subevents:
            subevent = self.subevents[name]
            collection = subevent.particles if isinstance(subevent, SubeventSettings) else (name,)
            found.setdefault(collection, {})[name] = subevent
        return list(found.values())

    @property
    def weight_columns(self) -> list[WeightColumn]:
        """Those in use that are no plain numbers."""
        found = [(REFERENCE, "event_weight", self.event_weight)]
        for collection in self.collections:
            for subevent, settings in collection.items():
                found += [(subevent, keyword, x) for keyword, x in settings.weights.items()]
        return [WeightColumn(owner, key, x) for owner, key, x in found if isinstance(x, str)]

    def correlators_of(self, correlation: str) -> Correlators | BinCorrelators:
        asked = self.correlations[correlation]
        signed = asked.spectrum is not None and self.spectra[asked.spectrum].signed
        return correlators_of_correlation(asked, signed)

    @property
    def plans(self) -> dict[str, MethodPlan]:
        """What is summed for each method."""
        given = {name for name, x in self.subevents.items() if isinstance(x, GivenSettings)}
        return {
            name: plan_of(method, frozenset(given & set(method.subevents)))
            for name, method in self.methods.items()
        }

    @property
    def stages(self) -> list[tuple[str, CumulantFamilies]]:
        """Those of all methods, each with its method's name, in the order of the names."""
        plans = self.plans
        return [(name, stage) for name in sorted(plans) for stage in plans[name].stages]

    @property
    def true_planes(self) -> dict[str, str]:
        """For each `ReactionPlane` among the methods, the subevent that holds its angle."""
        return {name: x.plane for name, x in self.methods.items() if isinstance(x, TruePlane)}

    @property
    def reference_alone(self) -> bool:
        """Whether nothing can use the events that the reference skips."""
        return not (self.correlations or self.methods)

    @property
    def has_yields(self) -> bool:
        """Whether particles differ in weight, so that a bin's count is not enough to average by."""
        return isinstance(self.particle_weight, str) or isinstance(self.event_weight, str)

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
    def correlation_events(self) -> tuple[str, ...]:
        return layout.CORRELATION_EVENTS + (layout.WITHOUT_CALIBRATION,) * self.calibrated

    def of_calibration(self) -> Settings:
        """Without all that a calibration does not depend on, such as the particles of interest."""
        asked = self.correlations.items()
        return replace(
            self,
            spectra={},
            subsamples=Settings.subsamples,
            seed=self.seed if self.multiplicity or self.rotate else Settings.seed,
            subevents={name: self.subevents[name] for name in self.used_subevents},
            correlations={k: CorrelationSettings(x.partners) for k, x in asked if x.partners},
            calibrated=False,
            sources={},
            is_variation=False,
        )

    def array_layout(self) -> dict[str, ArrayLayout]:
        """Each array of the sums, by its name in docs/file-format.md."""
        groups = (self.classes, self.subsamples)

        def binned(spectrum: str, owner: str, *columns: int) -> ArrayLayout:
            shape = (*groups, *self.spectra[spectrum].shape, *columns)
            return ArrayLayout(shape, float, spectrum=spectrum, owner=owner)

        def trends(cumulants: int) -> ArrayLayout:
            return ArrayLayout((*groups, cumulants, len(layout.PARTNER_DRIFT_COLUMNS)), float)

        def add_yields(name: str, spectrum: str, owner: str) -> None:
            if self.has_yields:
                arrays[name] = binned(spectrum, owner, len(layout.YIELD_COLUMNS))._replace(since=8)

        responses = len(layout.RESPONSE_PAIRS) + len(layout.ACCEPTANCE_HARMONICS)
        arrays = {
            "totals": ArrayLayout((len(layout.TOTALS),), int, by_class=False),
            "skipped": ArrayLayout((self.classes, len(self.skip_reasons)), int),
            "events": ArrayLayout((*groups, len(layout.EVENT_COLUMNS)), float),
            "moments": ArrayLayout((*groups, len(self.correlators.series.indices)), complex),
            "response": ArrayLayout((*groups, responses), complex),
        }
        arrays["repeated_particles"] = ArrayLayout((1,), int, by_class=False, since=8)
        for column in self.weight_columns:
            sizes = 2, len(layout.SIZE_EXPONENTS), len(layout.SIZE_COLUMNS)
            arrays[column.array] = ArrayLayout(sizes, float, by_class=False, since=8)
        if self.calibrated:
            arrays["calibrated"] = ArrayLayout((*groups, len(layout.CALIBRATED_COLUMNS)), float)
            arrays["trends"] = trends(len(layout.BIN_CUMULANTS))
        if radii := len(self.r0):
            arrays["grid"] = ArrayLayout((*groups, radii, len(layout.GRID_POINTS)), float)
        for name, spectrum in self.spectra.items():
            owner = f"the spectrum {name!r}"
            arrays[f"bins:{name}"] = binned(name, owner, spectrum.correlators.width)
            add_yields(f"yields:{name}", name, owner)
            if self.calibrated:
                arrays[f"bin_drift:{name}"] = binned(name, owner, len(layout.BIN_DRIFT_COLUMNS))
            if higher := spectrum.higher_correlators:
                arrays[f"higher_bins:{name}"] = binned(name, owner, higher.width)
                if self.calibrated:
                    arrays[f"higher_trends:{name}"] = trends(len(higher.cumulants))
            if radii:
                arrays[f"bin_weights:{name}"] = binned(name, owner, len(layout.GRID_BIN_COLUMNS))
                arrays[f"bin_grid:{name}"] = binned(name, owner, radii, 2, layout.GRID_BIN_POINTS)
        for name in self.used_subevents:
            counts = (len(layout.PARTICLE_COUNTS),)
            arrays[f"subevent:{name}"] = ArrayLayout(counts, int, by_class=False)
        for name, asked in self.correlations.items():
            owner, tally = f"the correlation {name!r}", (*groups, len(self.correlation_events))
            arrays[f"correlation_events:{name}"] = ArrayLayout(tally, int, owner=owner)
            if isinstance(correlators := self.correlators_of(name), Correlators):
                shape = (*groups, len(correlators.series.indices))
                arrays[f"correlation:{name}"] = ArrayLayout(shape, complex, owner=owner)
            else:
                arrays[f"correlation:{name}"] = binned(
                    str(asked.spectrum), owner, correlators.width
                )
                add_yields(f"correlation_yields:{name}", str(asked.spectrum), owner)
                if self.calibrated and asked.partners:
                    arrays[f"trends:{name}"] = trends(1)
        for name, stage in self.stages:
            parts = {
                "": (len(stage.correlators.series.indices), complex),
                "_events": (len(self.correlation_events), int),
                "_singles": (stage.single_particle_columns, complex),
            }
            for part, (size, kind) in parts.items():
                arrays[f"{stage.prefix}{part}:{name}"] = ArrayLayout((*groups, size), kind)
        for name, plan in self.plans.items():
            for key, spectrum in self.spectra.items():
                owner = f"the method {name!r} in the spectrum {key!r}"
                for k, bins in enumerate(plan.binned(spectrum.signed)):
                    arrays[f"method_bins:{name}:{k}:{key}"] = binned(key, owner, bins.width)
                    if self.calibrated:
                        arrays[f"method_trends:{name}:{k}"] = trends(len(bins.cumulants))
                add_yields(f"method_yields:{name}:{key}", key, owner)
                if plan.sides:
                    arrays[f"method_shared:{name}:{key}"] = binned(key, owner, len(plan.sides))
        return arrays

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.array_layout().values())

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
        mine, theirs = dict(self.described()), dict(other.described())
        return "; ".join(
            f"{name} is {value!r} in {here} and {theirs[name]!r} in {there}"
            for name, value in mine.items()
            if name in theirs and value != theirs[name]
        )

    def require_same(self, other: Settings) -> None:
        if self.calibrated != other.calibrated:
            raise ValueError(
                "cannot merge calibrated sums with uncalibrated ones, which would count the "
                "detector's changes as flow: merge first passes with each other, and second passes "
                "with each other"
            )
        if differences := self.differences(other):
            raise ValueError(
                f"cannot merge sums made with different settings: {differences}. "
                "Rerun one of them with the other's settings, or keep them as separate datasets"
            )

    def to_plain(self) -> dict[str, Any]:
        plain = asdict(self)
        for correlation in plain["correlations"].values():
            correlation["slots"] = tuple(map(tuple, correlation["slots"]))
        for name, method in self.methods.items():
            plain["methods"][name]["kind"] = type(method).__name__
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Settings:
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
        # 6 no sources and no variations.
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
    """A canonical form, so that equivalent requests give mergeable sums."""
    canonical = {max(index, conjugate(index)) for index in indices}
    return tuple(sorted(canonical - set(DEFAULT_CUMULANTS)))
