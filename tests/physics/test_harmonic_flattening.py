"""Weights that make a_1 to a_4 vanish, holes included."""

import pickle

import awkward as ak
import numpy as np
import pytest
from coffea.processor import accumulate
from helpers import CENTRALITY, ROOT, flow

import coffea_dirflow as dirflow
from coffea_dirflow import FlowWarning, flattening_weights
from coffea_dirflow.toy import ForwardDetector, Hole, Toy

DEGREE = np.pi / 180


def harmonics_left(particles, weights, chosen=True):
    """The largest of |a_1| to |a_4|, from the particles' own angles; and the mean weight."""
    chosen = ak.flatten(ak.broadcast_arrays(chosen, particles.phi)[0]).to_numpy()
    phi, omega = (ak.flatten(x).to_numpy()[chosen].astype(float) for x in (particles.phi, weights))
    assert omega.min() >= 0
    sizes = [abs(np.average(np.exp(1j * n * phi), weights=omega)) for n in (1, 2, 3, 4)]
    return max(sizes), omega.mean()


def evaluated(column, events, particles="Track"):
    """A column's values as the processor gets them, with the events at hand."""
    found = []

    def keeping(records):
        found.append(column(records))
        return 1

    dirflow.DirectedFlowProcessor(particles, particle_weight=keeping).process(events)
    return found[0]


def the_warning(code, *arguments, **options):
    with pytest.warns(FlowWarning) as caught:
        weights = flattening_weights(*arguments, harmonics=4, **options)
    assert [x.message.code for x in caught] == [code]
    return str(caught[0].message), weights


@pytest.fixture(scope="module")
def changing():
    """Run 1 has a hole at y > 0, and run 2 has another at y < 0, whose edges lie within bins."""
    holes = [
        Hole((0, 30 * DEGREE), y=(0, 1), efficiency=lambda events: events.run != 1),
        Hole((2, 2.7), y=(-1, 0), efficiency=lambda events: events.run != 2),
    ]
    events = Toy(multiplicity=200, holes=holes, runs=range(3)).generate(3000, seed=1)
    plain = flow(strata=["run"], centrality=CENTRALITY)
    return events, accumulate(plain.process(events[k::3]) for k in range(3))["events"]


@pytest.mark.parametrize("by", [None, ["y"]])
def test_each_cell_loses_its_harmonics_and_keeps_its_yield(by):
    toy = Toy(multiplicity=200, holes=[Hole((1, 1 + 45 * DEGREE), y=(0.5, 1))])
    tracks = toy.generate(4000, seed=1).Track
    flat = flattening_weights(
        flow().process(ak.zip({"Track": tracks}, depth_limit=1))["events"]["acceptance"],
        by,
        harmonics=4,
    )
    weights, is_forward = flat(tracks), tracks.y > 0.5
    assert harmonics_left(tracks, ak.ones_like(weights), is_forward)[0] > 0.1
    assert harmonics_left(tracks, weights, is_forward) == pytest.approx((0, 1), abs=0.006)
    # These have too few entries for a cell of their own.
    assert harmonics_left(tracks, weights, is_forward & (tracks.pt > 1.8))[0] < 0.04
    assert flat.cost == pytest.approx(np.mean(weights**2) / np.mean(weights) ** 2, rel=1e-6)
    assert f"⟨ω²⟩ = {flat.cost:.2f}, so errors grow by about 6% for strong" in repr(flat)


def test_each_stratum_is_flattened_on_each_side(changing):
    events, first = changing
    flat = flattening_weights(first["acceptance"], strata=first["calibration"], harmonics=4)
    weights = evaluated(pickle.loads(pickle.dumps(flat)), events)
    for run in range(3):
        for side in (events.Track.y < 0, events.Track.y > 0):
            found = harmonics_left(events.Track, weights, side & (events.run == run))
            assert found == pytest.approx((0, 1), abs=0.006)
    assert flat.cost == pytest.approx(np.mean(weights**2), rel=1e-5)

    # Without the rapidity, the two sides keep opposite harmonics.
    whole = flattening_weights(first["acceptance"], [], strata=first["calibration"], harmonics=4)
    weights, in_run = evaluated(whole, events), events.run == 1
    assert harmonics_left(events.Track, weights, in_run)[0] < 0.003
    assert harmonics_left(events.Track, weights, in_run & (events.Track.y > 0))[0] > 0.03


def test_an_unknown_stratum_follows_all_strata(changing):
    events, first = changing
    flat = flattening_weights(first["acceptance"], strata=first["calibration"], harmonics=4)
    pooled = flattening_weights(first["acceptance"], "y", harmonics=4)
    found = evaluated(flat, ak.with_field(events[:50], 9, "run"))
    np.testing.assert_allclose(ak.flatten(found), ak.flatten(pooled(events.Track[:50])), 1e-5)


@pytest.mark.parametrize("route", ["save", "pickle", "merge_classes", "second pass"])
def test_the_azimuths_of_strata_are_kept(changing, route, tmp_path):
    events, first = changing
    if route == "save":
        dirflow.save(first, tmp_path / "first")
        calibration = dirflow.load(tmp_path / "first")["calibration"]
    elif route == "pickle":
        calibration = pickle.loads(pickle.dumps(first))["calibration"]
    elif route == "merge_classes":
        calibration = first["sums"].merge_classes().calibration
    else:
        second = flow(strata=["run"], centrality=CENTRALITY).calibrated(first)
        assert b"counts" not in pickle.dumps(second)
        calibration = second.process(events)["events"]["calibration"]
    found, expected = (
        flattening_weights(first["acceptance"], strata=x, harmonics=4).coefficients
        for x in (calibration, first["calibration"])
    )
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_files_with_unlike_axes_still_merge(changing):
    events, _ = changing
    without_y = ak.with_field(events, events.Track[["phi", "pt"]], "Track")
    plain = flow(w1=1, strata=["run"])
    merged = accumulate([plain.process(events), plain.process(without_y)])["events"]
    flat = flattening_weights(merged["acceptance"], strata=merged["calibration"], harmonics=4)
    assert harmonics_left(events.Track, evaluated(flat, events), events.run == 1)[0] < 0.003


