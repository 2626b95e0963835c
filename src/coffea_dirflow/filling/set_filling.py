"""Fill the arrays of each set of correlators from one block, whatever the set is for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..definitions.correlator_sets import DifferentialSet, IntegratedSet
from ..definitions.correlators import Correlators
from ..kernels import binning, events
from ..kernels.bin_arguments import Daughters, ParticlesOfInterest
from .blocks import Block
from .calibrator import CalibratedEvents, Calibrator
from .correlator_filling import CorrelatorFilling, EventCorrelators, Partners
from .daughter_finding import omega_inside
from .particles_of_interest import reference_as_one_bin
from .strata_filling import StrataFilling
from .sum_rows import SumRows


class FilledSet(NamedTuple):
    """An integrated set in the events of one block. Its correlators are not calibrated."""

    #: In the events that can fill its slots.
    measured: EventCorrelators
    #: The same, without the events that a second pass cannot calibrate.
    used: EventCorrelators
    #: None in a first pass.
    calibrated: CalibratedEvents | None


class SetFilling:
    """Works on the block that ``correlators``, ``strata`` and ``calibrator`` have started."""

    def __init__(
        self,
        rows: SumRows,
        correlators: CorrelatorFilling,
        strata: StrataFilling | None,
        calibrator: Calibrator | None,
    ) -> None:
        self._rows, self._correlators = rows, correlators
        self._strata, self._calibrator = strata, calibrator
        self._layout = layout = rows.layout
        self._by_spectrum = {
            name: [x for x in layout.differential if x.spectrum == name]
            for name in (*layout.spectra, None)
        }
        # Spectra share the sums that concern their partners alone, which are filled only once.
        self._with_own_drift = {x.partner_drift: x for x in layout.differential if x.partner_drift}
        self._filled: dict[IntegratedSet, FilledSet] = {}
        self._partners: dict[tuple[IntegratedSet, Correlators], Partners] = {}

    def add_events(
        self, group: np.ndarray, reference_group: np.ndarray, event_weight: np.ndarray
    ) -> FilledSet:
        """Fill every integrated set, and return the reference's. Arrays are shaped (event,).

        The reference is offered the events that have a ``reference_group``, and the other sets
        those that have a ``group``.
        """
        self._event_weight = event_weight
        self._partners.clear()
        reference, *others = self._layout.integrated
        self._filled[reference] = self._add_integrated(reference, reference_group)
        for summed in others:
            offered = self._filled[summed.within].used.group if summed.within else group
            self._filled[summed] = self._add_integrated(summed, offered)
        for array, differential in self._with_own_drift.items():
            calibrated = self._filled[differential.partners].calibrated
            if calibrated:
                calibrated.add_partner_drift(differential.correlators, self._rows.of(array))
        return self._filled[reference]

    def _add_integrated(self, summed: IntegratedSet, offered: np.ndarray) -> FilledSet:
        """Fill one set's arrays, and its part of the calibration, from the events ``offered``."""
        rows, power = self._rows, self._correlators.power
        measured = self._correlators.of_events(summed.correlators, offered)
        calibrated = None
        if self._strata and summed.can_be_calibrated:
            self._strata.add_moments(summed, measured)
        if self._calibrator and summed.can_be_calibrated:
            calibrated = self._calibrator.calibrate(summed, measured)
        used = calibrated.measured if calibrated else measured

        if summed.tally:
            events.count_events(offered, measured.group, used.group, rows.of(summed.tally))
        if summed.moments:
            corrected = calibrated.corrected() if calibrated else used
            corrected.add_to(used.group, rows.of(summed.moments))
        if summed.particles:
            singles = self._correlators.tables.single_particles[summed.particles]
            events.add_events(used.group, power, singles, used.weights, rows.of(summed.singles))
            if self._strata:
                self._strata.add_power_sums(summed.singles.name, measured, power, singles)
        return FilledSet(measured, used, calibrated)

    @property
    def group_in_any(self) -> np.ndarray:
        """Each event's group, or -1 if no integrated set has used it."""
        return np.max([x.used.group for x in self._filled.values()], axis=0)

    def add_bins(
        self,
        block: Block,
        tracks: Block,
        spectra: Sequence[str],
        poi: ParticlesOfInterest,
        plain_sign: np.ndarray,
        daughters: Daughters | None,
    ) -> None:
        """Fill every differential set of some joint ``spectra``, after `add_events`.

        The ``poi`` are of this ``block``, and their ``daughters`` among the processor's ``tracks``.
        Their ``plain_sign`` lacks the spectrum's own w1.
        """
        # Joint spectra have the same correlators, so one call of a kernel serves them all.
        for alike in zip(*(self._by_spectrum[name] for name in spectra), strict=True):
            first = alike[0]
            partners = self._partners_of(first)
            group = partners.correlators.group
            moments = tuple(x.moments for x in alike)
            own = poi._replace(sign=plain_sign) if first.correlators.of_higher_harmonics else poi
            self._correlators.add_bins(first, own, daughters, partners, moments)
            if first.yields:
                yields = self._rows.in_bins(tuple(x.yields for x in alike))
                event_weight = self._event_weight
                binning.add_yields(poi.offsets, group, event_weight, poi.bins, poi.omega, yields)
            for k, (subevent, _, column) in enumerate(first.counted_subevents):
                inside = omega_inside(subevent, block, tracks, poi, daughters)
                if inside is not None:
                    counts = self._rows.in_bins(tuple(x.counted_subevents[k][1] for x in alike))
                    binning.count_members(poi.offsets, group, poi.bins, inside, column, counts)

    def add_reference_as_bin(self, tracks: Block) -> None:
        """Fill the differential sets whose particles of interest are those of the reference."""
        for summed in self._by_spectrum[None]:
            poi, partners = reference_as_one_bin(tracks), self._partners_of(summed)
            self._correlators.add_bins(summed, poi, None, partners, (summed.moments,))

    def _partners_of(self, differential: DifferentialSet) -> Partners:
        """Their calibration is worked out once in each block, for all spectra."""
        correlators = differential.correlators.partners
        key = differential.partners, correlators
        if key not in self._partners:
            _, used, calibrated = self._filled[differential.partners]
            calibration = calibrated.for_partners(correlators) if calibrated else None
            self._partners[key] = Partners(used, calibration)
        return self._partners[key]
