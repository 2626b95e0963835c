"""Where the detector may have left something in the flow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..definitions.flow_warning import WarningText
from ..definitions.reference_indices import C3
from ..extraction.extracted import ExtractedFlow
from ..extraction.integrated import degree, flow_name
from . import advice

FACTOR_TOLERANCE = 0.2
#: What the correction leaves reaches this share of its step from first order to all orders.
REMAINDER_SHARE = 0.1
BIAS_TOLERANCE = 0.01
#: No jackknife error of a filled bin is as small as this share of its formula error.
_MARGIN = 0.2


def large_factor(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    """Warn if the acceptance factor of c{3} is far from 1 in the class ``k``."""
    flow = extracted.integrated
    factor = flow.leading_factor(flow.measured_detector[0, k], C3)
    if not abs(factor - 1) > FACTOR_TOLERANCE:
        return
    remedy = "It was not applied: use Extraction(correct_acceptance=True)"
    if flow.extraction.correct_acceptance:
        remedy = (
            "The correction ignores v3 and above, and takes v_n to follow w_n: check it with a toy "
            "of this detector"
        )
        if flow.averages.settings.particle_weight == 1:
            remedy += (
                ", and flatten what you can with flattening_weights, which makes up for holes of "
                "up to 60° with harmonics=4"
            )
    text = f"The acceptance factor of c{{3}} is {factor:.2f}, far from 1. {remedy}."
    yield WarningText("acceptance-factor", text)


def large_remainder(extracted: ExtractedFlow, k: int) -> Iterator[WarningText]:
    """Warn if what the acceptance correction leaves may matter in the class ``k``.

    The response is itself measured in events that flow, which the model leaves out. That leaves a
    share of the step from the model's first order to all orders.
    """
    flow, spectra = extracted.integrated, extracted.spectra
    remainders = {}
    for key, power in flow.powers.items():
        root, value = degree(key[1]), np.where(power.value[k] > 0, power.value[k], np.nan)
        step = abs(1 - (np.maximum(flow.first_order[key][k], 0) / value) ** (1 / root))
        error = power.jackknife_error[k] / (root * value)
        remainders[flow_name(*key)] = _beyond_tolerance(REMAINDER_SHARE * step, error)
    for name, spectrum in spectra.items():
        for key in spectrum.flows:
            if _is_far_below_its_error(extracted, name, key, k):
                continue
            bins = spectrum.flows[key]
            value = bins.value[k]
            error = np.maximum(bins.jackknife_error[k], np.spacing(np.abs(value)))
            size = typical(value, error)
            step = typical(spectrum.first_order[key][k] - value, error) / size
            remainder = _beyond_tolerance(REMAINDER_SHARE * step, 1 / size)
            remainders[f"{flow_name(*key)} of {name!r}"] = remainder
    found = [f"{x:.0%} in {name}" for name, x in remainders.items() if x]
    if found:
        settings = flow.averages.settings
        remedy = advice.either(
            "check it with a toy of this detector",
            advice.better_weight(settings, 1),
            settings.weighting != "events" and "use weighting='events'",
        )
        yield WarningText(
            "acceptance-remainder",
            f"The acceptance correction is so large that it may leave {', '.join(found)}, which is "
            "more than the statistical error. That is for flow without v3 and v4, whose leak comes "
            f"on top. {remedy}.",
            names=[name for name, x in remainders.items() if x],
        )


def _is_far_below_its_error(
    extracted: ExtractedFlow, spectrum: str, key: tuple[int, int], k: int
) -> bool:
    """Whether the remainder in a flow's bins is so small that their replicas need no solving."""
    if not extracted.has_many_bins(spectrum):
        return False
    rough, (harmonic, order) = extracted.without_errors(spectrum), key
    # Higher orders have no formula error, but are no more precise than the lower ones.
    error = rough.flows[key if order <= 3 else (harmonic, order - 2)].own_error[k]
    step = rough.first_order[key][k] - rough.flows[key].value[k]
    return bool(np.isnan(step).all() or REMAINDER_SHARE * typical(step, error) < _MARGIN)


def _beyond_tolerance(bias: float, error: float) -> float:
    """Give a relative bias back, or 0 if it does not matter or is unknown."""
    return bias if bias > BIAS_TOLERANCE and bias > error else 0


def typical(values: np.ndarray, errors: np.ndarray) -> float:
    """The root mean square over the measured bins, in units of their errors."""
    squares = (values / errors) ** 2
    measured = np.isfinite(squares)
    return np.sqrt(squares[measured].sum() / measured.sum())
