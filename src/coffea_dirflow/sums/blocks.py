"""Cut a chunk into blocks of whole events, and screen their particles.

Only one block at a time is held in float64, so memory stays flat and kernels work in the cache.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..columns.chunk import Chunk
from ..definitions.axes import Axis
from ..kernels import screening
from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros
from .cell_numbers import add_axis

# A block is a sixteenth of its chunk, within these limits; it takes about 80 bytes a particle.
_FEWEST_PARTICLES, _MOST_PARTICLES = 2**12, 2**16
_MOST_EVENTS = 2000


@dataclass
class Block:
    events: slice
    particles: slice
    offsets: np.ndarray
    event_weight: np.ndarray
    phi: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    #: ω for usable particles that anything selects, and 0 for others.
    omega: np.ndarray
    #: ω for reference particles and 0 for others, as are w1 and w2.
    reference: np.ndarray
    w1: np.ndarray
    w2: np.ndarray

    @property
    def factors(self) -> tuple[np.ndarray, ...]:
        """What the generating function is made of, in the order that kernels take it."""
        return self.cos, self.sin, self.reference, self.w1, self.w2


class Blocks:
    """Iterates over a chunk's blocks. They share work space: each outdates the one before."""

    def __init__(self, chunk: Chunk) -> None:
        self._chunk = chunk
        self._size = int(np.clip(chunk.offsets[-1] // 16, _FEWEST_PARTICLES, _MOST_PARTICLES))
        self._capacity = max(self._size, int(np.diff(chunk.offsets).max(initial=0))) + WIDTH
        self._buffers: dict[str, np.ndarray] = {}
        self._constants: dict[tuple[float, type], np.ndarray] = {}
        self._span = slice(0, 0)
        self._usable = self.not_finite = self.not_radians = 0

    def __iter__(self) -> Iterator[Block]:
        offsets, start = self._chunk.offsets, 0
        while start < len(offsets) - 1:
            fitting = int(offsets.searchsorted(offsets[start] + self._size, side="right")) - 1
            stop = min(max(fitting, start + 1), start + _MOST_EVENTS)
            self._span = slice(int(offsets[start]), int(offsets[stop]))
            yield self._load(slice(start, stop))
            start = stop
        self._require_radians()

    def buffer(self, name: str, kind: type = np.float64) -> np.ndarray:
        """Work space for the block's particles, with the spare lanes that kernels read past it."""
        if name not in self._buffers:
            self._buffers[name] = aligned_zeros((self._capacity,), kind)
        return self._buffers[name][: self._span.stop - self._span.start]

    def part(self, column: np.ndarray, kind: type = np.float64) -> np.ndarray:
        """The block's part of a column: contiguous, writable, and float32 or of this kind.

        Those are the types that kernels are compiled for. Most columns need no copy.
        """
        part = column[self._span]
        if column.strides == (0,) and len(part):
            key = column[0].item(), kind
            if key not in self._constants:
                self._constants[key] = np.full(self._capacity, column[0], kind)
            return self._constants[key][: len(part)]
        kept = kind is not bool and part.dtype == np.float32
        return np.require(part, np.float32 if kept else kind, ["C", "A", "W"])

    def add_axes(
        self, cells: np.ndarray, axes: Sequence[Axis], columns: Sequence[np.ndarray], flow: bool
    ) -> None:
        for axis, column in zip(axes, columns, strict=True):
            add_axis(cells, axis, self.part(column), flow)

    def _load(self, events: slice) -> Block:
        chunk, span = self._chunk, self._span
        block = Block(
            events,
            span,
            chunk.offsets[events.start : events.stop + 1] - span.start,
            chunk.event_weight[events].astype(np.float64),
            *map(self.buffer, ("phi", "cos", "sin", "omega", "reference", "w1", "w2")),
        )
        selected = is_reference = self.part(chunk.reference, bool)
        phi = self.part(chunk.phi)
        for spectrum in chunk.spectra.values():
            select = self.part(spectrum.select, bool)
            selected = selected | select
            if spectrum.sign is not None and (no_sign := np.isnan(spectrum.sign[span])).any():
                phi = np.where(select & no_sign, np.nan, phi)
        if chunk.present is not None:
            selected = selected & chunk.present[span]

        usable, not_finite, not_radians, negative = screening.screen_angles(
            selected, phi, self.part(chunk.omega), block.phi, block.omega
        )
        if negative:
            raise ValueError(
                f"particle_weight is negative ({block.omega.min():g}) for a selected particle, "
                "but it normalises: put signed weights in w1, w2 or event_weight"
            )
        weights = self.part(chunk.w1), self.part(chunk.w2)
        self.not_finite += not_finite + screening.screen_reference(
            is_reference, *weights, block.omega, block.reference, block.w1, block.w2
        )
        self.not_radians += not_radians
        self._usable += usable
        screening.sincos(block.phi, block.cos, block.sin)
        return block

    def _require_radians(self) -> None:
        # A few wild angles are filler values, and must not end a run.
        wild, phi = self.not_radians, self._chunk.phi
        if wild >= 3 and 2 * wild > self._usable:
            largest = np.abs(phi[np.isfinite(phi)].astype(float)).max()
            raise ValueError(
                f"phi looks like degrees: {wild} of {wild + self._usable} selected particles lie "
                f"beyond ±8π, up to {largest:g}. Convert it to radians with np.deg2rad, or leave "
                "filler values out with reference= and select="
            )
