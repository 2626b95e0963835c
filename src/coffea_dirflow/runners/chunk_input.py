"""The file behind a Runner's chunk: its metadata, its memory, and failures to read it."""

from __future__ import annotations

import errno
import traceback
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import awkward as ak
import uproot

_OUT_OF_RESOURCES = errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOSPC


class UnreadableInput(OSError):
    """The only OSError that leaves `process` in a Runner, whose ``skipbadfiles`` drops them all."""


class ChunkTooLarge(MemoryError):
    """Says what to do, which numpy's own error does not."""


def metadata_of(events: Any) -> Mapping[str, Any]:
    # Not events.metadata, which may be a branch.
    layout = getattr(events, "layout", None)
    found = None if layout is None else layout.purelist_parameter("metadata")
    if not found and "metadata" not in getattr(events, "fields", ()):
        found = getattr(events, "metadata", None)
    return found or {}


def dataset_of(events: Any) -> str:
    """This also checks that they are events that `process` can take."""
    if type(events).__module__.startswith("dask_awkward"):
        raise TypeError(
            "process got a dask-awkward array, but works on one partition at a time. Use "
            "parts = dask.compute(*map(dask.delayed(flow.process), events.to_delayed())), then "
            "flow.postprocess(coffea.processor.accumulate(parts)); or a Runner with DaskExecutor"
        )
    if not isinstance(events, ak.Array):
        raise TypeError(
            f"process got a {type(events).__name__}: give it an awkward array of events"
        )
    return metadata_of(events).get("dataset", "events")


@contextmanager
def reading(events: Any) -> Iterator[None]:
    """For the work on a Runner's chunk, during which its branches are read."""
    metadata = metadata_of(events)
    with _explaining_lack_of_memory(events):
        if not {"filename", "entrystart"} <= set(metadata):
            yield
            return
        _free_arrays_with(events)
        with telling_read_errors(metadata["filename"]):
            yield


@contextmanager
def _explaining_lack_of_memory(events: Any) -> Iterator[None]:
    try:
        yield
    except ChunkTooLarge:
        raise
    except MemoryError as error:
        raise ChunkTooLarge(
            f"no memory is left for a chunk of {len(events):,} events ({in_one_line(error)}): use "
            "a smaller chunksize, fewer workers, or fewer variations and bins"
        ) from error


def _free_arrays_with(events: Any) -> None:
    """A ROOT file and its trees form a cycle, whose cache would keep the arrays after the chunk.

    Python counts objects and not bytes, so gigabytes would pile up before it collected them.
    """
    factory = events.attrs.get("@events_factory")
    handle = getattr(factory, "file_handle", None)
    cache = getattr(getattr(handle, "file", handle), "array_cache", None)
    if cache is not None:
        weakref.finalize(factory, cache.clear)


@contextmanager
def telling_read_errors(filename: str) -> Iterator[None]:
    """A damaged file raises errors of any type, and a user's function may raise an OSError."""
    try:
        yield
    except UnreadableInput:
        raise
    except Exception as error:
        causes = list(_causes(error))
        if not any(map(is_fault_of_machine, causes)):
            for cause in causes:
                if _arose_reading(cause, filename):
                    raise UnreadableInput(in_one_line(cause)) from error
        if any(isinstance(cause, OSError) for cause in causes):
            message = f"{in_one_line(error)} (the input is not at fault, so it is not skipped)"
            raise RuntimeError(message).with_traceback(error.__traceback__) from None
        raise


def in_one_line(error: BaseException) -> str:
    if isinstance(error, UnreadableInput):
        return str(error)
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def is_fault_of_machine(error: BaseException) -> bool:
    """Such as a missing codec: skipping would drop sound events."""
    out_of_resources = isinstance(error, OSError) and error.errno in _OUT_OF_RESOURCES
    return out_of_resources or isinstance(error, MemoryError | ImportError)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _arose_reading(error: BaseException, filename: str) -> bool:
    """Tell from its traceback whether an error arose while this file was read."""
    if isinstance(error, uproot.KeyInFileError):
        return False
    in_coffea, root_files = False, set()
    for frame, _ in traceback.walk_tb(error.__traceback__):
        module = frame.f_globals.get("__name__", "")
        in_coffea |= module == "coffea.nanoevents.mapping.base"
        if module.startswith("uproot."):
            # Half-built objects have no properties yet.
            reader = getattr(frame.f_locals.get("self"), "__dict__", {})
            file = getattr(reader.get("_file"), "__dict__", reader)
            root_files.add(file.get("_file_path"))
    root_files.discard(None)
    # A user's function may read other trees of the input, or other files.
    if root_files:
        return filename in root_files
    return in_coffea or getattr(error, "filename", None) == filename
