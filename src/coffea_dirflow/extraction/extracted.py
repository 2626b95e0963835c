"""All that is extracted from one set of sums, before it is checked and presented."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..definitions.on_demand import OnDemand
from ..definitions.settings import Settings
from ..sums.flow_sums import FlowSums, in_one_subsample, with_fewer
from .correlations import measure_correlation
from .differential import DifferentialFlow
from .integrated import IntegratedFlow
from .methods.method_bins import MethodBins
from .methods.method_flow import MethodFlow
from .options import Extraction
from .reference_drift import reference_drift
from .signal.peak_fit import PeakFit
from .signal.peak_yields import PeakYields
from .signal.projection import Projection

#: Of all classes together. So few cost little more with their replicas than without.
_FEW_BINS = 200


class SpectrumFlow(NamedTuple):
    """The flow of one spectrum: by the default cumulants, and by each method."""

    default: DifferentialFlow
    methods: dict[str, MethodBins]


class ExtractedFlow:
    """The flows of the default cumulants, the methods and the spectra, and the correlations."""

    @np.errstate(all="ignore")
    def __init__(self, sums: FlowSums, extraction: Extraction) -> None:
        self.raw_sums = sums
        #: By spectrum.
        self.fits: dict[str, PeakFit] = {}
        self.yields: dict[str, PeakYields] = {}
        for name, peak in (extraction.peaks or {}).items():
            self.fits[name] = PeakFit(self.raw_sums, name, peak)
            projection = Projection(self.fits[name])
            self.yields[name] = PeakYields(projection)
            sums = projection.signal_sums(sums)
        #: In these, each spectrum that has a peak is its signal.
        self.sums, settings = sums, sums.definition
        self.integrated = flow = IntegratedFlow(sums, extraction)
        self.methods = {name: MethodFlow(sums, name, flow) for name in settings.methods}
        self.all_bins = {name: self.in_bins(sums, name) for name in settings.spectra}
        self.spectra = {name: bins.default for name, bins in self.all_bins.items()}
        self.correlations = {
            name: measure_correlation(sums, name, flow.averages, self.spectra)
            for name in settings.correlations
        }
        self.drift, self.small_strata = reference_drift(sums, flow)
        self._regrouped: dict[Hashable, tuple[Settings, SpectrumFlow]] = {}

    def has_many_bins(self, spectrum: str) -> bool:
        """Whether a check should see first if it needs the replicas of the spectrum's flow."""
        # A signal needs its replicas to tell which bins have one.
        return self.spectra[spectrum].reason.size > _FEW_BINS and spectrum not in self.fits

    def without_errors(self, spectrum: str) -> DifferentialFlow:
        """Give a spectrum with the right values, but no jackknife errors if it `has_many_bins`."""
        return (self._in_one_subsample if self.has_many_bins(spectrum) else self.spectra)[spectrum]

    @cached_property
    def _in_one_subsample(self) -> Mapping[str, DifferentialFlow]:
        extraction, settings = self.integrated.extraction, self.sums.definition
        with_signs = extraction.v1_sign, extraction.v2_sign
        sums = in_one_subsample(with_fewer(self.sums, settings.spectra, with_signs))
        integrated = IntegratedFlow(sums, extraction)
        return OnDemand.of(settings.spectra, lambda name: DifferentialFlow(sums, name, integrated))

    def regrouped(
        self, spectrum: str, axes: Sequence[str], edges: Mapping[str, Sequence[float]]
    ) -> tuple[Settings, SpectrumFlow]:
        """Extract a spectrum with only these ``axes``, of which some may get coarser ``edges``."""
        key = spectrum, *axes, *((name, *x) for name, x in edges.items())
        if key not in self._regrouped:
            sums = self.sums.project(spectrum, *axes)
            sums = sums.rebin(spectrum, **edges) if edges else sums
            self._regrouped[key] = sums.definition, self.in_bins(sums, spectrum)
        return self._regrouped[key]

    @np.errstate(all="ignore")
    def in_bins(self, sums: FlowSums, spectrum: str) -> SpectrumFlow:
        """Extract one spectrum. The sums may be rebinned or projected ones of the same events."""
        default = DifferentialFlow(sums, spectrum, self.integrated)
        by_method = {
            name: MethodBins(sums, spectrum, default.drift, method)
            for name, method in self.methods.items()
        }
        return SpectrumFlow(default, by_method)
