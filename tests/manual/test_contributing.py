"""The method that CONTRIBUTING.md writes works, with nothing else than it says."""

import re
import sys
import textwrap
from types import ModuleType

import pytest
from helpers import CENTRALITY, ROOT, SPECTATORS, Y, assert_agrees, two_passes

import coffea_dirflow as dirflow
from coffea_dirflow.definitions.methods import known
from coffea_dirflow.toy import ForwardDetector, Hole, Species, Toy

IMPORTS = """
from dataclasses import dataclass
from coffea_dirflow.definitions.correlators import Slot, Slots
from coffea_dirflow.definitions.methods.method import Algebra, DifferentialCumulant, Method, pair
"""


@pytest.fixture
def one_sided(monkeypatch):
    page = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    code = textwrap.dedent(re.search(r"```py\n(.*?)   ```", page, re.S)[1])
    module = ModuleType("coffea_dirflow.definitions.methods.one_sided")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(IMPORTS + code, vars(module))
    monkeypatch.setattr(known, "AnyMethod", known.AnyMethod | module.OneSided)
    monkeypatch.setitem(known._STORED, "OneSided", module.OneSided)
    return module.OneSided


@pytest.mark.slow
def test_the_new_method_recovers_flow_through_a_hole_and_is_stored(one_sided, tmp_path):
    rings = [ForwardDetector("East", 8, 30, v1=-0.3), ForwardDetector("West", 8, 20, v1=0.2)]
    pions = Species(211, v1=lambda y, pt: 0.15 * y, v2=0.08)
    toy = Toy([pions], 200, forward=rings, runs=[1, 2], holes=[Hole((0, 1))])
    _, out = two_passes(
        toy.generate(20_000, seed=1),
        centrality=CENTRALITY,
        strata=["run"],
        spectra={"all": dirflow.Spectrum(Y)},
        subevents=SPECTATORS,
        methods={"new": one_sided("east", "west", "reference")},
    )
    dirflow.save(out, tmp_path / "out")
    result = dirflow.load(tmp_path / "out")["result"]
    assert_agrees(result.slopes["all"]["new"].slope, 0.15, 0.05)
    assert_agrees(result.v1["new", "east"], 0.3, 0.05)
    assert_agrees(result.v1["new"], 0.15 / 3, 0.05)
    assert "v1{new}" in set(dirflow.export.to_dataframe(result).quantity)
