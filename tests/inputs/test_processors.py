"""Each analysis in processors/ on its file, against a direct computation from uproot."""

import subprocess
import sys
from dataclasses import replace

import awkward as ak
import numpy as np
import pytest
import uproot
from coffea.nanoevents import BaseSchema, NanoEventsFactory
from helpers import ROOT, analysis, assert_agrees, expecting, finish, run, sample, with_tracks
from model_files import UNIGEN_DIALECTS
from oracles import direct_c3

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, FlowResult
from coffea_dirflow.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Found duplicate branch", "ignore:Skipping")

# A sample has too few events for most values.
OF_SMALL_SAMPLE = (
    "bins-without-gap",
    "few-events",
    "imprecise-v2",
    "low-resolution",
    "no-real-root",
    "no-v2",
    "no-value",
    "sparse-bins",
)


def result_of(module, file, chunksize=4):
    out = run(module["processor"], [file], treename=module["treename"], chunksize=chunksize)
    return out["events"]["result"]


def assert_c3(result, classes, selected, phi, w1, w2, rel=1e-10):
    expected = [
        direct_c3(zip(*(x[selected][inside] for x in (phi, w1, w2)), strict=True))
        for inside in classes
    ]
    assert np.ravel(result.c3.value) == pytest.approx(expected, rel=rel, abs=0)


def assert_cms_c3(result, used):
    file = uproot.open(sample("HiForest.root"))
    t = file["anaTrack/trackTree"].arrays(filter_name=["trk*", "highPurity"])
    central = file["hiEvtAnalyzer/HiTree/hiBin"].array(library="np") < 20
    good = t.highPurity & (t.trkPt > 0.3) & (t.trkPt < 3) & (abs(t.trkEta) < 2.4)
    good = good & (abs(t.trkDz1 / t.trkDzError1) < 3) & (abs(t.trkDxy1 / t.trkDxyError1) < 3)
    good = good & (t.trkPtError / t.trkPt < 0.1)
    assert_c3(result, [central & used, ~central & used], good, t.trkPhi, t.trkEta, t.trkPt)


@pytest.mark.slow
@expecting(*OF_SMALL_SAMPLE)
def test_cms_hiforest():
    result = result_of(analysis("cms_hiforest"), sample("HiForest.root"))
    assert result.events.tolist() == [6, 4]
    assert_cms_c3(result, used=True)


