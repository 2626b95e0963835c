"""An analysis and its systematic variations in one pass."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import awkward as ak
from coffea.processor import ProcessorABC

from .columns.events import SharedEvents
from .definitions.call_text import call_text
from .definitions.flow_warning import WarningText, issue_without_raising
from .definitions.keyword_checks import MOST_BYTES, above_the_limit, exempt_bytes
from .definitions.plain_data import with_plain_text
from .extraction.options import Extraction
from .files.first_pass import opened
from .filling.event_loop import fill
from .processor import DirectedFlowProcessor
from .result.flow_result import FlowResult
from .runners.chunk_input import dataset_of, reading
from .runners.finishing import issue_warnings
from .runners.outputs import is_flow_output
from .variations.budget import naming, variation_names
from .variations.variations import (
    Variations,
    named_results,
    variations_in,
    with_extractions,
)


@dataclass(frozen=True)
class _Variation:
    """A variation, with the names of the keywords that it changes."""

    source: str
    keywords: tuple[str, ...]
    processor: DirectedFlowProcessor

    @property
    def fills(self) -> bool:
        return any(keyword != "extraction" for keyword in self.keywords)

    @property
    def needs_calibration(self) -> bool:
        return self.fills and self.processor.needs_calibration


class Systematics(ProcessorABC):
    """Runs a `DirectedFlowProcessor` and its variations over the same events.

    The output is the nominal's, and each dataset gains ``"systematics"``, whose ``budget`` gives
    the systematic errors of any quantity. Each event lies in the same jackknife subsample in every
    variation, so that a difference has its own, smaller error.

    Parameters
    ----------
    nominal
        The processor, before any calibration.
    variations
        For each source of error, a list of dicts. The keywords in each replace the nominal's, in
        one variation. One of ``extraction`` alone uses the nominal sums.

    Examples
    --------
    >>> import coffea_dirflow as dirflow
    >>> flow = dirflow.DirectedFlowProcessor("Track", w1="y", w2="pt")
    >>> study = Systematics(flow, {"V2": [{"extraction": dirflow.Extraction(v2=2)}]})
    >>> out = study.postprocess(study.process(dirflow.toy.Toy().generate(5000)))
    >>> list(out["events"]["systematics"].budget(lambda r: r.v1[3]).sources)
    ['V2']
    """

    def __init__(
        self, nominal: DirectedFlowProcessor, variations: Mapping[str, Sequence[Mapping[str, Any]]]
    ) -> None:
        _require_nominal(nominal)
        self.nominal = nominal
        self._variations: dict[str, _Variation] = {}
        for source, listed in _checked_sources(variations).items():
            for name, changes in zip(variation_names(source, len(listed)), listed, strict=True):
                if name in self._variations:
                    raise ValueError(f"two variations would be called {name!r}: rename a source")
                with naming(name):
                    if "subsamples" in changes:
                        raise ValueError(
                            f"subsamples={changes['subsamples']!r} cannot be varied, as all "
                            "variations share the nominal's: leave it out"
                        )
                    varied = nominal._varied(changes)  # noqa: SLF001 - made for this class
                self._variations[name] = _Variation(source, tuple(changes), varied)
        exempt = sum(exempt_bytes(x._settings) for x in self._filling)  # noqa: SLF001
        if self._output_bytes - exempt > MOST_BYTES:
            count = len(self._filling) - 1
            raise ValueError(
                f"with {count} variations that have sums of their own, "
                f"{above_the_limit(self._output_bytes)}. Share the sources among several "
                "Systematics, and run those one by one; or use fewer bins or subsamples"
            )

    @property
    def _filling(self) -> list[DirectedFlowProcessor]:
        """The nominal, and each variation that has sums of its own."""
        return [self.nominal, *(x.processor for x in self._variations.values() if x.fills)]

    @property
    def _output_bytes(self) -> int:
        return sum(x._output_bytes for x in self._filling)  # noqa: SLF001

    @property
    def needs_calibration(self) -> bool:
        """Whether this is the first of two passes, for the nominal or for any variation."""
        of_variations = (x.needs_calibration for x in self._variations.values())
        return self.nominal.needs_calibration or any(of_variations)

    def calibrated(self, first_pass: Any) -> Systematics:
        """For the second pass, with each variation calibrated by its own first pass.

        ``first_pass`` is the output of this `Systematics`, or the path of a saved one.
        """
        if not self.needs_calibration:
            raise ValueError(
                "this Systematics needs no calibration: give its processor strata=, and call "
                "calibrated() on the Systematics that made the first pass"
            )
        out, second = opened(first_pass), copy.copy(self)
        if self.nominal.needs_calibration:
            second.nominal = self.nominal.calibrated(out)
        variations = dict(self._variations)
        for name, variation in variations.items():
            if variation.needs_calibration:
                with naming(name):
                    calibrated = variation.processor.calibrated(_first_pass_of(name, out))
                variations[name] = replace(variation, processor=calibrated)
        second.__dict__.update(_variations=variations)
        return second

    def process(self, events: ak.Array) -> dict[str, Any]:
        """Give the nominal's output for one chunk, with the sums of the variations added.

        Those are held in results, which extract nothing until they are asked for a value.
        """
        dataset, variations = dataset_of(events), self._variations
        with reading(events):
            numbered = any("prepare" in x.keywords for x in variations.values())
            shared = SharedEvents(events, numbered)
            # The nominal comes first, and so chooses the subsamples.
            first, tasks = self.nominal._task(shared, dataset), {}  # noqa: SLF001
            for name, variation in variations.items():
                if variation.fills:
                    with naming(name):
                        task = variation.processor._task(shared, dataset)  # noqa: SLF001
                    tasks[name] = replace(task, naming=partial(naming, name))
            sums, *varied = fill(shared, [first, *tasks.values()])
        output = self.nominal._output_of(sums, first.histograms)  # noqa: SLF001
        own = dict(zip(tasks, varied, strict=True))
        results: dict[str, list[FlowResult]] = {}
        for name, variation in variations.items():
            result = FlowResult(own.get(name, sums), self._extraction_of(name))
            results.setdefault(variation.source, []).append(result)
        nominal = FlowResult(output["sums"], self.nominal.extraction)
        output["systematics"] = Variations(nominal, results, str(with_plain_text(dataset)))
        return {dataset: output}

    def _extraction_of(self, name: str) -> Extraction:
        variation = self._variations[name]
        is_own = "extraction" in variation.keywords
        return (variation.processor if is_own else self.nominal).extraction

    def postprocess(self, accumulator: Mapping[str, Any]) -> dict[str, Any]:
        """As the nominal's. It never raises because of the data."""
        finished = self.nominal.postprocess(accumulator)
        for dataset, output in finished.items():
            if not is_flow_output(output):
                continue
            found = variations_in(output)
            if not found or set(named_results(found)) != set(self._variations):
                text = (
                    f"{dataset}: this output lacks the variations {list(self._variations)}, or has "
                    "others. They are left as they are: run this Systematics over the events."
                )
                issue_without_raising(WarningText("other-variations", text), stacklevel=2)
                continue
            output["systematics"] = with_extractions(
                found, output["result"], lambda name, _: self._extraction_of(name)
            )
            issue_warnings(dataset, output["systematics"])
        return finished

    def __repr__(self) -> str:
        keywords = {name: list(x.keywords) for name, x in self._variations.items()}
        return str(call_text("Systematics", self.nominal, keywords))


