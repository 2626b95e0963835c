"""Find what is left out of the partners of each particle of interest: itself and its daughters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..kernels import daughters
from ..kernels.bin_arguments import LeftOut, ParticlesOfInterest
from .blocks import Block
from .joint_spectra import JointSpectra
from .particles_of_interest import positions_of_interest, with_spare_lanes
from .power_plan import ROWS_PER_SUBEVENT


@dataclass(frozen=True)
class SharedParticles:
    """What the particles of interest in one block have in common with the subevents."""

    #: The subevents that have rows in the weights, as `Settings.left_out_of` lists them.
    subevents: tuple[str, ...]
    left_out: LeftOut
    #: Those of the subevents that are of their own collection. Itself is then left out first.
    of_own_collection: tuple[str, ...]
    #: (daughter, particle of interest): positions among the block's tracks, or -1 for none.
    daughters: np.ndarray

    def lie_in(self, subevent: str) -> np.ndarray:
        """Give a number that is positive for each particle of interest inside a subevent.

        A candidate lies inside if all its daughters do, for then so does their summed momentum.
        """
        omega = self.left_out.weights[:, ROWS_PER_SUBEVENT * self.subevents.index(subevent)]
        if subevent in self.of_own_collection:
            return omega[0]
        of_daughters = omega[-len(self.daughters) :, : self.daughters.shape[1]]
        is_inside = of_daughters > 0
        is_inside_or_none = is_inside | (self.daughters < 0)
        return np.where(is_inside.any(axis=0) & is_inside_or_none.all(axis=0), 1.0, 0.0)


def shared_particles(
    block: Block, tracks: Block, joint: JointSpectra, poi: ParticlesOfInterest
) -> SharedParticles:
    """The ``poi`` are of this ``block``, and their daughters among the processor's ``tracks``.

    The arrays are work space, which the next call overwrites.
    """
    reader, own = block.reader, tuple(block.first_rows)
    chosen = positions_of_interest(reader, joint)
    count = len(poi.omega)
    if not joint.columns.daughters:
        weights = block.weights
        if not isinstance(chosen, slice):
            weights = weights.take(with_spare_lanes(chosen), axis=1)
        itself = (x[None][: bool(own)] for x in (poi.cos, poi.sin, weights))
        return SharedParticles(own, LeftOut(*itself), own, np.zeros((0, count), np.int64))

    # The first row holds the particles themselves, if they are among the tracks.
    positions = reader.rows("daughters", 1 + len(joint.columns.daughters), np.int64)
    own_positions = np.arange(len(block.phi))[chosen] if own else None
    if block is tracks:
        positions[0, :count] = own_positions
    for d, column in enumerate(joint.columns.daughters, 1):
        index, taken = reader.part(column, np.int64)[chosen], positions[block is not tracks : d]
        daughters.find_positions(poi.offsets, tracks.offsets, index, taken, positions[d])
    of_daughters = positions[1:, :count]

    subevents = tuple(tracks.first_rows) + (() if block is tracks else own)
    # Each that is left out: its block, its positions there, and where that block's rows start.
    sources = [(tracks, x, 0) for x in of_daughters]
    if own_positions is not None:
        sources.insert(0, (block, own_positions, 0 if block is tracks else len(tracks.weights)))
    rows = ROWS_PER_SUBEVENT * len(subevents)
    left_out = LeftOut(
        reader.rows("left cos", len(sources)),
        reader.rows("left sin", len(sources)),
        reader.rows("left weights", len(sources) * rows).reshape(len(sources), rows, -1),
    )
    if rows > len(tracks.weights):
        # A particle of one collection has no weight in the subevents of the other.
        left_out.weights[:] = 0
    for d, (source, where, first_row) in enumerate(sources):
        if len(source.phi):
            arrays = source.cos, source.sin, source.weights
            daughters.copy_tracks(where, *arrays, d, first_row, left_out)
        else:
            left_out.weights[d] = 0
    return SharedParticles(subevents, left_out, own, of_daughters)


def check_daughters(
    block: Block,
    tracks: Block,
    joint: JointSpectra,
    poi: ParticlesOfInterest,
    shared: SharedParticles,
    counts: np.ndarray,
) -> None:
    """Count how often the daughters' momenta add up to their candidate's, if all have a pT."""
    if joint.columns.momenta is None:
        return
    of_candidates, of_tracks = joint.columns.momenta
    pt = block.reader.part(of_candidates)[positions_of_interest(block.reader, joint)]
    track_pt = tracks.reader.part(of_tracks)
    daughters.count_fitting(poi, pt, shared.daughters, tracks.cos, tracks.sin, track_pt, counts)
