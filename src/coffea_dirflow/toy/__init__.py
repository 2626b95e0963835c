"""Toy events with known flow, to learn on and to check an analysis with."""

from .decays import Decay
from .detectors import ForwardDetector, Hole
from .emission import Species
from .generator import Toy

__all__ = ["Decay", "ForwardDetector", "Hole", "Species", "Toy"]
