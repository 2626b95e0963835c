"""The errors of differences, ratios, averages and systematic variations."""

import warnings
from functools import partial

import hist
import numpy as np
from coffea.processor import accumulate
from common import batches_of, in_parallel, print_table, processor
from scipy.stats import gamma

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Hole, Species, Toy

PROTONS, ANTIPROTONS, MISTAKEN = 0.15, 0.05, 0.1
NINTH_OF_PT = gamma.ppf(1 / 9, 2, scale=0.3)
RAPIDITY = hist.axis.Regular(8, -1, 1, name="y")
SPECIES = [
    Species(2212, v1=lambda y, pt: PROTONS * y, v2=0.1),
    Species(-2212, v1=lambda y, pt: ANTIPROTONS * y, v2=0.1),
]


def spectra(protons=lambda p: p.pdg == 2212):
    return {
        "p": dirflow.Spectrum(RAPIDITY, select=protons),
        "pbar": dirflow.Spectrum(RAPIDITY, select=lambda p: p.pdg == -2212),
    }


def impure(tracks):
    """A ninth of the antiprotons join the protons, and so make up a tenth of them."""
    return (tracks.pdg == 2212) | (tracks.pt < NINTH_OF_PT)


VARIATIONS = {
    "Reference pT > 0.2 GeV": {"reference": lambda p: p.pt > 0.2},
    "Events with vz < 20 cm": {"prepare": lambda events: events[events.vz < 20]},
    "Protons with pT > 0.2 GeV": {"spectra": spectra(lambda p: (p.pdg == 2212) & (p.pt > 0.2))},
    "V2 from v2{2}": {"extraction": dirflow.Extraction(v2=2)},
    "Impure protons": {"spectra": spectra(impure)},
}


def slope(result, name="p"):
    return result.slopes[name][3].slope


def pull(estimate, truth=0):
    return np.ravel((estimate.value - truth) / estimate.error)


def experiment(strata, number):
    warnings.simplefilter("ignore", dirflow.FlowWarning)
    dying = Hole((0, 1), y=(0, 1), efficiency=lambda events: events.run < 3)
    toy = Toy(SPECIES, (300, 150), holes=[dying] * strata, runs=range(4), vertex=(-30, 30))
    classes = hist.axis.Variable([0, 30, 80], name="centrality")
    options = {"w1": "y", "spectra": spectra(), "centrality": classes, "strata": ["run"] * strata}
    study = dirflow.Systematics(processor(**options), {k: [x] for k, x in VARIATIONS.items()})
    batches = list(batches_of(toy, 4000, (90 + strata, number)))
    if strata:
        study = study.calibrated(accumulate(map(study.process, batches)))
    out = study.postprocess(accumulate(map(study.process, batches)))["events"]
    result, budget = out["result"], out["systematics"].budget(slope)
    v1 = {name: x.v1[3] for name, x in result.spectra.items()}
    delta = PROTONS - ANTIPROTONS
    pulls = {name: pull(x) for name, (x,) in budget.differences.items()} | {
        "Δv1(y), 8 bins": pull(v1["p"] - v1["pbar"], delta * RAPIDITY.centers),
        "Difference of the slopes": pull(slope(result) - slope(result, "pbar"), delta),
        "v1{3} / v1{2}": pull(result.v1[3] / result.v1[2], 1),
        "Slope averaged over the classes": pull(slope(result.average_classes()), PROTONS),
    }
    (shift,) = budget.differences["Impure protons"]
    pulls["Impure protons"] = pull(shift, -MISTAKEN * delta)
    is_bad = any(fits[3].warning for fits in result.slopes.values())
    return pulls, -shift.value, budget.sources["Impure protons"], is_bad


def pulls(options):
    counts = (1, 1) if options.quick else (600, 300)
    found = [in_parallel(partial(experiment, k), range(n)) for k, n in enumerate(counts)]
    rows = []
    for name in found[0][0][0]:
        samples = (np.concatenate([x[0][name] for x in each]) for each in found)
        rows.append([name, *(f"{x.mean():+.2f}, {x.std():.2f}" for x in samples)])
    print_table(["Pull", "Steady detector", "Calibrated"], rows)
    rows = []
    for name, k in (("−Δ", 1), ("Contribution", 2)):
        samples = (np.concatenate([x[k] for x in each]) for each in found)
        rows.append([name, *(f"{x.mean():.5f} ± {x.std() / len(x) ** 0.5:.5f}" for x in samples)])
    rows.append(["Experiments with a bad fit", *(sum(x[3] for x in each) for each in found)])
    print_table(["", "Steady detector", "Calibrated"], rows)
