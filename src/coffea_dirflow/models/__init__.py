"""Read the output of transport models, in one layout."""

from __future__ import annotations

import os
from collections.abc import Iterator

import awkward as ak

from ..definitions.flow_warning import issue
from .model_file import ModelFile

__all__ = ["read"]


def read(path: str | os.PathLike[str], format: str | None = None) -> Iterator[ak.Array]:
    """A model's events, in batches of about 100,000 particles, ready for a processor.

    Events have ``b`` in fm, ``reaction_plane``, ``weight``, ``midrapidity`` and ``Track``. Tracks
    are the final state, with ``px``, ``py``, ``pz``, ``E`` and ``pt`` in GeV, ``phi``, ``y``,
    ``eta``, ``pdg``, ``charge`` and ``spectator``. What a format lacks is NaN, or has the default
    in docs/models.md.

    Nothing is boosted: ``y`` is in the frame in which the file was written. ``midrapidity`` is the
    nucleon-nucleon centre of mass in that frame, where the file tells it.

    A file that is cut off gives its whole events and a `FlowWarning`. Other damage raises a
    ValueError with the file and the line. A version or a code that is not known gives a warning
    with its count, before the last batch.

    Parameters
    ----------
    path
        A file or a URL, plain or compressed with gzip, xz or bz2.
    format
        OSCAR2013, OSC1997A, OSC1999A, UrQMD, AMPT, JAM2, PHSD, JETSCAPE, HepMC or UniGen. By
        default, the content tells.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ampt.dat")
    ...     _ = path.write_text("1 1 1 7.5 0 0 0 0 0 0\\n-211 0.3 0.4 1.0 0.140 0 0 0 0\\n")
    ...     (events,) = read(path)
    >>> events.b.tolist(), events.Track.pt.tolist(), events.Track.charge.tolist()
    ([7.5], [[0.5]], [[-1.0]])
    """
    return _with_warnings(ModelFile(path, format))


def _with_warnings(file: ModelFile) -> Iterator[ak.Array]:
    """They come with the last batch, when their counts are known, or when the reading stops."""
    try:
        for batch in file.batches():
            if file.has_ended:
                _warn_of(file)
            yield batch
    except GeneratorExit:
        if not file.has_ended:
            _warn_of(file)


def _warn_of(file: ModelFile) -> None:
    for warning in file.warnings:
        issue(warning, stacklevel=3)
