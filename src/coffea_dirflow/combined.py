"""Several processors in one pass."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from coffea.processor import ProcessorABC

from .processor import warn_without_raising


class Combined(ProcessorABC):
    """Runs any coffea processors over the same events, reading each branch once.

    The output maps each name to what that processor gives alone. Several flow processors in it are
    the way to do systematic variations.

    Examples
    --------
    >>> import coffea_dirflow as dirflow
    >>> plain = dirflow.DirectedFlowProcessor("Track", w1="y")
    >>> both = Combined({"plain": plain, "pt": dirflow.DirectedFlowProcessor("Track", w2="pt")})
    >>> out = both.postprocess(both.process(dirflow.toy.Toy().generate(2000)))
    >>> out["pt"]["events"]["result"].events
    2000
    """

    def __init__(self, processors: Mapping[str, ProcessorABC]) -> None:
        if not isinstance(processors, Mapping) or not processors:
            raise TypeError(
                f"Combined got {processors!r}: give it a dict of one or more processors"
            )
        for name, processor in processors.items():
            if not isinstance(processor, ProcessorABC):
                raise TypeError(
                    f"Combined got {processor!r} for {name!r}: give an instance of a ProcessorABC"
                )
        self.processors = dict(processors)

    def process(self, events: Any) -> dict[str, Any]:
        outputs = {}
        for name, processor in self.processors.items():
            # A shallow copy, so that fields which one processor sets do not reach the next.
            outputs[name] = processor.process(copy.copy(events))
            if outputs[name] is None:
                raise TypeError(f"the processor {name!r} returned None: return its output")
        return outputs

    def postprocess(self, accumulator: Mapping[str, Any]) -> dict[str, Any]:
        """Each processor's own `postprocess`. If one fails, its output is kept as it is."""
        finished = dict(accumulator)
        for name, processor in self.processors.items():
            try:
                output = processor.postprocess(accumulator[name])
            except Exception as error:
                warn_without_raising(
                    f"postprocess of {name!r} failed with {error!r}. Its output is kept "
                    "unfinished: mend that processor, and call its postprocess on it."
                )
            else:
                # As in coffea, None means that the output was changed in place.
                finished[name] = accumulator[name] if output is None else output
        return finished

    def __repr__(self) -> str:
        return f"Combined({self.processors!r})"
