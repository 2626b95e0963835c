"""Whether enough events were used, and whether they suit the jackknife, in the class ``k``."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from ..definitions.flow_warning import WarningText
from ..extraction.averages import NO_TUPLE, EventTally, skip_explanations
from ..extraction.correlations import MeasuredCorrelation
from ..extraction.extracted import ExtractedFlow
from . import advice

_EVENTS_PER_SUBSAMPLE = 10
_SKIPPED_SHARE = 0.1


def _are_few(counts: np.ndarray) -> bool:
    """Here and below, ``counts`` has the number of events in each subsample."""
    return counts.sum() < _EVENTS_PER_SUBSAMPLE * len(counts)


def _crowd_together(counts: np.ndarray) -> bool:
    """Whether the counts scatter far more than chance would have them."""
    scatter = np.sum((counts - counts.mean()) ** 2) / counts.mean()
    return scipy.special.chdtrc(len(counts) - 1, scatter) < 1e-7


def suit_the_jackknife(counts: np.ndarray) -> bool:
    return not (_are_few(counts) or _crowd_together(counts))


def no_result(extracted: ExtractedFlow, k: int) -> WarningText:
    subject = "result" if extracted.sums.definition.reference_alone else "result from the reference"
    reason = extracted.integrated.averages.reason[k]
    return WarningText("no-events", f"There is no {subject}: {reason}.")


def of_reference(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    """Check the events of the default cumulants."""
    sums, by_jackknife = extracted.sums, extracted.integrated.extraction.errors != "analytic"
    counts = sums.event_counts[k]
    used, skipped = counts.sum(), sums.layout.skipped.of(sums)[k].sum()
    if _are_few(counts):
        remedy = advice.either(
            "add events",
            sums.definition.classes > 1 and "merge classes",
            by_jackknife and "compare with Extraction(errors='analytic')",
        )
        yield WarningText(
            "few-events",
            f"Too few events for the jackknife: {used} in {len(counts)} subsamples. {remedy}.",
        )
    elif _crowd_together(counts):
        remedy = ": use Extraction(errors='analytic')" if by_jackknife else ""
        yield WarningText(
            "identical-events",
            "Many events are identical, and share a jackknife subsample. Remove repeated files; if "
            "the detector has too few channels to tell events apart, the jackknife errors are too "
            f"large{remedy}.",
        )
    if skipped > _SKIPPED_SHARE * (used + skipped):
        yield WarningText(
            "skipped-events",
            f"{skipped / (used + skipped):.0%} of the events were skipped, which may bias the "
            f"sample: {', '.join(skip_explanations(sums, k))}.",
        )


def of_subevents(events: EventTally, k: int, of_plane: bool = False) -> Iterator[WarningText]:
    """Check a method or a correlation. The texts go on from "In the method 'name', "."""
    counts = events.used[k]
    used, without_tuple = counts.sum(), events.without_tuple[k].sum()
    uncalibrated = events.without_calibration[k].sum()
    if uncalibrated > _SKIPPED_SHARE * (used + uncalibrated):
        yield WarningText(
            "sparse-strata",
            f"over {_SKIPPED_SHARE:.0%} of the events lie in strata with too few of its events in "
            "the first pass. The cutflow counts them: use coarser strata= or classes.",
        )
    if not used:
        if without_tuple and of_plane:
            text = "no event has a plane. Check its angle: a file that lacks the plane gives NaN."
            yield WarningText("no-events", text)
        elif without_tuple and not uncalibrated:
            text = f"{NO_TUPLE}. Check each subevent's select= and particle_weight=."
            yield WarningText("no-events", text)
        return
    if without_tuple > _SKIPPED_SHARE * (used + without_tuple):
        lack, remedy = "cannot fill all the slots", "widen the subevents, or use fewer slots"
        if of_plane:
            lack, remedy = "have no plane", "check its angle"
        yield WarningText(
            "skipped-events",
            f"over {_SKIPPED_SHARE:.0%} of the events {lack}, which may bias the sample. The "
            f"cutflow counts them: {remedy}.",
        )
    if _are_few(counts):
        text = "too few events are left for the jackknife. Add events, or merge classes."
        yield WarningText("few-events", text)
    elif _crowd_together(counts):
        yield WarningText(
            "identical-events",
            "many events share a jackknife subsample, as their reference particles are identical. "
            "Remove repeated files, or choose reference particles or weights that tell them apart.",
        )


def of_correlation(correlation: MeasuredCorrelation, k: int) -> Iterator[WarningText]:
    yield from of_subevents(correlation.events, k)
    if suit_the_jackknife(correlation.events.used[k]) and not correlation.counts[k].any():
        text = "no particle of interest has partners. Check the spectrum and the subevents."
        yield WarningText("empty-spectrum", text, spectrum=correlation.spectrum)
