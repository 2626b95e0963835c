"""From a model's own file to v1 beside its truth: ``convert``, ``run`` and processors/model.py."""

import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import awkward as ak
import fsspec
import model_files as writers
import numpy as np
import pytest
import uproot
from helpers import ROOT, analysis, assert_agrees, assert_same, expecting, finish, run, sample
from model_files import SLOPES, V2, WRITERS, assert_equal, read, text_of, toy_events, written

import coffea_dirflow as dirflow
from coffea_dirflow.cli import main

MODEL = str(ROOT / "processors/model.py")
EVENTS = toy_events(90, 40, fixed=False)
FILES = ["a.oscar", "b.f14.gz", "c.hepmc"]


@pytest.fixture(autouse=True)
def three_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(Path(FILES[0]), text_of("oscar", EVENTS[:30]))
    written(Path(FILES[1]), gzip.compress(text_of("urqmd 14", EVENTS[30:60]).encode()))
    written(Path(FILES[2]), text_of("hepmc 3", EVENTS[60:]))


def dirflow_run(*arguments, processor=MODEL, output="out"):
    return main(["run", processor, "--executor", "iterative", *map(str, arguments), "-o", output])


def output(name="out"):
    return dirflow.load(name)["events"]


@pytest.fixture(scope="module")
def many_events():
    return toy_events(600, 200, seed=1, spectators=20)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
@expecting("no-events")
def test_closure_in_each_format(many_events, name):
    assert dirflow_run(written(Path("events"), text_of(name, many_events))) == 0
    result = output()["result"]
    k = 0 if name == "jetscape" else 2
    assert result.events[k] == result.events.sum() == 600
    assert result.multiplicity[k] == pytest.approx(200)
    assert [x for x in result.warnings if "no events in this class" not in x] == []
    assert max(result.v2[order].value[k] for order in (2, 4, "true")) < 0
    for species, slope in SLOPES.items():
        spectrum = result.spectra[species]
        assert_agrees(spectrum.v2["true"][k], V2, 0.1)
        for order in (2, 3, "true"):
            assert_agrees(spectrum.fit_slope(order=order).slope[k], slope, 0.1)


@expecting("few-events", "no-events", "no-real-root")
def test_model_py_moves_the_laboratory_to_the_centre_of_mass():
    def boosted(p, y=1.5):
        return p._replace(
            pz=p.pz * np.cosh(y) + p.E * np.sinh(y), E=p.E * np.cosh(y) + p.pz * np.sinh(y)
        )

    moved = [x._replace(particles=list(map(boosted, x.particles))) for x in EVENTS]
    texts = text_of("urqmd 14", EVENTS), writers.joined(writers.urqmd(moved, beta=-np.tanh(1.5)))
    flow = analysis("model")["processor"]
    results = [finish(flow, read(written(Path("events"), x)))["result"] for x in texts]
    assert_same(*results, rtol=1e-3, fields=["value"])


SAMPLES = {
    "particle_lists.oscar": 5,
    "particle_lists_extended.oscar": 5,
    "test_jetscape.dat": 5,
    "ampt.dat": 2,
    "jam_phase_10events.dat": 10,
    "eposlhc_large.hepmc": 1,
    "unigen_JAM2.root": 10,
}


@pytest.mark.slow
@expecting(
    "borrowed-sign",
    "empty-spectrum",
    "few-events",
    "imprecise-v2",
    "no-events",
    "no-real-root",
    "no-v2",
    "no-value",
    "nonflow-in-v2",
    "sparse-bins",
)
def test_model_py_on_every_sample():
    Path("samples.json").write_text(json.dumps({name: [sample(name)] for name in SAMPLES}))
    assert dirflow_run("samples.json") == 0
    for name, found in dirflow.load("out").items():
        assert found["cutflow"]["events_used"] == SAMPLES[name]
        assert found["cutflow"]["particles_not_finite"] == 0


