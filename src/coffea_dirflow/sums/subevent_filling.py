"""Fill the sums of the correlations among subevents."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..definitions.ensembles import BinEnsemble, Ensemble
from ..definitions.settings import Settings
from ..kernels import events
from .calibrator import CalibratedEvents
from .kernel_tables import EnsembleTables
from .series_filling import EventSeries, Interest, SeriesFiller


class SubeventFiller:
    """For the block that ``series`` has started. ``rows`` and ``by_stratum`` are `Filler`'s."""

    def __init__(
        self,
        settings: Settings,
        series: SeriesFiller,
        rows: Callable[..., np.ndarray],
        by_stratum: Callable[[str, EventSeries], CalibratedEvents | None],
    ) -> None:
        self._settings, self._series = settings, series
        self._rows, self._by_stratum = rows, by_stratum
        self._correlations = {name: settings.ensemble_of(name) for name in settings.correlations}

    def _start_correlation(
        self, name: str, tables: EnsembleTables, group: np.ndarray
    ) -> tuple[EventSeries, CalibratedEvents | None]:
        """The series of a correlation's subevents; this counts the events that it can use."""
        series, calibrated = self._series.of_events(tables, group), None
        if self._settings.correlations[name].partners:
            calibrated = self._by_stratum(f"correlation:{name}", series)
        used = calibrated.series if calibrated else series
        tally = self._rows(f"correlation_events:{name}", -1)
        events.count_events(group, series.group, used.group, tally)
        return used, calibrated

    def add_events(self, group: np.ndarray) -> None:
        for name, ensemble in self._correlations.items():
            if isinstance(ensemble, Ensemble):
                tables = self._series.tables.integrated[ensemble]
                series, calibrated = self._start_correlation(name, tables, group)
                series = calibrated.corrected() if calibrated else series
                series.add_to(series.group, self._rows(f"correlation:{name}", -1, 2))

    def add_bins(self, spectrum: str, interest: Interest, group: np.ndarray) -> None:
        for name, ensemble in self._correlations.items():
            binned_in = self._settings.correlations[name].spectrum
            if isinstance(ensemble, BinEnsemble) and binned_in == spectrum:
                tables = self._series.tables.binned[ensemble].partners
                series, calibrated = self._start_correlation(name, tables, group)
                calibration = calibrated.for_partners(ensemble.partners) if calibrated else None
                sums = self._rows(f"correlation:{name}", -1, ensemble.width)
                self._series.add_bins(ensemble, interest, series, calibration, sums)
                if calibrated:
                    calibrated.add_trends(ensemble, self._rows(f"trends:{name}", -1))
