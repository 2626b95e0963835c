"""The user's own estimates and budgets in every export."""

import hist
import numpy as np
import pandas as pd
import pytest
import uproot
import yaml
from helpers import CENTRALITY, finish, flow, protons
from hepdata_validator.full_submission_validator import FullSubmissionValidator

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, export

#: The particles lie within ±1, so the outer bins hold nothing.
WIDE = hist.axis.Regular(6, -1.5, 1.5, name="y")


@pytest.fixture(scope="module")
def out(events):
    spectra = {"p": Spectrum(WIDE, select=protons), "all": Spectrum(WIDE)}
    changes = {
        "cut": [{"reference": lambda p: p.pt > 0.4}],
        "V2": [{"extraction": Extraction(v2=2)}],
    }
    return finish(
        dirflow.Systematics(flow(centrality=CENTRALITY, spectra=spectra), changes), events
    )


@pytest.fixture(scope="module")
def delta(out):
    return out["systematics"].budget(lambda r: r.spectra["p"].v1[3] - r.spectra["all"].v1[3])


@pytest.fixture(scope="module")
def named(delta):
    fit = delta.nominal.fit_slope()
    slope = delta.map(lambda x: x.fit_slope().slope)
    return {"Figure 2": delta, "Figure 3": {"Δ slope": slope, "fit": fit}, "=one": fit.slope[0]}


def submitted(archive):
    """By its name, each table's entry in the submission together with its values."""
    assert FullSubmissionValidator().validate(archive=str(archive))
    _, *entries = yaml.safe_load_all((archive.parent / "submission.yaml").read_text())
    return {
        x["name"]: x | yaml.safe_load((archive.parent / x["data_file"]).read_text())
        for x in entries
    }


def qualifiers_of(column):
    return {x["name"]: (x["value"], x.get("units")) for x in column.get("qualifiers", ())}


def test_csv(named, delta, tmp_path):
    export.to_csv(named, tmp_path / "own.csv")
    table = pd.read_csv(tmp_path / "own.csv")
    rows = table.query("quantity == 'Figure 2' and centrality_low == 30")
    assert rows.y_low.tolist() == WIDE.edges[:-1].tolist()
    np.testing.assert_allclose(rows.value, delta.nominal.value[1])
    np.testing.assert_allclose(rows["systematic_error: cut"], delta.sources["cut"][1])
    slopes = table.query("dataset == 'Figure 3'")
    assert slopes.label.tolist()[1:3] == [
        "Δ slope, fitted in -1 < y < 1",
        "fit, fitted in -1 < y < 1",
    ]
    np.testing.assert_allclose(slopes.chi2[2:], named["Figure 3"]["fit"].chi2)
    assert table.query('quantity == "\'=one"').value.item() == pytest.approx(named["=one"].value)


def test_root(named, delta, out, tmp_path):
    clashing = {"Figure 2 syst": delta.nominal * 2}
    export.to_root(named | clashing | {"AuAu": out}, tmp_path / "own.root")
    file = uproot.open(tmp_path / "own.root")
    np.testing.assert_array_equal(file["Figure_2"].values(), delta.nominal.value)
    np.testing.assert_array_equal(file["Figure_2_syst"].values(), delta.total)
    np.testing.assert_array_equal(file["Figure_2_syst_2"].values(), 2 * delta.nominal.value)
    np.testing.assert_array_equal(file["Figure_2"].axis(1).edges(), WIDE.edges)
    assert file["Figure_3/slope"].title == "Figure 3: Δ slope, fitted in -1 < y < 1"
    assert file["one"].values().tolist() == [named["=one"].value]
    assert "AuAu/p/v1_3_syst" in file


