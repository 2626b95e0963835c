"""Estimates add, subtract, multiply and divide, and keep their correlations."""

import dataclasses
import operator
import pickle
import warnings

import coffea.util
import numpy as np
import pytest
import stored
from helpers import CENTRALITY, Y, by_subsample, expecting, flow, full_flow, measure, protons

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, FlowSums, Spectrum, extract

OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv]


@pytest.fixture(scope="module")
def result(output):
    return output["result"]


def without_subsample(sums, k):
    arrays = {name: x.copy() for name, x in sums.arrays.items()}
    for name in by_subsample(sums):
        arrays[name][:, k] = 0
    return extract(FlowSums(sums.definition, arrays))


@pytest.fixture(scope="module")
@expecting("identical-events")
def by_hand(events):
    """A result, and a result of its own for each subsample left out."""
    spectra = {"protons": Spectrum(Y, select=protons), "all": Spectrum(Y)}
    correlations = {"gamma": [("reference", 1), ("reference", 1), ("reference", -2)]}
    options = {"spectra": spectra, "correlations": correlations, "centrality": CENTRALITY}
    result = measure(events, subsamples=6, **options)
    return result, [without_subsample(result.sums, k) for k in range(6)]


PAIRS = {
    "species": lambda r: (r.spectra["protons"].v1[3], r.spectra["all"].v1[3]),
    "bins": lambda r: (r.spectra["all"].v1[3][1, 0], r.spectra["all"].v1[3][1, 3]),
    "methods": lambda r: (r.v1[3], r.v1[2]),
    "gamma and v2": lambda r: (r.correlations["gamma"].correlator, r.v2[2]),
    "classes": lambda r: (r.c3[0], r.c3[1]),
}


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("name", PAIRS)
def test_error_is_that_of_a_jackknife_by_hand(by_hand, name, operation):
    result, others = by_hand
    found = operation(*PAIRS[name](result))
    value, *deleted = (operation(*(x.value for x in PAIRS[name](r))) for r in (result, *others))
    np.testing.assert_array_equal(found.value, value)
    # Replicas follow a root to first order.
    np.testing.assert_allclose(found.error, np.std(deleted, axis=0) * np.sqrt(5), rtol=0.03)
    np.testing.assert_allclose(found.high - found.low, 2 * found.error)
    assert np.all(found.valid)
    assert np.all(np.isnan(found.analytic_error))


def test_what_cancels_has_no_error(result):
    v1 = result.v1[3]
    assert np.all((v1 - v1).error == 0)
    assert np.all((v1 - v1).valid)
    np.testing.assert_allclose((v1 + v1).error, 2 * v1.error, rtol=0.01)
    assert np.all((sum(v1) - v1[0] - v1[1]).error < 1e-15)
    plain = extract(result.sums, Extraction(correct_acceptance=False))
    rest = plain.v1[3] * plain.v1[3] * plain.v2[4] - plain.c3
    # Only the second order of the roots is left.
    assert np.all(rest.error < plain.c3.error**2 / plain.c3.value)


def test_independent_samples_add_in_quadrature():
    toy = dirflow.toy.Toy(multiplicity=60)
    a, b = (measure(toy.generate(4000, seed), subsamples=400).v1[2] for seed in (1, 2))
    assert (a - b).error == pytest.approx(np.hypot(a.error, b.error), rel=0.1)


@expecting("no-real-root")
def test_numbers_keep_uneven_intervals_limits_and_formula_errors(events):
    result = extract(measure(events[:800]).sums, Extraction(errors="analytic", v2=(0.07, 0)))
    v1 = result.v1[3]
    assert v1.value - v1.low > 1.05 * (v1.high - v1.value)
    for found in (1 - 2 * v1, np.float64(-2) * v1 + 1, -(v1 / 0.5 - 1)):
        expected = 1 - 2 * v1.value, 1 - 2 * v1.high, 1 - 2 * v1.low, 2 * v1.analytic_error
        assert (found.value, found.low, found.high, found.error) == pytest.approx(expected)
    limit = extract(result.sums, Extraction(v2=(-0.07, 0))).v1[3]
    assert (100 * limit).high == 100 * limit.high > 0
    assert (100 * limit).reason == limit.reason != ""
    inverse = 2 / result.v1[2]
    assert inverse.value == 2 / result.v1[2].value
    assert inverse.error / inverse.value == pytest.approx(
        result.v1[2].jackknife_error / result.v1[2].value, rel=0.02
    )


