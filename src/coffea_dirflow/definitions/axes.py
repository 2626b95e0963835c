"""A hist axis as plain data, which can be compared, stored as JSON and handed to kernels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import hist
import numpy as np

from .hist_bins import Steps, edges_of, steps_of
from .plain_data import with_plain_text


@dataclass(frozen=True)
class Axis:
    """One axis: its name, its kind, and its bins."""

    name: str
    #: "regular", "variable", "integer", "category" or "boolean"
    kind: str
    #: The two ends of a regular or integer axis, all edges of a variable one, or the categories.
    values: tuple[Any, ...]
    size: int
    circular: bool = False
    label: str = field(default="", compare=False)
    #: Where values go, if the user's axis bins otherwise than a plain one with these `values`.
    steps: Steps = field(default=(), compare=False)

    @classmethod
    def from_hist(cls, axis: Any, role: str) -> Axis:
        """Describe a user's hist axis, or refuse it with a message that names its ``role``."""
        if not (hasattr(axis, "traits") and bool(getattr(axis, "name", None))):
            raise TypeError(
                f"{role} got {axis!r}, but needs a hist axis named after a field, "
                "such as hist.axis.Regular(10, -1, 1, name='y')"
            )
        if axis.traits.growth or axis.size == 0:
            raise ValueError(
                f"the axis {axis.name!r} of {role} grows or is empty, but the sums need fixed "
                "bins: list all its bins and leave out growth=True"
            )
        return cls.of_bins(axis, axis.name, role)

    @classmethod
    def of_bins(cls, axis: Any, name: str, role: str) -> Axis:
        """Describe the bins that a hist axis has now, under this name."""
        if isinstance(axis, hist.axis.Boolean):
            kind, values = "boolean", [False, True]
        elif not axis.traits.ordered:
            kind, values = "category", list(axis)
        elif isinstance(axis, hist.axis.Integer):
            kind, values = "integer", axis.edges[[0, -1]].astype(int).tolist()
        elif isinstance(axis, hist.axis.Regular) and axis.transform is None:
            kind, values = "regular", axis.edges[[0, -1]].tolist()
        else:
            kind, values = "variable", edges_of(axis).tolist()
        if axis.traits.ordered and axis.edges[0] > axis.edges[-1]:
            raise ValueError(
                f"the axis {name!r} of {role} falls from {values[0]} to {values[-1]}: "
                "give its lower end first"
            )
        label = "" if axis.label == axis.name else axis.label
        name, label = with_plain_text((name, label))
        plain = cls(name, kind, tuple(values), axis.size, axis.traits.circular, label)
        if not plain.is_continuous or plain.circular:
            return plain
        steps = steps_of(axis)
        if steps is None or not (np.diff(plain.edges) > 0).all():
            raise ValueError(
                f"the axis {name!r} of {role} has bins that are no plain intervals: give "
                "the edges in a Variable axis, and transform the field yourself"
            )
        return plain if steps == steps_of(plain.to_hist()) else replace(plain, steps=steps)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Axis:
        """From its fields, as JSON returns them."""
        steps = tuple(map(tuple, plain.get("steps", ())))
        return replace(cls(**plain), values=tuple(plain["values"]), steps=steps)

    def to_hist(self) -> Any:
        names = {"name": self.name, "label": self.label}
        if self.kind == "boolean":
            return hist.axis.Boolean(**names)
        if self.kind == "category":
            category = hist.axis.StrCategory if self.holds_text else hist.axis.IntCategory
            return category(self.values, **names)
        if self.kind == "integer":
            return hist.axis.Integer(*self.values, circular=self.circular, **names)
        if self.kind == "regular":
            return hist.axis.Regular(self.size, *self.values, circular=self.circular, **names)
        return hist.axis.Variable(self.values, circular=self.circular, **names)

    @property
    def is_category(self) -> bool:
        return self.kind in ("category", "boolean")

    @property
    def is_continuous(self) -> bool:
        return self.kind in ("regular", "variable")

    @property
    def holds_text(self) -> bool:
        return isinstance(self.values[0], str)

    @property
    def edges(self) -> np.ndarray:
        """Bin edges; a category axis counts its bins from 0."""
        if self.is_category:
            return np.arange(self.size + 1.0)
        if self.kind == "variable":
            return np.array(self.values, dtype=float)
        return _even_edges(self.values[0], self.values[1], self.size + 1).copy()

    @property
    def shown_edges(self) -> list[float]:
        """The edges without the rounding errors of their arithmetic, as in 0.30000000000000004."""
        return list(_shown_edges(self))

    @property
    def finite_edges(self) -> np.ndarray:
        """For drawing: a bin with no end gets the width of the widest other one."""
        edges = self.edges
        finite = edges[np.isfinite(edges)]
        if len(finite) == len(edges):
            return edges
        finite = finite if finite.size else np.zeros(1)
        width = np.diff(finite).max(initial=0) or 1
        return np.clip(edges, finite[0] - width, finite[-1] + width)

    @property
    def centers(self) -> np.ndarray:
        edges = self.finite_edges
        return edges[:-1] if self.kind == "integer" else (edges[:-1] + edges[1:]) / 2

    @property
    def bin_names(self) -> list[str]:
        """A text for each bin, such as "0 to 10", with enough digits to tell the edges apart."""
        if self.is_category:
            return [str(value) for value in self.values]
        if self.kind == "integer":
            return [str(value) for value in range(*self.values)]
        # Edges such as run numbers need more than the usual six digits to differ.
        shown = self.shown_edges
        for digits in range(6, 18):
            edges = [f"{edge:.{digits}g}" for edge in shown]
            if len(set(edges)) == len(edges):
                break
        return [f"{edges[k]} to {edges[k + 1]}" for k in range(self.size)]

    def __repr__(self) -> str:
        if self.kind in ("regular", "integer"):
            bins = f"{self.size} {self.kind} bins from {self.values[0]!r} to {self.values[1]!r}"
        else:
            bins = f"{'categories' if self.is_category else 'edges'} {list(self.values)}"
        return f"{self.name} ({bins}{', circular' * self.circular})"


