"""`star.picodst`, against the truth of a toy and against STAR's own getters."""

import gc
import weakref

import awkward as ak
import numpy as np
import pytest
from coffea.nanoevents import BaseSchema, NanoEventsFactory
from helpers import assert_agrees, expecting, finish, run, sample
from picodst import MASSES, SLOPES, ToyPicoDst

import coffea_dirflow as dirflow
from coffea_dirflow.star import picodst


@pytest.fixture(scope="module")
def toy():
    return ToyPicoDst(120, multiplicity=(40, 0))


def events_of(path, **options):
    return NanoEventsFactory.from_root(
        {path: "PicoDst"}, schemaclass=BaseSchema, **options
    ).events()


def assert_close(found, expected, atol=1e-12):
    if found.ndim > 1 and expected.ndim > 1:
        assert ak.num(found).tolist() == ak.num(expected).tolist()
    found, expected = (ak.to_numpy(ak.ravel(x)) for x in (found, expected))
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(found, expected, rtol=0, atol=atol)


def test_tracks(toy):
    found, truth = picodst(toy.branches).Track, toy.tracks[toy.tracks.primary]
    assert 0 in ak.num(toy.tracks)
    p = truth.pt * np.cosh(truth.eta)
    beta = np.rint(truth.beta * 20000) / 20000
    squared_offset = truth.offset**2
    rounded = {
        "px": truth.pt * np.cos(truth.phi),
        "py": truth.pt * np.sin(truth.phi),
        "pz": truth.pt * np.sinh(truth.eta),
        "p": p,
        "dca": np.sqrt(ak.sum(squared_offset, axis=2)),
        "dca_xy": np.sqrt(ak.sum(squared_offset[:, :, :2], axis=2)),
        "m2": (p / beta) ** 2 - p**2,
    }
    rounded |= {name: truth[name] for name in ("pt", "phi", "eta")}
    exact = {
        "charge": np.sign(truth.pdg),
        "hits": truth.hits,
        "hits_max": truth.hits + 6,
        "hits_dedx": truth.hits - 3,
        "chi2": truth.hits / 2,
        "dedx": ak.values_astype(truth.dedx, np.float32),
        "beta": beta,
        "row": ak.local_index(toy.tracks.pt)[toy.tracks.primary],
    }
    packed = {"tof_y": truth.tof_y, "tof_z": -2 * truth.tof_y}
    for name in (f"nsigma_{x.lower()}" for x in MASSES):
        packed[name] = np.minimum(np.maximum(truth[name], -32.768), 32.767)
    assert ak.max(abs(found.nsigma_proton)) == 32.768
    for expected, atol in ((exact, 1e-12), (rounded, 1e-5), (packed, 5.01e-4)):
        for name, values in expected.items():
            assert_close(found[name], values, atol)
    assert set(found.fields) == {*exact, *rounded, *packed}


def test_tiles(toy):
    found, truth = picodst(toy.branches).EPD, toy.tiles
    assert len(set(ak.ravel(truth.id))) == 744
    assert not ak.all(truth.good)
    nmip, side = truth.nmip * truth.good, np.sign(truth.id)
    polar = np.arctan2(truth.radius, 375.0 * side - toy.events.vz)
    expected = {name: truth[name] for name in ("id", "ring", "radius")} | {
        "side": side,
        "nmip": nmip,
        "signal": np.minimum(nmip, 2) * (nmip >= 0.3),
        "eta": -np.log(np.tan(polar / 2)),
        "phi": np.arctan2(np.sin(truth.phi), np.cos(truth.phi)),
    }
    for name in found.fields:
        assert_close(found[name], expected[name], 1e-6)


def test_fields_of_the_event(toy):
    found, primary = picodst(toy.branches), toy.tracks[toy.tracks.primary]
    n, refmult = len(found), ak.sum(abs(primary.eta) < 0.5, axis=1)
    expected = {
        "run": toy.events.run,
        "event": np.arange(n),
        "vx": toy.branches["Event/Event.mPrimaryVertexX"][:, 0],
        "vy": toy.branches["Event/Event.mPrimaryVertexY"][:, 0],
        "vz": toy.events.vz,
        "vz_vpd": np.where(np.arange(n) % 10 == 3, np.nan, toy.events.vz + 1),
        "refmult": refmult,
        "grefmult": refmult + 1,
        "refmult2": np.full(n, 15),
        # Beyond the 16 bits of each part.
        "refmult3": np.full(n, 80006),
        "fxtmult": ak.num(primary),
        "tof_matches": ak.sum(primary.beta > 0, axis=1),
        "tof_multiplicity": 3 * ak.num(primary),
        "zdc_rate": np.full(n, 900),
        "magnetic_field": np.full(n, -4.5),
    }
    for name, values in expected.items():
        assert_close(found[name], values, 1e-5)
    assert found.triggers[:4].tolist() == [[640011], [640011, 640001], [], [640001]]
    assert set(found.fields) - set(toy.branches.fields) == {*expected, "triggers", "EPD", "ZDC"}
    assert toy.branches.Track.ndim == 1


