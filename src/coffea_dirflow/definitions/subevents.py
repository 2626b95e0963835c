"""How users describe subevents."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

from .correlators import REFERENCE
from .plain_data import as_base, field_values
from .recorded import AnySubeventSettings, GivenSettings, SubeventSettings
from .selections import (
    Collection,
    Column,
    column_name,
    optional_column_name,
    or_one,
    recorded_collection,
    require_collection,
    require_positive_weight,
    whole_number,
)

MAX_HARMONIC = 8
_WEIGHTS = ("w1", "w2", "particle_weight")


@dataclass(frozen=True, repr=False)
class Subevent:
    """Particles that can fill the slots of a correlation.

    Subevents of one collection may overlap in any way: no particle is correlated with itself.

    Parameters
    ----------
    select
        A column that is true for its particles; all by default. They are chosen from the whole
        collection, whatever the processor's ``reference`` says.
    particles
        Another collection than the processor's. Collections share no particles, so subevents of
        one collection must give the same name, or the very same function.
    w1, w2, particle_weight
        As for the processor, whose own are the default. In another collection the default is 1.
        Harmonics beyond ±2 have no w.
    recoil
        A column: the pT of its particles, if they share the recoil. The default is the processor's;
        in another collection, as for spectators, it is none.

    Examples
    --------
    >>> Subevent(lambda tower: tower.eta > 3, particles="Tower", particle_weight="et")
    Subevent(select='<function>', particles='Tower', particle_weight='et')
    """

    select: Column | None = None
    _: KW_ONLY
    particles: Collection | None = None
    w1: Column | None = None
    w2: Column | None = None
    particle_weight: Column | None = None
    recoil: Column | None = None

    def __post_init__(self) -> None:
        if self.particles is not None:
            require_collection(self.particles)
        require_positive_weight(self.particle_weight)
        self._given()

    def _given(self) -> dict[str, Any]:
        """The keywords that were given, as the settings name them. This checks them too."""
        values = field_values(self, Subevent)
        return {key: column_name(x, key) for key, x in values.items() if x is not None}

    def __repr__(self) -> str:
        return f"Subevent({', '.join(f'{key}={x!r}' for key, x in self._given().items())})"


@dataclass(frozen=True)
class QVector:
    """A subevent of which each event gives only the flow vector, as a spectator detector does.

    It fills one slot, of its own harmonic with x + iy or of the opposite one with x - iy. The
    vector is taken as it is, with no normalisation.

    Parameters
    ----------
    x, y
        Columns of the events. NaN means that the event has no vector.
    harmonic
        The n with which it was summed from e^{inφ}.
    sign
        -1 turns it round, as for the detector at backward rapidity.
    """

    x: Column
    y: Column
    harmonic: int = 1
    _: KW_ONLY
    sign: int = 1

    def __post_init__(self) -> None:
        _given_settings(self)


@dataclass(frozen=True)
class Plane:
    """A subevent of which each event gives only an angle Ψ. It fills one slot, with e^{inΨ}.

    Parameters
    ----------
    angle
        A column of the events, in radians. NaN means that the event has no plane.
    harmonic
        The order of the plane, which is known only up to 2π divided by it. A slot's n must be a
        multiple of it.
    sign
        -1 turns its vector round, which adds π / ``harmonic`` to the angle.
    """

    angle: Column
    harmonic: int = 1
    _: KW_ONLY
    sign: int = 1

    def __post_init__(self) -> None:
        _given_settings(self)


AnySubevent = Subevent | QVector | Plane


def given_names(subevents: Mapping[str, AnySubevent]) -> frozenset[str]:
    """The names of the subevents that each event gives as one vector or plane."""
    return frozenset(name for name, x in subevents.items() if not isinstance(x, Subevent))


def given_columns(given: QVector | Plane) -> dict[str, Column]:
    return {"angle": given.angle} if isinstance(given, Plane) else {"x": given.x, "y": given.y}


def _given_settings(given: QVector | Plane) -> GivenSettings:
    """This checks the keywords too."""
    columns = tuple(column_name(x, keyword) for keyword, x in given_columns(given).items())
    harmonic = whole_number(given.harmonic, "harmonic", 1, MAX_HARMONIC)
    kind = "Plane" if isinstance(given, Plane) else "QVector"
    if not isinstance(given.sign, Real) or isinstance(given.sign, bool) or abs(given.sign) != 1:
        raise ValueError(
            f"sign={given.sign!r} is not a choice for a {kind}: give 1, or -1 to turn it round. "
            "Any other factor belongs in its columns"
        )
    return GivenSettings(kind, columns, harmonic, int(given.sign))


def completed_subevents(
    subevents: Any, particles: Collection, weights: Mapping[str, Column | None]
) -> dict[str, AnySubevent]:
    """With every weight filled in, and ``particles=None`` for the processor's own collection."""
    if not isinstance(subevents, Mapping) or not all(
        isinstance(name, str) and isinstance(x, AnySubevent) for name, x in subevents.items()
    ):
        raise TypeError(
            f"subevents={subevents!r} must map names to Subevent, QVector or Plane objects, "
            "such as {'front': Subevent(lambda p: p.y > 0.5)}"
        )
    if REFERENCE in subevents:
        raise ValueError(
            f"subevents= has one called {REFERENCE!r}, but that name stands for the processor's "
            "reference particles: give it another"
        )

    def completed(name: str, given: Subevent) -> Subevent:
        subevent = as_base(given, Subevent)
        own = subevent.particles is None or subevent.particles == particles
        missing = [key for key in _WEIGHTS if getattr(subevent, key) is None]
        defaults: dict[str, Any] = {key: weights[key] if own else 1 for key in missing}
        if own and subevent.recoil is None:
            defaults["recoil"] = weights["recoil"]
        elif own and weights["recoil"] is None:
            raise ValueError(
                f"subevents[{name!r}] has a recoil=, but the reference and the spectra of the same "
                "particles would have none: give it to the processor, from which all inherit it"
            )
        return replace(subevent, particles=None if own else subevent.particles, **defaults)

    return {
        name: completed(name, x) if isinstance(x, Subevent) else x for name, x in subevents.items()
    }


def subevent_settings(
    subevents: Mapping[str, AnySubevent], functions: list[Collection]
) -> dict[str, AnySubeventSettings]:
    """What the sums record of `completed_subevents`. See `recorded_collection` for the rest."""
    recorded: dict[str, AnySubeventSettings] = {}
    for name, subevent in sorted(subevents.items()):
        if not isinstance(subevent, Subevent):
            recorded[name] = _given_settings(subevent)
            continue
        collection = recorded_collection(subevent.particles, functions)
        columns = (column_name(or_one(getattr(subevent, x)), x) for x in ("select", *_WEIGHTS))
        select, w1, w2, particle_weight = columns
        recoil = optional_column_name(subevent.recoil, "recoil")
        recorded[name] = SubeventSettings(
            collection, select, w1, w2, particle_weight, recoil=recoil
        )
    return recorded
