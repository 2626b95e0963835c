"""``dirflow run`` among bad files, remote workers and closed pipes."""

import json
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import ClassVar

import awkward as ak
import fsspec
import pyarrow.parquet
import pytest
from fsspec.implementations.local import LocalFileSystem
from helpers import (
    assert_same,
    expecting,
    finish,
    flow,
    two_passes,
    with_damaged_basket,
    write_tree,
)

import coffea_dirflow as dirflow
from coffea_dirflow.batch.executors import open_executor
from coffea_dirflow.cli import main
from coffea_dirflow.toy import Toy

EVENTS = Toy(multiplicity=30, runs=[1, 2]).generate(600, seed=4)
ITERATIVE = ("--executor", "iterative")


def write_analysis(options="", before=""):
    Path("analysis.py").write_text(
        f"import coffea_dirflow as d\n{before}\n"
        f"flow = d.DirectedFlowProcessor('Track', w1='y', w2='pt', {options})"
    )


@pytest.fixture(autouse=True)
def a_good_and_a_damaged_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_analysis()
    write_tree("good.root", Track=EVENTS.Track[:100], run=EVENTS.run[:100])
    write_tree("other.root", Track=EVENTS.Track[100:], run=EVENTS.run[100:])
    with_damaged_basket("other.root", "bad.root")


def dirflow_run(*arguments):
    return main(["run", "analysis.py", *arguments, "-o", "out"])


def assert_holds(events, **options):
    assert_same(dirflow.load("out")["events"]["result"], finish(flow(**options), events)["result"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("executor", "preload"),
    [("iterative", None), ("iterative", ["Track_phi"]), ("futures", ["Track_phi"]), ("dask", None)],
)
@expecting("few-events", "imprecise-v2", "no-real-root", "weak-flow")
def test_any_number_of_bad_chunks_is_listed(capsys, executor, preload):
    files = {"events": {"files": ["bad.root", "good.root", "absent.root"], "preload": preload}}
    Path("files.json").write_text(json.dumps(files))
    options = "--executor", executor, "--workers", "1", "--chunksize", "10"
    assert dirflow_run("files.json", *options, "--skip-bad-files") == 0
    assert_holds(EVENTS[:100])
    listed = re.findall(r"Skipped \S+bad.root: events (\d+) to", capsys.readouterr().err)
    assert listed == [str(start) for start in range(0, 500, 10)]


def test_a_bad_chunk_ends_a_run_that_may_not_skip_or_has_no_other(capsys):
    assert dirflow_run("good.root", "bad.root", *ITERATIVE) == 1
    assert re.search("bad.root: events 0 to 500.*pass --skip-bad-files", capsys.readouterr().err)
    assert dirflow_run("bad.root", *ITERATIVE, "--skip-bad-files") == 1
    assert "no input is left" in capsys.readouterr().err


@expecting("few-events", "imprecise-v2", "no-real-root", "weak-flow")
def test_both_passes_skip_the_same_chunks(capsys):
    write_analysis("strata=['run']")
    assert dirflow_run("good.root", "bad.root", *ITERATIVE, "--skip-bad-files") == 0
    assert capsys.readouterr().err.count("Skipped") == 1
    expected = two_passes(EVENTS[:100], strata=["run"])[1]["result"]
    assert_same(dirflow.load("out")["events"]["result"], expected)


@pytest.mark.slow
@expecting("few-events", "imprecise-v2", "weak-flow")
def test_a_damaged_row_group_costs_only_its_own_events():
    columns = {f"Track_{name}": EVENTS.Track[name] for name in ("phi", "y", "pt")}
    ak.to_parquet(ak.Array(columns), "a.parquet", row_group_size=300)
    start = pyarrow.parquet.read_metadata("a.parquet").row_group(1).column(0).data_page_offset
    with open("a.parquet", "r+b") as file:
        file.seek(start)
        file.write(bytes(100))
    assert dirflow_run("a.parquet", *ITERATIVE, "--chunksize", "300", "--skip-bad-files") == 0
    assert_holds(EVENTS[:300])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("open('map.json')", "FileNotFoundError.*map.json"),
        ("uproot.open('bad.root:Events').arrays()", "decompress|compression"),
        ("uproot.open(events.metadata['filename'])['Typo']", "Typo"),
        ("events.absent", "no field 'absent'"),
        ("bytearray(2**60)", "MemoryError"),
        ("import absent", "no module 'absent': install it"),
    ],
)
def test_nothing_else_is_taken_for_a_bad_file(capsys, fault, message):
    prepare = f"def prepare(events):\n  if len(events) == 100:\n    {fault}\n  return events"
    write_analysis("prepare=prepare", f"import uproot\n{prepare}")
    assert dirflow_run("other.root", "good.root", *ITERATIVE, "--skip-bad-files") == 1
    assert re.search(message, capsys.readouterr().err)
    assert not Path("out").exists()


