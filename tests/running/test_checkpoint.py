"""Checkpoints are reused for the same analysis, and for no other."""

import http.server
import importlib
import os
import runpy
import shutil
import subprocess
import sys
import threading
from functools import partial

import awkward as ak
import cloudpickle
import numpy as np
import pytest
from coffea import processor
from helpers import ROOT, Y, analysis, assert_same, flow, run

import coffea_dirflow as dirflow
from coffea_dirflow.runners.fingerprint import fingerprint


def above(cut, particles):
    return particles.pt > cut


@pytest.mark.slow
def test_a_changed_cut_is_computed_again_and_an_unchanged_one_is_not(files, tmp_path, log):
    folder, (prepare, count) = tmp_path / "checkpoints", log

    def result(cut, executor=None):
        cuts = flow(prepare=prepare, reference=lambda p: p.pt > cut)
        out = run(cuts, files, executor, checkpointer=dirflow.Checkpointer(folder))
        return out["events"]["result"], count()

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


@pytest.fixture
def log(tmp_path):
    """A ``prepare`` that counts the chunks processed, and a function that reads the count."""
    path = tmp_path / "log"
    path.touch()
    name = str(path)

    def prepare(events):
        with open(name, "a") as file:
            file.write(".")
        return events

    return prepare, lambda: path.stat().st_size


@pytest.fixture
def server(tmp_path):
    """Serves ``tmp_path`` on loopback, with ranges but with no date or tag."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            content = (tmp_path / self.path.lstrip("/")).read_bytes()
            first, last = self.headers.get("Range", f"=0-{len(content)}").split("=")[1].split("-")
            part = content[int(first) : int(last) + 1]
            self.send_response(206 if "Range" in self.headers else 200)
            self.send_header("Content-Length", str(len(part)))
            self.send_header("Accept-Ranges", "bytes")
            self.end_headers()
            return part

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}/"
        running.shutdown()


@pytest.mark.parametrize("home", ["path", "file", "http"])
def test_a_rewritten_input_is_another_chunk_wherever_it_lives(tmp_path, server, home):
    path = tmp_path / "a.parquet"
    address = {"path": str(path), "file": path.as_uri(), "http": server + path.name}[home]

    def checkpoint_of(value):
        ak.to_parquet(ak.Array({"x": np.full(100, value)}), path, compression=None)
        os.utime(path, (0, 0))
        return [checkpointer.filepath({"filename": address}, None) for _ in range(2)]

    checkpointer = dirflow.Checkpointer(tmp_path / "kept")
    (first, again), (second, _) = checkpoint_of(1.0), checkpoint_of(2.0)
    assert first == again != second


def test_a_chunk_whose_file_changes_meanwhile_is_not_kept(files, tmp_path):
    path = shutil.copy(files[0], tmp_path / "a.root")

    def prepare(events):
        os.utime(path, (0, 0))
        return events

    run(flow(prepare=prepare), [str(path)], checkpointer=dirflow.Checkpointer(tmp_path / "kept"))
    assert not list((tmp_path / "kept").iterdir())


CACHING = """
import numpy as np
LIMIT, SEEN = 0.2, {}
scale = np.vectorize(lambda x: x)
def cut(p):
    return p.pt > SEEN.setdefault(len(p), scale(1)) * LIMIT
"""


def test_caches_metrics_and_the_extraction_do_not_matter(files, tmp_path, monkeypatch, log):
    (tmp_path / "caching.py").write_text(CACHING)
    monkeypatch.syspath_prepend(tmp_path)
    prepare, calls = log

    def chunks_computed(limit=0.2, extraction=None, **options):
        before, helper = calls(), importlib.import_module("caching")
        helper.LIMIT = limit
        cuts = flow(prepare=prepare, reference=helper.cut, extraction=extraction)
        out = run(cuts, files, checkpointer=dirflow.Checkpointer(tmp_path / "a::b"), **options)
        return calls() - before, out

    assert chunks_computed()[0] == 3
    assert chunks_computed()[0] == 0
    del sys.modules["caching"]
    computed, (out, metrics) = chunks_computed(
        extraction=dirflow.Extraction(v2=2), savemetrics=True
    )
    assert (computed, metrics["entries"], out["events"]["result"].extraction.v2) == (0, 3000, 2)
    assert chunks_computed(limit=0.3)[0] == 3
    del sys.modules["caching"]


def test_a_checkpoint_that_cannot_be_written_loses_no_chunk(files, tmp_path):
    checkpointer = dirflow.Checkpointer(tmp_path / "kept")
    (tmp_path / "kept").rmdir()
    (tmp_path / "kept").touch()
    with pytest.warns(UserWarning, match="Cannot write checkpoints"):
        out = run(flow(), files, checkpointer=checkpointer, skipbadfiles=True)
    assert out["events"]["result"].events == 3000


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


@pytest.mark.slow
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
