"""Turn the sums of a spectrum with a mass axis into those of its signal, by Eq. (30)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...definitions.correlators import VARIANCE_COLUMN
from ...definitions.plain_data import field_values
from ...definitions.recorded import SignalSettings, SpectrumSettings
from ...definitions.settings import Settings
from ...sums.flow_sums import FlowSums
from ..peak import Peak
from .peak_fit import PeakFit


def signal_settings(settings: Settings, peaks: Mapping[str, Peak] | None) -> Settings:
    """Give the settings in which each spectrum that has a peak is its signal."""
    signals = {name: _of_signal(settings.spectra[name], x) for name, x in (peaks or {}).items()}
    return replace(settings, spectra=settings.spectra | signals)


def _of_signal(spectrum: SpectrumSettings, peak: Peak, failure: str = "") -> SignalSettings:
    axes = tuple(axis for axis in spectrum.axes if axis.name != peak.axis)
    kept: dict[str, Any] = field_values(spectrum, SpectrumSettings) | {"axes": axes}
    return SignalSettings(**kept, failure=failure)


class Projection:
    """The weights c of one fit, with its own polynomial or with one of a higher degree."""

    def __init__(self, fit: PeakFit, more_degrees: int = 0) -> None:
        self.fit = fit
        self._model = None if fit.failure else fit.with_degree(fit.peak.degree + more_degrees)
        #: (class, *bins, mass)
        self.weights = self._model.signal_weights if self._model else np.zeros(fit.counts.shape)

    @cached_property
    def _changes(self) -> np.ndarray | None:
        """How the weights change without each subsample's template: (C, S, *bins, mass)."""
        replicas = self.fit.replicas_of(self._model) if self._model else ()
        changes = [x.signal_weights - self.weights for x in replicas]
        return np.stack(changes, axis=1) if changes else None

    def of(self, sums: np.ndarray) -> np.ndarray:
        """Turn sums shaped (class, subsample, *bins, mass, column) into those of the signal."""
        signal = _weighted(self.fit.on_whole_axis(self.weights[:, None]), sums)
        if self._changes is None or sums.shape[1] == 1:
            return signal
        # A replica is the total less one subsample, which therefore takes the opposite change.
        changes = self.fit.on_whole_axis(self._changes)
        shifts = _weighted(changes, sums.sum(axis=1, keepdims=True)) - _weighted(changes, sums)
        return np.asarray(signal - (shifts - shifts.mean(axis=1, keepdims=True)))

    def signal_sums(self, sums: FlowSums) -> FlowSums:
        """Give the sums in which the fit's spectrum is its signal, and all else is as it was."""
        fit, layout, settings = self.fit, sums.layout, sums.definition
        sets = [x for x in layout.differential if x.spectrum == fit.spectrum]
        moments = {x.moments for x in sets}
        tallies = {array for x in sets for _, array, _ in x.counted_subevents}
        squares, arrays = fit.on_whole_axis(self.weights[:, None] ** 2), dict(sums.arrays)
        for stored in (x for x in layout.arrays.values() if x.spectrum == fit.spectrum):
            raw = fit.mass_last(sums, stored)
            # Tallies only tell whether a bin shares any candidate with a subevent.
            signal = raw[..., fit.is_used, :].sum(axis=-2) if stored in tallies else self.of(raw)
            if stored in moments:
                signal[..., VARIANCE_COLUMN] = np.sum(squares * raw[..., VARIANCE_COLUMN], axis=-1)
            arrays[stored.name] = signal.reshape(*signal.shape[:-1], *stored.columns)
        spectrum = _of_signal(settings.spectra[fit.spectrum], fit.peak, fit.failure)
        spectra = settings.spectra | {fit.spectrum: spectrum}
        return FlowSums(replace(settings, spectra=spectra), arrays, sums.calibration)


def _weighted(weights: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Add up sums shaped (..., mass, column), with weights shaped (..., mass)."""
    return np.asarray(weights[..., None, :] @ sums)[..., 0, :]
