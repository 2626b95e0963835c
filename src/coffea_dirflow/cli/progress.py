"""Where coffea's progress bars go, and the notice that kernels are compiling."""

from __future__ import annotations

import contextlib
import io
import logging
import sys
from collections.abc import Iterator

from coffea.util import coffea_console

from ..kernels.compiling import LOGGER


@contextlib.contextmanager
def progress_on_stderr() -> Iterator[None]:
    """A log gets only finished bars anyway, and gets them at the end: an error stands alone."""
    before, held = coffea_console.file, io.StringIO()
    coffea_console.file = sys.stderr if sys.stderr.isatty() else held
    # Beside the bars, as `Batch` keeps all else that is written to stderr from the user.
    handler = logging.StreamHandler(coffea_console.file)
    LOGGER.addHandler(handler)
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
        # None makes the console follow sys.stdout again.
        coffea_console.file = None if before is sys.stdout else before
    sys.stderr.write(held.getvalue())
