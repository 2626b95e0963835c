"""``dirflow run`` with strata."""

import runpy
from pathlib import Path

import pytest
from helpers import assert_same, expecting, run

import coffea_dirflow as dirflow
from coffea_dirflow.cli import main
from coffea_dirflow.toy import Hole, Toy

SOURCE = """
import os
import hist
import coffea_dirflow as dirflow

def prepare(events):
    with open("log", "a") as log:
        log.write(".")
    if os.path.exists("stop") and os.path.getsize("log") > int(open("stop").read()):
        raise KeyboardInterrupt
    return events

flow = dirflow.DirectedFlowProcessor(
    "Track", prepare=prepare, w1="y", w2="pt", strata=["run"],
    spectra={"all": dirflow.Spectrum(hist.axis.Regular(4, -1, 1, name="y"))},
)
plain = dirflow.DirectedFlowProcessor("Track", w1="y", w2="pt")
both = dirflow.Combined({"runs": flow, "plain": plain})
"""
ITERATIVE = ("--executor", "iterative")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, hole = tmp_path_factory.mktemp("runs"), Hole((0, 1), efficiency=lambda e: e.run > 1)
    toy = Toy(multiplicity=(200, 100), holes=[hole], runs=range(4))
    return [toy.write(folder / f"{k}.root", 1000, seed=k) for k in range(2)]


@pytest.fixture(autouse=True)
@expecting("needs-calibration")
def expected(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("analysis.py").write_text(SOURCE)
    flow = runpy.run_path("analysis.py")["flow"]
    result = run(flow.calibrated(run(flow, files)), files)["events"]["result"]
    Path("log").unlink()
    return result


def dirflow_run(*arguments, name="flow", output="out"):
    return main(["run", f"analysis.py:{name}", *arguments, "-o", output, "--chunksize", "200"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [("--workers", "2"), ("--executor", "dask", "--workers", "2", "--no-checkpoints")]
)
@expecting("changing-detector")
def test_both_passes_are_made(files, expected, capsys, options):
    assert dirflow_run(*files, *options, name="both") == 0
    out, printed = dirflow.load("out"), capsys.readouterr()
    assert_same(out["runs"]["events"]["result"], expected)
    assert out["plain"]["events"]["cutflow"]["events_read"] == 2000
    assert "; calibrated by run" in printed.out
    assert "Do not use" not in printed.out + printed.err
    assert not Path("out.checkpoints").exists()


@pytest.mark.slow
@pytest.mark.parametrize("done", [4, 10, 16])
def test_either_pass_resumes(files, expected, done):
    Path("stop").write_text(str(done))
    assert dirflow_run(*files, *ITERATIVE) == 130
    Path("stop").unlink()
    Path("log").unlink()
    assert dirflow_run(*files, *ITERATIVE) == 0
    assert len(Path("log").read_text()) == 20 - done
    assert_same(dirflow.load("out")["events"]["result"], expected)


@pytest.mark.slow
def test_saved_first_pass_is_not_used_for_other_files(files, expected):
    assert dirflow_run(files[0], *ITERATIVE, "--checkpoints", "kept") == 0
    assert dirflow_run(*files, *ITERATIVE, "--checkpoints", "kept") == 0
    assert_same(dirflow.load("out")["events"]["result"], expected)


@pytest.mark.slow
@expecting("needs-calibration")
def test_batch_jobs_share_a_calibration(files, expected, capsys):
    for k, file in enumerate(files):
        assert dirflow_run(file, *ITERATIVE, "--first-pass", output=f"first{k}") == 0
    assert main(["merge", "first0", "first1", "-o", "first"]) == 0
    for k, file in enumerate(files):
        assert dirflow_run(file, *ITERATIVE, "--calibration", "first", output=f"second{k}") == 0
    assert main(["merge", "second0", "second1", "-o", "out"]) == 0
    result = dirflow.load("out")["events"]["result"]
    assert_same(result, expected)
    assert result.warnings == expected.warnings
    assert main(["report", "out"]) == 0
    assert "Each detector against run" in Path("out.html").read_text()

    capsys.readouterr()
    assert main(["merge", "first0", "second1", "-o", "mixed"]) == 1
    assert dirflow_run(*files, "--first-pass", name="plain") == 1
    assert dirflow_run(*files, "--calibration", "first", output="first") == 1
    assert dirflow_run(*files, "--calibration", "first", name="both") == 1
    errors = capsys.readouterr().err.splitlines()
    causes = "with uncalibrated", "needs no calibration", "would be lost", "no output for ['runs']"
    assert all(cause in error for cause, error in zip(causes, errors, strict=True))
