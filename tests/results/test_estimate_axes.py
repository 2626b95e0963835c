"""An estimate knows its axes, and can be summed, fitted and printed along them."""

import pickle
from dataclasses import replace

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import CENTRALITY, PT, Y, assert_agrees, by_subsample, expecting, finish, flow, protons
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as np_strategies

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, FlowSums, Spectrum, extract
from coffea_dirflow.toy import Species, Toy

PDG = hist.axis.IntCategory([211, 2212], name="pdg")
FINE = hist.axis.Regular(8, -1, 1, name="y")
SLOPES = {211: 0.05, 2212: 0.25}
NARROW = Extraction(fit_within=(-0.5, 0.5))


@pytest.fixture(scope="module")
def out():
    species = [Species(k, v1=lambda y, pt, s=s: s * y, v2=0.15) for k, s in SLOPES.items()]
    spectra = {
        "all": Spectrum(Y, PT, PDG),
        "p": Spectrum(FINE, select=protons),
        "pi": Spectrum(FINE, select=lambda p: p.pdg == 211),
        "pt": Spectrum(hist.axis.Regular(8, 0.1, 1.7, name="pt"), sign="y"),
        "inner": Spectrum(hist.axis.Regular(8, -0.8, 0.8, name="y")),
    }
    correlations = {"pairs": [("p", 1), ("reference", -1)]}
    nominal = flow(centrality=CENTRALITY, spectra=spectra, correlations=correlations, subsamples=16)
    changes = {"range": [{"extraction": NARROW}], "cut": [{"reference": lambda p: p.pt > 0.3}]}
    return finish(dirflow.Systematics(nominal, changes), Toy(species, 150).generate(4000, seed=2))


@pytest.fixture(scope="module")
def result(out):
    return out["result"]


def v1(result, name="p"):
    return result.spectra[name].v1[3]


def delta(result):
    return v1(result) - v1(result, "pi")


def test_every_estimate_of_a_result_has_its_axes(result):
    spectrum, pairs = result.spectra["all"], result.correlations["pairs"]
    for axes, estimates in (
        ([CENTRALITY], [result.c3, result.v1[2], result.nonflow(), result.slopes["p"][3].slope]),
        ([CENTRALITY, Y, PT, PDG], [spectrum.v1[3], spectrum.d3, spectrum.correlator(1, -1)]),
        ([CENTRALITY, FINE], [pairs, pairs.cumulant, pairs.correlator, 1 / delta(result) + 2]),
        ([CENTRALITY, PT, PDG], [result.flow_along("all", "pt"), spectrum.fit_slope().slope]),
        ([CENTRALITY, FINE], [v1(result) / result.v1[3], pickle.loads(pickle.dumps(v1(result)))]),
        ([FINE], [v1(result.average_classes())]),
        ([], [result.average_classes().v1[3]]),
    ):
        assert [list(x.axes) for x in estimates] == [axes] * len(estimates)
    assert spectrum.v1[3].shape == (2, 4, 3, 2)
    assert spectrum.v1[3].axes["pt"] == PT
    assert v1(result.average_classes([0, 80])).axes[0].edges.tolist() == [0, 80]


PARTS = st.one_of(
    st.sampled_from([None, ..., 0, -1, [0, 1], [1], [1, 0], [True, False], [[0], [1]]]),
    st.slices(4),
)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(st.lists(PARTS, max_size=5).map(tuple) | np_strategies.basic_indices((2, 4, 3, 2)))
def test_axes_follow_any_index(result, index):
    whole = v1(result, "all")
    try:
        numbers = [x[index] for x in np.indices(whole.shape)]
    except IndexError:
        assume(False)
    part = whole[index]
    assert len(part.axes) == numbers[0].ndim
    # Along a known axis, exactly the bins that it names go by.
    for position, axis in enumerate(part.axes):
        if axis is None or not numbers[0].size:
            continue
        source = whole.axes.name.index(axis.name)
        taken = np.moveaxis(numbers[source], position, -1).reshape(-1, axis.size)
        assert (taken == taken[0]).all()
        expected = [whole.axes[source][k] for k in taken[0].tolist()]
        if isinstance(axis, hist.axis.StrCategory):
            assert list(axis) == [f"{low:g} to {high:g}" for low, high in expected]
        else:
            np.testing.assert_allclose(list(axis), expected, atol=1e-12)