@expecting("no-events")
def test_reasons_carry_through(events):
    result = measure(events[events.centrality < 30], centrality=CENTRALITY)
    ratio = result.v1[3] / result.v1[2] - 1
    assert ratio.valid.tolist() == [True, False]
    assert (
        ratio.reason[1] == (result.v1[2][0] + result.v1[2][1]).reason == "no events in this class"
    )
    for found in (result.c3[0] / 0, result.c3[0] / (result.c3 - result.c3)[0], np.nan + ratio[0]):
        assert np.isnan(found.value)
        assert "divides by 0" in found.reason


def test_shapes(result):
    bins, classes = result.spectra["protons"].v1[3][:, :2], result.v1[3]
    # Two classes and two bins, which numpy alone would pair wrongly.
    np.testing.assert_array_equal((bins / classes).value, bins.value / classes.value[:, None])
    np.testing.assert_array_equal((bins / classes).error, (bins / classes[:, None]).error)
    np.testing.assert_array_equal((bins - bins[0]).error[0], 0)
    signs = np.array([1, -1])
    np.testing.assert_array_equal((signs * bins).value, signs * bins.value)
    assert ([1, 2, 3] * classes[0]).error.shape == (3,)
    assert ((signs * bins)[1, 1] + bins[1, 1]).error == 0
    with pytest.raises(ValueError, match=r"shapes \(2, 4\) and \(2, 3\)"):
        result.spectra["protons"].v1[3] - result.spectra["all"].v1[3]
    with pytest.raises(TypeError):
        classes + "1"


def test_a_given_v2_is_shared_only_where_it_is_the_same(result):
    def relative_error_of_ratio(v2):
        exact, rough = (
            extract(result.sums, Extraction(v2=(v2, x), correct_acceptance=False)).v1[3]
            for x in (0, 0.002)
        )
        ratios = exact[0] / exact[1], rough[0] / rough[1]
        return np.sqrt(abs(ratios[1].error ** 2 - ratios[0].error ** 2)) / ratios[0].value

    assert relative_error_of_ratio(0.07) < 1e-6
    expected = np.hypot(0.002 / 0.07, 0.002 / 0.06) / 2
    assert relative_error_of_ratio([0.07, 0.06]) == pytest.approx(expected, rel=1e-4)


def test_unknown_correlations_are_refused_or_warned_of(result, events):
    with pytest.raises(ValueError, match="from 8 and from 32 subsamples"):
        result.c3[0] - measure(events[:200], subsamples=8).c3
    changed = dataclasses.replace(result.c3, value=2 * result.c3.value)
    old = coffea.util.load(str(stored.DATA / "format-1-combined-pieces.coffea"))["estimate"]
    for estimate in (changed, old):
        np.testing.assert_array_equal((estimate * 2).error, 2 * estimate.error)
        with pytest.raises(ValueError, match="has no jackknife replicas"):
            estimate - result.c3
    tight = extract(full_flow(reference=lambda p: p.pt > 0.2).process(events)["events"]["sums"])
    with pytest.warns(dirflow.FlowWarning, match="same events in different"):
        tight.c3 - result.c3
    same = extract(flow(centrality=CENTRALITY, w2=lambda p: p.pt).process(events)["events"]["sums"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.all((same.c3 - result.c3).error == 0)


def test_pickles_keep_the_correlations(result):
    copy = pickle.loads(pickle.dumps(result.v1[3]))
    assert np.all((copy - result.v1[3]).error == 0)
    assert list(vars(copy)) == [x.name for x in dataclasses.fields(copy)]
