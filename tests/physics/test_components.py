"""The scalar product from the x or the y components alone."""

import html

import awkward as ak
import conserving
import numpy as np
import pytest
from helpers import (
    CENTRALITY,
    GAPS,
    SPECTATORS,
    Y,
    assert_agrees,
    expecting,
    finish,
    flow,
    measure,
    two_passes,
    with_tracks,
)
from plane_events import PARTS, V1, events_in, measured_in, ratios, ring

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, FlowResult, QVector, ScalarProduct, Spectrum
from coffea_dirflow.plot.report import write_report
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

SLOPE, V2 = 0.15, 0.12
SPECIES = [Species(211, v1=lambda y, pt: SLOPE * y, v2=V2)]


def by_component(*subevents, **options):
    return {x: ScalarProduct(*subevents, component=x, **options) for x in "xy"}


@expecting("weak-flow")
def test_equals_the_covariances_of_the_components():
    rng = np.random.default_rng(1)
    events = Toy(SPECIES, 30).generate(3000, seed=1)
    wave = np.exp(1j * events.reaction_plane.to_numpy())
    vectors = {x: wave + rng.normal(0.3, 0.5, (len(wave), 2)) @ [1, 1j] for x in "abc"}
    for name, z in vectors.items():
        events[f"{name}x"], events[f"{name}y"] = z.real, z.imag
    result = measure(
        events,
        subevents={x: QVector(f"{x}x", f"{x}y") for x in vectors},
        methods=by_component(*vectors),
        spectra={"forward": Spectrum(select=lambda p: p.y > 0)},
        extraction=Extraction(correct_acceptance=False),
    )

    def joint(*values):
        return np.mean(np.prod([x - x.mean() for x in values], axis=0))

    chosen = events.Track.phi[events.Track.y > 0]
    psi = ak.flatten(chosen).to_numpy().astype(float)
    for name, part, sign in (("x", np.real, 1), ("y", np.imag, -1)):
        a, b, c = (part(z) for z in vectors.values())
        v_a = np.sqrt(2 * joint(a, b) * joint(a, c) / joint(b, c))
        of_a, of_b = (np.repeat(x, ak.num(chosen)) for x in (a, b))
        v1 = 2 * joint(part(np.exp(1j * psi)), of_a) / v_a
        v2 = sign * 4 * joint(np.cos(2 * psi), of_a, of_b) / (2 * joint(a, b))
        assert result.v1[name, "a"].value == pytest.approx(v_a, rel=1e-9)
        assert result.spectra["forward"].v1[name, "a"].value == pytest.approx(v1, rel=1e-9)
        assert result.spectra["forward"].v2[name].value == pytest.approx(v2, rel=1e-9)


@pytest.mark.parametrize("component", "xy")
@pytest.mark.parametrize("detector", ["even", "hole", "rectangle"])
@expecting("acceptance-factor", "acceptance-remainder", "no-real-root", "wrong-v2-sign")
def test_tracks_in_an_uneven_detector_by_quadrature(detector, component):
    events = events_in(detector)
    result = measured_in(events, ScalarProduct("back", "front", "mid", component=component))
    found = ratios(result, V1) | {"v2": result.v2["m"].value / 0.1}
    assert found == pytest.approx(dict.fromkeys(found, 1), abs=3e-3)
    assert len(found) == 9

    method = ScalarProduct("back", "front", "mid", harmonic=2, component=component)
    result = measured_in(events, method)
    found = ratios(result, {}) | {x: result.v2["m", x].value / PARTS[x][2] for x in ("back", "mid")}
    assert found == pytest.approx(dict.fromkeys(found, 1), abs=3e-3)


@expecting("acceptance-factor", "asymmetric-sides", "no-real-root", "wrong-v2-sign")
def test_a_rectangle_parts_the_components_unless_it_is_corrected():
    events = events_in("rectangle", East=ring(12, -0.3), West=ring(12, 0.3))
    x, y = (
        ratios(measured_in(events, method, Extraction(correct_acceptance=False)), {})[1, "m"]
        for method in by_component("east", "west").values()
    )
    assert abs(x - y) > 0.2


