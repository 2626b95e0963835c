"""The signal under a peak, against the candidates that are known to be true."""

from dataclasses import replace

import hist
import numpy as np
import peaks
import pytest
from helpers import Y, assert_agrees, expecting, finish
from peaks import MASS, POSITION, SLOPE, WIDTH, analysis, with_peak

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Peak
from coffea_dirflow.extraction.signal.linear_model import LinearModel


@pytest.fixture(scope="module")
def tracks():
    return peaks.TOY.generate(20_000, seed=1)


def measure(events, *axes, **options):
    return finish(analysis(*axes, **options), events)["result"]


def assert_is_the_signal(result, precision=0.15):
    for order in (2, 3, "plane"):
        assert_agrees(result.slopes["V0"][order].slope, SLOPE, 2 * precision)
    bins = result.average_classes().spectra
    difference = bins["V0"].v1["plane"] - bins["true"].v1["plane"]
    assert np.all(np.abs(difference.value) < 4 * difference.error)
    assert_agrees(result.peaks["V0"].yields, result.spectra["true"].counts, precision)


def two_gaussians(rng, fields):
    size = len(fields["y"])
    return rng.normal(POSITION, np.where(rng.random(size) < 0.4, 0.012, 0.004))


def voigt(rng, fields):
    size = len(fields["y"])
    return rng.normal(POSITION, 0.004, size) + 0.005 * rng.standard_cauchy(size)


def with_a_tail(rng, fields):
    size = len(fields["y"])
    return rng.normal(POSITION + 0.01, 0.003, size) - rng.exponential(0.008, size)


SIMULATED = hist.Hist(MASS).fill(with_a_tail(np.random.default_rng(0), {"y": range(10**6)}))
#: The peak that is asked for, and the keywords of the candidates.
CASES = {
    "gauss": (Peak("mass"), {}),
    "double gauss": (Peak("mass", shape="double gauss"), {"peak": two_gaussians}),
    "voigt": (Peak("mass", shape="voigt", width=0.01), {"peak": voigt}),
    "simulated": (Peak("mass", shape=SIMULATED), {"peak": with_a_tail}),
    "threshold": (Peak("mass", threshold=1.012), {"under": peaks.above_threshold}),
    "template": (Peak("mass", template="like"), {"under": peaks.with_a_bump, "like_sign": 12}),
    "within": (Peak("mass", within=(1.05, 1.14), degree=1), {"under": peaks.above_threshold}),
    "no background": (Peak("mass"), {"background": 0}),
}


@pytest.mark.parametrize("case", CASES)
def test_each_shape_and_background(tracks, case):
    peak, options = CASES[case]
    result = measure(with_peak(tracks, 1, **options), peak=peak, template=bool(peak.template))
    assert_is_the_signal(result)
    fitted = result.peaks["V0"]
    assert abs(fitted.chi2.sum() - fitted.ndof.sum()) < 4 * np.sqrt(2 * fitted.ndof.sum())
    assert "like" not in result.slopes


def test_an_axis_may_reach_beyond_a_cut_on_the_mass(tracks):
    events = with_peak(tracks, 14)
    events["V0"] = events.V0[(events.V0.mass > 1.012) & (events.V0.mass < 1.183)]
    result = measure(events, Y, hist.axis.Regular(100, 0.8, 1.3, name="mass"), peak=Peak("mass"))
    assert_is_the_signal(result)
    assert np.isfinite(result.peaks["V0"].background[0, 0]).sum() == 33


def test_the_fit_gives_the_true_shape_and_one_for_all_bins(tracks):
    events = with_peak(tracks, 2)
    fitted = measure(events, MASS, Y, peak=Peak("mass")).peaks["V0"]
    assert np.ptp(fitted.position) == np.ptp(fitted.width) == 0
    np.testing.assert_allclose(fitted.position, POSITION, atol=3e-4)
    np.testing.assert_allclose(fitted.width, WIDTH, rtol=0.03)
    near = events.V0[abs(events.V0.mass - POSITION) < 1.96 * WIDTH]
    true_ratio = np.sum(near.is_true) / np.sum(~near.is_true)
    np.testing.assert_allclose(fitted.signal_to_background.mean(), true_ratio, rtol=0.03)
    np.testing.assert_array_equal(fitted.counts, np.moveaxis(fitted.raw.counts, 1, -1))
    np.testing.assert_allclose(fitted.signal.sum(axis=-1), fitted.yields.value)


