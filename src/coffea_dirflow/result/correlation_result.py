"""The result for one of the user's correlations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.correlators import Slots, slots_text
from ..definitions.settings import Settings
from ..estimates.estimate import Estimate, with_traits
from ..estimates.presenter import Presenter
from ..estimates.traits import FitErrors
from ..extraction.correlations import MeasuredCorrelation
from .tables import (
    MOST_ROWS,
    NO_TOTALS,
    Cells,
    Table,
    Totals,
    as_html,
    as_text,
    bin_labels,
    binned_table,
    quoted,
)

_VALUES = "cumulant", "correlator"


@dataclass(frozen=True, repr=False, eq=False)
class CorrelationResult:
    """One of ``correlations=``, as measured, with jackknife errors whatever the `Extraction`.

    Values are shaped like those of the result, or of the spectrum that a slot names.

    Attributes
    ----------
    cumulant
        The joint cumulant of the slots: the correlator, less all that follows from fewer of them.
        An uneven detector alone adds nothing to it, but scales its flow and mixes in other
        harmonics.
    correlator
        The plain average ⟨Π w cos(Σ nφ)⟩ over tuples of distinct particles.
    counts
        The events used; if it is differential, the particles of interest in each bin.
    slots, spectrum
        Its slots, and the name of the spectrum whose shape its values have, or None.
    """

    name: str
    slots: Slots
    #: The name of the spectrum in which it is differential, or None.
    spectrum: str | None
    cumulant: Estimate
    correlator: Estimate
    counts: Any
    #: The axes of its values, centrality included.
    dimensions: tuple[Axis, ...]

    @property
    def axes(self) -> Any:
        """The hist axes of its values, as `Estimate.axes` gives them."""
        return self.cumulant.axes

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Before release 0.3.0, estimates knew no axes.
        values = {x: with_traits(state[x], axes=state["dimensions"]) for x in _VALUES}
        vars(self).update(state | values)

    def __repr__(self) -> str:
        return as_text((), [correlation_table(self)])

    def _repr_html_(self) -> str:
        return as_html((), [correlation_table(self)])


def present_correlation(
    name: str, measured: MeasuredCorrelation, settings: Settings, presenter: Presenter
) -> CorrelationResult:
    """Make the estimates of a correlation, in the shape of its spectrum if it has one."""
    asked = settings.correlations[name]
    bins = () if asked.spectrum is None else settings.spectra[asked.spectrum].shape

    def shaped(array: np.ndarray) -> np.ndarray:
        return array if asked.spectrum is None else array.reshape((*array.shape[:-1], *bins))

    counts = shaped(measured.counts)
    axes = settings.dimensions(asked.spectrum)
    presenter = presenter.on_axes(axes).with_jackknife().counting(counts, measured.yields)
    totals = presenter.total(counts)
    values = [
        presenter.estimate(x.mapped(shaped)) for x in (measured.cumulant, measured.correlator)
    ]
    if bins:
        values = [_with_steady_errors(x, totals, len(bins)) for x in values]
    return CorrelationResult(name, asked.slots, asked.spectrum, values[0], values[1], totals, axes)


@np.errstate(all="ignore")
def _with_steady_errors(estimate: Estimate, counts: np.ndarray, bin_axes: int) -> Estimate:
    """Give a fit errors to weigh by that go as 1/√counts, with each class's size from all its bins.

    Weights from the bins' own jackknife errors would make the error of a slope 10% too small.
    """
    pooled: Any = {"axis": tuple(range(-bin_axes, 0)), "keepdims": True}
    variances = np.where(estimate.valid, estimate.error**2 * counts, 0)
    per_particle = np.sum(variances * counts, **pooled) / np.sum(counts * estimate.valid, **pooled)
    return with_traits(estimate, fit_errors=FitErrors.alone(np.sqrt(per_particle / counts)))


def named_values(correlation: CorrelationResult) -> dict[str, Estimate]:
    """Give the correlation's two estimates, by the names that exports and budgets use."""
    return {f"{correlation.name} {x}": getattr(correlation, x) for x in _VALUES}


def correlation_table(
    correlation: CorrelationResult, totals: Totals = NO_TOTALS, most_rows: float = MOST_ROWS
) -> Table:
    if correlation.spectrum is None:
        return integrated_correlations_table([correlation], totals)
    slots = slots_text(correlation.slots)
    return binned_table(
        f"Correlation {correlation.name!r} ({slots}), as measured, with jackknife errors",
        dict(zip(_VALUES, quoted(named_values(correlation), totals).values(), strict=True)),
        correlation.counts,
        most_rows,
    )


def integrated_correlations_table(
    correlations: Sequence[CorrelationResult], totals: Totals
) -> Table:
    """One row for each correlation and class."""
    cells, axes = Cells(), correlations[0].dimensions
    rows = [
        [
            *((x.name, slots_text(x.slots)) if not any(index) else ("", "")),
            *names,
            *(cells(value[index]) for value in quoted(named_values(x), totals).values()),
            f"{np.asarray(x.counts)[index]:,}",
        ]
        for x in correlations
        for index, names in bin_labels(axes)
    ]
    header = ["", "slots", *(axis.name for axis in axes), *_VALUES, "events"]
    return Table("Correlations, as measured, with jackknife errors", header, rows, cells.notes)
