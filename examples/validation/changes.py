"""Known flow through detectors that change from run to run, or with the vertex."""

import warnings
from dataclasses import replace
from functools import partial

import awkward as ak
import hist
import numpy as np
from coffea.processor import accumulate
from common import batches_of, in_parallel, large_sample, print_table, processor, repeat
from detectors import SPECTRA, ratio

import coffea_dirflow as dirflow
from coffea_dirflow.toy import Hole, Species, Toy

SECTOR, SLOPE, V1 = np.pi / 6, 0.12, 0.02
VERTEX = hist.axis.Regular(40, -30, 30, name="vz")
EVEN = Toy([Species(211, v1=V1, v2=0.06)], 400, runs=range(10), vertex=(-30, 30))
ODD = replace(
    EVEN,
    species=[Species(211, v1=lambda y, pt: SLOPE * y, v2=lambda y, pt: 0.1 * np.minimum(pt, 3))],
    multiplicity=(400, 150),
)


def cases(toy, sector):
    """Each detector's toy and strata. The sector dies in a fifth of the runs."""
    holes = {
        "A sector dies": (replace(sector, efficiency=lambda e: e.run % 10 < 8), ["run"]),
        "A hole moves": (Hole(lambda e: (0.2 * e.run, 0.2 * e.run + 2 * SECTOR)), ["run"]),
        "Follows the vertex": (Hole((0, 2 * SECTOR), lambda e: (e.vz / 30, 1)), [VERTEX]),
    }
    return {name: (replace(toy, holes=[hole]), strata) for name, (hole, strata) in holes.items()}


class UnitWeights:
    cases = cases(EVEN, Hole((0, SECTOR)))
    options = {"spectra": {"all": dirflow.Spectrum(select=lambda p: p.y > 0)}}  # noqa: RUF012
    last = "v1{3} at y > 0"

    @staticmethod
    def truths(toy, quick):
        return V1, V1, V1

    @staticmethod
    def estimates(result):
        return result.v1[2], result.v1[3], result.spectra["all"].v1[3]


class OddWeights:
    cases = cases(ODD, Hole((0, 2 * SECTOR), y=(0, 1)))
    options = {"w1": "y", "w2": "pt", "spectra": SPECTRA}  # noqa: RUF012
    last = "dv1/dy"

    @staticmethod
    def truths(toy, quick):
        """A hole that depends on y changes ⟨y v1⟩ of the particles seen."""
        tracks = toy.generate(500 if quick else 20_000).Track
        v1 = np.average(ak.mean(tracks.y * tracks.v1, axis=1), weights=ak.num(tracks) ** 3)
        return v1, v1, SLOPE

    @staticmethod
    def estimates(result):
        return result.v1[2], result.v1[3], result.spectra["all"].fit_slope().slope


def one_pass(flow, batches):
    return accumulate(map(flow.process, batches))


def large_passes(toy, flow, events, study):
    """The pooled result and the calibrated one. The events are generated twice."""
    pooled = large_sample(toy, {"": flow}, events, study)[""]
    return pooled, large_sample(toy, {"": flow.calibrated(pooled.sums)}, events, study)[""]


def shown(estimate, truth):
    return ratio(estimate, truth) if estimate.valid else "no value"


def biases(options):
    for study, analysis, events in ((90, UnitWeights, 4_000_000), (93, OddWeights, 500_000)):
        rows, events = [], 4000 if options.quick else events
        for number, (name, (toy, strata)) in enumerate(analysis.cases.items()):
            flow = processor(strata=strata, **analysis.options)
            truths = analysis.truths(toy, options.quick)
            results = large_passes(toy, flow, events, study + number)
            for label, result in zip(("pooled", "calibrated"), results, strict=True):
                rows.append([f"{name}, {label}", *map(shown, analysis.estimates(result), truths)])
        print_table(["Detector", "v1{2}", "v1{3}", analysis.last], rows)


def seems_to_change(result):
    return any(warning.code == "changing-detector" for warning in result.warnings)


def _experiment(analysis, toy, strata, events, truths, study, number):
    warnings.simplefilter("ignore", dirflow.FlowWarning)
    batches = list(batches_of(toy, events, (study, number)))
    flow = processor(strata=strata, **analysis.options)
    result, plain = (
        dirflow.extract(one_pass(x, batches)["events"]["sums"])
        for x in (flow.calibrated(one_pass(flow, batches)), processor(**analysis.options))
    )
    found = zip(analysis.estimates(result), truths, strict=True)
    return [(x.value - truth) / x.error for x, truth in found], seems_to_change(plain)


def pulls(options):
    count = 1 if options.quick else 200
    many = replace(OddWeights.cases["A sector dies"][0], runs=range(200)), ["run"], 60_000
    for study, analysis, more in ((104, UnitWeights, {}), (100, OddWeights, {"200 runs": many})):
        rows, chosen = [], {name: (*case, 10_000) for name, case in analysis.cases.items()} | more
        for number, (name, (toy, strata, events)) in enumerate(chosen.items()):
            truths = analysis.truths(toy, options.quick)
            given = toy, strata, events // (10 if options.quick else 1), truths
            experiment = partial(_experiment, analysis, *given, study + number)
            found, fired = zip(*in_parallel(experiment, range(count)), strict=True)
            texts = (f"{np.mean(x):+.2f}, {np.std(x):.2f}" for x in zip(*found, strict=True))
            rows.append([name, *texts, sum(fired)])
        print_table(["Detector", "v1{2}", "v1{3}", analysis.last, "Warned without strata"], rows)


def alarms(options):
    count, rows = 1 if options.quick else 200, []
    for number, k in enumerate((2, 4)):
        toy = replace(EVEN, holes=[Hole((0, k * SECTOR))])
        fired = repeat(toy, processor(), 10_000, seems_to_change, 113 + number, count)
        rows.append([f"{k * 30}°", f"{sum(fired)} of {count}"])
    print_table(["Fixed hole", "Warned"], rows)

    rows, fractions = [], (0.1, 0.4, 0.8)
    for number, k in enumerate((1, 2, 4)):
        rows.append([f"{k * 30}°"])
        for fraction in fractions:
            toy = replace(EVEN, holes=[Hole((0, k * SECTOR))], pair_fraction=fraction)
            events = 400 if options.quick else 100_000
            result = large_sample(toy, {"": processor()}, events, 120 + number)[""]
            excess = result.v1[2].value / V1 - 1
            rows[-1].append(f"{'warns' if seems_to_change(result) else 'quiet'}, {excess:+.0%}")
    print_table(["Fixed hole", *(f"{x:.0%} in pairs" for x in fractions)], rows)
