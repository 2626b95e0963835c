"""The particles of interest of one stack in one block, and their bins."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from ..kernels import binning
from ..kernels.lanes import WIDTH
from .block_reader import BlockReader
from .blocks import Block
from .cell_numbers import add_axis
from .joint_spectra import JointSpectra, binning_of


@dataclass(frozen=True)
class ParticlesOfInterest:
    """Arrays like a `Block`'s: its own, or for a sparse stack only the part that is selected."""

    joint: JointSpectra
    offsets: np.ndarray
    cos: np.ndarray
    sin: np.ndarray
    weights: np.ndarray
    omega: np.ndarray
    sign: np.ndarray
    #: Each particle's bin among all of the stack; negative if it has none.
    cells: np.ndarray

    @property
    def particles(self) -> tuple[np.ndarray, ...]:
        """As the kernels of bins take them."""
        return self.offsets, self.cos, self.sin, self.weights, self.omega, self.sign, self.cells


def particles_of_interest(block: Block, joint: JointSpectra) -> ParticlesOfInterest | None:
    """None if the stack is sparse and has no particle here. It outdates the last one."""
    reader, members = block.reader, joint.members
    numbers = reader.part(members.numbers, np.uint8)
    offsets, weights = reader.offsets, block.weights

    def pick(values: np.ndarray) -> np.ndarray:
        return values.take(padded)[: len(chosen)] if members.is_sparse else values

    if members.is_sparse:
        chosen = reader.once(("chosen", id(members)), lambda: np.flatnonzero(numbers != 0))
        if not len(chosen):
            return None
        # Kernels read past the end.
        padded = np.concatenate([chosen, np.zeros(WIDTH, chosen.dtype)])
        offsets, weights = chosen.searchsorted(offsets), weights.take(padded, axis=1)

    omega, size = pick(block.omega), prod(joint.definition.shape)
    cells = reader.buffer("cells", np.int64)[: len(omega)]
    binning.joint_cells(pick(numbers), _bins(reader, joint, pick, len(omega)), size, omega, cells)
    sign = reader.constant(1.0)[: len(omega)]
    if joint.columns.sign is not None:
        given = pick(reader.part(joint.columns.sign))
        sign = np.sign(given, out=reader.buffer("sign")[: len(given)])
    return ParticlesOfInterest(
        joint, offsets, pick(block.cos), pick(block.sin), weights, omega, sign, cells
    )


def _bins(
    reader: BlockReader, joint: JointSpectra, pick: Callable[[np.ndarray], np.ndarray], count: int
) -> np.ndarray:
    """Along the axes, which other stacks and variations may have too."""
    key = binning_of(joint.definition), id(joint.members) if joint.members.is_sparse else None

    def find() -> np.ndarray:
        bins = reader.buffer(key, np.int64)[:count]
        bins[:] = 0
        for axis, column in zip(joint.definition.axes, joint.columns.coordinates, strict=True):
            add_axis(bins, axis, pick(reader.part(column)), flow=False)
        return bins

    return reader.once(key, find)
