"""The command line, as a user runs it."""

import json
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import awkward as ak
import pytest
import uproot
from helpers import assert_same, expecting, full_flow, run

import coffea_dirflow as dirflow
from coffea_dirflow.batch.executors import open_executor
from coffea_dirflow.cli import main

SOURCE = """
import time
import hist
import coffea_dirflow as dirflow

def prepare(events):
    {prepare}
    return events

flow = dirflow.DirectedFlowProcessor(
    "Track", prepare=prepare, w1={w1!r}, w2="pt",
    centrality=hist.axis.Variable([0, 30, 80], name="centrality"),
    spectra=dict(
        protons=dirflow.Spectrum(
            hist.axis.Regular(4, -1, 1, name="y"), select=lambda p: p.pdg == 2212
        ),
        all=dirflow.Spectrum(hist.axis.Variable([0, 0.4, 0.8, 3], name="pt"), sign="y"),
    ),
)
"""
ITERATIVE = ("--executor", "iterative")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_analysis()


def write_analysis(prepare="", w1="y", extra=""):
    Path("analysis.py").write_text(SOURCE.format(prepare=prepare, w1=w1) + extra)


@pytest.fixture(scope="module")
def expected(files):
    return run(full_flow(), files)["events"]["result"]


def stored(path="out", dataset="events"):
    return dirflow.load(path)[dataset]["result"]


def dirflow_run(*arguments):
    return main(["run", "analysis.py", *arguments, "-o", "out"])


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["iterative", "futures", "dask"])
def test_run(files, expected, executor, capsys):
    assert dirflow_run(*files, "--executor", executor, "--workers", "2") == 0
    assert_same(stored(), expected)
    assert "v1{3}" in capsys.readouterr().out
    assert sorted(path.name for path in Path().iterdir()) == ["analysis.py", "out"]


@pytest.mark.slow
def test_run_on_a_scheduler(files, expected):
    with open_executor("dask", 1, None) as executor:
        assert dirflow_run(*files, "--scheduler", executor.client.scheduler.address) == 0
    assert_same(stored(), expected)


def test_run_on_parquet(files, expected):
    ak.to_parquet(
        uproot.concatenate(dict.fromkeys(files, "Events")), "a.parquet", extensionarray=False
    )
    assert dirflow_run("a.parquet", *ITERATIVE) == 0
    assert_same(stored(), expected)


@pytest.mark.slow
@expecting("few-events")
def test_chunk_size_suits_the_multiplicity():
    path = dirflow.toy.Toy(multiplicity=10_000).write("central.root", 700)
    assert dirflow_run(path, *ITERATIVE, "--checkpoints", "kept") == 0
    assert len(list(Path("kept").iterdir())) == 3


@pytest.mark.slow
@expecting("few-events")
def test_chunks_grow_with_the_output():
    path = dirflow.toy.Toy(multiplicity=10_000).write("central.root", 700)
    # Two classes of 2,500 bins return 31 MB, which asks for 8 million particles.
    Path("fine.py").write_text(SOURCE.format(prepare="", w1="y").replace("(4, -1", "(2500, -1"))
    options = "--checkpoints", "kept", "-o", "fine.dirflow"
    assert main(["run", "fine.py", path, *ITERATIVE, *options]) == 0
    assert len(list(Path("kept").iterdir())) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_fileset_as_windows_saves_it(files, expected, encoding):
    fileset = {
        "Au+Au ü": {"files": files, "treename": "Events"},
        "one": {"files": {files[0]: "Events"}},
    }
    text = json.dumps(fileset, indent=2, ensure_ascii=False)
    Path("files.json").write_text(text, encoding=encoding, newline="\r\n")
    assert dirflow_run("files.json", *ITERATIVE) == 0
    assert_same(stored(dataset="Au+Au ü"), expected)
    assert stored(dataset="one").events.sum() == 1500


@pytest.mark.slow
@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_resuming_gives_the_undisturbed_result(files, expected, interrupt):
    write_analysis(prepare="open('log', 'a').write('.'); time.sleep(0.1)")
    command = [sys.executable, "-m", "coffea_dirflow", "run", "analysis.py", *files, "-o", "out"]
    command += ["--workers", "2", "--chunksize", "100"]

    def answering_sigint():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, preexec_fn=answering_sigint, **streams) as job:
        while len(list(Path().glob("out.checkpoints/*"))) < 8 and job.poll() is None:
            time.sleep(0.02)
        job.send_signal(interrupt)
        message = job.communicate()[1]
    assert job.returncode != 0
    assert interrupt == signal.SIGKILL or "the same command resumes" in message
    assert not Path("out").exists()

    Path("log").unlink()
    subprocess.run(command, check=True, **streams)
    assert 0 < len(Path("log").read_text()) <= 30 - 6
    assert_same(stored(), expected)
    assert dirflow.load("out")["events"]["cutflow"]["events_read"] == 3000


@pytest.mark.slow
def test_bad_files_stop_the_run_or_are_listed(files, expected, capsys):
    Path("cut.root").write_bytes(Path(files[0]).read_bytes()[:5000])
    inputs = [*files, "cut.root", "absent.root", *ITERATIVE]
    assert dirflow_run(*inputs) == 1
    assert re.search(r"--skip-bad-files.*\n.*cut.root.*\n.*absent.root", capsys.readouterr().err)
    assert dirflow_run(*inputs, "--skip-bad-files") == 0
    assert re.search(r"Skipped .*cut.root.*\nSkipped .*absent.root", capsys.readouterr().err)
    assert_same(stored(), expected)


