"""The slopes of a user's own estimates, and the test for a curvature."""

import hist
import numpy as np
from common import print_table, processor, repeat

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Species, Toy

PROTONS, ANTIPROTONS = 0.15, 0.05
RAPIDITY = hist.axis.Regular(16, -1, 1, name="y")
#: The protons' cubic terms, each with its number of experiments.
CUBIC_TERMS = {0: 1500, 0.03: 150, 0.05: 150, 0.07: 150}


def summarise(result):
    v1 = {name: x.v1[3] for name, x in result.spectra.items()}
    delta, truth = v1["p"] - v1["pbar"], PROTONS - ANTIPROTONS
    pairs = result.correlations["pairs"].cumulant / result.v1[2]
    estimates = {
        "Slope of Δv1": (delta.fit_slope().slope, truth),
        "The same, of its mean over the classes": (delta.mean(0).fit_slope().slope, truth),
        "Slope of a correlation over v1{2}": (pairs.fit_slope().slope, PROTONS),
        "Mean of Δv1 × y over y": (
            (delta * RAPIDITY.centers).mean("y"),
            truth * np.mean(RAPIDITY.centers**2),
        ),
    }
    fits = [fit for by_order in result.slopes.values() for fit in by_order.values()]
    protons = result.slopes["p"][3]
    return {
        "pulls": {
            name: np.ravel((x.value - true) / x.error) for name, (x, true) in estimates.items()
        },
        "alarms": [fit.is_curved for fit in fits],
        "is_curved": protons.is_curved,
        "is_bad": protons.is_bad.any(),
        "slope": protons.slope.mean(),
    }


def experiments(number, cubic, count):
    species = [
        Species(2212, v1=lambda y, pt: PROTONS * y + cubic * y**3, v2=0.15),
        Species(-2212, v1=lambda y, pt: ANTIPROTONS * y, v2=0.15),
    ]
    flow = processor(
        w1="y",
        centrality=hist.axis.Regular(6, 0, 80, name="centrality"),
        spectra={
            "p": dirflow.Spectrum(RAPIDITY, select=lambda p: p.pdg == 2212),
            "pbar": dirflow.Spectrum(RAPIDITY, select=lambda p: p.pdg == -2212),
        },
        correlations={"pairs": [("p", 1), ("reference", -1)]},
    )
    return repeat(Toy(species, (300, 150)), flow, 4000, summarise, 290 + number, count)


def pulls_and_curvature(options):
    found = {
        cubic: experiments(k, cubic, 2 if options.quick else count)
        for k, (cubic, count) in enumerate(CUBIC_TERMS.items())
    }
    rows = []
    for name in found[0][0]["pulls"]:
        pulls = np.concatenate([x["pulls"][name] for x in found[0]])
        rows.append([name, f"{np.nanmean(pulls):+.2f}, {np.nanstd(pulls):.2f}"])
    print_table(["Estimate", "Mean and width of the pulls"], rows)

    alarms = np.concatenate([x["alarms"] for x in found[0]])
    print(f"Of {alarms.size} straight spectra and orders, {alarms.sum()} are called curved.\n")
    rows = []
    for cubic, each in found.items():
        bias = np.mean([x["slope"].value for x in each]) - PROTONS
        error = np.mean([x["slope"].error for x in each])
        shares = (f"{np.mean([x[key] for x in each]):.1%}" for key in ("is_bad", "is_curved"))
        rows.append([cubic, f"{bias / PROTONS:+.1%}, or {bias / error:+.1f}σ", *shares])
    print_table(["Cubic term", "Bias of the mean slope", "A class's χ² is bad", "Curved"], rows)
