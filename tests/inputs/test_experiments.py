"""The analyses for STAR's picoDst and for AnalysisTree, on toys and on their samples."""

import re
import runpy

import awkward as ak
import numpy as np
import pytest
from coffea.nanoevents import BaseSchema, NanoEventsFactory
from helpers import ROOT, assert_agrees, assert_same, expecting, finish, sample
from picodst import RUNS, SLOPES, ToyPicoDst

import coffea_dirflow as dirflow
from coffea_dirflow.cli import main
from coffea_dirflow.toy import ForwardDetector, Species, Toy

OF_FEW_EVENTS = (
    *("few-events", "imprecise-v2", "low-resolution", "no-events", "no-real-root", "no-v2"),
    *("no-value", "skipped-events", "small-calibration", "sparse-bins", "sparse-strata"),
    *("weak-flow", "empty-spectrum"),
)
SPECTRA = {"protons": 2212, "pi+": 211, "pi-": -211, "K+": 321, "K-": -321}


def filled_in(name, folder, **constants):
    """A copy of a processor's file, with other values at its top."""
    text = (ROOT / "processors" / f"{name}.py").read_text(encoding="utf-8")
    for constant, value in constants.items():
        text, count = re.subn(rf"^{constant} = .*$", f"{constant} = {value}", text, flags=re.M)
        assert count == 1
    (folder / "analysis.py").write_text(text, encoding="utf-8")
    return str(folder / "analysis.py")


def run_command(analysis, file, folder, *options):
    assert main(["run", analysis, file, "-o", str(folder / "out"), *options]) == 0
    return dirflow.load(folder / "out")["events"]


def test_star_cuts_and_identifies_as_the_truth_says(tmp_path):
    toy = ToyPicoDst(400)
    module = runpy.run_path(filled_in("star_picodst", tmp_path, BAD_RUNS=[RUNS[2]]))
    events = module["prepare"](toy.branches)
    is_kept = (np.arange(400) % 20 != 2) & (toy.events.run != RUNS[2]) & (abs(toy.events.vz) < 70)
    assert events.event.tolist() == np.flatnonzero(is_kept).tolist()

    truth = ak.flatten(toy.tracks[is_kept][events.Track.row])
    tracks = ak.flatten(events.Track)
    for pdg in SPECTRA.values():
        is_found, is_true = tracks.pdg == pdg, truth.pdg == pdg
        assert ak.mean(is_true[is_found]) > 0.99
        assert ak.mean(is_found[is_true]) > 0.6
    is_right = tracks.pdg == truth.pdg
    np.testing.assert_allclose(tracks.y[is_right], truth.y[is_right], atol=1e-6)


@pytest.mark.slow
@expecting("no-events")
def test_star_recovers_the_flow_in_two_passes(tmp_path):
    events = ToyPicoDst(12_000, multiplicity=(400, 200), occupancy=0.3).branches
    table = "dirflow.Centrality('refmult', {40: 110, 80: 40})"
    flow = runpy.run_path(filled_in("star_picodst", tmp_path, CENTRALITY=table))["processor"]
    result = finish(flow.calibrated(flow.process(events)), events)["result"]
    assert result.warnings == ()
    # Even the few kaons must tell their slope from 0.
    precision = {2212: 0.03, 211: 0.08, 321: 0.24}
    for name, pdg in SPECTRA.items():
        for order in (3, "EPD"):
            slope = result.average_classes().slopes[name][order].slope
            assert_agrees(slope, SLOPES[abs(pdg)], precision[abs(pdg)])


@pytest.mark.slow
@expecting(*OF_FEW_EVENTS)
@pytest.mark.parametrize("executor", ["futures", "dask"])
def test_star_with_the_command(executor, tmp_path):
    toy, analysis = ToyPicoDst(1000, multiplicity=100), str(ROOT / "processors/star_picodst.py")
    options = "--executor", executor, "--workers", "2", "--chunksize", "500"
    found = run_command(analysis, toy.write_parquet(tmp_path / "a.parquet"), tmp_path, *options)
    flow = runpy.run_path(analysis)["processor"]
    expected = finish(flow.calibrated(flow.process(toy.branches)), toy.branches)
    assert found["cutflow"] == expected["cutflow"]
    assert found["cutflow"]["events_used"] > 800
    assert_same(found["result"], expected["result"], 1e-7)


@pytest.mark.slow
@expecting(*OF_FEW_EVENTS)
def test_star_on_its_sample(tmp_path):
    analysis = str(ROOT / "processors/star_picodst.py")
    found = run_command(analysis, sample("toy.picoDst.root"), tmp_path, "--executor", "iterative")
    slopes = found["result"].slopes
    assert_agrees(slopes["protons"]["EPD"].slope[2], 0.3, 0.3)
    assert slopes["pi+"]["EPD"].slope.value[2] < 0


