"""Keep a long run's memory flat.

A closed file keeps the arrays read from it in a cycle. Python seldom looks for those among older
objects, as it counts objects and not bytes, so finished chunks would pile up by gigabytes. A full
collection takes as long as a chunk; it takes no time while the objects from before the run are
frozen. Those are thawed once a minute, and when the run ends.
"""

import gc
import time

_THAW_SECONDS = 60
_frozen_at: float | None = None


def collect_finished_chunks() -> None:
    global _frozen_at
    if not gc.isenabled():
        return
    # Read once, as another thread of the worker may thaw meanwhile.
    if (frozen_at := _frozen_at) is not None:
        if time.monotonic() > frozen_at + _THAW_SECONDS:
            thaw()
        gc.collect()
    if _frozen_at is None:
        gc.freeze()
        _frozen_at = time.monotonic()


def thaw() -> None:
    global _frozen_at
    if _frozen_at is not None:
        gc.unfreeze()
        _frozen_at = None
