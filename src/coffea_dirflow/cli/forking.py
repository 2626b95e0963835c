"""Run jobs on all cores, in copies of this process, which hold its results without any pickling."""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor

import loky

from ..batch.executors import end_with_parent

Job = Callable[[], str]

_MOST_WORKERS = 8
#: In a worker.
_jobs: list[Job] = []


def _inherit(jobs: Sequence[Job], parent: int) -> None:
    _jobs[:] = jobs
    end_with_parent(parent)
    # An interrupt ends a worker without a traceback, and only the parent draws progress bars.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115 - until the worker ends


def _run(number: int) -> str:
    return _jobs[number]()


@contextlib.contextmanager
def in_forks(jobs: Sequence[Job]) -> Iterator[Iterable[str]]:
    """Start the jobs, and give their outcomes in order. Where a fork is not safe, run them here."""
    workers = min(loky.cpu_count(), len(jobs), _MOST_WORKERS)
    if sys.platform != "linux" or threading.active_count() > 1 or workers < 2:
        yield (job() for job in jobs)
        return
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _inherit, (jobs, os.getpid()))
    # Looking for cycles among these objects would take a tenth of the time, and copy them.
    gc.freeze()
    try:
        with warnings.catch_warnings():
            # Python counts the idle threads of numerical libraries too, which prepare for a fork.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            outcomes = pool.map(_run, range(len(jobs)))
        yield outcomes
    finally:
        gc.unfreeze()
        pool.shutdown(cancel_futures=True)
