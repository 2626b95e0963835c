"""The sums of each stratum, with which a second pass removes the detector's changes.

See "A detector that changes" in docs/method.md.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..definitions import layout
from ..definitions.axes import PHI_AXIS
from ..definitions.correlator_sets import IntegratedSet
from ..definitions.keyword_checks import MOST_BYTES
from ..definitions.settings import Settings
from ..definitions.strata import FEWEST_EVENTS, listed
from ..definitions.sums_layout import SumsLayout
from ..definitions.version import FORMAT_VERSION, require_readable
from .keyed_rows import KeyedRows
from .stratum_azimuths import StratumAzimuths

_PAIRS = len(layout.RESPONSE_PAIRS)


def stratum_type(settings: Settings) -> np.dtype:
    """The names and shapes of what one stratum holds. This is file format."""
    classes = settings.classes
    sets = [x for x in SumsLayout(settings).integrated if x.can_be_calibrated]
    fields: list[Any] = [
        ("phi", float, (PHI_AXIS.size,)),
        ("columns", float, (classes, len(layout.STRATUM_COLUMNS))),
        ("response", complex, (classes, _PAIRS + len(layout.ACCEPTANCE_HARMONICS))),
    ]
    for each in sets:
        fields.append((each.events_key, float, (classes,)))
        fields.append((each.key, complex, (classes, len(each.correlators.series.indices))))
    fields += [
        (x.singles.name, complex, (classes, *x.singles.columns)) for x in sets if x.particles
    ]
    return np.dtype(fields)


def require_small(settings: Settings, strata: int, bytes_each: int) -> None:
    """Refuse a calibration of this many strata if it would be too large to hold."""
    size = strata * bytes_each
    if size > MOST_BYTES:
        raise ValueError(
            f"the calibration of {strata:,} strata of {listed(settings.strata)} in "
            f"{settings.classes} classes would take {size / 2**30:.2f} GiB, above the limit of 1 "
            "GiB. Use coarser strata or classes, or fewer correlations and methods, or split "
            "the runs into several datasets"
        )


def usable(strata: np.ndarray, summed: IntegratedSet) -> np.ndarray:
    """Whether there are enough events to calibrate a set, shaped (stratum, class).

    Here and below, ``strata`` has one element of `stratum_type` for each stratum.
    """
    has_weight = strata[summed.key][..., 0].real > 0
    return (strata[summed.events_key] >= FEWEST_EVENTS) & has_weight


def column(strata: np.ndarray, name: str) -> np.ndarray:
    """Pick one of `layout.STRATUM_COLUMNS`, shaped (stratum, class)."""
    return strata["columns"][..., layout.STRATUM_COLUMNS.index(name)]


def phase_sums(strata: np.ndarray) -> np.ndarray:
    """Pick the reference's Σ event weight × ω e^{inφ}, shaped (stratum, class, n from 1 to 4)."""
    return strata["response"][..., _PAIRS:]


def response_sums(strata: np.ndarray) -> np.ndarray:
    """Pick the reference's ΣW × each of `layout.RESPONSE_PAIRS`, shaped (stratum, class, pair)."""
    return strata["response"][..., :_PAIRS]


class ClassTotals(NamedTuple):
    """Totals over the usable strata of each class."""

    #: (class,): the number of those strata.
    strata: np.ndarray
    #: (class,): ΣW, by the key of each set of correlators.
    weights: dict[str, np.ndarray]
    #: (class, n from 1 to 4): the reference's ⟨e^{inφ}⟩.
    phases: np.ndarray
    #: (class, moment): the reference's moments.
    moments: np.ndarray

    def drifts_of(self, strata: np.ndarray) -> np.ndarray:
        """Give δ_n of Eq. (16), shaped (stratum, class, n from 1 to 4); NaN without particles."""
        return phase_sums(strata) / column(strata, "q0")[..., None] - self.phases


def _merged(first: dict[str, Any], second: dict[str, Any]) -> dict[str, Any]:
    """Add what both have of a subevent. A calibration of an earlier format may lack it."""
    return first | second | {name: first[name] + second[name] for name in first if name in second}


def offsets_from_plain(plain: Mapping[str, Any]) -> dict[str, KeyedRows]:
    return {name: KeyedRows(x["keys"], x["sums"]) for name, x in plain.items()}


