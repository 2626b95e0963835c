"""The toy's detectors."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from ..definitions.selections import whole_number


@dataclass(frozen=True)
class Hole:
    """A sector from ``phi[0]`` anticlockwise to ``phi[1]``, in which particles are lost.

    Each field may be a function of the events, with their ``run``, ``vz`` and ``centrality``, that
    gives the field for each event.

    Examples
    --------
    >>> dies = Hole((0, 0.5), efficiency=lambda events: events.run < 8)
    >>> moves = Hole(lambda events: (0.1 * events.run, 0.1 * events.run + 0.5))
    >>> follows_the_vertex = Hole((0, 1), y=lambda events: (events.vz / 30, 1))
    """

    phi: tuple[float, float] | Callable[[ak.Array], Any]
    y: tuple[float, float] | Callable[[ak.Array], Any] = (-np.inf, np.inf)
    #: The share of the particles in it that are still seen.
    efficiency: float | Callable[[ak.Array], Any] = 0.0


def escape(
    rng: np.random.Generator,
    hole: Hole,
    tracks: Mapping[str, np.ndarray],
    events: ak.Array,
    event: np.ndarray,
) -> np.ndarray:
    """Which tracks are seen in spite of the hole; ``event`` says where each belongs."""
    fields: list[Any] = [
        x(events) if callable(x) else x for x in (hole.phi, hole.y, hole.efficiency)
    ]
    given = *fields[0], *fields[1], fields[2]
    start, stop, low, high, efficiency = (np.asarray(x)[event] if np.ndim(x) else x for x in given)
    width = (stop - start) - 2 * np.pi * (stop < start) * ((stop - start) // (2 * np.pi))
    phi, y = tracks["phi"], tracks["y"]
    inside = ((phi - start) % (2 * np.pi) < width) & (low <= y) & (y < high)
    return ~inside | (rng.random(len(phi)) < efficiency)


@dataclass(frozen=True)
class ForwardDetector:
    """A ring of equal channels, which counts particles other than the tracks, such as spectators.

    Events get a collection of its name, with the ``phi`` at the centre and the ``signal`` of every
    channel, empty ones too. Wide channels see less than the flow injected: v_n sin(x)/x, with
    x = nπ/channels.

    Parameters
    ----------
    name, channels
        The first channel starts at -π.
    hits
        The Poisson mean of the particles in an event.
    v1, v2
        Their flow about the reaction plane.
    gains
        The signal of one particle: one number, or one for each channel, with 0 for a dead one.
    offset
        The (x, y) of the beam from the ring's centre, in units of its radius.

    ``gains`` and ``offset`` may be functions of the events, which give them for each event.
    """

    name: str
    channels: int
    hits: float
    v1: float = 0.0
    v2: float = 0.0
    gains: float | Sequence[float] | Callable[[ak.Array], Any] = 1.0
    offset: tuple[float, float] | Callable[[ak.Array], Any] = (0.0, 0.0)

    def __post_init__(self) -> None:
        whole_number(self.channels, "channels", 1)
        if not self.hits >= 0:
            raise ValueError(f"hits={self.hits} is a mean number of particles: give 0 or more")
        if not callable(self.gains) and np.shape(self.gains) not in ((), (self.channels,)):
            raise ValueError(
                f"gains={self.gains} does not fit {self.channels} channels: give one number, or "
                "one for each"
            )


def _seen_from_the_beam(phi: np.ndarray, offset: Any) -> tuple[np.ndarray, np.ndarray]:
    """The azimuths of the channels at ``phi``, and their widths over that in a centred ring."""
    x, y = (np.asarray(part)[..., None] for part in offset)
    if not np.all(np.hypot(x, y) < 1):
        raise ValueError(
            f"offset= puts the beam {np.max(np.hypot(x, y)):g} radii from the centre, outside the "
            "ring: give less than 1"
        )
    half = np.pi / len(phi)
    low, high = (np.angle(1 - (x + 1j * y) * np.exp(-1j * (phi + d))) for d in (-half, half))
    return phi + (low + high) / 2, 1 + (high - low) / (2 * half)


def count_hits(
    rng: np.random.Generator,
    detector: ForwardDetector,
    events: ak.Array,
    flow_scales: Mapping[int, np.ndarray],
) -> ak.Array:
    """The detector's collection, with these factors on the events' flow."""
    channels = detector.channels
    phi = (2 * np.arange(channels) + 1 - channels) * np.pi / channels
    plane = np.asarray(events.reaction_plane)
    gains, offset = (x(events) if callable(x) else x for x in (detector.gains, detector.offset))
    centers, widths = _seen_from_the_beam(phi, offset)
    density = np.ones((len(plane), channels))
    for n, flow in ((1, detector.v1), (2, detector.v2)):
        size = flow * flow_scales[n][:, None] * np.sinc(n * widths / channels)
        density += 2 * size * np.cos(n * (centers - plane[:, None]))
    if not np.all(density >= 0):
        raise ValueError(
            f"v1 = {detector.v1:g} with v2 = {detector.v2:g} makes the azimuthal distribution of "
            f"{detector.name!r} negative: give less flow, or weaker fluctuations"
        )
    signal = rng.poisson(density * widths * detector.hits / channels) * np.asarray(gains)
    columns = {"phi": np.tile(phi, len(plane)), "signal": signal.ravel()}
    records = ak.zip({name: values.astype(np.float32) for name, values in columns.items()})
    return ak.unflatten(records, np.full(len(plane), channels))
