"""Whether a detector changed, and whether the calibration has dealt with it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..definitions.flow_warning import WarningText
from ..definitions.methods.plan import flow_product_of
from ..definitions.settings import Settings
from ..definitions.strata import FEWEST_EVENTS, listed
from ..extraction.acceptance.solver import TOO_LITTLE_SEEN
from ..extraction.drift import Drift
from ..extraction.extracted import ExtractedFlow
from ..extraction.methods.method_drift import method_drift
from . import advice

#: A bias matters from this share of the statistical error on.
_ERROR_SHARE = 1 / 3
_EXCESS_SIGMAS, _EXCESS_SIZE = 5, 0.1
_SPARSE_SHARE = 0.1
_MOST_NAMED = 3


class _Finding(NamedTuple):
    """The part of a warning that is the same for the reference and for a method."""

    text: str
    classes: tuple[int, ...]


def of_reference(extracted: ExtractedFlow) -> Iterator[WarningText]:
    """Warn if the default cumulants hold a changing detector as well as flow."""
    settings, drift, small = extracted.sums.definition, extracted.drift, extracted.small_strata
    every_class = np.ones(settings.classes, bool)
    shifted = _among_strata(drift, settings, every_class)
    if shifted:
        yield WarningText("needs-calibration", f"The {shifted.text}", shifted.classes)
        return
    excess = _within_strata(drift, settings, every_class)
    if excess:
        remedy = advice.on_strata(settings)
        if small and small.foreign[list(excess.classes)].any():
            remedy += "; or calibrate with these very events"
        text = (
            "The detector seems to change from event to event, which passes for flow and can even "
            f"turn over c{{3}}: pairs {excess.text}. {remedy}. If the detector is steady, then "
            "strong short-range correlations or v3 leak through its holes, and the acceptance "
            "correction is incomplete: try flattening_weights with harmonics=4."
        )
        yield WarningText("changing-detector", text, excess.classes)


def of_method(extracted: ExtractedFlow, name: str) -> Iterator[WarningText]:
    """Warn of the same for a method, in the classes in which it has a value."""
    settings, method = extracted.sums.definition, extracted.methods[name]
    corrects = extracted.integrated.extraction.correct_acceptance
    drift, judged = method_drift(extracted.sums, method, corrects), method.main.reason == ""
    if method.plan.sides:
        # A steady detector's share is predicted from the V of the sides, so those must be seen.
        product = method.unmixed.products[flow_product_of(method.plan.method.across)]
        judged &= product.reason != TOO_LITTLE_SEEN
    shifted = _among_strata(drift, settings, judged)
    if shifted:
        text = f"In the method {name!r}, the {shifted.text}"
        yield WarningText("needs-calibration", text, shifted.classes, names=[name])
        judged[list(shifted.classes)] = False
    excess = _within_strata(drift, settings, judged)
    if excess:
        a, b = method.plan.sides
        text = (
            f"In the method {name!r}, pairs from {a!r} and {b!r} {excess.text}. That passes for "
            f"flow. {advice.on_strata(settings)}."
        )
        if method.plan.given & {a, b}:
            text += (
                " A given vector or plane is only recentred: if its detector is uneven, give the "
                "channels as a Subevent, or flatten it first. Unequal gains on its two axes cancel "
                "in a ScalarProduct with component='x' or 'y'."
            )
        else:
            text += (
                " In a steady detector, a magnetic field can do this: compare a ScalarProduct with "
                "component='x' and 'y'."
            )
        yield WarningText("changing-detector", text, excess.classes, names=[name])


def _among_strata(drift: Drift, settings: Settings, judged: np.ndarray) -> _Finding | None:
    """Say by how much a first pass is shifted, in those of the ``judged`` classes where it is."""
    if settings.calibrated or not drift.shifts:
        return None
    shifts = drift.shifts.items()
    sigmas = {name: np.abs(x.shift / x.error) for name, x in shifts}
    beyond_chance = [sigmas[name] - x.by_chance / x.error for name, x in shifts]
    largest = np.where(judged, np.nan_to_num(beyond_chance, posinf=0).max(axis=0), 0)
    classes = np.flatnonzero(largest > _ERROR_SHARE)
    if not len(classes):
        return None
    k = int(np.argmax(largest))
    named = sorted(sigmas, key=lambda name: -sigmas[name][k])[:_MOST_NAMED]
    sizes = ", ".join(
        f"{name} by {x.shift[k] / abs(x.calibrated[k]):+.1%} ({sigmas[name][k]:.1f}σ)"
        for name, x in shifts
        if name in named
    )
    text = (
        f"detector changes with {listed(settings.strata)}, and this first pass takes that for "
        f"flow: it shifts {sizes}{_where(classes, k, settings)}. Do not use these values: run "
        "again with flow.calibrated(out)."
    )
    return _Finding(text, tuple(classes.tolist()))


def _within_strata(drift: Drift, settings: Settings, judged: np.ndarray) -> _Finding | None:
    """Say by how much pairs prefer some directions, in the ``judged`` classes where they do."""
    # These are shaped (cumulant, class).
    sigmas = np.array([x.sigmas for x in drift.excesses.values()]).reshape(-1, len(judged))
    sizes = np.array([x.size for x in drift.excesses.values()]).reshape(-1, len(judged))
    is_clear = judged & (sigmas > _EXCESS_SIGMAS) & (sizes > _EXCESS_SIZE)
    classes = np.flatnonzero(is_clear.any(axis=0))
    if not len(classes):
        return None
    worst = np.unravel_index(np.argmax(np.where(is_clear, sigmas, 0)), sigmas.shape)
    text = (
        f"prefer some directions in the laboratory by {sigmas[worst]:.0f}σ more than a steady "
        f"detector explains, and by {sizes[worst]:.0%} of the two-particle cumulants"
        f"{_where(classes, int(worst[1]), settings)}"
    )
    return _Finding(text, tuple(classes.tolist()))


def _where(classes: np.ndarray, worst: int, settings: Settings) -> str:
    if not settings.centrality:
        return ""
    others = len(classes) - 1
    more = f", and it matters in {others} more class{'es' * (others > 1)}" if others else ""
    return f" at {settings.class_names[worst]}{more}"


def of_small_strata(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    """Warn of strata that are too small to calibrate, or to calibrate without a bias."""
    small = extracted.small_strata
    if small is None:
        return
    if not extracted.sums.definition.calibrated and small.sparse[k] > _SPARSE_SHARE:
        yield WarningText(
            "sparse-strata",
            f"{small.sparse[k]:.0%} of the events lie in strata with fewer than "
            f"{FEWEST_EVENTS} events of their class, which a second pass would skip. Use coarser "
            "strata= or classes, or merge more jobs.",
        )
    shifts = extracted.drift.shifts
    sigmas = {name: bias[k] / shifts[name].error[k] for name, bias in small.leftover.items()}
    biased = [f"{name} by {x:.1f}σ" for name, x in sigmas.items() if x > _ERROR_SHARE]
    if biased:
        remedy = (
            "These are not the events that the calibration was made from: merge all jobs, "
            "calibrate with all events, or use coarser strata="
            if small.foreign[k]
            else "Use coarser strata= or classes, and one calibration for all jobs"
        )
        text = f"The calibration rests on few events, and may bias {', '.join(biased)}. {remedy}."
        yield WarningText("small-calibration", text)