class Calibration:
    """The sums of each stratum that a pass has seen. ``a + b`` merges; nothing changes them."""

    #: The file that it was read from, if a processor was given that file's name.
    saved_in: str | None = None

    def __init__(
        self,
        settings: Settings,
        strata: np.ndarray,
        table: np.ndarray,
        azimuths: Mapping[str, StratumAzimuths] | None = None,
        offsets: Mapping[str, KeyedRows] | None = None,
    ) -> None:
        self._settings, self._type = settings, stratum_type(settings)
        expected = (len(strata), len(settings.strata)), (len(strata), self._type.itemsize // 8)
        if (strata.shape, table.shape) != expected:
            raise ValueError(
                f"the calibration's arrays {strata.shape, table.shape} do not fit its settings, "
                f"which need {expected}"
            )
        self._rows = KeyedRows(strata, table)
        #: For flattening, by subevent: the reference, and those of other collections.
        self.azimuths = dict(azimuths or {})
        #: For plots, by each subevent of another detector: its `layout.OFFSET_COLUMNS` by stratum.
        self.offsets = dict(offsets or {})

    @classmethod
    def from_sums(
        cls,
        settings: Settings,
        strata: np.ndarray,
        sums: np.ndarray,
        azimuths: Mapping[str, StratumAzimuths] | None = None,
        offsets: Mapping[str, KeyedRows] | None = None,
    ) -> Calibration:
        """From one element of `stratum_type` for each stratum."""
        table = sums.view(float).reshape(len(strata), sums.dtype.itemsize // 8)
        return cls(settings.of_calibration(), strata, table, azimuths, offsets)

    @classmethod
    def empty(cls, settings: Settings) -> Calibration:
        strata = np.zeros((0, len(settings.strata)))
        return cls.from_sums(settings, strata, np.zeros(0, stratum_type(settings)))

    @property
    def definition(self) -> Settings:
        """The settings that it depends on."""
        return self._settings

    @property
    def strata(self) -> np.ndarray:
        """A row for each stratum, in rising order: each field's value, or each axis's bin."""
        return self._rows.keys

    @property
    def table(self) -> np.ndarray:
        """A row of numbers for each of the `strata`."""
        return self._rows.table

    @property
    def sums(self) -> np.ndarray:
        """The `table`, with the names and shapes of `stratum_type`."""
        return self.table.view(self._type)[:, 0]

    @property
    def event_counts(self) -> np.ndarray:
        """The reference's events, by stratum and class."""
        return self.sums[SumsLayout(self._settings).reference.events_key].astype(np.int64)

    @property
    def nbytes(self) -> int:
        parts = self._rows, *(x.rows for x in self.azimuths.values()), *self.offsets.values()
        return sum(x.nbytes for x in parts)

    @property
    def plain_offsets(self) -> dict[str, Any]:
        """The `offsets` as they are stored."""
        return {name: {"keys": x.keys, "sums": x.table} for name, x in self.offsets.items()}

    def without_azimuths(self) -> Calibration:
        """Give all that a second pass needs, which has the same `digest`."""
        lighter = self._with(self._rows, {}, {})
        lighter.saved_in = self.saved_in
        return lighter

    def _with(
        self, rows: KeyedRows, azimuths: dict[str, StratumAzimuths], offsets: dict[str, KeyedRows]
    ) -> Calibration:
        # The rows are known to fit, so `__init__` need not work out their layout again.
        other = Calibration.__new__(Calibration)
        vars(other).update(_settings=self._settings, _type=self._type, _rows=rows)
        other.azimuths, other.offsets = azimuths, offsets
        return other

    @cached_property
    def digest(self) -> str:
        """A hash of the `table`, by which workers and checkpoints know this calibration."""
        content = hashlib.sha256(self.strata.tobytes())
        content.update(self.table.data.cast("B") if len(self) else b"")
        return content.hexdigest()

    @cached_property
    @np.errstate(all="ignore")
    def totals(self) -> ClassTotals:
        """The totals of each class, against which a stratum's drift is measured."""
        sums, sets = self.sums, SumsLayout(self._settings)
        weights = {
            x.key: np.sum(sums[x.key][..., 0].real, axis=0, where=usable(sums, x))
            for x in sets.integrated
        }
        used = usable(sums, sets.reference)
        phases = np.sum(phase_sums(sums), axis=0, where=used[..., None])
        particles = np.sum(column(sums, "q0"), axis=0, where=used)
        moments = np.sum(sums[sets.reference.key], axis=0, where=used[..., None])
        return ClassTotals(
            used.sum(axis=0), weights, phases / particles[:, None], moments / moments[:, :1].real
        )

    def look_up(self, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the `sums` of some strata, and whether each is known; an unknown one has zeros.

        The strata are given as rows, like those of `strata`.
        """
        table, is_known = self._rows.look_up(strata)
        return table.view(self._type)[:, 0], is_known

    def __add__(self, other: Calibration) -> Calibration:
        if not isinstance(other, Calibration):
            return NotImplemented
        self._settings.require_same(other.definition)
        rows = self._rows + other._rows
        require_small(self._settings, len(rows), self._type.itemsize)
        azimuths = _merged(self.azimuths, other.azimuths)
        return self._with(rows, azimuths, _merged(self.offsets, other.offsets))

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
            "azimuths": {name: x.to_plain() for name, x in self.azimuths.items()},
            "offsets": self.plain_offsets,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable(state["format"], "this calibration")
        settings = Settings.from_plain(state["settings"])
        azimuths = {k: StratumAzimuths.from_plain(x) for k, x in state.get("azimuths", {}).items()}
        offsets = offsets_from_plain(state.get("offsets", {}))
        Calibration.__init__(self, settings, state["strata"], state["table"], azimuths, offsets)

    def __repr__(self) -> str:
        return (
            f"<Calibration: {len(self):,} strata of {listed(self._settings.strata)}, "
            f"{self.event_counts.sum():,} events, {self.nbytes / 2**20:.2f} MiB>"
        )
