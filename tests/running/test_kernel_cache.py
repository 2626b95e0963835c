"""A kernel cache that is stale, full or damaged costs only time."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, python

import coffea_dirflow as dirflow
from coffea_dirflow.kernels import lanes

# One small kernel, which takes a constant from another folder.
KERNEL = """
from ..definitions.layout import GRID_BIN_POINTS
from .jit import kernel

@kernel
def points():
    return GRID_BIN_POINTS
"""
CALL = """
from coffea_dirflow.kernels.small import points
print(points(), sum(points.stats.cache_hits.values()))
"""
COMPILED, CACHED = ["16", "0"], ["16", "1"]


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = tmp_path / "coffea_dirflow"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(dirflow.__file__).parent, copy, ignore=ignore)
    (copy / "kernels/small.py").write_text(KERNEL)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return copy


@pytest.mark.slow
def test_an_upgrade_of_what_a_kernel_imports_takes_effect_on_a_full_disk_too(package):
    assert python(CALL) == COMPILED
    assert python(CALL) == CACHED
    with (package / "definitions/layout.py").open("a") as file:
        file.write("GRID_BIN_POINTS = 2\n")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert python(full + CALL) == ["2", "0"]
    assert python(CALL) == ["2", "0"]
    assert len(list(package.glob("kernels/__pycache__/*"))) == 1


@pytest.mark.slow
def test_compiling_is_announced_once_and_leaves_the_collector_as_it_was(package):
    code = f"""
import gc, sys
sys.stderr = sys.stdout
from coffea_dirflow.kernels import small, jit
gc.disable()
small.points()
was_off = not gc.isenabled()
gc.enable()
{CALL}
"""
    said = python(code + "jit.kernel(lambda: 1)(); print(was_off, gc.isenabled())")
    assert said.count("compiling") == 1
    assert said[-2:] == ["True", "True"]
    assert python(code) == CACHED


@pytest.mark.slow
def test_a_damaged_kernel_is_compiled_again(package):
    python(CALL)
    (file,) = package.glob("kernels/__pycache__/*")
    content = file.read_bytes()
    at = content.index(b"ELF") + 400 if b"ELF" in content else len(content) // 2
    for damaged in (content[:10], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]):
        file.write_bytes(damaged)
        assert python(CALL) == COMPILED
    assert python(CALL) == CACHED


@pytest.mark.slow
def test_works_where_no_cache_folder_is_writable(package):
    # A file in the place of each folder stops even root.
    blocked = package / "kernels" / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert python(CALL, **folders) == COMPILED


@pytest.mark.slow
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


SUMS = """
import hist, coffea_dirflow as dirflow
from coffea_dirflow.kernels.lanes import WIDTH
spectra = {"all": dirflow.Spectrum(hist.axis.Regular(5, -1, 1, name="y"), orders=(4,))}
options = {"w1": "y", "w2": "pt", "spectra": spectra}
events = dirflow.toy.Toy(runs=[1, 2]).generate(501, seed=1)
grid = dirflow.DirectedFlowProcessor("Track", multiplicity=41, r0=(0.5, 1), **options)
first = dirflow.DirectedFlowProcessor("Track", recoil="pt", strata=["run"], **options)
second = first.calibrated(first.process(events))
dirflow.save([x.process(events)["events"]["sums"] for x in (grid, second)], PATH)
print(WIDTH)
"""


@pytest.mark.slow
def test_processors_with_and_without_avx512_give_the_same_sums(package, tmp_path):
    own, other = (str(tmp_path / name) for name in ("own.dirflow", "other.dirflow"))
    exec(SUMS, {"PATH": own})
    source = package / "kernels/lanes.py"
    source.write_text(source.read_text().replace("8 if _has_avx512", "8 if not _has_avx512"))
    assert python(f"PATH = {other!r}{SUMS}") == [str(12 - lanes.WIDTH)]
    for first, second in zip(dirflow.load(own), dirflow.load(other), strict=True):
        for name, array in first.arrays.items():
            rounding = 1e-11 * max(np.abs(array).max(), 1)
            np.testing.assert_allclose(second.arrays[name], array, 0, rounding, err_msg=name)
