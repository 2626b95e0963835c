"""The sums of each stratum, with which a second pass removes the detector's changes.

See "A detector that changes" in docs/method.md.
"""

from __future__ import annotations

import hashlib
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..definitions import layout
from ..definitions.axes import PHI_AXIS
from ..definitions.correlators import Correlators
from ..definitions.keyword_checks import MOST_BYTES
from ..definitions.settings import Settings
from ..definitions.strata import FEWEST_EVENTS, listed
from ..definitions.version import FORMAT_VERSION, require_readable

_PAIRS = len(layout.RESPONSE_PAIRS)


def calibrated_correlators(settings: Settings) -> dict[str, Correlators]:
    """The subevents of the reference, correlations and methods, by the names of their arrays."""
    asked = sorted((name, x.partners) for name, x in settings.correlations.items() if x.partners)
    return (
        {"moments": settings.correlators}
        | {f"correlation:{name}": Correlators((slots,), slots) for name, slots in asked}
        | {f"{stage.prefix}:{name}": stage.correlators for name, stage in settings.stages}
    )


def stratum_type(settings: Settings) -> np.dtype:
    """What one stratum holds. This is file format: see docs/file-format.md."""
    classes = settings.classes
    fields: list[Any] = [
        ("phi", float, (PHI_AXIS.size,)),
        ("columns", float, (classes, len(layout.STRATUM_COLUMNS))),
        ("response", complex, (classes, _PAIRS + len(layout.ACCEPTANCE_HARMONICS))),
    ]
    for name, correlators in calibrated_correlators(settings).items():
        fields.append((f"events:{name}", float, (classes,)))
        fields.append((name, complex, (classes, len(correlators.series.indices))))
    for name, stage in settings.stages:
        if columns := stage.single_particle_columns:
            fields.append((f"{stage.prefix}_singles:{name}", complex, (classes, columns)))
    return np.dtype(fields)


def require_small(settings: Settings, strata: int) -> None:
    if (size := strata * stratum_type(settings).itemsize) > MOST_BYTES:
        raise ValueError(
            f"the calibration of {strata:,} strata of {listed(settings.strata)} in "
            f"{settings.classes} classes would take {size / 2**30:.2f} GiB, above the limit of 1 "
            "GiB. Use coarser strata or classes, or fewer correlations and methods, or split "
            "the runs into several datasets"
        )


def usable(sums: np.ndarray, name: str = "moments") -> np.ndarray:
    """By stratum and class: whether there are enough events to calibrate this ensemble."""
    return (sums[f"events:{name}"] >= FEWEST_EVENTS) & (sums[name][..., 0].real > 0)


def column(sums: np.ndarray, name: str) -> np.ndarray:
    return sums["columns"][..., layout.STRATUM_COLUMNS.index(name)]


def phase_sums(sums: np.ndarray) -> np.ndarray:
    """Σ event weight × ω e^{inφ} of the reference, with n = 1 to 4 on the last axis."""
    return sums["response"][..., _PAIRS:]


class ClassTotals(NamedTuple):
    """Over the usable strata of each class."""

    strata: np.ndarray
    #: ΣW, by the name of the ensemble.
    weights: dict[str, np.ndarray]
    #: ⟨e^{inφ}⟩, with n = 1 to 4 on the last axis.
    phases: np.ndarray
    #: The reference's averages.
    moments: np.ndarray


