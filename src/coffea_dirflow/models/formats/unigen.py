"""UniGen's ROOT tree."""

from __future__ import annotations

import re
from collections.abc import Iterator
from math import nan
from typing import Any

import awkward as ak
import numpy as np

from .. import species
from ..faults import CutOff, Remarks
from ..layout import Event, Tracks
from .unigen_beams import Beams

COLUMNS = "fPx", "fPy", "fPz", "fE", "fPdg"
TREE = "events"
# These two sets count as 0 where a file lacks them.
_OF_EVENTS = "fB", "fPhi", "fEventNr", "fStepNr", "fNes"
_LABELS = "fIndex", "fDecay", "fWeight"
_OWNERS = re.compile(r"^(?:.*/)?(?:event\.)?(?:fParticles\.)?")
_STEP_SIZE = "4 MB"
_WRONG_FRAME = (
    "the particles are not in the frame of the beams in the run's header, but nearer to the centre "
    "of mass, so midrapidity is NaN"
)


def _branches(tree: Any) -> dict[str, Any]:
    """By the member's own name, without those of the objects that hold it."""
    return {_OWNERS.sub("", path): branch for path, branch in tree.items()}


def is_in(root: Any) -> bool:
    is_tree = TREE in root and root.classname_of(TREE) == "TTree"
    return is_tree and {*COLUMNS, "fB"} <= set(_branches(root[TREE]))


def events(root: Any, remarks: Remarks) -> Iterator[Event]:
    tree, beams = root[TREE], Beams.of_file(root)
    branches = _branches(tree)
    names = {branches[name].name for name in COLUMNS}
    step = max(tree.num_entries_for(_STEP_SIZE, filter_name=names), 1)
    usual_step, is_frame_wrong = None, False
    for start in range(0, tree.num_entries, step):
        stop = min(start + step, tree.num_entries)
        # With the next entry, which shows whether the last of these is a final state.
        size = min(stop + 1, tree.num_entries) - start
        b, plane, number, time_step, steps = (
            _read(branches[x], start, start + size).to_numpy() if x in branches else np.zeros(size)
            for x in _OF_EVENTS
        )
        goes_on = np.append((np.diff(number) == 0) & (np.diff(time_step) > 0), False)
        rows, offsets = _particles(branches, start, stop)
        if beams and not start:
            pz, energy = (rows[:, COLUMNS.index(name)].sum() for name in ("fPz", "fE"))
            is_frame_wrong = beams.are_contradicted_by(pz, energy)
        midrapidity = beams.midrapidity if beams and not is_frame_wrong else nan
        for k in np.flatnonzero(~goes_on[: stop - start]):
            # Steps count from 0. fNes alone tells nothing: a file may hold fewer steps for every
            # collision, and PHSD's converter puts the number of participants there.
            expected = (np.inf if time_step[k] else 0) if usual_step is None else usual_step
            if start + k + 1 == tree.num_entries and time_step[k] < min(steps[k] - 1, expected):
                raise CutOff
            usual_step = time_step[k]
            final = _final_state(rows[offsets[k] : offsets[k + 1]], time_step[k], remarks)
            if is_frame_wrong:
                remarks.on_event("unknown-frame", _WRONG_FRAME)
            yield Event(final, b=b[k], reaction_plane=plane[k], midrapidity=midrapidity)


def _read(branch: Any, start: int, stop: int) -> ak.Array:
    return branch.array(entry_start=start, entry_stop=stop, array_cache=None)


def _particles(branches: dict[str, Any], start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """A row for each, with the `COLUMNS` and then the labels; and where each entry's rows start."""
    names = *COLUMNS, *_LABELS
    columns = {name: _read(branches[name], start, stop) for name in names if name in branches}
    offsets = np.cumsum([0, *ak.num(columns["fPx"]).to_numpy()])
    rows = np.zeros((offsets[-1], len(names)))
    for name, column in columns.items():
        rows[:, names.index(name)] = ak.flatten(column).to_numpy()
    return rows, offsets


def _final_state(rows: np.ndarray, time_step: int, remarks: Remarks) -> np.ndarray:
    """Of the entry that is a collision's last."""
    index, decay, weight = rows[:, len(COLUMNS) :].T
    # Converters write -1 or 0 for a particle that has not decayed.
    is_final = decay <= 0
    # UrQMD's converter keeps all earlier steps in an entry, and counts each from 0 again.
    starts = np.flatnonzero(index == 0)
    if 1 < len(starts) < len(rows) and len(starts) - time_step in (0, 1):
        is_final[: starts[-1]] = False
    # Converters that know no weights write 0 or 1.
    weighted = np.count_nonzero(is_final & (weight != 0) & (weight != 1))
    remarks.on_particles("unused-weights", "the weights in fWeight are not used", weighted)
    return rows[is_final, : len(COLUMNS)]


def tracks(*columns: np.ndarray) -> Tracks:
    px, py, pz, energy, pdg = columns
    return Tracks(px, py, pz, species.with_pdg_deuterons(pdg), energy)
