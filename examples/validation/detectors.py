"""Known flow through bad detectors, and with negative signs."""

from dataclasses import replace

import hist
import numpy as np
from common import large_sample, panels, print_table, processor

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Hole, Species, Toy

SLOPE, V2_PER_GEV, THIRD = 0.06, 0.08, 2 * np.pi / 3
AXIS = hist.axis.Regular(8, -1, 1, name="y")
SPECTRA = {"all": dirflow.Spectrum(AXIS)}
DETECTORS = {
    "Uniform": [],
    "60° hole": [Hole((0, THIRD / 2))],
    "120° hole": [Hole((0, THIRD))],
    "Two 90° arms": [Hole((0, np.pi / 2)), Hole((-np.pi, -np.pi / 2))],
    "120° hole at y > 0": [Hole((0, THIRD), y=(0, 1))],
}
FLOWING = Toy(
    [Species(211, v1=lambda y, pt: SLOPE * y, v2=lambda y, pt: V2_PER_GEV * np.minimum(pt, 4))],
    (500, 350),
)


def ratio(estimate, truth):
    return f"{estimate.value / truth:.3f} ± {estimate.error / abs(truth):.3f}"


def holes(options):
    events = 4000 if options.quick else 400_000
    weights = {"w1": "y", "w2": "pt", "spectra": SPECTRA}
    flows = {
        "series": processor(**weights),
        "grid": processor(multiplicity=130, r0=0.5, **weights),
        "unit": processor(
            reference=lambda p: p.y > 0, spectra={"all": dirflow.Spectrum(select=lambda p: p.y > 0)}
        ),
    }
    figure, axes = panels(2)
    weighted, unit, empty = [], [], []
    for number, (name, sectors) in enumerate(DETECTORS.items()):
        toy = replace(FLOWING, holes=sectors)
        results = large_sample(toy, flows, events, 50 + number)
        series, grid, plain = results.values()
        raw = {
            key: dirflow.extract(x.sums, dirflow.Extraction(correct_acceptance=False))
            for key, x in results.items()
        }
        # Both hemispheres have the same ⟨y²⟩, so no hole changes the truth.
        weighted.append([name, f"{series.acceptance.factors['c{3}']:.3f}"])
        weighted[-1] += [ratio(x.v1[3], SLOPE / 3) for x in (raw["series"], series, grid)]
        weighted[-1] += [ratio(x.spectra["all"].fit_slope().slope, SLOPE) for x in (series, grid)]
        unit.append([name, f"{plain.acceptance.factors['c{3}']:.3f}"])
        unit[-1] += [ratio(x.v1[3], SLOPE / 2) for x in (raw["unit"], plain, plain.spectra["all"])]
        for ax, shown in zip(axes, (raw["series"], series), strict=True):
            v1 = shown.spectra["all"].v1[3]
            x = AXIS.centers + 0.03 * (number - 2)
            ax.errorbar(
                x, v1.value - SLOPE * AXIS.centers, v1.error, fmt="os^vD"[number], ms=4, label=name
            )

        no_flow = replace(toy, species=[Species(211)])
        nothing = large_sample(no_flow, {"": processor(spectra=SPECTRA)}, events // 4, 60 + number)[
            ""
        ]
        c3, d3, correlator = nothing.c3, nothing.spectra["all"].d3, nothing.correlator(1, 1, -2)
        empty.append([name, f"{correlator.value / correlator.error:+.0f}σ"])
        empty[-1] += [f"{c3.value / c3.error:+.1f}σ", f"{np.sum((d3.value / d3.error) ** 2):.1f}"]
    for ax, title in zip(axes, ("Uncorrected", "Corrected"), strict=True):
        ax.axhline(0, color="0.5", lw=0.8)
        ax.set(title=title, xlabel="y", ylabel="v1{3} − truth", ylim=(-0.015, 0.015))
    axes[1].legend(fontsize="small", ncols=2)
    print_table(
        ["Detector", "Factor", "Uncorrected", "Series", "Grid", "dv1/dy, series", "dv1/dy, grid"],
        weighted,
    )
    print_table(["Detector", "Factor", "Uncorrected", "Integrated", "Differential"], unit)
    print_table(["Detector", "Plain correlator", "c{3}", "χ² of d{3}, 8 bins"], empty)
    return figure


def higher_orders(options):
    """Unit weights and a v2 well above v1, where the first order is furthest off."""
    rows, flows = [], {"": processor(spectra={"bin": dirflow.Spectrum(select=lambda p: p.y > 0.5)})}
    for number, (v1, v2, size, events) in enumerate(
        [(0.01, 0.05, 4000, 200_000), (0.03, 0.15, 600, 400_000)]
    ):
        toy = Toy([Species(211, v1=v1, v2=v2)], size, holes=DETECTORS["60° hole"])
        result = large_sample(toy, flows, 1000 if options.quick else events, 80 + number)[""]
        rows.append([f"{v1:.0%}", f"{v2:.0%}", f"{events:,} × {size:,}"])
        rows[-1] += [ratio(x.v1[3], v1) for x in (result, result.spectra["bin"])]
    print_table(["v1", "v2", "Events × particles", "Integrated", "0.5 < y < 1"], rows)


def signs(options):
    figure, axes = panels(2, 7.2)
    rows = []
    for number, (s1, s2) in enumerate([(1, -1), (-1, 1), (-1, -1)]):
        toy = Toy([Species(211, v1=lambda y, pt, s=s1: s * SLOPE * y, v2=s2 * 0.06)], (400, 200))
        flow = {"": processor(w1="y", spectra=SPECTRA)}
        default = large_sample(toy, flow, 8000 if options.quick else 100_000, 70 + number)[""]
        result = dirflow.extract(default.sums, dirflow.Extraction(v1_sign=s1, v2_sign=s2))
        warned = any(warning.code == "wrong-v2-sign" for warning in default.warnings)
        slope = result.spectra["all"].fit_slope().slope
        rows.append(
            [
                s1 * SLOPE,
                s2 * 0.06,
                slope,
                result.v2[4],
                "warns of the sign of v2" if warned else "gives v1 reversed",
            ]
        )
        if number < len(axes):
            dirflow.plot.spectra(result, fit=True, ax=axes[number])
            axes[number].set_title(f"true dv1/dy = {s1 * SLOPE}, v2 = {s2 * 0.06}")
    print_table(["True dv1/dy", "True v2", "dv1/dy", "v2{4}", "Without the options"], rows)
    return figure
