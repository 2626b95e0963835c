"""Find the daughters of one block's candidates among its tracks."""

from __future__ import annotations

import numpy as np

from ..kernels import daughters as kernels
from ..kernels.bin_arguments import Daughters, ParticlesOfInterest
from ..kernels.lanes import WIDTH
from .blocks import Block
from .joint_spectra import JointSpectra
from .particles_of_interest import positions_of_interest


def daughters_of(
    block: Block, tracks: Block, joint: JointSpectra, poi: ParticlesOfInterest
) -> Daughters | None:
    """The ``poi`` are of this ``block``, and their daughters among the processor's ``tracks``.

    Return None if the spectrum has none. The positions are work space, which the next call
    overwrites.
    """
    columns, reader = joint.columns.daughters, block.reader
    if not columns:
        return None
    chosen, count, none = positions_of_interest(reader, joint), len(poi.omega), len(tracks.phi)
    # The first row holds the candidates themselves, if they are among the tracks.
    positions = reader.rows("daughters", 1 + len(columns), np.int64)
    first = 0 if block is tracks else 1
    if block is tracks:
        positions[0, :count] = np.arange(none)[chosen]
    for d, column in enumerate(columns, 1):
        index = reader.part(column, np.int32 if column.dtype == np.int32 else np.int64)[chosen]
        kernels.find_positions(poi.offsets, tracks.offsets, index, positions[first:d], positions[d])
    # Kernels read past the end.
    positions[:, count : count + WIDTH] = none
    tracks.weights[:, none] = 0
    return Daughters(positions[1:], tracks.cos, tracks.sin, tracks.weights)


def omega_inside(
    subevent: str,
    block: Block,
    tracks: Block,
    poi: ParticlesOfInterest,
    daughters: Daughters | None,
) -> np.ndarray | None:
    """Give a number that is positive for each of the ``poi`` in a subevent; None if none can be.

    A candidate lies inside if all its daughters do, for then so does their summed momentum.
    """
    if subevent in block.first_rows:
        return np.asarray(poi.weights[block.first_rows[subevent]])
    if not (daughters and subevent in tracks.first_rows):
        return None
    is_inside = block.reader.buffer("is inside")[: len(poi.omega)]
    kernels.find_inside(daughters, tracks.first_rows[subevent], is_inside)
    return is_inside


def check_daughters(
    block: Block,
    tracks: Block,
    joint: JointSpectra,
    poi: ParticlesOfInterest,
    daughters: Daughters,
    counts: np.ndarray,
) -> None:
    """Count how often the daughters' momenta add up to their candidate's, if all have a pT."""
    if joint.columns.momenta is None:
        return
    of_candidates, of_tracks = joint.columns.momenta
    pt = block.reader.part(of_candidates)[positions_of_interest(block.reader, joint)]
    kernels.count_fitting(poi, pt, daughters, tracks.reader.part(of_tracks), counts)
