"""The choices that turn sums into flow, and can change without reading the events again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..definitions.plain_data import field_values, from_stored_fields, with_plain_text
from ..definitions.selections import checked_range, rising
from ..definitions.version import FORMAT_VERSION, require_readable
from .given_recoil import GivenRecoil, checked_recoil
from .peak import Peak, checked_peaks


@dataclass(frozen=True, eq=False)
class Extraction:
    """How `extract` reads the sums.

    Parameters
    ----------
    v2
        The elliptic flow that c{3} and d{3} are divided by: 4 or 2 for v2{4} or v2{2} from the
        same pass, or a pair ``(value, error)`` of ⟨w2 v2⟩, each a number or one for each class.
    v1_sign
        The sign of ⟨w1 v1⟩, which is a convention. For either sign, the name of a `ReactionPlane`
        among the methods takes that of the true flow, class by class.
    v2_sign
        The sign of ⟨w2 v2⟩, which is physical: -1 for squeeze-out. A negative given value counts
        as -1.
    errors
        ``"jackknife"``, or ``"analytic"`` for the paper's formulas.
    correct_acceptance
        Whether flow values are corrected for a detector that is uneven in azimuth.
    midrapidity
        Where it lies on the spectra's rapidity axes: for fits, reflections, tables and the report.
    fit_cubic, fit_within
        Whether slope fits have a term in y³, and the range ``(low, high)`` of the bins' centres
        that they take; all by default.
    average_classes
        True to average the results of all centrality classes, or the edges of wider classes. See
        `FlowResult.average_classes`.
    recoil
        K = Σ pT² in GeV², over all particles of an event that share the recoil, seen or not: a
        number, a list with one for each class, a tuple ``(value, error)`` of either, or the
        `Estimate` of `FlowResult.fit_recoil`. Flow from two or three particles is then corrected
        for momentum conservation. The processor must have had ``recoil=``.
    peaks
        Names of spectra to `Peak` objects. Each of those spectra becomes its signal, without the
        mass axis, and `FlowResult.peaks` has the fits.

    Examples
    --------
    >>> Extraction(v2=([0.02, 0.05], 0.001)).v2
    ((0.02, 0.05), 0.001)
    """

    v2: Any = 4
    v1_sign: int | str = 1
    v2_sign: int | str = 1
    errors: str = "jackknife"
    correct_acceptance: bool = True
    midrapidity: float = 0.0
    fit_cubic: bool = False
    fit_within: tuple[float, float] | None = None
    average_classes: Any = False
    recoil: Any = None
    peaks: Mapping[str, Peak] | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            v2=_checked_v2(self.v2),
            midrapidity=checked_midrapidity(self.midrapidity),
            fit_within=checked_range(self.fit_within, "fit_within"),
            average_classes=_checked_classes(self.average_classes),
            recoil=checked_recoil(self.recoil),
            peaks=checked_peaks(self.peaks),
        )
        allowed: dict[str, tuple[Any, ...]] = {
            "v1_sign": (1, -1),
            "v2_sign": (1, -1),
            "errors": ("jackknife", "analytic"),
            "correct_acceptance": (True, False),
            "fit_cubic": (True, False),
        }
        for name, (first, second) in allowed.items():
            value = with_plain_text(getattr(self, name))
            names_method = name.endswith("_sign") and isinstance(value, str)
            if not names_method and value not in (first, second):
                raise ValueError(f"{name}={value!r} is not a choice: give {first!r} or {second!r}")
            object.__setattr__(self, name, value if names_method else type(first)(value))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Extraction):
            return NotImplemented
        return not changed_choices(self, other)

    def __hash__(self) -> int:
        return hash(_comparable(tuple(choices_of(self).values())))

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT_VERSION, "choices": stored_choices(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable(state["format"], "this Extraction")
        self.__dict__.update(from_stored_choices(state["choices"]).__dict__)


#: The choices that come after the flow in each class and bin is known.
OF_PRESENTATION = frozenset({"midrapidity", "fit_cubic", "fit_within", "average_classes"})


def choices_of(extraction: Extraction) -> dict[str, Any]:
    return field_values(extraction, Extraction)


def stored_choices(extraction: Extraction) -> dict[str, Any]:
    """Give the choices as plain data, for files and pickles."""
    recoil, peaks = extraction.recoil, extraction.peaks
    of_peaks = {name: field_values(peak, Peak) for name, peak in (peaks or {}).items()}
    return choices_of(extraction) | {"recoil": recoil and tuple(recoil), "peaks": of_peaks or None}


def from_stored_choices(stored: Mapping[str, Any]) -> Extraction:
    """Up to format 8 there is no recoil, and up to format 9 there are no peaks."""
    recoil, peaks = stored.get("recoil"), stored.get("peaks")
    built = {
        "recoil": recoil and GivenRecoil(*recoil),
        "peaks": peaks and {name: Peak(**peak) for name, peak in peaks.items()},
    }
    return from_stored_fields(Extraction, {**stored, **built})


def changed_choices(before: Extraction, after: Extraction) -> dict[str, Any]:
    """Give the choices of ``after`` that differ from those of ``before``."""
    earlier = choices_of(before)
    choices = choices_of(after).items()
    return {name: x for name, x in choices if _comparable(x) != _comparable(earlier[name])}


def _comparable(choice: Any) -> Any:
    """With None for NaN, which a given v2 may hold, and which is not equal to itself."""
    if isinstance(choice, Mapping):
        return frozenset(choice.items())
    if isinstance(choice, tuple):
        return tuple(map(_comparable, choice))
    return None if isinstance(choice, float) and np.isnan(choice) else choice


def checked_midrapidity(value: Any) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and np.isfinite(float(value))):
        raise ValueError(
            f"midrapidity={value!r} is no rapidity: give that of the centre of mass on the "
            "spectra's axes, as one finite number"
        )
    return float(value)


def _checked_classes(edges: Any) -> Any:
    if not (isinstance(edges, bool) or rising(edges)):
        raise ValueError(
            f"average_classes={edges!r} is not a choice: give True for all classes, or two or more "
            "of their edges in rising order"
        )
    return edges if isinstance(edges, bool) else rising(edges)


def _checked_v2(v2: Any) -> Any:
    """Give 2 or 4, or a value and an error that are each a number or a tuple of numbers."""
    if isinstance(v2, Integral) and v2 in (2, 4):
        return int(v2)
    try:
        value, error = (np.asarray(part, dtype=float) for part in v2)
        is_pair = not isinstance(v2, str) and max(value.ndim, error.ndim) <= 1
    except (TypeError, ValueError):
        is_pair = False
    if not is_pair:
        raise ValueError(
            f"v2={v2!r} is not a choice: give 4 or 2 to take v2{{4}} or v2{{2}} from the same "
            "pass, or a pair (value, error), each a number or one for each centrality class"
        )
    # NaN may stand for a class that an earlier measurement left empty.
    unusable = np.isnan(value).all() or np.isnan(error).all() or np.isinf(np.r_[value, error]).any()
    if unusable or (value == 0).any() or (error < 0).any():
        raise ValueError(
            f"v2={v2!r} cannot divide c{{3}}: give a finite value other than 0, "
            "and an error of 0 or more"
        )
    return tuple(tuple(part.tolist()) if part.ndim else part.item() for part in (value, error))


def given_v2(extraction: Extraction, classes: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The value and the error for each class, if the user gave them."""
    if isinstance(extraction.v2, int):
        return None
    for part in extraction.v2:
        if isinstance(part, tuple) and len(part) != classes:
            raise ValueError(
                f"v2 lists {len(part)} numbers, {list(part)}, but there are {classes} centrality "
                "classes: give one number, or one for each class"
            )
    value, error = (np.broadcast_to(part, classes) for part in extraction.v2)
    return value, error
