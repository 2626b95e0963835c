"""HEPData's tables as estimates. The layouts are those of real records, and the numbers made up."""

import hist
import numpy as np
import pytest
import yaml
from helpers import CENTRALITY, Y, finish, full_flow
from matplotlib.figure import Figure

import coffea_dirflow as dirflow
from coffea_dirflow import export, plot, read_hepdata

BINS = [{"low": low, "high": high} for low, high in Y]
VALUES = np.array([-0.09, -0.03, 0.02, 0.1])


def column(name, values, errors=(), **header):
    errors = errors or [[{"label": "stat", "symerror": 0.01}]] * len(values)
    entries = [{"value": x, "errors": own} for x, own in zip(values, errors, strict=True)]
    qualifiers = [{"name": "particle", "value": header.pop("particle", "")}]
    return {"header": {"name": name, **header}, "qualifiers": qualifiers, "values": entries}


@pytest.fixture
def table(tmp_path):
    def write(name, rows, *columns):
        rows = [x if isinstance(x, dict) else {"value": x} for x in rows]
        content = {"independent_variables": [{"header": {"name": name}, "values": rows}]}
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.yaml"
        path.write_text(yaml.safe_dump(content | {"dependent_variables": list(columns)}))
        return path

    return write


@pytest.fixture
def published(table):
    errors = [[{"label": "stat", "symerror": 0.01}, {"label": "sys,PID", "symerror": 0.02}]] * 4
    return table("YRAP", BINS, column("V1", VALUES.tolist(), errors))


@pytest.fixture(scope="module")
def out(events):
    changes = {"cut": [{"reference": lambda p: p.pt > 0.4}]}
    return finish(dirflow.Systematics(full_flow(), changes), events)


def ours(result):
    return result.spectra["protons"].v1[3]


def test_arithmetic_takes_it_as_independent(published, table, out):
    theirs, mine = read_hepdata(published), ours(out["result"])
    difference, ratio = mine - theirs, theirs / mine
    assert list(difference.axes) == [CENTRALITY, Y]
    np.testing.assert_allclose(difference.value, mine.value - VALUES)
    np.testing.assert_allclose(difference.error, np.hypot(mine.error, 0.01))
    np.testing.assert_allclose(ratio.published_systematics["PID"], 0.02 / np.abs(mine.value))
    # Both classes were compared with the same points, whose errors therefore cancel.
    np.testing.assert_allclose((difference[0] - difference[1]).error, (mine[0] - mine[1]).error)
    assert np.all((theirs - read_hepdata(published)).error == 0)
    other = read_hepdata(table("y", BINS, column("V1", (2 * VALUES).tolist())))
    np.testing.assert_allclose((theirs - other).error, 0.01 * np.sqrt(2))
    assert theirs.mean().error == pytest.approx(0.01 / 2)
    assert f"{theirs[3]}" == f"{theirs[3]:.3f}" == "0.100 ± 0.010 ± 0.020"


def test_its_systematic_errors_join_a_budget(published, out):
    theirs, study = read_hepdata(published), out["systematics"]
    budget = study.budget(lambda r: ours(r) - theirs)
    np.testing.assert_allclose(budget.total, np.hypot(study.budget(ours).total, 0.02))
    assert list(budget.sources) == ["cut", "published PID"]
    assert "published PID" in repr(budget)


def test_its_slope_is_that_of_least_squares(table):
    points, errors = np.array([-0.8, -0.1, 0.3, 0.9]), np.array([0.02, 0.01, 0.01, 0.03])
    bars = [[{"symerror": x}] for x in errors.tolist()]
    fit = read_hepdata(
        table("$y$", points.tolist(), column("v1", VALUES.tolist(), bars))
    ).fit_slope()
    variance = 1 / np.sum(points**2 / errors**2)
    slope = variance * np.sum(points * VALUES / errors**2)
    assert (fit.slope.value, fit.slope.error) == pytest.approx((slope, np.sqrt(variance)))
    assert fit.within == (-0.8, 0.9)
    assert fit.chi2 == pytest.approx(np.sum(((VALUES - slope * points) / errors) ** 2))


def test_edges_in_a_column_of_their_own_with_a_gap_and_values_in_per_cent(table):
    points = [-1.02, -0.75, 2.7, 2.93]
    sides = [(0.28, 0.12), (0.15, 0.15), (0.2, 0.1), (0.13, 0.17)]
    widths = [[{"label": "stat", "asymerror": {"minus": x, "plus": y}}] for x, y in sides]
    columns = [
        column(r"$\eta$", points, widths),
        column("$v_1${3} (%)", [1, "-", -3, -4], particle="TPC"),
        column("$v_1$", [5, 6, 7, 8], particle="FTPC", units="PCT"),
    ]
    path = table(r"$\eta$ (central value)", points, *columns)
    found = read_hepdata(path, "TPC")
    assert found.axes["eta"].edges.tolist() == [-1.3, -0.9, -0.6, 2.5, 2.8, 3.1]
    np.testing.assert_allclose(found.value, [0.01, np.nan, np.nan, -0.03, -0.04])
    assert found.error[0] == pytest.approx(1e-4)
    assert read_hepdata(path, 1).value[0] == read_hepdata(path, "FT").value[0] == 0.05
    drawn = plot.estimates({"STAR": found}, ax=Figure()).containers[0].lines[0].get_xdata()
    np.testing.assert_allclose(drawn[[0, 1, 3, 4]].astype(float), points)
    with pytest.raises(ValueError, match=r"column=None names 2 columns: .*FTPC"):
        read_hepdata(path)


