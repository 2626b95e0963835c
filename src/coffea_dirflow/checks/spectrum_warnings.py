"""What spoils the mean of a spectrum's bins, over hemispheres or over classes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ..definitions.correlators import COUNT_COLUMN
from ..definitions.flow_warning import WarningText
from ..definitions.layout import YIELD_COLUMNS
from ..definitions.rapidity import rapidity_axis
from ..definitions.settings import Settings
from ..sums.flow_sums import FlowSums


def misplaced_signs(settings: Settings, midrapidity: float) -> Iterator[WarningText]:
    """Warn of each spectrum that takes its sign from a rapidity that is not 0 at midrapidity."""
    axes = (rapidity_axis(x.axes) for x in settings.spectra.values())
    rapidities = {axis.name for axis in axes if axis} or {"y"}
    for name, spectrum in settings.spectra.items():
        if midrapidity and spectrum.sign in rapidities:
            yield WarningText(
                "misplaced-sign",
                f"The spectrum {name!r} has sign={spectrum.sign!r}, which changes at 0 and not at "
                f"midrapidity={midrapidity:g}, so its v1 partly cancels. Run again with "
                f"sign=lambda p: p[{spectrum.sign!r}] - {midrapidity:g}.",
                classes=range(settings.classes),
                spectrum=name,
            )


def without_yields(sums: FlowSums, averaged: Iterable[str], classes: int) -> Iterator[WarningText]:
    """Warn of each ``averaged`` spectrum of which an earlier release kept no Σω.

    The warning is about all of the result's ``classes``.
    """
    if not isinstance(sums.definition.particle_weight, str):
        return
    for name in averaged:
        summed = sums.layout.spectra[name]
        if not summed.yields:
            continue
        weighed = summed.yields.of(sums)[..., YIELD_COLUMNS.index("particles")].sum()
        if weighed < summed.moments.of(sums)[..., COUNT_COLUMN].sum():
            yield WarningText(
                "no-yields",
                f"The sums of {name!r} come, at least in part, from a release that stored only the "
                "counts of their bins. Means over hemispheres or classes weigh by those counts and "
                "ignore particle_weight, which biases them if the efficiency differs there. Run "
                "over the events again.",
                classes=range(classes),
                spectrum=name,
            )
