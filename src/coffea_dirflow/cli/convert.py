"""``dirflow convert``: models' files as one TTree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import uproot
from coffea.util import rich_bar

from ..batch.addresses import matching_files
from ..batch.opening import open_root
from ..files.atomic import new_root_file
from ..models.model_file import ModelFile

_TREE = "Events"


def model_files(inputs: Sequence[str], format: str | None) -> list[ModelFile]:
    """All are opened now, so that a wrong one is found before the work."""
    files: dict[str, ModelFile] = {}
    for path in (path for given in inputs for path in matching_files(given)):
        try:
            file = ModelFile(path, format)
            first = files.setdefault(file.identity(), file)
        except (FileNotFoundError, IsADirectoryError) as error:
            raise ValueError(f"there is no file {path}: name the model's files") from error
        if first is not file:
            raise ValueError(
                f"{path} starts with the same events as {first.path}, which would count twice: "
                "drop one, and give each run of the model its own seed"
            )
    return list(files.values())


def is_converted(path: Path) -> bool:
    try:
        with open_root(str(path)) as root:
            return "Track_spectator" in root[_TREE]
    except Exception:
        return False


def write_tree(files: Sequence[ModelFile], path: Path) -> list[str]:
    """Returns what the user should know of the events."""
    midrapidities: set[str] = set()
    with new_root_file(path, compression=uproot.ZSTD(1)) as root, rich_bar() as bar:
        task, tree = bar.add_task("Converting", total=len(files), unit="file"), None
        for done, file in enumerate(files):
            for batch in file.batches():
                if tree is None:
                    tree = root.mktree(_TREE, {x: batch[x].type.content for x in batch.fields})
                if len(batch):
                    tree.extend({x: batch[x] for x in batch.fields})
                rounded = np.unique(batch.midrapidity.to_numpy().round(2) + 0.0)
                midrapidities.update(f"{x:g}" for x in rounded)
                bar.update(task, completed=round(done + file.share_read, 2), refresh=True)
    return [_contents(files), _frame(midrapidities)] if midrapidities else [_contents(files)]


def _contents(files: Sequence[ModelFile]) -> str:
    formats = Counter(file.format for file in files)
    sources = ", ".join(f"{n} {name} file{'s' * (n > 1)}" for name, n in formats.items())
    return f"{sum(file.events for file in files):,} events from {sources}."


def _frame(midrapidities: set[str]) -> str:
    known = sorted(midrapidities - {"nan"}, key=float)
    if not known:
        return "Rapidity is in the frame of the model's run, which its files do not name."
    where = known[0] if len(known) == 1 else f"{known[0]} to {known[-1]}"
    unknown = ", where the files name it" * ("nan" in midrapidities)
    return f"Rapidity is in the frame of the model's run, with midrapidity at {where}{unknown}."
