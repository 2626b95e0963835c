"""Find the particles of a chunk of events, and read their fields as flat arrays.

Nothing here touches a field before it is needed, so only the branches in use are read.
"""

from __future__ import annotations

import copy
import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import awkward as ak
import numpy as np

from ..definitions.call_text import first_few
from ..definitions.selections import Collection
from .chunk import positions_where
from .fillers import filler_positions, with_nan_at
from .fixed_arrays import counter_of, fixed_size, used_slots
from .layouts import advice_for_events

#: Where in the ``attrs`` of particles a column finds their events. "@" keeps it out of pickles.
EVENTS_ATTRIBUTE = "@dirflow_events"
_LISTED_CHARACTERS = 600


def azimuth(px: np.ndarray, py: np.ndarray) -> np.ndarray:
    has_angle = ((px != 0) | (py != 0)) & np.isfinite(px) & np.isfinite(py)
    phi = np.full(len(px), np.nan)
    return np.arctan2(py, px, dtype=np.float64, out=phi, where=has_angle)


def transverse_momentum(px: np.ndarray, py: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(px, dtype=np.float64) + np.square(py, dtype=np.float64))


def _is_along_x(phi: np.ndarray) -> np.ndarray:
    """Whether the angles are 0 or ±π."""
    size = np.abs(phi)
    return (size == 0) | (size == np.pi)


_DERIVED = {"phi": azimuth, "pt": transverse_momentum}


def listed_fields(fields: Sequence[str]) -> str:
    """List as many names as fit into a message."""
    fitting = int(np.searchsorted(np.cumsum([len(x) + 2 for x in fields]), _LISTED_CHARACTERS))
    return first_few(fields, fitting) or "no fields"


def _nearest(name: str, known: Sequence[str]) -> str:
    close = difflib.get_close_matches(name, known, n=3)
    return f"Did you mean {' or '.join(map(repr, close))}? " if close else ""


def missing_field(name: str, owner: str, fields: Iterable[str]) -> ValueError:
    """Make the error for a missing field, which suggests the nearest names."""
    known = list(fields)
    hint = _nearest(name, known)
    if name == "y" and {"pz", "eta"} & set(known):
        hint = "A rapidity needs a mass: y = arcsinh(pz / hypot(pt, mass)). "
    return ValueError(
        f"the {owner} have no field {name!r}. {hint}They have: {listed_fields(known)}. "
        "Name one of these, or add the field in prepare= or in a particles= function"
    )


def call_on(function: Callable[[Any], Any], array: ak.Array, keyword: str, owner: str) -> Any:
    """Call one of the user's functions."""
    try:
        return function(array)
    except (AttributeError, ak.errors.FieldNotFoundError) as error:
        # awkward names the field that is missing, but not those that exist.
        message = str(error)
        if not message.startswith("no field") or "'" not in message:
            raise
        name = message.split("'")[1]
        raise missing_field(name, f"{owner} given to {keyword}=", array.fields) from error


def to_numbers(flat: ak.Array, what: str, missing: float = np.nan) -> np.ndarray:
    """A flat awkward array as numpy, with ``missing`` in the place of None."""
    # An error of reading must not pass for one of the type.
    flat = ak.materialize(flat)
    try:
        values = ak.to_numpy(flat, allow_missing=True)
    except (ValueError, TypeError):
        values = None
    if values is None or values.ndim != 1 or values.dtype.kind not in "biuf":
        raise ValueError(f"{what} holds {flat.type.content}, but must hold single real numbers")
    if np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), missing, np.ma.getdata(values))
    return np.ma.getdata(values)


def _without_option(kind: Any) -> Any:
    return kind.content if isinstance(kind, ak.types.OptionType) else kind


def _item_type(array: ak.Array) -> Any:
    """The type of what an array lists for each event, or None if it is not jagged."""
    kind = _without_option(array.type.content)
    is_list = isinstance(kind, ak.types.ListType | ak.types.RegularType)
    return kind.content if is_list and kind.parameter("__array__") is None else None


def _require_jagged(array: Any, what: str) -> ak.Array:
    array = ak.Array(array) if isinstance(array, np.ndarray | list) else array
    if not isinstance(array, ak.Array) or _item_type(array) is None:
        found = f"flat (its type is {array.type})" if isinstance(array, ak.Array) else repr(array)
        raise ValueError(
            f"{what} is {found}, but must be jagged, with one list of particles for each event. "
            "Use ak.unflatten on flat particles, or ak.broadcast_arrays on a value of the event"
        )
    return array


