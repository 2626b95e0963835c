"""Gaps, spectator detectors, the true plane and higher orders, against the flow injected."""

from dataclasses import replace

import awkward as ak
import hist
import numpy as np
from changes import large_passes, shown
from common import large_sample, panels, print_table, processor, repeat

import coffea_dirflow as dirflow
from coffea_dirflow import ReactionPlane, ScalarProduct, Subevent, ThreeParticle
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

SLOPE, V2 = 0.1, 0.12
AXIS = hist.axis.Regular(8, -1, 1, name="y")
RINGS = [ForwardDetector("East", 8, hits=30, v1=-0.3), ForwardDetector("West", 8, hits=20, v1=0.2)]
TOY = Toy([Species(211, v1=lambda y, pt: SLOPE * y, v2=V2)], 150, forward=RINGS)
# The true ⟨w1 v1⟩. The mean of y² is 1/3 in all and 7/12 in the sides; wide channels see less flow.
IN_REFERENCE, IN_SIDES, IN_RINGS = SLOPE / 3, SLOPE * 7 / 12, np.sqrt(0.3 * 0.2) * np.sinc(1 / 8)


def vector(name, sign):
    """A ring's Q, as a function of the events."""

    def of(events):
        signal = events[name].signal
        return sign * ak.sum(signal * np.exp(1j * events[name].phi), axis=1).to_numpy()

    return of


EAST_Q, WEST_Q = vector("East", -1), vector("West", 1)
SUBEVENTS = {
    "back": Subevent(lambda p: p.y < -0.5),
    "mid": Subevent(lambda p: abs(p.y) < 0.4),
    "front": Subevent(lambda p: p.y > 0.5),
    "east": Subevent(particles="East", particle_weight="signal", w1=-1),
    "west": Subevent(particles="West", particle_weight="signal"),
    "east Q": dirflow.QVector(lambda e: EAST_Q(e).real, lambda e: EAST_Q(e).imag),
    "west plane": dirflow.Plane(lambda e: np.angle(WEST_Q(e))),
}
METHODS = {
    "gap": ThreeParticle("back", "front", "mid", symmetric=True),
    "gap to rings": ThreeParticle("east", "west", "reference", symmetric=False),
    "SP of tracks": ScalarProduct("back", "front"),
    "SP of rings": ScalarProduct("east", "west", "reference"),
    "true plane": ReactionPlane("reaction_plane"),
}


def analysis(methods, orders=(), **options):
    spectra = {"all": dirflow.Spectrum(AXIS, orders=orders)}
    return processor(w1="y", subevents=SUBEVENTS, methods=methods, spectra=spectra, **options)


def with_v2(v2, **changes):
    return replace(TOY, species=[replace(TOY.species[0], v2=v2)], **changes)


def nonflow(options):
    cases = {
        "No nonflow": TOY,
        "Decay pairs": replace(TOY, pair_fraction=0.8),
        # Across gaps it leaves two terms, which happen to cancel near V2.
        "Momentum, v2 = 0.06": with_v2(0.06, conserve_momentum=True),
        "Momentum, v2 = 0.2": with_v2(0.2, conserve_momentum=True),
    }
    events, flow = 2000 if options.quick else 2_000_000, analysis(METHODS, orders=(4, 5))
    results = {
        name: large_sample(toy, {"": flow}, events, 130 + number)[""]
        for number, (name, toy) in enumerate(cases.items())
    }
    orders = [2, 3, 4, 5, *METHODS]
    slopes = {
        name: [result.spectra["all"].fit_slope(order=order).slope for order in orders]
        for name, result in results.items()
    }
    labels = [f"v1{{{order}}}" for order in orders]
    columns = ([shown(slope, SLOPE) for slope in found] for found in slopes.values())
    print_table(["dv1/dy", *cases], zip(labels, *columns, strict=True))
    truths = {3: IN_REFERENCE, "gap": IN_SIDES}
    rows = [
        [f"v1{{{order}}}, integrated", *(shown(x.v1[order], truth) for x in results.values())]
        for order, truth in truths.items()
    ]
    for name, within in {"back": (-1, -0.5), "mid": (-0.25, 0.25), "front": (0.5, 1)}.items():
        fits = (x.spectra["all"].fit_slope(order="gap", within=within) for x in results.values())
        rows.append([f"v1{{gap}}, bins in {name}", *(shown(fit.slope, SLOPE) for fit in fits)])
    print_table(["", *cases], rows)

    figure, (left, right) = panels(2, 7.2)
    left.plot(AXIS.edges, SLOPE * AXIS.edges, "k", lw=1, label="truth")
    dirflow.plot.spectra(results["Decay pairs"], "all", order=orders, ax=left)
    left.set_title("Decay pairs")
    right.axvline(1, color="k", lw=1)
    for k, (name, found) in enumerate(slopes.items()):
        values, errors = np.transpose([(x.value, x.error) for x in found]) / SLOPE
        rows = np.arange(len(orders)) + 0.18 * (k - 1.5)
        right.errorbar(values, rows, xerr=np.nan_to_num(errors), fmt="os^v"[k], label=name)
    right.set_yticks(range(len(orders)), labels)
    right.set(xlabel="dv1/dy over the truth", ylim=(len(orders) - 0.5, -0.5))
    right.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def rings(channels, drifting):
    """Off centre and unequal. One of two channels cannot be dead, so it is only weak."""
    gains = np.where(np.arange(channels) == 1, 0.5 * (channels == 2), 1)
    east, west = (replace(ring, channels=channels) for ring in RINGS)
    if not drifting:
        return [replace(east, gains=gains, offset=(0.1, 0.05)), replace(west, offset=(-0.05, 0.1))]

    def beam(events):
        return 0.1 - 0.02 * events.run, 0.03 * events.run - 0.1

    def ageing(events):
        return gains * (1 - 0.03 * np.outer(events.run, np.arange(channels) < channels / 2))

    return [replace(east, gains=ageing, offset=beam), replace(west, offset=beam)]


