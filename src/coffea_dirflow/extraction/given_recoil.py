"""The K of ``Extraction(recoil=)``: how it is checked, kept, and put into the replicas."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..definitions.settings import Settings
from .jackknife import STEP, spread_of

#: Two numbers for two classes look like a value and its error. Such an error is not believed.
_LARGEST_LIKELY_ERROR = 0.25


class GivenRecoil(NamedTuple):
    """K in plain numbers. Each part is a number, or a tuple with one for each class."""

    value: Any
    #: The part of the error that is independent of the events.
    error: Any = 0.0
    #: Of an `Estimate`: K without each subsample in turn.
    deleted: tuple[Any, ...] = ()

    @property
    def total_error(self) -> np.ndarray:
        shifts = spread_of(np.array(self.deleted)) if self.deleted else np.zeros(1)
        return np.hypot(self.error, np.linalg.norm(shifts, axis=0))

    def __repr__(self) -> str:
        rounded = np.vectorize(lambda x: float(f"{x:.4g}"))
        return repr((rounded(self.value).tolist(), rounded(self.total_error).tolist()))


def _as_tuples(values: np.ndarray) -> Any:
    return tuple(map(_as_tuples, values)) if values.ndim else values.item()


def _parts_of(recoil: Any) -> tuple[Any, ...]:
    """Take the user's K apart into the fields of a `GivenRecoil`."""
    if isinstance(recoil, tuple):
        return recoil
    if not hasattr(recoil, "jackknife_error"):
        return (recoil,)
    # An `Estimate` keeps its correlation with the events, if it has its replicas.
    value, replicas = (
        np.where(recoil.valid, recoil.value, np.nan),
        getattr(recoil, "_replicas", None),
    )
    if replicas is None:
        return value, recoil.error
    independent = np.sqrt(sum((x**2 for x in replicas.given.values()), np.zeros(value.shape)))
    return value, independent, replicas.values[1:]


def checked_recoil(recoil: Any) -> GivenRecoil | None:
    if recoil is None:
        return None
    try:
        parts = [np.asarray(part, dtype=float) for part in _parts_of(recoil)]
        is_k = not isinstance(recoil, bool | str) and max(x.ndim for x in parts[:2]) <= 1
    except (TypeError, ValueError):
        is_k = False
    if not is_k or (type(recoil) is tuple and len(recoil) != 2):
        raise ValueError(
            f"recoil={recoil!r} is no K: give Σ pT² in GeV² as a number, as a list with one for "
            "each centrality class, as a tuple (value, error), or as the Estimate of fit_recoil"
        )
    # NaN may stand for a class in which a fit has failed.
    if np.isnan(parts[0]).all():
        raise ValueError(f"recoil={recoil!r} has no value: give another K, or leave out recoil=")
    if np.any(parts[0] <= 0) or any(np.any(x < 0) for x in parts[1:2]):
        raise ValueError(
            f"recoil={recoil!r} cannot be a sum of pT²: give a K above 0, and an error of 0 or more"
        )
    return GivenRecoil(*map(_as_tuples, parts))


def require_fitting_recoil(recoil: GivenRecoil | None, settings: Settings) -> None:
    """Raise a ValueError if sums with these settings cannot be corrected with this K."""
    if recoil is None:
        return
    if not settings.recoiling:
        raise ValueError(
            f"Extraction(recoil={recoil!r}) needs the particles' momenta, which these sums lack: "
            "give the processor recoil='pt', and run over the events with that"
        )
    for part in recoil[:2]:
        if isinstance(part, tuple) and len(part) != settings.classes:
            raise ValueError(
                f"recoil lists {len(part)} numbers, {list(part)}, but there are {settings.classes} "
                "centrality classes: give one number, or a list with one for each class. A value "
                "with its error is a tuple"
            )
    are_numbers = not any(isinstance(part, tuple) for part in recoil[:2]) and not recoil.deleted
    if (
        settings.classes == 2
        and are_numbers
        and recoil.error > _LARGEST_LIKELY_ERROR * recoil.value
    ):
        raise ValueError(
            f"recoil={recoil!r} is a tuple, and so a value with its error, but looks like the K of "
            f"the two classes: give those as a list, or that error as ({[recoil.value] * 2}, "
            f"{recoil.error})"
        )


def independent_error(recoil: GivenRecoil, subsamples: int) -> Any:
    """The error that the replicas of sums with so many subsamples cannot hold."""
    return recoil.error if len(recoil.deleted) == subsamples else recoil.total_error


def recoil_keys(recoil: GivenRecoil | None, settings: Settings) -> tuple[Hashable, ...]:
    """Name each class's K by its value and its independent error; or none, without such errors."""
    errors = np.nan_to_num(independent_error(recoil, settings.subsamples)) if recoil else 0
    if not (recoil and np.any(errors)):
        return ()
    values, errors = (np.broadcast_to(x, settings.classes).tolist() for x in (recoil.value, errors))
    return tuple(("K", *pair) for pair in zip(values, errors, strict=True))


def inverse_replicas(recoil: GivenRecoil, classes: int, subsamples: int) -> np.ndarray:
    """Give 1 / K, shaped (replica, class)."""
    value = np.broadcast_to(recoil.value, classes)
    deleted = recoil.deleted if len(recoil.deleted) == subsamples else [value] * subsamples
    moved = value + STEP * np.asarray(independent_error(recoil, subsamples))
    return 1 / np.array([np.broadcast_to(x, classes) for x in (value, *deleted, moved, moved)])
