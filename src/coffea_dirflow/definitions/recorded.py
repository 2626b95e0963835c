"""What the sums record of each of the user's spectra, subevents and correlations."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from . import layout
from .axes import Axis
from .correlators import REFERENCE, BinCorrelators, Correlators, Slots, in_order
from .rapidity import axes_along, rapidity_axis

#: Stands for any function: functions cannot be stored or compared.
FUNCTION = "<function>"

# Such as "mass", "m", "m2", "minv" or "m_kk". A transverse mass has no peak.
_MASS = re.compile(
    r"(?!trans|.*_t$)(.*mass.*|m_.+|m(2|sq)?|(minv|inv_?m)(_.+)?|m(kk|pipi|ppi|kpi|pk|ee|mumu))",
    re.IGNORECASE,
)

#: What the v1 of a spectrum is, if its own w1 is pT or anything else.
MEAN_PX, WEIGHTED_V1 = "⟨px⟩", "⟨w1 v1⟩"

#: A column as the settings record it: a field name, a number, or `FUNCTION`.
ColumnName = str | float


def keyword_name(subevent: str, keyword: str) -> str:
    """How a message names a subevent's keyword. The reference's are the processor's own."""
    if subevent == REFERENCE:
        return REFERENCE if keyword == "select" else keyword
    return f"subevents[{subevent!r}] {keyword}"


def spectrum_keyword(spectrum: str, keyword: str) -> str:
    return f"spectra[{spectrum!r}] {keyword}"


class WeightColumn(NamedTuple):
    """One of the user's columns whose values multiply something."""

    #: The name of a subevent, or of a spectrum.
    owner: str
    keyword: str
    name: str
    of_spectrum: bool = False

    @property
    def keyword_name(self) -> str:
        return (spectrum_keyword if self.of_spectrum else keyword_name)(self.owner, self.keyword)

    def __str__(self) -> str:
        field = "" if self.name == FUNCTION else repr(self.name)
        return f"{self.keyword_name}={field}"


@dataclass(frozen=True)
class SpectrumSettings:
    """A `Spectrum` as the sums record it."""

    axes: tuple[Axis, ...]
    select: ColumnName = 1.0
    sign: ColumnName = 1.0
    #: The ranges of axes that were projected away; they still limit the particles.
    within: tuple[str, ...] = ()
    #: Those of the differential cumulants beyond the default ones.
    orders: tuple[int, ...] = ()
    #: The collection; None for the processor's own.
    particles: str | None = None
    #: These three are None if they were not given.
    daughters: tuple[ColumnName, ...] | None = None
    particle_weight: ColumnName | None = None
    recoil: ColumnName | None = None
    w1: ColumnName = 1.0

    @property
    def stands_alone(self) -> bool:
        """Whether its particles differ in more than a selection from those of the reference."""
        own = self.particles, self.daughters or None, self.particle_weight, self.recoil
        return self.has_w1 or any(x is not None for x in own)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def signed(self) -> bool:
        return self.sign != 1

    @property
    def has_w1(self) -> bool:
        return self.w1 != 1

    @property
    def has_factor(self) -> bool:
        """Whether anything multiplies e^{±iψ}. The sums treat the sign times w1 as one sign."""
        return self.signed or self.has_w1

    def symbol(self, harmonic: int) -> str:
        """What its flow of this harmonic is, such as "v2" or "⟨px⟩"."""
        if harmonic != 1 or not self.has_w1:
            return f"v{harmonic}"
        return MEAN_PX if str(self.w1).lower() == "pt" else WEIGHTED_V1

    @property
    def slope_axis(self) -> Axis | None:
        """The rapidity axis, if v1 is odd along it and has a slope to fit."""
        axis = rapidity_axis(self.axes)
        return axis if axis and axis.size > 1 and not self.signed else None

    @property
    def kept_for_slope(self) -> tuple[Axis, ...]:
        """The `slope_axis`, and the other axes that are not summed for a slope."""
        return axes_along(self.axes, self.slope_axis.name) if self.slope_axis else self.axes

    @property
    def mass_axes(self) -> list[Axis]:
        """Those of several bins that are named like a mass, and so are likely to hold a peak."""
        several = (axis for axis in self.axes if axis.is_continuous and axis.size > 1)
        return [axis for axis in several if _MASS.fullmatch(axis.name)]

    @property
    def correlators(self) -> BinCorrelators:
        return layout.default_bins(signed=self.has_factor)

    @property
    def higher_correlators(self) -> BinCorrelators | None:
        return layout.higher_bins(self.orders, self.has_factor) if self.orders else None


