"""Find the particles of interest of some joint spectra in one block, and their bins."""

from __future__ import annotations

from collections.abc import Callable
from math import prod

import numpy as np

from ..definitions.correlators import REFERENCE
from ..kernels import binning
from ..kernels.bin_arguments import ParticlesOfInterest
from ..kernels.lanes import WIDTH
from .block_reader import BlockReader
from .blocks import Block
from .cell_numbers import add_axis
from .joint_spectra import JointSpectra, binning_of


def positions_of_interest(reader: BlockReader, joint: JointSpectra) -> np.ndarray | slice:
    """Say which of the block's particles `particles_of_interest` gives."""
    if not joint.members.is_sparse:
        return slice(None)
    numbers = reader.part(joint.members.numbers, np.uint8)
    return reader.once(("chosen", id(joint.members)), lambda: np.flatnonzero(numbers != 0))


def particles_of_interest(block: Block, joint: JointSpectra) -> ParticlesOfInterest | None:
    """Give the block's particles with their bins, which count through all of the joint spectra.

    If the spectra are sparse, only their own particles are given, or None if there is none. The
    arrays are work space, which the next call overwrites.
    """
    reader, members = block.reader, joint.members
    numbers = reader.part(members.numbers, np.uint8)
    offsets, weights = reader.offsets, block.weights

    def pick(values: np.ndarray) -> np.ndarray:
        return values if isinstance(chosen, slice) else values.take(padded)[: len(chosen)]

    chosen = positions_of_interest(reader, joint)
    if not isinstance(chosen, slice):
        if not len(chosen):
            return None
        # Kernels read past the end.
        padded = np.concatenate([chosen, np.zeros(WIDTH, chosen.dtype)])
        offsets, weights = chosen.searchsorted(offsets), weights.take(padded, axis=1)

    omega = pick(block.omega_of(joint))
    own_bins = _bins_along_axes(reader, joint, pick, len(omega))
    bins = reader.buffer("cells", np.int64)[: len(omega)]
    binning.joint_cells(pick(numbers), own_bins, prod(joint.definition.shape), omega, bins)
    sign = reader.constant(1.0)[: len(omega)]
    if joint.columns.sign is not None:
        given = pick(reader.part(joint.columns.sign))
        sign = np.sign(given, out=reader.buffer("sign")[: len(given)])
    cos, sin = pick(block.cos), pick(block.sin)
    return ParticlesOfInterest(offsets, cos, sin, weights, omega, sign, bins)


def reference_as_one_bin(block: Block) -> ParticlesOfInterest:
    """Give the reference particles of a block as particles of interest, all in the bin 0."""
    omega, bins = block.weights_of(REFERENCE)[0], block.reader.buffer("cells", np.int64)
    np.subtract(omega > 0, 1, out=bins)
    sign = block.reader.constant(1.0)
    return ParticlesOfInterest(
        block.offsets, block.cos, block.sin, block.weights, omega, sign, bins
    )


def with_own_w1(
    poi: ParticlesOfInterest, reader: BlockReader, joint: JointSpectra
) -> ParticlesOfInterest:
    """Multiply the particles' signs by the spectrum's own w1, if it has one."""
    if joint.columns.w1 is None:
        return poi
    w1 = reader.part(joint.columns.w1)[positions_of_interest(reader, joint)]
    factors = reader.buffer("own w1")[: len(w1)]
    # Only a particle that is left out can have no finite w1.
    return poi._replace(sign=np.multiply(poi.sign, np.where(poi.omega > 0, w1, 0), out=factors))


def _bins_along_axes(
    reader: BlockReader, joint: JointSpectra, pick: Callable[[np.ndarray], np.ndarray], count: int
) -> np.ndarray:
    """Give the flat bin of ``count`` picked particles. Spectra with the same axes share this."""
    key = binning_of(joint.definition), id(joint.members) if joint.members.is_sparse else None

    def find() -> np.ndarray:
        bins = reader.buffer(key, np.int64)[:count]
        bins[:] = 0
        for axis, column in zip(joint.definition.axes, joint.columns.coordinates, strict=True):
            add_axis(bins, axis, pick(reader.part(column)), flow=False)
        return bins

    return reader.once(key, find)
