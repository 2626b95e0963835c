"""Momentum conservation that shows in the flow, and limits of the correction for it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definitions.correlators import REFERENCE
from ..definitions.flow_warning import WarningText
from ..definitions.settings import Settings
from ..extraction.acceptance.recoil_averages import RecoilAverages
from ..extraction.extracted import ExtractedFlow
from ..extraction.integrated import Order, Root, flow_name
from ..extraction.jackknife import jackknife_error, without_formula
from ..extraction.options import Extraction
from .detector_warnings import BIAS_TOLERANCE

_SIGMAS = 4
#: The recoil of two particles is pT pT′ / K. As K is at least M ⟨pT²⟩, that is below this over M.
_LARGEST_RECOIL = 2
#: A K below this share of the reference's own Σ pT² is no chance of the fit or of the weights.
_SMALLEST_K = 0.5


def cure(settings: Settings, extraction: Extraction) -> str:
    """Say how to correct for the recoil from here, as a sentence with no capital and no stop."""
    fit = "Extraction(recoil=result.fit_recoil(spectrum, order))"
    if not settings.recoil:
        return f"run again with recoil='pt', and extract with {fit}"
    return f"extract with {fit}" if extraction.recoil is None else f"K may be too large: try {fit}"


def unbalance(extracted: ExtractedFlow, subevent: str = REFERENCE) -> np.ndarray:
    """Give a subevent's ⟨w1⟩ in each class where it is clearly not 0, and else 0."""
    averages = extracted.integrated.averages
    mean = averages.mean_w1[subevent]
    is_large = np.abs(mean[0]) > BIAS_TOLERANCE * np.sqrt(averages.mean_square_weight(1))
    return np.where(is_large & (np.abs(mean[0]) > _SIGMAS * jackknife_error(mean)), mean[0], 0)


def _partners_of_pairs(extracted: ExtractedFlow) -> dict[Order, tuple[str, Root]]:
    """For each v1 of bins from two particles: its partner, if that can share their recoil."""
    flow = extracted.integrated
    found: dict[Order, tuple[str, Root]] = {2: (REFERENCE, flow.root(1, 2))}
    for name, method in extracted.methods.items():
        for harmonic, partners, side in method.plan.method.differential_cumulants:
            if harmonic == len(partners) == 1 and side in flow.averages.mean_w1:
                found[name, side] = side, method.roots[side, 1]
    return found


@np.errstate(all="ignore")
def largest_offsets(extracted: ExtractedFlow) -> dict[Order, np.ndarray]:
    """Give the most that the recoil can add to each such v1, with its sign; shaped (class,)."""
    largest = _LARGEST_RECOIL / extracted.integrated.averages.multiplicity[0]
    return {
        order: np.nan_to_num(-largest * unbalance(extracted, name) / root.value.value)
        for order, (name, root) in _partners_of_pairs(extracted).items()
    }


def low_pairs(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    """Warn where the reference's v1 from two particles lies below v1{3}, as only recoil makes it.

    Decays raise it. Fluctuations of v2 raise v1{3} unless it is divided by v2{2}, so it is here.
    """
    flow = extracted.integrated
    scale = np.minimum(np.abs(flow.v2.replicas / flow.root(2, 2).value.replicas), 1)
    of_triplets = without_formula(flow.powers[1, 3].replicas * scale, flow.powers[1, 3].reason)
    square, partners = of_triplets.value[k], _partners_of_pairs(extracted)
    pairs = {flow_name(1, 2): (flow.powers[1, 2], 0.0)}
    for name, method in extracted.methods.items():
        sides = [
            x for order, x in partners.items() if isinstance(order, tuple) and order[0] == name
        ]
        if sides and 1 in method.of_reference:
            of_sides = sum((unbalance(extracted, x)[k] / v.value.value[k]) ** 2 for x, v in sides)
            pairs[flow_name(1, name)] = method.of_reference[1] * method.of_reference[1], of_sides

    low = []
    for name, (of_pairs, of_sides) in pairs.items():
        deficit = of_triplets - of_pairs
        value, error = deficit.value[k], deficit.jackknife_error[k]
        weights = unbalance(extracted)[k] ** 2 + of_sides * square
        largest = _LARGEST_RECOIL * weights / flow.averages.multiplicity[0, k]
        is_clear = value > _SIGMAS * error and value > 2 * BIAS_TOLERANCE * square > 0
        if is_clear and largest and value - _SIGMAS * error < largest:
            low.append(name)
    if low:
        yield WarningText(
            "momentum-conservation",
            f"The reference's flow by {' and '.join(low)} lies below v1{{3}}, as momentum "
            "conservation makes it where w1 has one sign. That biases v1{3} too, though less. To "
            f"correct it, {cure(extracted.sums.definition, flow.extraction)}.",
            names=low,
        )


def seen_k(extracted: ExtractedFlow) -> np.ndarray:
    """The Σ pT² of the reference particles alone, which K cannot be below; shaped (class,)."""
    sums = extracted.sums
    averages = RecoilAverages.of(sums.layout.recoil_of_subevents[REFERENCE].of(sums))
    return extracted.integrated.averages.multiplicity[0] * averages.mean_square_pt[0, :, 0]


def impossible_k(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    recoil = extracted.integrated.acceptance.recoil
    if recoil and REFERENCE in recoil.subevents:
        given, seen = 1 / recoil.inverse_k[0, k], seen_k(extracted)[k]
        if given < _SMALLEST_K * seen:
            yield WarningText(
                "impossible-k",
                f"K = {given:.3g} is far below the Σ pT² of the reference particles alone, which "
                f"is {seen:.3g}, so the recoil correction is too large. K counts all particles, "
                "seen or not, and has the units of recoil= squared.",
            )


def limits_of_correction(extracted: ExtractedFlow) -> Iterator[WarningText]:
    """Warn of what the user has asked for beside the recoil correction, and which that leaves."""
    settings, extraction = extracted.sums.definition, extracted.integrated.extraction
    if extraction.recoil is None:
        return
    higher = [name for name, x in settings.spectra.items() if x.orders]
    if higher:
        yield WarningText(
            "not-recoil-corrected",
            f"The orders= of {', '.join(map(repr, higher))} are not corrected for the recoil, "
            "which is known only for two and three particles. Allow for that in comparisons.",
            range(settings.classes),
        )
    for name in settings.with_recoil_in_higher_harmonics:
        yield WarningText(
            "not-recoil-corrected",
            f"In the method {name!r}, the harmonics above the second are not corrected for the "
            "recoil of its sides, which is known only for two and three particles. Measure them "
            "against spectator detectors, or allow for that.",
            range(settings.classes),
            names=[name],
        )
    for name, spectrum in settings.spectra.items():
        if spectrum.particles and spectrum.recoil is None:
            yield WarningText(
                "not-recoil-corrected",
                f"The spectrum {name!r} is of another collection and has no recoil=, so only its "
                "partners are corrected for the recoil. Give it recoil='pt' and run again, or "
                "recoil=0 if its particles take no share, as spectators do.",
                range(settings.classes),
                spectrum=name,
            )
    if extraction.errors == "analytic" and np.any(extraction.recoil.total_error):
        yield WarningText(
            "no-formula-errors",
            "The analytic errors leave out that of K. Use errors='jackknife', which includes it.",
            range(settings.classes),
        )
