"""Whether a method's x and y components agree, as they do unless pairs prefer a direction."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from ..definitions.flow_warning import WarningText
from ..extraction.averages import BinAverages
from ..extraction.bin_drift import BinDrift
from ..extraction.extracted import ExtractedFlow
from ..extraction.jackknife import Quantity
from ..extraction.methods.method_bins import MethodBins
from ..extraction.methods.method_flow import MethodFlow
from ..extraction.peak import templates_of
from .advice import in_classes, subject_of
from .detector_warnings import BIAS_TOLERANCE

#: An analysis makes one comparison for each class and spectrum, so each must be strict.
_SIGMAS = 5


def unequal_components(
    extracted: ExtractedFlow, spoilt: Collection[tuple[int | str, int]]
) -> Iterator[WarningText]:
    """Compare each method of one component with the other, unless it is ``spoilt`` in a class."""
    settings = extracted.sums.definition
    # Without the correction, the acceptance alone parts them.
    if not extracted.integrated.extraction.correct_acceptance:
        return
    compared: set[str] = set()
    for name, method in settings.methods.items():
        if method.other_component is None or name in compared:
            continue
        # If both components were asked for, they get one warning.
        names = [
            x for x, other in settings.methods.items() if other in (method, method.other_component)
        ]
        compared.update(names)
        is_sound = [all((x, k) not in spoilt for x in names) for k in range(settings.classes)]
        found = {owner: x & is_sound for owner, x in _differences(extracted, name)}
        found = {owner: x for owner, x in found.items() if x.any()}
        if found:
            yield _warning(names, found, settings.class_names)


def _warning(names: list[str], found: dict[str, np.ndarray], class_names: list[str]) -> WarningText:
    classes = np.flatnonzero(np.any(list(found.values()), axis=0))
    text = (
        f"In the {subject_of('method', names)}, the x and y components differ for "
        f"{', '.join(found)}. So pairs prefer a direction in the laboratory, "
        "as in a magnetic field or with a beam that moves. Give strata= if the detector changes. "
        "Otherwise find in a simulation which one is sound, or take their difference as a "
        "systematic error."
    )
    return WarningText(
        "components-differ", in_classes(text, classes, class_names), classes, names=names
    )


def _differences(extracted: ExtractedFlow, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """Say for the reference, and for each spectrum, in which classes the components differ."""
    sums, integrated, own = extracted.sums, extracted.integrated, extracted.methods[name]
    other = MethodFlow(sums, name, integrated, own.plan.method.other_component)
    n = own.plan.method.projection.harmonic
    size = np.abs(own.of_reference[n].value)
    yield "the reference", _is_clear(own.of_reference[n] - other.of_reference[n], size)

    # A correlation that is even in rapidity cancels in the reference, but adds up over a spectrum.
    for spectrum, settings in sums.definition.spectra.items():
        if spectrum in templates_of(integrated.extraction.peaks):
            continue
        summed = sums.project(spectrum, *(x.name for x in settings.axes if not x.is_continuous))
        default = summed.layout.spectra[spectrum]
        drift = BinDrift.of(summed, default, BinAverages(default, summed), integrated.averages)
        first, second = (MethodBins(summed, spectrum, drift, x).flows for x in (own, other))
        bins = extracted.all_bins[spectrum].methods[name]
        sizes = np.nan_to_num(np.abs(bins.flows[n, name].value))
        size = np.average(sizes, axis=-1, weights=bins.counts + 1e-300)[:, None]
        keys = ((n, (name, side)) for side in own.plan.sides)
        is_clear = np.array([_is_clear(first[key] - second[key], size) for key in keys])
        yield repr(spectrum), np.asarray(is_clear.any(axis=(0, -1)))


def _is_clear(difference: Quantity, size: np.ndarray) -> np.ndarray:
    least = np.maximum(_SIGMAS * difference.jackknife_error, BIAS_TOLERANCE * size)
    return np.abs(difference.value) > least
