"""Check the processor's ``methods=``, while a mistake still costs nothing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..correlation_checks import require_given_fit, require_known_names
from ..correlators import REFERENCE, Slot
from ..plain_data import as_base, field_values, from_stored_fields
from ..subevents import AnySubevent, Plane, QVector, Subevent
from .method import Method
from .reaction_plane import ReactionPlane, TruePlane
from .scalar_product import ScalarProduct
from .three_particle import ThreeParticle

AnyMethod = ThreeParticle | ScalarProduct | ReactionPlane
#: What the sums can record, by the ``kind`` in docs/file-format.md.
_RECORDED = {kind.__name__: kind for kind in (ThreeParticle, ScalarProduct, TruePlane)}


def checked_methods(
    methods: Any, subevents: Mapping[str, AnySubevent]
) -> tuple[dict[str, Method], dict[str, AnySubevent]]:
    """The methods as the sums record them, and the subevents that their true planes become."""
    if not isinstance(methods, Mapping) or not all(
        isinstance(name, str) and isinstance(x, AnyMethod) for name, x in methods.items()
    ):
        raise TypeError(
            f"methods={methods!r} must map names to ThreeParticle, ScalarProduct or ReactionPlane "
            "objects, such as {'SP': ScalarProduct('east', 'west')}"
        )
    checked: dict[str, Method] = {}
    planes: dict[str, AnySubevent] = {}
    for name, method in methods.items():
        _require_distinctive(name)
        if isinstance(method, ReactionPlane):
            if (plane := f"plane of {name}") in subevents:
                raise ValueError(
                    f"subevents= has one called {plane!r}, but that name stands for the angle of "
                    f"the method {name!r}: give it another"
                )
            checked[name], planes[plane] = TruePlane(plane), Plane(method.angle)
        else:
            owner = f"the method {name!r}"
            checked[name] = _as_recorded(owner, method)
            _require_fit(owner, checked[name], subevents)
    return checked, planes


def _as_recorded(owner: str, method: Method) -> Method:
    """A user's subclass is recorded as our class, so it must measure what ours does."""
    base = next(kind for kind in _RECORDED.values() if isinstance(method, kind))
    arguments = field_values(method, base)
    members = (x for x in dir(base) if not x.startswith("_") and x not in arguments)
    if replaced := [x for x in members if getattr(type(method), x) is not getattr(base, x)]:
        raise TypeError(
            f"{owner} is a {type(method).__name__}, which replaces {replaced} of {base.__name__}. "
            "Outputs hold no code, so it could not be opened again: keep those as they are, and "
            "measure further cumulants with correlations="
        )
    return as_base(method, base)


def stored_method(stored: Mapping[str, Any]) -> Method:
    """From its arguments and its ``kind``, which up to format 7 may name a user's subclass."""
    by_arguments = ThreeParticle if "symmetric" in stored else ScalarProduct
    return from_stored_fields(_RECORDED.get(stored["kind"], by_arguments), stored)


def _require_distinctive(name: str) -> None:
    if not name.strip() or name.isdigit() or set(name) & set(",:"):
        raise ValueError(
            f"methods= has one called {name!r}, and v1{{{name}}} could be taken for another "
            "quantity: give a name that is not a number, and has no comma or colon"
        )


def _require_fit(owner: str, method: Method, subevents: Mapping[str, AnySubevent]) -> None:
    named = tuple(Slot(name, 1) for name in method.subevents)
    require_known_names(owner, named, [REFERENCE, *subevents], ())
    given = frozenset(name for name, x in subevents.items() if not isinstance(x, Subevent))
    if isinstance(method, ThreeParticle):
        if method.c in given and (method.v2 == 4 or not method.symmetric):
            raise ValueError(
                f"{owner} needs several particles from {method.c!r}, which is given as one vector "
                "or plane: use symmetric=True and v2=2, or give its particles as a Subevent"
            )
        vectors = [x for x in (method.a, method.b) if isinstance(subevents.get(x), QVector)]
        if vectors and method.v2 == 2:
            raise ValueError(
                f"{owner} has v2=2, which needs both harmonics of {vectors[0]!r}, but a QVector "
                "holds only one: use v2=4, or give its particles as a Subevent"
            )
    for slots in method.cumulants(given):
        require_given_fit(owner, slots, subevents)
