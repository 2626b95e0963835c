"""A slope is that at midrapidity, or it warns; and it says in which range it was fitted."""

import awkward as ak
import hist
import numpy as np
import pytest
import uproot
from helpers import assert_agrees, expecting, flow
from matplotlib.figure import Figure

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, export, extract, plot
from coffea_dirflow.toy import Species, Toy

SLOPE, CLASSES = 0.1, 16
WIDE = hist.axis.Regular(16, -1, 1, name="y")


def sums_of(*shapes, rapidity=(-1, 1)):
    """The classes take the shapes of v1(y) in turn."""
    parts = []
    for k, shape in enumerate(shapes):
        toy = Toy([Species(211, v1=lambda y, pt, shape=shape: shape(y), v2=0.2)], 200, rapidity)
        events = toy.generate(8000 // len(shapes), seed=k)
        parts.append(
            ak.with_field(events, (k + len(shapes) * np.arange(len(events))) % CLASSES, "k")
        )
    methods = {"true": dirflow.ReactionPlane("reaction_plane")}
    classes = hist.axis.Integer(0, CLASSES, name="k")
    analysis = flow(centrality=classes, spectra={"s": Spectrum(WIDE)}, methods=methods)
    return analysis.process(ak.concatenate(parts))["events"]["sums"]


@pytest.fixture(scope="module")
def curved():
    return sums_of(lambda y: SLOPE * y + 0.03 * y**3)


def test_a_curvature_that_no_class_shows_alone_warns(curved):
    with pytest.warns(dirflow.FlowWarning, match="in -1 < y < 1 does not give the slope"):
        result = extract(curved)
    (warning,) = result.warnings
    assert (warning.code, warning.spectrum, len(warning.classes)) == ("curved-fit", "s", CLASSES)
    assert "cubic=True" in warning
    assert "check where" not in warning
    fit = result.slopes["s"][3]
    assert fit.is_curved
    assert not fit.is_bad.any()
    assert fit.slope.mean().value - SLOPE > 5 * fit.slope.mean().error
    assert "this is not the slope at midrapidity" in repr(result)
    assert "bad or curved fit" in plot.slopes(result, ax=Figure()).get_legend_handles_labels()[1]
    with pytest.warns(dirflow.FlowWarning, match="this estimate in -1 < y < 1 does not"):
        assert (2 * result.spectra["s"].v1[3]).fit_slope().is_curved


@pytest.mark.parametrize("cure", [{"fit_cubic": True}, {"fit_within": (-0.5, 0.5)}], ids=str)
def test_each_cure_gives_the_true_slope_in_silence(curved, cure):
    result = extract(curved, Extraction(**cure))
    assert result.warnings == ()
    assert_agrees(result.slopes["s"]["true"].slope.mean(), SLOPE, 0.05)


def test_a_straight_line_is_quiet():
    result = extract(sums_of(lambda y: SLOPE * y))
    assert not [fit for fit in result.slopes["s"].values() if fit.is_curved]


@expecting("curved-fit", "bad-fit")
def test_curvatures_of_both_signs_do_not_cancel():
    shapes = (lambda y, c=c: 0.15 * y + c * (y**3 - 0.6 * y) for c in (0.05, -0.05))
    assert extract(sums_of(*shapes)).slopes["s"]["true"].is_curved


@expecting("curved-fit", "bad-fit")
def test_a_cubic_fit_is_tested_for_the_next_term():
    result = extract(sums_of(lambda y: SLOPE * y + 0.15 * y**5), Extraction(fit_cubic=True))
    warning = result.slopes["s"]["true"].warning
    assert "power 5" in warning
    assert "cubic" not in warning


@expecting("bad-fit", "curved-fit")
def test_a_bad_fit_in_some_classes_does_not_vouch_for_the_others():
    result = extract(sums_of(lambda y: SLOPE * y + 0.07 * y**3))
    fit = result.slopes["s"]["true"]
    assert 0 < fit.is_bad.sum() < CLASSES
    assert fit.is_curved
    assert (fit.warning.code, len(fit.warning.classes)) == ("bad-fit", CLASSES)
    assert "in all classes together" in fit.warning


def test_the_range_is_that_of_the_filled_bins_wherever_a_slope_is_shown(tmp_path):
    result = extract(sums_of(lambda y: 4 * SLOPE * y, rapidity=(-0.5, 0.5)))
    fitted = "-0.5 < y < 0.5"
    study = dirflow.Variations(result, {"V2": [extract(result.sums, Extraction(v2=2))]})
    assert f"from straight lines in {fitted}" in repr(result)
    assert fitted in repr(result.slopes["s"][3])
    assert f"dv1/dy{{3}} of 's', fitted in {fitted}" in repr(study)
    row = export.to_dataframe(result).query("quantity == 'dv1/dy{3}'").iloc[0]
    assert (row.y_low, row.y_high) == (-0.5, 0.5)
    export.to_root(result, tmp_path / "flow.root")
    assert uproot.open(tmp_path / "flow.root")["events/s/dv1_dy_3"].title.endswith(fitted)
    export.to_hepdata(result, tmp_path)
    assert fitted in (tmp_path / "events_s_slopes.yaml").read_text()