def test_position_and_width_follow_the_classes_and_bins_that_need_it(tracks):
    def position(centrality):
        return POSITION + 0.006 * (centrality > 30)

    def width(pt, y):
        return np.where(pt < 1, 0.004, np.where(pt < 2, 0.007, 0.011)) * (1 + 0.3 * (abs(y) > 0.5))

    def varying(rng, fields):
        return rng.normal(position(fields["centrality"]), width(fields["pt"], fields["y"]))

    pt = hist.axis.Regular(3, 0, 3, name="pt")
    result = measure(with_peak(tracks, 3, peak=varying), Y, MASS, pt, peak=Peak("mass"))
    fitted = result.peaks["V0"]
    assert_is_the_signal(result)
    centrality, y, pt = np.meshgrid([15, 55], Y.centers, pt.centers, indexing="ij")
    np.testing.assert_allclose(fitted.position, position(centrality), atol=7e-4)
    np.testing.assert_allclose(fitted.width, width(pt, y), rtol=0.1)


@pytest.mark.parametrize("template", [None, "like"])
@expecting("weak-peak", "sparse-bins", "acceptance-factor")
def test_many_sparse_bins_add_up_to_the_signal(tracks, template):
    """Weights that followed the noise of the counts, or of a template, would leave background."""
    events = with_peak(tracks, 4, signal=1, background=14, like_sign=14 * bool(template))
    pt = hist.axis.Regular(60 if template else 600, 0, 3, name="pt")
    options = {"centrality": None, "subsamples": 12, "methods": {}, "template": bool(template)}
    peak = Peak("mass", template=template, degree=0 if template else 3)
    sums = analysis(Y, pt, MASS, **options).process(events)["events"]["sums"]
    result = dirflow.extract(sums, Extraction(peaks={"V0": peak}))
    yields = result.peaks["V0"].yields
    error = np.sqrt(np.nansum(yields.error**2))
    assert abs(np.nansum(yields.value) - result.spectra["true"].counts.sum()) < 3 * error
    assert_agrees(result.slopes["V0"][2].slope, SLOPE, 0.3)


@expecting("weak-peak", "sparse-bins")
def test_chi2_suits_its_degrees_of_freedom_where_only_the_peak_has_counts(tracks):
    events, pt = (
        with_peak(tracks, 13, signal=1, background=0.2),
        hist.axis.Regular(150, 0, 3, name="pt"),
    )
    fitted = measure(events, pt, MASS, peak=Peak("mass"), centrality=None, methods={}).peaks["V0"]
    assert 3 < fitted.ndof.mean() < 8
    assert fitted.chi2.sum() == pytest.approx(fitted.ndof.sum(), rel=0.2)


def test_the_weights_keep_the_peak_and_cancel_the_background_at_least_variance():
    rng = np.random.default_rng(5)
    x = np.linspace(-1, 1, 30)
    peak, background, expected = np.exp(-20 * x**2), np.sqrt(x + 1.1), rng.uniform(1, 9, 30)
    powers = np.vander(x, 4)
    weights = LinearModel(peak / peak.sum(), background, powers, expected).signal_weights
    terms = np.c_[peak / peak.sum(), background[:, None] * powers]
    np.testing.assert_allclose(weights @ terms, [1, 0, 0, 0, 0], atol=1e-12)
    # Of all solutions, least squares gives the one with the smallest Σ μ c².
    least = np.linalg.lstsq((terms / np.sqrt(expected)[:, None]).T, [1, 0, 0, 0, 0], rcond=None)
    np.testing.assert_allclose(weights, least[0] / np.sqrt(expected), atol=1e-12)


