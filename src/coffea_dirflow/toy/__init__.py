"""Toy events with known flow, to learn on and to check an analysis with."""

from .detectors import ForwardDetector, Hole
from .emission import Species
from .generator import Toy

__all__ = ["ForwardDetector", "Hole", "Species", "Toy"]
