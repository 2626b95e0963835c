"""From pyhepmc's event to ours: its final state, its geometry and its frame."""

from __future__ import annotations

from math import nan
from typing import Any

import numpy as np

from .. import species
from ..faults import Remarks
from ..layout import Event
from ..lines import Line
from . import jetscape

COLUMNS = "px", "py", "pz", "e", "pid"
#: The first and the last of the statuses that HepMC defines. Generators give the others a meaning.
FINAL, _BEAM = 1, 4
#: HepMC cannot read nan or inf everywhere, so it gets this number in their place.
NOT_FINITE = 1e299

# What HepMC writes for a value of the heavy-ion record that was never set.
_UNSET = -1


def as_event(event: Any, first: Line, is_from_smash: bool, remarks: Remarks) -> Event:
    """``first`` is the event's first line, for messages."""
    particles, ions = event.numpy.particles, event.heavy_ion
    rows = np.column_stack([getattr(particles, x) for x in COLUMNS])[_is_final(event, remarks)]
    beams = np.array([particles.pz, particles.generated_mass])[:, particles.status == _BEAM]
    b, plane = (ions.impact_parameter, ions.event_plane_angle) if ions else (_UNSET, _UNSET)
    weight = event.weights[0] if len(event.weights) else 1.0
    used = {
        "the momentum of a final particle": rows,
        "the pz or the mass of a beam": beams,
        "b, the plane or the weight": [b, plane, weight],
    }
    for name, values in used.items():
        # A change of the unit may have made it smaller.
        if np.any(np.abs(values) > NOT_FINITE / 1e6):
            raise first.fault(f"{name} is no finite number", "Mend the event, or remove it")
    if plane == _UNSET:
        # SMASH sets no angle, and has its projectile at +x.
        plane = 0.0 if is_from_smash else nan
    return Event(rows, b if b >= 0 else nan, plane, weight, _midrapidity(*beams))


def _is_final(event: Any, remarks: Remarks) -> np.ndarray:
    """That is the status 1, but not every generator keeps to it."""
    status, codes = event.numpy.particles.status, event.numpy.particles.pid
    is_final = status == FINAL
    is_other = (status < FINAL) | (status > _BEAM)
    if not is_other.any():
        return is_final
    has_daughters, is_from_dummy = _ancestry(event, is_dummy=(codes == 0) & (status == 0))
    # JETSCAPE hangs all its hadrons on one dummy, each with the status of the module that made it.
    hadrons = is_from_dummy & ~has_daughters
    if hadrons.any():
        is_final[hadrons] = jetscape.is_final_hadron(status[hadrons], remarks)
        return is_final
    loose = np.flatnonzero(is_other & ~has_daughters)
    if not is_final.any():
        remarks.on_event(
            "uncertain-final-state",
            "no particle has the status 1, so the hadrons, leptons and photons that have no "
            "daughters are taken as final",
        )
        is_final[loose[species.are_detectable(codes[loose])]] = True
    else:
        template = "hadrons of the status {} have no daughters, but are left out as not final"
        remarks.on_each_value(
            "particles-left-out", template, status[loose[species.are_hadrons(codes[loose])]]
        )
    return is_final


def _ancestry(event: Any, is_dummy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which particles enter a vertex, and which leave one that a dummy enters."""
    import pyhepmc

    data = pyhepmc.GenEventData()
    event.write_data(data)
    # A link leads from a particle, numbered from 1, to a vertex, numbered from -1 down; or back.
    sources, targets = np.array(data.links1), np.array(data.links2)
    numbers = np.arange(1, len(is_dummy) + 1)
    vertices_of_dummies = targets[np.isin(sources, numbers[is_dummy])]
    daughters_of_dummies = targets[np.isin(sources, vertices_of_dummies)]
    return np.isin(numbers, sources), np.isin(numbers, daughters_of_dummies)


@np.errstate(all="ignore")
def _midrapidity(pz: np.ndarray, mass: np.ndarray) -> float:
    """Halfway between the two beams, each of which may be listed nucleon by nucleon."""
    rapidities = np.arcsinh(pz / mass)
    middle = (rapidities.max() + rapidities.min()) / 2 if len(pz) > 1 else nan
    return middle if np.isfinite(middle) else nan