def copy_of_trees(source, path, trees, **changed):
    """``trees`` maps names to the branches to keep; ``changed`` those to functions of them."""
    folders = {}
    with uproot.open(sample(source)) as old, uproot.recreate(path) as new:
        for name, kept in trees.items():
            columns = old[name].arrays(filter_name=kept, how=dict)
            columns = {key: changed.get(key, lambda x: x)(x) for key, x in columns.items()}
            folder, _, tree = name.partition("/")
            folders[folder] = folders[folder] if folder in folders else new.mkdir(folder)
            types = {key: x.type.content for key, x in columns.items()}
            folders[folder].mktree(tree, types).extend(columns)
    return str(path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Performed attempt")
@expecting(*OF_SMALL_SAMPLE)
def test_cms_hiforest_beyond_its_sample(tmp_path):
    trees = {
        "anaTrack/trackTree": ["nEv", "trk[PEDP]*", "highPurity"],
        "hiEvtAnalyzer/HiTree": ["evt", "hiBin", "hiHF", "vz"],
        "skimanalysis/HltTree": "pcollisionEventSelection",
        "rechitanalyzer/tower": ["phi", "eta", "et"],
    }
    module, used = analysis("cms_hiforest"), np.arange(10) % 3 > 0
    selection = {"pcollisionEventSelection": lambda x: x * used}
    path = copy_of_trees("HiForest.root", tmp_path / "a.root", trees, **selection)
    assert_cms_c3(result_of(module, path), used)

    # Peripheral events, as 40 bins would label them.
    old_scale = {"hiBin": lambda x: 0 * x + 30, "hiHF": lambda x: x / 30}
    path = copy_of_trees("HiForest.root", tmp_path / "b.root", trees, **old_scale)
    with pytest.raises(Exception, match="hiBin does not run to HI_BINS = 200"):
        result_of(module, path)


@pytest.mark.slow
@expecting(*OF_SMALL_SAMPLE)
def test_cms_hiforest_calorimeters():
    """v2 between the two, against a direct computation."""
    towers = uproot.open(sample("HiForest.root"))["rechitanalyzer/tower"].arrays(
        ["phi", "eta", "et"]
    )
    towers = ak.values_astype(towers, float)
    sides = [towers.et * (side * towers.eta > 3) * (towers.et > 0) for side in (-1, 1)]
    norms = [ak.sum(et, axis=1).to_numpy() for et in sides]
    vectors = (ak.sum(et * np.exp(2j * towers.phi), axis=1).to_numpy() for et in sides)
    a, b = (q / norm for q, norm in zip(vectors, norms, strict=True))
    covariance = np.cov(a, b, aweights=np.prod(norms, axis=0), bias=True)[0, 1].real

    sums = result_of(analysis("cms_hiforest"), sample("HiForest.root")).sums.merge_classes()
    result = FlowResult(sums, Extraction(correct_acceptance=False))
    assert result.method_events == dict.fromkeys(["gap", "HF", "HF SP", "HF v2"], 10)
    assert result.v2["HF v2"].value == pytest.approx(np.sqrt(covariance), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file"), [("cms_hiforest", "HiForest.root"), ("alice_ao2d", "AO2D.root")]
)
def test_runs_as_a_script(name, file):
    command = [sys.executable, ROOT / f"processors/{name}.py", sample(file)]
    assert "c{3}" in subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pfnano.root", "pfnano_rntuple.root"])
@expecting("few-events", "sparse-bins")
def test_nanoaod(name, quick_rntuple_fields):
    branches = uproot.open(sample("pfnano.root"))["Events"].arrays(filter_name="PFCands_*")
    c = ak.zip({name.removeprefix("PFCands_"): branches[name] for name in branches.fields})
    # In this file, a quality of 5 is the only one with the bit for high purity.
    good = (c.trkQuality == 5) & (abs(c.dz / c.dzErr) < 3) & (abs(c.d0 / c.d0Err) < 3)
    good = good & (c.charge != 0) & (c.pt > 0.5) & (c.pt < 5) & (abs(c.eta) < 2.4)
    result = result_of(analysis("nanoaod_pfcands"), sample(name), chunksize=5)
    assert_c3(result, [slice(None)], good, c.phi, c.eta, c.pt)


def events_of(name, tree):
    file = {sample(name): tree}
    return NanoEventsFactory.from_root(file, schemaclass=BaseSchema).events()


@pytest.mark.parametrize(("steps", "announced"), [(2, 2), (5, 4), (1, 0)])
def test_unigen_keeps_the_last_time_step(steps, announced):
    events = events_of("unigen_JAM2.root", "events")
    events["event/fEventNr"], events["event/fStepNr"] = divmod(np.arange(10), steps)
    events["event/fNes"] = np.full(10, announced)
    last = events["event/fB"][steps - 1 :: steps]
    assert analysis("unigen")["prepare"](events).b.tolist() == last.tolist()


@pytest.mark.parametrize(
    ("header", "labels", "final"), UNIGEN_DIALECTS.values(), ids=UNIGEN_DIALECTS
)
def test_unigen_keeps_the_final_state(header, labels, final):
    module = analysis("unigen")
    labels = {name: ak.Array([x] * 2) for name, x in labels.items()}
    places = ak.local_index(next(iter(labels.values())))
    labels |= {"fPx": places + 0.0, "fPy": places * 0.0, "fPz": places * 0.0}
    labels |= {"fE": places + 1.0, "fPdg": places * 0 + 2212}
    branches = {f"event/{name}": np.full(2, x) for name, x in (header | {"fB": 1.0}).items()}
    branches |= {module["PARTICLES"] + name: x for name, x in labels.items()}
    events = module["prepare"](ak.Array(branches | {"event/fEventNr": np.arange(2)}))
    assert module["particles"](events)["px"].tolist() == [final] * 2


@expecting("few-events", "no-v2", "sparse-bins")
def test_unigen():
    tree = uproot.open(sample("unigen_JAM2.root"))["events"]
    px, py, pz, energy, pdg = (
        ak.values_astype(tree[f"fParticles.f{x}"].array(), float)
        for x in ("Px", "Py", "Pz", "E", "Pdg")
    )
    phi, pt, y = np.arctan2(py, px), np.hypot(px, py), np.log((energy + pz) / (energy - pz)) / 2
    nucleons, near = (pdg > 2000) & (pt > 0.2), tree["fB"].array() < 6
    result = result_of(analysis("unigen"), sample("unigen_JAM2.root"))
    # No turn changes the plain average.
    for found, inside in zip(result.correlator(1, 1, -2).value, (near, ~near), strict=True):
        total = triplets = 0
        for angle, w1, w2 in zip(*(x[nucleons][inside] for x in (phi, y, pt)), strict=True):
            a, b = (w1 * np.exp(1j * angle)).to_numpy(), (w2 * np.exp(-2j * angle)).to_numpy()
            pairs = np.outer(a, a) * (1 - np.eye(len(a)))
            total += np.sum(pairs * (b.sum() - b[:, None] - b)).real
            triplets += len(a) * (len(a) - 1) * (len(a) - 2)
        # The processor takes the rapidity in the file's float32.
        assert found == pytest.approx(total / triplets, rel=1e-5)


@pytest.mark.parametrize("v2", [0.1, -0.1])
@expecting("no-events")
def test_unigen_measures_v1_with_either_sign_of_v2(v2):
    toy = dirflow.toy.Toy([dirflow.toy.Species(2212, v1=lambda y, pt: 0.2 * y, v2=v2)], 200)
    events = toy.generate(2000, seed=1)
    tracks, zeros = events.Track, np.zeros(2000, int)
    phi = tracks.phi - events.reaction_plane
    columns = {"Px": tracks.pt * np.cos(phi), "Py": tracks.pt * np.sin(phi), "Pdg": tracks.pdg}
    columns |= {"Pz": np.sinh(tracks.y), "E": np.cosh(tracks.y)}
    branches = {f"event/fParticles/fParticles.f{name}": x for name, x in columns.items()}
    branches |= {f"event/f{name}": zeros for name in ("B", "Phi", "Nes", "StepNr", "EventNr")}
    result = finish(analysis("unigen")["processor"], ak.Array(branches))["result"]
    assert_agrees(result.v1[3][0], 0.2 / 3, 0.03)
    assert np.sign(result.v2[4].value[0]) == np.sign(v2)


@pytest.mark.slow
@expecting("few-events", "imprecise-v2", "no-real-root", "skipped-events")
def test_alice_skim():
    tree = uproot.open(sample("uproot-issue327.root"))["DstTree"]
    pt, phi, eta = (tree["fTracks.fP[3]"].array()[:, :, k] for k in range(3))
    centrality = tree["fCentrality[7]"].array()[:, 0]
    result = result_of(analysis("alice_skim"), sample("uproot-issue327.root"), chunksize=50)
    classes = [centrality < 20, (centrality >= 20) & (centrality < 90)]
    assert_c3(result, classes, abs(eta) < 0.9, phi, eta, pt)


@expecting("few-events", "imprecise-v2", "no-real-root", "skipped-events")
def test_alice_skim_with_cartesian_tracks():
    module, events = analysis("alice_skim"), events_of("uproot-issue327.root", "DstTree")
    stored, flag = (f"{module['EVENT']}/fTracks/fTracks.{x}" for x in ("fP[3]", "fIsCartesian"))
    expected = finish(module["processor"], events)["result"]
    polar = ak.values_astype(events[stored], float)
    pt, phi, eta = (polar[:, :, k] for k in range(3))
    events[flag] = turned = ak.local_index(pt) % 2 == 0
    momentum = pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(eta)
    mixed = (ak.where(turned, momentum[k], polar[:, :, k])[:, :, None] for k in range(3))
    events[stored] = ak.concatenate(list(mixed), axis=2)
    found = finish(module["processor"], events)["result"]
    np.testing.assert_allclose(found.c3.value, expected.c3.value, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("shuffled", [False, True])
@expecting("few-events", "no-value", "skipped-events", "sparse-bins")
def test_alice_ao2d(tmp_path, shuffled):
    path, events, collisions = sample("AO2D.root"), [], 0
    file = uproot.open(path)
    folders = [name for name in file.keys(recursive=False, cycle=False) if name.startswith("DF_")]
    for name in folders:
        t = {**file[name]["O2udtrack"].arrays(library="np")}
        t |= file[name]["O2udtrackextra"].arrays(library="np")
        px, py, pz = (t[x].astype(float) for x in ("fPx", "fPy", "fPz"))
        pt, phi = np.hypot(px, py), np.arctan2(py, px)
        eta = -np.log(np.tan(np.arctan2(pt, pz) / 2))
        good = (abs(eta) < 0.9) & (pt > 0.1) & (pt < 5) & (t["fTPCChi2NCl"] < 4)
        for k, z in enumerate(file[name]["O2udcollision/fPosZ"].array()):
            own, collisions = good & (t["fIndexUDCollisions"] == k), collisions + 1
            events += [(phi[own], eta[own], pt[own])] if abs(z) < 10 else []
    if shuffled:
        # Rows in falling order, and each again as a track without a collision.
        def mixed(name):
            return lambda x: ak.concatenate([x[::-1], 0 * x - 1 if "Index" in name else x])

        columns = ["fIndexUDCollisions", "fPx", "fPy", "fPz", "fITSChi2NCl", "fTPCChi2NCl"]
        tables = {"O2udcollision": "fPosZ", "O2udtrack": columns, "O2udtrackextra": columns}
        trees = {f"{name}/{table}": kept for name in folders for table, kept in tables.items()}
        path = copy_of_trees(
            "AO2D.root", tmp_path / "a.root", trees, **{x: mixed(x) for x in columns}
        )

    command = ["run", str(ROOT / "processors/alice_ao2d.py"), path, "-o", str(tmp_path / "out")]
    assert main([*command, "--executor", "iterative", "--chunksize", "5"]) == 0
    output = dirflow.load(tmp_path / "out")["events"]
    assert output["cutflow"]["events_read"] == collisions == 225
    multiplicities = np.bincount([len(phi) for phi, _, _ in events], minlength=9)
    assert output["multiplicity"].values()[:9].tolist() == multiplicities.tolist()
    used = [event for event in events if len(event[0]) >= 5]
    assert output["result"].events == len(used) > 0
    # The processor takes eta in the file's float32.
    assert output["result"].c3.value == pytest.approx(direct_c3(used), rel=1e-5)


@pytest.mark.slow
def test_fixed_target(tmp_path):
    module = analysis("fixed_target")
    result = result_of(module, module["TOY"].write(tmp_path / "toy.root", 20_000), chunksize=10_000)
    assert result.warnings == ()
    assert np.all(np.abs(result.acceptance.a[1]) < 0.003)
    for name, slope in (("pions", -0.04), ("protons", 0.06)):
        assert_agrees(result.spectra[name].fit_slope().slope, slope, 0.1)


@pytest.mark.slow
def test_first_plane(tmp_path):
    module = analysis("first_plane")
    result = result_of(module, module["TOY"].write(tmp_path / "toy.root", 40_000), chunksize=20_000)
    assert result.warnings == ()
    wide = result.average_classes()
    for name in ("SP", "x", "y"):
        assert_agrees(wide.slopes["protons"][name].slope, 0.4, 0.01)
        assert_agrees(wide.slopes["protons"][name].cubic, -0.08, 0.08)
        assert_agrees(wide.slopes["px of protons"][name].slope, 0.4 * 0.99, 0.01)
        assert_agrees(wide.v2[name], -0.08 * 0.9, 0.02)
    assert_agrees(wide.v3_slopes["protons"]["SP"].slope, -0.03, 0.15)
    assert_agrees(wide.v4["SP"], 0.01, 0.12)


@expecting("no-events")
def test_model_gives_v3_about_a_fixed_plane():
    protons = dirflow.toy.Species(
        2212, v1=lambda y, pt: 0.2 * y, v2=0.1, v3=lambda y, pt: -0.05 * y
    )
    events = dirflow.toy.Toy([protons, replace(protons, pdg=211)], 200, aligned_v3=True).generate(
        3000
    )
    events = with_tracks(events, phi=events.Track.phi - events.reaction_plane, spectator=False)
    for name, value in {"reaction_plane": 0.0, "b": 6.0, "weight": 1.0, "midrapidity": 0.0}.items():
        events[name] = np.full(len(events), value)
    result = finish(analysis("model")["processor"], events)["result"]
    assert_agrees(result.v3_slopes["protons"]["true"].slope[2], -0.05, 0.06)
    assert "protons: dv3/dy{true}" in repr(result)
