"""Walk through a chunk block by block, with all of its analyses in step."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..columns.chunk import Chunk
from ..columns.events import Prepare, SharedEvents
from ..kernels.lanes import WIDTH
from .calibration import Calibration
from .filling import Filler
from .flow_sums import FlowSums
from .histograms import Histograms
from .stacks import Members, stacks_of
from .window import Window

# A block is a sixteenth of its chunk, within these limits; it takes about 100 bytes a particle,
# and 24 more for each subevent.
_FEWEST_PARTICLES, _MOST_PARTICLES = 4000, 100_000
_MOST_EVENTS = 2000
_MOST_POWER_SUMS = 2**19
# Larger sums leave the cache, which then costs more than sorting the events.
_MOST_UNSORTED_BYTES = 2**22


@dataclass
class Job:
    """One analysis of one chunk. `fill` replaces its sums, and adds to its histograms."""

    sums: FlowSums
    histograms: Histograms
    prepare: Prepare
    #: None if no event is left.
    chunk: Chunk | None
    calibration: Calibration | None
    #: Entered for its share of the work, so that an error can say whose it is.
    naming: Callable[[], AbstractContextManager[None]] = nullcontext


def fill(shared: SharedEvents, jobs: Sequence[Job]) -> None:
    """The first job that sees particles in an event chooses its subsample for all."""
    by_events: dict[int, list[tuple[Job, Chunk]]] = {}
    for job in jobs:
        if job.chunk:
            by_events.setdefault(id(job.prepare), []).append((job, job.chunk))
    for together in by_events.values():
        first, _ = together[0]
        with ExitStack() as stack:
            with first.naming():
                subsamples = stack.enter_context(shared.subsamples(first.prepare))
            _fill_in_step(together, subsamples)


def _fill_in_step(jobs: Sequence[tuple[Job, Chunk]], subsamples: np.ndarray) -> None:
    """Analyses of the same events share what they have in common in each block."""
    windows = {id(x.offsets): Window(x.offsets) for _, chunk in jobs for x in chunk.collections}
    members: dict[Any, list[Members]] = {}
    fillers = []
    for job, chunk in jobs:
        own = [windows[id(x.offsets)] for x in chunk.collections]
        stacks = stacks_of(chunk, job.sums.definition, members)
        with job.naming():
            fillers.append(Filler(job.sums, job.histograms, job.calibration, chunk, own, stacks))

    sizes = np.sum([np.diff(window.chunk_offsets) for window in windows.values()], axis=0)
    power_sums = max(filler.power_sums for filler in fillers)
    blocks: Sequence[Any] = list(_ranges(sizes, power_sums))
    if jobs[0][0].sums.definition.nbytes > _MOST_UNSORTED_BYTES:
        with jobs[0][0].naming():
            order = np.argsort(fillers[0].groups(blocks, subsamples), kind="stable")
        blocks = [order[part] for part in _ranges(sizes[order], power_sums)]

    for events in blocks:
        for window in windows.values():
            window.move_to(events)
        assigned = subsamples[events]
        for (job, _), filler in zip(jobs, fillers, strict=True):
            with job.naming():
                filler.fill_block(events, assigned)
        subsamples[events] = assigned
    for (job, _), filler in zip(jobs, fillers, strict=True):
        with job.naming():
            job.sums = filler.finish()


def _ranges(sizes: np.ndarray, power_sums: int) -> Iterator[slice]:
    """Of events with these numbers of particles; shorter where each has many ``power_sums``."""
    offsets = np.r_[0, np.cumsum(sizes)]
    most_particles = np.clip(offsets[-1] // 16, _FEWEST_PARTICLES, _MOST_PARTICLES)
    most_events = int(np.clip(_MOST_POWER_SUMS // power_sums, WIDTH, _MOST_EVENTS))
    start = 0
    while start < len(sizes):
        fitting = int(offsets.searchsorted(offsets[start] + most_particles, side="right")) - 1
        stop = min(max(fitting, start + 1), start + most_events)
        yield slice(start, stop)
        start = stop
