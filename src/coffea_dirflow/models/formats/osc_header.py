"""What the headers of OSC1997A and OSC1999A say of the run, in lines of no fixed form."""

from __future__ import annotations

import re
from math import acosh, nan

from ..lines import Line, as_number
from ..species import NUCLEON_MASS

FINAL_STATE, HISTORY = "final_id_p_x", "full_event_history"

# As in "(197, 79)+(197, 79)  eqsp  0.1000E+02".
_FRAME_AND_ENERGY = re.compile(r"\d\s*\)\s+([a-z]+)\s+(\S+)")


def first_word(line: Line) -> str:
    """After any # that makes the line a comment."""
    return next(iter(line.text.lstrip("#").split()), "")


def midrapidity_in(header: str) -> float:
    """NaN unless the text names a frame in which it is known."""
    match = _FRAME_AND_ENERGY.search(header)
    frame, energy = (match[1], as_number(match[2])) if match else ("", nan)
    if frame in ("eqsp", "nncm"):
        return 0.0
    # UrQMD gives the beam's kinetic energy per nucleon. Other programs give other energies.
    if frame in ("tar", "pro") and "UrQMD" in header and energy >= 0:
        beam_rapidity = acosh(1 + energy / NUCLEON_MASS)
        return beam_rapidity / 2 if frame == "tar" else -beam_rapidity / 2
    return nan
