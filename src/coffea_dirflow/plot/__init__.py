"""Plots. Each draws on the Axes given, or on a new one, returns it, and changes no global style."""

from .detector import acceptance
from .differential import spectra
from .integrated import centrality, nonflow, r0_scan
from .stability import strata

__all__ = ["acceptance", "centrality", "nonflow", "r0_scan", "spectra", "strata"]