def _counts(array: ak.Array) -> np.ndarray:
    return to_numbers(ak.Array(ak.num(array, axis=1)), "the counts", missing=0).astype(np.int64)


def _unlike_events(subject: str, length: int, events: int) -> ValueError:
    return ValueError(
        f"{subject} length {length}, but there are {events} events: "
        "make event cuts in prepare=, so that they apply to every column"
    )


def _deferred(read: Callable[[], ak.Array], item: Any, length: int) -> Any:
    """The layout of a flat column that is read when first used, if it holds plain numbers."""
    number = _without_option(item)
    if not isinstance(number, ak.types.NumpyType):
        try:
            return read().layout
        except ValueError:
            # It belongs to another collection, which is an error only if it is used.
            item = number = ak.types.NumpyType("float64")
    form = ak.forms.NumpyForm(number.primitive, form_key="values")
    if item is not number:
        form = ak.forms.ByteMaskedForm("i8", form, valid_when=False, form_key="missing")
    values = cache(lambda: ak.to_numpy(read(), allow_missing=True))
    buffers = {
        "values-data": lambda: np.ascontiguousarray(np.ma.getdata(values())),
        "missing-mask": lambda: np.ma.getmaskarray(values()).view(np.int8),
    }
    return ak.from_buffers(form, length, buffers, highlevel=False)


class Particles:
    """One collection of one chunk: `records` for the user's functions, `field` for ours.

    Arrays of a fixed size are cut to the counter that the ``events`` have for the collection
    of this ``name``.
    """

    def __init__(
        self,
        source: ak.Array | Mapping[str, Any],
        owner: str = "particles",
        events: ak.Array | None = None,
        name: str | None = None,
    ) -> None:
        self._source, self._owner, self._events = source, owner, events
        self._stored = list(source) if isinstance(source, Mapping) else source.fields
        has_momentum = {"px", "py"} <= set(self._stored)
        self._derived = [x for x in _DERIVED if has_momentum and x not in self._stored]
        self.fields = [*self._stored, *self._derived]
        if "phi" not in self.fields:
            raise missing_field("phi", f"{owner}, which need phi or else px and py,", self.fields)
        self._anchor = "px" if "phi" in self._derived else "phi"
        anchor = _require_jagged(source[self._anchor], f"the field {self._anchor!r}")
        #: Shaped (event, slot), where the arrays have unused slots.
        self._used: np.ndarray | None = None
        if name and events is not None and fixed_size(anchor) and (key := counter_of(events, name)):
            self._used = used_slots(anchor, to_numbers(events[key], f"the counter {key!r}"))
        self.counts = _counts(anchor) if self._used is None else self._used.sum(axis=1)
        self.offsets = np.concatenate(([0], np.cumsum(self.counts)))
        self._flat: dict[str, ak.Array] = {}
        #: For `evaluation`, which works out each column once.
        self.evaluated: dict[Any, Any] = {}

    def flatten(self, array: Any, what: str) -> ak.Array:
        """A jagged array of one value for each particle, without its lists."""
        array = _require_jagged(array, what)
        found, counts = _counts(array), self.counts
        if self._used is not None and (len(array), fixed_size(array)) == self._used.shape:
            return ak.flatten(array, axis=1)[self._used.ravel()]
        if len(found) != len(counts):
            raise _unlike_events(f"{what} has", len(found), len(counts))
        unlike = np.flatnonzero(found != counts)
        if unlike.size:
            event = unlike[0]
            raise ValueError(
                f"{what} has length {found[event]} in event {event} of the chunk, but phi has "
                f"length {counts[event]}: each column needs one value for each particle of the "
                "same collection"
            )
        return ak.flatten(array, axis=1)

    def field(self, name: str) -> ak.Array:
        """Give one field as a flat array. It is read, or derived, on first use."""
        if name not in self.fields:
            raise missing_field(name, self._owner, self.fields)
        if name not in self._flat:
            if name in self._derived:
                px, py = (to_numbers(self.field(p), p) for p in ("px", "py"))
                self._flat[name] = ak.Array(_DERIVED[name](px, py))
            else:
                self._flat[name] = self.flatten(self._source[name], f"the field {name!r}")
        return self._flat[name]

    @cached_property
    def angles(self) -> np.ndarray:
        """phi, but NaN where px and py are fillers, or 0, for which atan2 gives 0 or ±π."""
        phi = to_numbers(self.field("phi"), "phi='phi'")
        if "phi" in self._derived:
            px, py = (to_numbers(self.field(name), name) for name in ("px", "py"))
            return with_nan_at(phi, filler_positions(px, py))
        momenta = next((x for x in (["px", "py"], ["pt"]) if set(x) <= set(self._stored)), None)
        if not momenta:
            return phi
        suspects = positions_where(_is_along_x, phi)
        for name in momenta:
            # The momenta are read only if there are such angles.
            if len(suspects):
                suspects = suspects[to_numbers(self.field(name), name)[suspects] == 0]
        return with_nan_at(phi, suspects)

    @cached_property
    def present(self) -> np.ndarray | None:
        """False for the missing particles of an option-typed array; None if there can be none."""
        angles = self.field(self._anchor)
        return ~ak.to_numpy(ak.is_none(angles)) if angles.layout.is_option else None

    @cached_property
    def records(self) -> ak.Array:
        """The particles as jagged records, for the user's functions."""
        source = self._source
        if (
            isinstance(source, ak.Array)
            and self._used is None
            and _item_type(source) is not None
            and all(hasattr(type(source), name) for name in self._derived)
        ):
            records = copy.copy(source)
        else:
            # Zipped records refer to their reader. A twin, which shares the fields read, keeps that
            # from being a cycle in which the chunk's arrays would outlive it.
            records = copy.copy(self)._zipped()  # noqa: SLF001 - of this class
        records.attrs = {**records.attrs, EVENTS_ATTRIBUTE: self._events}
        return records

    def _zipped(self) -> ak.Array:
        """Make records whose fields are read only when they are used."""
        # ak.zip would read every branch, to compare their lengths.
        length, derived = int(self.offsets[-1]), ak.types.NumpyType("float64")
        items = {name: _item_type(ak.Array(self._source[name])) for name in self._stored}
        items |= dict.fromkeys(self._derived, derived)
        contents = {
            name: _deferred(partial(self.field, name), item, length)
            for name, item in items.items()
            if item is not None
        }
        records = ak.contents.RecordArray(list(contents.values()), list(contents), length=length)
        return ak.Array(ak.contents.ListOffsetArray(ak.index.Index64(self.offsets), records))


