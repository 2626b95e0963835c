"""Directed flow in heavy-ion collisions from three-particle correlations, as a coffea processor.

The method is that of Borghini, Dinh and Ollitrault, Phys. Rev. C 66, 014905 (2002).
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import _old_paths, export, models, star, toy
from .checkpoint import Checkpointer
from .combined import Combined
from .definitions.centrality import Centrality
from .definitions.flow_warning import FlowWarning, WarningText
from .definitions.methods.reaction_plane import ReactionPlane
from .definitions.methods.scalar_product import ScalarProduct
from .definitions.methods.three_particle import ThreeParticle
from .definitions.selections import Spectrum
from .definitions.subevents import Plane, QVector, Subevent
from .definitions.version import __version__
from .estimates.estimate import Estimate
from .estimates.slope_fit import SlopeFit
from .extraction.error_formulas import expected_errors
from .extraction.options import Extraction
from .extraction.peak import Peak
from .files.archive import load, save
from .files.published import read_hepdata
from .processor import DirectedFlowProcessor
from .result.correlation_result import CorrelationResult
from .result.flow_result import FlowResult, extract
from .result.peak_result import PeakResult
from .result.spectrum_result import SpectrumResult
from .sums.calibration import Calibration
from .sums.flow_sums import FlowSums
from .systematics import Systematics
from .variations.budget import Budget
from .variations.variations import Variations
from .weights.efficiency import efficiency_weights
from .weights.flattening import flattening_weights
from .weights.optimal import optimal_weights

if TYPE_CHECKING:
    from . import plot

__all__ = [
    "Budget",
    "Calibration",
    "Centrality",
    "Checkpointer",
    "Combined",
    "CorrelationResult",
    "DirectedFlowProcessor",
    "Estimate",
    "Extraction",
    "FlowResult",
    "FlowSums",
    "FlowWarning",
    "Peak",
    "PeakResult",
    "Plane",
    "QVector",
    "ReactionPlane",
    "ScalarProduct",
    "SlopeFit",
    "Spectrum",
    "SpectrumResult",
    "Subevent",
    "Systematics",
    "ThreeParticle",
    "Variations",
    "WarningText",
    "__version__",
    "efficiency_weights",
    "expected_errors",
    "export",
    "extract",
    "flattening_weights",
    "load",
    "models",
    "optimal_weights",
    "plot",
    "read_hepdata",
    "save",
    "star",
    "toy",
]

_old_paths.install()


def __getattr__(name: str) -> ModuleType:
    # Workers should not pay for loading matplotlib.
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
