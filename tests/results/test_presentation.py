"""Tables, plots, the report and exports."""

import csv
import html.parser
import re

import hist
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import uproot
import yaml
from helpers import CENTRALITY, PT, Y, expecting, finish, flow, full_flow, measure
from hepdata_validator.full_submission_validator import FullSubmissionValidator

import coffea_dirflow as dirflow
from coffea_dirflow import Spectrum, export, plot
from coffea_dirflow.estimates.rounding import with_error
from coffea_dirflow.plot.report import write_report
from coffea_dirflow.toy import Species, Toy

NAMES = [
    "<script>alert(1)</script>",
    "=1+1",
    "../up",
    r"_$\bad$",
    "a/b;1:c",
    "A/B 1 c",
    "submission",
]


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
@expecting("few-events", "no-events")
def awkward_names(events):
    spectra = {name: Spectrum(Y) for name in NAMES}
    spectra["wide"] = Spectrum(hist.axis.IntCategory([211, 5], name="pdg"), PT, Y)
    spectra["none"] = Spectrum()
    spectra["open"] = Spectrum(hist.axis.Variable([-np.inf, -0.5, 0, 0.5, np.inf], name="y"))
    spectra["forward"] = Spectrum(
        hist.axis.Boolean(name="v2"), hist.axis.Integer(211, 213, name="pdg")
    )
    output = finish(flow(spectra=spectra, centrality=CENTRALITY), events)
    return {
        NAMES[0]: output,
        NAMES[1]: finish(flow(), events[:0]),
        NAMES[2]: finish(flow(), events[:3]),
    }


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.02031, 0.00088, "0.0203 ± 0.0009"),
        (0.82734, 0.119, "0.83 ± 0.12"),
        (0.82734, 0.367, "0.8 ± 0.4"),
        (0.82734, 0.097, "0.83 ± 0.10"),
        (-0.0004, 0.05, "0.00 ± 0.05"),
        (1234.5, 67, "1230 ± 70"),
        (-2.54e-7, 1.1e-8, "(-2.54 ± 0.11)e-7"),
        (0.05, 0, "0.05 ± 0"),
    ],
)
def test_physics_rounding(value, error, text):
    assert with_error(value, value - error, value + error) == text


