"""Even flow that a hole lets into the first harmonic, beyond what the correction removes."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from ..definitions.flow_warning import WarningText
from ..definitions.settings import Settings
from ..extraction.extracted import ExtractedFlow
from ..extraction.integrated import flow_name
from ..extraction.jackknife import Quantity
from ..extraction.leak import Leak, leaks_in
from .advice import in_classes
from .detector_warnings import BIAS_TOLERANCE, typical

#: A bias matters if it exceeds this share of the statistical error.
_SHARE_OF_ERROR = 1 / 3
#: The acceptance correction makes no bin's flow or error smaller by this factor.
_MARGIN = 3
_MOST_NAMED = 6


def leaking_flow(
    extracted: ExtractedFlow, spoilt: Collection[tuple[int | str, int]]
) -> Iterator[WarningText]:
    """Give one warning for all classes, but pass over the ``spoilt`` pairs of order and class."""
    settings, sizes = extracted.sums.definition, {}
    for leak in leaks_in(extracted, _may_matter):
        by_class = (
            _of_integrated(leak)
            if leak.spectrum is None
            else share_in_bins(leak.measured, leak.bias)
        )
        by_class[[(leak.order, k) in spoilt for k in range(settings.classes)]] = 0
        if by_class.any():
            where = "" if leak.spectrum is None else f" of {leak.spectrum!r}"
            sizes[flow_name(1, leak.order) + where] = by_class
    if not sizes:
        return
    classes = np.flatnonzero(np.any(list(sizes.values()), axis=0))
    text = (
        "The detector is uneven where w1 does not cancel that, as with a hole on one side, so v3 "
        "and v4 leak into v1. The acceptance correction cannot remove them. If v4 is 1.5 v2², as "
        f"is usual, they make up about {shares_text(sizes)}. Such an estimate can be a third too "
        f"low, and the other orders have a leak too. {flattening_cure(settings)}."
    )
    text = in_classes(text, classes, settings.class_names)
    yield WarningText("flow-leak", text, classes, names=sizes)


def _may_matter(rough: Leak) -> bool:
    return bool(share_in_bins(rough.measured, _MARGIN * rough.bias).any())


def _of_integrated(leak: Leak) -> np.ndarray:
    """Give the bias of each class over its measured flow, or 0 where that does not matter."""
    square = leak.measured.value
    true = np.sqrt(np.maximum(square - leak.bias, 0))
    share = np.where(square > 0, np.abs(1 - true / np.sqrt(square)), 1)
    is_seen = np.abs(leak.bias) > _SHARE_OF_ERROR * leak.measured.jackknife_error
    is_large = np.abs(leak.bias) > 2 * BIAS_TOLERANCE * np.abs(square)
    return np.where(is_seen & is_large, share, 0)


def share_in_bins(measured: Quantity, biases: np.ndarray) -> np.ndarray:
    """The same for the bins in which it exceeds 1% of their own flow and of the typical one.

    They are judged together, as a slope would join them.
    """
    shares = []
    errors = np.maximum(measured.jackknife_error, np.spacing(np.abs(measured.value)))
    for value, error, bias in zip(measured.value, errors, biases, strict=True):
        usual = typical(value, error) / typical(np.ones_like(value), error)
        size = np.maximum(np.abs(value), usual)
        is_large = np.abs(bias) > BIAS_TOLERANCE * size
        significance = np.linalg.norm((bias / error)[is_large])
        share = significance / np.linalg.norm((size / error)[is_large])
        shares.append(share if significance > _SHARE_OF_ERROR else 0)
    return np.array(shares, float)


def shares_text(shares: Mapping[str, np.ndarray]) -> str:
    """List the largest share, over the classes, of each of the named flows."""
    largest = ((name, x.max()) for name, x in shares.items())
    texts = [f"all of {name}" if x >= 1 else f"{x:.0%} of {name}" for name, x in largest]
    rest = f", and some of {len(texts) - _MOST_NAMED} more" * (len(texts) > _MOST_NAMED)
    return ", ".join(texts[:_MOST_NAMED]) + rest


def flattening_cure(settings: Settings) -> str:
    by_stratum = ", strata=out['calibration']" * bool(settings.strata)
    cure = (
        "Run again with particle_weight=flattening_weights(out['acceptance'], harmonics=4"
        f"{by_stratum})"
    )
    if isinstance(settings.particle_weight, str):
        cure += (
            ", times the present weights. If those are flattened already, give the first pass "
            "acceptance_axes= whose edges follow those of the hole"
        )
    if settings.other_particles:
        cure += ". A subevent of another collection takes its out['subevent_acceptance']"
    return cure