def test_errors_match_the_scatter_of_many_bins(tracks):
    """The bins of pT are experiments of their own. A template's noise is half of the variance."""
    events = with_peak(tracks, 6, signal=10, background=60, like_sign=30)
    pt = hist.axis.Regular(150, 0, 3, name="pt")
    hemispheres = hist.axis.Regular(2, -1, 1, name="y")
    options = {"centrality": None, "template": True, "methods": {}}
    with expecting("weak-peak"):
        result = measure(
            events, hemispheres, pt, MASS, peak=Peak("mass", template="like"), **options
        )
    yields, v1 = result.peaks["V0"].yields, result.spectra["V0"].v1[2]
    truth = SLOPE * hemispheres.centers[:, None]
    for pulls in (
        (yields.value - result.spectra["true"].counts.mean()) / yields.error,
        (v1.value - truth) / v1.error,
        (v1.value - truth) / v1.analytic_error,
    ):
        assert abs(pulls.mean()) < 0.2
        assert 0.87 < pulls.std() < 1.17


def test_classes_are_averaged_by_the_yield_of_the_signal_with_its_weights(tracks):
    events = with_peak(tracks, 7)
    events["V0", "omega"] = 1 + 2.0 * (events.V0.centrality > 30)
    own = {"particles": "V0", "daughters": (), "particle_weight": "omega"}
    spectra = {"V0": dirflow.Spectrum(Y, MASS, **own)}
    result = measure(events, peak=Peak("mass"), spectra=spectra)
    weights = result.peaks["V0"].yields.value * [[1], [3]]
    expected = np.average(result.spectra["V0"].v1[3].value, axis=0, weights=weights)
    averaged = result.average_classes()
    np.testing.assert_allclose(averaged.spectra["V0"].v1[3].value, expected, rtol=1e-3)
    np.testing.assert_allclose(
        averaged.peaks["V0"].yields.value, result.peaks["V0"].yields.value.sum(axis=0)
    )


@expecting("not-recoil-corrected", "needs-calibration")
def test_orders_correlations_and_other_options_see_the_signal(tracks):
    events = with_peak(tracks, 8, signal=8, background=8)
    events["run"] = np.arange(len(events)) % 2
    own = {"particles": "V0", "daughters": (), "orders": (4, 5), "recoil": "pt", "sign": "y"}
    processor = analysis(
        peak=Peak("mass"),
        spectra={
            "V0": dirflow.Spectrum(MASS, **own),
            "true": dirflow.Spectrum(select=peaks.is_true, **own),
        },
        correlations={x: [(x, 1), ("reference", -1)] for x in ("V0", "true")},
        centrality=None,
        strata=["run"],
        recoil="pt",
    )
    processor.extraction = replace(processor.extraction, recoil=1e4)
    result = finish(processor.calibrated(processor.process(events)), events)["result"]
    signal, true = result.spectra["V0"], result.spectra["true"]
    pairs = [(signal.v1[order], true.v1[order]) for order in (2, 3, 4, 5)]
    pairs.append([result.correlations[x].cumulant for x in ("V0", "true")])
    for found, truth in pairs:
        difference = found - truth
        assert abs(difference.value) < 4 * difference.error < 0.2 * abs(truth.value)


