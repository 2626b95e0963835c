"""Figures and the report, for several classes, species and axes."""

import html
import re
import warnings
from itertools import combinations

import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import Y, expecting, finish, flow, measure, with_tracks
from matplotlib.figure import Figure

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, plot
from coffea_dirflow.plot import report_figures
from coffea_dirflow.plot.report import write_report
from coffea_dirflow.toy import Species, Toy

MIDDLE = 0.74
LAB = hist.axis.Regular(6, MIDDLE - 1, MIDDLE + 1, name="y")
PT = hist.axis.Variable([0.1, 0.6, 3], name="pt")
SPECIES = {"protons": (2212, 0.3), "antiprotons": (-2212, 0.1), "pions": (211, 0.2)}
PAIR = "protons", "antiprotons"


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


def of_code(code):
    return lambda p: p.pdg == code


@pytest.fixture(scope="module")
def out():
    species = [
        Species(code, v1=lambda y, pt, slope=slope: slope * (y - MIDDLE), v2=0.15)
        for code, slope in SPECIES.values()
    ]
    events = Toy(species, 150, (MIDDLE - 1, MIDDLE + 1)).generate(4000, seed=1)
    nominal = flow(
        w1=lambda p: p.y - MIDDLE,
        centrality=hist.axis.Variable([0, 10, 30, 50, 80], name="centrality"),
        spectra={name: Spectrum(LAB, PT, select=of_code(x)) for name, (x, _) in SPECIES.items()},
        methods={"true": dirflow.ReactionPlane("reaction_plane")},
        extraction=Extraction(midrapidity=MIDDLE),
    )
    changes = {
        "cut": [{"reference": lambda p: (p.pt > 0.2) & (p.pt < 2)}],
        "V2": [{"extraction": Extraction(v2=(0.08, 0), midrapidity=MIDDLE)}],
    }
    return finish(dirflow.Systematics(nominal, changes), events)


def heights(ax, k=0):
    return ax.containers[k].lines[0].get_ydata()


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def boxes(ax):
    """The centre and the half height of each."""
    return np.transpose([(x.get_center()[1], x.get_height() / 2) for x in ax.patches])


@pytest.mark.slow
def test_each_class_has_a_panel_with_shared_scales(out):
    result = out["result"]
    panels = plot.spectra(result).figure.axes
    assert [x.get_title() for x in panels[::3]] == ["centrality 0 to 10%", "centrality 50 to 80%"]
    assert len({(x.get_xlim(), x.get_ylim()) for x in panels}) == 1
    for k, ax in enumerate(panels):
        assert (len(ax.containers), len(ax.patches)) == (6, 0)
        np.testing.assert_array_equal(heights(ax, 3), result.spectra[PAIR[1]].v1[3].value[k, :, 1])
    assert labels(panels[0])[1] == r"protons, $p_\mathrm{T}$ 0.6 to 3 GeV/$c$"
    assert plot.spectra(result, along="pt").figure.axes[-1].get_xlabel().endswith("(GeV/$c$)")
    assert plot.centrality(result).get_xlabel() == "centrality (%)"

    figure, ax = plt.subplots()
    assert plot.spectra(result, ax=ax) is ax
    assert (figure.axes, len(ax.containers)) == ([ax], 24)
    assert len({(x.lines[0].get_color(), x.lines[0].get_marker()) for x in ax.containers}) == 24


DRAWINGS = {
    "spectra": lambda out, ax: plot.spectra(out, ax=ax),
    "fits": lambda out, ax: plot.spectra(out, ax=ax, fit=True, summed=True, difference=PAIR),
    "slopes": lambda out, ax: plot.slopes(out, ax=ax, ratio=(3, "true")),
    "centrality": lambda out, ax: plot.centrality(out, ax=ax),
}
TARGETS = {
    "new": lambda: None,
    "plain": lambda: plt.subplots()[1],
    "constrained": lambda: plt.subplots(1, 2, layout="constrained", figsize=(11, 5))[1][0],
}


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("drawing", DRAWINGS)
def test_legends_are_framed_whole_and_outside_every_panel(out, drawing, target):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*layout")
        figure = DRAWINGS[drawing](out, TARGETS[target]()).figure
        figure.draw_without_rendering()
    legends = [x.get_legend() for x in figure.axes if x.get_legend()]
    assert legends
    assert all(x.get_frame_on() for x in legends)
    frames = [x.get_window_extent() for x in (*figure.axes, *legends)]
    assert not [pair for pair in combinations(frames, 2) if pair[0].overlaps(pair[1])]
    for box in frames:
        assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners())
        assert box.width > 0.8 * figure.dpi


