"""UniGen's ROOT tree."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import awkward as ak
import numpy as np

from ..faults import CutOff
from ..layout import Event, Tracks

COLUMNS = dict.fromkeys(("fPx", "fPy", "fPz", "fE", "fPdg"), False)
TREE = "events"
_OF_EVENTS = "fB", "fPhi", "fEventNr", "fStepNr", "fNes"
_OWNERS = re.compile(r"^(?:.*/)?(?:event\.)?(?:fParticles\.)?")
_STEP_SIZE = "4 MB"


def _branches(tree: Any) -> dict[str, Any]:
    """By the member's own name, without those of the objects that hold it."""
    return {_OWNERS.sub("", path): branch for path, branch in tree.items()}


def is_in(root: Any) -> bool:
    is_tree = TREE in root and root.classname_of(TREE) == "TTree"
    return is_tree and {*COLUMNS, "fB"} <= set(_branches(root[TREE]))


def events(root: Any) -> Iterator[Event]:
    tree = root[TREE]
    branches = _branches(tree)
    names = {branches[name].name for name in COLUMNS}
    step = max(tree.num_entries_for(_STEP_SIZE, filter_name=names), 1)
    usual_step = np.inf
    for start in range(0, tree.num_entries, step):
        stop = min(start + step, tree.num_entries)
        # With the next entry, which shows whether the last of these is a final state.
        size = min(stop + 1, tree.num_entries) - start
        b, plane, number, time_step, steps = (
            _read(branches[x], start, start + size).to_numpy() if x in branches else np.zeros(size)
            for x in _OF_EVENTS
        )
        goes_on = np.append((np.diff(number) == 0) & (np.diff(time_step) > 0), False)
        columns = [_read(branches[name], start, stop) for name in COLUMNS]
        rows = np.column_stack([ak.flatten(x).to_numpy() for x in columns]).astype(float)
        offsets = np.cumsum([0, *ak.num(columns[0]).to_numpy()])
        for k in np.flatnonzero(~goes_on[: stop - start]):
            # Steps count from 0. A file may hold fewer than fNes for every collision.
            if start + k + 1 == tree.num_entries and time_step[k] < min(steps[k] - 1, usual_step):
                raise CutOff
            usual_step = time_step[k]
            yield Event(rows[offsets[k] : offsets[k + 1]], b=b[k], reaction_plane=plane[k])


def _read(branch: Any, start: int, stop: int) -> ak.Array:
    return branch.array(entry_start=start, entry_stop=stop, array_cache=None)


def tracks(*columns: np.ndarray) -> Tracks:
    px, py, pz, energy, pdg = columns
    return Tracks(px, py, pz, pdg, energy)
