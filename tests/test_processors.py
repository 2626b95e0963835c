"""Each analysis in processors/ on its file, against a direct computation from uproot."""

import subprocess
import sys

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import ROOT, analysis, assert_agrees, run, sample
from oracles import direct_c3

from coffea_dirflow import Extraction, FlowResult

pytestmark = pytest.mark.filterwarnings("ignore:Found duplicate branch", "ignore:Skipping")


def result_of(module, file, chunksize=4):
    out = run(module["processor"], [file], treename=module["treename"], chunksize=chunksize)
    return out["events"]["result"]


def assert_c3(result, classes, selected, phi, w1, w2, rel=1e-10):
    expected = [
        direct_c3(zip(*(x[selected][inside] for x in (phi, w1, w2)), strict=True))
        for inside in classes
    ]
    assert np.ravel(result.c3.value) == pytest.approx(expected, rel=rel, abs=0)


def test_cms_hiforest():
    file = uproot.open(sample("HiForest.root"))
    tracks = file["anaTrack/trackTree"].arrays(["trkPt", "trkEta", "trkPhi", "highPurity"])
    central = file["hiEvtAnalyzer/HiTree/hiBin"].array() < 20
    good = (
        tracks.highPurity & (tracks.trkPt > 0.3) & (tracks.trkPt < 3) & (abs(tracks.trkEta) < 2.4)
    )
    result = result_of(analysis("cms_hiforest"), sample("HiForest.root"))
    assert result.events.tolist() == [6, 4]
    assert_c3(result, [central, ~central], good, tracks.trkPhi, tracks.trkEta, tracks.trkPt)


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


def test_cms_hiforest_runs_as_a_script():
    command = [sys.executable, ROOT / "processors/cms_hiforest.py", sample("HiForest.root")]
    assert "c{3}" in subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("name", ["pfnano.root", "pfnano_rntuple.root"])
def test_nanoaod(name):
    tree = uproot.open(sample("pfnano.root"))["Events"]
    phi, eta, pt, charge = (tree[f"PFCands_{x}"].array() for x in ("phi", "eta", "pt", "charge"))
    result = result_of(analysis("nanoaod_pfcands"), sample(name), chunksize=5)
    assert_c3(result, [slice(None)], (charge != 0) & (pt < 5) & (abs(eta) < 2.4), phi, eta, pt)


def test_unigen():
    tree = uproot.open(sample("unigen_JAM2.root"))["events"]
    px, py, pz, energy, pdg = (
        ak.values_astype(tree[f"fParticles.f{x}"].array(), float)
        for x in ("Px", "Py", "Pz", "E", "Pdg")
    )
    phi = np.arctan2(py, px) + 2 * np.pi * ak.sum(abs(pz), axis=1) * 1e4
    pt, y, near = (
        np.hypot(px, py),
        np.log((energy + pz) / (energy - pz)) / 2,
        tree["fB"].array() < 6,
    )
    result = result_of(analysis("unigen"), sample("unigen_JAM2.root"))
    # The processor takes the rapidity in the file's float32.
    assert_c3(result, [near, ~near], (pdg > 2000) & (pt > 0.2), phi, y, pt, rel=1e-5)


def test_alice_skim():
    tree = uproot.open(sample("uproot-issue327.root"))["DstTree"]
    pt, phi, eta = (tree["fTracks.fP[3]"].array()[:, :, k] for k in range(3))
    centrality = tree["fCentrality[7]"].array()[:, 0]
    result = result_of(analysis("alice_skim"), sample("uproot-issue327.root"), chunksize=50)
    classes = [centrality < 20, (centrality >= 20) & (centrality < 90)]
    assert_c3(result, classes, abs(eta) < 0.9, phi, eta, pt)


def test_fixed_target(tmp_path):
    module = analysis("fixed_target")
    result = result_of(module, module["TOY"].write(tmp_path / "toy.root", 20_000), chunksize=10_000)
    assert result.warnings == ()
    assert np.all(np.abs(result.acceptance.a[1]) < 0.003)
    for name, slope in (("pions", -0.04), ("protons", 0.06)):
        assert_agrees(result.spectra[name].fit_slope(midrapidity=module["Y_CM"]).slope, slope, 0.1)
