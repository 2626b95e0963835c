"""Fill the sums of the correlations and the methods, which are both made of subevents."""

from __future__ import annotations

import numpy as np

from ..definitions.correlators import BinCorrelators, Correlators
from ..definitions.methods.plan import CumulantFamilies
from ..definitions.settings import Settings
from ..kernels import binning, events
from .blocks import Block
from .calibrator import CalibratedEvents, Calibrator, partners_in
from .correlator_filling import CorrelatorFilling, EventCorrelators, Partners
from .particles_of_interest import ParticlesOfInterest
from .strata_filling import StrataFilling
from .sum_rows import SumRows


class SubeventFilling:
    """For the block that ``series``, ``strata`` and ``calibrator`` have started."""

    def __init__(
        self,
        settings: Settings,
        series: CorrelatorFilling,
        strata: StrataFilling | None,
        calibrator: Calibrator | None,
        rows: SumRows,
    ) -> None:
        self._settings, self._series, self._rows = settings, series, rows
        self._strata, self._calibrator = strata, calibrator
        self._correlations = {name: settings.correlators_of(name) for name in settings.correlations}
        self._plans = settings.plans
        #: By method and by whether the spectrum has a sign.
        self._binned = {
            (name, spectrum.signed): plan.binned(spectrum.signed)
            for name, plan in self._plans.items()
            for spectrum in settings.spectra.values()
        }
        #: By correlation; and by method, for each of its binned ensembles, in all spectra.
        self._correlation_partners: dict[str, Partners] = {}
        self._method_partners: dict[str, list[Partners]] = {}

    def add_events(self, group: np.ndarray) -> None:
        """The integrated sums, and the partners that `add_bins` needs."""
        for name, correlators in self._correlations.items():
            if isinstance(correlators, Correlators):
                series = self._series.of_events(self._series.tables.integrated[correlators], group)
                self._add_moments("correlation", name, series, group)
            else:
                self._correlation_partners[name] = self._partners_of(name, correlators, group)
        for name, plan in self._plans.items():
            used, calibrated = self._add_stage(name, plan.main, group)
            if plan.of_reference:
                self._add_stage(name, plan.of_reference, used.group)
            if self._settings.spectra:
                self._method_partners[name] = self._partners_of_method(name, used, calibrated)

    def add_bins(self, block: Block, poi: ParticlesOfInterest) -> None:
        for name, correlators in self._correlations.items():
            # Such a spectrum has a stack of its own.
            binned_in = self._settings.correlations[name].spectrum
            if isinstance(correlators, BinCorrelators) and binned_in in poi.joint.names:
                partners = self._correlation_partners[name]
                self._series.add_bins(correlators, poi, partners, (f"correlation:{name}",))
                yields = (f"correlation_yields:{name}",)
                self._series.add_yields(poi, partners.series.group, yields)
        for name in self._plans:
            self._add_method_bins(name, block, poi)

    def _admit(
        self, prefix: str, name: str, series: EventCorrelators, group: np.ndarray
    ) -> tuple[EventCorrelators, CalibratedEvents | None]:
        """Count which of the events offered in ``group`` are used, and find their calibration."""
        calibrated = None
        if self._strata and len(series.tables.moments) > 1:
            self._strata.add_moments(f"{prefix}:{name}", series)
            if self._calibrator:
                calibrated = self._calibrator.calibrate(f"{prefix}:{name}", series)
        used = calibrated.series if calibrated else series
        tally = self._rows.of(f"{prefix}_events:{name}", -1)
        events.count_events(group, series.group, used.group, tally)
        return used, calibrated

    def _add_moments(
        self, prefix: str, name: str, series: EventCorrelators, group: np.ndarray
    ) -> tuple[EventCorrelators, CalibratedEvents | None]:
        """Returns the series of the events used, as measured, and their calibration."""
        used, calibrated = self._admit(prefix, name, series, group)
        corrected = calibrated.corrected() if calibrated else used
        corrected.add_to(used.group, self._rows.of(f"{prefix}:{name}", -1, 2))
        return used, calibrated

    def _partners_of(self, name: str, correlators: BinCorrelators, group: np.ndarray) -> Partners:
        series = self._series.of_events(self._series.tables.binned[correlators].partners, group)
        series, calibrated = self._admit("correlation", name, series, group)
        if calibrated:
            calibrated.add_partner_drift(correlators, self._rows.of(f"trends:{name}", -1))
        return partners_in(series, correlators, calibrated)

    def _add_stage(
        self, name: str, stage: CumulantFamilies, group: np.ndarray
    ) -> tuple[EventCorrelators, CalibratedEvents | None]:
        tables, power = self._series.tables, self._series.power
        series = self._series.of_events(tables.integrated[stage.correlators], group)
        used, calibrated = self._add_moments(stage.prefix, name, series, group)
        if len(rows := tables.single_particles[stage]):
            key = f"{stage.prefix}_singles:{name}"
            events.add_events(used.group, power, rows, series.weights, self._rows.of(key, -1, 2))
            if self._strata:
                self._strata.add_power_sums(key, series, power, rows)
        return used, calibrated

    def _partners_of_method(
        self, name: str, series: EventCorrelators, calibrated: CalibratedEvents | None
    ) -> list[Partners]:
        # A spectrum's sign does not concern the partners, so any spectrum's tables will do.
        signed, found = next(iter(self._settings.spectra.values())).signed, []
        for k, correlators in enumerate(self._binned[name, signed]):
            found.append(partners_in(series, correlators, calibrated))
            if calibrated:
                calibrated.add_partner_drift(
                    correlators, self._rows.of(f"method_trends:{name}:{k}", -1)
                )
        return found

    def _add_method_bins(self, name: str, block: Block, poi: ParticlesOfInterest) -> None:
        joint, partners, sides = (
            poi.joint,
            self._method_partners[name],
            self._plans[name].sides,
        )
        for k, correlators in enumerate(self._binned[name, joint.definition.signed]):
            arrays = joint.arrays(f"method_bins:{name}:{k}")
            self._series.add_bins(correlators, poi, partners[k], arrays)
        group = partners[0].series.group
        self._series.add_yields(poi, group, joint.arrays(f"method_yields:{name}"))
        for k, side in enumerate(sides):
            if side in block.first_rows:
                counts = self._rows.bins(joint.arrays(f"method_shared:{name}"), len(sides))
                omega = poi.weights[block.first_rows[side]]
                binning.count_members(poi.offsets, group, poi.cells, omega, k, counts)