@pytest.mark.slow
@expecting("few-events", "no-events", "no-real-root")
def test_three_commands_from_a_file_to_a_report():
    assert main(["convert", FILES[1], "-o", "events.root"]) == 0
    assert dirflow_run("events.root") == 0
    assert main(["report", "out"]) == 0
    assert "v1{true}" in Path("out.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_model_py_as_a_script():
    done = subprocess.run([sys.executable, MODEL, *FILES], capture_output=True, text=True)
    assert "v1{true}" in done.stdout, done.stderr


def test_convert_writes_what_read_gives(capsys):
    assert main(["convert", "a.*", *FILES[1:], "-o", "events.root"]) == 0
    out, err = capsys.readouterr()
    assert "90 events from 1 OSCAR2013 file, 1 UrQMD file, 1 HepMC file." in out
    assert "with midrapidity at 0, where the files name it" in out
    assert "Converting 100%" in err
    expected = ak.concatenate([read(path) for path in FILES])
    with uproot.open("events.root") as file:
        assert file.classname_of("Events") == "TTree"
        found = file["Events"].arrays(set(expected.fields) - {"Track"})
        columns = {x: file[f"Events/Track_{x}"].array() for x in expected.Track.fields}
    assert_equal(ak.with_field(found, ak.zip(columns), "Track"), expected)
    assert main(["convert", FILES[0], "-o", "events.root", "--format", "oscar"]) == 0
    assert "which its files do not name" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [("--chunksize", 7), ("--executor", "futures"), ("--executor", "dask")], ids=str
)
@expecting("few-events", "imprecise-v2", "no-events", "nonflow-in-v2")
def test_run_gives_the_numbers_of_the_converted_file(options):
    assert main(["convert", *FILES, "-o", "events.root"]) == 0
    expected = run(analysis("model")["processor"], ["events.root"])["events"]
    assert dirflow_run(*FILES, *options, "--workers", 2) == 0
    assert_same(output()["result"], expected["result"])
    assert output()["cutflow"] == expected["cutflow"]
    assert [(x.start, x.stop) for x in output()["inputs"]] == [(0, 30)] * 3


def test_both_layouts_and_the_metadata_reach_a_processor():
    Path("own.py").write_text(
        "import awkward as ak\n"
        "from coffea.processor import ProcessorABC\n"
        "class Own(ProcessorABC):\n"
        "    def process(self, events):\n"
        "        assert ak.all(events.Track.pdg == events.Track_pdg)\n"
        "        where = events.metadata['entrystart'], events.metadata['entrystop']\n"
        "        return {'particles': int(ak.sum(events.nTrack)), 'batches': [where]}\n"
        "own = Own()\n"
    )
    assert dirflow_run(FILES[0], "--chunksize", 20, processor="own.py") == 0
    assert dirflow.load("out") == {"particles": 30 * 42, "batches": [(0, 20), (20, 30)]}


@expecting("few-events", "no-real-root", "unusable-input")
def test_two_passes_and_a_list_with_wildcards():
    Path("strata.py").write_text(
        "import coffea_dirflow as d\n"
        "flow = d.DirectedFlowProcessor('Track', w1='y', rotate=True, strata=['reaction_plane'])\n"
    )
    Path("list.txt").write_text("*.oscar\nb.f14.*\n")
    assert dirflow_run("list.txt", processor="strata.py") == 0
    assert output()["sums"].definition.calibrated
    assert output()["cutflow"]["events_used"] == 60


@expecting("few-events", "imprecise-v2", "no-events", "nonflow-in-v2")
def test_a_list_from_a_pipe():
    source, sink = os.pipe()
    with os.fdopen(source), os.fdopen(sink, "w") as file:
        file.write("\n".join(FILES))
        file.close()
        assert dirflow_run(f"/dev/fd/{source}") == 0
    assert output()["cutflow"]["events_read"] == 90


