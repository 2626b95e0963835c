"""Directed flow in heavy-ion collisions from three-particle correlations, as a coffea processor.

The method is that of Borghini, Dinh and Ollitrault, Phys. Rev. C 66, 014905 (2002).
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import _old_paths, export, models, toy
from .checkpoint import Checkpointer
from .combined import Combined
from .definitions.flow_warning import FlowWarning
from .definitions.methods.reaction_plane import ReactionPlane
from .definitions.methods.scalar_product import ScalarProduct
from .definitions.methods.three_particle import ThreeParticle
from .definitions.selections import Spectrum
from .definitions.subevents import Plane, QVector, Subevent
from .definitions.version import __version__
from .estimates.estimate import Estimate
from .extraction.error_formulas import expected_errors
from .extraction.options import Extraction
from .files.archive import load, save
from .processor import DirectedFlowProcessor
from .result.flow_result import FlowResult, extract
from .result.spectrum_result import SpectrumResult
from .sums.flow_sums import FlowSums
from .systematics import Systematics
from .weights import flattening_weights, optimal_weights

if TYPE_CHECKING:
    from . import plot

__all__ = [
    "Checkpointer",
    "Combined",
    "DirectedFlowProcessor",
    "Estimate",
    "Extraction",
    "FlowResult",
    "FlowSums",
    "FlowWarning",
    "Plane",
    "QVector",
    "ReactionPlane",
    "ScalarProduct",
    "Spectrum",
    "SpectrumResult",
    "Subevent",
    "Systematics",
    "ThreeParticle",
    "__version__",
    "expected_errors",
    "export",
    "extract",
    "flattening_weights",
    "load",
    "models",
    "optimal_weights",
    "plot",
    "save",
    "toy",
]

_old_paths.install()


def __getattr__(name: str) -> ModuleType:
    # Workers should not pay for loading matplotlib.
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