def test_usual_indices_keep_every_axis(result):
    whole = v1(result, "all")
    assert whole[0, 1:3, ..., 1].axes.name == ("y", "pt")
    assert whole[0, 1:3].axes["y"].edges.tolist() == [-0.5, 0, 0.5]
    assert whole[0, :, [0, 1]].axes.name == ("pt", "y", "pdg")
    assert whole[:, Y.centers > 0].axes["y"].edges.tolist() == [0, 0.5, 1]
    assert whole[:, None].axes[1] is whole[:, ::-1].axes[1] is None


def test_unlike_axes_warn_or_refuse(result):
    for other, name in (
        (v1(result, "pt"), "pt"),
        (v1(result, "inner"), "y .8 regular bins from -0.8"),
    ):
        with pytest.warns(dirflow.FlowWarning, match=f"bins are y .* and {name}") as caught:
            found = v1(result) - other
        assert (caught[0].message.code, caught[0].filename) == ("unlike-axes", __file__)
        np.testing.assert_array_equal(found.value, v1(result).value - other.value)
    with pytest.raises(ValueError, match=r"shapes \(2, 8\) and \(2, 4\), whose bins are y"):
        v1(result) - v1(result, "all")[..., 0, 0]
    # Reflections, single bins and the same edges in another kind of axis are sound.
    for other in (
        v1(result)[:, ::-1],
        v1(result)[:, :1],
        v1(result)[0],
        v1(result)[:, np.arange(8)],
    ):
        assert list((v1(result) + other).axes) == [CENTRALITY, FINE]


@expecting("misplaced-sign")
def test_a_variation_with_other_bins_warns_in_a_budget(result):
    shifted = extract(result.sums, Extraction(midrapidity=0.001))
    study = dirflow.Variations(result, {"middle": [shifted]})
    with pytest.warns(dirflow.FlowWarning, match="variation 'middle' gives the bins"):
        study.budget(lambda r: v1(r).centred())


def counts_of(result):
    return result.spectra["p"].counts


OPERATIONS = {
    "square": (lambda x, w: x**2, lambda x, w: x**2),
    "inverse": (lambda x, w: x[:, -1] ** -1, lambda x, w: 1 / x[:, -1]),
    "root": (lambda x, w: np.sqrt(x[:, -2:]), lambda x, w: np.sqrt(x[:, -2:])),
    "power": (lambda x, w: x[:, -2:] ** 1.5, lambda x, w: x[:, -2:] ** 1.5),
    "exponent": (lambda x, w: 2**x, lambda x, w: 2**x),
    "abs": (lambda x, w: np.abs(x[:, ::7]), lambda x, w: np.abs(x[:, ::7])),
    "sum": (lambda x, w: x.sum("y"), lambda x, w: x.sum(1)),
    "total": (lambda x, w: x.sum(weights=w), lambda x, w: (x * w).sum()),
    "mean": (lambda x, w: x.mean("centrality", w), lambda x, w: np.average(x, 0, w)),
    "by bin": (lambda x, w: x.mean(-1, w[0]), lambda x, w: np.average(x, 1, w[0])),
}


@pytest.fixture(scope="module")
@expecting("identical-events")
def deleted(result):
    """The protons' v1 without each subsample in turn."""
    found = []
    for k in range(16):
        arrays = {name: x.copy() for name, x in result.sums.arrays.items()}
        for name in by_subsample(result.sums):
            arrays[name][:, k] = 0
        found.append(v1(dirflow.FlowResult(FlowSums(result.sums.definition, arrays), Extraction())))
    return [x.value for x in found]