def find_particles(
    events: ak.Array, particles: Collection, keyword: str = "particles"
) -> Particles | None:
    """The collection, or None if the chunk is so empty that it has no type to tell fields by."""
    if callable(particles):
        source = call_on(particles, events, keyword, "events")
        if not isinstance(source, ak.Array | Mapping):
            raise TypeError(
                f"the {keyword}= function returned a {type(source).__name__}: "
                "return jagged records, or a dict of jagged arrays"
            )
    else:
        source = _named_collection(events, particles, keyword)
    if isinstance(source, ak.Array) and not source.fields:
        if len(source) == len(events) == 0:
            return None
        item = _item_type(_require_jagged(source, f"{keyword}={particles!r}"))
        if isinstance(_without_option(item), ak.types.UnknownType):
            return None
    found = Particles(source, keyword, events, None if callable(particles) else particles)
    if len(found.counts) != len(events):
        raise _unlike_events(f"{keyword}= gave", len(found.counts), len(events))
    return found


def _named_collection(events: ak.Array, name: str, keyword: str) -> ak.Array | dict[str, ak.Array]:
    """Give the field of this name, or the branches that start with it."""
    own = events[name] if name in events.fields else None
    # A plain number under the collection's name is usually its counter.
    is_number = own is not None and isinstance(own.type.content, ak.types.NumpyType)
    if own is not None and not is_number:
        return own
    prefix = f"{name}_"
    branches = {x.removeprefix(prefix): events[x] for x in events.fields if x.startswith(prefix)}
    if branches:
        return branches
    advice = advice_for_events(events)
    if is_number:
        fault = f"{keyword}={name!r} is one number in each event, and no list of particles."
    else:
        stems = dict.fromkeys(field.partition("_")[0] for field in events.fields)
        fault = f"the events have no field {name!r}. {_nearest(name, [*stems])}".strip()
    general = (
        f"None of their fields is named like an azimuth: {listed_fields(events.fields)}. Give "
        f"{keyword}= a function that returns a dict of jagged arrays, with phi, or px and py."
    )
    raise ValueError(f"{fault} {advice or general}")