@expecting("few-events", "imprecise-v2", "no-real-root", "weak-flow")
def test_another_tree_of_the_input_is_input_too(capsys):
    prepare = "lambda e: e[uproot.open(e.metadata['filename'])['Events'].arrays().run > 0]"
    write_analysis(f"prepare={prepare}", "import uproot")
    assert dirflow_run("good.root", "bad.root", *ITERATIVE, "--skip-bad-files") == 0
    assert_holds(EVENTS[:100])


class Flaky(LocalFileSystem):
    """Local files, of which a few accesses time out: on opening, and in reading chunks."""

    protocol, cachable = "flaky", False
    accesses: ClassVar[Counter] = Counter()

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("flaky://"))

    def unstrip_protocol(self, name):
        return f"flaky://{name}"

    def _open(self, path, *arguments, **options):
        self.accesses[path] += 1
        if self.accesses[path] in (1, 2, 20, 40):
            raise TimeoutError("the server is busy")
        return super()._open(path, *arguments, **options)


@expecting("imprecise-v2", "weak-flow")
def test_a_passing_failure_is_retried(capsys):
    fsspec.register_implementation("flaky", Flaky, clobber=True)
    pattern = f"flaky://{Path.cwd()}/[go]*.root"
    assert dirflow_run(pattern, *ITERATIVE, "--chunksize", "100", "--skip-bad-files") == 0
    assert "Skipped" not in capsys.readouterr().err
    assert max(Flaky.accesses.values()) > 40
    assert_holds(EVENTS)


@pytest.mark.slow
@expecting("weak-flow")
def test_helper_modules_reach_remote_workers_as_last_edited():
    search_path = list(sys.path)
    Path("cuts").mkdir()
    Path("limits.py").write_text("import cuts.tracks\ndef good(p): return cuts.tracks.good(p)")
    write_analysis("reference=good", "from limits import good")
    with open_executor("dask", 1, None) as executor:
        for limit in (0.3, 0.45):
            Path("cuts/tracks.py").write_text(f"def good(p): return p.pt > {limit}")
            assert dirflow_run("other.root", "--scheduler", executor.client.scheduler.address) == 0
            assert_holds(EVENTS[100:], reference=lambda p, limit=limit: p.pt > limit)
    assert sys.path == search_path
    assert not {"limits", "cuts", "dirflow_analysis"} & set(sys.modules)


@expecting("few-events", "imprecise-v2", "no-real-root", "weak-flow")
def test_progress_goes_to_stderr(capsys):
    assert dirflow_run("good.root", *ITERATIVE) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("== events ==")
    assert "Processing" in printed.err


@pytest.mark.slow
def test_compiling_is_announced_beside_the_progress():
    # A kernel of the analysis's own is in no cache, whichever tests ran before.
    Path("slow.py").write_text(
        "import coffea_dirflow as dirflow\n"
        "from coffea_dirflow.kernels.jit import kernel\n"
        "flow = dirflow.DirectedFlowProcessor('Track', w1=lambda p: kernel(lambda: 1.0)())\n"
    )
    command = [sys.executable, "-m", "coffea_dirflow", "run", "slow.py", "good.root", "-o", "out"]
    done = subprocess.run([*command, *ITERATIVE], capture_output=True, text=True, check=True)
    assert done.stderr.count("is compiling its kernels") == 1


@pytest.mark.slow
@pytest.mark.parametrize("unbuffered", [[], ["-u"]])
@expecting("few-events", "imprecise-v2", "no-real-root", "weak-flow")
def test_a_closed_pipe_is_no_error_and_loses_nothing(unbuffered):
    command = [sys.executable, *unbuffered, "-m", "coffea_dirflow", "run", "analysis.py"]
    command += ["good.root", "absent.root", "--skip-bad-files", "-o", "out", *ITERATIVE]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        job.stdout.close()
        said = job.stderr.read().decode()
    assert job.returncode == 141
    assert "Skipped" in said
    assert "pipe" not in said.lower().replace(Path.cwd().name, "")
    assert_holds(EVENTS[:100])
