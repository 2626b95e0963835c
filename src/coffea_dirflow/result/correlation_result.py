"""The result for one of the user's correlations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..definitions.axes import Axis
from ..definitions.correlators import Slots, slots_text
from ..definitions.settings import Settings
from ..estimates.estimate import Estimate
from ..estimates.presenter import Presenter
from ..extraction.correlations import MeasuredCorrelation
from .tables import (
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
    """

    name: str
    slots: Slots
    #: The name of the spectrum in which it is differential, or None.
    spectrum: str | None
    cumulant: Estimate
    correlator: Estimate
    counts: Any
    #: The axes of its values, centrality included, for its table.
    dimensions: tuple[Axis, ...]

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
    presenter = presenter.with_jackknife().counting(counts, measured.yields)
    return CorrelationResult(
        name,
        asked.slots,
        asked.spectrum,
        presenter.estimate(measured.cumulant.mapped(shaped)),
        presenter.estimate(measured.correlator.mapped(shaped)),
        presenter.total(counts),
        settings.dimensions(asked.spectrum),
    )


def named_values(correlation: CorrelationResult) -> dict[str, Estimate]:
    """Give the correlation's two estimates, by the names that exports and budgets use."""
    return {f"{correlation.name} {x}": getattr(correlation, x) for x in _VALUES}


def correlation_table(correlation: CorrelationResult, totals: Totals = NO_TOTALS) -> Table:
    if correlation.spectrum is None:
        return integrated_correlations_table([correlation], totals)
    slots = slots_text(correlation.slots)
    return binned_table(
        f"Correlation {correlation.name!r} ({slots}), as measured, with jackknife errors",
        correlation.dimensions,
        dict(zip(_VALUES, quoted(named_values(correlation), totals).values(), strict=True)),
        correlation.counts,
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
