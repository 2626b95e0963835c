"""Measure K as the value at which a v1 vanishes at midrapidity.

The fit is of 1 / K, in which the intercept is almost linear. It is in units of the inverse of the
reference's own Σ pT², so that 0 stands for no recoil, and 1 for the most that there can be.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks.midrapidity import Clues
from ..checks.recoil_warnings import seen_k
from ..definitions.settings import Settings
from ..estimates.estimate import Estimate, estimate_of, replicas_of
from ..estimates.presenter import Presenter
from ..estimates.replicas import Replicas, combined
from ..estimates.traits import FitChoices, Traits
from ..extraction.extracted import ExtractedFlow
from ..extraction.integrated import Order, flow_name, method_of
from ..extraction.jackknife import first_reason, reason_where
from ..extraction.options import Extraction
from ..sums.flow_sums import FlowSums, with_fewer
from .spectrum_result import SpectrumResult, profile_of

#: Tried in turn, since without a correction the flow may have no real root.
_STARTS = 0, 0.25, 0.5, 1
_FIRST_STEP, _LARGEST_VALUE, _MOST_STEPS = 0.02, 3, 12
#: The fit ends with a step below this share of its error, or below this size.
_LAST_SHARE, _LAST_STEP = 0.05, 1e-3


class _Intercepts(NamedTuple):
    """The v1 at midrapidity for one K in each class, shaped (class, intercept)."""

    replicas: Replicas
    own_errors: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return self.replicas.values[0]

    @property
    def is_valid(self) -> np.ndarray:
        return np.isfinite(self.values + self.replicas.error)

    @property
    def has_value(self) -> np.ndarray:
        """Whether each class has any intercept."""
        return np.asarray(self.is_valid.any(axis=-1))

    def where(self, classes: np.ndarray, otherwise: _Intercepts) -> _Intercepts:
        def pick(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.where(classes[:, None], first, second)

        replicas = combined(pick, self.replicas, otherwise.replicas)
        return _Intercepts(replicas, pick(self.own_errors, otherwise.own_errors))

    def step_to_zero(self, slopes: np.ndarray) -> Replicas:
        """The step in each class that brings its intercepts closest to 0, given their ``slopes``.

        Weights from their jackknife errors would favour the lucky side, and shrink the error of K.
        """
        weights = slopes / np.fmax(self.own_errors, 1e-12) ** 2
        is_used = self.is_valid & np.isfinite(weights)
        total = np.sum(weights * slopes, axis=-1, where=is_used)
        return combined(
            lambda x: -np.sum(weights * x, axis=-1, where=is_used) / total, self.replicas
        )


class _InterceptFitter:
    """Extracts one spectrum for any K, and fits the v1 of some orders at midrapidity."""

    def __init__(self, sums: FlowSums, extraction: Extraction, spectrum: str, order: Order) -> None:
        settings = sums.definition
        self._spectrum, self._axis = spectrum, _checked_axis(settings, spectrum)
        self._orders = _checked_orders(settings, order)
        self._extraction = replace(extraction, recoil=None, average_classes=False)

        # The sums lose all that the fit does not need, as they are extracted several times.
        kept = (x.name for x in settings.spectra[spectrum].kept_for_slope)
        needed = method_of(order), extraction.v1_sign, extraction.v2_sign
        self._sums = with_fewer(sums, [spectrum], needed).project(spectrum, *kept)
        self.unit = 1 / seen_k(ExtractedFlow(self._sums, self._extraction))

    def at(self, inverse: np.ndarray) -> _Intercepts:
        """Give the intercepts for a 1 / K in each class."""
        k = 1 / np.where(np.isfinite(self.unit), inverse * self.unit, 0)
        extraction = replace(self._extraction, recoil=list(k))
        bins = ExtractedFlow(self._sums, extraction).all_bins[self._spectrum]
        settings = self._sums.definition
        presenter = Presenter.of(self._sums, extraction).with_jackknife()
        spectrum = SpectrumResult(self._spectrum, bins, settings, presenter, extraction, Clues())

        choices = FitChoices.of(extraction)._replace(intercept=True)
        profiles = (profile_of(spectrum, x, self._axis, gapped=True) for x in self._orders)
        fits = [x.polynomial(choices.powers, choices) for x in profiles]

        def side_by_side(*arrays: np.ndarray) -> np.ndarray:
            return np.concatenate([x.reshape(len(x), settings.classes, -1) for x in arrays], -1)

        replicas = combined(side_by_side, *(replicas_of(x.terms[0]) for x in fits))
        return _Intercepts(replicas, side_by_side(*(x.own_errors[0][None] for x in fits))[0])


@np.errstate(all="ignore")
def fitted_recoil(sums: FlowSums, extraction: Extraction, spectrum: str, order: Order) -> Estimate:
    """Do the work of `FlowResult.fit_recoil`, by the secant method in all classes at once."""
    fitter, classes = _InterceptFitter(sums, extraction, spectrum, order), sums.definition.classes

    inverse, lacking = np.zeros(classes), np.ones(classes, bool)
    for start in _STARTS:
        inverse = np.where(lacking, start, inverse)
        now = fitter.at(inverse)
        lacking = ~now.has_value & np.isfinite(fitter.unit)
        if not lacking.any():
            break

    step, slopes = np.full(classes, _FIRST_STEP), np.full(now.values.shape, np.nan)
    for _ in range(_MOST_STEPS):
        trial = fitter.at(inverse + step)
        is_taken = trial.has_value
        secants = (trial.values - now.values) / step[:, None]
        slopes = np.where((is_taken & (np.abs(step) > _LAST_STEP))[:, None], secants, slopes)
        now = trial.where(is_taken, now)
        inverse = np.where(is_taken, inverse + step, inverse)

        remainder = now.step_to_zero(slopes)
        wanted = np.clip(inverse + remainder.values[0], 0, _LARGEST_VALUE) - inverse
        # A step into a region with no real root is taken back by half.
        step = np.where(is_taken, np.nan_to_num(wanted), step / 2) * now.has_value
        is_moving = np.abs(step) > np.fmax(_LAST_SHARE * remainder.error, _LAST_STEP)
        if not is_moving.any():
            break

    fitted = combined(lambda x: inverse + x, remainder)
    name = f"{flow_name(1, order)} of {spectrum!r}"
    reason = first_reason(
        reason_where(~now.has_value, f"{name} has too few valid bins to fit its intercept"),
        reason_where(
            ~(fitted.error < 1),
            f"{name} hardly depends on K: fit one against a subevent whose w1 has one sign",
        ),
        reason_where(~(fitted.values[0] > 0), f"{name} shows no recoil, or the opposite of one"),
        reason_where(
            is_moving | (fitted.values[0] > _LARGEST_VALUE),
            f"no possible K makes {name} vanish at midrapidity: check where that is taken to lie",
        ),
    )
    k = combined(lambda x: np.where(reason == "", 1 / (x * fitter.unit), np.nan), fitted)
    axis = sums.definition.centrality
    estimate = estimate_of(
        replace(k, by_class=True), reason, Traits((axis,), axis.name if axis else None)
    )
    return estimate if axis else estimate[0]


def _checked_axis(settings: Settings, spectrum: str) -> str:
    """Give the name of the spectrum's rapidity axis, or say why K cannot be fitted to it."""
    if not settings.recoil:
        raise ValueError(
            "fit_recoil needs the particles' momenta, which these sums lack: give the processor "
            "recoil='pt', and run over the events with that"
        )
    axes = {name: x.slope_axis.name for name, x in settings.spectra.items() if x.slope_axis}
    if spectrum not in axes:
        raise ValueError(
            f"fit_recoil got the spectrum {spectrum!r}, but needs one with several bins of "
            f"rapidity and no sign=: choose from {list(axes)}"
        )
    return axes[spectrum]


def _checked_orders(settings: Settings, order: Order) -> list[Order]:
    """Give the keys of v1 whose intercepts are fitted. A method's name stands for its sides."""
    choices: dict[Order, list[Order]] = {2: [2], 3: [3]}
    for name, method in settings.methods.items():
        of_v1 = (x for x in method.differential_cumulants if x.harmonic == 1 and x.side)
        recoiling = (x for x in of_v1 if any(s.subevent in settings.recoiling for s in x.partners))
        sides: list[Order] = [(name, str(x.side)) for x in recoiling]
        if sides:
            choices |= {name: sides} | {side: [side] for side in sides}
    if not isinstance(order, int | str | tuple) or order not in choices:
        raise ValueError(
            f"fit_recoil got the order {order!r}, but needs a v1 that is corrected for the recoil, "
            f"against particles that share it: choose from {list(choices)}"
        )
    return choices[order]
