"""What users store. Run this file with a stem, to write it to tests/data in the present format.

With --pieces, as for a release, it pickles parts of results and processors instead. Never write a
stem again: its files stand for those that users hold. Use the oldest Python and numpy that we
support, which cannot open all pickles of newer ones.
"""

import json
import sys

import awkward as ak
import coffea.util
import hist
import numpy as np
from helpers import CENTRALITY, PT, ROOT, Y, backward, central, estimates, flow, forward, protons

import coffea_dirflow as dirflow
from coffea_dirflow.runners.events_read import EventsRead, Span
from coffea_dirflow.toy import Hole, Toy

DATA = ROOT / "tests/data"
LOG_PT = hist.axis.Regular(2, 0.1, 10, name="pt", transform=hist.axis.transform.log)
INSIDE = hist.axis.Variable([-1, -0.4, 0, 0.4, 1], name="y")
INPUTS = [Span("a" * 32, 0, 1000, "a.root"), Span("b" * 32, 500, 2000, "b.root:T")]
SPECTRA = {
    "protons": dirflow.Spectrum(Y, select=protons),
    "signed": dirflow.Spectrum(PT, sign="y"),
    "species": dirflow.Spectrum(hist.axis.IntCategory([211, 2212], name="pdg"), sign="y"),
}
V0 = dirflow.Spectrum(
    hist.axis.Regular(2, -1, 1, name="y"),
    hist.axis.Regular(12, 0, 1, name="x"),
    particles="V0",
    daughters=("a", "b"),
    particle_weight="pt",
    recoil="pt",
)
PEAKS = [
    dirflow.Peak("x", shape="voigt", width=0.01, degree=1, threshold=-1, within=(0, 0.9)),
    dirflow.Peak("x", shape=[0, 0, 0, 0, 1, 9, 9, 1, 0, 0, 0, 0], degree=0),
]


def toy_events():
    events = Toy(multiplicity=(200, 100), holes=[Hole((0, 0.5), efficiency=0.6)]).generate(2500, 7)
    events["run"] = np.arange(len(events)) // 830
    events["V0"] = candidates(events.Track[:, :12], events.Track[:, 12:24])
    return events


def candidates(first, second):
    """Pairs of tracks, of which those with a proton first lie in a peak."""
    # In single precision, numpy's angles depend on the processor's vector instructions.
    first, second = (ak.values_astype(x, float) for x in (first, second))
    momentum = first.pt * np.exp(1j * first.phi) + second.pt * np.exp(1j * second.phi)
    mass = ak.where(protons(first), 0.5 + 0.06 * (first.y + second.y), (second.y + 1) / 2)
    fields = {"phi": ak.angle(momentum), "pt": abs(momentum), "y": first.y, "x": mass}
    return ak.zip(fields | {"a": ak.local_index(first), "b": ak.local_index(first) + 12})