@expecting("bad-fit")
def test_fits_and_reflections_are_about_midrapidity(out):
    result = out["result"]
    ax = plot.spectra(result, "protons", fit=True, reflect=True, summed=True, at={"centrality": 1})
    fit = result.slopes["protons"][3]
    assert labels(ax) == [
        f"protons, centrality 10 to 30%\n$dv_1/dy$ = {fit.slope[1]}",
        "fitted in −0.26 < $y$ < 1.74",
        "reflected",
    ]
    assert abs(fit.slope.value[1] - 0.3) < 4 * fit.slope.error[1] < 0.05
    np.testing.assert_allclose(
        ax.containers[1].lines[0].get_xdata().astype(float), LAB.centers[::-1]
    )
    np.testing.assert_array_equal(heights(ax, 1), -heights(ax))
    data, mirrored = ax.containers
    assert mirrored.lines[0].get_markersize() == data.lines[0].get_markersize()
    bars = [np.array(x.lines[2][0].get_segments())[:, :, 1] for x in ax.containers]
    np.testing.assert_allclose(bars[1], -bars[0][:, ::-1])
    with pytest.warns(dirflow.FlowWarning, match="check midrapidity"):
        ax = plot.spectra(out, "protons", fit=True, midrapidity=0, at={"centrality": 1, "pt": 0})
    assert "a bad fit" in labels(ax)[0]
    assert "bad or curved fit" in labels(plot.slopes(dirflow.extract(result.sums)))


def test_a_fit_is_drawn_only_over_its_own_points(out):
    result = out["result"]
    own, at = {"protons": result.spectra["protons"].fit_slope()}, {"centrality": 0}

    def curves(ax):
        return sum(len(x.get_xdata()) == 100 for x in ax.lines)

    assert curves(plot.spectra(result, "protons", fit=own, order=[3, 2], at=at)) == 2
    for options in (
        {"harmonic": 2, "fit": True},
        {"harmonic": 2, "fit": own},
        {"along": "pt", "fit": own},
        {"order": 2, "fit": own},
    ):
        with pytest.warns(dirflow.FlowWarning, match="fit= is left out"):
            ax = plot.spectra(result, "protons", at=at, **options)
        assert curves(ax) == 0
        assert "dv_1" not in "".join(labels(ax))


def test_lower_panels_and_boxes_are_those_of_the_budget(out):
    def delta(result):
        return result.flow_along(PAIR[0], "y") - result.flow_along(PAIR[1], "y")

    budget = out["systematics"].budget(delta)
    upper, lower = plot.spectra(out, summed=True, difference=PAIR).figure.axes[4:6]
    np.testing.assert_array_equal(heights(lower), budget.nominal.value[2])
    np.testing.assert_allclose(boxes(lower), [budget.nominal.value[2], budget.total[2]])
    assert len(upper.patches) == 3 * LAB.size

    ratio = out["systematics"].budget(
        lambda r: r.slopes["pions"][3].slope / r.slopes["pions"]["true"].slope
    )
    upper, lower = plot.slopes(out, "pions", ratio=(3, "true")).figure.axes
    np.testing.assert_array_equal(
        heights(upper, 1), out["result"].slopes["pions"]["true"].slope.value
    )
    np.testing.assert_allclose(boxes(lower), [ratio.nominal.value, ratio.total])
    assert labels(upper)[1:] == [
        "pions, $v_1${true}",
        "systematic error",
        "fitted in −0.26 < $y$ < 1.74",
    ]
    ax = plot.estimates({"ratio": ratio}, out["result"].centrality)
    np.testing.assert_allclose(boxes(ax), boxes(lower))
    assert labels(ax) == ["ratio", *labels(upper)[2:]]
    with pytest.raises(ValueError, match=r"names no pair.*'antiprotons'"):
        plot.spectra(out, difference=("protons", "kaons"))
    with pytest.raises(ValueError, match="has the shape"):
        plot.estimates({"bins": budget}, LAB)


@expecting("weak-flow")
def test_categories_compare_and_an_unknown_box_warns(events):
    spectra = {"all": Spectrum(hist.axis.IntCategory([211, 2212], name="pdg"), PT, sign="y")}
    tight = {"prepare": lambda e: dirflow.toy.Toy([Species(211, v1=0.1, v2=0.2)]).generate(len(e))}
    found = finish(dirflow.Systematics(flow(spectra=spectra), {"pions": [tight]}), events[:600])
    with pytest.warns(dirflow.FlowWarning, match="get no box"):
        upper, lower = plot.spectra(found, difference=(2212, 211)).figure.axes
    v1 = found["result"].spectra["all"].v1[3].value
    np.testing.assert_array_equal(heights(lower), v1[1] - v1[0])
    assert upper.get_ylabel().endswith("× sign($y$)")


