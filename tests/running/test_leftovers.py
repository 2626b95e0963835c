"""Limits on memory hold for variations too, and a killed command leaves nothing harmful."""

import gzip
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import hist
import numpy as np
import psutil
import pytest
from helpers import GAPS, expecting, flow, write_tree

import coffea_dirflow as dirflow
from coffea_dirflow.cli import main
from coffea_dirflow.files.atomic import replacing

AXES = hist.axis.Regular(100, -1, 1, name="y"), hist.axis.Regular(500, 0, 3, name="pt")
#: 293 MiB of sums.
LARGE = flow(spectra={"all": dirflow.Spectrum(*AXES)})


@pytest.fixture(autouse=True)
def in_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_variations_with_sums_of_their_own_count_toward_the_limit():
    of_extraction = [{"extraction": dirflow.Extraction(v2=2)}] * 10
    dirflow.Systematics(LARGE, {"V2": of_extraction, "cut": [{"w2": 1}] * 2})
    dirflow.Systematics(LARGE, {"cut": [{"w2": 1, "spectra": {}}] * 10})
    with pytest.raises(ValueError, match=r"with 3 variations .* 1\.1 GiB, above the limit"):
        dirflow.Systematics(LARGE, {"V2": of_extraction, "cut": [{"w2": 1}] * 3})


def test_what_later_formats_added_does_not_refuse_a_study():
    spectra = {"all": dirflow.Spectrum(AXES[0], hist.axis.Regular(54, 0, 3, name="pt"))}
    back, middle, front = GAPS
    methods = {
        "SP": dirflow.ScalarProduct(back, front),
        "TP": dirflow.ThreeParticle(back, front, middle, symmetric=True),
    }
    nominal = flow(spectra=spectra, subevents=GAPS, methods=methods)
    assert dirflow.Systematics(nominal, {"cut": [{"w2": 1}] * 3})._output_bytes > 2**30


def test_combined_warns_above_the_limit():
    study = dirflow.Systematics(LARGE, {"cut": [{"w2": 1}]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dirflow.Combined({"a": LARGE, "b": study})
    with pytest.warns(dirflow.FlowWarning, match=r"\['a', 'b'\], .* 1\.1 GiB"):
        dirflow.Combined({"a": study, "b": study})


def test_a_lack_of_memory_says_what_to_do(events):
    greedy = dirflow.Combined({"a": flow(w1=lambda p: np.zeros(2**56))})
    with pytest.raises(MemoryError, match=r"^no memory .* 4,000 events \(\w+: Unable.*chunksize"):
        greedy.process(events)


@pytest.mark.slow
@pytest.mark.parametrize(("varied", "chunks"), [("'w2': 'phi'", 2), ("'extraction': None", 1)])
@expecting("acceptance-factor", "fixed-plane", "variation-changes-nothing")
def test_many_variations_get_smaller_chunks(varied, chunks):
    write_tree("a.root", Track_phi=np.random.default_rng(0).random((2000, 1000), np.float32))
    Path("study.py").write_text(
        "import coffea_dirflow as d\n"
        "flow = d.DirectedFlowProcessor('Track', subsamples=2)\n"
        f"study = d.Systematics(flow, {{'cut': [{{{varied}}}] * 50}})\n"
    )
    options = ["--executor", "iterative", "--checkpoints", "kept"]
    assert main(["run", "study.py", "a.root", "-o", "out", *options]) == 0
    assert len(list(Path("kept").iterdir())) == chunks


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["futures", "dask"])
def test_workers_end_with_a_killed_run(files, executor):
    Path("slow.py").write_text(
        "import os, pathlib, time, coffea_dirflow as d\n"
        "def prepare(events):\n"
        "    pathlib.Path('busy').touch()\n"
        "    time.sleep(600)\n"
        "flow = d.DirectedFlowProcessor('Track', prepare=prepare)\n"
    )
    command = [sys.executable, "-m", "coffea_dirflow", "run", "slow.py", files[0], "-o", "out"]
    command += ["--executor", executor, "--workers", "2", "--chunksize", "5000"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
        while not Path("busy").exists() and job.poll() is None:
            time.sleep(0.05)
        children = psutil.Process(job.pid).children(recursive=True)
        job.kill()
    deadline = time.monotonic() + 60
    while (left := [x for x in children if not has_ended(x)]) and time.monotonic() < deadline:
        time.sleep(0.1)
    for child in left:
        child.kill()
    assert len(children) >= 2
    assert left == []


@pytest.mark.slow
def test_what_a_killed_writer_leaves_is_no_root_file_and_goes_with_the_next():
    killed = (
        "import os, signal\n"
        "from coffea_dirflow.files.atomic import new_root_file\n"
        "with new_root_file('events.root') as file:\n"
        "    file['note'] = 'half'\n"
        "    os.kill(os.getpid(), signal.SIGKILL)\n"
    )
    assert subprocess.run([sys.executable, "-c", killed]).returncode == -signal.SIGKILL
    assert [x.suffix for x in Path().iterdir()] == [".partial"]
    with replacing("events.root") as live:
        live.write(b"the last to finish")
        dirflow.toy.Toy().write("events.root", 3)
        assert sorted(x.suffix for x in Path().iterdir()) == [".partial", ".root"]
    assert [x.read_bytes() for x in Path().iterdir()] == [b"the last to finish"]


def test_a_csv_file_is_compressed_as_its_name_says(output):
    for name in ("table.csv", "table.csv.gz"):
        dirflow.export.to_csv(output, name)
    assert gzip.decompress(Path("table.csv.gz").read_bytes()) == Path("table.csv").read_bytes()
