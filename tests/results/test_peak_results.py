"""A signal is an ordinary spectrum: in budgets, files, tables, figures and exports."""

import pickle
from dataclasses import replace

import hist
import matplotlib.pyplot as plt
import numpy as np
import peaks
import pytest
from helpers import CENTRALITY, Y, assert_same, expecting, finish, measure
from peaks import MASS, analysis, with_peak

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Peak, plot
from coffea_dirflow.checks.peak_warnings import unstable_background
from coffea_dirflow.cli import main

PEAK = Peak("mass", template="like")
PT = hist.axis.Regular(2, 0, 3, name="pt")


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def events():
    return with_peak(peaks.TOY.generate(8000, seed=1), 1, signal=8, like_sign=12)


@pytest.fixture(scope="module")
def output(events):
    nominal = analysis(Y, MASS, PT, peak=PEAK, template=True)
    variations = {
        "peak": [{"extraction": Extraction(peaks={"V0": replace(PEAK, degree=1)})}],
        "cut": [{"reference": lambda p: p.pt > 0.2}],
    }
    return finish(dirflow.Systematics(nominal, variations), events)


def test_the_signal_has_no_mass_axis_and_the_raw_spectrum_keeps_it(output):
    result = output["result"]
    assert result.spectra["V0"].axes.name == ("y", "pt")
    assert result.peaks["V0"].raw.axes.name == ("y", "mass", "pt")
    with expecting("summed-mass", "sparse-bins", "acceptance-factor"):
        without = dirflow.extract(result.sums).spectra["V0"]
    np.testing.assert_array_equal(result.peaks["V0"].raw.v1[3].value, without.v1[3].value)
    assert result.flow_along("V0", "pt").valid.all()


def test_a_variation_of_the_peak_uses_the_nominal_sums(output):
    systematics = output["systematics"]
    (of_peak,), (of_cut,) = systematics.results.values()
    assert of_peak.sums is output["sums"] is not of_cut.sums
    budget = systematics.budget(lambda r: r.slopes["V0"][3].slope - r.slopes["true"][3].slope)
    (shift,) = budget.differences["peak"]
    assert np.all((shift.error > 0) & (shift.error < budget.nominal.error))
    assert "degree=1" in repr(systematics)


@expecting("summed-mass", "variation-lacks-quantity", "sparse-bins", "acceptance-factor")
def test_a_variation_that_loses_the_peak_gets_a_warning(events):
    study = dirflow.Systematics(
        analysis(peak=Peak("mass")), {"V2": [{"extraction": Extraction(v2=2)}]}
    )
    with pytest.warns(dirflow.FlowWarning, match="loses the nominal's peaks="):
        finish(study, events)


def test_peaks_are_saved_pickled_and_merged(output, events, tmp_path):
    result = output["result"]
    dirflow.save({"events": output}, tmp_path / "out.dirflow")
    loaded = dirflow.load(tmp_path / "out.dirflow")["events"]["result"]
    nominal = analysis(Y, MASS, PT, peak=PEAK, template=True)
    halves = (nominal.process(x)["events"]["sums"] for x in (events[:3000], events[3000:]))
    merged = dirflow.extract(sum(halves), result.extraction)
    for other in (loaded, pickle.loads(pickle.dumps(result)), merged):
        assert {other.extraction} == {result.extraction}
        assert_same(other, result, rtol=1e-8)
    for piece in (result.peaks["V0"], result.spectra["V0"]):
        assert repr(pickle.loads(pickle.dumps(piece))) == repr(piece)


def test_the_signal_of_regrouped_sums(output):
    result = output["result"]
    sums = result.sums.merge_classes()
    for name in ("V0", "like"):
        sums = sums.project(name, "mass").rebin(name, mass=2)
    with expecting("no-value"):
        whole = dirflow.extract(sums, result.extraction)
    total = whole.peaks["V0"].yields
    assert abs(total.value - result.peaks["V0"].yields.value.sum()) < total.error
    assert "yield" in repr(whole.peaks["V0"])
    assert len(plot.peak(whole).figure.axes) == 2


def test_tables_exports_and_the_report_show_the_signal(output, tmp_path, capsys):
    result, path = output["result"], tmp_path / "out.dirflow"
    fitted = result.peaks["V0"]
    row = next(x for x in repr(result).splitlines() if repr(fitted.yields[0, 0, 0]) in x)
    assert f"{fitted.signal_to_background[0, 0, 0]:.3g}" in row
    assert f"{fitted.chi2[0, 0, 0]:.1f}/{fitted.ndof[0, 0, 0]}" in row

    frame = dirflow.export.to_dataframe(output)
    exported = frame[(frame["spectrum"] == "V0") & (frame["quantity"] == "v1{3}")]
    np.testing.assert_array_equal(exported["value"], result.spectra["V0"].v1[3].value.ravel())
    dirflow.export.to_root(output, tmp_path / "out.root")
    dirflow.export.to_hepdata(output, tmp_path / "hepdata")

    dirflow.save({"events": output}, path)
    main(["report", str(path), "-o", str(tmp_path / "report.html")])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The mass of V0 with its fit" in page
    assert "χ²/ndof</th>" in page
    main(["show", str(path), "--v2", "2"])
    assert "Peak of 'V0'" in capsys.readouterr().out


