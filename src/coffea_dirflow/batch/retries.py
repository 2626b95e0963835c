"""Try again before giving up on a file."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from ..models.faults import BadModelFile

T = TypeVar("T")

#: Before each further attempt, if the failure may be of a network or a disk.
_PAUSES = 0.1, 0.3, 1.0
_LASTING = FileNotFoundError, IsADirectoryError, PermissionError


def retried(attempt: Callable[[], T]) -> T:
    """Call ``attempt`` up to four times, and return what it first gives."""
    for pause in _PAUSES:
        try:
            return attempt()
        except Exception as error:
            cause = error.__cause__ or error.__context__ or error
            # The fault may lie at the end of a long file, and would be there again.
            if isinstance(cause, BadModelFile):
                raise
            if isinstance(cause, OSError) and not isinstance(cause, _LASTING):
                time.sleep(pause)
    return attempt()
