"""Fit one `Peak` to the counts of its spectrum.

Arrays are shaped (class, *bins, mass), with the spectrum's other axes as the bins, and with only
those bins of the mass that the fit uses.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...definitions.correlator_sets import StoredArray
from ...definitions.correlators import COUNT_COLUMN
from ...sums.flow_sums import FlowSums
from ..peak import Peak, bins_in_range, fewest_bins
from .common_fit import CommonFit, fit_counts
from .linear_model import LinearModel
from .local_shapes import local_shapes
from .shapes import MassBins, PeakShape, in_all_cells, normalised

#: A template needs so many candidates in an average mass bin. Where a class and bin has fewer, it
#: takes the template of all.
_FEWEST_IN_TEMPLATE = 10
#: A bin's share of signal is estimated as if it had so many more candidates with the common share.
#: Weights that followed the few counts of a sparse bin would no longer cancel the background.
_PRIOR_CANDIDATES = 50
_SHARE_STEPS = 10
#: Counts stop sharply if the last bin but one has so many, and this share of the highest.
_SHARP_COUNT, _SHARP_SHARE = 25, 0.005
#: Of its mean: the least that the background is taken to be, which keeps all weights finite.
_LEAST_BACKGROUND = 0.02


class PeakFit:
    """The shapes of the signal and the background in each class and bin of one spectrum."""

    #: None if the shape was simulated, or if the fit failed.
    shape: PeakShape | None = None

    @np.errstate(all="ignore")
    def __init__(self, sums: FlowSums, spectrum: str, peak: Peak) -> None:
        self.spectrum, self.peak = spectrum, peak
        axes = sums.definition.spectra[spectrum].axes
        #: That of the mass among the spectrum's axes.
        self.position = [axis.name for axis in axes].index(peak.axis)
        self.axis = axes[self.position]
        #: Which bins of the mass axis are used.
        self.is_used = bins_in_range(peak, self.axis.edges)
        #: (class, subsample, *bins, mass): the candidates, in all bins of the mass axis.
        self.candidates = self._candidates(sums, spectrum)
        inside = self.is_used & _inside_cuts(in_all_cells(self.candidates))
        if inside.sum() >= fewest_bins(peak):
            self.is_used = inside
        template = None if peak.template is None else self._candidates(sums, peak.template)
        if template is not None:
            # Nothing there would cancel the background.
            self.is_used &= in_all_cells(template) > 0
        self.bins = MassBins(self.axis.edges[:-1][self.is_used], self.axis.edges[1:][self.is_used])

        self.counts = self.candidates.sum(axis=1)[..., self.is_used]
        self._template = None if template is None else template[..., self.is_used]
        #: Why there is no value in any bin; "" if the fit succeeded.
        self.failure = self._why_unfit() or self._fit()

    def mass_last(self, sums: FlowSums, stored: StoredArray) -> np.ndarray:
        """View an array of the spectrum as (class, subsample, *bins, mass, column)."""
        array = stored.of(sums).reshape(*stored.leading, -1)
        return np.moveaxis(array, 2 + self.position, -2)

    def on_whole_axis(self, values: np.ndarray, outside: float = 0) -> np.ndarray:
        """Put values of the bins that are used into all bins of the mass axis."""
        whole = np.full((*values.shape[:-1], self.axis.size), outside, float)
        whole[..., self.is_used] = values
        return whole

    def _candidates(self, sums: FlowSums, spectrum: str) -> np.ndarray:
        """Count them in the set that has most: a method may use events that the reference skips."""
        sets = (x for x in sums.layout.differential if x.spectrum == spectrum)
        return max((self.mass_last(sums, x.moments)[..., COUNT_COLUMN] for x in sets), key=np.sum)

    def _why_unfit(self) -> str:
        if self._template is not None:
            total = in_all_cells(self._template)
            if len(total) < fewest_bins(self.peak) or total.mean() < _FEWEST_IN_TEMPLATE:
                return (
                    f"the template {self.peak.template!r} has too few candidates: add events, or "
                    "use fewer bins of the mass"
                )
        if not self.counts.any():
            return "no candidate lies in the range of the mass: check that, and the select="
        if not isinstance(self.peak.shape, str) and not self._simulated.any():
            return "no simulated count lies in the range of the mass: check that, and the shape="
        return ""

    @property
    def _simulated(self) -> np.ndarray:
        counts = np.array(self.peak.shape)
        return np.moveaxis(counts, self.position if counts.ndim > 1 else 0, -1)[..., self.is_used]

    def _fit(self) -> str:
        """Find the shapes, and say why if that fails."""
        simulated = np.zeros(0)
        if not isinstance(self.peak.shape, str):
            simulated = normalised(in_all_cells(self._simulated))
        background = in_all_cells(self._background()[0])
        try:
            common = fit_counts(
                self.peak, self.bins, in_all_cells(self.counts), background, simulated
            )
        except (ValueError, np.linalg.LinAlgError) as error:
            return f"the fit of the mass failed ({error}): check its range, and the degree="
        if common.failure:
            return common.failure

        self._common: CommonFit = common
        if common.shape:
            self.shape = local_shapes(common.shape, self.bins, self.counts, self._model_of)
            self.model = self._model_of(self.shape.contents(self.bins))
        else:
            own = np.broadcast_to(normalised(self._simulated), self.counts.shape)
            self.model = self._model_of(np.where(np.isfinite(own), own, simulated))
        return ""

    def _background(self, left_out: int | None = None) -> tuple[np.ndarray, np.ndarray | float]:
        """Give T and its variance, with all subsamples or with one ``left_out``."""
        if self._template is None:
            return self.bins.phase_space(self.peak.threshold), 0.0
        whole = self._whole_template
        own = whole if left_out is None else whole - self._template[:, left_out]
        has_enough = whole.mean(axis=-1, keepdims=True) >= _FEWEST_IN_TEMPLATE
        counts = np.where(has_enough, own, in_all_cells(own))
        return counts, counts

    @cached_property
    def _whole_template(self) -> np.ndarray:
        assert self._template is not None
        return np.asarray(self._template.sum(axis=1))

    def _model_of(self, peak: np.ndarray) -> LinearModel:
        """Give the linear model for a peak with these contents in each class and bin."""
        background, noise = self._background()
        polynomials = self.bins.polynomials(self.peak.degree)
        return LinearModel(peak, background, polynomials, self._expected(peak), noise)

    def _expected(self, peak: np.ndarray) -> np.ndarray:
        """Scale the peak and the common background to each bin's counts, which gives μ."""
        common = self._common
        least = _LEAST_BACKGROUND * max(common.background.mean(), 1)
        background = np.maximum(common.background, least)
        common_share = common.signal / (common.signal + background.sum())
        background, total = normalised(background), self.counts.sum(axis=-1, keepdims=True)
        share = np.full(total.shape, common_share)
        for _ in range(_SHARE_STEPS):
            chance_of_signal = share * peak / (share * peak + (1 - share) * background)
            signal = np.sum(self.counts * chance_of_signal, axis=-1, keepdims=True)
            share = (signal + _PRIOR_CANDIDATES * common_share) / (total + _PRIOR_CANDIDATES)
        return np.asarray(np.maximum(total, 1) * (share * peak + (1 - share) * background))

    def with_degree(self, degree: int) -> LinearModel:
        """Give the model with the same shapes, and a polynomial of this degree."""
        if degree == self.peak.degree:
            return self.model
        return replace(self.model, polynomials=self.bins.polynomials(degree))

    def replicas_of(self, model: LinearModel) -> Iterator[LinearModel]:
        """Give the model without each subsample in turn, or nothing if that changes nothing."""
        for left_out in range(0 if self._template is None else self._template.shape[1]):
            background, noise = self._background(left_out)
            yield replace(model, background=background, noise=noise)


def _inside_cuts(counts: np.ndarray) -> np.ndarray:
    """Leave out an empty end of the axis if the counts stop sharply there, as at a cut.

    No polynomial follows such a step. The bin that holds it is left out too.
    """
    filled, inside = np.flatnonzero(counts), np.ones(len(counts), bool)
    if len(filled) > 2:
        is_high = counts >= max(_SHARP_COUNT, _SHARP_SHARE * counts.max())
        first, last = filled[[0, -1]]
        inside[: first + 1] = not (first > 0 and is_high[first + 1])
        inside[last:] = not (last < len(counts) - 1 and is_high[last - 1])
    return inside
