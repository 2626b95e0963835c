"""Do the error bars mean what they say?"""

import hist
import numpy as np
from common import panels, print_table, processor, repeat

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Species, Toy

PAPER = {"SPS": (0.02, 0.03), "RHIC": (0.01, 0.05)}


def paper_settings(options):
    """50,000 events of 300 particles, with unit weights."""
    count, events = (4, 4000) if options.quick else (200, 50_000)
    figure, axes = panels(2)
    rows = []
    for number, (name, (v1, v2)) in enumerate(PAPER.items()):

        def summarise(result, v2=v2):
            known = dirflow.extract(result.sums, dirflow.Extraction(v2=(v2, 0)))
            return (
                result.v1[2],
                known.v1[3],
                result.v1[3],
                result.v1[4],
                result.cumulant(1, 1, -1, -1),
            )

        toy = Toy([Species(211, v1=v1, v2=v2)], 300)
        *flows, c4 = zip(
            *repeat(toy, processor(), events, summarise, 10 + number, count), strict=True
        )
        plan = dirflow.expected_errors(events, 300, v1, v2)
        labels = ("v1{2}", "v1{3}, V2 known", "v1{3}, V2 from v2{4}", "v1{4}")
        for label, order, estimates in zip(labels, (2, 3, 3, 4), flows, strict=True):
            # v1{4} often has no root, so its errors are those of its cumulant, made linear.
            source, scale = (c4, 4 * v1**4) if order == 4 else (estimates, v1)
            values, jackknife, formula = (
                np.array([getattr(x, field) for x in source]) / scale
                for field in ("value", "jackknife_error", "analytic_error")
            )
            shown = np.nanstd(values, ddof=1), np.nanmean(jackknife), np.nanmedian(formula)
            percents = [f"{x:.1%}" for x in (*shown, plan.relative[order], plan.weak_flow[order])]
            rows.append([name, label, *percents, f"{np.mean([x.valid for x in estimates]):.0%}"])
            if "known" not in label:
                ratios = [x.value / v1 for x in estimates]
                axes[number].hist(ratios, 50, (0, 2.5), histtype="step", lw=1.5, label=label[:5])
        axes[number].set(title=name, xlabel="measured / true", ylabel="experiments")
        axes[number].legend()
    columns = ["Spread", "Jackknife", "Reported formula", "Formula, true flow", "errorstat"]
    print_table(["Setting", "Estimate", *columns, "Real roots"], rows)
    return figure


def pulls(options):
    """Experiments of 5,000 events, whose multiplicity falls from 400 to 150."""
    slope, v2 = 0.12, 0.08
    toy = Toy([Species(211, v1=lambda y, pt: slope * y, v2=v2)], (400, 150))
    axis = hist.axis.Regular(10, -1, 1, name="y")
    flow = processor(w1="y", w2="pt", spectra={"all": dirflow.Spectrum(axis)})
    truths = {
        "c{3}": (slope / 3) ** 2 * 0.6 * v2,
        "v1{3}": slope / 3,
        "v1{3}(y), 10 bins": slope * axis.centers,
        "dv1/dy": slope,
    }

    def summarise(result):
        spectrum = result.spectra["all"]
        return result.c3, result.v1[3], spectrum.v1[3], spectrum.fit_slope().slope

    found = zip(*repeat(toy, flow, 5000, summarise, 20, 6 if options.quick else 1000), strict=True)
    figure, axes = panels(3)
    rows, x = [], np.linspace(-4, 4, 200)
    for k, ((name, truth), estimates) in enumerate(zip(truths.items(), found, strict=True)):
        pull = np.ravel([(estimate.value - truth) / estimate.error for estimate in estimates])
        rows.append([name, f"{pull.mean():+.3f}", f"{pull.std():.3f}"])
        if k < len(axes):
            axes[k].hist(pull, 32, (-4, 4), density=True, alpha=0.6)
            axes[k].plot(x, np.exp(-x * x / 2) / np.sqrt(2 * np.pi), "k", lw=1)
            axes[k].set(title=name, xlabel="(measured − true) / error")
    print_table(["Quantity", "Mean", "Width"], rows)
    return figure


def coverage(options):
    """How often the interval holds the truth when c{3} is barely seen."""
    rows = []
    for number, v1 in enumerate((0.0165, 0.0195, 0.0225)):
        toy, count = Toy([Species(211, v1=v1, v2=0.12)], (150, 80)), 6 if options.quick else 2000
        found = repeat(toy, processor(), 2000, lambda r: (r.c3, r.v1[3]), 30 + number, count)
        significance = v1**2 * 0.12 / np.mean([c3.error for c3, _ in found])
        covered = np.mean([x.low <= v1 <= x.high for _, x in found])
        no_root = np.mean([not x.valid for _, x in found])
        rows.append([f"{significance:.1f}σ", f"{no_root:.0%}", f"{covered:.1%}"])
    print_table(["True c{3}", "No real root", "Coverage"], rows)
