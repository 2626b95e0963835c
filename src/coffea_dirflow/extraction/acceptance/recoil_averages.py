"""The averages over single particles that the recoil depends on: Eq. (24).

P is a particle's pT e^{iφ}. Its two "momenta" are P and P*, which are named by their harmonics, 1
and -1. Flows are shaped (replica, class, bin), where a subevent has one bin. What depends on the
reaction plane has the planes on one more axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...definitions.layout import ACCEPTANCE_HARMONICS, RECOIL_FACTORS
from ...definitions.reference_indices import HARMONICS

#: e^{iΦ} in each plane.
PLANES = np.exp(2j * np.pi * np.arange(8) / 8)
MOMENTA = 1, -1
_WAVES = PLANES ** np.array(HARMONICS)[:, None]


def over_planes(amplitudes: Sequence[Any]) -> np.ndarray:
    """Give Σ_p amplitude e^{ipΦ}, for an amplitude for each of `HARMONICS`."""
    stacked = np.stack(np.broadcast_arrays(*amplitudes), axis=-1)
    return (stacked.reshape(-1, len(_WAVES)) @ _WAVES).reshape(*stacked.shape[:-1], -1)


@dataclass(frozen=True)
class RecoilAverages:
    """Those of one subevent, or of the bins of one spectrum."""

    #: (class, bin, own weight, factor, harmonic)
    means: np.ndarray
    #: (class, bin, own weight, factor): the multiple of a condition's δ that each of them gains.
    multiples: np.ndarray
    #: (condition, class, 1, n from 1 to 4): δ_n. The conditions then stand in for the replicas.
    drifts: np.ndarray | None = None

    @classmethod
    def of(cls, sums: np.ndarray) -> RecoilAverages:
        """The ``sums`` are shaped (class, 1, *bins, *`layout.RECOIL_SHAPE`)."""
        flat = np.ascontiguousarray(sums).reshape(len(sums), -1, *sums.shape[-3:])
        harmonics, seen, size = flat.view(complex)[..., :3], flat[..., 6], flat[..., :1, :1, 7]
        return cls(harmonics / flat[..., :1, :1, :1], np.where(size == 0, 0, seen / size))

    def in_conditions(self, drifts: np.ndarray) -> RecoilAverages:
        """Give them in each condition, whose ``drifts`` are shaped (class, condition, n)."""
        return replace(self, drifts=drifts.swapaxes(0, 1)[:, :, None])

    def mean(self, n: int, momenta: Sequence[int] = (), p: int = 0) -> np.ndarray:
        """Average u_n times some momenta, times the shape of v_|p| with e^{-ipφ}; 0 is for none."""
        harmonic, factor = n + sum(momenta) - p, RECOIL_FACTORS.index((abs(p), len(momenta)))
        mean = self.means[None, :, :, abs(n), factor, abs(harmonic) // 2]
        if self.drifts is not None and abs(harmonic) in ACCEPTANCE_HARMONICS:
            mean = mean + self.multiples[..., abs(n), factor] * self.drifts[..., abs(harmonic) - 1]
        return mean if harmonic >= 0 else mean.conj()

    def by_plane(self, n: int, momenta: Sequence[int], flow: tuple[Any, Any]) -> np.ndarray:
        """Give N(Φ) × the average of u_n and some momenta for each plane, as in Eq. (11)."""
        amplitudes = []
        for p in HARMONICS:
            norm = self.mean(p, (), p).real
            per_flow = np.where(norm == 0, 0, self.mean(n, momenta, p) / norm)
            amplitudes.append(per_flow * flow[abs(p) - 1])
        return self.mean(n, momenta)[..., None] + over_planes(amplitudes)

    def with_two_momenta(self, n: int) -> list[list[np.ndarray]]:
        """D of Eq. (25), for each pair of `MOMENTA`. Its terms are too small to need the flow."""
        own, mean = self.mean(n), self.mean
        with_one = {s: mean(n, [s]) - own * mean(0, [s]) for s in MOMENTA}

        def cumulant(s: int, t: int) -> np.ndarray:
            lower = mean(0, [s]) * with_one[t] + mean(0, [t]) * with_one[s]
            return (mean(n, (s, t)) - own * mean(0, (s, t)) - lower)[..., None]

        return [[cumulant(s, t) for t in MOMENTA] for s in MOMENTA]

    @property
    def mean_square_pt(self) -> np.ndarray:
        return self.mean(0, MOMENTA).real

    def anisotropy(self, v2: np.ndarray) -> np.ndarray:
        """ε = ⟨pT² v2⟩ / ⟨pT²⟩, for a subevent whose V2 is given."""
        elliptic = self.mean(2, (-1, -1)).real * v2 / self.mean(2, (), 2).real
        return np.nan_to_num(elliptic / self.mean_square_pt, posinf=0, neginf=0)