PHI_AXIS = Axis("phi", "regular", (-np.pi, np.pi), 72, circular=True, label="φ")
#: For other collections, whose channels may lie anywhere in a bin of `PHI_AXIS`. With a power of
#: two as the factor, rounding never puts an angle into unlike bins on the two axes.
FINE_PHI_AXIS = replace(PHI_AXIS, size=64 * PHI_AXIS.size)

# One bin for each integer up to 1024, then steps of about 1%; edges lie between the integers.
_MULTIPLICITY_EDGES = np.r_[np.arange(1024), np.round(np.geomspace(1024, 131072, 490))] - 0.5
MULTIPLICITY_AXIS = Axis(
    "multiplicity",
    "variable",
    tuple(_MULTIPLICITY_EDGES.tolist()),
    len(_MULTIPLICITY_EDGES) - 1,
    label="reference particles",
)

#: The default acceptance axes: of each tuple, the first whose field is present.
DEFAULT_ACCEPTANCE_AXES = (
    (Axis("pt", "regular", (0.0, 3.0), 10),),
    tuple(Axis(name, "regular", (-5.0, 5.0), 20) for name in ("y", "eta")),
)


# Every fit and every row of a table asks for these two.
_even_edges = lru_cache(np.linspace)


@lru_cache
def _shown_edges(axis: Axis) -> tuple[float, ...]:
    widths = np.diff(axis.finite_edges)
    narrowest = np.minimum(np.r_[widths, np.inf], np.r_[np.inf, widths])
    digits = (12 - np.floor(np.log10(narrowest))).astype(int).tolist()
    return tuple(round(x, n) + 0.0 for x, n in zip(axis.edges.tolist(), digits, strict=True))


def have_same_bins(first: Iterable[Axis], second: Iterable[Axis]) -> bool:
    """Whether two lists of axes have the same bins, whatever their names."""
    return [(x.values, x.size) for x in first] == [(x.values, x.size) for x in second]


def require_distinct_names(axes: Iterable[Axis], owner: str) -> None:
    names = [axis.name for axis in axes]
    if len(set(names)) < len(names):
        raise ValueError(f"{owner} would have the axes {names}: give each name only once")
