"""Whether the detector changed, and whether the calibration has dealt with it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definitions.settings import Settings
from ..definitions.strata import FEWEST_EVENTS, listed
from ..extraction.drift import Drift
from . import advice

#: A bias matters from this share of the statistical error on.
ERROR_SHARE = 1 / 3
EXCESS_SIGMAS, EXCESS_SIZE = 5, 0.1
SPARSE_SHARE = 0.1


def of_drift(drift: Drift, settings: Settings) -> str:
    """Why the cumulants hold a changing detector as well as flow; "" if they do not seem to."""
    return _among_strata(drift, settings) or _within_strata(drift, settings)


def _in_classes(found: np.ndarray, worst: int, settings: Settings) -> str:
    if not settings.centrality:
        return ""
    others = int(np.count_nonzero(found)) - 1
    more = f", and it matters in {others} more class{'es' * (others > 1)}" if others else ""
    return f" at {settings.class_names[worst]}{more}"


def _among_strata(drift: Drift, settings: Settings) -> str:
    if settings.calibrated or not drift.strata:
        return ""
    sigmas = {name: np.abs(x / drift.errors[name]) for name, x in drift.shifts.items()}
    beyond_chance = [x - drift.by_chance[name] / drift.errors[name] for name, x in sigmas.items()]
    largest = np.nan_to_num(beyond_chance, posinf=0).max(axis=0)
    if not (found := largest > ERROR_SHARE).any():
        return ""
    k = int(np.argmax(largest))
    shifts = ", ".join(
        f"{name} by {x[k] / abs(drift.calibrated[name][k]):+.1%} ({sigmas[name][k]:.1f}σ)"
        for name, x in drift.shifts.items()
    )
    return (
        f"The detector changes with {listed(settings.strata)}, and this first pass takes that for "
        f"flow: it shifts {shifts}{_in_classes(found, k, settings)}. Do not use these values: run "
        "again with flow.calibrated(out)."
    )


def _within_strata(drift: Drift, settings: Settings) -> str:
    sigmas, sizes = np.array([(x.sigmas, x.size) for x in drift.excesses]).swapaxes(0, 1)
    tripped = (sigmas > EXCESS_SIGMAS) & (sizes > EXCESS_SIZE)
    if not tripped.any():
        return ""
    worst = np.unravel_index(np.argmax(np.where(tripped, sigmas, 0)), sigmas.shape)
    where = _in_classes(tripped.any(axis=0), int(worst[1]), settings)
    remedy = advice.on_strata(settings)
    if drift.foreign[worst[1]]:
        remedy += "; or calibrate with these very events"
    return (
        "The detector seems to change from event to event, which passes for flow and can even "
        f"turn over c{{3}}: pairs prefer some directions in the laboratory by {sigmas[worst]:.0f}σ "
        f"more than a steady detector explains, and by {sizes[worst]:.0%} of the two-particle "
        f"cumulants{where}. {remedy}. If the detector is steady, then strong short-range "
        "correlations or v3 leak through its holes, and the acceptance correction is incomplete."
    )


def of_strata(drift: Drift, settings: Settings, k: int) -> Iterator[str]:
    """Strata that are too small."""
    if drift.strata and not settings.calibrated and drift.strata.sparse[k] > SPARSE_SHARE:
        yield (
            f"{drift.strata.sparse[k]:.0%} of the events lie in strata with fewer than "
            f"{FEWEST_EVENTS} events of their class, which a second pass would skip. Use coarser "
            "strata= or classes, or merge more jobs."
        )
    sigmas = {name: x[k] / drift.errors[name][k] for name, x in drift.leftover.items()}
    if biased := [f"{name} by {x:.1f}σ" for name, x in sigmas.items() if x > ERROR_SHARE]:
        remedy = (
            "These are not the events that the calibration was made from: merge all jobs, "
            "calibrate with all events, or use coarser strata="
            if drift.foreign[k]
            else "Use coarser strata= or classes, and one calibration for all jobs"
        )
        yield f"The calibration rests on few events, and may bias {', '.join(biased)}. {remedy}."
