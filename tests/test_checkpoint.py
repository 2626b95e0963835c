"""Checkpoints are reused for the same analysis, and for no other."""

import importlib
import os
import runpy
import shutil
import subprocess
import sys
from functools import partial

import cloudpickle
import numpy as np
import pytest
from coffea import processor
from helpers import ROOT, Y, analysis, assert_same, flow, run

import coffea_dirflow as dirflow
from coffea_dirflow.runners.fingerprint import fingerprint


def above(cut, particles):
    return particles.pt > cut


def test_a_changed_cut_is_computed_again_and_an_unchanged_one_is_not(files, tmp_path):
    folder, log = tmp_path / "checkpoints", str(tmp_path / "log")

    def logged(events):
        with open(log, "a") as file:
            file.write(".")
        return events

    def result(cut, executor=None):
        cuts = flow(prepare=logged, reference=lambda p: p.pt > cut)
        out = run(cuts, files, executor, checkpointer=dirflow.Checkpointer(folder))
        return out["events"]["result"], os.path.getsize(log)

    first, calls = result(0.2)
    assert calls == 3
    again, calls = result(0.2, processor.FuturesExecutor(workers=2))
    assert calls == 3
    assert_same(again, first)

    damaged = next(folder.iterdir())
    damaged.write_bytes(damaged.read_bytes()[:-200])
    again, calls = result(0.2)
    assert calls == 4
    assert_same(again, first)

    changed, calls = result(0.3)
    assert calls == 7
    assert_same(changed, run(flow(reference=partial(above, 0.3)), files)["events"]["result"])


def test_a_replaced_file_or_other_metadata_is_another_chunk(files, tmp_path):
    checkpointer, path = dirflow.Checkpointer(tmp_path), shutil.copy(files[0], tmp_path / "a.root")
    before = checkpointer.filepath({"filename": path, "y_cm": 1}, flow())
    assert checkpointer.filepath({"y_cm": 1, "filename": path}, flow()) == before
    assert checkpointer.filepath({"filename": path, "y_cm": 2}, flow()) != before
    shutil.copy(files[1], path)
    assert checkpointer.filepath({"filename": path, "y_cm": 1}, flow()) != before


def from_source(source):
    namespace = {"__name__": "__main__", "np": np}
    exec(source, namespace)
    return namespace["cut"]


SOURCES = [
    "cut = lambda p: p.pt > {}",
    "LIMIT = {}\ncut = lambda p: p.pt > LIMIT",
    "def cut(p, limit={}): return p.pt > limit",
    "def inner(): return {}\ncut = lambda p: [inner() for _ in p]",
    "TABLE = np.full(5000, 1.0); TABLE[2500] = {}\ncut = lambda p: TABLE[p]",
    "class Cut:\n  limit = {}\n  def __call__(self, p): return p > self.limit\ncut = Cut()",
    "import functools\n@functools.cache\ndef limit(): return {}\ncut = lambda p: limit()",
    "import numba\nLIMIT = {}\nfast = numba.njit(lambda x: x > LIMIT)\ncut = lambda p: fast(p)",
    "from functools import *\ncut = update_wrapper(partial(max, {}), max)",
    "import numba\nfast = numba.vectorize(lambda x: x > {})\ncut = lambda p: fast(p)",
    "cut = lambda p: p.kind in {{'a', 'b', {}}}",
]


@pytest.mark.parametrize("source", SOURCES)
def test_fingerprint_follows_the_values_that_code_reaches(source):
    first, same, other = (flow(reference=from_source(source.format(x))) for x in (0.2, 0.2, 0.3))
    assert fingerprint(first) == fingerprint(same) != fingerprint(other)


@pytest.mark.parametrize(
    "source",
    [
        "from my_cuts import cut",
        "import my_cuts\ncut = lambda p: my_cuts.cut(p)",
        "def cut(p):\n  import my_cuts\n  return my_cuts.cut(p)",
    ],
)
def test_fingerprint_sees_an_edit_to_an_imported_module(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    prints = []
    for limit in ("0.2", "0.35"):
        (tmp_path / "my_cuts.py").write_text(f"def cut(p): return p.pt > {limit}")
        importlib.invalidate_caches()
        prints.append(fingerprint(flow(reference=from_source(source))))
        del sys.modules["my_cuts"]
    assert prints[0] != prints[1]


def test_fingerprint_follows_settings_and_inner_processors():
    variants = [
        flow(),
        flow(seed=1),
        flow(w2="y"),
        flow(spectra={"s": dirflow.Spectrum(Y, select=partial(above, 1))}),
        flow(spectra={"s": dirflow.Spectrum(Y, select=partial(above, 2))}),
        flow(subevents={"s": dirflow.Subevent(partial(above, 1))}),
        flow(subevents={"s": dirflow.Subevent(partial(above, 2))}),
        flow(correlations={"c": [("reference", 3)]}),
        flow(correlations={"c": [("reference", 4)]}),
        dirflow.Combined({"a": flow()}),
        dirflow.Combined({"a": flow(seed=1)}),
    ]
    assert len(set(map(fingerprint, variants))) == len(variants)


def test_fingerprint_is_the_same_in_another_process(tmp_path):
    pickled = cloudpickle.dumps(analysis("fixed_target")["processor"])
    (tmp_path / "processor").write_bytes(pickled)
    code = (
        "import pickle; from coffea_dirflow.runners.fingerprint import fingerprint;"
        f"print(fingerprint(pickle.load(open({str(tmp_path / 'processor')!r}, 'rb'))))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert printed.stdout.strip() == fingerprint(cloudpickle.loads(pickled))


def test_fingerprint_sees_a_changed_efficiency_map(tmp_path):
    shutil.copytree(ROOT / "processors", tmp_path, dirs_exist_ok=True)
    table = tmp_path / "fixed_target_efficiency.json"
    before = fingerprint(runpy.run_path(tmp_path / "fixed_target.py")["processor"])
    assert fingerprint(runpy.run_path(tmp_path / "fixed_target.py")["processor"]) == before
    table.write_text(table.read_text().replace("0.6", "0.7"))
    assert fingerprint(runpy.run_path(tmp_path / "fixed_target.py")["processor"]) != before