@pytest.mark.parametrize("component", ["x", "y", None])
@pytest.mark.parametrize("v2", [(0.05, 0.05), (-0.05, -0.05), (0.05, -0.05), (-0.05, 0.05)])
@expecting("acceptance-factor", "asymmetric-sides", "no-real-root", "wrong-v2-sign")
def test_two_oblong_sides_whose_v2_has_any_sign(v2, component):
    gains = 1 + 0.5 * np.cos((2 * np.arange(12) + 1) * np.pi / 6)
    rings = {"East": ring(12, -0.3, v2[0], gains), "West": ring(12, 0.3, v2[1], gains)}
    method = ScalarProduct("east", "west", component=component)
    result = measured_in(events_in("rectangle", **rings), method)
    found = ratios(result, {("m", "reference"): V1["m", "reference"]})
    assert found == pytest.approx(dict.fromkeys(found, 1), abs=3e-3)


@expecting("no-real-root", "no-value")
def test_two_channels_have_one_component():
    events = events_in("even", East=ring(2, -0.3), West=ring(2, 0.3))
    x, y = (measured_in(events, method) for method in by_component("east", "west").values())
    assert ratios(y, {})[1, "m"] == pytest.approx(1, abs=1e-3)
    assert not x.spectra["own"].v1["m"].valid.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "efficiencies",
    [
        [conserving.hole(0, 60)],
        [conserving.hole(0, 40), conserving.hole(170, 220), conserving.hole(80, 110)],
    ],
    ids=["steady", "calibrated"],
)
@pytest.mark.parametrize(("particles", "left_in_v2"), [(100_000, 0.005), (150, 0.02)])
def test_with_recoil_and_strata_by_quadrature(efficiencies, particles, left_in_v2):
    collision = conserving.Collision(particles, 0.24 * conserving.Y, 0.1 * conserving.PT)
    bands = {"a": (-0.2, 0.4), "c": (0.4, 0.6), "b": (0.6, 1), "outer": (0.8, 1)}
    bands = {k: lambda p, x=x: (x[0] < p.y) & (p.y < x[1]) for k, x in bands.items()}
    outer = bands.pop("outer")
    options = {"subevents": bands, "methods": by_component("a", "b", "c"), "bins": {"outer": outer}}
    sums = conserving.conserving_sums(collision, efficiencies, weighting="events", **options)
    spectrum = FlowResult(sums, Extraction(recoil=collision.k)).spectra["outer"]
    seen = (conserving.Y > 0.8) * np.mean(efficiencies, axis=0)
    for name in "xy":
        assert spectrum.v1[name].value == pytest.approx(collision.flow(1, seen), rel=0.003)
        assert spectrum.v2[name].value == pytest.approx(collision.flow(2, seen), rel=left_in_v2)


@pytest.mark.slow
@expecting("needs-calibration", "changing-detector")
def test_gains_rectangles_and_a_beam_that_moves(tmp_path):
    gains = 1 + 0.6 * np.cos(2 * (2 * np.arange(12) - 11) * np.pi / 12)
    rings = [
        ForwardDetector("East", 12, 40, -0.3, gains=gains),
        ForwardDetector("West", 12, 30, 0.25, gains=gains),
    ]
    holes = [Hole((1.2, 1.9)), Hole((-1.9, -1.2), efficiency=lambda events: events.run == 0)]
    events = Toy(SPECIES, 100, holes=holes, forward=rings, runs=range(3)).generate(30_000, seed=3)
    for name in ("East", "West"):
        q = ak.sum(events[name].signal * np.exp(1j * events[name].phi), axis=1).to_numpy()
        events[f"{name}_x"], events[f"{name}_y"] = 2 * q.real + 5 * events.run, 0.7 * q.imag
    vectors = {
        "zdc east": QVector("East_x", "East_y", sign=-1),
        "zdc west": QVector("West_x", "West_y"),
    }
    methods = {f"channels {k}": x for k, x in by_component(*SPECTATORS, "reference").items()}
    methods |= by_component(*vectors, "reference")
    methods["whole"] = ScalarProduct(*vectors, "reference")
    options = {
        "subevents": SPECTATORS | vectors,
        "methods": methods,
        "spectra": {"all": Spectrum(Y)},
    }
    out = two_passes(events, strata="run", centrality=CENTRALITY, w2=1, **options)[1]
    result = out["result"]

    # Only the whole vectors suffer from their gains, and are told of the cure.
    (warning,) = result.warnings
    assert (warning.code, warning.names) == ("changing-detector", ("whole",))
    assert "component='x'" in warning
    assert np.all(result.slopes["all"]["whole"].slope.value < 0.97 * SLOPE)
    for name in ("x", "y", "channels x", "channels y"):
        assert_agrees(result.slopes["all"][name].slope, SLOPE, 0.025)
        assert_agrees(result.v1[name, "reference"], SLOPE / 3, 0.025)
        assert_agrees(result.v2[name], V2, 0.04)

    write_report(out, tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text())
    assert page.count("<figcaption>v1 of all by the x and y components") == 2
    assert "The x component less the y component, 'channels x' − 'channels y'" in page
    assert repr((result.slopes["all"]["x"].slope - result.slopes["all"]["y"].slope)[0]) in page