@expecting("no-events")
@pytest.mark.parametrize("kept", [slice(7, 50), np.arange(120) % 3 == 1, np.zeros(120, bool)])
def test_cuts_before_or_after(toy, kept):
    before, after = picodst(toy.branches[kept]), picodst(toy.branches)[kept]
    for name in ("Track", "EPD", "ZDC", "triggers", "vz"):
        assert ak.array_equal(before[name], after[name], equal_nan=True, same_content_types=False)
    assert ak.array_equal(picodst(before).Track.pt, before.Track.pt)


def test_the_sample_against_the_getters_of_star():
    truth = np.load(sample("toy.picoDst.truth.npz"))
    events = picodst(events_of(sample("toy.picoDst.root")))
    for name, key in {"refmult": "refMult", "fxtmult": "fxtMult", "vz": "vz"}.items():
        assert_close(events[name], truth[f"event_{key}"])
    assert_close(ak.any(events.triggers == 640001, axis=1), truth["event_trigger640001"])
    zdc = events.ZDC
    fourth = zdc[(zdc.side == 1) & zdc.vertical & (zdc.strip == 4)]
    assert_close(fourth.signal, truth["event_zdcSmdWestVertical3"])
    assert fourth.position[0].tolist() == [-5]

    is_primary = truth["first20_track_isPrimary"] == 1
    of_tracks = {x.removeprefix("first20_track_"): truth[x] for x in truth if "20_track_" in x}
    of_tracks["beta"] = np.where(of_tracks["beta"] > 0, of_tracks["beta"], np.nan)
    tracks = events.Track[:20]
    names = {"charge": "charge", "hits": "nHitsFit", "pt": "pPt", "phi": "phi", "dca": "gDCA"}
    names |= {"nsigma_proton": "nSigmaProton", "dedx": "dEdx", "beta": "beta"}
    for name, key in names.items():
        assert_close(tracks[name], of_tracks[key][is_primary], 2e-6)
    assert ak.num(tracks).tolist() == truth["event_fxtMult"][:20].tolist()

    tiles = events.EPD[:20]
    # The truth has nine digits.
    for name, key in {"id": "id", "ring": "row", "radius": "r", "signal": "TnMIP"}.items():
        assert_close(tiles[name], truth[f"first20_epd_{key}"], 1e-8)
    assert_close(375 * tiles.side, truth["first20_epd_z"])
    assert_close(np.exp(1j * tiles.phi), np.exp(1j * truth["first20_epd_phi"]), 1e-8)

    pdg = ak.unflatten(truth["track_pdg"], ak.num(events["Track/Track.mId"]))[events.Track.row]
    for code, mass in ((211, "Pion"), (321, "Kaon"), (2212, "Proton")):
        own = ak.flatten(events.Track[abs(pdg) == code])
        assert np.nanmedian(own.m2.to_numpy()) == pytest.approx(MASSES[mass] ** 2, abs=2e-3)
        assert np.std(own[f"nsigma_{mass.lower()}"].to_numpy()) == pytest.approx(1, abs=0.05)


def test_only_the_branches_in_use_are_read(toy, tmp_path):
    def prepare(events):
        events = picodst(events)
        events = events[abs(events.vz) < 50]
        events["Track", "y"] = events.Track.eta
        return events

    log = []
    events = events_of(toy.write_tree(tmp_path / "a.root"), access_log=log)
    picodst(events)
    assert log == []
    flow = dirflow.DirectedFlowProcessor("Track", prepare=prepare, reference=lambda t: t.hits > 20)
    assert flow.process(events)["events"]["cutflow"]["events_used"] > 30
    used = {"Event.mPrimaryVertexZ", "Track.mNHitsFit", *(f"Track.mPMomentum{x}" for x in "XYZ")}
    assert {entry.branch for entry in log} == used


