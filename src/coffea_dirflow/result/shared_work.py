"""The work that results of the same sums share, if they differ only in how they are presented."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from weakref import WeakValueDictionary

from ..checks.diagnosis import Diagnosis, diagnose
from ..extraction.extracted import ExtractedFlow
from ..extraction.options import OF_PRESENTATION, Extraction
from ..sums.flow_sums import FlowSums


class SharedWork:
    """The flow of some sums and its warnings, which each wait for their first use.

    So merging a thousand results extracts only the last.
    """

    def __init__(self, sums: FlowSums, extraction: Extraction) -> None:
        self._sums, self._extraction = sums, extraction

    @cached_property
    def extracted(self) -> ExtractedFlow:
        return ExtractedFlow(self._sums, self._extraction)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return diagnose(self.extracted)


# An entry lasts while any result holds it. It holds its sums, so no others can get their id.
_IN_USE: WeakValueDictionary[tuple[int, Extraction], SharedWork] = WeakValueDictionary()


def shared_work(sums: FlowSums, extraction: Extraction) -> SharedWork:
    """Give the work on these very sums, which another result may have done already."""
    of_flow = replace(extraction, **{x: getattr(Extraction, x) for x in OF_PRESENTATION})
    return _IN_USE.setdefault((id(sums), of_flow), SharedWork(sums, of_flow))
