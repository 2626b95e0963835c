"""Plots. Each draws on the Axes or the empty Figure given as ``ax``, or else in a new figure.

Each returns an Axes, and changes no style.

Where one takes a result, it also takes a dataset's output, for boxes of its systematic errors.
Those of flow also take a dict of estimates and budgets by their labels.
"""

from .detector import acceptance
from .differential import spectra
from .integrated import centrality, estimates, nonflow, r0_scan, slopes
from .peaks import peak
from .stability import strata

__all__ = [
    "acceptance",
    "centrality",
    "estimates",
    "nonflow",
    "peak",
    "r0_scan",
    "slopes",
    "spectra",
    "strata",
]