@expecting("few-events", "skipped-events", "no-real-root", "imprecise-v2", "no-v2", "no-value")
@pytest.mark.filterwarnings("ignore:Performed attempt")
def test_an_older_production_fails_only_where_it_must(toy, tmp_path):
    lacking = "EpdHit", "BTofPidTraits", "Event.mNumberOfPrimaryTracks"
    path = toy.write_tree(tmp_path / "old.root", without=lacking)
    flow = dirflow.DirectedFlowProcessor("Track", prepare=picodst, w1="eta", w2="pt")
    found = run(flow, [path], treename="PicoDst", chunksize=50)["events"]["result"]
    assert found.c3.value == pytest.approx(finish(flow, toy.branches)["result"].c3.value, rel=1e-9)

    for branch, options in {
        "Event.mNumberOfPrimaryTracks": {"event_weight": "fxtmult"},
        "BTofPidTraits.mBTofMatchFlag": {"reference": lambda t: t.m2 > 0.8},
        "EpdHit.mId": {"particles": "EPD"},
    }.items():
        flow = dirflow.DirectedFlowProcessor(**{"particles": "Track", "prepare": picodst} | options)
        # That is no fault of one file, which could be skipped.
        with pytest.raises(Exception, match="Failed processing") as caught:
            run(flow, [path], treename="PicoDst", skipbadfiles=True)
        assert f"has no branch '{branch}'" in str(caught.value.__cause__)


@pytest.mark.parametrize(
    ("branch", "change", "field", "message"),
    [
        ("EpdHit/EpdHit.mId", lambda x: x * 0 + 132, ("EPD", "phi"), "132, which is no tile"),
        ("Event/Event.mRunId", lambda x: x[:, :0], "run", "0 values in event 0"),
        ("Track/Track.mBTofPidTraitsIndex", lambda x: x + 1, ("Track", "m2"), "must keep them all"),
    ],
)
def test_damage_is_named(toy, branch, change, field, message):
    events = picodst(ak.with_field(toy.branches, change(toy.branches[branch]), branch))
    with pytest.raises(ValueError, match=message):
        events[field].tolist()


def test_other_layouts_are_refused(events):
    with pytest.raises(ValueError, match=r"among centrality, .*give it the tree 'PicoDst'"):
        picodst(events)
    with pytest.raises(ValueError, match="before August 2018"):
        picodst(ak.Array({"Track/Track.mPMomentum.mX1": [[1.0]]}))


def test_the_arrays_go_with_the_events(toy):
    """A cycle would keep a chunk's arrays until Python's next collection."""
    gc.disable()
    try:
        events = picodst(toy.branches)
        beta = ak.to_numpy(ak.flatten(events.Track.beta))
        held = weakref.ref(beta if beta.base is None else beta.base)
        del events, beta
        assert held() is None
    finally:
        gc.enable()


def spot(side, vertical):
    def centroid(events):
        strips = events.ZDC[(events.ZDC.side == side) & (events.ZDC.vertical == vertical)]
        return ak.mean(strips.position, weight=strips.signal, axis=1)

    return centroid


@pytest.mark.slow
def test_the_zdc_gives_the_flow_with_its_sign():
    toy = ToyPicoDst(6000, multiplicity=100, occupancy=0.01)

    def prepare(events):
        events = picodst(events)
        events["Track", "y"] = toy.tracks.y[events.Track.row]
        events["Track", "pdg"] = toy.tracks.pdg[events.Track.row]
        return events

    flow = dirflow.DirectedFlowProcessor(
        "Track",
        prepare=prepare,
        reference=lambda t: t.pdg == 2212,
        w1="y",
        subevents={
            name: dirflow.QVector(spot(side, True), spot(side, False), sign=side)
            for name, side in (("east", -1), ("west", 1))
        },
        methods={x: dirflow.ScalarProduct("east", "west", component=x) for x in "xy"}
        | {"both": dirflow.ScalarProduct("east", "west")},
        extraction=dirflow.Extraction(v2=2),
    )
    with expecting("nonflow-in-v2", "weak-flow"):
        result = finish(flow, toy.branches)["result"]
    for name in ("x", "y", "both"):
        assert_agrees(result.v1[name, "reference"], SLOPES[2212] / 3, 0.04)