def test_a_file_that_is_damaged_inside_is_listed(files, capsys):
    content = bytearray(Path(files[1]).read_bytes())
    basket = uproot.open(files[1])["Events/Track_phi"].member("fBasketSeek")[0]
    content[basket + 90 : basket + 5000] = bytes(4910)
    Path("damaged.root").write_bytes(content)
    for order in (1, -1):
        assert (
            dirflow_run(*[files[0], "damaged.root"][::order], *ITERATIVE, "--skip-bad-files") == 0
        )
        assert "damaged.root: events 0 to 900 could not be read" in capsys.readouterr().err
        assert stored().events.sum() == 1500


@pytest.mark.parametrize(
    ("analysis", "arguments", "message"),
    [
        ({"w1": "eta"}, ITERATIVE, r"in '.*0.root': .*no field 'eta'"),
        ({"w1": "eta"}, ("--chunksize", "100", "--workers", "1"), "no field 'eta'"),
        ({"w1": "eta"}, (*ITERATIVE, "--skip-bad-files"), "no field 'eta'"),
        ({"extra": "1 / 0"}, (), r"analysis.py, line \d+: ZeroDivisionError"),
        ({"extra": "del flow"}, (), "defines no processor"),
        (
            {"extra": "b = dirflow.DirectedFlowProcessor('T')"},
            (),
            r"\['flow', 'b'\].*analysis.py:NAME",
        ),
        ({}, (*ITERATIVE, "--treename", "T"), r"no tree 'T'; choose from \['Events'\]"),
    ],
)
def test_errors_are_one_message(files, capfd, analysis, arguments, message):
    write_analysis(**analysis)
    assert dirflow_run(files[0], *arguments) == 1
    error = capfd.readouterr().err
    assert error.startswith("dirflow: error: ")
    assert "Traceback" not in error
    assert re.search(message, error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": ["x.root", "./x.root"]}', "listed twice"),
        ('{"a": ["x.root"], "a": ["y.root"]}', "'a' appears twice"),
        ('{"a": "x.root"}', "give a list"),
        ('{"a": ["x.root",]}', "cannot read the fileset.*line 1"),
    ],
)
def test_bad_filesets(capsys, text, message):
    Path("files.json").write_text(text)
    assert dirflow_run("files.json") == 1
    assert re.search(message, capsys.readouterr().err)


def test_run_overwrites_no_other_file(files, capsys):
    Path("out").write_text("precious")
    assert dirflow_run(*files) == 1
    assert "is no earlier output" in capsys.readouterr().err
    assert Path("out").read_text() == "precious"


def test_an_output_that_needs_pickle_is_not_lost(files, capsys):
    extra = """
import fractions, coffea.processor
class Exact(coffea.processor.ProcessorABC):
    def process(self, events): return {"n": fractions.Fraction(len(events))}
both = dirflow.Combined({"flow": flow, "exact": Exact()})
"""
    write_analysis(extra=extra)
    assert dirflow_run(files[0], *ITERATIVE) == 1
    assert "kept in out.coffea" in capsys.readouterr().err
    assert Path("out.coffea").stat().st_size


@pytest.mark.slow
@expecting("few-events", "no-real-root")
def test_merge_show_and_report(files, expected, capsys):
    for k, file in enumerate(files):
        assert main(["run", "analysis.py", file, *ITERATIVE, "-o", f"job{k}"]) == 0
    assert main(["merge", "job0", "job1", "job2", "-o", "out"]) == 0
    assert_same(stored(), expected)

    capsys.readouterr()
    options = ["--v2-value", "0.06", "0.07", "--v2-error", "0.001", "--v1-sign", "-1"]
    assert main(["show", "out", *options, "--errors", "analytic", "--no-correct-acceptance"]) == 0
    extraction = dirflow.Extraction(((0.06, 0.07), 0.001), -1, 1, "analytic", False)
    assert repr(dirflow.extract(stored().sums, extraction)) in capsys.readouterr().out
    assert main(["show", "out", "--spectrum", "all"]) == 0
    assert repr(stored().spectra["all"]) in capsys.readouterr().out
    assert main(["report", "out"]) == 0
    assert "Cutflow" in Path("out.html").read_text(encoding="utf-8")

    write_analysis(w1="pt")
    assert main(["run", "analysis.py", files[0], *ITERATIVE, "-o", "other"]) == 0
    for inputs, message in ((["job0", "job0"], "count twice"), (["job1", "other"], "w1 is 'y'")):
        assert main(["merge", *inputs, "-o", "bad"]) == 1
        assert message in capsys.readouterr().err
    assert not Path("bad").exists()


@pytest.mark.slow
def test_demo(capsys):
    assert main(["demo"]) == 0
    rows = re.findall(
        r"(-?0\.\d+) +(-?0\.\d+) ± (\S+) +(-?0\.\d+) ± (\S+)", capsys.readouterr().out
    )
    assert len(rows) == 10
    for truth, series, series_error, grid, grid_error in (map(float, row) for row in rows):
        assert abs(series - truth) < 4 * series_error < 0.03
        assert abs(grid - truth) < 4 * grid_error < 0.03
    assert Path("dirflow-demo.html").read_text(encoding="utf-8").count("<img") == 11