@expecting("few-events", "skipped-events")
def test_text_and_html_show_the_same_cells_with_warnings_first(events):
    result = measure(events[:100], spectra={"s": Spectrum(Y)}, multiplicity=150)
    text, page = repr(result), result._repr_html_()
    assert text.startswith("! ")
    assert page.index("Too few events for the jackknife") < page.index("<table")
    cells = [html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", page)]
    assert len(cells) > 40
    assert all(cell in text for cell in cells)


@expecting("weak-flow")
def test_weak_flow_is_warned_of():
    events = Toy([Species(211, v1=0.08, v2=0.25)], 20).generate(20_000, seed=1)
    (warning,) = measure(events, w1=1, w2=1).warnings
    assert re.match(r"M·v1 = 1\.\d is not well above 1", warning)


def test_reprs(output):
    assert "w1='y'" in repr(full_flow())
    assert "Spectrum(y (4 regular bins" in repr(full_flow())
    assert "4,000 of 4,000 events, 2 classes" in repr(output["sums"])
    assert repr(output["result"].v1[3]).count("±") == 2
    assert "dv1/dy" in repr(output["result"].spectra["protons"].fit_slope())


@expecting("sparse-bins")
def test_long_reprs_show_their_ends(events):
    spectra = {f"s{k}": Spectrum(hist.axis.Regular(40, -1, 1, name="y"), PT) for k in range(12)}
    methods = {"true": dirflow.ReactionPlane("reaction_plane")}
    choices = dirflow.Extraction(fit_cubic=True)
    analysis = flow(spectra=spectra, methods=methods, centrality=CENTRALITY, extraction=choices)
    lines = repr(analysis).splitlines()
    assert len(lines) < 25
    assert max(map(len, lines)) <= 100
    assert {"        … 6 more,", "    extraction=Extraction(fit_cubic=True),"} <= set(lines)
    assert repr(flow()) == "DirectedFlowProcessor(particles='Track', w1='y', w2='pt')"
    study = dirflow.Systematics(analysis, {"V2": [{"extraction": dirflow.Extraction(v2=2)}]})
    assert "'V2': ['extraction']" in repr(dirflow.Combined({"flow": study}))

    spectrum = measure(events, spectra={"s": spectra["s0"]}, methods=methods).spectra["s"]
    text = repr(spectrum)
    assert len(text.splitlines()) < 35
    assert text.count("[120 bins") == spectrum._repr_html_().count("[120 bins") == 2
    assert f"{spectrum.v1[3][0, 0]}" in text
    assert f"{spectrum.v1['true'][-1, -1]}" in text


def test_only_text_splits_a_table_of_many_classes(events):
    result = measure(events, centrality=hist.axis.Regular(6, 0, 80, name="centrality"))
    assert result._repr_html_().count("<table") == 1
    assert repr(result).count("multiplicity M") == 2
    assert repr(result).count("Integrated flow") == 1


def test_plots_draw_the_values_and_change_no_style(grid_output):
    result, before = grid_output["result"], dict(mpl.rcParams)
    protons = result.spectra["protons"]
    cases = [
        (
            lambda ax: plot.spectra(result, at={"centrality": 1}, fit=True, reflect=True, ax=ax),
            protons.v1[3][1].value,
        ),
        (
            lambda ax: plot.spectra(result, along="pt", harmonic=2, ax=ax),
            result.spectra["all"].v2[2][0].value,
        ),
        (lambda ax: plot.centrality(result, ax=ax), result.v1[2].value),
        (lambda ax: plot.nonflow(result, ax=ax), result.nonflow().value),
        (
            lambda ax: plot.r0_scan(result, ax=ax),
            [result.c3_by_radius[r].value[0] for r in (0.5, 1)],
        ),
    ]
    for draw, values in cases:
        figure, ax = plt.subplots()
        assert draw(ax) is ax
        figure.canvas.draw()
        np.testing.assert_array_equal(ax.containers[0][0].get_ydata(), values)
    assert "|a_1|" in plot.acceptance(grid_output["acceptance"]).get_title()
    assert (
        plot.acceptance(grid_output["acceptance"].project("phi")).get_ylabel() == "relative yield"
    )
    assert dict(mpl.rcParams) == before


def test_plots_name_what_they_lack(output):
    with pytest.raises(ValueError, match="has no grid"):
        plot.r0_scan(output["result"])
    with pytest.raises(ValueError, match="choose from"):
        plot.spectra(output["result"], "kaons")
    with pytest.raises(ValueError, match="names no bin"):
        plot.spectra(output["result"], at={"centrality": 5})


def test_names_stay_text_in_plots(awkward_names):
    ax = plot.spectra(awkward_names[NAMES[0]]["result"], NAMES, at={"centrality": 0})
    ax.figure.canvas.draw()
    labels = [text.get_text().replace(r"\$", "$") for text in ax.get_legend().get_texts()]
    assert sorted(labels) == sorted(f"{name}, centrality 0 to 30%" for name in NAMES)


@pytest.mark.slow
def test_report_is_self_contained_and_names_stay_text(awkward_names, tmp_path):
    class Page(html.parser.HTMLParser):
        def __init__(self):
            super().__init__()
            self.tags, self.links, self.text = set(), [], ""

        def handle_starttag(self, tag, attributes):
            self.tags.add(tag)
            self.links += [value for key, value in attributes if key in ("src", "href")]

        def handle_data(self, data):
            self.text += data

    write_report(awkward_names, tmp_path / "page.html")
    page = Page()
    page.feed((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "link"}
    assert len(page.links) > 10
    assert all(link.startswith(("data:image/png", "#")) for link in page.links)
    for part in (NAMES[0], "Settings", "Cutflow", "no events were read"):
        assert part in page.text


def test_spectrum_as_hist(output):
    spectrum = output["result"].spectra["protons"]
    histogram = spectrum.to_hist()
    assert list(histogram.axes) == [CENTRALITY, Y]
    np.testing.assert_array_equal(histogram.values(), spectrum.v1[3].value)
    np.testing.assert_allclose(histogram.variances(), spectrum.v1[3].error ** 2)


def test_tidy_table_and_csv(output, awkward_names, tmp_path):
    table = export.to_dataframe({"AuAu": output})
    rows = table.query("spectrum == 'protons' and quantity == 'v1{3}' and centrality_low == 30")
    assert rows.y_low.tolist() == Y.edges[:-1].tolist()
    assert rows.value.tolist() == output["result"].spectra["protons"].v1[3].value[1].tolist()

    export.to_csv(awkward_names, tmp_path / "flow.csv")
    with open(tmp_path / "flow.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["dataset"] for row in rows} == {NAMES[0], "'=1+1", NAMES[2]}
    assert min(float(row["value"]) for row in rows if row["value"]) < 0


def test_root_file(output, awkward_names, tmp_path):
    export.to_root({"AuAu": output} | awkward_names, tmp_path / "flow.root")
    file, result = uproot.open(tmp_path / "flow.root"), output["result"]
    stored = file["AuAu/protons/v1_3"]
    np.testing.assert_array_equal(stored.values(), result.spectra["protons"].v1[3].value)
    np.testing.assert_allclose(stored.errors(), result.spectra["protons"].v1[3].error)
    np.testing.assert_array_equal(file["AuAu/v1_4_high"].values(), result.v1[4].high)
    assert file["AuAu/acceptance_bin1"].values().sum() == output["acceptance"][1, ...].sum()
    titles = {file[key].title for key in file.keys(filter_name="*/v1_3", filter_classname="TH*")}
    assert {f"{NAMES[0]}: {name}: v1{{3}}" for name in NAMES} <= titles


@pytest.mark.slow
def test_hepdata_submission(output, awkward_names, tmp_path):
    folder = tmp_path / "hepdata"
    archive = export.to_hepdata({"AuAu": output} | awkward_names, folder)
    assert FullSubmissionValidator().validate(archive=str(archive))
    assert list(tmp_path.iterdir()) == [folder]
    table = yaml.safe_load((folder / "auau_integrated.yaml").read_text())
    (v1,) = (x["values"][1] for x in table["dependent_variables"] if x["header"]["name"] == "v1{4}")
    estimate, errors = output["result"].v1[4][1], v1["errors"][0]["asymerror"]
    assert v1["value"] == pytest.approx(estimate.value, rel=1e-4)
    assert errors["minus"] == pytest.approx(estimate.low - estimate.value, rel=1e-4)
    assert errors["plus"] == pytest.approx(estimate.high - estimate.value, rel=1e-4)
    with pytest.raises(ValueError, match="use a new folder"):
        dirflow.export.to_hepdata(output["result"], folder)
