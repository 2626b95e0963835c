"""While a kernel compiles: say so, and keep Python's collector of cycles from slowing it."""

import gc
import logging
from typing import Any

from numba.core import event

LOGGER = logging.getLogger("coffea_dirflow.kernels")
_NOTICE = (
    "coffea-dirflow is compiling its kernels, which takes a few seconds. Later runs reuse them, if "
    "numba can write its cache."
)


class CompileListener(event.Listener):
    """numba calls it for every function, under its compiler lock, unless that was in the cache."""

    def __init__(self) -> None:
        self.kernels: set[Any] = set()
        self._has_told = self._was_collecting = False

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] in self.kernels:
            if not self._has_told:
                self._has_told = True
                LOGGER.warning(_NOTICE)
            # The compiler's many objects would set off one walk of the whole heap after another.
            self._was_collecting = gc.isenabled()
            gc.disable()

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] in self.kernels and self._was_collecting:
            gc.enable()
