"""Fill the sums of the correlations and the methods, which are both made of subevents."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..definitions.ensembles import BinEnsemble, Ensemble
from ..definitions.methods.plan import MethodPlan, Stage
from ..definitions.settings import Settings
from ..kernels import binning, events
from .calibrator import CalibratedEvents
from .series_filling import EventSeries, Interest, Partners, SeriesFiller
from .strata_filling import StrataFiller
from .sum_rows import SumRows


class SubeventFiller:
    """For the block that ``series`` has started. ``rows`` and ``by_stratum`` are `Filler`'s."""

    def __init__(
        self,
        settings: Settings,
        series: SeriesFiller,
        strata: StrataFiller | None,
        rows: SumRows,
        by_stratum: Callable[[str, EventSeries], CalibratedEvents | None],
    ) -> None:
        self._settings, self._series, self._strata = settings, series, strata
        self._rows, self._by_stratum = rows, by_stratum
        self._correlations = {name: settings.ensemble_of(name) for name in settings.correlations}
        self._plans = settings.plans
        #: By method, for each of its `MethodPlan.binned`; all spectra share them.
        self._partners: dict[str, list[Partners]] = {}

    def add_events(self, group: np.ndarray) -> None:
        """The integrated sums. This comes before `add_bins`."""
        for name, ensemble in self._correlations.items():
            if isinstance(ensemble, Ensemble):
                series = self._series.of_events(self._series.tables.integrated[ensemble], group)
                self._add_moments("correlation", name, series, group)
        for name, plan in self._plans.items():
            used, calibrated = self._add_stage(name, plan.main, group)
            if plan.of_reference:
                self._add_stage(name, plan.of_reference, used)
            if self._settings.spectra:
                self._partners[name] = self._method_partners(name, plan, used, calibrated)

    def add_bins(self, spectrum: str, interest: Interest, group: np.ndarray) -> None:
        for name, ensemble in self._correlations.items():
            binned_in = self._settings.correlations[name].spectrum
            if isinstance(ensemble, BinEnsemble) and binned_in == spectrum:
                self._add_binned_correlation(name, ensemble, interest, group)
        for name, plan in self._plans.items():
            self._add_method_bins(name, plan, spectrum, interest)

    def _admit(
        self, prefix: str, name: str, series: EventSeries, group: np.ndarray
    ) -> tuple[EventSeries, CalibratedEvents | None]:
        """Count which of the events offered in ``group`` are used, and find their calibration."""
        calibrated = None
        if len(series.tables.moments) > 1:
            calibrated = self._by_stratum(f"{prefix}:{name}", series)
        used = calibrated.series if calibrated else series
        tally = self._rows.of(f"{prefix}_events:{name}", -1)
        events.count_events(group, series.group, used.group, tally)
        return used, calibrated

    def _add_moments(
        self, prefix: str, name: str, series: EventSeries, group: np.ndarray
    ) -> tuple[np.ndarray, CalibratedEvents | None]:
        """Returns the groups of the events used, and their calibration."""
        series, calibrated = self._admit(prefix, name, series, group)
        series = calibrated.corrected() if calibrated else series
        series.add_to(series.group, self._rows.of(f"{prefix}:{name}", -1, 2))
        return series.group, calibrated

    def _add_binned_correlation(
        self, name: str, ensemble: BinEnsemble, interest: Interest, group: np.ndarray
    ) -> None:
        series = self._series.partners_of(ensemble, group)
        series, calibrated = self._admit("correlation", name, series, group)
        calibration = calibrated.for_partners(ensemble.partners) if calibrated else None
        partners = Partners(series, calibration)
        self._series.add_bins(ensemble, interest, partners, (f"correlation:{name}",))
        if calibrated:
            calibrated.add_trends(ensemble, self._rows.of(f"trends:{name}", -1))

    def _add_stage(
        self, name: str, stage: Stage, group: np.ndarray
    ) -> tuple[np.ndarray, CalibratedEvents | None]:
        tables, power = self._series.tables, self._series.power
        series = self._series.of_events(tables.integrated[stage.ensemble], group)
        used, calibrated = self._add_moments(stage.prefix, name, series, group)
        if len(rows := tables.single_particles[stage]):
            key = f"{stage.prefix}_singles:{name}"
            events.add_events(used, power, rows, series.weights, self._rows.of(key, -1, 2))
            if self._strata:
                self._strata.add_power_sums(key, series, power, rows)
        return used, calibrated

    def _method_partners(
        self, name: str, plan: MethodPlan, group: np.ndarray, calibrated: CalibratedEvents | None
    ) -> list[Partners]:
        # A spectrum's sign does not concern the partners, so any spectrum's tables will do.
        signed, found = next(iter(self._settings.spectra.values())).signed, []
        for k, ensemble in enumerate(plan.binned(signed)):
            series = self._series.partners_of(ensemble, group)
            calibration = calibrated.for_partners(ensemble.partners) if calibrated else None
            found.append(Partners(series, calibration))
            if calibrated:
                calibrated.add_trends(ensemble, self._rows.of(f"method_trends:{name}:{k}", -1))
        return found

    def _add_method_bins(
        self, name: str, plan: MethodPlan, spectrum: str, interest: Interest
    ) -> None:
        block, partners = interest.block, self._partners[name]
        for k, ensemble in enumerate(plan.binned(self._settings.spectra[spectrum].signed)):
            arrays = (f"method_bins:{name}:{k}:{spectrum}",)
            self._series.add_bins(ensemble, interest, partners[k], arrays)
        for k, side in enumerate(plan.sides):
            if side in block.weights_of:
                counts = self._rows.bins((f"method_shared:{name}:{spectrum}",), len(plan.sides))
                group, omega = partners[0].series.group, block.weights_of[side][0]
                binning.count_members(block.offsets, group, interest.cells, omega, k, counts)
