"""Centrality classes in percent, from cuts on a multiplicity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import boost_histogram
import hist
import numpy as np

from .axes import Axis
from .flow_warning import WarningText, issue
from .plain_data import with_plain_text
from .selections import Column, column_name, rising
from .source_text import SelfDescribing, source_of, with_numbers

#: The name of the axis, and of the field that the events get.
CENTRALITY = "centrality"
# One bin for each whole number up to 1024, then steps of 0.5%.
_ESTIMATOR_EDGES = np.r_[np.arange(1024), np.round(np.geomspace(1024, 2**24, 1941))]
#: Of the narrower class beside it: a cut that misses its percentile by more gives a warning.
_LARGEST_MISS = 0.2


class Centrality(SelfDescribing):
    """Classes in percent, from cuts on a multiplicity. Give it as the processor's ``centrality=``.

    After ``prepare``, each event gets the field ``centrality``, which is the middle of its class,
    or NaN. The output gets ``"estimator"``: the distribution of the multiplicity in all prepared
    events, with their weights.

    Parameters
    ----------
    estimator
        A column of the events that grows towards central collisions, such as a number of tracks or
        an energy. An event with a negative value or NaN has no class.
    cuts
        For the upper end of each class, in percent, the least multiplicity that belongs to it.
        The first class starts at 0; the key 0 gives it a limit, from which events are left out.
        Without cuts, all events form one class, as for a first pass.

    Examples
    --------
    >>> Centrality("refmult", {10: 375, 40: 120, 80: 10}).percent([400, 375, 374, 9]).tolist()
    [5.0, 5.0, 25.0, nan]
    """

    def __init__(self, estimator: Column, cuts: Mapping[float, float] | None = None) -> None:
        if not (isinstance(estimator, str) or callable(estimator)):
            raise TypeError(
                f"Centrality got {estimator!r} as its estimator: give a field of the events, such "
                "as 'refmult', or a function of them"
            )
        #: The column of the events that is cut on.
        self.estimator = with_plain_text(estimator)
        #: The least multiplicity of each class, by its upper end in percent.
        self.cuts = _checked_cuts({100: 0} if cuts is None else cuts)
        # Read here, as a worker may not have the file.
        self._source = with_numbers(source_of(estimator), estimator) if callable(estimator) else ""

    @property
    def axis(self) -> Any:
        """The hist axis of the classes."""
        return hist.axis.Variable(sorted({0, *self.cuts}), name=CENTRALITY, label="centrality (%)")

    def percent(self, multiplicity: Any) -> np.ndarray:
        """Give the middle of the class of each multiplicity, or NaN where it has none."""
        # In rising order of the multiplicity: below all classes, each class, and above them.
        limits = list(({0: np.inf} | self.cuts).values())[::-1]
        middles = np.r_[np.nan, self.axis.centers[::-1], np.nan]
        return middles[np.searchsorted(limits, np.asarray(multiplicity, float), side="right")]

    def with_percentiles(self, percentiles: Sequence[float], distribution: Any) -> Centrality:
        """Give the classes that part a distribution of this estimator at some percentiles.

        Each cut is the edge of a bin that comes closest. Printing the outcome shows the cuts.

        Parameters
        ----------
        percentiles
            The edges of the classes, such as ``[0, 10, 40, 80]``.
        distribution
            A hist of one axis, such as the ``"estimator"`` of a first pass. Its entries count as
            100%, so it must not lack the peripheral events that a trigger misses.
        """
        wanted = np.array(rising([0, *(x for x in percentiles if x != 0)]))
        if not (len(wanted) and wanted[-1] <= 100):
            raise ValueError(
                f"percentiles={percentiles!r} must rise from 0 to at most 100, as [0, 10, 40, 80]"
            )
        edges, above = _percent_above(distribution)
        # Of the edges that are equally close, this takes the lowest.
        closest = np.abs(above - wanted[1:, None]).argmin(axis=1)
        _check_percentiles(wanted, np.r_[0, above[closest]])
        return Centrality(self.estimator, dict(zip(wanted[1:], edges[closest], strict=True)))

    def __repr__(self) -> str:
        cuts = ", ".join(f"{percent:.12g}: {least:.12g}" for percent, least in self.cuts.items())
        text = f"Centrality({column_name(self.estimator, 'estimator')!r}, {{{cuts}}})"
        return f"{text}\n{self._source}" if self._source else text


def estimator_histogram(
    centrality: Centrality, values: np.ndarray, weights: np.ndarray
) -> hist.Hist:
    """Fill the output's ``"estimator"`` with the events that have a value and a weight."""
    name = centrality.estimator if isinstance(centrality.estimator, str) else "estimator"
    histogram = hist.Hist(hist.axis.Variable(_ESTIMATOR_EDGES, name="estimator", label=name))
    is_usable = (values >= 0) & np.isfinite(values) & np.isfinite(weights)
    return histogram.fill(values[is_usable].astype(float), weight=weights[is_usable].astype(float))


