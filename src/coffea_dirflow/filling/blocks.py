"""Screen one collection's particles in a block of events, for one analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..columns.chunk import CollectionColumns
from ..definitions.correlators import REFERENCE
from ..definitions.fillers import is_filler
from ..kernels import screening
from .block_reader import BlockReader
from .cell_numbers import cells_of
from .joint_spectra import JointSpectra
from .power_plan import ROWS_PER_SUBEVENT


@dataclass
class Screened:
    """What became of the selected particles of a subevent, or of a spectrum that stands alone.

    The reference's include those of the other spectra.
    """

    #: How messages name whose they are, after a noun.
    of_owner: str
    usable: int = 0
    not_finite: int = 0
    not_radians: int = 0


class Block:
    """One collection's particles in the current block, with one analysis's selections applied.

    Its arrays are the reader's work space: they last until the next `screen` of any block.
    """

    def __init__(
        self,
        columns: CollectionColumns,
        reader: BlockReader,
        joint_spectra: Sequence[JointSpectra] = (),
    ) -> None:
        """The ``joint_spectra`` are those of this collection."""
        self._columns, self.reader = columns, reader
        self._with_reference = [x for x in joint_spectra if x.columns.omega is None]
        self._alone = [x for x in joint_spectra if x.columns.omega is not None]
        self.screened = {name: Screened(_of(name)) for name in columns.subevents}
        self.screened_spectra = {
            name: Screened(f" of the spectrum {name!r}") for x in self._alone for name in x.names
        }
        #: Where each subevent's three rows of `weights` start.
        self.first_rows = {name: ROWS_PER_SUBEVENT * k for k, name in enumerate(self.screened)}

    def screen(self, classes: np.ndarray) -> None:
        """Take the block that the reader has moved to, and leave out its unusable particles.

        ``classes`` is negative for the events that nothing can use.
        """
        reader, self._classes = self.reader, classes
        self.offsets, self.phi = reader.offsets, reader.buffer("phi")
        #: For the spectra: ω of the usable particles that they or the reference select, else 0.
        self.omega = reader.buffer("omega")
        #: ω, w1 and w2 of each subevent in turn, with 0 for the particles outside it.
        self.weights = reader.rows("weights", ROWS_PER_SUBEVENT * len(self.screened))
        for name in self.screened:
            if name == REFERENCE:
                self._screen_subevent(name, self._with_reference, self.omega)
            else:
                self._screen_subevent(name, (), reader.buffer("other omega"))
        #: The ω of each spectrum that stands alone, with 0 for the particles outside it.
        self.own_omegas: dict[str, np.ndarray] = {}
        for k, joint in enumerate(self._alone):
            (name,), given_omega = joint.names, joint.columns.omega
            assert given_omega is not None
            self.own_omegas[name] = omega = reader.buffer(("own omega", k))
            no_member = reader.constant(False, bool)
            self._screen(no_member, [joint], given_omega, omega, self.screened_spectra[name])

    def omega_of(self, joint: JointSpectra) -> np.ndarray:
        return self.own_omegas.get(joint.names[0], self.omega)

    def weights_of(self, subevent: str) -> tuple[np.ndarray, ...]:
        """Give the ω, w1 and w2 of each particle in a subevent, which are 0 outside it."""
        rows, size = self.weights[self.first_rows[subevent] :], len(self.phi)
        return rows[0, :size], rows[1, :size], rows[2, :size]

    def orient(self, turns: np.ndarray | None) -> None:
        """Turn each event by its angle, if ``turns`` are given, and find `cos` and `sin`."""

        def find(name: str) -> list[np.ndarray]:
            found = [self.reader.buffer((name, part)) for part in ("cos", "sin")]
            screening.sincos(self.phi, *found)
            return found

        if self._columns.turn:
            own = np.full(len(self.offsets) - 1, self._columns.turn)
            turns = own if turns is None else turns + own
        if turns is None:
            self.cos, self.sin = self.reader.once("unturned", lambda: find("unturned"))
        else:
            self.phi += np.repeat(self._columns.harmonic * turns, np.diff(self.offsets))
            self.cos, self.sin = find("turned")

    def _screen_subevent(
        self, name: str, joint_spectra: Sequence[JointSpectra], omega: np.ndarray
    ) -> None:
        """Write the `weights` of one subevent, whose ω the ``joint_spectra`` share."""
        subevent, part = self._columns.subevents[name], self.reader.part
        is_member, screened = part(subevent.select, bool), self.screened[name]
        self._screen(is_member, joint_spectra, subevent.omega, omega, screened)
        w1, w2, weights = part(subevent.w1), part(subevent.w2), self.weights_of(name)
        screened.not_finite += screening.screen_weights(is_member, w1, w2, omega, *weights)

    def _screen(
        self,
        is_member: np.ndarray,
        joint_spectra: Sequence[JointSpectra],
        column: np.ndarray,
        omega: np.ndarray,
        screened: Screened,
    ) -> None:
        """Copy the ``column`` to ``omega`` for each usable particle, and count the others.

        This concerns the members of a subevent, and the particles that the spectra select.
        """
        part = self.reader.part
        selected = is_member
        given_omega = part(column)
        for joint in joint_spectra:
            is_of_interest = part(joint.members.numbers, bool)
            selected = selected | is_of_interest
            if joint.columns.sign is not None:
                has_no_sign = np.isnan(part(joint.columns.sign))
                given_omega = _without(has_no_sign, is_of_interest, given_omega)
            if joint.columns.w1 is not None:
                has_no_w1 = ~np.isfinite(part(joint.columns.w1))
                given_omega = _without(has_no_w1, is_of_interest, given_omega)
        if self._columns.present is not None:
            selected = selected & part(self._columns.present, bool)

        def screen_angles(weight: np.ndarray) -> tuple[int, int, int, int]:
            return screening.screen_angles(
                selected, part(self._columns.phi), weight, self.phi, omega
            )

        usable, not_finite, not_radians, negative = screen_angles(given_omega)
        if negative:
            # No ω can be negative, so there a filler is certain.
            given_omega = np.where((given_omega < 0) & is_filler(given_omega), np.nan, given_omega)
            usable, not_finite, not_radians, negative = screen_angles(given_omega)
        if negative:
            raise ValueError(
                f"particle_weight is negative ({omega.min():g}) for a selected particle"
                f"{screened.of_owner}, but it normalises: leave such particles out, or put signed "
                "weights in w1, w2 or event_weight"
            )
        if not_finite:
            without_omega = np.flatnonzero(selected & ~np.isfinite(part(column)))
            is_needed = self._is_needed(without_omega, is_member, joint_spectra)
            not_finite -= int(np.count_nonzero(~is_needed))
        screened.usable += usable
        screened.not_finite += not_finite
        screened.not_radians += not_radians

    def _is_needed(
        self, positions: np.ndarray, is_member: np.ndarray, joint_spectra: Sequence[JointSpectra]
    ) -> np.ndarray:
        """Whether the particles at these positions would be summed, if they had an ω.

        An efficiency map need not reach beyond the classes, or beyond the axes of a spectrum.
        """
        part, is_needed = self.reader.part, is_member[positions]
        for joint in joint_spectra:
            coordinates = [part(x)[positions] for x in joint.columns.coordinates]
            is_inside = cells_of(joint.definition.axes, coordinates, len(positions)) >= 0
            is_needed |= is_inside & part(joint.members.numbers, bool)[positions]
        events = self.offsets.searchsorted(positions, side="right") - 1
        return is_needed & (self._classes[events] >= 0)

    def require_radians(self) -> None:
        """Raise a ValueError if many angles were wild. Call it after the last block.

        A few wild angles are filler values, and must not end a run.
        """
        for screened in (*self.screened.values(), *self.screened_spectra.values()):
            wild, phi = screened.not_radians, self._columns.phi
            if wild >= 3 and 2 * wild > screened.usable:
                largest = np.abs(phi[np.isfinite(phi)].astype(float)).max()
                raise ValueError(
                    f"phi{screened.of_owner} looks like degrees: {wild} of "
                    f"{wild + screened.usable} selected angles lie beyond ±8π, up to {largest:g}. "
                    "Convert it to radians with np.deg2rad, or leave filler values out: with "
                    "reference= and select=, or as NaN in a Plane"
                )


def _without(is_spoilt: np.ndarray, chosen: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Make ω NaN, and so unusable, for those of the ``chosen`` particles that are spoilt."""
    if not is_spoilt.any():
        return omega
    return np.where(chosen & is_spoilt & (omega != 0), np.nan, omega)


def _of(subevent: str) -> str:
    return "" if subevent == REFERENCE else f" of the subevent {subevent!r}"
