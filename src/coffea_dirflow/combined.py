"""Several processors in one pass."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from coffea.processor import ProcessorABC

from .definitions.call_text import call_text
from .definitions.flow_warning import WarningText, issue_without_raising
from .definitions.keyword_checks import MOST_BYTES, above_the_limit
from .files.first_pass import opened
from .runners.chunk_input import reading


def needs_calibration(processor: ProcessorABC) -> bool:
    """Any processor may ask for a second pass, with this attribute and a ``calibrated`` method."""
    return getattr(processor, "needs_calibration", False)


class Combined(ProcessorABC):
    """Runs any coffea processors over the same events, reading each branch once.

    The output maps each name to what that processor gives alone. For variations of one analysis,
    use `Systematics`, which keeps their correlations.

    Examples
    --------
    >>> import coffea_dirflow as dirflow
    >>> plain = dirflow.DirectedFlowProcessor("Track", w1="y")
    >>> weighted = dirflow.DirectedFlowProcessor("Track", w1="y", w2="pt")
    >>> both = Combined({"plain": plain, "pt": weighted})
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
        if self._output_bytes > MOST_BYTES:
            text = (
                f"With all of {list(processors)}, {above_the_limit(self._output_bytes)} for one "
                "processor. Workers need several times that: run them one by one, if memory is "
                "short."
            )
            issue_without_raising(WarningText("large-output", text), stacklevel=2)

    @property
    def _output_bytes(self) -> int:
        """Of the flow processors, as those of others are not known."""
        return sum(getattr(x, "_output_bytes", 0) for x in self.processors.values())

    @property
    def needs_calibration(self) -> bool:
        """Whether this is the first of two passes for any of the processors."""
        return any(map(needs_calibration, self.processors.values()))

    def calibrated(self, first_pass: Any) -> Combined:
        """For the second pass: each processor that needs it, calibrated with its own output.

        ``first_pass`` is the output of this `Combined`, or the path of a saved one.
        """
        waiting = [name for name, x in self.processors.items() if needs_calibration(x)]
        if not waiting:
            raise ValueError(
                f"none of {list(self.processors)} needs a calibration: give a flow processor "
                "strata=, and call calibrated() on the Combined that made the first pass"
            )
        out = opened(first_pass)
        found = list(out) if isinstance(out, Mapping) else []
        missing = [name for name in waiting if name not in found]
        if missing:
            raise ValueError(
                f"the first pass has no output for {missing}, only {found}: give the whole output "
                "of a Combined with the same names"
            )
        processors: dict[str, Any] = self.processors
        return Combined(processors | {x: processors[x].calibrated(out[x]) for x in waiting})

    def process(self, events: Any) -> dict[str, Any]:
        """Give each processor's output for one chunk, under its name."""
        outputs = {}
        with reading(events):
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
                text = (
                    f"postprocess of {name!r} failed with {error!r}. Its output is kept "
                    "unfinished: mend that processor, and call its postprocess on it."
                )
                issue_without_raising(WarningText("postprocess-failed", text), stacklevel=2)
            else:
                # As in coffea, None means that the output was changed in place.
                finished[name] = accumulator[name] if output is None else output
        return finished

    def __repr__(self) -> str:
        return str(call_text("Combined", self.processors))
