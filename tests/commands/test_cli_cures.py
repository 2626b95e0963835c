"""Harmonic flattening and the recoil correction, from the command line."""

import re
from pathlib import Path

import hist
import numpy as np
import pytest
from helpers import CENTRALITY, GAPS, ROOT, expecting, flow

import coffea_dirflow as dirflow
from coffea_dirflow.cli import main
from coffea_dirflow.toy import Hole, Toy


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@expecting("needs-calibration")
def test_the_three_passes_of_the_manual(capsys):
    page = (ROOT / "docs/cures.md").read_text(encoding="utf-8")
    (source,), (commands,) = (
        re.findall(rf"^```{x}\n(.*?)^```", page, re.M | re.S) for x in ("py", "sh")
    )
    Path("analysis.py").write_text(source)
    dead = Hole((0, 0.5), y=(0, 1), efficiency=lambda events: events.run)
    Toy(holes=[dead], runs=[0, 1]).write("events.root", 2000)
    for command in commands.replace("*", "events").splitlines():
        assert main([*command.split()[1:], "--executor", "iterative"]) == 0
    assert re.search(r"Flattening of 4 harmonics by run × y: ⟨ω²⟩ = 1.0\d", capsys.readouterr().out)

    def unevenness(path):
        acceptance = dirflow.load(path)["events"]["acceptance"][{"y": hist.loc(0.75)}].project(
            "phi"
        )
        return abs(np.average(np.exp(3j * acceptance.axes[0].centers), weights=acceptance.values()))

    assert unevenness("flat.dirflow") < 1e-3 < 0.03 < unevenness("plain.dirflow")
    assert dirflow.load("flat.dirflow")["events"]["sums"].definition.calibrated


@pytest.mark.slow
def test_k_is_given_or_fitted(capsys):
    events = Toy(multiplicity=60, conserve_momentum="statistical").generate(3000, seed=1)
    analysis = flow(
        recoil="pt",
        centrality=CENTRALITY,
        spectra={"all": dirflow.Spectrum(hist.axis.Regular(4, -1, 1, name="y"))},
        subevents=GAPS,
        methods={"SP": dirflow.ScalarProduct("back", "front")},
    )
    out = analysis.process(events)
    dirflow.save(out, "out")

    def shown_k(*flags):
        assert main(["show", "out", *flags]) == 0
        return re.findall(r"with K = (.*?)\. Cumulants", capsys.readouterr().out)

    assert shown_k() == []
    assert shown_k("--recoil", "45", "40", "--recoil-error", "2") == ["45.0 ± 2.0, 40.0 ± 2.0"]
    result = dirflow.FlowResult(out["events"]["sums"], dirflow.Extraction())
    k = result.fit_recoil("all", ("SP", "front"))
    assert shown_k("--fit-recoil", "all", "SP,front") == [f"{k[0]}, {k[1]}"]
    assert main(["show", "out", "--recoil-error", "2"]) == 1
    assert "the error of --recoil: give that too" in capsys.readouterr().err
