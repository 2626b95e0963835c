"""Candidates that may be correlated with their own daughters."""

from __future__ import annotations

from collections.abc import Iterator

from ..definitions.correlators import COUNT_COLUMN
from ..definitions.flow_warning import WarningText
from ..sums.flow_sums import FlowSums

# True daughters fit nearly always. Chance fits one candidate in five, or in two with one true one.
_FEWEST_CHECKED, _SMALLEST_FITTING_SHARE = 30, 0.7


def self_correlations(sums: FlowSums) -> Iterator[WarningText]:
    """Warn of each spectrum whose daughters are not named, or seem not to be its own."""
    settings = sums.definition
    every_class = range(settings.classes)
    for name, spectrum in settings.spectra.items():
        if spectrum.particles and spectrum.daughters is None and _meets_tracks(sums, name):
            yield WarningText(
                "no-daughters",
                f"The spectrum {name!r} is of another collection and has no daughters=. If its "
                "particles are made of the processor's, each is correlated with its own daughters, "
                "which raises its flow. Give the columns of their indices, such as "
                "daughters=('positive', 'negative'), or daughters=() if none is among them.",
                every_class,
                spectrum=name,
            )
    for name, counts in sums.layout.daughter_counts.items():
        checked, fitting = counts.of(sums)
        if checked >= _FEWEST_CHECKED and fitting < _SMALLEST_FITTING_SHARE * checked:
            yield WarningText(
                "wrong-daughters",
                f"In the spectrum {name!r}, the momenta of the daughters= add up to that of their "
                f"candidate for only {fitting:,} of {checked:,} that were checked. If the indices "
                "point at wrong particles, the true daughters stay among the partners and raise "
                "the flow. Indices count from 0 in the processor's collection, so prepare= and "
                "particles= must neither cut nor sort it: make cuts in reference= and select=.",
                every_class,
                spectrum=name,
            )


def _meets_tracks(sums: FlowSums, spectrum: str) -> bool:
    """Whether the spectrum's particles had partners from the processor's own collection."""
    of_tracks = sums.definition.collections[0].keys()
    return any(
        summed.moments.of(sums)[..., COUNT_COLUMN].any()
        for summed in sums.layout.differential
        if summed.spectrum == spectrum and of_tracks & set(summed.correlators.partners.subevents)
    )