def _checked_cuts(cuts: Any) -> dict[float, float]:
    """Give the cuts as plain numbers, from central to peripheral."""
    example = "as in {10: 375, 40: 120, 80: 10}"
    is_table = isinstance(cuts, Mapping) and all(
        isinstance(x, Real) for x in (*cuts, *cuts.values())
    )
    if not is_table:
        raise TypeError(
            f"Centrality got cuts={cuts!r}: give the least multiplicity for the upper end of each "
            f"class in percent, {example}. For percentiles alone, use with_percentiles"
        )
    ordered = {float(percent): float(cuts[percent]) for percent in sorted(cuts)}
    if not (all(0 <= percent <= 100 for percent in ordered) and max(ordered, default=0) > 0):
        raise ValueError(
            f"cuts={cuts!r} has the keys {list(cuts)}, but they are the classes' upper ends in "
            f"percent, {example}"
        )
    least = np.array(list(ordered.values()))
    if not ((np.diff(least) < 0).all() and least[-1] >= 0 and np.isfinite(least).all()):
        raise ValueError(
            f"cuts={cuts!r} must be finite, at least 0, and fall as the percent rise, {example}. "
            "If the estimator falls towards central collisions, give centrality= a hist axis"
        )
    return ordered


def _percent_above(distribution: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give each edge that is not negative, and the percentage of the entries from it upwards."""
    if not (isinstance(distribution, boost_histogram.Histogram) and distribution.ndim == 1):
        raise TypeError(
            f"with_percentiles got a {type(distribution).__name__} as the distribution: give a "
            "hist of one axis, such as out[dataset]['estimator'] of a pass with a Centrality"
        )
    histogram = hist.Hist(distribution)
    (axis,), counts = histogram.axes, histogram.values(flow=True)
    if not (axis.traits.ordered and counts.sum() > 0):
        raise ValueError(
            f"the distribution has {counts.sum():g} entries on the axis {axis!r}: fill an axis of "
            "rising bins with the estimator of some events"
        )
    edges = np.array(Axis.of_bins(axis, "estimator", "the distribution").shown_edges)
    above = np.r_[np.cumsum(counts[::-1])[::-1], 0][int(axis.traits.underflow) :][: len(edges)]
    lowest = max(np.searchsorted(edges, 0, side="right") - 1, 0)
    return np.maximum(edges[lowest:], 0), 100 * above[lowest:] / counts.sum()


def _check_percentiles(wanted: np.ndarray, found: np.ndarray) -> None:
    """A whole number of tracks cannot be cut at just any percentile."""
    widths = np.diff(wanted)
    comparison = ", ".join(
        f"{b:.1f}% for {a:g}%" for a, b in zip(wanted[1:], found[1:], strict=True)
    )
    if (np.diff(found) <= 0).any():
        raise ValueError(
            f"the estimator has too few values for these classes, as the closest cuts give "
            f"{comparison}: use wider classes, more events, or a finer estimator"
        )
    narrower = np.minimum(widths, np.r_[widths[1:], np.inf])
    if (np.abs(found - wanted)[1:] > _LARGEST_MISS * narrower).any():
        text = (
            f"The estimator has too few values to meet these percentiles: the closest cuts give "
            f"{comparison}. Label the classes with those, widen them, or use a finer estimator."
        )
        issue(WarningText("coarse-centrality", text), stacklevel=3)
