"""Directed flow in heavy-ion collisions from three-particle correlations, as a coffea processor.

The method is that of Borghini, Dinh and Ollitrault, Phys. Rev. C 66, 014905 (2002).
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from . import export, toy
from .checkpoint import Checkpointer
from .columns import Spectrum
from .combined import Combined
from .diagnostics import FlowWarning
from .estimate import Estimate
from .extraction import Extraction
from .files import load, save
from .formulas import expected_errors
from .processor import DirectedFlowProcessor
from .result import FlowResult, extract
from .spectrum_result import SpectrumResult
from .sums import FlowSums
from .version import __version__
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
    "Spectrum",
    "SpectrumResult",
    "__version__",
    "expected_errors",
    "export",
    "extract",
    "flattening_weights",
    "load",
    "optimal_weights",
    "plot",
    "save",
    "toy",
]


def __getattr__(name: str) -> ModuleType:
    # Workers should not pay for loading matplotlib.
    if name == "plot":
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
