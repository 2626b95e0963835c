"""v3, v4, the x and y components and ⟨px⟩, on the toy of processors/first_plane.py."""

import runpy
from dataclasses import replace
from pathlib import Path

import awkward as ak
import hist
import numpy as np
from coffea.processor import accumulate
from common import batches_of, in_parallel, panels, print_table, processor

import coffea_dirflow as dirflow
from coffea_dirflow import ScalarProduct, Subevent
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

ANALYSIS = Path(__file__).parents[2] / "processors" / "first_plane.py"
# The protons have ⟨pT⟩ = 0.9, and ⟨pT⟩ = 0.99 when weighted by the factor in their v1.
PX = 0.99


def slope(spectrum, order, term="slope"):
    return lambda result: getattr(result.slopes[spectrum][order], term)


#: By name: what takes it from a result, and its true value.
QUANTITIES = {
    "dv1/dy of protons": (slope("protons", "SP"), 0.4),
    "The same from x": (slope("protons", "x"), 0.4),
    "The same from y": (slope("protons", "y"), 0.4),
    "The same from v1{3}": (slope("protons", 3), 0.4),
    "Its cubic term": (slope("protons", "SP", "cubic"), -0.08),
    "dv1/dy of pions": (slope("pions", "SP"), -0.03),
    "d⟨px⟩/dy of protons": (slope("px of protons", "SP"), 0.4 * PX),
    "⟨pT v2⟩ of protons": (lambda result: result.v2["SP"], -0.08 * 0.9),
    "⟨pT v2⟩ from x": (lambda result: result.v2["x"], -0.08 * 0.9),
    "⟨pT v2⟩ from y": (lambda result: result.v2["y"], -0.08 * 0.9),
    "dv3/dy of protons": (lambda result: result.v3_slopes["protons"]["SP"].slope, -0.03),
    "⟨v3⟩ of protons": (lambda result: result.v3["SP"], 0.012),
    "v4 of protons": (lambda result: result.v4["SP"], 0.01),
}


def experiment(is_changing, events, seed):
    """Give the sums of one experiment. One with a changing detector takes both passes."""
    module = runpy.run_path(str(ANALYSIS))
    toy, flow = module["TOY"], module["processor"]
    if is_changing:

        def beam(events):
            return 0.03 * (events.run % 5), -0.04 * (events.run % 2)

        dead = Hole((2, 2.5), efficiency=lambda events: events.run < 5)
        rings = [replace(x, offset=beam) for x in toy.forward]
        toy = replace(toy, holes=[*toy.holes, dead], forward=rings, runs=range(10))
        flow = module["analysis"](strata="run")
    batches = list(batches_of(toy, events, seed))
    if is_changing:
        flow = flow.calibrated(accumulate(map(flow.process, batches)))
    return accumulate(map(flow.process, batches))["events"]["sums"], flow.extraction


def pulls_of(is_changing, events, seed):
    sums, extraction = experiment(is_changing, events, seed)
    result = dirflow.FlowResult(sums, extraction)
    wide = result.average_classes()
    found = [(pick(wide), truth) for pick, truth in QUANTITIES.values()]
    values = [(x.value / truth, (x.value - truth) / x.error) for x, truth in found]
    return values, {x.code for x in result.warnings}, sums


def pulls(options):
    count, events = (2, 2000) if options.quick else (200, 20_000)
    columns, header = [], [""]
    for is_changing in (False, True):
        seeds = [(280 + is_changing, k) for k in range(count)]
        found = in_parallel(lambda seed, x=is_changing: pulls_of(x, events, seed), seeds)
        ratios, pulls = np.array([values for values, _, _ in found]).T
        columns.append([f"{x.mean():.4f} ± {x.std() / np.sqrt(count):.4f}" for x in ratios])
        columns.append([f"{x.mean():+.2f}, {x.std():.2f}" for x in pulls])
        header += ["Changing" if is_changing else "Steady", "Pulls"]
        codes, counts = np.unique([x for _, own, _ in found for x in own], return_counts=True)
        print(
            f"{header[-2]}, warned of in {count}:",
            dict(zip(codes.tolist(), counts.tolist(), strict=True)),
        )
        if not is_changing:
            steady = accumulate(sums for _, _, sums in found)
    print_table(header, zip(QUANTITIES, *columns, strict=True))

    choices = dirflow.Extraction(v2=2, v2_sign=-1, average_classes=True)
    result, y = dirflow.FlowResult(steady, choices), np.linspace(-1, 0.2)
    figure, (left, middle, right) = panels(3)
    left.plot(y, 0.4 * y - 0.08 * y**3, "k", lw=1, label="truth")
    dirflow.plot.spectra(result, "protons", order=["x", "y"], ax=left)
    middle.plot(y, PX * (0.4 * y - 0.08 * y**3), "k", lw=1, label="truth")
    dirflow.plot.spectra(result, "px of protons", order="SP", ax=middle)
    right.plot(y, -0.03 * y, "k", lw=1, label="truth")
    dirflow.plot.spectra(result, "protons", harmonic=3, ax=right)
    return figure


V3_SLOPE, V4 = -0.06, 0.04
STRONG = Toy(
    [Species(2212, v1=lambda y, pt: 0.3 * y, v2=-0.06, v3=lambda y, pt: V3_SLOPE * y, v4=V4)],
    100,
    aligned_v3=True,
    forward=[
        ForwardDetector("East", 12, 40, -0.3, 0.05),
        ForwardDetector("West", 12, 40, 0.3, 0.05),
    ],
)


