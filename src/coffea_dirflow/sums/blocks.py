"""Cut a chunk into blocks of whole events, and screen their particles.

Only one block at a time is held in float64, so memory stays flat and kernels work in the cache.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..columns.chunk import Chunk, CollectionColumns, SpectrumColumns
from ..definitions.axes import Axis
from ..definitions.ensembles import REFERENCE
from ..kernels import screening
from ..kernels.lanes import WIDTH
from ..kernels.memory import aligned_zeros
from .cell_numbers import add_axis
from .power_plan import ROWS_PER_SUBEVENT

# A block is a sixteenth of its chunk, within these limits; it takes about 80 bytes a particle,
# and 24 more for each subevent.
_FEWEST_PARTICLES, _MOST_PARTICLES = 2**12, 2**16
_MOST_EVENTS = 2000
_MOST_POWER_SUMS = 2**19


def cut_into_blocks(chunk: Chunk, power_sums: int) -> list[slice]:
    """Ranges of events, which are shorter where each event has many ``power_sums``."""
    offsets = np.sum([collection.offsets for collection in chunk.collections], axis=0)
    size = np.clip(offsets[-1] // 16, _FEWEST_PARTICLES, _MOST_PARTICLES)
    most_events = int(np.clip(_MOST_POWER_SUMS // power_sums, WIDTH, _MOST_EVENTS))
    blocks, start = [], 0
    while start < len(offsets) - 1:
        fitting = int(offsets.searchsorted(offsets[start] + size, side="right")) - 1
        blocks.append(slice(start, min(max(fitting, start + 1), start + most_events)))
        start = blocks[-1].stop
    return blocks


@dataclass
class Screened:
    """What became of a subevent's selected particles; the reference's include the spectra's."""

    usable: int = 0
    not_finite: int = 0
    not_radians: int = 0


class Block:
    """One collection's particles in the events loaded last; each `load` outdates all its arrays."""

    def __init__(
        self,
        columns: CollectionColumns,
        blocks: Sequence[slice],
        spectra: Iterable[SpectrumColumns] = (),
    ) -> None:
        self._columns, self._spectra = columns, list(spectra)
        largest = max(columns.offsets[x.stop] - columns.offsets[x.start] for x in blocks)
        self._capacity = (int(largest) // WIDTH + 2) * WIDTH
        self._buffers: dict[str, np.ndarray] = {}
        self._constants: dict[tuple[float, type], np.ndarray] = {}
        self.particles = slice(0, 0)
        #: ω, w1 and w2 of each subevent in turn, with 0 for the particles outside it.
        self.weights = aligned_zeros((ROWS_PER_SUBEVENT * len(columns.subevents), self._capacity))
        self.screened = {name: Screened() for name in columns.subevents}

    def load(self, events: slice) -> None:
        offsets = self._columns.offsets[events.start : events.stop + 1]
        self.particles = slice(int(offsets[0]), int(offsets[-1]))
        self.offsets = offsets - offsets[0]
        self.phi, self.cos, self.sin = map(self.buffer, ("phi", "cos", "sin"))
        #: For the spectra: ω of the usable particles that they or the reference select, else 0.
        self.omega = self.buffer("omega")
        rows = self.weights.reshape(-1, ROWS_PER_SUBEVENT, self._capacity)[..., : len(self.phi)]
        #: Each subevent's three rows of `weights`.
        self.weights_of: dict[str, tuple[np.ndarray, ...]] = {}
        for k, name in enumerate(self._columns.subevents):
            self.weights_of[name] = rows[k, 0], rows[k, 1], rows[k, 2]
            if name == REFERENCE:
                self._screen(name, self._spectra, self.omega)
            else:
                self._screen(name, (), self.buffer("other omega"))

    def orient(self, turns: np.ndarray | None) -> None:
        """Turn each event by its angle, if given, and fill `cos` and `sin`."""
        if turns is not None:
            self.phi += np.repeat(self._columns.harmonic * turns, np.diff(self.offsets))
        screening.sincos(self.phi, self.cos, self.sin)

    def buffer(self, name: str, kind: type = np.float64) -> np.ndarray:
        """Work space for the block's particles, with the spare lanes that kernels read past it."""
        if name not in self._buffers:
            self._buffers[name] = aligned_zeros((self._capacity,), kind)
        return self._buffers[name][: self.particles.stop - self.particles.start]

    def part(self, column: np.ndarray, kind: type = np.float64) -> np.ndarray:
        """The block's part of a column: contiguous, writable, and float32 or of this kind.

        Those are the types that kernels are compiled for. Most columns need no copy.
        """
        part = column[self.particles]
        if column.strides == (0,) and len(part):
            key = column[0].item(), kind
            if key not in self._constants:
                self._constants[key] = np.full(self._capacity, column[0], kind)
            return self._constants[key][: len(part)]
        wanted = np.float32 if kind is not bool and part.dtype == np.float32 else kind
        return part if part.dtype == wanted and part.flags.carray else part.astype(wanted)

    def add_axes(
        self, cells: np.ndarray, axes: Sequence[Axis], columns: Sequence[np.ndarray], flow: bool
    ) -> None:
        for axis, column in zip(axes, columns, strict=True):
            add_axis(cells, axis, self.part(column), flow)

    def _screen(self, name: str, spectra: Iterable[SpectrumColumns], omega: np.ndarray) -> None:
        columns, subevent = self._columns, self._columns.subevents[name]
        selected = is_member = self.part(subevent.select, bool)
        given_omega = self.part(subevent.omega)
        for spectrum in spectra:
            select = self.part(spectrum.select, bool)
            selected = selected | select
            sign = spectrum.sign
            if sign is not None and (no_sign := np.isnan(sign[self.particles])).any():
                given_omega = np.where(select & no_sign & (given_omega != 0), np.nan, given_omega)
        if columns.present is not None:
            selected = selected & columns.present[self.particles]

        usable, not_finite, not_radians, negative = screening.screen_angles(
            selected, self.part(columns.phi), given_omega, self.phi, omega
        )
        if negative:
            raise ValueError(
                f"particle_weight is negative ({omega.min():g}) for a selected particle"
                f"{_of(name)}, but it normalises: leave such particles out, or put signed weights "
                "in w1, w2 or event_weight"
            )
        given = self.part(subevent.w1), self.part(subevent.w2)
        not_finite += screening.screen_weights(is_member, *given, omega, *self.weights_of[name])
        screened = self.screened[name]
        screened.usable += usable
        screened.not_finite += not_finite
        screened.not_radians += not_radians

    def require_radians(self) -> None:
        """After the last block. A few wild angles are filler values, and must not end a run."""
        for name, screened in self.screened.items():
            wild, phi = screened.not_radians, self._columns.phi
            if wild >= 3 and 2 * wild > screened.usable:
                largest = np.abs(phi[np.isfinite(phi)].astype(float)).max()
                raise ValueError(
                    f"phi{_of(name)} looks like degrees: {wild} of {wild + screened.usable} "
                    f"selected angles lie beyond ±8π, up to {largest:g}. Convert it to radians "
                    "with np.deg2rad, or leave filler values out: with reference= and select=, or "
                    "as NaN in a Plane"
                )


def _of(subevent: str) -> str:
    return "" if subevent == REFERENCE else f" of the subevent {subevent!r}"
