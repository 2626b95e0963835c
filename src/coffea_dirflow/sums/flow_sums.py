"""The mergeable sums."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from ..definitions.layout import EVENT_COLUMNS, PARTICLE_COUNTS, TOTALS
from ..definitions.settings import Settings
from ..definitions.source_text import merged_sources
from ..definitions.sums_layout import SumsLayout
from ..definitions.version import FORMAT_VERSION, require_readable
from ..kernels.memory import aligned_zeros
from . import regroup
from .calibration import Calibration
from .upgrade import by_layout_names, with_later_arrays


class FlowSums:
    """Generating-function sums for each centrality class and jackknife subsample.

    A processor makes them; `extract` turns them into flow. ``a + b`` merges sums made with the
    same settings. No method changes them: each returns new sums.

    `arrays`, `layout`, `event_counts` and `definition` follow the file format, and may change
    with it.
    """

    def __init__(
        self,
        settings: Settings,
        arrays: dict[str, np.ndarray] | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self._settings, self._layout = settings, SumsLayout(settings)
        if calibration is None and settings.strata:
            calibration = Calibration.empty(settings)
        self._calibration = calibration
        declared = self._layout.arrays
        if arrays is None:
            arrays = {name: aligned_zeros(x.shape, x.kind) for name, x in declared.items()}
        expected = {name: x.shape for name, x in declared.items()}
        found = {name: array.shape for name, array in arrays.items()}
        if found != expected:
            raise ValueError(f"the arrays {found} do not fit their settings, which need {expected}")
        self._arrays = arrays

    @property
    def layout(self) -> SumsLayout:
        """The sets of correlators that were summed, each with the `arrays` that it owns."""
        return self._layout

    @property
    def definition(self) -> Settings:
        """What was summed, as the plain data that gives the arrays their meaning."""
        return self._settings

    @property
    def arrays(self) -> Mapping[str, np.ndarray]:
        """The sums by their names in docs/file-format.md. Other sums may share them: only read."""
        return MappingProxyType(self._arrays)

    @property
    def calibration(self) -> Calibration | None:
        """With ``strata=``, the sums of each stratum; those of a second pass are not calibrated."""
        return self._calibration

    @property
    def settings(self) -> dict[str, Any]:
        """The processor's settings that these sums were made with, for display."""
        return dict(self._settings.described())

    @property
    def cutflow(self) -> dict[str, int]:
        """What became of each event read, and how many particles were left out as unusable."""
        settings, layout = self._settings, self._layout

        def named(names: Sequence[str], counts: np.ndarray, owner: str = "") -> dict[str, int]:
            keys = (f"{owner} {name}" if owner else name for name in names)
            return dict(zip(keys, counts.tolist(), strict=True))

        totals = named(TOTALS, layout.totals.of(self))
        cutflow = {name: count for name, count in totals.items() if name not in PARTICLE_COUNTS}
        cutflow |= named(settings.skip_reasons, layout.skipped.of(self).sum(axis=0))
        cutflow |= {"events_used": int(self.event_counts.sum())} | totals
        for name, counts in layout.subevent_counts.items():
            cutflow |= named(PARTICLE_COUNTS, counts.of(self), f"subevents[{name!r}]")
        for name, counts in layout.spectrum_counts.items():
            cutflow |= named(PARTICLE_COUNTS, counts.of(self), f"spectra[{name!r}]")
        methods = (layout.methods[name] for name in settings.methods)
        of_methods = (each for x in methods for each in (x.main, x.higher) if each)
        for counted in (*layout.correlations.values(), *of_methods):
            tally = counted.tally.of(self).sum(axis=(0, 1))
            cutflow |= named(settings.outcomes, tally, counted.in_cutflow)
        return cutflow

    @property
    def event_counts(self) -> np.ndarray:
        """Events used, by class and subsample."""
        events = self._layout.reference.events.of(self)
        return events[..., EVENT_COLUMNS.index("count")].astype(np.int64)

    def identity(self) -> FlowSums:
        """Empty sums with the same settings."""
        return FlowSums(self._settings)

    def merge_classes(self, edges: Any = None) -> FlowSums:
        """Sums for coarser centrality classes, as if the run had used them.

        ``edges`` is a list of some of the present edges, a hist axis with such edges, or a number
        of classes to join. Without it, all classes become one and the dimension goes.
        """
        return FlowSums(
            *regroup.merge_classes(self._layout, self._arrays, self._calibration, edges)
        )

    def rebin(self, spectrum: str, /, **edges: Any) -> FlowSums:
        """Sums with coarser bins in one spectrum, such as ``rebin("protons", y=[-1, 0, 1])``.

        Each keyword names an axis, and takes what `merge_classes` takes. Correlations that are
        differential in the spectrum follow it, here and in `project`.
        """
        return FlowSums(
            *regroup.rebin(self._layout, self._arrays, spectrum, edges), self._calibration
        )

    def project(self, spectrum: str, /, *axes: str) -> FlowSums:
        """Sums in which one spectrum keeps only the named axes.

        Particles outside the other axes were never summed, so their ranges remain as cuts. In
        a sum over both hemispheres, v1 cancels: `FlowResult.flow_along` turns one over first.
        """
        return FlowSums(
            *regroup.project(self._layout, self._arrays, spectrum, axes), self._calibration
        )

    def __add__(self, other: FlowSums) -> FlowSums:
        if not isinstance(other, FlowSums):
            return NotImplemented
        self._settings.require_same(other.definition)
        added = {key: array + other.arrays[key] for key, array in self._arrays.items()}
        mine, theirs = self._calibration, other.calibration
        sources = merged_sources(self._settings.sources, other.definition.sources)
        return FlowSums(
            replace(self._settings, sources=sources),
            added,
            None if mine is None or theirs is None else mine + theirs,
        )

    def __radd__(self, other: int) -> FlowSums:
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, FlowSums)
            and self._settings == other.definition
            and self._calibration == other.calibration
            and all(np.array_equal(x, other.arrays[key]) for key, x in self._arrays.items())
        )

    def __getstate__(self) -> dict[str, Any]:
        state = {"format": FORMAT_VERSION, "settings": self._settings.to_plain()}
        # Those of a chunk may be views of one table, which pickle is slow to copy.
        arrays = {key: np.ascontiguousarray(array) for key, array in self._arrays.items()}
        return state | {"arrays": arrays, "calibration": self._calibration}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_readable(state["format"], "these sums")
        settings = Settings.from_plain(state["settings"])
        layout = SumsLayout(settings)
        arrays = by_layout_names(state["arrays"], layout, state["format"])
        arrays = with_later_arrays(arrays, layout, state["format"])
        FlowSums.__init__(self, settings, arrays, state.get("calibration"))

    def __repr__(self) -> str:
        settings, cutflow = self._settings, self.cutflow
        parts = (
            f"{cutflow['events_used']:,} of {cutflow['events_read']:,} events",
            f"{settings.classes} class{'es' * (settings.classes > 1)}",
            f"grid at r0={list(settings.r0)}" if settings.r0 else "series",
            *([f"{'un' * (not settings.calibrated)}calibrated"] if settings.strata else []),
            f"spectra={list(settings.spectra)}",
            *([f"methods={list(settings.methods)}"] if settings.methods else []),
            *([f"correlations={list(settings.correlations)}"] if settings.correlations else []),
            f"{sum(x.nbytes for x in self._arrays.values()) / 2**20:.2f} MiB",
        )
        return f"<FlowSums: {', '.join(parts)}>"


def with_fewer(sums: FlowSums, spectra: Collection[Any], methods: Collection[Any]) -> FlowSums:
    """Keep only the ``spectra`` and the ``methods`` that are named, and no correlation."""
    settings = sums.definition
    fewer = replace(
        settings,
        spectra={name: x for name, x in settings.spectra.items() if name in spectra},
        methods={name: x for name, x in settings.methods.items() if name in methods},
        correlations={},
    )
    arrays = {name: sums.arrays[name] for name in SumsLayout(fewer).arrays}
    return FlowSums(fewer, arrays, sums.calibration)


def in_one_subsample(sums: FlowSums) -> FlowSums:
    """Add up the subsamples, which leaves all values as they are, but no jackknife errors."""
    arrays = {
        name: x.of(sums).sum(axis=1, keepdims=True) if len(x.leading) > 1 else x.of(sums)
        for name, x in sums.layout.arrays.items()
    }
    return FlowSums(replace(sums.definition, subsamples=1), arrays, sums.calibration)
