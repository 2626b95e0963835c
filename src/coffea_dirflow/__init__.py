"""Directed flow in heavy-ion collisions from three-particle correlations, as a coffea processor.

The method is that of Borghini, Dinh and Ollitrault, Phys. Rev. C 66, 014905 (2002).
"""

from . import toy
from .columns import Spectrum
from .diagnostics import FlowWarning
from .estimate import Estimate
from .extraction import Extraction
from .formulas import expected_errors
from .processor import DirectedFlowProcessor
from .result import FlowResult, extract
from .spectrum_result import SpectrumResult
from .sums import FlowSums
from .version import __version__
