"""All that is extracted from one set of sums, before it is presented."""

from __future__ import annotations

import numpy as np

from ..checks.diagnosis import diagnose
from ..extraction.correlations import measure_correlation
from ..extraction.differential import DifferentialFlow
from ..extraction.drift import Drift
from ..extraction.integrated import IntegratedFlow
from ..extraction.methods.method_bins import MethodBins
from ..extraction.methods.method_flow import MethodFlow
from ..extraction.options import Extraction
from ..sums.flow_sums import FlowSums

#: The flow of one spectrum: by the cumulants, and by each method.
Bins = tuple[DifferentialFlow, dict[str, MethodBins]]


class Analysis:
    @np.errstate(all="ignore")
    def __init__(self, sums: FlowSums, extraction: Extraction) -> None:
        settings = sums.definition
        self.integrated = flow = IntegratedFlow(sums, extraction)
        self.methods = {name: MethodFlow(sums, name, flow) for name in settings.methods}
        self.all_bins = {name: self.bins(sums, name) for name in settings.spectra}
        self.spectra = spectra = {name: default for name, (default, _) in self.all_bins.items()}
        self.correlations = {
            name: measure_correlation(sums, name, flow.averages, spectra)
            for name in settings.correlations
        }
        self.drift = Drift(sums, flow)
        self.diagnosis = diagnose(sums, flow, spectra, self.correlations, self.methods, self.drift)

    @np.errstate(all="ignore")
    def bins(self, sums: FlowSums, spectrum: str) -> Bins:
        """The sums may be rebinned or projected ones of the same events."""
        default = DifferentialFlow(sums, spectrum, self.integrated)
        return default, {
            name: MethodBins(sums, spectrum, default, method, self.integrated)
            for name, method in self.methods.items()
        }
