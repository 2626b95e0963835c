"""The choices that sums were made with: plain data that travels with them and guards merging."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from math import prod
from typing import Any

from . import layout
from .axes import Axis
from .ensembles import REFERENCE, BinEnsemble, Ensemble, reference_slots
from .reference_indices import C3, C5, conjugate, harmonics_of, pure_index
from .series import Index

#: Stands for any function: functions cannot be stored or compared.
FUNCTION = "<function>"
#: A column as the settings record it: a field name, a number, or `FUNCTION`.
ColumnName = str | float

DEFAULT_CUMULANTS = (C3, C5, *(pure_index(n, k) for n in (1, 2) for k in (2, 4)))


@dataclass(frozen=True)
class SpectrumSettings:
    axes: tuple[Axis, ...]
    select: ColumnName = 1.0
    sign: ColumnName = 1.0
    #: The ranges of axes that were projected away; they still limit the particles.
    within: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def ensemble(self) -> BinEnsemble:
        return layout.default_bins(signed=self.sign != 1)


@dataclass(frozen=True)
class SubeventSettings:
    #: The collection; None for the processor's own.
    particles: str | None
    select: ColumnName
    w1: ColumnName
    w2: ColumnName
    particle_weight: ColumnName

    @property
    def has_particle_weights(self) -> bool:
        return self.particle_weight != 1

    def factor(self, harmonic: int) -> tuple[int, int]:
        """The (k, n) of a slot's factor w_k e^{inφ}, with k = 0 where the weight is 1."""
        weight = {1: self.w1, 2: self.w2}.get(abs(harmonic), 1)
        return (0 if weight == 1 else abs(harmonic)), harmonic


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
    def ensemble(self) -> Ensemble:
        return _reference_ensemble(self.cumulants)

    @property
    def collections(self) -> list[dict[str, SubeventSettings]]:
        """The subevents in use, by collection. The first holds the reference, as its first."""
        weights = self.w1, self.w2, self.particle_weight
        return [{REFERENCE: SubeventSettings(None, self.reference, *weights)}]

    @property
    def highest_order(self) -> int:
        return int(self.ensemble.series.orders[-1])

    @property
    def fewest_particles(self) -> tuple[int, ...]:
        """How many reference particles an event needs, in each class."""
        return self.multiplicity or (self.highest_order,) * self.classes

    def array_layout(self) -> dict[str, tuple[tuple[int, ...], type]]:
        """The name, shape and type of each array of the sums."""
        groups = (self.classes, self.subsamples)
        responses = len(layout.RESPONSE_PAIRS) + len(layout.ACCEPTANCE_HARMONICS)
        arrays: dict[str, tuple[tuple[int, ...], type]] = {
            "totals": ((len(layout.TOTALS),), int),
            "skipped": ((self.classes, len(layout.SKIP_REASONS)), int),
            "events": ((*groups, len(layout.EVENT_COLUMNS)), float),
            "moments": ((*groups, len(self.ensemble.series.indices)), complex),
            "response": ((*groups, responses), complex),
        }
        if self.r0:
            arrays["grid"] = (*groups, len(self.r0), len(layout.GRID_POINTS)), float
        for name, spectrum in self.spectra.items():
            bins = (*groups, *spectrum.shape)
            arrays[f"bins:{name}"] = (*bins, spectrum.ensemble.width), float
            if self.r0:
                arrays[f"bin_weights:{name}"] = (*bins, len(layout.GRID_BIN_COLUMNS)), float
                arrays[f"bin_grid:{name}"] = (*bins, len(self.r0), 2, layout.GRID_BIN_POINTS), float
        return arrays

    def array_bytes(self) -> dict[str, int]:
        return {
            name: prod(shape) * (16 if kind is complex else 8)
            for name, (shape, kind) in self.array_layout().items()
        }

    def described(self) -> Iterator[tuple[str, Any]]:
        """Each setting under the name that the user knows it by."""
        for name in (item.name for item in fields(self)):
            if name == "cumulants":
                yield name, [harmonics_of(index) for index in self.cumulants]
            elif name == "spectra":
                yield name, sorted(self.spectra)
                for key, spectrum in self.spectra.items():
                    for item in fields(spectrum):
                        yield f"spectra[{key!r}] {item.name}", getattr(spectrum, item.name)
            else:
                yield name, getattr(self, name)

    def require_same(self, other: Settings) -> None:
        mine, theirs = dict(self.described()), dict(other.described())
        differences = [
            f"{name} is {value!r} in one and {theirs[name]!r} in the other"
            for name, value in mine.items()
            if name in theirs and value != theirs[name]
        ]
        if differences:
            raise ValueError(
                f"cannot merge sums made with different settings: {'; '.join(differences)}. "
                "Rerun one of them with the other's settings, or keep them as separate datasets"
            )

    def to_plain(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Settings:
        def tuples(value: Any) -> Any:
            return tuple(map(tuples, value)) if isinstance(value, list | tuple) else value

        def build(kind: Any, given: dict[str, Any], **nested: Any) -> Any:
            return kind(**{key: tuples(value) for key, value in given.items()} | nested)

        spectra = {
            name: build(SpectrumSettings, item, axes=tuple(build(Axis, x) for x in item["axes"]))
            for name, item in plain["spectra"].items()
        }
        centrality = plain["centrality"] and build(Axis, plain["centrality"])
        return build(cls, plain, centrality=centrality, spectra=spectra)


def _flow_orders(further: tuple[Index, ...], harmonic: int) -> list[int]:
    return [k for k in (2, 4, 6, 8) if pure_index(harmonic, k) in DEFAULT_CUMULANTS + further]


@cache
def _reference_ensemble(further: tuple[Index, ...]) -> Ensemble:
    """The reference particles' own cumulants, for which events count with their triplets."""
    # An uneven detector mixes c1{k} and c2{k}, so either one needs the other.
    orders = sorted({*_flow_orders(further, 1), *_flow_orders(further, 2)})
    indices = (*DEFAULT_CUMULANTS, *further, *(pure_index(n, k) for n in (1, 2) for k in orders))
    correlations = tuple(reference_slots(harmonics_of(index)) for index in indices)
    return Ensemble(correlations, weighed_by=reference_slots(harmonics_of(C3)))


def further_cumulants(indices: list[Index]) -> tuple[Index, ...]:
    """A canonical form, so that equivalent requests give mergeable sums."""
    canonical = {max(index, conjugate(index)) for index in indices}
    return tuple(sorted(canonical - set(DEFAULT_CUMULANTS)))
