"""What importing costs, and where kernels come from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import coffea_dirflow as dirflow

PROCESS = """
import coffea_dirflow as dirflow
out = dirflow.DirectedFlowProcessor("Track").process(dirflow.toy.Toy().generate(20))
from coffea_dirflow.kernels.tuples import power_sums
print(out["events"]["cutflow"]["events_used"], sum(power_sums.stats.cache_hits.values()))
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_import_loads_no_matplotlib_and_compiles_nothing():
    code = """
import sys, coffea_dirflow
from coffea_dirflow.kernels.tuples import power_sums
print("matplotlib" in sys.modules, len(power_sums.signatures))
import matplotlib
before = dict(matplotlib.rcParams)
coffea_dirflow.plot
print(before == dict(matplotlib.rcParams))
"""
    assert python(code, MPLBACKEND="Agg") == ["False", "0", "True"]


def test_a_new_process_loads_kernels_from_the_disk_cache(output):
    assert python(PROCESS) == ["20", "1"]


def test_works_where_no_cache_folder_is_writable(tmp_path):
    copy = tmp_path / "coffea_dirflow"
    shutil.copytree(
        Path(dirflow.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the place of each folder stops even root.
    blocked = copy / "kernels" / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert python(PROCESS, PYTHONPATH=str(tmp_path), **folders) == ["20", "0"]
