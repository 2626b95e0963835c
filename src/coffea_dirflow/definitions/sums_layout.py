"""Which sets of correlators and which arrays the settings call for.

This is the one place that spells the names of the arrays. They are file format, and so is the order
among arrays whose names start alike: see docs/file-format.md.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from . import layout
from .correlator_sets import (
    NOT_STORED,
    DifferentialSet,
    IntegratedSet,
    ReferenceSet,
    SpectrumSet,
    StoredArray,
    single_particle_columns,
)
from .correlators import BinCorrelators
from .methods.plan import CumulantFamilies, MethodPlan
from .recorded import WeightColumn
from .settings import Settings


class MethodSets(NamedTuple):
    """The integrated sets of `MethodPlan.main`, `MethodPlan.of_reference` and `.higher`."""

    plan: MethodPlan
    main: IntegratedSet
    of_reference: IntegratedSet | None
    higher: IntegratedSet | None


class SumsLayout:
    """The records of all that is summed with some settings."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        #: Every array that is stored, by its name.
        self.arrays: dict[str, StoredArray] = {}
        #: Every differential set. Those of a spectrum come in the same order for each spectrum.
        self.differential: list[DifferentialSet] = []

        self.totals = self._add("totals", (), len(layout.TOTALS), kind=int)
        reasons = len(settings.skip_reasons)
        self.skipped = self._add("skipped", (settings.classes,), reasons, kind=int)
        self.repeated_particles = self._add("repeated_particles", (), 1, kind=int, since=8)
        self.weight_sizes = {x: self._weight_sizes(x) for x in settings.weight_columns}
        self.subevent_counts = {
            name: self._add(f"subevent:{name}", (), len(layout.PARTICLE_COUNTS), kind=int)
            for name in settings.used_subevents
        }
        self.spectrum_counts = {
            name: self._add(f"spectrum:{name}", (), len(layout.PARTICLE_COUNTS), kind=int)
            for name, spectrum in settings.spectra.items()
            if spectrum.stands_alone
        }
        self.daughter_counts = {
            name: self._add(f"daughters:{name}", (), len(layout.DAUGHTER_COUNTS), kind=int)
            for name, spectrum in settings.spectra.items()
            if spectrum.daughters
        }
        #: Their noise is far below that of any cumulant, so they are not kept by subsample.
        self.recoil_of_subevents = {
            name: self._add(f"recoil:{name}", (settings.classes, 1), *layout.RECOIL_SHAPE)
            for name in settings.recoiling
        }

        self.reference = self._reference()
        self.spectra = {name: self._spectrum(name) for name in settings.spectra}
        #: The set of a differential correlation is that of its partners.
        self.correlations = {name: self._correlation(name) for name in settings.correlations}
        plans = settings.plans
        self.methods = {name: self._method(name, plans[name]) for name in sorted(plans)}
        for name in plans:
            for spectrum in settings.spectra:
                self._method_in_bins(name, spectrum)
            for spectrum_or_reference in (*settings.spectra, None):
                self._higher_in_bins(name, spectrum_or_reference)

        #: Every integrated set, in the order that a calibration holds them.
        self.integrated: list[IntegratedSet] = [self.reference]
        self.integrated += [self.correlations[name] for name in sorted(self.correlations)]
        for method in self.methods.values():
            self.integrated += filter(None, (method.main, method.of_reference, method.higher))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())

    def in_bins(
        self, spectrum: str | None, partners: IntegratedSet | None
    ) -> list[DifferentialSet]:
        """List the sets that correlate this spectrum's particles with these partners."""
        return [x for x in self.differential if x.spectrum == spectrum and x.partners is partners]

    def _add(
        self, name: str, leading: tuple[int, ...], *columns: int, when: Any = True, **options: Any
    ) -> StoredArray:
        """Declare an array, if the condition ``when`` holds. Several sets may declare one name."""
        if not when:
            return NOT_STORED
        return self.arrays.setdefault(name, StoredArray(name, leading, columns, **options))

    def _by_event(self, name: str, *columns: int, **options: Any) -> StoredArray:
        """Declare an array shaped (C, S, *columns)."""
        leading = self.settings.classes, self.settings.subsamples
        return self._add(name, leading, *columns, **options)

    def _by_bin(self, name: str, spectrum: str, *columns: int, **options: Any) -> StoredArray:
        """Declare an array shaped (C, S, *bins, *columns)."""
        settings = self.settings
        leading = settings.classes, settings.subsamples, *settings.spectra[spectrum].shape
        return self._add(name, leading, *columns, spectrum=spectrum, **options)

    def _weight_sizes(self, column: WeightColumn) -> StoredArray:
        shape = 2, len(layout.SIZE_EXPONENTS), len(layout.SIZE_COLUMNS)
        kind = "spectrum_sizes" if column.of_spectrum else "sizes"
        return self._add(f"{kind}:{column.keyword}:{column.owner}", (), *shape, since=8)

    def _tally(self, name: str, **options: Any) -> StoredArray:
        return self._by_event(name, len(self.settings.outcomes), kind=int, **options)

    def _yields(self, name: str, spectrum: str, owner: str) -> StoredArray:
        columns, when = len(layout.YIELD_COLUMNS), self.settings.has_yields(spectrum)
        return self._by_bin(name, spectrum, columns, owner=owner, since=8, when=when)

    def _partner_drift(self, name: str, correlators: BinCorrelators, since: int = 1) -> StoredArray:
        columns = len(correlators.cumulants), len(layout.PARTNER_DRIFT_COLUMNS)
        when = self.settings.calibrated and correlators.partners.slots
        return self._by_event(name, *columns, when=when, since=since)

    def _reference(self) -> ReferenceSet:
        """Declare the default cumulants."""
        settings, by_event = self.settings, self._by_event
        correlators, radii = settings.correlators, len(settings.r0)
        responses = len(layout.RESPONSE_PAIRS) + len(layout.ACCEPTANCE_HARMONICS)
        calibrated = len(layout.CALIBRATED_COLUMNS)
        balances = {
            name: by_event(f"balance:{name}", len(layout.BALANCE_COLUMNS), kind=complex, since=9)
            for name in settings.collections[0]
        }
        return ReferenceSet(
            key="moments",
            correlators=correlators,
            events=by_event("events", len(layout.EVENT_COLUMNS)),
            moments=by_event("moments", len(correlators.series.indices), kind=complex),
            response=by_event("response", responses, kind=complex),
            balances=balances,
            calibrated=by_event("calibrated", calibrated, when=settings.calibrated),
            partner_drift=self._partner_drift("trends", layout.default_bins(signed=False)),
            grid=by_event("grid", radii, len(layout.GRID_POINTS), when=radii),
        )

    def _spectrum(self, name: str) -> SpectrumSet:
        """Declare the default cumulants of a spectrum, and those of its ``orders``."""
        spectrum, owner = self.settings.spectra[name], f"the spectrum {name!r}"
        calibrated, radii = self.settings.calibrated, len(self.settings.r0)

        def by_bin(kind: str, *columns: int, when: Any = True) -> StoredArray:
            return self._by_bin(f"{kind}:{name}", name, *columns, owner=owner, when=when)

        default = SpectrumSet(
            spectrum=name,
            correlators=spectrum.correlators,
            partners=self.reference,
            moments=by_bin("bins", spectrum.correlators.width),
            partner_drift=self.reference.partner_drift,
            yields=self._yields(f"yields:{name}", name, owner),
            drift=by_bin("bin_drift", len(layout.BIN_DRIFT_COLUMNS), when=calibrated),
            recoil=self._add(
                f"bin_recoil:{name}",
                (self.settings.classes, 1, *spectrum.shape),
                *layout.RECOIL_SHAPE,
                spectrum=name,
                owner=owner,
                when=self.settings.column_of(name, "recoil"),
            ),
            grid_weights=by_bin("bin_weights", len(layout.GRID_BIN_COLUMNS), when=radii),
            grid=by_bin("bin_grid", radii, 2, layout.GRID_BIN_POINTS, when=radii),
        )
        self.differential.append(default)
        higher = spectrum.higher_correlators
        if higher:
            of_orders = DifferentialSet(
                spectrum=name,
                correlators=higher,
                partners=self.reference,
                moments=by_bin("higher_bins", higher.width),
                partner_drift=self._partner_drift(f"higher_trends:{name}", higher),
            )
            self.differential.append(of_orders)
        return default

    def _correlation(self, name: str) -> IntegratedSet:
        """Declare a correlation. If it is differential, return the set of its partners."""
        asked, owner = self.settings.correlations[name], f"the correlation {name!r}"
        key, spectrum = f"correlation:{name}", asked.spectrum
        moments = len(asked.partner_correlators.series.indices)
        partners = IntegratedSet(
            key=key,
            correlators=asked.partner_correlators,
            moments=self._by_event(key, moments, kind=complex, owner=owner, when=spectrum is None),
            tally=self._tally(f"correlation_events:{name}", owner=owner),
            in_cutflow=f"correlations[{name!r}]",
        )
        if spectrum is not None:
            correlators = asked.bin_correlators(self.settings.spectra[spectrum].has_factor)
            in_bins = DifferentialSet(
                spectrum=spectrum,
                correlators=correlators,
                partners=partners,
                moments=self._by_bin(key, spectrum, correlators.width, owner=owner),
                partner_drift=self._partner_drift(f"trends:{name}", correlators),
                yields=self._yields(f"correlation_yields:{name}", spectrum, owner),
            )
            self.differential.append(in_bins)
        return partners

    def _method(self, name: str, plan: MethodPlan) -> MethodSets:
        """Declare a method's own subevents, and the reference against them."""

        def declared(kind: str, cumulants: CumulantFamilies, **options: Any) -> IntegratedSet:
            key, correlators = f"{kind}:{name}", cumulants.correlators
            particles = tuple(x for x in correlators.subevents if x not in plan.given)
            singles = single_particle_columns(len(particles))
            return IntegratedSet(
                key=key,
                correlators=correlators,
                moments=self._by_event(key, len(correlators.series.indices), kind=complex),
                tally=self._tally(f"{kind}_events:{name}"),
                particles=particles,
                singles=self._by_event(f"{kind}_singles:{name}", singles, kind=complex),
                **options,
            )

        main = declared("method", plan.main, in_cutflow=f"methods[{name!r}]")
        of_reference = higher = None
        if plan.of_reference:
            of_reference = declared("method_reference", plan.of_reference, within=main)
        if plan.higher:
            key, moments = f"method_higher:{name}", len(plan.higher.series.indices)
            higher = IntegratedSet(
                key=key,
                correlators=plan.higher,
                moments=self._by_event(key, moments, kind=complex),
                tally=self._tally(f"method_higher_events:{name}"),
                in_cutflow=f"methods[{name!r}] up_to",
                within=main,
            )
        return MethodSets(plan, main, of_reference, higher)

    def _higher_in_bins(self, name: str, spectrum: str | None) -> None:
        """Declare what gives a method's v3 and v4, in a spectrum's bins or for the reference."""
        plan, higher = self.methods[name].plan, self.methods[name].higher
        if higher is None:
            return
        if spectrum is None:
            correlators, partner_drift = plan.binned_higher(signed=False), NOT_STORED
            moments = self._by_event(f"method_higher_reference:{name}", correlators.width)
        else:
            correlators = plan.binned_higher(self.settings.spectra[spectrum].signed)
            partner_drift = self._partner_drift(f"method_higher_trends:{name}", correlators)
            moments = self._by_bin(
                f"method_higher_bins:{name}:{spectrum}",
                spectrum,
                correlators.width,
                owner=f"the method {name!r} in the spectrum {spectrum!r}",
            )
        in_bins = DifferentialSet(
            spectrum=spectrum,
            correlators=correlators,
            partners=higher,
            moments=moments,
            partner_drift=partner_drift,
        )
        self.differential.append(in_bins)

    def _method_in_bins(self, name: str, spectrum: str) -> None:
        """Declare what a method measures in the bins of one spectrum."""
        plan, main, *_ = self.methods[name]
        owner, sides = f"the method {name!r} in the spectrum {spectrum!r}", plan.sides
        signed, middle = self.settings.spectra[spectrum].has_factor, plan.method.middle
        has_inside = self.settings.may_lie_in(spectrum, middle)
        of_first: dict[str, Any] = {
            "yields": self._yields(f"method_yields:{name}:{spectrum}", spectrum, owner),
            "shared": self._by_bin(
                f"method_shared:{name}:{spectrum}", spectrum, len(sides), owner=owner, when=sides
            ),
            "sides": sides,
            "in_middle": self._by_bin(
                f"method_middle:{name}:{spectrum}",
                spectrum,
                1,
                owner=owner,
                when=has_inside,
                since=9,
            ),
            "middle": middle,
        }
        usual, inside = plan.binned(signed), plan.binned_inside(signed) if has_inside else []
        for k, correlators in enumerate(usual + inside):
            array, since = f"method_bins:{name}:{k}:{spectrum}", 1 if k < len(usual) else 9
            in_bins = DifferentialSet(
                spectrum=spectrum,
                correlators=correlators,
                partners=main,
                moments=self._by_bin(array, spectrum, correlators.width, owner=owner, since=since),
                partner_drift=self._partner_drift(f"method_trends:{name}:{k}", correlators, since),
                **(of_first if k == 0 else {}),
            )
            self.differential.append(in_bins)