def test_hepdata_has_the_tables_chosen_with_all_that_was_said_of_them(named, delta, tmp_path):
    archive = export.to_hepdata(
        named,
        tmp_path,
        descriptions={"Figure 2": "Protons less all: <b> & $v_1$"},
        keywords={
            "cmenergies": np.array([3.0]),
            "reactions": "AU AU --> P X",
            "Figure 3": {"observables": ["DV1/DY"], "cmenergies": [3.2]},
        },
        qualifiers={
            "SQRT(S)/NUCLEON": (3, "GeV"),
            "Figure 3": {"PT": "0.4-2 GeV/c", "fit": {"errors": "statistical"}},
        },
    )
    tables = submitted(archive)
    assert list(tables) == ["Figure 2", "Figure 3", "one"]
    second, third, one = tables.values()
    assert second["description"] == "Protons less all: <b> & $v_1$"
    keywords = [{x["name"]: x["values"] for x in table["keywords"]} for table in (second, third)]
    assert keywords[0] == {"cmenergies": [3.0], "reactions": ["AU AU --> P X"]}
    assert keywords[1] == keywords[0] | {"observables": ["DV1/DY"], "cmenergies": [3.2]}

    classes, rapidity = second["independent_variables"]
    assert classes["header"] == {"name": "centrality", "units": "%"}
    assert [x["low"] for x in rapidity["values"]] == [-1, -0.5, 0, 0.5] * 2
    (column,) = second["dependent_variables"]
    assert qualifiers_of(column) == {"SQRT(S)/NUCLEON": (3, "GeV")}
    errors = {x["label"]: x.get("symerror") for x in column["values"][-1]["errors"]}
    assert column["values"][-1]["value"] == pytest.approx(delta.nominal.value[1, 4], rel=1e-4)
    assert errors["sys,V2"] == pytest.approx(delta.sources["V2"][1, 4], rel=1e-4)

    slope, fit, quality = third["dependent_variables"]
    assert [x["header"]["name"] for x in (slope, quality)] == ["Δ slope", "chi2/ndof of fit"]
    assert list(qualifiers_of(slope)) == ["fitted range", "SQRT(S)/NUCLEON", "PT"]
    assert qualifiers_of(fit)["errors"] == ("statistical", None)
    assert one["independent_variables"] == []


def test_hepdata_of_an_output_leaves_out_empty_bins_and_takes_keywords(out, tmp_path):
    archive = export.to_hepdata({"AuAu": out}, tmp_path, keywords={"AuAu_p": {"cmenergies": 3}})
    table = submitted(archive)["AuAu_p"]
    assert {x["name"] for x in table["keywords"]} == {"observables", "cmenergies"}
    for column in table["dependent_variables"]:
        assert [type(x["value"]) for x in column["values"]] == [float] * 8


def test_names_cannot_leave_the_folder_or_replace_each_other(delta, tmp_path):
    names = ["../up", "submission", "a b", "A_b", "a/b", "Λ", "x" * 100]
    archive = export.to_hepdata({x: delta[k % 2] for k, x in enumerate(names)}, tmp_path / "own")
    columns = (x["dependent_variables"][0] for x in submitted(archive).values())
    assert [x["header"]["name"] for x in columns] == names
    assert [x.name for x in tmp_path.iterdir()] == ["own"]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"keywords": {"energy": [3]}}, "no keyword 'energy': choose from"),
        ({"keywords": {"cmenergies": ["3 GeV"]}}, "numbers in GeV"),
        ({"keywords": {"phrases": [None]}}, "the keyword 'phrases' is"),
        ({"keywords": {"Figure 9": {}}}, "keywords= names the table 'Figure 9'"),
        ({"descriptions": {"Figure 9": ""}}, r"choose from \['Figure 2'"),
        ({"qualifiers": {"Figure 3": {"kaons": {}}}}, "in 'Figure 3' the column 'kaons'"),
        ({"qualifiers": {"centrality": (10, 40)}}, "Write a range as text"),
    ],
    ids=str,
)
def test_bad_metadata_is_named_and_nothing_is_written(named, tmp_path, options, text):
    with pytest.raises(ValueError, match=text):
        export.to_hepdata(named, tmp_path / "own", **options)
    assert list(tmp_path.iterdir()) == []


def test_bad_quantities_are_named(delta, tmp_path):
    with pytest.raises(TypeError, match="bare Budget: name it"):
        export.to_dataframe(delta)
    with pytest.raises(TypeError, match="'total' is a ndarray"):
        export.to_dataframe({"delta": delta, "total": delta.total})
    with pytest.raises(ValueError, match="give each a table of its own"):
        export.to_hepdata({"table": {"a": delta[0, 1:3], "b": delta[0, 2:4]}}, tmp_path)
    with pytest.raises(ValueError, match=r"'empty' has no value \(no particles"):
        export.to_hepdata({"empty": delta[:, 0]}, tmp_path)