@pytest.mark.slow
def test_they_differ_where_pairs_prefer_a_direction():
    rings = [ForwardDetector("East", 12, 40, -0.3), ForwardDetector("West", 12, 40, 0.3)]
    events = Toy(SPECIES, 150, forward=rings).generate(20_000, seed=4)
    # A field along y bends all tracks of an event along x, by a net charge that fluctuates.
    kicks = np.random.default_rng(5).normal(0, 0.05, len(events))
    bent = with_tracks(events, phi=events.Track.phi - 2 * kicks * np.sin(events.Track.phi))
    processor = flow(
        subevents=SPECTATORS | GAPS,
        methods=by_component("front", "west", "east"),
        spectra={"all": Spectrum(Y)},
    )
    sound = finish(processor, events)["result"]
    with expecting("components-differ", "offset-at-midrapidity", "bad-fit"):
        result = finish(processor, bent)["result"]
    (warning,) = (x for x in result.warnings if x.code == "components-differ")
    assert "methods 'x', 'y', the x and y components differ for 'all'. " in warning

    truth = 0.25 * SLOPE
    before, after = ({k: x.spectra["all"].v1[k, "front"][2] for k in "xy"} for x in (sound, result))
    for unbent in (before["x"], before["y"], after["y"]):
        assert_agrees(unbent, truth, 0.1)
    # The kick adds 2 Cov(X′, X_front) / V_front, in which w1 averages 0.75.
    assert_agrees(after["x"], truth + 2 * 0.05**2 * 0.75 / (SLOPE * 7 / 12), 0.03)


@pytest.mark.slow
def test_one_component_is_checked_against_the_other():
    rings = [ForwardDetector("East", 12, 40, -0.3), ForwardDetector("West", 12, 40, 0.3)]
    events = Toy(SPECIES, 100, forward=rings).generate(20_000, seed=6)
    jitter = np.random.default_rng(7).normal(0, 5, len(events))
    for name, sign in (("East", -1), ("West", 1)):
        q = sign * ak.sum(events[name].signal * np.exp(1j * events[name].phi), axis=1).to_numpy()
        events[f"{name}_x"], events[f"{name}_y"] = q.real + jitter, q.imag
    subevents = {name: QVector(f"{name}_x", f"{name}_y") for name in ("East", "West")}
    methods = {"x": ScalarProduct("East", "West", component="x")}
    with pytest.warns(
        dirflow.FlowWarning, match="'x', the x and y components differ for the reference"
    ) as caught:
        result = measure(events, subevents=subevents, methods=methods)
    assert [x.code for x in result.warnings] == ["components-differ"]
    assert len(caught) == 1
    assert result.v1["x", "reference"].value < 0.97 * SLOPE / 3


def test_a_component_is_x_or_y():
    with pytest.raises(ValueError, match=r"component='z' is not a choice .* None or 'x' or 'y'"):
        ScalarProduct("a", "b", component="z")