@expecting("few-events", "no-events", "no-real-root")
def test_a_url():
    with fsspec.open("memory://b.f14.gz", "wb") as file:
        file.write(Path(FILES[1]).read_bytes())
    assert_equal(read("memory://b.f14.gz"), read(FILES[1]))
    assert dirflow_run("memory://b.f14.gz") == 0


def test_a_fixed_plane_ends_the_run_with_its_remedy(capsys):
    Path("plain.py").write_text("import coffea_dirflow as d\nf = d.DirectedFlowProcessor('Track')")
    assert main(["convert", FILES[0], "-o", "events.root"]) == 0
    for path in (FILES[0], "events.root"):
        assert dirflow_run(path, "--skip-bad-files", processor="plain.py") == 1
        assert "give the processor rotate=True" in capsys.readouterr().err


@pytest.mark.slow
@expecting("few-events", "no-events", "nonflow-in-v2")
def test_a_file_that_is_cut_off_warns_even_when_resumed(capsys):
    Path(FILES[0]).write_text(Path(FILES[0]).read_text()[:-500])
    warning = f"Warning: {Path(FILES[0]).absolute()}: the file is cut off after 29 whole events"
    for _ in range(2):
        assert dirflow_run(*FILES, "--checkpoints", "kept") == 0
        assert warning in capsys.readouterr().err
        assert output()["cutflow"]["events_read"] == sum(x.stop for x in output()["inputs"]) == 89
    assert len(list(Path("kept").iterdir())) == 3
    assert main(["convert", *FILES, "-o", "events.root"]) == 0
    assert warning in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("line", [10, 1300])
@expecting("few-events", "imprecise-v2", "no-events")
def test_a_damaged_file_is_named_or_skipped_whole(capsys, line):
    lines = Path(FILES[0]).read_text().splitlines(keepends=True)
    lines[line - 1] = lines[line - 1].replace("1.5 ", "")
    Path(FILES[0]).write_text("".join(lines))
    fault = f"line {line}: the line has 11 fields"
    assert dirflow_run(*FILES, "--chunksize", 5) == 1
    assert f"a.oscar: {fault}" in capsys.readouterr().err
    assert dirflow_run(*FILES, "--chunksize", 5, "--skip-bad-files") == 0
    assert f"Skipped {Path(FILES[0]).absolute()}: {fault}" in capsys.readouterr().err
    assert output()["cutflow"]["events_read"] == 60
    assert main(["convert", *FILES[::-1], "-o", "events.root"]) == 1
    assert f"a.oscar, {fault}" in capsys.readouterr().err
    assert list(Path().glob("*.root")) == []


@expecting("few-events", "no-events", "no-v2")
def test_no_file_counts_twice(capsys):
    written(Path("copy.gz"), gzip.compress(Path(FILES[0]).read_bytes()))
    assert dirflow_run(FILES[0], "copy.gz") == 1
    assert "the events of" in capsys.readouterr().err
    assert main(["convert", FILES[0], "copy.gz", "-o", "events.root"]) == 1
    assert "copy.gz starts with the same events as" in capsys.readouterr().err
    assert dirflow_run(FILES[0], output="one") == dirflow_run("copy.gz", output="two") == 0
    assert main(["merge", "one", "two", "-o", "both"]) == 1
    assert "both hold events 0 to 30" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["convert", "b.f14.gz", "-o", "a.oscar"], "a.oscar exists and is no earlier output"),
        (["convert", "none*", "-o", "events.root"], "there is no file"),
        (["convert", MODEL, "-o", "events.root"], "which is none of OSCAR2013"),
        (["run", MODEL, "steps.json", "-o", "out", "--executor", "iterative"], "is read whole"),
    ],
)
def test_mistakes(capsys, arguments, message):
    Path("steps.json").write_text('{"d": {"a.oscar": {"object_path": "T", "steps": [[0, 5]]}}}')
    assert main(arguments) == 1
    assert message in capsys.readouterr().err
    assert len(read("a.oscar")) == 30
