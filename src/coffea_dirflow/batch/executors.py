"""The coffea executors of ``dirflow run``, with their pools and clusters."""

from __future__ import annotations

import contextlib
import logging
import os
import threading
import time
from collections.abc import Iterator
from typing import Any

import loky
from coffea import processor as coffea

_PIPE_BYTES = 2**20
_SECONDS_BETWEEN_LOOKS = 0.5


@contextlib.contextmanager
def open_executor(kind: str, workers: int, scheduler: str | None) -> Iterator[Any]:
    """Give a coffea executor of this ``kind``, and end its workers afterwards."""
    if scheduler or kind == "dask":
        with _dask_client(workers, scheduler) as client:
            yield coffea.DaskExecutor(client=client)
    elif kind == "futures":
        pool = _local_pool(workers)
        try:
            # Sums hardly compress, and coffea would unpack and pack the total for every chunk.
            yield coffea.FuturesExecutor(pool=pool, workers=workers, compression=None)
        finally:
            # After an error or an interrupt, coffea's own pool would first finish every chunk.
            pool.shutdown(kill_workers=True)
    else:
        yield coffea.IterativeExecutor()


def end_with_parent(parent: int) -> None:
    """In a worker. A run that is killed outright, as for lack of memory, cannot end its workers."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    # Only there does an orphan get another parent.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _local_pool(workers: int) -> Any:
    """Make a pool of processes that end with this one, and can be killed at once."""
    # loky replaces a worker that has grown by 300 MB since its first task, which here only opens a
    # file. The kernels and a large chunk's heap take that much without any leak.
    limit = "LOKY_MAX_MEMORY_LEAK_SIZE"
    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=end_with_parent,
        initargs=(os.getpid(),),
        env={limit: os.environ.get(limit, "1e9")},
    )
    # Large outputs come back twice as fast through a wider pipe, which only Linux offers.
    with contextlib.suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(pool._result_queue._reader, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)  # noqa: SLF001
    return pool


@contextlib.contextmanager
def _dask_client(workers: int, scheduler: str | None) -> Iterator[Any]:
    """Connect to a ``scheduler``, or else start a local cluster on loopback."""
    try:
        import distributed
    except ImportError as error:
        raise ValueError("Dask is not installed: install the extra 'dask'") from error
    with contextlib.ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        )
        yield stack.enter_context(distributed.Client(cluster))