@pytest.mark.parametrize("name", OPERATIONS)
def test_error_is_that_of_a_jackknife_by_hand(result, deleted, name):
    of_estimate, of_array = OPERATIONS[name]
    found = of_estimate(v1(result), counts_of(result))
    np.testing.assert_allclose(found.value, of_array(v1(result).value, counts_of(result)), 1e-12)
    spread = np.std([of_array(x, counts_of(result)) for x in deleted], axis=0) * np.sqrt(15)
    np.testing.assert_allclose(found.error, spread, rtol=0.03)
    assert np.all(found.valid)
    assert None not in found.axes


def test_a_root_has_an_uneven_interval_or_a_limit(result):
    c3 = result.c3[0]
    small = c3 - c3.value + 1.5 * c3.error
    root = np.sqrt(small)
    assert (root.low, root.high) == pytest.approx(np.sqrt([small.low, small.high]))
    limit = np.sqrt(small - 2 * c3.error)
    assert not limit.valid
    assert "not above 0" in limit.reason
    assert abs(-limit).high == limit.high == pytest.approx(np.sqrt(0.5 * c3.error))
    assert f"{limit:.3f}" == f"< {limit.high:.3f}"


def test_a_mean_leaves_out_only_bins_without_weight(result):
    holed = v1(result) / np.r_[0, np.ones(7)]
    assert holed.mean("y").reason[0].startswith("y -1 to -0.75: the arithmetic divides by 0")
    weights = np.r_[0, np.ones(7)]
    np.testing.assert_allclose(holed.mean("y", weights).error, v1(result)[:, 1:].mean("y").error)
    assert v1(result).mean("y", np.sign(FINE.centers)).reason[0] == "the weights add up to 0"
    averaged = v1(result).mean("centrality", counts_of(result))
    np.testing.assert_allclose(averaged.error, v1(result.average_classes()).error)
    with pytest.raises(ValueError, match=r"axis='pt' is none of .*'centrality', 'y'"):
        holed.mean("pt")
    with pytest.raises(ValueError, match=r"weights= has the shape \(3,\)"):
        holed.mean("y", [1, 2, 3])


def test_format_and_histogram(result):
    one = v1(result)[0, -1]
    assert f"{one:+8.3f}" == f"{one.value:+8.3f} ± {one.error:.3f}"
    assert f"{one:.1%}" == f"{one.value:.1%} ± {one.error:.1%}"
    assert f"{one}" == str(one) == repr(one) == f"{one:>30}".strip()
    assert f"{v1(result)[0, -2:]:.3f}" == f"[{v1(result)[0, -2]:.3f}, {one:.3f}]"
    histogram = delta(result)[1].to_hist()
    assert list(histogram.axes) == [FINE]
    np.testing.assert_array_equal(histogram.values(), delta(result).value[1])
    np.testing.assert_array_equal(histogram.variances(), delta(result).error[1] ** 2)
    assert one.to_hist().values().tolist() == [one.value]
    assert delta(result)[:, ::-1].to_hist().axes.name == ("centrality", "index1")


def test_numpy_leaves_its_arrays_to_the_estimate(result):
    one = v1(result)[0]
    for ones in (np.ones(8), np.ma.ones(8), ak.Array([1] * 8), np.float32(1)):
        np.testing.assert_array_equal((ones * one).error, one.error)
    np.testing.assert_array_equal(np.subtract(1, np.negative(one)).value, 1 + one.value)
    assert (np.sum(one).error, np.mean(one).error) == (one.sum().error, one.mean().error)
    assert np.float64(1) != one
    with pytest.raises(TypeError):
        np.log(one)


