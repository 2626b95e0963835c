"""Sum what the recoil correction needs of each subevent and each bin: Eq. (24)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..columns.chunk import Chunk
from ..definitions.correlators import REFERENCE
from ..definitions.fillers import SMALLEST_FILLER, is_filler
from ..definitions.layout import RECOIL_SHAPE
from ..definitions.recorded import keyword_name, spectrum_keyword
from ..kernels.bin_arguments import ParticlesOfInterest, RecoilEvents, RecoilingParticles
from ..kernels.memory import aligned_zeros
from ..kernels.recoil import add_recoil_sums
from .blocks import Block
from .calibrator import CalibratedEvents
from .joint_spectra import JointSpectra
from .particles_of_interest import positions_of_interest
from .sum_rows import SumRows

#: Added to a bin's shapes, so that its flow counts as flat in pT if the weights are all 0 there.
_FLAT_SHAPE = 1e-100


class RecoilFilling:
    """Call `add_subevents` for each block, and then `add_bins` for each of its joint spectra."""

    def __init__(self, rows: SumRows, chunk: Chunk) -> None:
        self._rows, self._work_space = rows, aligned_zeros((2, RECOIL_SHAPE[-1]))
        self._columns = {
            name: x for each in chunk.collections for name, x in each.subevents.items()
        }

    def add_subevents(
        self,
        blocks: Sequence[Block],
        group: np.ndarray,
        event_weight: np.ndarray,
        calibrated: CalibratedEvents | None,
    ) -> None:
        """Take the events that have a ``group``, and keep those for the bins.

        A second pass gives the reference's ``calibrated`` events, for their drifts.
        """
        layout = self._rows.layout
        drift = calibrated.drift if calibrated else np.zeros((4, 2, len(group)))
        self._events = RecoilEvents(group // layout.settings.subsamples, event_weight, drift)
        for block in blocks:
            for name in layout.recoil_of_subevents.keys() & block.first_rows.keys():
                omega, *weights = block.weights_of(name)
                column, own = self._columns[name].recoil, np.array(weights)
                pt = _checked_pt(block, column, omega, keyword_name(name, "recoil"))
                one_bin = np.zeros(len(omega), np.int64)
                particles = RecoilingParticles(
                    block.offsets, block.cos, block.sin, omega, pt, own, own, one_bin
                )
                sums = layout.recoil_of_subevents[name].of(self._rows)
                add_recoil_sums(particles, self._events, self._work_space, sums)

    def add_bins(self, block: Block, joint: JointSpectra, poi: ParticlesOfInterest) -> None:
        """A bin's own weights are its sign, times any w1 of its spectrum, and 1.

        Its flow has the shapes of the processor's weights, and in another collection it is flat.
        """
        arrays = tuple(self._rows.layout.spectra[name].recoil for name in joint.names)
        if not arrays[0]:
            return
        chosen = positions_of_interest(block.reader, joint)
        reference, part = self._columns[REFERENCE], block.reader.part
        column, keyword = reference.recoil, "recoil"
        if joint.columns.recoil is not None:
            column, keyword = joint.columns.recoil, spectrum_keyword(joint.names[0], "recoil")
        pt = _checked_pt(block, column, block.omega_of(joint), keyword)[chosen]
        sizes = np.ones((2, len(pt)))
        if joint.definition.particles is None:
            sizes = np.abs([part(reference.w1)[chosen], part(reference.w2)[chosen]])
        own = np.array([poi.sign, np.ones(len(pt))])
        sizes = np.where(np.isfinite(sizes), sizes, 0.0).astype(float) + _FLAT_SHAPE
        shape = np.sign(own) * sizes
        particles = RecoilingParticles(
            poi.offsets, poi.cos, poi.sin, poi.omega, pt, own, shape, poi.bins
        )
        add_recoil_sums(particles, self._events, self._work_space, self._rows.in_bins(arrays))


def _checked_pt(
    block: Block, column: np.ndarray | None, omega: np.ndarray, keyword: str
) -> np.ndarray:
    """Give the pT of the block's particles, with NaN for the fillers of those with an ω."""
    assert column is not None
    pt = block.reader.part(column).astype(float)
    suspects = np.flatnonzero((omega > 0) & ~((pt >= 0) & (pt < SMALLEST_FILLER)))
    pt[suspects[is_filler(pt[suspects]) | np.isinf(pt[suspects])]] = np.nan
    if np.any(pt[suspects] < 0):
        raise ValueError(
            f"{keyword}= is negative ({np.nanmin(pt[suspects]):g}) for a selected particle, but "
            "must be the size of its transverse momentum: give 'pt', or the absolute value of a "
            "signed one"
        )
    return pt