def test_report_shows_the_signed_flow_against_pt(out):
    (caption, draw), *_ = (x for x in report_figures.main_figures(out) if "against pt" in x[0])
    assert "opposite sign" in caption
    ax = draw(ax=Figure()).figure.axes[3]
    for k, (_, slope) in enumerate(SPECIES.values()):
        np.testing.assert_allclose(heights(ax, k).astype(float), slope / 2, atol=0.02)
    assert ax.figure.axes[0].get_ylabel().endswith("× sign($y$ − 0.74)")


@pytest.mark.slow
def test_report_has_contents_slopes_budgets_and_sources(out, tmp_path):
    write_report({"AuAu": out["systematics"].map(lambda r: r.average_classes())}, tmp_path / "page")
    page = (tmp_path / "page").read_text(encoding="utf-8")
    links = re.findall(r'<a href="#(.*?)">(.*?)</a>', page)
    assert [anchor for anchor, _ in links] == re.findall(r' id="(.*?)"', page)
    assert [title for _, title in links] == re.findall(r"<h3>(.*?)</h3>", page)
    assert [title for _, title in links[:2]] == ["Warnings (0)", "Results"]
    budget = out["systematics"].budget(lambda r: r.average_classes().slopes["pions"][3].slope)
    fit = out["result"].average_classes().slopes["pions"][3]
    text = html.unescape(page)
    assert re.search(rf"{fit.slope} ± \S+ \({fit.chi2:.1f}/5\)", text)
    assert f"{budget.differences['V2'][0]} → {budget.sources['V2']:.2g}" in text
    assert "lambda p: p.pdg == code\n# where code = -2212" in text
    assert "(p.pt &gt; 0.2) &amp; (p.pt &lt; 2)" in page


def delta_v1(result):
    return result.flow_along(PAIR[0], "y") - result.flow_along(PAIR[1], "y")


def places(ax, k=0):
    return ax.containers[k].lines[0].get_xdata().astype(float)


def test_centred_plot_moves_points_fits_and_reflections(out):
    options = {"fit": True, "reflect": True, "summed": True, "at": {"centrality": 1}}
    lab, centred = (plot.spectra(out, "protons", centred=x, **options) for x in (False, True))
    assert centred.get_xlabel() == r"$y - y_\mathrm{cm}$"
    assert r"fitted in −1 < $y$ − $y_\mathrm{cm}$ < 1" in labels(centred)
    assert labels(centred)[0] == labels(lab)[0]
    for before, after in zip(lab.lines[:-1], centred.lines[:-1], strict=True):
        np.testing.assert_allclose(after.get_xydata() + np.array([MIDDLE, 0]), before.get_xydata())
    np.testing.assert_allclose(boxes(centred), boxes(lab))
    with pytest.raises(ValueError, match="needs a rapidity"):
        plot.spectra(out, along="pt", centred=True)


def test_of_two_rapidities_the_one_that_is_drawn_is_centred(events):
    eta = hist.axis.Regular(4, -1, 1, name="eta")
    result = measure(with_tracks(events, eta=events.Track.y), spectra={"s": Spectrum(Y, eta)})
    ax = plot.spectra({"v1": result.spectra["s"].v1[3]}, along="eta", midrapidity=0.5, centred=True)
    np.testing.assert_allclose(places(ax), eta.centers - 0.5)
    assert ax.get_xlabel() == r"$\eta - y_\mathrm{cm}$"


def test_report_draws_a_rapidity_that_counts_rings_as_it_is(events):
    rings = hist.axis.Integer(-1, 1, name="eta")
    events = with_tracks(events, eta=np.floor(events.Track.y))
    ((_, draw),) = report_figures.main_figures(finish(flow(spectra={"s": Spectrum(rings)}), events))
    assert places(draw(ax=Figure())).tolist() == [-1, 0]


def test_boxes_are_wider_than_markers_and_stay_in_a_new_legend(out):
    ax = plot.slopes(out, ax=plt.subplots()[1])
    ax.set_xlim(-500, 500)
    ax.figure.draw_without_rendering()
    marker = ax.containers[0].lines[0]
    for box, point in zip(ax.patches, marker.get_xydata(), strict=False):
        frame = box.get_window_extent()
        assert frame.width > 2 * marker.get_markersize() * ax.figure.dpi / 72
        np.testing.assert_allclose(frame.get_points().mean(axis=0), ax.transData.transform(point))
    before = labels(ax)
    ax.legend()
    assert sorted(labels(ax)) == sorted(before)
    assert labels(ax).count("systematic error") == 1