@pytest.mark.parametrize(
    ("channels", "first_gains"), [(8, [0.5, 1.3]), (12, [0.3, 1.5]), (16, [0, 0.7]), (50, [0, 0])]
)
@pytest.mark.parametrize("by_run", [False, True])
def test_a_subevent_of_channels(channels, first_gains, by_run):
    """Twelve channels lie on the edges of the bins of phi."""
    gains = np.r_[first_gains, np.ones(channels - 2)]
    each_run = np.array([gains, np.roll(gains, 3 * by_run)])
    ring = ForwardDetector("East", channels, 300, gains=lambda events: each_run[events.run])
    events = Toy(multiplicity=8, forward=[ring], runs=[0, 1]).generate(300, seed=2)
    plain = flow(
        strata=["run"],
        subevents={"east": dirflow.Subevent(particles="East", particle_weight="signal")},
        correlations={"pair": [("east", 1), ("reference", -1)]},
    )
    first = accumulate(plain.process(events[k::2]) for k in range(2))["events"]
    acceptance = first["subevent_acceptance"]["east"]
    assert acceptance.sum() == pytest.approx(ak.sum(events.East.signal), rel=1e-5)

    strata = first["calibration"] if by_run else None
    flat = flattening_weights(acceptance, strata=strata, harmonics=4)
    weights = events.East.signal * evaluated(flat, events, "East")
    chosen = events.run == 1 if by_run else True
    assert harmonics_left(events.East, events.East.signal, chosen)[0] > 0.03
    assert harmonics_left(events.East, weights, chosen)[0] < 0.003

    equalising = flattening_weights(acceptance, strata=strata)
    signals = ak.sum(
        (events.East.signal * evaluated(equalising, events, "East"))[
            events.run == 1 if by_run else ...
        ],
        axis=0,
    )
    live = signals.to_numpy()[each_run[1] > 0]
    np.testing.assert_allclose(live, live.mean(), 1e-4)


def test_wide_holes_are_named_with_their_cells():
    def first_pass(degrees):
        hole = Hole((0, degrees * DEGREE), y=(0.5, 1), efficiency=lambda events: events.run == 7)
        events = Toy(multiplicity=200, holes=[hole], runs=[7, 8]).generate(1000, seed=1)
        return events, flow(strata=["run"]).process(events)["events"]

    events, out = first_pass(60)
    text, flat = the_warning("large-weights", out["acceptance"], strata=out["calibration"])
    assert "run 8, y 0.5 to 1 (up to 6.9)" in text
    assert "Accept that with max_weight=7" in text
    flattening_weights(out["acceptance"], strata=out["calibration"], harmonics=4, max_weight=7)
    in_cell = (events.run == 8) & (events.Track.y > 0.5)
    assert harmonics_left(events.Track, evaluated(flat, events), in_cell)[0] < 0.01

    events, out = first_pass(90)
    text, flat = the_warning("hole-too-wide", out["acceptance"], strata=out["calibration"])
    assert "in full: run 8, y 0.5 to 1 (95°). Leave their particles out" in text
    assert ak.max(evaluated(flat, events)) < 2
    flattening_weights(out["acceptance"], strata=out["calibration"], harmonics=2)


def test_too_few_channels_are_named():
    events = Toy(multiplicity=8, forward=[ForwardDetector("East", 4, 300)]).generate(100)
    subevents = {"east": dirflow.Subevent(particles="East", particle_weight="signal")}
    out = flow(subevents=subevents, correlations={"q": [("east", 1)]}).process(events)["events"]
    text, flat = the_warning("hole-too-wide", out["subevent_acceptance"]["east"])
    assert "all (90°)" in text
    assert ak.all(flat(events.East) == 1)
    flattening_weights(out["subevent_acceptance"]["east"], harmonics=3)


def test_sparse_strata_are_named(changing):
    _, first = changing
    text, _ = the_warning(
        "sparse-cells", first["acceptance"], strata=first["calibration"], min_entries=2000
    )
    assert "100% of the particles" in text


def test_mistakes_are_named(changing):
    _, first = changing
    acceptance, calibration = first["acceptance"], first["calibration"]
    with pytest.raises(ValueError, match=r"harmonics=0 is impossible.*from 1 to 8"):
        flattening_weights(acceptance, harmonics=0)
    with pytest.raises(ValueError, match=r"by=\['pt'\] cannot go with.*\['y', 'phi'\]"):
        flattening_weights(acceptance, ["pt"], strata=calibration, harmonics=4)

    old = dirflow.load(ROOT / "tests/data/format-7.dirflow")["strata"]["events"]
    with pytest.raises(ValueError, match=r"earlier release.*make the first pass again"):
        flattening_weights(old["acceptance"], strata=old["calibration"], harmonics=4)
    flat = flattening_weights(old["acceptance"], [], strata=old["calibration"], harmonics=4)
    assert 1 < flat.cost < 1.05