def test_the_figure_shows_the_counts_the_fit_and_the_flow(output):
    result, at = output["result"], {"centrality": 0, "y": 3, "pt": 1}
    upper, lower = plot.peak(output, order="plane", at=at).figure.axes
    fitted, index = result.peaks["V0"], tuple(at.values())
    np.testing.assert_array_equal(upper.containers[0][0].get_ydata(), fitted.counts[index])
    curves = {line.get_label(): line.get_ydata() for line in upper.lines}
    np.testing.assert_allclose(
        curves["fit"] - curves["background"], fitted.signal[index], atol=1e-9
    )

    points = fitted.raw.v1["plane"][0, 3, :, 1]
    drawn = np.array(lower.containers[0][0].get_ydata(), float)
    assert np.median(np.abs(drawn - points.value) / points.error) < 0.25
    (curve,) = (x.get_ydata() for x in lower.lines if x.get_zorder() == 3)
    assert np.mean(((points.value - curve) / points.error) ** 2) < 1.7
    assert curve.min() < 0 < curve.max()


@expecting("weak-peak", "sparse-bins", "acceptance-factor", "few-events", "weak-flow")
def test_the_figure_stays_sound_where_each_class_has_few_candidates_at_each_mass(events):
    """Their own acceptance corrections would be singular."""
    narrow = hist.axis.Regular(8, 0, 80, name="centrality")
    axes = hist.axis.Regular(1, 0.8, 1, name="y"), hist.axis.Regular(1, 0, 0.5, name="pt"), MASS
    result = finish(analysis(*axes, peak=Peak("mass"), centrality=narrow), events)["result"]
    assert np.median(result.peaks["V0"].counts) < 8
    lower = plot.peak(result.average_classes(), order="plane").figure.axes[1]
    drawn = np.array(lower.containers[0][0].get_ydata(), float)
    (curve,) = (x.get_ydata() for x in lower.lines if x.get_zorder() == 3)
    assert np.all(np.abs(np.r_[drawn, curve]) < 0.8)
    assert np.std(drawn - curve) < 0.15


def test_a_page_has_all_bins_and_an_axes_takes_one(output):
    result = output["result"]
    assert len(plot.peak(result.average_classes(), "V0", at={"pt": 0}).figure.axes) == 2 * 4
    _, ax = plt.subplots()
    with pytest.raises(ValueError, match="one Axes cannot show the 16 bins of 'V0'"):
        plot.peak(result, ax=ax)
    assert plot.peak(result, ax=ax, at={"centrality": 1, "y": 0, "pt": 0}) is ax
    with pytest.raises(ValueError, match=r"there is no peak 'true': choose from \['V0'\]"):
        plot.peak(result, "true")
    labels = plot.spectra(result, summed=True).get_legend_handles_labels()[1]
    assert labels == ["V0", "true"]


@expecting("failed-peak")
def test_the_figure_of_a_failed_fit_shows_the_counts_and_says_so(output):
    failing = Extraction(peaks={"V0": replace(PEAK, within=(1.12, 1.2))})
    ax = plot.peak(dirflow.extract(output["sums"], failing), at={"y": 0, "pt": 0})
    assert "The fit failed" in ax.texts[0].get_text()
    assert ax.containers[0][0].get_ydata().sum() > 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": "lorentz"}, "shape='lorentz' is not a choice"),
        ({"shape": [1, -1]}, "of which none is negative"),
        ({"shape": "voigt"}, "needs the particle's natural full width"),
        ({"width": 0.004}, "is the natural width of a shape='voigt'"),
        ({"degree": -1}, "degree=-1 is impossible"),
        ({"threshold": np.nan}, "threshold=nan is no mass"),
        ({"threshold": 1, "template": "like"}, "leave out one of them"),
        ({"within": (2, 1)}, r"within=\(2, 1\) is no range"),
    ],
)
def test_an_impossible_peak_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Peak("mass", **options)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"K0": Peak("mass")}, "names the spectrum 'K0', which the sums lack"),
        ({"V0": Peak("m")}, r"lies along 'm'.*choose from \['y', 'mass'\]"),
        ({"V0": Peak("mass", threshold=1.19)}, "has 2 bins of mass .* needs 8"),
        ({"V0": Peak("mass", shape=[1, 2])}, r"simulated counts shaped \(2,\)"),
        ({"V0": Peak("mass", template="true")}, "needs another spectrum with the same axes"),
    ],
)
def test_a_peak_that_does_not_suit_the_spectra_is_refused_before_the_run(given, message):
    with pytest.raises(ValueError, match=message):
        analysis(extraction=Extraction(peaks=given))


def test_peaks_are_given_by_the_name_of_their_spectrum():
    with pytest.raises(TypeError, match="must map names of spectra to Peak objects"):
        Extraction(peaks=Peak("mass"))
    assert Extraction(peaks={}) == Extraction()


def test_a_shift_by_rounding_neither_warns_nor_hides_a_true_one(events):
    clear = measure(events, centrality=CENTRALITY).v2[2]
    for scales, count in (([1e-15, 1e-15], 0), ([1e-15, 1], 1)):
        shifts = {"v1{3}": (clear - [count * clear.value[0], 0]) * scales}
        assert len(list(unstable_background("V0", dirflow.Peak("mass"), shifts, 2))) == count