class Calibration:
    """The sums of each stratum that a pass has seen. ``a + b`` merges; nothing changes them.

    It is held as one row of numbers for each stratum, so that adding a chunk to a large calibration
    touches only that chunk's strata.
    """

    #: The file that it was read from, if a processor was given that file's name.
    saved_in: str | None = None

    def __init__(self, settings: Settings, strata: np.ndarray, table: np.ndarray) -> None:
        self._settings, self._type = settings, stratum_type(settings)
        expected = (len(strata), len(settings.strata)), (len(strata), self._type.itemsize // 8)
        if (strata.shape, table.shape) != expected:
            raise ValueError(
                f"the calibration's arrays {strata.shape, table.shape} do not fit its settings, "
                f"which need {expected}"
            )
        self._rows = dict(zip(map(tuple, strata.tolist()), table, strict=True))
        self._table: np.ndarray | None = table if list(self._rows) == sorted(self._rows) else None

    @classmethod
    def from_sums(cls, settings: Settings, strata: np.ndarray, sums: np.ndarray) -> Calibration:
        """From one element of `stratum_type` for each stratum."""
        table = sums.view(float).reshape(len(strata), sums.dtype.itemsize // 8)
        return cls(settings.of_calibration(), strata, table)

    @classmethod
    def empty(cls, settings: Settings) -> Calibration:
        strata = np.zeros((0, len(settings.strata)))
        return cls.from_sums(settings, strata, np.zeros(0, stratum_type(settings)))

    @property
    def definition(self) -> Settings:
        """The settings that it depends on."""
        return self._settings

    @cached_property
    def strata(self) -> np.ndarray:
        """A row for each stratum, in rising order: each field's value, or each axis's bin."""
        return np.array(sorted(self._rows)).reshape(len(self), len(self._settings.strata))

    @property
    def table(self) -> np.ndarray:
        """A row of numbers for each of the `strata`."""
        if self._table is None:
            keys = sorted(self._rows)
            table = np.array([self._rows[key] for key in keys])
            table = table.reshape(len(keys), self._type.itemsize // 8)
            # The rows become views, so that the numbers are held only once.
            self._rows, self._table = dict(zip(keys, table, strict=True)), table
        return self._table

    @property
    def sums(self) -> np.ndarray:
        """The `table`, with the names and shapes of `stratum_type`."""
        return self.table.view(self._type)[:, 0]

    @property
    def event_counts(self) -> np.ndarray:
        """The reference's events, by stratum and class."""
        return self.sums["events:moments"].astype(np.int64)

    @property
    def nbytes(self) -> int:
        return len(self) * self._type.itemsize

    @cached_property
    def digest(self) -> str:
        content = hashlib.sha256(self.strata.tobytes())
        content.update(self.table.data.cast("B") if len(self) else b"")
        return content.hexdigest()

    @cached_property
    @np.errstate(all="ignore")
    def totals(self) -> ClassTotals:
        sums, used = self.sums, usable(self.sums)
        weights = {
            name: np.sum(sums[name][..., 0].real, axis=0, where=usable(sums, name))
            for name in calibrated_correlators(self._settings)
        }
        phases = np.sum(phase_sums(sums), axis=0, where=used[..., None])
        particles = np.sum(column(sums, "q0"), axis=0, where=used)
        moments = np.sum(sums["moments"], axis=0, where=used[..., None])
        return ClassTotals(
            used.sum(axis=0), weights, phases / particles[:, None], moments / moments[:, :1].real
        )

    def look_up(self, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `sums` of some strata, and whether each is known; if not, they are 0."""
        rows = [self._rows.get(key) for key in map(tuple, strata.tolist())]
        table = np.zeros((len(rows), self._type.itemsize // 8))
        for k, row in enumerate(rows):
            if row is not None:
                table[k] = row
        return table.view(self._type)[:, 0], np.array([row is not None for row in rows], bool)

    def __add__(self, other: Calibration) -> Calibration:
        if not isinstance(other, Calibration):
            return NotImplemented
        self._settings.require_same(other.definition)
        fewer, more = sorted((self._rows, other._rows), key=len)
        require_small(self._settings, len(more) + sum(key not in more for key in fewer))
        merged = Calibration.empty(self._settings)
        # A view would keep all of its chunk's table alive.
        added = {key: more.get(key, 0) + row for key, row in fewer.items()}
        merged._rows, merged._table = more | added, None
        return merged

    def __len__(self) -> int:
        return len(self._rows)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Calibration)
            and self._settings == other.definition
            and self.digest == other.digest
        )

    def __deepcopy__(self, memo: Any) -> Calibration:
        return self

    def __getstate__(self) -> dict[str, Any]:
        settings = self._settings.to_plain()
        return {
            "format": FORMAT_VERSION,
            "settings": settings,
            "strata": self.strata,
            "table": self.table,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable(state["format"], "this calibration")
        Calibration.__init__(
            self, Settings.from_plain(state["settings"]), state["strata"], state["table"]
        )

    def __repr__(self) -> str:
        return (
            f"<Calibration: {len(self):,} strata of {listed(self._settings.strata)}, "
            f"{self.event_counts.sum():,} events, {self.nbytes / 2**20:.2f} MiB>"
        )
