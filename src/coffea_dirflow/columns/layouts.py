"""Where a collection is not found: what the file holds, and the processor that reads it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import awkward as ak

from ..definitions.call_text import first_few


class KnownLayout(NamedTuple):
    """An experiment's layout, for which the project's folder ``processors`` has an analysis."""

    title: str
    #: Patterns for the whole name of its tree, and for that of a branch which only it has.
    tree: str | None
    branch: str
    processor: str
    shortcut: str = ""


_LAYOUTS = (
    KnownLayout(
        "STAR's picoDst",
        "PicoDst",
        r"(Track/)?Track\.mPMomentum.*",
        "star_picodst.py",
        "give prepare=dirflow.star.picodst, which makes the collections 'Track' and 'EPD', or ",
    ),
    KnownLayout("AnalysisTree", "[ar]Tree", r".*\.channels_\.px_", "analysis_tree.py"),
    KnownLayout("CMS's HiForest", ".*/trackTree", "trkPhi", "cms_hiforest.py"),
    KnownLayout("NanoAOD with PFCands", None, "PFCands(_phi)?", "nanoaod_pfcands.py"),
    KnownLayout("UniGen", None, r".*fParticles\.fPx", "unigen.py"),
    KnownLayout("an ALICE skim", "DstTree", r".*fTracks\.fP\[3\]", "alice_skim.py"),
    KnownLayout("ALICE's AO2D", r"DF_\d+/O2.*", "fPosZ|fIndex.*Collisions", "alice_ao2d.py"),
)
# A name that ends with an azimuth or with px, as Jet_phi, trkPhi, fPx and mMomentumX do.
_ANGLE_OR_PX = re.compile(r"(?:(?<![a-z])(?:phi|px)|Phi|Px|PX|PHI|MomentumX)_?(?:\[\d+\])?$")
_MOST_LISTED = 8


def advice_for_trees(trees: Iterable[str]) -> str:
    """Name the processor for a file with these trees, in a sentence; or give ""."""
    for name in trees:
        for layout in _LAYOUTS:
            if layout.tree and re.fullmatch(layout.tree, name):
                return f"This looks like {layout.title}: start from processors/{layout.processor}."
    return ""


def advice_for_events(events: ak.Array) -> str:
    """Say in some sentences which particles the events hold, and how to get at them."""
    sentences = []
    collections = _collections(events)
    if collections:
        sentences.append(f"These collections have an azimuth: {_listed(collections)}.")
    layout = _layout_of(events)
    if layout:
        sentences.append(
            f"This looks like {layout.title}: {layout.shortcut}start from "
            f"processors/{layout.processor} in the project's repository."
        )
    branches = [x for x in _angles(events) if x.rpartition("_")[0] not in collections]
    if branches and not layout:
        field = "phi" if "phi" in branches[0].lower()[-8:] else "px"
        sentences.append(
            f"These branches may belong to particles: {_listed(branches)}. Name their fields in a "
            f"function, as in particles=lambda events: {{{field!r}: events[{branches[0]!r}], ...}}."
        )
    return " ".join(sentences)


def _layout_of(events: ak.Array) -> KnownLayout | None:
    for layout in _LAYOUTS:
        if any(re.fullmatch(layout.branch, field) for field in events.fields):
            return layout
    return None


def _has_azimuth(fields: Iterable[str]) -> bool:
    names = set(fields)
    return "phi" in names or {"px", "py"} <= names


def _collections(events: ak.Array) -> list[str]:
    """List the names that ``particles=`` would take. This reads no branch."""
    members: dict[str, list[str]] = {}
    for field in events.fields:
        if _is_jagged(events, field):
            prefix, _, member = field.rpartition("_")
            members.setdefault(prefix, []).append(member)
            members.setdefault(field, []).extend(events[field].fields)
    return [name for name, fields in members.items() if name and _has_azimuth(fields)]


def _angles(events: ak.Array) -> list[str]:
    """List the jagged branches that are named like an azimuth."""
    return [x for x in events.fields if _ANGLE_OR_PX.search(x) and _is_jagged(events, x)]


def _is_jagged(events: ak.Array, field: str) -> bool:
    return events[field].ndim > 1


def _listed(names: list[str]) -> str:
    return first_few(list(map(repr, names)), _MOST_LISTED)
