"""Whether the sums look like those of a model that keeps its reaction plane fixed.

Its flow then lies in the means ⟨w e^{inφ}⟩, as an uneven detector would, and the cumulants keep
only nonflow and fluctuations. A detector leaves flow in them, which points in all directions.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definitions.correlators import reference_slots
from ..definitions.flow_warning import WarningText
from ..definitions.reference_indices import C3, pure_index
from ..extraction.drift import Drift
from ..extraction.extracted import ExtractedFlow
from ..extraction.integrated import IntegratedFlow
from ..extraction.jackknife import Quantity, complex_error

_MEAN_SIGMAS, _FLOW_SIGMAS = 5, 3
#: A mean is large from this multiple of √⟨w²⟩ on, if its square is this share of c_n{2} too.
_LARGE_MEAN, _SHARE_OF_PAIRS = 0.005, 0.5
#: Flow gives c{3} and c2{4} about the size that c_n{2} predict; nonflow far less.
_SHARE_OF_PREDICTED = 0.3
#: Flow that varies only in size has a c(n, n) as large as c_n{2}, beyond what the detector gives.
_MOST_ALIGNED = 0.7


def fixed_plane(extracted: ExtractedFlow) -> Iterator[WarningText]:
    flow, settings = extracted.integrated, extracted.sums.definition
    # Strata belong to a real detector.
    if settings.strata:
        return
    has_large_mean = _is_large(flow, 1) | _is_large(flow, 2)
    classes = np.flatnonzero(has_large_mean & ~_is_flow_left(flow, extracted.drift))
    if not len(classes):
        return
    names = ", ".join(settings.class_names[k] for k in classes)
    where = f" at {names}" if settings.centrality else ""
    remedy = (
        "rotate=True takes its angle from those of the particles, which seem to be the same in "
        "all events: turn the events yourself, before any detector"
        if settings.rotate
        else "If these are a model's events, give the processor rotate=True. If they come from an "
        "uneven detector, add events"
    )
    yield WarningText(
        "fixed-plane",
        f"The reaction plane may be fixed: the means ⟨w e^{{inφ}}⟩ are large{where}, and no clear "
        f"flow is left once they are subtracted as acceptance. {remedy}.",
        classes,
    )


def _pairs(flow: IntegratedFlow, n: int) -> np.ndarray:
    """c_n{2} in each class, or 0 where it is negative."""
    return np.maximum(flow.averages.cumulant(pure_index(n, 2))[0], 0)


def _is_large(flow: IntegratedFlow, n: int) -> np.ndarray:
    """Whether ⟨w e^{inφ}⟩ is clearly not 0, and as large as flow would be, in each class."""
    averages = flow.averages
    mean, scale = averages.moment(n), np.sqrt(averages.mean_square_weight(n))
    # The formula keeps a jackknife of few events from raising false alarms.
    particles = averages.triplets / averages.effective_multiplicity**2
    noise = np.fmax(complex_error(mean), scale / np.sqrt(particles))
    least = np.maximum(_MEAN_SIGMAS * noise / np.sqrt(2), _LARGE_MEAN * scale)
    size = np.abs(mean[0])
    return (size > least) & (size**2 > _SHARE_OF_PAIRS * _pairs(flow, n))


def _is_flow_left(flow: IntegratedFlow, drift: Drift) -> np.ndarray:
    """Whether the cumulants show flow that points in all directions, in each class."""

    def is_clear(cumulant: Quantity, predicted: np.ndarray) -> np.ndarray:
        noise = _FLOW_SIGMAS * cumulant.jackknife_error
        return np.abs(cumulant.value) > np.fmax(noise, _SHARE_OF_PREDICTED * predicted)

    def turns(n: int) -> np.ndarray:
        aligned = drift.excesses[reference_slots((n, n))]
        return (_pairs(flow, n) > 0) & (aligned.size < _MOST_ALIGNED)

    directed = is_clear(flow.cumulant(C3), _pairs(flow, 1) * np.sqrt(_pairs(flow, 2)))
    elliptic = is_clear(flow.cumulant(pure_index(2, 4)), _pairs(flow, 2) ** 2)
    return (directed & turns(1)) | (elliptic & turns(2))
