"""The inputs of `drift` for a method's own subevents."""

from __future__ import annotations

from math import prod

import numpy as np

from ...definitions.correlators import slots_text
from ...definitions.methods.plan import flow_product_of
from ...sums.flow_sums import FlowSums
from ..drift import (
    UNMODELLED_SHARE,
    Drift,
    NonIsotropicExcess,
    StrataCumulants,
    StrataShift,
    before_calibration,
    excess_of,
)
from .method_flow import MethodFlow
from .unmixing import leading_terms, value_of


def method_drift(sums: FlowSums, method: MethodFlow, corrects_acceptance: bool) -> Drift:
    """Test a method for a drift. Only a first pass has shifts."""
    shifts: dict[str, StrataShift] = {}
    for measured in filter(None, (method.main, method.with_reference)):
        wanted = measured.cumulants.wanted
        if wanted and sums.calibration and not sums.definition.calibrated:
            strata = StrataCumulants(sums.calibration, measured.summed, wanted)
            shifts |= {f"c({slots_text(x)})": strata.shift(x, measured.averages) for x in wanted}
    # The prediction for a steady detector is that of the acceptance correction.
    if method.plan.sides and corrects_acceptance:
        return Drift(shifts, {method.plan.non_isotropic: _excess(sums, method)})
    return Drift(shifts, {})


def _excess(sums: FlowSums, method: MethodFlow) -> NonIsotropicExcess:
    """Judge the two sides' cumulant of equal harmonics, against that of opposite ones."""
    main, unmixed, slots = method.main, method.unmixed, method.plan.non_isotropic
    detector = main.acceptance.detector
    miss = before_calibration(sums, main.summed, main.averages, slots)
    miss = miss - detector.cumulant(slots, main.acceptance.weighed_by, unmixed.flows)
    miss -= main.acceptance.recoil_in(slots, unmixed.flows)

    # The products hold the pairs' nonflow too, which the detector distorts as it does flow.
    names = [name for name, _ in flow_product_of(slots)]
    pairs = [x for x in unmixed.products if [name for name, _ in x] == names]
    beyond_model = [unmixed.products[x].replicas - value_of(x, unmixed.flows) for x in pairs]
    miss -= np.sum(leading_terms(detector, slots, pairs) * beyond_model, axis=0)
    if method.plan.method.other_component and method.plan.given & set(method.plan.sides):
        # A vector's gains give the real part, and cancel in a component. The other one checks it.
        miss = 1j * miss.imag
    # So they hold the true shape of v2 too, which halves what the model leaves out.
    leaked = (detector.v2_in_u1(name, unmixed.flows[name][1]) * (n == 1) for name, n in slots)
    scale = np.abs(main.averages.cumulant(method.plan.method.across)[0])
    return excess_of([miss], scale, UNMODELLED_SHARE * prod(leaked))
