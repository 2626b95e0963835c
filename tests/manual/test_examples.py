"""The examples run, and so does the code in the README and the docs."""

import re
import runpy
import subprocess
import sys

import nbformat
import pytest
from helpers import ROOT, assert_agrees, expecting
from nbclient import NotebookClient

import coffea_dirflow as dirflow
from coffea_dirflow.batch.executors import open_executor

EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SHOWN_ON_PURPOSE = {"cures.md": ["bad-fit", "momentum-conservation"]}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.slow
@expecting("needs-calibration", "weak-flow")
def test_code_in_the_manual():
    """The docs continue from the README's example."""
    namespace = {}
    for block in python_blocks(PAGES[0]):
        exec(block, namespace)
    assert_agrees(namespace["result"].spectra["protons"].fit_slope().slope, 0.15, 0.03)
    assert len(namespace["ax"].figure.axes[1].patches) == 10
    # The README's Runner would start new workers for each example, which takes seconds.
    with open_executor("futures", 2, None) as lasting:
        namespace["run"].executor.pool = lasting.pool
        for page in PAGES[1:]:
            own = dict(namespace)
            with expecting(*SHOWN_ON_PURPOSE.get(page.name, ())):
                for block in python_blocks(page):
                    exec(compile(block, page.name, "exec"), own)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    classes = dirflow.FlowResult, dirflow.SpectrumResult, dirflow.PeakResult, dirflow.FlowSums
    classes += (dirflow.Estimate,)
    names = [
        name
        for owner in (dirflow, dirflow.plot, dirflow.export, dirflow.toy, dirflow.models)
        for name in owner.__all__
    ]
    names += [name for owner in classes for name in vars(owner)]
    assert [
        x for x in names if not x.startswith("_") and not re.search(rf"[`.]{x}\b", reference)
    ] == []


@pytest.mark.slow
def test_quickstart(tmp_path):
    result = runpy.run_path(str(EXAMPLES / "quickstart.py"), run_name="__main__")["result"]
    assert_agrees(result.spectra["pions"].fit_slope().slope, 0.06, 0.03)
    assert (tmp_path / "v1.png").exists()


@pytest.mark.slow
def test_decays(tmp_path):
    example = runpy.run_path(str(EXAMPLES / "decays.py"), run_name="__main__")
    assert_agrees(example["result"].slopes["Λ"][3].slope, 0.08, 0.25)
    budget = example["systematics"].budget(example["difference"])
    assert_agrees(budget.nominal, 0.08 - 0.15, 0.3)
    assert 0 <= budget.total < 3 * budget.nominal.error
    assert (tmp_path / "peaks.png").exists()


@pytest.mark.slow
def test_correlations_of_the_toy():
    example = runpy.run_path(str(EXAMPLES / "correlations.py"), run_name="__main__")
    for name, truth in example["truth"].items():
        assert_agrees(example["result"].correlations[name].cumulant, truth, 0.06)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["first_measurement", "realistic_analysis"])
def test_notebook(name, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", as_version=4)
    check = "merged = dirflow.extract(result.sums.merge_classes())\n"
    check += "slope = merged.spectra['protons'].fit_slope().slope\n"
    notebook.cells.append(
        nbformat.v4.new_code_cell(check + "assert abs(slope.value - 0.15) < 0.01")
    )
    NotebookClient(notebook, timeout=300).execute()
    shown = {
        kind
        for cell in notebook.cells
        for x in cell.get("outputs", ())
        for kind in x.get("data", ())
    }
    assert {"image/png", "text/html"} <= shown


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "last"),
    [
        (["validation"], "Without the options"),
        (
            [
                "benchmark.py",
                "realistic_pass",
                "realistic",
                "in_memory",
                "correlations",
                "strata",
                "cures",
                "first_plane",
                "decays",
                "models",
                "from_files",
            ],
            "peak memory",
        ),
    ],
)
def test_study_runs(command, last):
    arguments = [sys.executable, EXAMPLES / command[0], *command[1:], "--quick"]
    assert last in subprocess.run(arguments, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_the_code_cites_equations_that_the_method_has():
    method = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    numbers = re.findall(r"\\qquad \((\d+)\)$", method, re.M)
    assert numbers == [str(k) for k in range(1, len(numbers) + 1)]
    source = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "src").rglob("*.py"))
    assert set(re.findall(r"Eqs?\. \((\d+)\)", source)) - set(numbers) == set()
