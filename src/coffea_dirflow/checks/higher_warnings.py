"""What may be wrong with a method's v3 and v4, beyond what is wrong with its v1."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from ..definitions.correlators import Slot
from ..definitions.flow_warning import WarningText, amended
from ..definitions.reference_indices import HARMONICS
from ..extraction.extracted import ExtractedFlow
from ..extraction.integrated import flow_name
from ..extraction.methods.higher_harmonics import HigherBins
from ..extraction.methods.method_drift import method_drift
from ..extraction.methods.method_flow import MethodFlow
from ..extraction.peak import templates_of
from ..sums.calibration import usable
from . import event_warnings
from .advice import in_classes
from .detector_warnings import REMAINDER_SHARE
from .leak_warnings import flattening_cure, share_in_bins, shares_text

_SIGMAS_FOR_RESOLUTION, _SIGMAS_FOR_GAINS = 3, 4
#: By chance, |⟨e^{iΨ}⟩|² of a flat plane is about 1 / events.
_CHANCE = 10
#: By quadrature, the sides' own v3 and v4 leave this multiple of |R[1, -1]|² v2 / v1.
_LEAK_OF_SIDES = 6


def of_events_and_resolution(method: MethodFlow, k: int) -> Iterator[WarningText]:
    """Check one class. The texts go on from "In the method 'name', "."""
    higher = method.higher
    if higher is None:
        return
    for warning in event_warnings.of_subevents(higher.events, k):
        if warning.code in ("no-events", "skipped-events") and method.plan.sides:
            yield amended(warning, f"v3 needs two particles in each side of tracks: {warning}")
    if not (method.plan.sides and higher.events.used[k].any()):
        return
    # Where the sides have no V at all, the method has said so already.
    if method.roots[method.plan.sides[0], 1].value.reason[k]:
        return
    squares = [higher.resolutions[side, 2].power for side in method.plan.sides]
    if not all(x.value[k] > _SIGMAS_FOR_RESOLUTION * x.jackknife_error[k] for x in squares):
        yield WarningText(
            "low-resolution",
            "the resolution of the sides' squares is compatible with 0, so the harmonics above the "
            "second have no value, or one that is only a guide. Add events, or choose subevents "
            "with more v1.",
        )


class _Unevenness(NamedTuple):
    """How much of other harmonics a method's sides hold, relative to the first; by class."""

    #: Of vectors and planes, which are not corrected: by how far the harmonic is moved, 1 or 2.
    of_given: dict[int, np.ndarray]
    #: The share of a flow that the v3 and v4 of uneven sides of particles may add to it.
    leak: np.ndarray


def uneven_sides(
    extracted: ExtractedFlow, spoilt: Collection[tuple[int | str, int]]
) -> Iterator[WarningText]:
    """Warn for each method whose uneven sides may bias v3 or v4, unless it is ``spoilt`` there."""
    settings, extraction = extracted.sums.definition, extracted.integrated.extraction
    for name, method in extracted.methods.items():
        if not (method.higher_of_reference and method.plan.sides and extraction.correct_acceptance):
            continue
        unevenness = _Unevenness(_of_given(extracted, method), _leak_of_sides(method))
        owners: dict[str, HigherBins | None] = {"": method.higher_of_reference}
        for spectrum in (x for x in settings.spectra if x not in templates_of(extraction.peaks)):
            owners[f" of {spectrum!r}"] = extracted.all_bins[spectrum].methods[name].higher
        is_sound = np.array([(name, k) not in spoilt for k in range(settings.classes)])
        shares = {
            flow_name(n, name) + where: is_sound * share_in_bins(flow, _bias(bins, n, unevenness))
            for where, bins in owners.items()
            if bins
            for n, flow in bins.flows.items()
        }
        shares = {key: x for key, x in shares.items() if x.any()}
        if shares:
            yield _warning(extracted, method, shares, unevenness)