def analysis_tree(events, y_cm):
    """Toy events in the branches that BaseSchema gives of an AnalysisTree."""
    tracks, header = events.Track, "RecEventHeader./RecEventHeader."
    mass = ak.where(tracks.pdg == 2212, 0.938, 0.1396)
    # Every fifth track is far from the vertex, or has no value there, and has no flow.
    place = ak.local_index(tracks.pt) % 10
    dca = ak.where(place == 0, -999, ak.where(place == 5, 4.0, 0.5))
    phi = ak.where(place % 5 == 0, 1.0, tracks.phi)
    members = {
        "px_": tracks.pt * np.cos(phi),
        "py_": tracks.pt * np.sin(phi),
        "pz_": np.hypot(tracks.pt, mass) * np.sinh(tracks.y + y_cm),
        "mass_": mass,
        "pid_": tracks.pdg,
        "floats_": ak.concatenate([place[..., None] + 9.0, dca[..., None]], axis=2),
        "ints_": ak.from_regular(place[..., None] + 10, axis=2),
    }
    branches = {
        f"VtxTracks./VtxTracks.channels_/VtxTracks.channels_.{k}": x for k, x in members.items()
    }
    container = f"{header}AnalysisTree::Container/RecEventHeader.AnalysisTree::Container"
    branches[f"{container}.floats_"] = ak.singletons(events.centrality)
    branches[f"{header}vtx_pos_[3]"] = np.zeros((len(events), 3))
    on_the_beam = np.full((len(events), 1), 50.0)
    signals = ak.concatenate([events.PSD.signal, on_the_beam], axis=1)
    branches["PsdModules./PsdModules.channels_/PsdModules.channels_.signal_"] = signals
    return ak.Array(branches)


@pytest.mark.slow
def test_analysis_tree_recovers_the_flow(tmp_path):
    species = [Species(2212, 0.6, lambda y, pt: 0.25 * y, 0.1)]
    species += [Species(code, 0.2, lambda y, pt: -0.08 * y, 0.1) for code in (211, -211)]
    toy = Toy(species, 250, forward=[ForwardDetector("PSD", channels=8, hits=40, v1=0.3)])
    events = toy.generate(10_000, seed=1)
    positions = [(float(np.cos(x)), float(np.sin(x))) for x in events.PSD.phi[0]] + [(0, 0)]
    path = filled_in("analysis_tree", tmp_path, MODULE_POSITIONS=positions, DCA=("floats_", 1))
    module = runpy.run_path(path)
    result = finish(module["processor"], analysis_tree(events, module["Y_CM"]))["result"]
    wide = result.average_classes()
    for name, slope in {"protons": 0.25, "pi-": -0.08}.items():
        for order in (3, ("SP", "calorimeter")):
            assert_agrees(wide.spectra[name].fit_slope(order=order).slope, slope, 0.05)


def sample_events():
    file = {sample("toy.analysistree.root"): "aTree"}
    return NanoEventsFactory.from_root(file, schemaclass=BaseSchema).events()


@pytest.mark.slow
@expecting(*OF_FEW_EVENTS)
def test_analysis_tree_on_its_sample(tmp_path):
    """Event e has e mod 5 protons. Proton k has the momentum (1 + k, e, 2) and the DCA k / 2."""
    constants = {"MODULE_POSITIONS": [(1, 0), (0, 1), (-1, 0), (0, -1)], "VERTEX_Z": (2.5, 30)}
    constants["LARGEST_DCA, FEWEST_HITS"] = 1.2, 11
    path = filled_in("analysis_tree", tmp_path, **constants)
    module = runpy.run_path(path)
    events = module["prepare"](sample_events())
    assert events.centrality.tolist() == list(range(15, 100, 5))
    found, k = {name: x[1].to_numpy() for name, x in module["tracks"](events).items()}, np.arange(4)
    energy = np.sqrt((1 + k) ** 2 + 4**2 + 2**2 + 0.938272**2)
    np.testing.assert_allclose(found["y"], np.arctanh(2 / energy) - 1.62, atol=1e-6)
    assert found["good"].tolist() == [False, True, True, False]
    assert module["modules"](events)["signal"][1].tolist() == [4, 5, 6, 7]

    output = run_command(path, sample("toy.analysistree.root"), tmp_path, "--workers", "2")
    assert output["cutflow"]["particles_read"] == sum(e % 5 for e in range(3, 20))


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"DCA": ("floats_", 2)}, "VtxTracks has no id 2 among its floats_"),
        (
            {"MODULE_POSITIONS": [(1, 0)]},
            r"events have \[4\] PsdModules, but MODULE_POSITIONS has 1",
        ),
        ({"HEADER, TRACKS, MODULES": ("Header", "", "")}, "no branch 'Header'.*'RecEventHeader'"),
    ],
)
def test_analysis_tree_names_what_is_filled_in_wrongly(constants, message, tmp_path):
    events = Toy(forward=[ForwardDetector("PSD", channels=3, hits=4)]).generate(5)
    branches = ak.with_field(analysis_tree(events, 0), 0, "RecEventHeader.")
    flow = runpy.run_path(filled_in("analysis_tree", tmp_path, **constants))["processor"]
    with pytest.raises(ValueError, match=message):
        flow.process(branches)
