"""The sums of infinitely many events whose N particles have a total momentum of exactly 0.

The condition is the integral of e^{ik·Σp} over k, and for each k and each reaction plane the
particles are independent. So every moment is a quadrature over the two, which expands in nothing.
"""

from functools import cache

import awkward as ak
import numpy as np
from oracles import calibrated_moment

import coffea_dirflow as dirflow
from coffea_dirflow.definitions.correlators import WEIGHT_COLUMN

# Particles have the dimensions y, pT and phi, and conditions those of the plane and of k.
_pt, _pt_weight = np.polynomial.laguerre.laggauss(4)
Y, PT, PHI = (
    x.ravel()
    for x in np.meshgrid(
        np.arange(-0.9, 1, 0.2), 0.3 * _pt, (np.arange(36) + 0.5) * np.pi / 18, indexing="ij"
    )
)
SPECTRUM = np.broadcast_to((_pt_weight * _pt)[:, None], (10, 4, 36)).ravel() / 360
PLANE = (np.arange(24) * np.pi / 12)[:, None, None]
_STEPS = np.arange(-4, 5) * 1.1
POINTS = ak.zip({"y": [Y], "pt": [PT], "phi": [PHI]})


def hole(start, stop, where=True):
    """The efficiency of each point, for a hole between two multiples of 10°."""
    return 1 - ((np.degrees(PHI) - start) % 360 < stop - start) * where


class Collision:
    """``number`` particles with the flows v1 and v2 at the points Y, PT and PHI."""

    def __init__(self, number, v1, v2):
        #: K = Σ pT².
        self.k = number * np.sum(SPECTRUM * PT**2)
        kx, ky = (x.reshape(-1, 1) * np.sqrt(2 / self.k) for x in np.meshgrid(_STEPS, _STEPS))
        angle = PHI - PLANE
        free = SPECTRUM * (1 + 2 * v1 * np.cos(angle) + 2 * v2 * np.cos(2 * angle))
        density = free * np.exp(1j * PT * (kx * np.cos(angle) + ky * np.sin(angle)))
        total = density.sum(axis=-1, keepdims=True)
        #: (plane, k), and (plane, k, point).
        self.weight, self.density = (total**number / np.sum(total**number))[..., 0], density / total
        #: (plane, point): what single particles really do, which is the truth.
        self.single = np.einsum("ak,akp->ap", self.weight, self.density).real

    def flow(self, n, select, weight=1):
        density = self.single * select
        return np.sum(density * weight * np.cos(n * (PHI - PLANE[:, 0]))) / density.sum()


def _column(column):
    values = POINTS[column] if isinstance(column, str) else column(POINTS) if column else [1.0]
    return np.ravel(ak.to_numpy(values))


class _Detected:
    """The mean factor and the number of each slot's particles, for each plane and k."""

    def __init__(self, collision, efficiency, selections, weights):
        self.weight = collision.weight

        @cache
        def total(name, n, weighted=True):
            factor = weights.get(abs(n), 1) if weighted else 1
            return collision.density @ (
                efficiency * selections[name] * factor * np.exp(1j * n * PHI)
            )

        @cache
        def product(slots):
            means = [total(name, n) / total(name, 0) for name, n in slots]
            return np.prod([np.ones_like(self.weight), *means], axis=0)

        self.total, self.product = total, lambda slots: product(tuple(slots))

    def weighed_by(self, slots):
        return self.weight * np.prod([self.total(name, 0) for name, _ in slots], axis=0)


def conserving_sums(collision, efficiencies, *, reference=None, subevents=None, bins, **options):
    """Sums with w1 = y and w2 = pT, in which each of ``bins`` is a spectrum of one bin.

    Several ``efficiencies`` are as many runs, and give a second pass. The processor itself sums
    all that concerns single particles, from one event of weighted points for each plane.
    """
    subevents = subevents or {}
    flow = dirflow.DirectedFlowProcessor(
        "Track",
        reference=reference,
        particle_weight="density",
        recoil="pt",
        subevents={name: dirflow.Subevent(x) for name, x in subevents.items()},
        spectra={name: dirflow.Spectrum(select=x) for name, x in bins.items()},
        strata=["run"] if len(efficiencies) > 1 else None,
        subsamples=2,
        **{"w1": "y", "w2": "pt"} | options,
    )
    density = np.concatenate([collision.single * x for x in efficiencies])
    fields = {"y": Y, "pt": PT, "phi": PHI, "density": density}
    tracks = ak.zip({k: ak.from_regular(x + 0 * density) for k, x in fields.items()})
    events = ak.Array({"Track": tracks, "run": np.arange(len(density)) // len(PLANE)})
    if flow.needs_calibration:
        flow = flow.calibrated(flow.process(events))
    sums = flow.process(events)["events"]["sums"]
    # The planes are no random sample, so their scatter is no error.
    for array in (x for x in sums.arrays.values() if x.ndim > 2):
        array[:] = array.sum(axis=1, keepdims=True)

    selections = {"reference": reference} | subevents | bins
    selections = {name: _column(x) for name, x in selections.items()}
    weights = {n: _column(options.get(f"w{n}", x)) for n, x in ((1, "y"), (2, "pt"))}
    runs = [_Detected(collision, x, selections, weights) for x in efficiencies]
    _replace_moments(sums, runs)
    return sums


def _replace_moments(sums, runs):
    """Put in the averages over distinct particles, calibrated by run if there are several."""
    counted = sums.definition.slots_in_weight

    def calibrated(run, summed, slots):
        if len(runs) == 1:
            return run.product(slots)
        weight = run.weighed_by(counted(summed.correlators))

        def of_stratum(part):
            return np.sum(weight * run.product(part)) / weight.sum()

        return calibrated_moment(run.product, of_stratum, slots, lambda x: sum(n for _, n in x))

    for summed in sums.layout.integrated:
        correlators, stored = summed.correlators, summed.moments.of(sums)
        weights = [run.weighed_by(counted(correlators)) for run in runs]
        for k, index in enumerate(correlators.series.indices):
            if 0 < sum(index) <= 4:
                moments = [calibrated(run, summed, correlators.slots_of(index)) for run in runs]
                stored[..., k] = stored[..., 0] * np.average(moments, weights=weights)
            if sums.calibration and summed.particles and 0 < sum(index) <= 3:
                # The first pass has the recoil too, which a component takes from there.
                by_run = sums.calibration.sums[summed.key][:, 0]
                for row, run, weight in zip(by_run, runs, weights, strict=True):
                    moment = np.average(run.product(correlators.slots_of(index)), weights=weight)
                    row[k] = row[0] * moment

    def phase(run, n):
        return np.sum(run.weight * run.total("reference", n, weighted=False))

    pooled = {n: sum(phase(run, n) for run in runs) for n in range(-2, 3)}
    for summed in sums.layout.differential:
        stored, own = summed.moments.of(sums), summed.spectrum
        weights = [x.weighed_by([(own, 0), *counted(summed.correlators)]) for x in runs]
        for (_, n, partners, is_recentred), columns in summed.correlators.columns.items():
            moments = []
            for run in runs:
                factor = run.total(own, n, weighted=False) / run.total(own, 0)
                if partners or is_recentred:
                    factor = factor - phase(run, n) / phase(run, 0) + pooled[n] / pooled[0]
                moments.append(factor * calibrated(run, summed.partners, partners))
            mean = np.average(moments, weights=weights)
            parts = [mean.real, mean.imag][: len(columns)]
            stored[..., columns] = stored[..., [WEIGHT_COLUMN]] * parts
        if summed.partner_drift:
            summed.partner_drift.of(sums)[..., 1:] = 0