@pytest.mark.parametrize(
    ("options", "peak", "reason"),
    [
        ({"signal": 0}, Peak("mass"), "no peak of 3.5σ is found"),
        ({"signal": 0, "background": 0}, Peak("mass"), "no candidate lies in the range"),
        ({}, Peak("mass", within=(1.085, 1.2)), "at the end of the range"),
        ({"like_sign": 0.01}, Peak("mass", template="like"), "template 'like' has too few"),
        ({}, Peak("mass", shape=np.arange(40) < 5, within=(1.1, 1.2)), "no simulated count"),
    ],
)
@expecting("failed-peak", "empty-spectrum", "sparse-bins", "summed-mass", "acceptance-factor")
def test_a_failed_fit_gives_no_value_and_a_reason(tracks, options, peak, reason):
    events = with_peak(tracks[:5000], 9, **options)
    result = measure(events, peak=peak, template=bool(peak.template))
    assert reason in result.peaks["V0"].reason
    assert [x.code for x in result.warnings if x.spectrum == "V0"] == ["failed-peak"]
    for flow in (result.spectra["V0"].v1[3], result.average_classes().spectra["V0"].v1["plane"]):
        assert np.isnan(flow.value).all()
        assert all(reason in text for text in flow.reason.ravel())
    assert not result.slopes["V0"][3].slope.valid.any()
    assert result.v1[3].valid.all()
    assert reason in " ".join(repr(result).split())


@expecting("weak-peak")
def test_a_weak_signal_is_kept_with_a_warning_and_none_has_no_value(tracks):
    def not_forward(rng, fields):
        """Forward, a signal of about 1.5σ is left at high pT, and none below."""
        is_weak = (fields["pt"] > 1.8) & (rng.random(len(fields["y"])) < 0.05)
        return np.where((fields["y"] < 0.5) | is_weak, peaks.gaussian(rng, fields), 5)

    events = with_peak(tracks, 10, peak=not_forward)
    result = measure(events, Y, hist.axis.Regular(5, 0, 3, name="pt"), MASS, peak=Peak("mass"))
    (warning,) = (x for x in result.warnings if x.code == "weak-peak")
    assert "y 0.5 to 1" in warning
    assert "y 0 to 0.5" not in warning
    v1, yields = result.spectra["V0"].v1[2], result.peaks["V0"].yields
    assert v1.valid[:, :3].all()
    is_lost, is_weak = yields.value < -yields.error / 2, yields.value > yields.error
    assert is_lost.any()
    assert is_weak[:, 3].any()
    assert all("no signal is left" in text for text in v1.reason[is_lost])
    assert np.isfinite(result.spectra["V0"].d3.value[is_weak]).all()


def test_a_weak_peak_on_a_background_that_the_fit_misses_gets_a_warning(tracks):
    """One more degree hardly moves the slope here. With the threshold, all is quiet."""
    events = with_peak(tracks, 15, signal=0.5, background=40, under=peaks.above_threshold)
    with expecting("weak-peak"):
        with pytest.warns(dirflow.FlowWarning, match="misses the counts beside the peak"):
            sums = measure(events, peak=Peak("mass")).sums
        dirflow.extract(sums, Extraction(peaks={"V0": Peak("mass", threshold=1.012)}))


@expecting("bad-peak-fit")
def test_a_background_that_the_polynomial_cannot_follow_gets_a_warning(tracks):
    events = with_peak(tracks, 11, background=40, under=peaks.above_threshold)
    with pytest.warns(dirflow.FlowWarning, match="with degree=2 for the background") as caught:
        measure(events, peak=Peak("mass", degree=1))
    assert "give the Peak a threshold= or a template=" in str(caught[-1].message)


@pytest.mark.parametrize("name", ["mass", "m", "minv", "InvMass", "m_kk", "mass_lambda"])
def test_a_mass_is_not_summed_in_silence(tracks, name):
    events = with_peak(tracks[:3000], 12)
    events["V0", name] = events["V0", "mt"] = events.V0.mass

    def spectra(axis):
        mass = hist.axis.Regular(4, 1, 1.2, name=axis)
        return {"V0": dirflow.Spectrum(Y, mass, particles="V0", daughters=())}

    with pytest.warns(dirflow.FlowWarning, match=f"axis {name!r} of the spectrum 'V0' is summed"):
        result = measure(events, spectra=spectra(name))
    with pytest.warns(dirflow.FlowWarning, match="is summed"):
        result.flow_along("V0", "y")
    result.flow_along("V0", name)
    dirflow.extract(result.sums.project("V0", "y"))
    measure(events, spectra=spectra("mt"))
