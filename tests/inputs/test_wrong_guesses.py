"""A collection or a tree that is not found gets a way forward."""

import awkward as ak
import numpy as np
import pytest
from coffea.nanoevents import BaseSchema, NanoEventsFactory
from helpers import ROOT, flow, sample
from picodst import ToyPicoDst

import coffea_dirflow as dirflow
from coffea_dirflow.cli import main
from coffea_dirflow.columns.layouts import _LAYOUTS

pytestmark = pytest.mark.filterwarnings("ignore:Found duplicate branch", "ignore:Skipping")
LISTS = ak.Array([[0.1, 0.2], []])
NUMBERS = np.array([2, 0])


def message_for(events, **options):
    with pytest.raises(ValueError, match=r"no field|no list of particles") as caught:
        flow(**options).process(events)
    assert "unflatten" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("name", ["Track", "Tracks", "EPD"])
def test_a_picodst(name):
    message = message_for(ToyPicoDst(3).branches, particles=name)
    assert "prepare=dirflow.star.picodst" in message
    assert "processors/star_picodst.py" in message


def test_a_prepared_picodst():
    events, prepare = ToyPicoDst(3).branches, dirflow.star.picodst
    assert "A rapidity needs a mass" in message_for(events, prepare=prepare)
    assert "azimuth: 'Track', 'EPD'." in message_for(events, prepare=prepare, particles="tracks")


@pytest.mark.parametrize(
    ("fields", "advice"),
    [
        (
            {"Jet_phi": LISTS, "MET_phi": NUMBERS, "tpc_track_px": LISTS, "tpc_track_py": LISTS},
            "collections have an azimuth: 'Jet', 'tpc_track'.",
        ),
        ({"Track": NUMBERS, "Hit": ak.zip({"phi": LISTS})}, "have an azimuth: 'Hit'."),
        ({"Track": NUMBERS, "mPhi": LISTS, "graphic": LISTS}, "{'phi': events['mPhi'], ...}"),
        ({"px": LISTS, "py": LISTS}, "particles: 'px'. Name their fields"),
        ({"angle": LISTS}, "None of their fields is named like an azimuth: angle."),
    ],
)
def test_what_could_be_particles_is_listed(fields, advice):
    assert advice in message_for(ak.Array(fields))


def test_a_counter_may_have_the_name_of_its_collection():
    events = ak.Array({"Track": NUMBERS, "Track_phi": LISTS})
    assert flow(w1=1, w2=1).process(events)["events"]["cutflow"]["particles_read"] == 2


SAMPLES = {
    "star_picodst.py": ("toy.picoDst.root", "PicoDst"),
    "analysis_tree.py": ("toy.analysistree.root", "aTree"),
    "cms_hiforest.py": ("HiForest.root", "anaTrack/trackTree"),
    "nanoaod_pfcands.py": ("pfnano.root", "Events"),
    "unigen.py": ("unigen_JAM2.root", "events"),
    "alice_skim.py": ("uproot-issue327.root", "DstTree"),
    "alice_ao2d.py": ("AO2D.root", "DF_*/O2udcollision"),
}


def test_each_processor_that_is_named_exists():
    assert {x.processor for x in _LAYOUTS} == set(SAMPLES)
    assert all((ROOT / "processors" / name).exists() for name in SAMPLES)


def error_of_command(folder, capsys, file, *options):
    (folder / "a.py").write_text(
        "from coffea_dirflow import *\nflow = DirectedFlowProcessor('Track')"
    )
    command = ["run", str(folder / "a.py"), file, "-o", str(folder / "out"), *options]
    assert main([*command, "--executor", "iterative"]) == 1
    return capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("processor", SAMPLES)
def test_each_sample_is_recognised(processor, tmp_path, capsys):
    file, tree = SAMPLES[processor]
    error = error_of_command(tmp_path, capsys, sample(file), "--treename", tree)
    assert f"processors/{processor}" in error
    if tree.lower() != "events":
        assert f"processors/{processor}" in error_of_command(tmp_path, capsys, sample(file))


def test_a_wrong_tree_and_no_branch_is_read(tmp_path, capsys):
    path, log = ToyPicoDst(3).write_tree(tmp_path / "a.root"), []
    assert "start from processors/star_picodst.py" in error_of_command(tmp_path, capsys, path)
    factory = NanoEventsFactory.from_root({path: "PicoDst"}, schemaclass=BaseSchema, access_log=log)
    assert "is one number in each event" in message_for(factory.events())
    assert log == []