def analyses():
    common = {"spectra": SPECTRA, "subsamples": 4, "acceptance_axes": [Y]}
    return {
        "series": flow(
            centrality=CENTRALITY, particle_weight="pt", cumulants=[(2, -2) * 3], seed=3, **common
        ),
        "grid": flow(
            multiplicity=110,
            r0=[0.5, 1],
            weighting="events",
            extraction=dirflow.Extraction(v2=(0.06, 0.001), v1_sign=-1),
            **common,
        ),
        "correlations": flow(
            centrality=CENTRALITY,
            subevents={
                "front": dirflow.Subevent(protons, w1=1, particle_weight="pt"),
                "plane": dirflow.Plane("reaction_plane", 2),
                "vector": dirflow.QVector("reaction_plane", "centrality"),
            },
            correlations={
                "integrated": [("front", 1), ("reference", 1), ("front", 2), ("plane", -4)],
                "binned": [("signed", 1), ("front", 2), ("front", -2), ("vector", -1)],
            },
            **common,
        ),
        "strata": flow(
            centrality=CENTRALITY,
            strata=["run", hist.axis.Regular(2, 0, 70, name="centrality")],
            correlations={"binned": [("protons", 3), ("reference", -1), ("reference", -2)]},
            **common,
        ),
        "steps": flow(
            centrality=hist.axis.Regular(2, 0, 80, name="centrality", flow=False),
            event_weight=0.01,
            **common | {"acceptance_axes": [LOG_PT]},
        ),
        "rotated": flow(
            centrality=CENTRALITY,
            rotate=True,
            methods={"true": dirflow.ReactionPlane(0)},
            extraction=dirflow.Extraction(v1_sign="true", v2_sign="true"),
            **common | {"spectra": {"protons": SPECTRA["protons"]}},
        ),
        "systematics": dirflow.Systematics(
            flow(
                centrality=CENTRALITY,
                extraction=dirflow.Extraction(
                    midrapidity=0.01, fit_cubic=True, fit_within=(-1, 1), average_classes=[0, 80]
                ),
                **common | {"spectra": {"protons": SPECTRA["protons"]}},
            ),
            {
                "cut": [{"reference": protons}, {"strata": ["run"]}],
                "V2": [{"extraction": dirflow.Extraction(v2=2, average_classes=[0, 80])}],
            },
        ),
        "methods": flow(
            centrality=CENTRALITY,
            strata=["run"],
            subevents={
                "back": dirflow.Subevent(backward),
                "mid": dirflow.Subevent(central),
                "front": dirflow.Subevent(forward, particle_weight="pt"),
                "plane": dirflow.Plane("reaction_plane"),
            },
            methods={
                "gap": dirflow.ThreeParticle("back", "front", "mid", symmetric=True, v2=2),
                "SP": dirflow.ScalarProduct("plane", "back", "front"),
                "true": dirflow.ReactionPlane("reaction_plane"),
            },
            **common | {"spectra": {"signed": dirflow.Spectrum(PT, sign="y", orders=(4, 5))}},
        ),
        "recoil": flow(
            centrality=CENTRALITY,
            strata=["run"],
            recoil="pt",
            subevents={
                "back": dirflow.Subevent(backward),
                "mid": dirflow.Subevent(central),
                "front": dirflow.Subevent(forward),
            },
            methods={"gap": dirflow.ThreeParticle("back", "front", "mid", symmetric=True, v2=2)},
            extraction=dirflow.Extraction(recoil=([900, 600], 50)),
            **common | {"spectra": {"protons": dirflow.Spectrum(INSIDE, select=protons)}},
        ),
        "decays": dirflow.Systematics(
            flow(
                centrality=CENTRALITY,
                recoil="pt",
                **common | {"spectra": {"protons": SPECTRA["protons"], "V0": V0}},
            ),
            {"peak": [{"extraction": dirflow.Extraction(peaks={"V0": x})} for x in PEAKS]},
        ),
        "first plane": flow(
            centrality=CENTRALITY,
            strata=["run"],
            subevents={
                "front": dirflow.Subevent(forward),
                "pairs": dirflow.Subevent(particles="V0", w1="y", particle_weight="pt"),
                "plane": dirflow.Plane("reaction_plane"),
                "turned": dirflow.Plane("reaction_plane", 2, sign=-1),
            },
            methods={
                "SP": dirflow.ScalarProduct("plane", "front", "pairs", up_to=4),
                "x": dirflow.ScalarProduct("plane", "front", "pairs", component="x"),
                "true": dirflow.ReactionPlane("reaction_plane", up_to=3),
            },
            correlations={"turned": [("reference", 2), ("turned", -2)]},
            **common | {"spectra": {"px": dirflow.Spectrum(PT, sign="y", w1="pt")}},
        ),
        "yields": flow(
            particle_weight="pt",
            event_weight="centrality",
            correlations={"binned": [("protons", 1), ("reference", -1)]},
            methods={"true": dirflow.ReactionPlane("reaction_plane")},
            **common | {"spectra": {"protons": dirflow.Spectrum(Y, LOG_PT, select=protons)}},
        ),
    }


def finished(processors, events):
    combined = dirflow.Combined(processors)
    if combined.needs_calibration:
        combined = combined.calibrated(combined.process(events))
    return combined.postprocess(combined.process(events))


def pieces(out):
    """What users pickle besides whole outputs."""
    output, with_methods = out["series"]["events"], out["methods"]["events"]
    result, variations = output["result"], out["systematics"]["events"]["systematics"]
    return {
        "estimate": result.v1[3],
        "orders": result.v2,
        "acceptance": result.acceptance,
        "fit": result.spectra["protons"].fit_slope(cubic=True),
        "spectrum": out["grid"]["events"]["result"].spectra["signed"],
        "flattening": dirflow.flattening_weights(output["acceptance"]),
        "optimal": dirflow.optimal_weights(result, SPECTRA),
        "plan": dirflow.expected_errors(1000, 300, 0.02, 0.03),
        "processor": analyses()["series"],
        "toy": Toy([dirflow.toy.Species(211, v2=0.1)], 20, holes=[Hole((0, 1))]),
        # Release 0.1.0 had none of the following.
        "calibrated spectrum": with_methods["result"].spectra["signed"],
        "averaged spectrum": variations.nominal.spectra["protons"],
        "correlation": out["correlations"]["events"]["result"].correlations["binned"],
        "budget": variations.budgets["protons"]["v1{3}"],
        "second pass": analyses()["methods"].calibrated(with_methods),
        "study": analyses()["systematics"],
        "flattening by run": dirflow.flattening_weights(
            with_methods["acceptance"], strata=with_methods["calibration"]
        ),
    }


