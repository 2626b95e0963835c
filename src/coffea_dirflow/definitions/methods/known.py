"""The methods that the processor's ``methods=`` may hold, and that stored sums may name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, get_args

from ..plain_data import from_stored_fields
from ..subevents import AnySubevent
from .method import Method
from .reaction_plane import ReactionPlane, TruePlane
from .scalar_product import ScalarProduct
from .three_particle import ThreeParticle

#: A new method is listed here.
AnyMethod = ThreeParticle | ScalarProduct | ReactionPlane

#: By the ``kind`` of docs/file-format.md.
_STORED = {kind.__name__: kind for kind in (*get_args(AnyMethod), TruePlane)}


def checked_methods(
    methods: Any, subevents: Mapping[str, AnySubevent]
) -> tuple[dict[str, Method], dict[str, AnySubevent]]:
    """Return the user's methods as the sums record them, and the subevents that they add."""
    if not isinstance(methods, Mapping) or not all(
        isinstance(name, str) and isinstance(x, AnyMethod) for name, x in methods.items()
    ):
        *first, last = (kind.__name__ for kind in get_args(AnyMethod))
        raise TypeError(
            f"methods={methods!r} must map names to {', '.join(first)} or {last} "
            "objects, such as {'SP': ScalarProduct('east', 'west')}"
        )
    recorded: dict[str, Method] = {}
    added: dict[str, AnySubevent] = {}
    for name, method in methods.items():
        _require_distinctive(name)
        recorded[name], own = method.as_recorded(name, subevents)
        added |= own
    return recorded, added


def stored_method(stored: Mapping[str, Any]) -> Method:
    """Build a method from its stored arguments and its ``kind``.

    Up to format 7, the kind may name a user's subclass. The arguments then tell which of ours it
    is.
    """
    by_arguments = ThreeParticle if "symmetric" in stored else ScalarProduct
    return from_stored_fields(_STORED.get(stored["kind"], by_arguments), stored)


def _require_distinctive(name: str) -> None:
    if not name.strip() or name.isdigit() or set(name) & set(",:"):
        raise ValueError(
            f"methods= has one called {name!r}, and v1{{{name}}} could be taken for another "
            "quantity: give a name that is not a number, and has no comma or colon"
        )
