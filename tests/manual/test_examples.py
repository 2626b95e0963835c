"""The examples run, and so does the code in the README and the docs."""

import re
import runpy
import subprocess
import sys

import matplotlib.pyplot as plt
import nbformat
import pytest
from helpers import ROOT, assert_agrees, expecting, finish
from nbclient import NotebookClient
from pages import DOCS, figures_of, run_page, run_tutorial
from picodst import ToyPicoDst

import coffea_dirflow as dirflow
from coffea_dirflow.batch.executors import open_executor

EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SHOWN_ON_PURPOSE = {"cures.md": ["bad-fit", "momentum-conservation"]}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_the_first_example(capsys):
    result = run_page(ROOT / "README.md")["result"]
    assert_agrees(result.v1[3], (0.7 * 0.06 + 0.3 * 0.15) / 3, 0.03)
    assert "±" in capsys.readouterr().out


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    with pytest.warns(dirflow.FlowWarning) as caught:
        names = run_tutorial()
    codes = {x.message.code for x in caught if isinstance(x.message, dirflow.FlowWarning)}
    assert codes == {"changing-detector", "needs-calibration"}
    output = dirflow.load(tmp_path / "tutorial.dirflow")["AuAu"]
    assert output["result"].warnings == output["systematics"].warnings == ()
    wide = output["result"].average_classes()
    assert_agrees(wide.slopes["protons"][3].slope, 0.12, 0.03)
    assert_agrees(wide.slopes["pions"][3].slope, -0.04, 0.06)
    assert all((tmp_path / figure).exists() for figure in figures_of(DOCS / "tutorial.md"))

    # What it says of the efficiency.
    plain = dirflow.DirectedFlowProcessor(**names["options"] | {"particle_weight": 1})
    with expecting("needs-calibration"):
        result = names["run"](plain.calibrated(names["run"](plain)))["AuAu"]["result"]
    ratio = result.average_classes().slopes["protons"][3].slope.value / 0.12
    assert ratio == pytest.approx(1.1, abs=0.05)


@pytest.mark.slow
@expecting("needs-calibration", "weak-flow")
def test_code_in_the_manual(tmp_path):
    """The pages continue from the gallery's standard example."""
    gallery = DOCS / "gallery.md"
    standard = run_page(gallery, blocks=slice(1))
    assert_agrees(standard["result"].spectra["protons"].fit_slope().slope, 0.15, 0.03)
    assert len(standard["ax"].figure.axes[1].patches) == 10
    run_page(gallery, standard, blocks=slice(1, None))
    assert all((tmp_path / figure).exists() for figure in figures_of(gallery))
    # Its Runner would start new workers for each example, which takes seconds.
    with open_executor("futures", 2, None) as lasting:
        standard["run"].executor.pool = lasting.pool
        for page in (x for x in PAGES if x.stem not in ("README", "gallery", "tutorial")):
            with expecting(*SHOWN_ON_PURPOSE.get(page.name, ())):
                run_page(page, standard)


@expecting("no-real-root", "imprecise-v2", "nonflow-in-v2", "no-v2", "weak-flow")
def test_the_code_for_a_picodst():
    star = run_page(DOCS / "experiments.md")["star"]
    result = finish(star, ToyPicoDst(1500, multiplicity=150, occupancy=0.01).branches)["result"]
    assert_agrees(result.v1["ZDC", "reference"], 0.3 / 3, 0.08)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_on_a_page_of_the_api():
    pages = "".join(x.read_text(encoding="utf-8") for x in (DOCS / "api").glob("*.rst"))
    listed = re.findall(r"^\.\. auto\w+:: (?:coffea_dirflow\.)?(\w+)$", pages, re.M)
    assert sorted([*listed, "__version__"]) == sorted(dirflow.__all__)


def test_every_member_of_a_result_has_a_docstring():
    """Sphinx leaves the others out."""
    classes = dirflow.FlowResult, dirflow.SpectrumResult, dirflow.PeakResult, dirflow.FlowSums
    classes += dirflow.Estimate, dirflow.Budget, dirflow.Variations, dirflow.CorrelationResult
    members = {f"{x.__name__}.{name}": own for x in classes for name, own in vars(x).items()}
    public = {name: x for name, x in members.items() if "._" not in name and x is not None}
    assert len(public) > 80
    assert [name for name, x in public.items() if not x.__doc__] == []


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
                "study",
                "short_pass",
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
