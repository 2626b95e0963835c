"""Flow vectors and planes that the events give."""

import pickle

import awkward as ak
import numpy as np
import pytest
from helpers import SPECTATORS, Y, flow
from matplotlib.figure import Figure

from coffea_dirflow import Plane, QVector, ReactionPlane, ScalarProduct, Spectrum, load, plot, save
from coffea_dirflow.toy import ForwardDetector, Toy


@pytest.fixture(scope="module")
def events():
    events = Toy(multiplicity=20).generate(300, seed=1)
    events["qx"], events["qy"] = np.random.default_rng(2).normal(size=(2, len(events)))
    events["psi"] = np.where(np.arange(len(events)) % 10, events.reaction_plane, -9)
    return events


def sums_with(events, given, harmonic, **options):
    correlations = {"c": [("bins", harmonic), ("given", -harmonic)]}
    options |= {"subevents": {"given": given}, "spectra": {"bins": Spectrum(Y)}}
    return flow(correlations=correlations, **options).process(events)["events"]["sums"]


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("harmonic", [1, 2])
def test_a_sign_equals_turning_the_columns_round(events, harmonic, rotate):
    def turned_plane(events):
        return np.where(events.psi == -9, -9, events.psi + np.pi / harmonic)

    pairs = [
        (
            QVector("qx", "qy", harmonic, sign=-1),
            QVector(lambda events: -events.qx, lambda events: -events.qy, harmonic),
        ),
        (Plane("psi", harmonic, sign=-1), Plane(turned_plane, harmonic)),
    ]
    for pair in pairs:
        signed, turned = (sums_with(events, x, harmonic, rotate=rotate) for x in pair)
        assert signed.arrays["correlation:c"] == pytest.approx(turned.arrays["correlation:c"])
        assert signed.cutflow == turned.cutflow
    assert signed.cutflow["subevents['given'] particles_not_radians"] == 30


def test_sums_with_opposite_signs_do_not_merge(events):
    first, second = (sums_with(events, Plane("psi", sign=x), 1) for x in (1, -1))
    with pytest.raises(ValueError, match=r"subevents\['given'\] sign is 1 in one and -1"):
        first + second


@pytest.mark.parametrize("sign", [0, 2, True, "y", None])
def test_a_sign_is_one_or_minus_one(sign):
    with pytest.raises(ValueError, match=f"sign={sign!r} is not a choice for a QVector: give 1"):
        QVector("qx", "qy", sign=sign)


@pytest.fixture(scope="module")
def runs():
    def beam(events):
        return 0.4 * (events.run == 7), 0 * events.run

    rings = [ForwardDetector("East", 8, 30, -0.3, offset=beam), ForwardDetector("West", 8, 30, 0.2)]
    events = Toy(multiplicity=8, forward=rings, runs=range(40)).generate(8000, seed=3)
    q = ak.sum(events.West.signal * np.exp(1j * events.West.phi), axis=1).to_numpy()
    events["qx"], events["qy"] = q.real, 3 * q.imag + 20 * (events.run == 30)
    events["psi"] = np.where(np.arange(len(q)) % 10, np.angle(q) / 2, np.nan)
    return events


def calibration_of(events):
    subevents = SPECTATORS | {"vector": QVector("qx", "qy"), "plane": Plane("psi", 2)}
    processor = flow(
        strata="run",
        subevents=subevents,
        methods={"SP": ScalarProduct("east", "vector"), "true": ReactionPlane("reaction_plane")},
        correlations={"c": [("reference", 2), ("plane", -2)]},
    )
    return processor.process(events)["events"]["calibration"]


@pytest.mark.slow
def test_plot_shows_the_offsets_of_each_detector_by_run(runs, tmp_path):
    save(calibration_of(runs[:3000]) + calibration_of(runs[3000:]), tmp_path / "both.dirflow")
    calibration = pickle.loads(pickle.dumps(load(tmp_path / "both.dirflow")))
    panels = plot.strata(calibration, ax=Figure()).figure.axes
    titles = ["reference", "east; outlying: 7", "plane", "vector; outlying: 30"]
    assert [ax.get_title() for ax in panels] == titles

    run = runs[runs.run == 7]
    phi, signal = (ak.flatten(run.East[x]).to_numpy().astype(float) for x in ("phi", "signal"))
    waves = [(f, n) for n in (1, 2) for f in (np.cos, np.sin)]
    expected = [
        [np.average(f(n * phi), weights=signal) for f, n in waves],
        [np.nanmean(f(2 * n * run.psi.to_numpy())) for f, n in waves],
        [ak.mean(run.qx), ak.mean(run.qy)],
    ]
    for ax, heights in zip(panels[1:], expected, strict=True):
        assert [x.lines[0].get_ydata()[7] for x in ax.containers] == pytest.approx(heights)
        for curve in ax.containers:
            steady = np.delete(curve.lines[0].get_ydata(), [7, 30])
            bars = np.diff(np.array(curve.lines[2][0].get_segments())[..., 1]) / 2
            assert steady.std() == pytest.approx(np.median(bars), rel=0.4)

    ax = Figure().add_subplot()
    assert plot.strata(calibration, ax=ax, subevent="vector").get_title() == titles[-1]
    with pytest.raises(
        ValueError, match=r"no offsets of 'west': choose from \['reference', 'east'"
    ):
        plot.strata(calibration, subevent="west")