def with_vectors(events):
    for name in ("East", "West"):
        q = ak.sum(events[name].signal * np.exp(1j * events[name].phi), axis=1).to_numpy()
        events[f"{name}_x"], events[f"{name}_y"], events[f"{name}_psi"] = (
            q.real,
            q.imag,
            np.angle(q),
        )
    return events


SUBEVENTS = {
    "back": Subevent(lambda p: p.y < -0.5),
    "front": Subevent(lambda p: p.y > 0.5),
    "east": Subevent(particles="East", particle_weight="signal", w1=-1),
    "west": Subevent(particles="West", particle_weight="signal"),
    "east Q": dirflow.QVector("East_x", "East_y", sign=-1),
    "west Q": dirflow.QVector("West_x", "West_y"),
    "east Ψ": dirflow.Plane("East_psi", sign=-1),
    "west Ψ": dirflow.Plane("West_psi"),
}
SIDES = {
    "Tracks": ("back", "front"),
    "Channels": ("east", "west"),
    "Vectors": ("east Q", "west Q"),
    "Planes": ("east Ψ", "west Ψ"),
}


def large_result(toy, methods, events, study, change=with_vectors):
    spectra = {"all": dirflow.Spectrum(hist.axis.Regular(4, -1, 1, name="y"))}
    flow = processor(w1="y", subevents=SUBEVENTS, methods=methods, spectra=spectra, prepare=change)

    def part(k):
        return accumulate(map(flow.process, batches_of(toy, events // 4, (study, k))))

    sums = accumulate(in_parallel(part, range(4)))["events"]["sums"]
    return dirflow.FlowResult(sums, dirflow.Extraction(v2=2, v2_sign=-1))


def sides(options):
    def rings(**changes):
        return [replace(x, **changes) for x in STRONG.forward]

    dead = [0, *[1] * 11]
    cases = {
        "Plain": STRONG,
        "Four channels": replace(STRONG, forward=rings(channels=4)),
        "Tracks from 140 to 60": replace(STRONG, multiplicity=(140, 60)),
        "All flow fluctuates by 15%": replace(
            STRONG, fluctuations=dict.fromkeys((1, 2, 3, 4), 0.15)
        ),
        "A 60° hole in the tracks": replace(STRONG, holes=[Hole((0, np.pi / 3))]),
        "A 30° hole and a dead channel": replace(
            STRONG, holes=[Hole((0, np.pi / 6))], forward=rings(gains=dead)
        ),
    }
    methods = {name: ScalarProduct(*x, up_to=4) for name, x in SIDES.items()}
    rows = []
    for k, (case, toy) in enumerate(cases.items()):
        result = large_result(toy, methods, 2000 if options.quick else 1_000_000, 282 + k)
        warned = {
            name
            for x in result.warnings
            if x.code in ("uneven-sides", "changing-detector")
            for name in x.names
        }
        cells = []
        for name in SIDES:
            v3, v4 = result.v3_slopes["all"][name].slope / V3_SLOPE, result.v4[name] / V4
            cells.append(
                f"{v3.value:.3f}({1e3 * v3.error:.0f}), {v4.value:.3f}({1e3 * v4.error:.0f})"
                + " !" * (name in warned)
            )
        rows.append([case, *cells])
    print_table(["", *SIDES], rows)


def in_a_field(events):
    """A field along y bends an event's tracks along x, by a net charge that fluctuates."""
    rng = np.random.default_rng(int(1e9 * ak.sum(abs(events.reaction_plane))))
    bend = 2 * rng.normal(0, 0.05, len(events)) * np.sin(events.Track.phi)
    return with_vectors(ak.with_field(events, events.Track.phi - bend, ("Track", "phi")))


def with_gains(events):
    events = with_vectors(events)
    events["East_x"], events["West_x"] = 2 * events.East_x, 2 * events.West_x
    return events


def components(options):
    rectangle = [Hole((1.2, 1.9)), Hole((-1.9, -1.2))]
    gains = 1 + 0.5 * np.cos((2 * np.arange(12) - 11) * np.pi / 6)
    oblong = replace(
        STRONG, holes=rectangle, forward=[replace(x, gains=gains) for x in STRONG.forward]
    )
    tracks = ("front", "west", "east")
    cases = {
        "Rectangular tracker and channels": (oblong, SIDES["Channels"], with_vectors),
        "Vectors with twice the gain along x": (STRONG, SIDES["Vectors"], with_gains),
        "Tracks that a field bends along x": (STRONG, tracks, in_a_field),
    }
    rows = []
    for k, (case, (toy, subevents, change)) in enumerate(cases.items()):
        methods = {x or "whole": ScalarProduct(*subevents, component=x) for x in ("x", "y", None)}
        result = large_result(toy, methods, 2000 if options.quick else 400_000, 290 + k, change)
        forward = (result.spectra["all"].v1[x, subevents[0]][3] / (0.3 * 0.75) for x in methods)
        warned = sorted(
            {
                f"`{x.code}` for {', '.join(x.names)}"
                for x in result.warnings
                if set(x.names) & set(methods)
            }
        )
        rows.append([case, *forward, "; ".join(warned)])
    print_table(["v1 at 0.5 < y < 1", "x", "y", "Whole", "Warnings"], rows)