def _require_nominal(nominal: Any) -> None:
    if getattr(type(nominal), "process", None) is not DirectedFlowProcessor.process:
        raise TypeError(
            f"Systematics got {nominal!r} as its nominal: give a DirectedFlowProcessor, with no "
            "process of your own. Put the Systematics inside a Combined, or inside your processor"
        )
    if nominal._settings.calibrated:  # noqa: SLF001
        raise ValueError(
            "the nominal is calibrated, but each variation needs a calibration of its own: give "
            "the processor of the first pass, and call calibrated() on the Systematics"
        )


def _checked_sources(variations: Any) -> dict[str, list[Mapping[str, Any]]]:
    example = "such as {'pT cut': [{'reference': loose}, {'reference': tight}]}"
    if not isinstance(variations, Mapping) or not variations:
        raise TypeError(f"Systematics got {variations!r}: give one or more sources, {example}")
    for source, listed in variations.items():
        is_list = isinstance(listed, list | tuple) and all(isinstance(x, Mapping) for x in listed)
        if not (isinstance(source, str) and is_list and listed):
            raise TypeError(
                f"Systematics got {listed!r} for the source {source!r}: give each name a list of "
                f"one or more dicts of keywords, {example}"
            )
    return {with_plain_text(source): list(listed) for source, listed in variations.items()}


def _first_pass_of(name: str, out: Any) -> Any:
    """A variation's sums, by dataset unless ``out`` is that of one."""
    if isinstance(out, Mapping) and not is_flow_output(out):
        return {key: _first_pass_of(name, x) for key, x in out.items() if is_flow_output(x)}
    found = variations_in(out) if isinstance(out, Mapping) else None
    if not found or name not in named_results(found):
        raise ValueError("the first pass lacks it: make that pass with this Systematics")
    return named_results(found)[name].sums
