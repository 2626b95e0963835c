"""Take calibrations from the output of a first pass, and get them to the workers."""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cachetools

from ..definitions.keyword_checks import MOST_BYTES
from ..definitions.settings import Settings
from ..runners.fingerprint import Digested
from ..sums.calibration import Calibration
from ..sums.flow_sums import FlowSums
from ..variations.variations import Variations, named_results
from .archive import load, save

#: A larger calibration does not travel inside the processor: workers read it from a file.
MOST_BYTES_TO_SEND = 2**22

#: What this process has read, by digest.
_loaded: Any = cachetools.LRUCache(2 * MOST_BYTES, getsizeof=lambda x: x.nbytes)
_loading = threading.Lock()


def _own_calibration(out: Any) -> Calibration | None:
    """That of one dataset's output, or of a part of it."""
    if isinstance(out, Mapping):
        out = out.get("sums", out.get("calibration"))
    out = out.calibration if isinstance(out, FlowSums) else out
    return out if isinstance(out, Calibration) else None


def _calibrations_in(out: Any) -> Iterator[Calibration]:
    calibration = _own_calibration(out)
    if calibration is not None:
        yield calibration
    if isinstance(out, Variations):
        for result in named_results(out).values():
            yield from _calibrations_in(result.sums)
    elif isinstance(out, Mapping):
        for value in out.values():
            yield from _calibrations_in(value)


def opened(first_pass: Any) -> Any:
    """An output as it is, or from the file that it names."""
    if not isinstance(first_pass, str | os.PathLike):
        return first_pass
    out = load(first_pass)
    for calibration in _calibrations_in(out):
        calibration.saved_in = os.path.abspath(first_pass)
    return out


class SharedCalibration(Digested):
    """One calibration inside a processor. A large one pickles as the name of a file."""

    def __init__(self, calibration: Calibration) -> None:
        self.digest = calibration.digest
        calibration = calibration.without_azimuths()
        self._calibration: Calibration | None = calibration
        self._path: str | None = None
        if calibration.nbytes > MOST_BYTES_TO_SEND:
            self._path = calibration.saved_in or self._temporary_file(calibration)

    def _temporary_file(self, calibration: Calibration) -> str:
        handle, path = tempfile.mkstemp(prefix="dirflow-", suffix=".calibration")
        os.close(handle)
        weakref.finalize(self, _remove, path, os.getpid())
        save(calibration, path)
        return path

    def get(self) -> Calibration:
        if self._calibration is not None:
            return self._calibration
        with _loading:
            if self.digest not in _loaded:
                _loaded[self.digest] = self._read()
            return _loaded[self.digest]

    def _read(self) -> Calibration:
        """Find the calibration in its file, on a worker."""
        # No OSError may leave here: with skipbadfiles, coffea would drop the chunk for it.
        try:
            found = _calibrations_in(load(str(self._path)))
            return next(x.without_azimuths() for x in found if x.digest == self.digest)
        except (OSError, StopIteration) as error:
            cause = error if isinstance(error, OSError) else "it has changed"
            raise ValueError(
                f"cannot read the calibration from {self._path} ({cause}). It is too large to "
                "send with each task: dirflow.save the first pass where all workers can read it, "
                "and give that path to calibrated()"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_calibration": None} if self._path else {})

    def __deepcopy__(self, memo: Any) -> SharedCalibration:
        # A copy would not keep the temporary file alive.
        return self


def _remove(path: str, owner: int) -> None:
    """Forked workers inherit the duty, but the file is not theirs."""
    if os.getpid() == owner:
        Path(path).unlink(missing_ok=True)


def shared_calibrations(first_pass: Any, settings: Settings) -> dict[str | None, SharedCalibration]:
    """By dataset; under None if ``first_pass`` is that of one dataset, without its name."""
    out = opened(first_pass)
    by_dataset = out if isinstance(out, Mapping) and _own_calibration(out) is None else {None: out}
    sources = {}
    for dataset, output in by_dataset.items():
        calibration = _own_calibration(output)
        if calibration is None:
            continue
        wanted = settings.of_calibration()
        differences = calibration.definition.differences(wanted, "it", "this processor")
        if differences:
            raise ValueError(
                f"the calibration was made with other settings: {differences}. Make a first pass "
                "with this processor; only spectra, subsamples, recoil and the extraction may "
                "differ"
            )
        sources[dataset] = SharedCalibration(calibration)
    if not sources:
        found = f"the keys {list(out)}" if isinstance(out, Mapping) else f"a {type(out).__name__}"
        raise ValueError(
            f"calibrated() got {found}, and no calibration: give the output of a pass with "
            "strata=, or the path of a saved one. Of a Combined output, give this processor's part"
        )
    return sources
