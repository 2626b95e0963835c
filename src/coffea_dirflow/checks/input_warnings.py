"""Input that was summed though it is probably no measurement, and input that was left out."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ..definitions import layout
from ..definitions.fillers import SMALLEST_FILLER, is_filler
from ..definitions.flow_warning import WarningText
from ..definitions.recorded import spectrum_keyword
from ..definitions.settings import Settings
from ..sums.flow_sums import FlowSums

#: So many empty powers of two part absurd values from the rest.
_GAP = 6
#: Prescales may leave wider gaps among positive event weights.
_GAP_OF_PRESCALES = 13
#: Of the sum of squares: absurd values that hold less of it hardly change a result.
_HARMLESS_SHARE = 0.01
_MOST_NAMED = 3

#: The lower edges of the bins in which a column's values were counted.
_SIZES = 2.0 ** np.array(layout.SIZE_EXPONENTS)


def absurd_values(sums: FlowSums) -> Iterator[WarningText]:
    """Name the values that were summed, though they are probably no measurements."""
    every_class, found = range(sums.definition.classes), {}
    for column, sizes in sums.layout.weight_sizes.items():
        # These are shaped (sign, size).
        counts, totals = np.moveaxis(sizes.of(sums), -1, 0)
        means = totals / np.maximum(counts, 1)
        gaps = _GAP_OF_PRESCALES if column.keyword == "event_weight" else _GAP, _GAP
        is_absurd = _lone_fillers(counts, means) | _beyond_gap(counts, gaps)
        if is_absurd.any():
            values = _listed(means[is_absurd], counts[is_absurd])
            share = f"{counts[is_absurd].sum():,.0f} of {counts.sum():,.0f} values"
            found[column.keyword_name] = f"{column} has {share} at {values}"
    if found:
        yield WarningText(
            "absurd-values",
            f"Absurd values were summed, and spoil the flow: {'; '.join(found.values())}, far from "
            "all others. If they are fillers or outliers, make them NaN, which leaves them out, or "
            "cut them with reference=, select= or prepare=, and run again.",
            every_class,
            names=found,
        )
    (repeated,) = sums.layout.repeated_particles.of(sums)
    if repeated:
        yield WarningText(
            "repeated-particles",
            f"{repeated:,} selected particles have the very angle that stood in their place in the "
            "event before, as the unused slots of fixed-size arrays do, and they spoil the flow. "
            "Cut each array to its counter in a particles= function, as in "
            "ak.from_regular(x)[ak.local_index(ak.from_regular(x)) < events.nTrack], and run "
            "again.",
            every_class,
        )


def unusable_input(sums: FlowSums) -> Iterator[WarningText]:
    """Count the particles and events that were left out for their values."""
    settings, cutflow = sums.definition, sums.cutflow
    faults = {
        "particles_not_finite": (
            "with a NaN or infinite angle or weight, with a filler such as −999, or along the beam"
        ),
        "particles_not_radians": "with an angle beyond ±8π, or a filler such as −9",
    }
    left_out = {key: f"selected particles {fault}" for key, fault in faults.items()}
    left_out["events_bad_weight"] = "events with a NaN or infinite event weight"
    for name in settings.used_subevents:
        for key, fault in faults.items():
            left_out[f"subevents[{name!r}] {key}"] = f"entries of the subevent {name!r} {fault}"
        if settings.subevents[name].kind == "QVector":
            left_out[f"subevents[{name!r}] particles_not_finite"] = (
                f"vectors of the subevent {name!r} that are infinite, or a filler such as −999"
            )
    for name in sums.layout.spectrum_counts:
        for key, fault in faults.items():
            left_out[spectrum_keyword(name, key)] = f"particles of the spectrum {name!r} {fault}"
    found = {key: f"{cutflow[key]:,} {text}" for key, text in left_out.items() if cutflow[key]}
    if found:
        yield WarningText(
            "unusable-input",
            f"Left out: {', '.join(found.values())}. Exclude them with reference=, select= or "
            f"prepare=, or mend the columns.{_efficiency_hint(settings, found)}",
            range(settings.classes),
            names=found,
        )


def _efficiency_hint(settings: Settings, faults: Iterable[str]) -> str:
    """Name the efficiency maps, if particles may have been left out for lying outside them."""
    sources = " ".join(text for texts in settings.sources.values() for text in texts)
    maps = dict.fromkeys(re.findall(r"<efficiency_weights \w+: (.*?)>", sources))
    if not (maps and any(fault.endswith("particles_not_finite") for fault in faults)):
        return ""
    return (
        " A weight is NaN outside its efficiency map, unless outside='nearest', and in a bin with "
        f"no efficiency. The maps: {'; '.join(maps)}."
    )


def _lone_fillers(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The bins, shaped (sign, size), that hold one filler alone, with none filled just below."""
    is_lone = np.pad(counts[:, :-1], [(0, 0), (1, 0)]) == 0
    return is_filler(means) & is_lone & (counts < counts.sum())


def _beyond_gap(counts: np.ndarray, gaps: tuple[int, int]) -> np.ndarray:
    """The bins of a minority that lies far above the rest; ``gaps`` says how far, for each sign."""
    by_size = counts.sum(axis=0)
    squares = counts * _SIZES**2
    filled = np.flatnonzero(by_size)
    for below, above in pairwise(filled):
        is_minority = 2 * by_size[above:].sum() < by_size.sum()
        if is_minority and above - below > _GAP:
            is_far = np.arange(len(_SIZES)) - below > np.array(gaps)[:, None]
            beyond = is_far & (counts > 0) & (_SIZES >= SMALLEST_FILLER)
            if squares[beyond].sum() > _HARMLESS_SHARE * squares.sum():
                return beyond
    return np.zeros(counts.shape, bool)


def _listed(means: np.ndarray, counts: np.ndarray) -> str:
    """List the most frequent of the values ``means``."""
    texts = [f"{mean:.6g}" for mean in means[np.argsort(-counts, kind="stable")]]
    return ", ".join(texts[:_MOST_NAMED]) + " and elsewhere" * (len(texts) > _MOST_NAMED)
