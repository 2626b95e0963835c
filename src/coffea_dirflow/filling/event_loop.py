"""Go through a chunk block by block, with a nominal analysis and its variations in step."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..columns.chunk import Chunk
from ..columns.events import Preparation, SharedEvents
from ..kernels.lanes import WIDTH
from ..sums.calibration import Calibration
from ..sums.flow_sums import FlowSums
from .block_reader import BlockEvents, BlockReader
from .chunk_filling import ChunkFilling
from .histograms import Histograms
from .joint_spectra import Members, joint_spectra_of
from .sum_rows import SumRows

# A block is a sixteenth of its chunk, within these limits; it takes about 100 bytes a particle,
# and 24 more for each subevent.
_FEWEST_PARTICLES, _MOST_PARTICLES = 4000, 100_000
_MOST_EVENTS = 2000
_MOST_POWER_SUMS = 2**19
# Larger sums leave the cache, which then costs more than sorting the events.
_MOST_UNSORTED_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class FillTask:
    """One analysis of one chunk, with the rows and histograms that are to be filled."""

    rows: SumRows
    histograms: Histograms
    preparation: Preparation
    #: None if no event is left.
    chunk: Chunk | None
    calibration: Calibration | None
    #: Entered for its share of the work, so that an error can say whose it is.
    naming: Callable[[], AbstractContextManager[None]] = nullcontext


def fill(shared: SharedEvents, tasks: Sequence[FillTask]) -> list[FlowSums]:
    """Return the sums of each task.

    The first task that sees particles in an event chooses that event's subsample for all.
    """
    by_events: dict[Preparation, dict[FillTask, Chunk]] = {}
    sums: dict[FillTask, FlowSums] = {}
    for task in tasks:
        if task.chunk:
            by_events.setdefault(task.preparation, {})[task] = task.chunk
        else:
            sums[task] = task.rows.finish()
    for together in by_events.values():
        first = next(iter(together))
        with ExitStack() as stack:
            with first.naming():
                subsamples = stack.enter_context(shared.subsamples(first.preparation))
            sums |= _fill_in_step(together, subsamples)
    return [sums[task] for task in tasks]


def _fill_in_step(
    chunks: Mapping[FillTask, Chunk], subsamples: np.ndarray
) -> dict[FillTask, FlowSums]:
    """Fill analyses of the same events, which share their common work on each block.

    ``subsamples`` has one entry for each event. Those that are -1 are chosen here, and written
    back.
    """
    collections = (x for chunk in chunks.values() for x in chunk.collections)
    readers = {id(x.offsets): BlockReader(x.offsets) for x in collections}
    members: dict[Any, list[Members]] = {}
    fillings = {}
    for task, chunk in chunks.items():
        own = [readers[id(x.offsets)] for x in chunk.collections]
        joint_spectra = joint_spectra_of(chunk, task.rows.layout.settings, members)
        with task.naming():
            fillings[task] = ChunkFilling(
                task.rows, task.histograms, task.calibration, chunk, own, joint_spectra
            )

    for events in _blocks(fillings, readers.values(), subsamples):
        for reader in readers.values():
            reader.move_to(events)
        assigned = subsamples[events]
        for task, filling in fillings.items():
            with task.naming():
                filling.fill_block(events, assigned)
        subsamples[events] = assigned
    sums = {}
    for task, filling in fillings.items():
        with task.naming():
            sums[task] = filling.finish()
    return sums


def _blocks(
    fillings: Mapping[FillTask, ChunkFilling],
    readers: Iterable[BlockReader],
    subsamples: np.ndarray,
) -> Sequence[BlockEvents]:
    """Cut the chunk into blocks of events.

    They keep the chunk's order. But if the first task's sums are too large for the cache, the
    events are sorted by their row of those sums.
    """
    sizes = np.sum([np.diff(reader.chunk_offsets) for reader in readers], axis=0)
    power_sums = max(filling.power_sums for filling in fillings.values())
    ranges, first = list(_ranges(sizes, power_sums)), next(iter(fillings))
    if first.rows.layout.nbytes <= _MOST_UNSORTED_BYTES:
        return ranges
    with first.naming():
        order = np.argsort(fillings[first].groups(ranges, subsamples), kind="stable")
    return [order[part] for part in _ranges(sizes[order], power_sums)]


def _ranges(sizes: np.ndarray, power_sums: int) -> Iterator[slice]:
    """Cut events with these numbers of particles into ranges that fit the cache.

    The ranges are shorter where each event has many ``power_sums``.
    """
    offsets = np.r_[0, np.cumsum(sizes)]
    most_particles = np.clip(offsets[-1] // 16, _FEWEST_PARTICLES, _MOST_PARTICLES)
    most_events = int(np.clip(_MOST_POWER_SUMS // power_sums, WIDTH, _MOST_EVENTS))
    start = 0
    while start < len(sizes):
        fitting = int(offsets.searchsorted(offsets[start] + most_particles, side="right")) - 1
        stop = min(max(fitting, start + 1), start + most_events)
        yield slice(start, stop)
        start = stop