@pytest.mark.parametrize(
    "choices",
    [
        Extraction(),
        NARROW,
        Extraction(errors="analytic", fit_cubic=True),
        Extraction(average_classes=True),
    ],
)
def test_the_slope_of_a_flow_is_that_of_its_spectrum(result, choices):
    for spectrum in extract(result.sums, choices).spectra["p"], result.spectra["all"]:
        own, usual = (-2 * spectrum.v1[3]).fit_slope(), spectrum.fit_slope()
        np.testing.assert_allclose(own.slope.value, -2 * usual.slope.value)
        np.testing.assert_allclose(own.slope.error, 2 * usual.slope.error)
        np.testing.assert_allclose(own.chi2, usual.chi2)
        assert (own.within, own.cubic is None) == (usual.within, usual.cubic is None)


def test_the_slope_of_a_difference_is_the_injected_one(result):
    fit = delta(result).fit_slope()
    assert_agrees(fit.slope, SLOPES[2212] - SLOPES[211], 0.06)
    apart = result.slopes["p"][3].slope - result.slopes["pi"][3].slope
    assert np.all(np.abs((fit.slope - apart).value) < 0.05 * apart.error)
    assert repr(fit).startswith("<SlopeFit in -1 < y < 1: slope = [")
    with pytest.warns(dirflow.FlowWarning, match="this estimate is bad.*intercept=True") as caught:
        (delta(result) + 0.1).fit_slope()
    assert caught[0].filename == __file__
    assert_agrees((delta(result) + 0.1).fit_slope(intercept=True).intercept, 0.1, 0.1)
    with pytest.raises(ValueError, match="does not say what to fit along"):
        result.v1[3].fit_slope()


def test_a_variation_of_the_range_reaches_a_slope_of_the_users(out):
    budget = out["systematics"].budget(lambda r: delta(r).fit_slope().slope)
    wide, narrow = (delta(out["result"]).fit_slope(within=x) for x in (None, NARROW.fit_within))
    assert narrow.within == (-0.5, 0.5)
    np.testing.assert_allclose(
        budget.differences["range"][0].value, (narrow.slope - wide.slope).value
    )
    assert "fitted in -1 < y < 1" in repr(budget)

    mapped = out["systematics"].budget(delta).map(lambda x: x.fit_slope().slope)
    for source, (difference,) in budget.differences.items():
        np.testing.assert_allclose(mapped.differences[source][0].value, difference.value)
        np.testing.assert_allclose(mapped[1].differences[source][0].error, difference.error[1])


def test_results_that_disagree_leave_the_choice_to_the_user(result):
    mixed = v1(result) - v1(extract(result.sums, NARROW), "pi")
    with pytest.raises(ValueError, match=r"differ in the fit's within.*give within="):
        mixed.fit_slope()
    assert mixed.fit_slope(within=(-1, 1)).within == (-1, 1)


@expecting("bad-fit", "misplaced-sign", "offset-at-midrapidity")
def test_centring_moves_the_axis_and_the_choices(result):
    lab = v1(extract(result.sums, replace(NARROW, midrapidity=0.25)))
    centred = lab.centred()
    np.testing.assert_allclose(centred.axes["y"].edges, FINE.edges - 0.25)
    assert centred.fit_slope().within == (-0.75, 0.25)
    np.testing.assert_allclose(centred.fit_slope().slope.value, lab.fit_slope().slope.value)
    assert centred.centred().axes == centred.axes
    with pytest.raises(ValueError, match="is a rapidity"):
        v1(result, "pt").centred()


def test_a_correlation_is_fitted_with_weights_from_its_counts(result):
    pairs = result.correlations["pairs"]
    weights = pairs.counts * FINE.centers
    slope = pairs.cumulant.sum("y", weights) / (weights @ FINE.centers)
    np.testing.assert_allclose(pairs.cumulant.fit_slope().slope.value, slope.value)
    np.testing.assert_allclose(pairs.cumulant.fit_slope().slope.error, slope.error)
