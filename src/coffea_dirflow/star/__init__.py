"""STAR's picoDst as plain collections."""

from .picodst_events import picodst

__all__ = ["picodst"]
