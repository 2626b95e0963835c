"""All that is extracted from one set of sums, before it is checked and presented."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..sums.flow_sums import FlowSums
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

    @np.errstate(all="ignore")
    def in_bins(self, sums: FlowSums, spectrum: str) -> SpectrumFlow:
        """Extract one spectrum. The sums may be rebinned or projected ones of the same events."""
        default = DifferentialFlow(sums, spectrum, self.integrated)
        by_method = {
            name: MethodBins(sums, spectrum, default.drift, method)
            for name, method in self.methods.items()
        }
        return SpectrumFlow(default, by_method)
