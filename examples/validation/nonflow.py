"""What decay pairs and momentum conservation leave in v1{2} and v1{3}."""

import hist
import numpy as np
from common import large_sample, panels, print_table, processor

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Species, Toy

M, SLOPE, V2, PAIRED = 300, 0.12, 0.06, 0.3
MEAN_PT, MEAN_PT2 = 0.6, 0.54
AXIS = hist.axis.Regular(10, -1, 1, name="y")
SPECIES = [Species(211, v1=lambda y, pt: SLOPE * y, v2=V2)]


def shift(estimate, truth):
    return f"{estimate.value / truth - 1:+.1%} ± {estimate.error / truth:.1%}"


def biases(options):
    """The reference is the forward hemisphere, where no symmetry cancels the recoil."""
    events, v1 = 8000 if options.quick else 1_000_000, SLOPE / 2
    spectra = {
        "all": dirflow.Spectrum(AXIS),
        "middle": dirflow.Spectrum(select=lambda p: abs(p.y) < 0.2),
    }
    flows = {
        "forward": processor(reference=lambda p: p.y > 0, spectra=spectra),
        "odd": processor(w1="y"),
    }
    # The share f of the forward pairs that are twins. In c1{2}, recoil acts as a negative share.
    cases = {
        "None": (Toy(SPECIES, M), 0),
        "Decay pairs": (Toy(SPECIES, M, pair_fraction=PAIRED), PAIRED / (M / 2)),
        "Momentum conservation": (
            Toy(SPECIES, M, conserve_momentum=True),
            (MEAN_PT2 / (4 * MEAN_PT**2) - 1) / M,
        ),
    }
    figure, axes = panels(2)
    rows, cumulants = [], []
    for number, (name, (toy, f)) in enumerate(cases.items()):
        results = large_sample(toy, flows, events, 40 + number)
        forward, odd = results["forward"], results["odd"]
        middle = forward.spectra["middle"]
        integrated = [shift(forward.v1[k], v1) for k in (2, 3)]
        rows.append([name, *integrated, middle.v1[2], middle.v1[3]])
        rows[-1] += [shift(odd.v1[k], SLOPE / 3) for k in (2, 3)]
        c2, c3 = forward.cumulant(1, -1), forward.c3
        expected = f"{1e5 * f * (V2**2 + 2 * v1**2):.2f}"
        excess = f"{1e5 * (c3.value - v1**2 * V2):.2f} ± {1e5 * c3.error:.2f}"
        cumulants.append(
            [name, f"{1e3 * (c2.value - v1**2):.3f}", f"{1e3 * f:.3f}", excess, expected]
        )
        if number:
            ax = axes[number - 1]
            ax.plot(AXIS.edges, SLOPE * AXIS.edges, "k", lw=1, label="truth")
            for order in (2, 3):
                flow = forward.spectra["all"].v1[order]
                errors = np.nan_to_num(flow.error)
                ax.errorbar(
                    AXIS.centers, flow.value, errors, fmt="so"[order - 2], label=f"v1{{{order}}}"
                )
            ax.set(title=name, xlabel="y", ylabel="v1")
            ax.legend()
    header = [
        "v1{2}",
        "v1{3}",
        "v1{2} at y ≈ 0",
        "v1{3} at y ≈ 0",
        "v1{2}, w1 = y",
        "v1{3}, w1 = y",
    ]
    print_table(["Nonflow", *header], rows)
    print_table(
        ["Nonflow", "Excess in 10³ c1{2}", "10³ f", "Excess in 10⁵ c{3}", "10⁵ f (v2² + 2 v1²)"],
        cumulants,
    )
    return figure