@pytest.mark.parametrize("label", ["", "Centrality", "V0M centrality", "Centrality (%)"])
def test_classes_are_in_per_cent(events, label):
    classes = hist.axis.Variable([0, 10, 70], name="centrality", label=label)
    result = finish(flow(centrality=classes, spectra={"s": Spectrum(Y)}), events)["result"]
    assert plot.slopes(result).get_xlabel().count("%") == 1
    assert labels(plot.spectra(result, ax=plt.subplots()[1]))[1] == "s, centrality 10 to 70%"
    central = {"s": result.spectra["s"].v1[3][:1]}
    assert labels(plot.spectra(central)) == ["s, centrality 0 to 10%"]
    assert "centrality 10 to 70%" in repr(result)


def test_plots_draw_budgets_by_name_as_they_draw_results(out):
    study = out["systematics"]
    named = {name: study.budget(lambda r, name=name: r.flow_along(name, "y")) for name in PAIR}
    options = {"fit": True, "reflect": True, "centred": True, "difference": PAIR}
    mine = plot.spectra(named, **options).figure.axes
    usual = plot.spectra(out, PAIR, summed=True, **options).figure.axes
    assert len(mine) == 8
    for a, b in zip(mine, usual, strict=True):
        assert a.get_title() == b.get_title()
        np.testing.assert_allclose(boxes(a), boxes(b), atol=1e-12)
        for x, y in zip(a.lines, b.lines, strict=True):
            np.testing.assert_allclose(x.get_xydata(), y.get_xydata())
    assert labels(mine[0]) == [x.replace("$dv_1/dy$", "slope") for x in labels(usual[0])]

    slope = study.budget(lambda r: delta_v1(r).fit_slope().slope)
    for draw in (plot.slopes, plot.centrality, plot.nonflow, plot.estimates):
        ax = draw({r"$p - \bar p$": slope})
        np.testing.assert_allclose(boxes(ax), [slope.nominal.value, slope.total])
        np.testing.assert_allclose(places(ax), [5, 20, 40, 65])
        assert (ax.get_xlim(), ax.get_xlabel()) == ((0, 80), "centrality (%)")
        assert "fitted in −0.26 < $y$ < 1.74" in labels(ax)
    assert heights(plot.estimates({"one": slope[2]})) == [slope.nominal.value[2]]
    in_pt = plot.estimates({"p": out["result"].spectra["protons"].v1[3]}, "pt").figure.axes
    assert (len(in_pt), len(in_pt[0].containers)) == (4, LAB.size)


def test_slopes_of_several_ranges_each_name_theirs(out):
    v1 = delta_v1(out["result"])
    ax = plot.slopes({"wide": v1.fit_slope(), "narrow": v1.fit_slope(within=(0.4, 1.1))})
    assert labels(ax) == ["wide in −0.26 < $y$ < 1.74", "narrow in 0.406667 < $y$ < 1.07333"]


def test_plots_refuse_what_they_cannot_draw_by_name(out):
    v1 = delta_v1(out["result"])
    for error, text, draw in (
        (TypeError, "bare Estimate: name it", lambda: plot.spectra(v1)),
        (TypeError, "'b' is a ndarray", lambda: plot.spectra({"a": v1, "b": v1.value})),
        (TypeError, "plot.estimates", lambda: plot.peak({"a": v1})),
        (ValueError, "order=2 is for a result", lambda: plot.spectra({"a": v1}, order=2)),
        (ValueError, "cannot draw 'b' along 'y'", lambda: plot.spectra({"a": v1, "b": v1[:, 0]})),
        (ValueError, "is one number", lambda: plot.spectra({"a": v1[0, 0]})),
        (
            ValueError,
            "same bins",
            lambda: plot.spectra({"a": v1, "b": v1[:, 1:]}, ratio=("a", "b")),
        ),
    ):
        with pytest.raises(error, match=text):
            draw()


def test_labels_that_are_no_mathematics_stay_text(out):
    names = [r"_$\bad$", "$5 or $^", r"$\Lambda$"]
    ax = plot.spectra(dict.fromkeys(names, delta_v1(out["result"])[0]), ylabel=names[0])
    ax.figure.draw_without_rendering()
    assert {x.replace(r"\$", "$") for x in labels(ax)} == set(names)
    assert names[2] in labels(ax)


def test_a_stray_track_does_not_set_the_scale_of_the_acceptance():
    axes = hist.axis.Regular(4, 0, 4, name="eta"), hist.axis.Regular(8, -np.pi, np.pi, name="phi")
    acceptance = hist.Hist(*axes)
    acceptance.values()[2:, 2:] = 1000
    for stray, extend in ((0, "neither"), (1, "max")):
        acceptance[0, 3] = stray
        (mesh,) = dirflow.plot.acceptance(acceptance).collections
        assert mesh.get_clim() == pytest.approx((0, 8 / 6))
        assert mesh.colorbar.extend == extend
