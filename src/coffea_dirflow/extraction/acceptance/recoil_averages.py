"""The averages over single particles that the recoil depends on: Eq. (24).

P is a particle's pT e^{iφ}. Its two "momenta" are P and P*, which are named by their harmonics, 1
and -1. Flows are shaped (replica, class, bin), where a subevent has one bin. What depends on the
reaction plane has the planes on one more axis.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...definitions.layout import ACCEPTANCE_HARMONICS, RECOIL_FACTORS
from ...definitions.reference_indices import HARMONICS

#: e^{iΦ} in each plane.
PLANES = np.exp(2j * np.pi * np.arange(8) / 8)
MOMENTA = 1, -1
_WAVES = PLANES ** np.array(HARMONICS)[:, None]


def over_planes(per_flow: np.ndarray, flow: tuple[Any, Any]) -> np.ndarray:
    """Give Σ_p ``per_flow``[..., p] V_|p| e^{ipΦ}, with the planes in the place of p."""
    v1, v2 = np.broadcast_arrays(*flow)
    amplitudes = per_flow * np.stack([v1, v1, v2, v2], axis=-1)
    return (amplitudes.reshape(-1, len(_WAVES)) @ _WAVES).reshape(*amplitudes.shape[:-1], -1)


@dataclass(frozen=True)
class RecoilAverages:
    """Those of one subevent, or of the bins of one spectrum."""

    #: (class, bin, own weight, factor, harmonic)
    means: np.ndarray
    #: (class, bin, own weight, factor): the multiple of a condition's δ that each of them gains.
    multiples: np.ndarray
    #: (condition, class, 1, n from 1 to 4): δ_n. The conditions then stand in for the replicas.
    drifts: np.ndarray | None = None
    _known: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, sums: np.ndarray) -> RecoilAverages:
        """The ``sums`` are shaped (class, 1, *bins, *`layout.RECOIL_SHAPE`)."""
        flat = np.ascontiguousarray(sums).reshape(len(sums), -1, *sums.shape[-3:])
        harmonics, seen, size = flat.view(complex)[..., :3], flat[..., 6], flat[..., :1, :1, 7]
        return cls(harmonics / flat[..., :1, :1, :1], np.where(size == 0, 0, seen / size))

    def in_conditions(self, drifts: np.ndarray) -> RecoilAverages:
        """Give them in each condition, whose ``drifts`` are shaped (class, condition, n)."""
        by_condition = drifts.swapaxes(0, 1)[:, :, None]
        return self._once(drifts.tobytes(), lambda: replace(self, drifts=by_condition))

    def mean(self, n: int, momenta: Sequence[int] = (), p: int = 0) -> np.ndarray:
        """Average u_n times some momenta, times the shape of v_|p| with e^{-ipφ}; 0 is for none."""
        harmonic, factor = n + sum(momenta) - p, RECOIL_FACTORS.index((abs(p), len(momenta)))
        mean = self.means[None, :, :, abs(n), factor, abs(harmonic) // 2]
        if self.drifts is not None and abs(harmonic) in ACCEPTANCE_HARMONICS:
            mean = mean + self.multiples[..., abs(n), factor] * self.drifts[..., abs(harmonic) - 1]
        return mean if harmonic >= 0 else mean.conj()

    def by_plane(self, n: int, flow: tuple[Any, Any]) -> np.ndarray:
        """Give N(Φ) × some averages for each plane, as in Eq. (11).

        On the first axis, they are of 1 and of each momentum, and then of u_n times each of those.
        """
        constant, per_flow = self._once(("terms", n), lambda: self._terms(n))
        return constant[..., None] + over_planes(per_flow, flow)

    def _terms(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Give those averages without flow, and what each V_|p| adds, with p on a last axis."""
        averaged = [(own, momenta) for own in (0, n) for momenta in ((), (1,), (-1,))]
        constant = np.broadcast_arrays(*(self.mean(*x) for x in averaged))
        per_flow = np.zeros((len(averaged), *constant[0].shape, len(HARMONICS)), complex)
        for k, p in enumerate(HARMONICS):
            norm = self.mean(p, (), p).real
            for row, (own, momenta) in zip(per_flow, averaged, strict=True):
                row[..., k] = np.where(norm == 0, 0, self.mean(own, momenta, p) / norm)
        return np.array(constant), per_flow

    def with_two_momenta(self, n: int) -> list[list[np.ndarray]]:
        """D of Eq. (25), for each pair of `MOMENTA`. Its terms are too small to need the flow."""
        mean = self.mean

        def with_one(s: int) -> np.ndarray:
            return mean(n, [s]) - mean(n) * mean(0, [s])

        def cumulant(s: int, t: int) -> np.ndarray:
            lower = mean(0, [s]) * with_one(t) + mean(0, [t]) * with_one(s)
            return (mean(n, (s, t)) - mean(n) * mean(0, (s, t)) - lower)[..., None]

        return self._once(("D", n), lambda: [[cumulant(s, t) for t in MOMENTA] for s in MOMENTA])

    def _once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        """The solvers ask for the same things in each of their steps."""
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    @property
    def mean_square_pt(self) -> np.ndarray:
        return self.mean(0, MOMENTA).real

    def anisotropy(self, v2: np.ndarray) -> np.ndarray:
        """ε = ⟨pT² v2⟩ / ⟨pT²⟩, for a subevent whose V2 is given."""
        elliptic = self.mean(2, (-1, -1)).real * v2 / self.mean(2, (), 2).real
        return np.nan_to_num(elliptic / self.mean_square_pt, posinf=0, neginf=0)
