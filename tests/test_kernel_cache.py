"""A kernel cache that is stale, full or damaged costs only time."""

import shutil
from pathlib import Path

import pytest
from helpers import ROOT, python

import coffea_dirflow as dirflow

# One small kernel, which takes a constant from another folder.
GROUP = """
import numpy as np
from coffea_dirflow.kernels.events import assign_groups
skipped, one = np.zeros((1, 3), int), np.ones(1, int)
assign_groups(0 * one, one, 2, np.array([np.nan]), one, one, skipped)
print(skipped.argmax(), sum(assign_groups.stats.cache_hits.values()))
"""
COMPILED, CACHED = ["0", "0"], ["0", "1"]


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = tmp_path / "coffea_dirflow"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(dirflow.__file__).parent, copy, ignore=ignore)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return copy


def test_an_upgrade_of_what_a_kernel_imports_takes_effect_on_a_full_disk_too(package):
    assert python(GROUP) == COMPILED
    assert python(GROUP) == CACHED
    with (package / "definitions/layout.py").open("a") as file:
        file.write("SKIP_REASONS = SKIP_REASONS[::-1]\n")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert python(full + GROUP) == ["2", "0"]
    assert python(GROUP) == ["2", "0"]
    assert len(list(package.glob("kernels/__pycache__/*"))) == 1


def test_a_damaged_kernel_is_compiled_again(package):
    python(GROUP)
    (file,) = package.glob("kernels/__pycache__/*")
    content = file.read_bytes()
    at = content.index(b"ELF") + 400 if b"ELF" in content else len(content) // 2
    for damaged in (content[:10], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]):
        file.write_bytes(damaged)
        assert python(GROUP) == COMPILED
    assert python(GROUP) == CACHED


def test_works_where_no_cache_folder_is_writable(package):
    # A file in the place of each folder stops even root.
    blocked = package / "kernels" / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert python(GROUP, **folders) == COMPILED


def test_disabling_the_compiler_is_named_and_outputs_still_open():
    code = f"""
import coffea_dirflow as dirflow
print(dirflow.load({str(ROOT / "tests/data/format-1.dirflow")!r})["toy"]["result"].c3.valid.all())
try:
    dirflow.DirectedFlowProcessor("Track").process(dirflow.toy.Toy().generate(20))
except RuntimeError as error:
    print(error)
"""
    assert python(code, NUMBA_DISABLE_JIT="1")[:4] == ["True", "NUMBA_DISABLE_JIT", "is", "set,"]
