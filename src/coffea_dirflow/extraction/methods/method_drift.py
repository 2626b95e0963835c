"""Whether a method's own detectors changed, as `drift` asks of the reference's."""

from __future__ import annotations

import numpy as np

from ...definitions.methods.plan import flow_product_of
from ...sums.calibration import Calibration
from ...sums.flow_sums import FlowSums
from ..drift import NonIsotropicExcess, StrataCumulants
from ..jackknife import without_formula
from .measured_cumulants import MeasuredCumulants
from .method_flow import MethodFlow
from .unmixing import leading_terms, value_of


def excess_of(sums: FlowSums, method: MethodFlow) -> NonIsotropicExcess:
    """The two sides' cumulant of equal harmonics, against that of opposite ones."""
    main, unmixed, slots = method.main, method.unmixed, method.plan.non_isotropic
    measured = main.cumulant(slots)
    if sums.calibration and sums.definition.calibrated:
        measured = measured + StrataCumulants(sums.calibration, main.key, (slots,)).within(slots)
    names = [name for name, _ in flow_product_of(slots)]
    pairs = [x for x in unmixed.products if [name for name, _ in x] == names]
    # The products hold the pairs' nonflow too, which the detector distorts as it does flow.
    beyond_model = [unmixed.products[x].replicas - value_of(x, unmixed.flows) for x in pairs]
    miss = measured - main.detector.cumulant(slots, main.weighed_by, unmixed.flows)
    miss -= np.sum(leading_terms(main.detector, slots, pairs) * beyond_model, axis=0)
    errors = (without_formula(x, main.reason).jackknife_error for x in (miss.real, miss.imag))
    size = np.abs(miss[0])
    return NonIsotropicExcess(
        size / np.hypot(*errors), size / np.abs(main.cumulant(method.plan.method.across)[0])
    )


def shift_by_strata(calibration: Calibration, measured: MeasuredCumulants) -> np.ndarray:
    """The most that pooling the strata adds to a wanted cumulant beyond chance, in its errors."""
    largest = np.zeros(len(measured.reason))
    for slots in measured.stage.wanted:
        strata = StrataCumulants(calibration, measured.key, (slots,))
        own = strata.self_calibrated(slots)
        error = without_formula(measured.cumulant(slots).real, measured.reason).jackknife_error
        # Small strata differ by noise, and calibrating them on themselves lowers the cumulant.
        noise, bias = np.sqrt(strata.inverse_size) * error, len(slots) * strata.inverse_size * own
        shift = np.abs(strata.pooled(slots) - own) - 3 * (noise + np.abs(bias))
        largest = np.fmax(largest, shift / error)
    return largest