@dataclass(frozen=True)
class SignalSettings(SpectrumSettings):
    """The signal of a spectrum, whose sums a `Peak` has weighted and added over the mass."""

    #: Why the fit of the peak failed; "" if it did not.
    failure: str = field(default="", compare=False)


@dataclass(frozen=True)
class SubeventSettings:
    """A `Subevent` as the sums record it."""

    #: The collection; None for the processor's own.
    particles: str | None
    select: ColumnName
    w1: ColumnName
    w2: ColumnName
    particle_weight: ColumnName
    kind: str = "Subevent"
    recoil: ColumnName | None = None

    @property
    def has_particle_weights(self) -> bool:
        return self.particle_weight != 1

    @property
    def weights(self) -> dict[str, ColumnName]:
        return {"particle_weight": self.particle_weight, "w1": self.w1, "w2": self.w2}

    def factor(self, harmonic: int) -> tuple[int, int]:
        """The (k, n) of a slot's factor w_k e^{inφ}, with k = 0 where the weight is 1."""
        weight = {1: self.w1, 2: self.w2}.get(abs(harmonic), 1)
        return (0 if weight == 1 else abs(harmonic)), harmonic


@dataclass(frozen=True)
class GivenSettings:
    """A subevent of one particle, which each event gives in its columns."""

    #: "QVector" or "Plane"
    kind: str
    columns: tuple[ColumnName, ...]
    harmonic: int
    #: -1 if it is turned round.
    sign: int = 1

    @property
    def has_particle_weights(self) -> bool:
        return False

    @property
    def weights(self) -> dict[str, ColumnName]:
        return dict(zip("xy", self.columns, strict=True)) if self.kind == "QVector" else {}

    def factor(self, harmonic: int) -> tuple[int, int]:
        """As `SubeventSettings.factor`. A vector's particle has its length as w1, and its angle."""
        if self.kind == "QVector":
            return abs(harmonic) // self.harmonic, harmonic // self.harmonic
        return 0, harmonic


AnySubeventSettings = SubeventSettings | GivenSettings


@dataclass(frozen=True)
class CorrelationSettings:
    """One of the processor's ``correlations=`` as the sums record it."""

    slots: Slots
    #: The name, if one of the slots has that of a spectrum.
    spectrum: str | None = None

    @property
    def partners(self) -> Slots:
        """The slots that name subevents."""
        return in_order(slot for slot in self.slots if slot.subevent != self.spectrum)

    @property
    def partner_correlators(self) -> Correlators:
        """The correlators of those slots, for which an event counts with its tuples of them."""
        return _weighed_by_own_tuples(self.partners)

    def bin_correlators(self, signed: bool) -> BinCorrelators:
        """The correlators in the bins of the `spectrum`, which has a sign or not."""
        harmonic = next(n for name, n in self.slots if name == self.spectrum)
        return _weighed_by_partners(harmonic, self.partners, signed)


@cache
def _weighed_by_own_tuples(slots: Slots) -> Correlators:
    return Correlators((slots,), weighed_by=slots)


@cache
def _weighed_by_partners(harmonic: int, partners: Slots, signed: bool) -> BinCorrelators:
    return BinCorrelators(((harmonic, partners),), weighed_by=partners, signed=signed)