def flat(*found):
    parts = [(x.value, x.error, x.low, x.analytic_error) for x in found]
    return np.concatenate([np.ravel(x) for part in parts for x in part]).tolist()


def numbers_of_outputs(out):
    numbers = {}
    for name, datasets in out.items():
        output = datasets["events"]
        result = output["result"]
        numbers[name] = flat(*estimates(result), *result.c3_by_radius.values())
        if systematics := output.get("systematics"):
            budget = systematics.budget(lambda r: r.slopes["protons"][3].slope)
            shifts = (x for found in budget.differences.values() for x in found)
            numbers[f"{name} budget"] = [*flat(budget.nominal, *shifts), *budget.total]
        numbers[f"{name} counts"] = [
            *output["cutflow"].values(),
            *(float(np.std(output[x].values())) for x in ("acceptance", "multiplicity")),
        ]
    return numbers


def numbers_of_pieces(found, events):
    spectrum, fit, tracks = found["spectrum"], found["fit"], events.Track[:1, :20]
    rerun = dirflow.extract(found["processor"].process(events)["events"]["sums"])
    return {
        "estimate": flat(found["estimate"], found["orders"][2]),
        "acceptance": np.abs([found["acceptance"].a[1], found["acceptance"].factors["c{3}"]]),
        "fit": [*flat(fit.slope, fit.cubic), *fit.chi2, *fit(0.5)],
        "spectrum": [
            *flat(spectrum.v1[3], spectrum.correlator(1, -1), spectrum.d3_by_radius[1.0]),
            *np.abs(spectrum.acceptance.a[3]),
            *spectrum.covariance().ravel(),
        ],
        "flattening": ak.flatten(found["flattening"](tracks)),
        "optimal": ak.flatten(found["optimal"](tracks)),
        "plan": [found["plan"].relative[3]],
        "processor": flat(rerun.c3),
        "toy": ak.flatten(found["toy"].generate(1, seed=1).Track.phi),
    }


def numbers_of_later_pieces(found, events):
    spectrum, averaged = found["calibrated spectrum"], found["averaged spectrum"]
    second = finished({"second": found["second pass"]}, events)["second"]["events"]["result"]
    study = finished({"study": found["study"]}, events)["study"]["events"]["systematics"]
    flattened = flow(particle_weight=found["flattening by run"]).process(events)["events"]
    return {
        "arithmetic": flat(found["estimate"] / found["orders"][2]),
        "calibrated spectrum": [
            *flat(spectrum.d3, *spectrum.v1.values(), *spectrum.v2.values()),
            *np.abs(spectrum.acceptance.a[3]).ravel(),
            *spectrum.method_counts["SP"].ravel(),
        ],
        "averaged spectrum": flat(averaged.v1[3], averaged.fit_slope().slope),
        "correlation": flat(found["correlation"].cumulant),
        "budget": found["budget"].total,
        "second pass": flat(second.v1["gap"]),
        "study": study.budget(lambda r: r.v1[3]).total,
        "flattening by run": flat(dirflow.extract(flattened["sums"]).c3),
    }


def write(stem, *options):
    events = toy_events()
    out = finished(analyses(), events)
    if "--pieces" in options:
        coffea.util.save(pieces(out), str(DATA / f"{stem}.coffea"))
        numbers = numbers_of_pieces(pieces(out), events)
        numbers |= numbers_of_later_pieces(pieces(out), events)
    else:
        out["steps"]["events"]["inputs"] = EventsRead(INPUTS)
        dirflow.save(out, DATA / f"{stem}.dirflow")
        coffea.util.save(out, str(DATA / f"{stem}.coffea"))
        numbers = numbers_of_outputs(out)
    lines = (f'"{k}": {json.dumps(np.ravel(np.array(x)).tolist())}' for k, x in numbers.items())
    (DATA / f"{stem}.json").write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    write(*sys.argv[1:])