def error(label, size):
    sides = (
        {"asymerror": dict(zip(("minus", "plus"), size, strict=True))}
        if type(size) is tuple
        else {}
    )
    return ({"label": label} if label else {}) | (sides or {"symerror": size})


@pytest.mark.parametrize(
    ("errors", "bar", "systematics"),
    [
        ([], (0, 0), {}),
        ([("", "3e-1")], (0.3, 0.3), {}),
        ([("", 0.3), ("", 0.3)], (0.3, 0.3), {"sys": 0.3}),
        ([("stat", (-0.1, 0.3))], (0.1, 0.3), {}),
        ([("syst.", "5%"), ("Stat.", "10%")], (0.2, 0.2), {"syst.": 0.1}),
        ([("stat", 0.3), ("sys,MC stat", ("", -0.2))], (0.3, 0.3), {"MC stat": 0.2}),
        (
            [("stat", 0.3), ("sys,a", 0.4), ("sys,total", 0.4), ("total", 0.5)],
            (0.3, 0.3),
            {"a": 0.4},
        ),
        ([("stat", 0.3), ("total", 0.5)], (0.3, 0.3), {"sys": 0.4}),
        ([("stat+sys", 0.5)], (0.5, 0.5), {}),
        ([("sys", 0.5)], (0, 0), {"sys": 0.5}),
    ],
    ids=str,
)
def test_labels_tell_the_bar_from_the_box(table, errors, bar, systematics):
    own = column("v1", [-2])
    own["values"][0]["errors"] = [error(*x) for x in errors]
    (found,) = read_hepdata(table("y", BINS[:1], own))
    assert found.valid
    assert (found.value - found.low, found.high - found.value) == pytest.approx(bar)
    assert found.published_systematics == pytest.approx(systematics)


def test_other_bins_are_refused_until_the_points_are_put_into_ours(table, published, out):
    mine = ours(out["result"])
    path = table("y", [-0.7, -0.2, 0.6, 1.4], column("v1", VALUES.tolist()))
    with pytest.raises(ValueError, match=r"cannot combine published points.*axes="):
        mine - read_hepdata(path)
    placed = read_hepdata(path, axes=mine.axes["y"])
    np.testing.assert_allclose((mine - placed).value, mine.value - [-0.09, -0.03, np.nan, 0.02])
    assert placed.reason[2] == "the published table has no value here"
    forward = hist.axis.Variable([0, 0.5, 1, 2], name="y")
    np.testing.assert_allclose(read_hepdata(published, axes=forward).value, [0.02, 0.1, np.nan])
    for file, axis, text in (
        (path, hist.axis.Regular(2, -1, 1, name="y"), "several points lie in the bin"),
        (published, hist.axis.Regular(4, -0.9, 0.9, name="y"), "bin from -1 to -0.5 is none of"),
        (published, hist.axis.Regular(4, 5, 6, name="y"), "no point has a value"),
        (published, [Y, Y], "give one for each of"),
    ):
        with pytest.raises(ValueError, match=text):
            read_hepdata(file, axes=axis)


def test_classes_given_as_text_are_matched_with_ours(table, out):
    theirs = read_hepdata(table("Centrality", ["30-80%", "0 - 30%"], column("v1", [2, 1])))
    mine = ours(out["result"])
    np.testing.assert_allclose((mine / theirs).value, mine.value / [[1], [2]])
    overlapping = read_hepdata(table("Centrality", ["0-10%", "0-80%"], column("v1", [1, 2])))
    assert list(overlapping.axes[0]) == ["0-10%", "0-80%"]


def test_what_we_write_is_read_back(out, tmp_path):
    budget = out["systematics"].budget(ours)
    export.to_hepdata({"v1": budget}, tmp_path)
    found = read_hepdata(tmp_path / "v1.yaml")
    np.testing.assert_allclose((found / budget.nominal).value, 1, rtol=1e-4)
    np.testing.assert_allclose(found.error, budget.nominal.error, rtol=1e-4)
    np.testing.assert_allclose(found.published_systematics["cut"], budget.total, rtol=1e-4)
    with pytest.raises(ValueError, match=r"holds 0 tables.*one of \['v1.yaml'\]"):
        read_hepdata(tmp_path / "submission.yaml")
    with pytest.raises(ValueError, match="is not YAML"):
        read_hepdata(tmp_path / "submission.tar.gz")
    (tmp_path / "other.yaml").write_text("dependent_variables: [1]")
    with pytest.raises(ValueError, match="not laid out as a HEPData table"):
        read_hepdata(tmp_path / "other.yaml")


def test_plots_overlay_it_in_every_panel_with_bars_and_boxes(published, out):
    theirs = read_hepdata(published)
    options = {"overlay": {"STAR": theirs}, "difference": ("protons", "STAR"), "fit": True}
    panels = plot.spectra(out, "protons", ax=Figure(), **options).figure.axes
    budget = out["systematics"].budget(lambda r: ours(r) - theirs)
    for k, (upper, lower) in enumerate(zip(panels[::2], panels[1::2], strict=True)):
        points, _, (bars,) = upper.containers[1]
        np.testing.assert_allclose(points.get_xydata(), np.transpose([Y.centers, VALUES]))
        np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 0.02)
        np.testing.assert_allclose([x.get_height() for x in upper.patches[4:]], 0.04)
        np.testing.assert_allclose([x.get_height() / 2 for x in lower.patches], budget.total[k])
