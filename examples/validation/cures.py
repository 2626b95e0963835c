"""A hole on one side, momentum conservation, an even dipole and twins: each bias, and its cure.

Each experiment takes its weights, its ⟨w1⟩ and its K from its own events.
"""

import warnings
from dataclasses import replace
from functools import partial

import awkward as ak
import hist
import numpy as np
from common import batches_of, in_parallel, print_table
from methods import mean_and_width

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, ScalarProduct, Spectrum, Subevent, ThreeParticle
from coffea_dirflow.toy import Species, Toy

DEGREE = np.pi / 180
AXIS = hist.axis.Regular(4, -1, 1, name="y")
FORWARD = hist.axis.Regular(6, -0.2, 1, name="y")
HEADER = ["Case", "Quantity", "Without the cure", "With it", "Pulls", "Warned without", "With it"]


def between(low, high):
    return lambda p: (low < p.y) & (p.y < high)


GAPS = {
    "back": Subevent(between(-1, -0.5)),
    "mid": Subevent(between(-0.4, 0.4)),
    "front": Subevent(between(0.5, 1)),
}


def analysis(axis=AXIS, **options):
    defaults = {"w1": "y", "w2": "pt", "spectra": {"all": Spectrum(axis)}}
    return dirflow.DirectedFlowProcessor("Track", **defaults | options)


def result_of(flow, events):
    """With both passes, if there are strata."""
    out = flow.process(events)
    if flow.needs_calibration:
        out = flow.calibrated(out).process(events)
    return flow.postprocess(out)["events"]["result"]


def events_of(toy, count, seed):
    return ak.concatenate(list(batches_of(toy, count, seed)))


def true_flow(events, n, select, weight=None):
    """⟨weight cos n(φ - Φ)⟩ of the selected particles."""
    tracks = events.Track[select(events.Track)]
    values = np.cos(n * (tracks.phi - events.reaction_plane)) * (tracks[weight] if weight else 1)
    return np.mean(ak.flatten(values).to_numpy(), dtype=float)


def summary(before, after, codes, quantities):
    """What one experiment tells. The ``quantities`` are pairs of a function and its truth."""
    is_warned = [any(x.code in codes for x in result.warnings) for result in (before, after)]
    return {
        name: (pick(before).value, pick(after).value, pick(after).error, truth, *is_warned)
        for name, (pick, truth) in quantities.items()
    }


def _quietly(experiment, seed):
    warnings.simplefilter("ignore", dirflow.FlowWarning)
    return experiment(seed)


def rows_of(experiment, study, options):
    """Repeat an experiment that gives a `summary` for each case, and yield the table's rows."""
    seeds = [(study, k) for k in range(1 if options.quick else 200)]
    found = in_parallel(partial(_quietly, experiment), seeds)
    for case, quantities in found[0].items():
        for k, name in enumerate(quantities):
            before, after, error, truths, *warned = np.array(
                [x[case][name] for x in found], float
            ).T
            truth = truths.mean()
            counts = (f"{x.sum():.0f}" if k == 0 and np.isfinite(x[0]) else "" for x in warned)
            pulls = mean_and_width((after - truth) / error * np.sign(truth))
            yield [case * (k == 0), name, ratio(before, truth), ratio(after, truth), pulls, *counts]


def ratio(values, truth):
    has_value = np.isfinite(values)
    if has_value.mean() < 0.9:
        return f"no value in {1 - has_value.mean():.0%}"
    ratios = values[has_value] / truth
    return f"{ratios.mean():.3f} ± {ratios.std() / np.sqrt(len(ratios)):.3f}"


def saturating(size):
    """Its mean over the toy's pT is about ``size``."""
    return lambda y, pt: size * np.tanh(pt / 0.4) / 0.77


COLLIDER = Species(
    211, v1=lambda y, pt: 0.03 * y, v2=saturating(0.22), v3=saturating(0.04), v4=saturating(0.075)
)


def with_hole(events, start, width, y=0):
    """Without the particles beyond ``y`` in a sector, which may differ from event to event."""
    tracks = events.Track
    is_seen = ((tracks.phi - start) % (2 * np.pi) > width) | (tracks.y < y)
    return ak.with_field(events, tracks[is_seen], "Track")


def through_holes(size, seed):
    emitted = events_of(Toy([COLLIDER], 1000, runs=range(4)), size, seed)
    run = emitted.run.to_numpy()
    cases = {
        "30° at y > 0": (with_hole(emitted, 0, 30 * DEGREE), None),
        "60° at y > 0": (with_hole(emitted, 0, 60 * DEGREE), None),
        "45° at y > 0, in two of four runs": (
            with_hole(emitted, run, (run % 2) * 45 * DEGREE),
            ["run"],
        ),
    }
    found = {}
    for name, (events, strata) in cases.items():
        plain = analysis(strata=strata)
        first = plain.process(events)["events"]
        weights = dirflow.flattening_weights(
            first["acceptance"], strata=first.get("calibration"), harmonics=4
        )
        sums = (
            plain.calibrated(first).process(events)["events"]["sums"] if strata else first["sums"]
        )
        after = result_of(analysis(strata=strata, particle_weight=weights), events)
        quantities = {
            "v1{3}": (lambda r: r.v1[3], 0.01),
            "Its bin y > 0.5": (lambda r: r.spectra["all"].v1[3][3], 0.0225),
            "dv1/dy": (lambda r: r.slopes["all"][3].slope, 0.03),
        }
        found[name] = summary(dirflow.extract(sums), after, ["flow-leak"], quantities)
    return found


def holes(options):
    experiment = partial(through_holes, 200 if options.quick else 3000)
    print_table(HEADER, rows_of(experiment, 200, options))


