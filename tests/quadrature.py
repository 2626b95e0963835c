"""The sums of infinitely many events in an uneven detector, by quadrature and to all orders."""

import numpy as np

from coffea_dirflow import DirectedFlowProcessor, Spectrum
from coffea_dirflow.definitions import layout
from coffea_dirflow.definitions.ensembles import COUNT_COLUMN, VARIANCE_COLUMN
from coffea_dirflow.definitions.reference_indices import harmonics_of
from coffea_dirflow.toy import Toy

DEGREE = np.pi / 180
PHI = (np.arange(360) + 0.5) * DEGREE
PLANE = np.arange(24)[:, None] * 2 * np.pi / 24


def coverage(sectors):
    """The efficiency at each PHI, from the sectors covered, in degrees."""
    return sum((PHI / DEGREE - start) % 360 < stop - start for start, stop in sectors) * 1.0


def azimuths(v1, v2):
    return 1 + 2 * v1 * np.cos(PHI - PLANE) + 2 * v2 * np.cos(2 * (PHI - PLANE))


def exact_sums(efficiency, own_efficiency, flows, own_flows, weighted, cumulants=()):
    """The sums at a fixed M, and the true V1 and V2.

    If ``weighted``, w1 = y and w2 = pT, and v_n is ``flows[n - 1]`` times w_n. The spectrum "own"
    has one bin, with its own detector and flow.
    """
    y, y_weight = np.polynomial.legendre.leggauss(4)
    x, x_weight = np.polynomial.laguerre.laggauss(4)
    # Dimensions: y, pT, reaction plane, phi.
    w1, w2 = (y[:, None, None, None], 0.3 * x[:, None, None]) if weighted else (1, 1)
    spectrum = y_weight[:, None, None, None] * (x_weight * x)[:, None, None]
    density = spectrum * efficiency * azimuths(flows[0] * w1, flows[1] * w2)
    u = {n: (w1 if abs(n) == 1 else w2) * np.exp(1j * n * PHI) for n in (1, -1, 2, -2)}
    given_plane = {n: (density * u[n]).sum((0, 1, 3)) / density.sum((0, 1, 3)) for n in u}

    flow = DirectedFlowProcessor("Track", spectra={"own": Spectrum()}, cumulants=cumulants)
    sums = flow.process(Toy().generate(0))["events"]["sums"]
    arrays = sums.arrays
    arrays["events"][:] = 1
    for k, index in enumerate(sums.definition.ensemble.series.indices):
        arrays["moments"][..., k] = np.prod([given_plane[n] for n in harmonics_of(index)], 0).mean()
    products = [u[n] * u[p] for n, p in map(harmonics_of, layout.RESPONSE_PAIRS)]
    products += [np.exp(1j * n * PHI) for n in layout.ACCEPTANCE_HARMONICS]
    arrays["response"][:] = [(density * product).sum() / density.sum() for product in products]

    own = own_efficiency * azimuths(*own_flows)
    for (_, n, partners), columns in sums.definition.spectra["own"].ensemble.columns.items():
        others = np.prod([given_plane[slot.harmonic][:, None] for slot in partners], axis=0)
        mean = np.sum(own * np.exp(1j * n * PHI) * others) / own.sum()
        arrays["bins:own"][..., columns] = [mean.real, mean.imag][: len(columns)]
    arrays["bins:own"][..., [COUNT_COLUMN, VARIANCE_COLUMN]] = 1
    squares = [(density * w * w).sum() / density.sum() for w in (w1, w2)]
    return sums, flows[0] * squares[0], flows[1] * squares[1]