def spectators(options):
    """v2 is negative, which the extraction is not told."""
    toy = with_v2(-V2, runs=range(10))
    events, methods = 2000 if options.quick else 1_000_000, {"SP": METHODS["SP of rings"]}
    rows = []
    for number, channels in enumerate((2, 8, 300)):
        steady, drifting = (replace(toy, forward=rings(channels, x)) for x in (False, True))
        results = [large_sample(steady, {"": analysis(methods)}, events, 140 + number)[""]]
        results += large_passes(drifting, analysis(methods, strata=["run"]), events, 143 + number)
        labels = "steady", "drifting, pooled", "drifting, calibrated"
        for label, result in zip(labels, results, strict=True):
            slope = result.spectra["all"].fit_slope(order="SP").slope
            flows = slope, result.v1["SP", "reference"], result.v2["SP"]
            told = any(x.code == "contradicted-sign" and "SP" in x.names for x in result.warnings)
            rows.append([f"{channels}, {label}", *map(shown, flows, (SLOPE, IN_REFERENCE, -V2))])
            rows[-1] += [result.v1["SP", "east"], result.v1["SP", "west"], "yes" if told else "no"]
    print_table(["Channels", "dv1/dy", "⟨y v1⟩", "v2", "V east", "V west", "Sign of v2 told"], rows)


def pulls(options):
    toy = replace(TOY, multiplicity=(400, 150), holes=[Hole((0, np.pi / 3))])
    methods = METHODS | {
        "gap with v2=2": replace(METHODS["gap"], v2=2),
        "SP of Q and plane": ScalarProduct("east Q", "west plane", "reference"),
        "SP of harmonic 2": ScalarProduct("back", "front", "mid", harmonic=2),
    }
    orders = [4, 5, *methods]

    def pull(estimate, truth):
        return np.nan if estimate is None else (estimate.value - truth) / estimate.error

    def summarise(result):
        spectrum, rows = result.spectra["all"], []
        for order in orders:
            v1 = spectrum.v1.get(order)
            rows.append(
                [
                    pull(*integrated_v1(result, order)),
                    # With the sign of y, or a bias in the scale would cancel.
                    pull(v1, SLOPE * AXIS.centers) * np.sign(AXIS.centers),
                    pull(v1 and spectrum.fit_slope(order=order).slope, SLOPE),
                    pull(result.v2.get(order), V2),
                    pull(spectrum.v2.get(order), V2),
                ]
            )
        return rows

    count, events = (1, 2000) if options.quick else (200, 10_000)
    found = repeat(toy, analysis(methods, orders=(4, 5)), events, summarise, 150, count)
    rows = [
        [order, *map(mean_and_width, zip(*experiments, strict=True))]
        for order, experiments in zip(orders, zip(*found, strict=True), strict=True)
    ]
    print_table(["Method", "⟨y v1⟩", "v1 in 8 bins", "dv1/dy", "v2", "v2 in 8 bins"], rows)


def integrated_v1(result, order):
    """The estimate and its truth."""
    if (order, "reference") in result.v1:
        return result.v1[order, "reference"], IN_REFERENCE
    if (order, "back") in result.v1:
        return result.v1[order], IN_SIDES
    if (order, "east") in result.v1:
        return result.v1[order], IN_RINGS
    return result.v1.get(order), IN_REFERENCE


def mean_and_width(pulls):
    pulls = np.ravel(pulls)
    if not (missing := np.isnan(pulls)).all():
        note = f" ({missing.mean():.0%} without a value)" * int(missing.any())
        return f"{np.nanmean(pulls):+.2f}, {np.nanstd(pulls):.2f}{note}"
    return ""