def thermal(number, slope, **options):
    species = Species(211, v1=lambda y, pt: slope * y, v2=lambda y, pt: np.minimum(0.15 * pt, 0.4))
    return Toy([species], number, conserve_momentum="statistical", **options)


def corrected(before, order):
    k = before.fit_recoil("all", order)
    return k, dirflow.extract(before.sums, Extraction(recoil=k)) if k.valid else before


def on_fixed_target(events, number, **options):
    """K is fitted to v1{2}, as these events have no decays."""
    seen, outer = between(-0.2, 1), between(0.8, 1)
    subevents = {"a": between(0.2, 0.5), "b": between(0.7, 1), "c": between(0.5, 0.7)}
    flow = analysis(
        FORWARD,
        reference=seen,
        recoil="pt",
        subevents={name: Subevent(x) for name, x in subevents.items()},
        methods={"SP": ScalarProduct("a", "b", "c")},
        **options,
    )
    before = result_of(flow, events)
    k, after = corrected(before, 2)
    v1 = true_flow(events, 1, seen, "y")
    quantities = {
        "v1{2}": (lambda r: r.v1[2], v1),
        "v1{3}": (lambda r: r.v1[3], v1),
        "Its bin y > 0.8": (lambda r: r.spectra["all"].v1[3][5], true_flow(events, 1, outer)),
        "v2 by SP": (lambda r: r.v2["SP"], true_flow(events, 2, seen, "pt")),
        "K": (lambda r: k, 0.54 * number),
    }
    return summary(before, after, ["momentum-conservation"], quantities)


def in_a_collider(events, number):
    axis = hist.axis.Regular(8, -1, 1, name="y")
    flow = analysis(
        axis, recoil="pt", subevents=GAPS, methods={"SP": ScalarProduct("back", "front")}
    )
    before = result_of(flow, events)
    k, after = corrected(before, "SP")
    quantities = {
        "v1 by SP": (lambda r: r.v1["SP"], true_flow(events, 1, lambda p: abs(p.y) > 0.5, "y")),
        "v2 by SP": (lambda r: r.v2["SP"], true_flow(events, 2, between(-1, 1), "pt")),
        "K": (lambda r: k, 0.54 * number),
    }
    return summary(before, after, ["momentum-conservation"], quantities)


def with_few_particles(size, seed):
    events = events_of(thermal(150, 0.24, runs=range(3)), size, seed)
    moving = with_hole(events, 2 * events.run.to_numpy(), 60 * DEGREE, y=-1)
    return {
        "Fixed target, N = 150": on_fixed_target(events, 150),
        "The same, with a 60° hole that moves": on_fixed_target(moving, 150, strata=["run"]),
    }


def with_many_particles(size, seed):
    events = events_of(thermal(400, 0.08), size, seed)
    return {
        "Fixed target, N = 400": on_fixed_target(events, 400),
        "Collider, N = 400": in_a_collider(events, 400),
    }


def recoil(options):
    size = 300 if options.quick else 6000
    rows = rows_of(partial(with_few_particles, size), 201, options)
    print_table(HEADER, [*rows, *rows_of(partial(with_many_particles, size), 202, options)])


def with_a_dipole(size, seed):
    """The dipole is put in by losing particles, and a tenth more is lost at y > 0."""
    rng = np.random.default_rng((*seed, 1))
    events = events_of(Toy([replace(COLLIDER, v3=0, v4=0)], 1500), size, seed)
    tracks = events.Track
    across = rng.choice([-1, 1], size) * np.sin(tracks.phi - events.reaction_plane)
    dipole = 0.15 * np.minimum(tracks.pt - 0.9, 0.9) * across
    kept = (1 + 2 * dipole) / 1.27 * np.where(tracks.y > 0, 0.9, 1)
    events["Track"] = tracks[ak.unflatten(rng.random(1500 * size), 1500) < kept]

    before = result_of(analysis(), events)
    after = result_of(analysis(w1=lambda p: p.y - before.mean_w1.value), events)
    quantities = {
        "v1{3} at y < −0.5": (lambda r: r.spectra["all"].v1[3][0], -0.0225),
        "v1{3} at y > 0.5": (lambda r: r.spectra["all"].v1[3][3], 0.0225),
    }
    codes = ["bad-fit", "offset-at-midrapidity"]
    return {"An even dipole": summary(before, after, codes, quantities)}


def with_twins(size, seed):
    """Without the cure, the bin is measured through "mid", as any bin outside it is."""
    toy = Toy([Species(211, v1=lambda y, pt: 0.3 * y, v2=0.12)], 60, pair_fraction=0.2)
    flow = analysis(
        w2=1,
        spectra={"inside": Spectrum(select=between(-0.4, 0.4), sign="y")},
        subevents=GAPS,
        methods={"gap": ThreeParticle("back", "front", "mid", symmetric=True, v2=2)},
        correlations={"through": [("inside", 1), ("front", 1), ("mid", -2)]},
    )
    result = result_of(flow, events_of(toy, size, seed))
    before = result.correlations["through"].cumulant / (result.v1["gap"] * result.v2["gap"])
    after = result.spectra["inside"].v1["gap"]
    is_warned = any(x.code == "bins-without-gap" for x in result.warnings)
    # The cure is not optional, so there is no result without it that could warn.
    found = before.value, after.value, after.error, 0.06, np.nan, is_warned
    return {"20% twins": {"A bin inside c": found}}


def others(options):
    dipole = rows_of(partial(with_a_dipole, 100 if options.quick else 6000), 203, options)
    twins = rows_of(partial(with_twins, 500 if options.quick else 40_000), 204, options)
    print_table(HEADER, [*dipole, *twins])
