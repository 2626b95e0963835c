"""The beams in the header of a UniGen run, which tell its frame."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..species import NUCLEON_MASS

# The last members of the header, and how ROOT stores them.
_OF_RUN = {
    **{"fAProj": "i", "fZProj": "i", "fPProj": "f", "fATarg": "i", "fZTarg": "i", "fPTarg": "f"},
    **{"fBMin": "f", "fBMax": "f", "fBWeight": "i", "fPhiMin": "f", "fPhiMax": "f"},
    **{"fSigma": "f", "fNEvents": "i"},
}


@dataclass(frozen=True)
class Beams:
    """Each field holds the projectile's value, and the target's."""

    nucleons: np.ndarray
    rapidities: np.ndarray

    @classmethod
    def of_file(cls, root: Any) -> Beams | None:
        """None if the file has no header, or its converter has left that empty."""
        streamer = root.file.streamer_named("URun") if "run" in root else None
        members = [] if streamer is None else [x.name for x in streamer.elements]
        if members[-len(_OF_RUN) :] != list(_OF_RUN):
            return None
        # uproot cannot read the object, as it takes a Double32_t for another size.
        chunk, _ = root.key("run").get_uncompressed_chunk_cursor()
        form = struct.Struct(">" + "".join(_OF_RUN.values()))
        run = dict(zip(_OF_RUN, form.unpack(bytes(chunk.raw_data[-form.size :])), strict=True))
        nucleons = np.array([run["fAProj"], run["fATarg"]])
        momenta = np.array([run["fPProj"], run["fPTarg"]])
        if nucleons.min() < 1 or momenta[0] == momenta[1]:
            return None
        return cls(nucleons, np.arcsinh(momenta / NUCLEON_MASS))

    @property
    def midrapidity(self) -> float:
        return float(self.rapidities.mean())

    def are_contradicted_by(self, pz: float, energy: float) -> bool:
        """Whether these sums over whole events fit the centre of mass better than the beams' frame.

        A converter may write the laboratory's beams into the header of any run.
        """
        if energy <= 0:
            return False
        stated, centred = (
            self.nucleons @ np.sinh(y) / (self.nucleons @ np.cosh(y))
            for y in (self.rapidities, self.rapidities - self.midrapidity)
        )
        # Beams that are centred but for rounding leave nothing to choose.
        is_centred = abs(self.midrapidity) < 0.01
        return not is_centred and bool(abs(pz / energy - centred) < abs(pz / energy - stated))
