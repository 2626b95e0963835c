"""The flow of Λ and φ from pairs of tracks, with their daughters and their background removed."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import awkward as ak
import hist
import numpy as np
from changes import one_pass
from common import in_parallel, print_table, processor
from methods import RINGS, SUBEVENTS, mean_and_width

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Peak, ScalarProduct, Spectrum
from coffea_dirflow.toy import Decay, Hole, Species, Toy

MASSES = {211: 0.139570, 321: 0.493677, 2212: 0.938272}
LARGEST_MASS = 1.14
#: The background flows as its tracks do, and so against the signal.
OF_TRACKS, OF_SIGNAL, V2 = 0.2, -0.2, 0.15
RAPIDITY = hist.axis.Regular(4, -0.6, 0.6, name="y")
PT = hist.axis.Variable([0, 0.7, 1.4, 10], name="pt")
CLASSES = hist.axis.Variable([0, 30, 80], name="centrality")
METHODS = {
    "tracks": ScalarProduct("back", "front"),
    "rings": ScalarProduct("east", "west", "reference"),
}
ORDERS = [3, *METHODS]


def species(fractions):
    return [Species(code, x, lambda y, pt: OF_TRACKS * y, V2) for code, x in fractions.items()]


def signal(y, pt):
    return OF_SIGNAL * y


def pairs(tracks, first, second):
    """The candidates from the tracks with these two codes, which may be the same."""

    def of(code):
        own = tracks[tracks.pdg == code]
        transverse_mass = np.hypot(own.pt, MASSES[abs(code)])
        momentum = {"px": own.pt * np.cos(own.phi), "py": own.pt * np.sin(own.phi)}
        momentum |= {"pz": transverse_mass * np.sinh(own.y), "e": transverse_mass * np.cosh(own.y)}
        return ak.zip(momentum | {"index": own["index"], "mother": own.mother})

    both = (
        ak.combinations(of(first), 2) if first == second else ak.cartesian([of(first), of(second)])
    )
    a, b = ak.unzip(both)
    px, py, pz, energy = (a[x] + b[x] for x in ("px", "py", "pz", "e"))
    fields = {"px": px, "py": py, "y": np.arctanh(pz / energy), "a": a["index"], "b": b["index"]}
    fields["mass"] = np.sqrt(energy**2 - px**2 - py**2 - pz**2)
    fields["is_true"] = (a.mother == b.mother) & (a.mother >= 0)
    return ak.to_packed(ak.zip(fields)[fields["mass"] < LARGEST_MASS])


@dataclass(frozen=True)
class Particle:
    toy: Toy
    axes: tuple
    #: The `Peak` objects to extract with, by the name of their row.
    peaks: dict
    events: int
    smallest_dca: float = 0

    def batch(self, toy, events, seed):
        batch = toy.generate(events, seed)
        tracks = ak.with_field(batch.Track, ak.local_index(batch.Track), "index")
        tracks = tracks[["pt", "phi", "y", "pdg", "index", "mother"]][
            tracks.dca >= self.smallest_dca
        ]
        positive, negative = toy.decays[0].daughters
        batch["Pair"] = pairs(tracks, positive, negative)
        if self.has_like_sign:
            batch["Like"] = ak.concatenate([pairs(tracks, x, x) for x in (positive, negative)], 1)
        return batch

    @property
    def has_like_sign(self):
        return any(peak.template for peak in self.peaks.values())

    def spectra(self):
        of = partial(Spectrum, *self.axes, daughters=("a", "b"))
        like_sign = {"like": of(particles="Like")} if self.has_like_sign else {}
        return {"pairs": of(particles="Pair")} | like_sign

    def true_counts(self, batches):
        """The signal candidates in each bin."""
        counts = hist.Hist(*self.axes)
        for batch in batches:
            true = ak.flatten(batch.Pair[batch.Pair.is_true])
            columns = {"y": true.y, "pt": np.hypot(true.px, true.py), "mass": true.mass}
            counts.fill(*(columns[axis.name] for axis in self.axes))
        return counts.values().sum(axis=-1)


COMMON = {"multiplicity": (135, 15), "forward": RINGS, "runs": range(4)}
LAMBDA = Particle(
    Toy(
        species({211: 0.4, -211: 0.4, 2212: 0.2}),
        decays=[
            Decay(
                3122,
                1.115683,
                (2212, -211),
                per_event=1.5,
                v1=signal,
                v2=V2,
                dca=3,
                resolution=lambda y, pt: 0.001 + 0.0008 * np.minimum(pt, 3) + 0.001 * y**2,
            )
        ],
        **COMMON,
    ),
    (RAPIDITY, PT, hist.axis.Regular(40, 1.095, 1.135, name="mass")),
    {"Λ": Peak("mass")},
    events=20_000,
    smallest_dca=0.45,
)
VOIGT = Peak("mass", shape="voigt", width=0.00425)
PHI = Particle(
    Toy(
        species({211: 0.64, 321: 0.18, -321: 0.18}),
        decays=[
            Decay(
                333,
                1.019461,
                (321, -321),
                per_event=0.52,
                v1=signal,
                v2=V2,
                width=0.00425,
                resolution=0.0015,
            )
        ],
        **COMMON,
    ),
    (RAPIDITY, hist.axis.Regular(42, 0.986, 1.07, name="mass")),
    {
        "φ, threshold": replace(VOIGT, threshold=2 * MASSES[321]),
        "φ, like-sign": replace(VOIGT, template="like"),
        "φ, neither": VOIGT,
    },
    events=30_000,
)
#: The hole, and the processor's keywords.
DETECTORS = {
    "one wide class": (Hole((0, np.pi / 3)), {}),
    "two classes, strata": (
        Hole(lambda e: (0.5 * e.run, 0.5 * e.run + np.pi / 3)),
        {"centrality": CLASSES, "strata": ["run"]},
    ),
}


def experiment(particle, detector, events, study, number):
    """For each of the particle's peaks: the pulls, the yields and the warnings' codes."""
    warnings.simplefilter("ignore", dirflow.FlowWarning)
    hole, options = DETECTORS[detector]
    toy, starts = replace(particle.toy, holes=[hole]), range(0, events, 5000)
    batches = [particle.batch(toy, min(5000, events - k), (study, number, k)) for k in starts]
    analysis = partial(processor, w1="y", subevents=SUBEVENTS, methods=METHODS, **options)
    flow = analysis(spectra=particle.spectra())
    if flow.needs_calibration:
        flow = flow.calibrated(one_pass(analysis(), batches))
    sums, true_counts = one_pass(flow, batches)["events"]["sums"], particle.true_counts(batches)

    found = {}
    for name, peak in particle.peaks.items():
        result = dirflow.extract(sums, Extraction(peaks={"pairs": peak}, average_classes=True))
        slopes, fitted = [result.slopes["pairs"][x].slope for x in ORDERS], result.peaks["pairs"]
        found[name] = {
            "pulls": [(x.value - OF_SIGNAL) / x.error for x in slopes],
            "error": slopes[0].error,
            "S/B": np.median(fitted.signal_to_background),
            # By pT, where the spectrum has that axis.
            "yields": np.atleast_1d(fitted.yields.value.sum(axis=0) / true_counts.sum(axis=0)),
            "warned": any(x.code in ("peak-background", "bad-peak-fit") for x in result.warnings),
        }
    return found


def pulls(options):
    count, rows = 1 if options.quick else 200, []
    cases = [(particle, detector) for particle in (LAMBDA, PHI) for detector in DETECTORS]
    for study, (particle, detector) in enumerate(cases, 300):
        events = 2000 if options.quick else particle.events
        found = in_parallel(partial(experiment, particle, detector, events, study), range(count))
        for name in particle.peaks:
            own = {key: np.array([x[name][key] for x in found]) for key in found[0][name]}
            yields = ", ".join(f"{x:.3f}" for x in np.nanmean(own["yields"], axis=0))
            rows.append([name, detector, f"{np.nanmedian(own['S/B']):.2g}"])
            rows[-1] += [f"{np.nanmedian(own['error']):.3f}", *map(mean_and_width, own["pulls"].T)]
            rows[-1] += [yields, f"{own['warned'].mean():.1%}"]
    header = ["Peak", "Analysis", "S/B", "Error of v1{3}", "v1{3}", "SP of tracks", "SP of rings"]
    print_table([*header, "Yield / true", "Warned"], rows)