def _warning(
    extracted: ExtractedFlow,
    method: MethodFlow,
    shares: dict[str, np.ndarray],
    unevenness: _Unevenness,
) -> WarningText:
    settings = extracted.sums.definition
    classes = np.flatnonzero(np.any(list(shares.values()), axis=0))
    cure = f"Use harmonic flattening. {flattening_cure(settings)}"
    if any(x[classes].any() for x in unevenness.of_given.values()):
        cure = (
            "A given vector or plane is only recentred: even it out first, by harmonic flattening "
            "of its channels or of its angle, or give the channels as a Subevent"
        )
    text = (
        f"In the method {method.name!r}, the sides are uneven, which mixes the harmonics about "
        f"their plane. What is left of that may make up {shares_text(shares)}. {cure}."
    )
    text = in_classes(text, classes, settings.class_names)
    return WarningText("uneven-sides", text, classes, names=[method.name])


def _bias(bins: HigherBins, n: int, unevenness: _Unevenness) -> np.ndarray:
    """Estimate how much may be left in the bins' v_n, shaped (class, bin)."""
    value = bins.flows[n].value
    bias = REMAINDER_SHARE * np.abs(value - bins.uncorrected[n])
    bias += unevenness.leak[:, None] * np.abs(value)
    for k, of_given in unevenness.of_given.items():
        # The bin's own acceptance brings the moved harmonic back; so does the other side's.
        neighbours = sum(np.abs(bins.uncorrected.get(p, 0)) for p in (n - k, n + k))
        size = of_given[:, None]
        bias += comb(n, 2) * size * (bins.unevenness[k] * neighbours + size * np.abs(value))
    return bias


def _leak_of_sides(method: MethodFlow) -> np.ndarray:
    """The sums lack the sides' v3 and v4, so those are judged by their v2."""
    main, leaks = method.main, [np.zeros(len(method.main.reason))]
    detector = main.measured_detector
    for side in (x for x in method.plan.sides if x not in method.plan.given):
        mirrored = detector.responses[side].rows[1][0, ..., HARMONICS.index(-1)]
        square = np.sum(detector.shares[0] * np.abs(mirrored) ** 2, axis=-1)
        v1, v2 = (method.partner_flows[side][n - 1][0] / main.sizes[side, n] for n in (1, 2))
        leaks.append(_LEAK_OF_SIDES * square * np.nan_to_num(np.abs(v2 / v1), posinf=0) / 2)
    return np.sum(leaks, axis=0)


def _of_given(extracted: ExtractedFlow, method: MethodFlow) -> dict[int, np.ndarray]:
    """A plane that is not flat shows in its mean, and unequal gains in pairs of the two sides."""
    given = [x for x in method.plan.sides if x in method.plan.given]
    if not given:
        return {}
    planes = (x for x in given if extracted.sums.definition.subevents[x].kind == "Plane")
    squares = (_squared_mean(extracted, method, x) for x in planes)
    mean = np.sqrt(sum(squares, np.zeros(len(method.main.reason))) / 2)
    (excess,) = method_drift(extracted.sums, method, corrects_acceptance=True).excesses.values()
    return {1: mean / 2, 2: np.where(excess.sigmas > _SIGMAS_FOR_GAINS, excess.size / 2, 0)}


def _squared_mean(extracted: ExtractedFlow, method: MethodFlow, plane: str) -> np.ndarray:
    """Give |⟨e^{iΨ}⟩|² in the mean of the strata, or 0 where chance explains it."""
    summed, calibration = method.main.summed, extracted.sums.calibration
    # These are shaped (stratum, class), and the moments have one more axis.
    moments = summed.moments.of(extracted.sums).sum(axis=1)[None]
    events = method.main.events.used.sum(axis=1)[None]
    if calibration:
        moments = calibration.sums[summed.key]
        events = calibration.sums[summed.events_key] * usable(calibration.sums, summed)
    correlators = summed.correlators
    position = correlators.series.position[correlators.index((Slot(plane, -1),))]
    squares = np.abs(moments[..., position] / moments[..., 0]) ** 2
    beyond_chance = np.sum(events * squares - 1, axis=0, where=events > 0)
    is_clear = beyond_chance > _CHANCE * np.sqrt(np.count_nonzero(events, axis=0))
    return np.where(is_clear, beyond_chance / events.sum(axis=0), 0)
