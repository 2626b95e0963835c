"""Error bars against formulas derived by hand and against repeated experiments."""

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import Y, assert_agrees, expecting, measure

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, extract
from coffea_dirflow.definitions.reference_indices import C3, index_of
from coffea_dirflow.extraction.error_formulas import Sample
from coffea_dirflow.toy import Species, Toy

SLOPE, V2 = 0.2, 0.15
FINE = hist.axis.Regular(40, -1, 1, name="y")


def test_general_formula_gives_the_published_ones():
    m, n, w1, w2 = 200, 1e4, 0.3, 0.5
    sample = Sample(0.02, 0.05, m, n * m**3, w1, w2)
    x, y = sample.chi1**2, sample.chi2**2
    assert x == pytest.approx(m * 0.02**2 / w1)
    deltac3 = w1**2 * w2 / (2 * m**3 * n) * (2 + 4 * x + 2 * y + 4 * x * y + x**2)
    assert sample.error(C3) ** 2 == pytest.approx(deltac3, rel=1e-12, abs=0)
    assert sample.error(index_of((2, -2))) ** 2 == pytest.approx(
        w2**2 * (1 + 2 * y) / (m**2 * n), rel=1e-12, abs=0
    )
    four = 4 * w2**4 * (1 + 4 * y + y**2 + 2 * y**3) / (m**4 * n)
    assert sample.error(index_of((2, 2, -2, -2))) ** 2 == pytest.approx(four, rel=1e-12, abs=0)
    deltad3 = w1 * w2 * (1 + x) * (1 + y) / (2 * m**2 * 500)
    assert sample.differential_error(np.array([m**2 * 500]), 1, 2) ** 2 == pytest.approx(
        deltad3, rel=1e-12, abs=0
    )


@pytest.mark.parametrize(
    ("v1", "v2", "weak", "deltac3"),
    [(0.02, 0.03, (0.019, 0.036, 0.155), 0.045), (0.01, 0.05, (0.075, 0.086, 2.48), 0.117)],
)
def test_plan_gives_the_papers_table(v1, v2, weak, deltac3):
    plan = dirflow.expected_errors(50_000, 300, v1, v2)
    assert list(plan.weak_flow.values()) == pytest.approx(weak, rel=0.002, abs=5e-4)
    assert plan.relative[3] == pytest.approx(deltac3, abs=5e-4)
    scaled = dirflow.expected_errors([50_000, 200_000], 300, v1, v2).relative[3]
    assert scaled == pytest.approx([plan.relative[3], plan.relative[3] / 2])
    with pytest.raises(ValueError, match=r"\|v2\| is 0"):
        dirflow.expected_errors(1000, 300, v1, 0)


@pytest.fixture(scope="module")
def experiments():
    """1,000 experiments with varying multiplicity and weights, as the classes of 20 runs."""
    toy = Toy([Species(211, v1=lambda y, pt: SLOPE * y, v2=V2)], (80, 40))
    axis = hist.axis.Integer(0, 50, name="experiment")
    results = []
    for seed in range(20):
        events = ak.with_field(
            toy.generate(50 * 1500, seed), np.arange(50 * 1500) % 50, "experiment"
        )
        options = {"w2": 1, "particle_weight": lambda p: 1 + p.pt, "acceptance_axes": ()}
        spectra = {"coarse": Spectrum(Y), "fine": Spectrum(FINE)}
        results.append(measure(events, centrality=axis, spectra=spectra, **options))
    return results


def gathered(experiments, pick, field):
    return np.concatenate([getattr(pick(result), field) for result in experiments])


QUANTITIES = {
    "c3": (lambda r: r.c3, (SLOPE / 3) ** 2 * V2),
    "v1{3}": (lambda r: r.v1[3], SLOPE / 3),
    "v1{2}": (lambda r: r.v1[2], SLOPE / 3),
    "v2{4}": (lambda r: r.v2[4], V2),
    "v1'{3}": (lambda r: r.spectra["coarse"].v1[3], SLOPE * Y.centers),
    "v2'{2}": (lambda r: r.spectra["coarse"].v2[2], V2),
    "slope": (lambda r: r.spectra["fine"].fit_slope().slope, SLOPE),
    "cubic": (lambda r: r.spectra["fine"].fit_slope(cubic=True).cubic, 0),
    "intercept": (lambda r: r.spectra["fine"].fit_slope(intercept=True).intercept, 0),
    "nonflow": (lambda r: r.nonflow(1, 3), 0),
    "ratio of orders": (lambda r: r.v1[3] / r.v1[2], 1),
    "ratio of bins": (lambda r: (v1 := r.spectra["coarse"].v1[3])[:, 0] / v1[:, 3], -1),
    "bins over all": (lambda r: r.spectra["coarse"].v2[2] / r.v2[2], 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", QUANTITIES)
def test_pulls(experiments, name):
    # 32 subsamples make pulls 1.03 wide, which 1,000 experiments measure to 0.025.
    pick, truth = QUANTITIES[name]
    pulls = (gathered(experiments, pick, "value") - truth) / gathered(experiments, pick, "error")
    assert abs(pulls.mean()) < 0.2
    assert 0.9 < pulls.std() < 1.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "pick",
    [
        lambda r: r.c3,
        lambda r: r.c5,
        lambda r: r.v1[2],
        lambda r: r.v2[4],
        lambda r: r.spectra["fine"].d3,
    ],
)
def test_formulas_match_the_spread(experiments, pick):
    spread = gathered(experiments, pick, "value").std(axis=0).mean()
    assert gathered(experiments, pick, "analytic_error").mean() == pytest.approx(spread, rel=0.15)


@pytest.mark.slow
def test_covariance_and_chi2_match_repeated_experiments(experiments):
    values = gathered(experiments, lambda r: r.spectra["coarse"].v1[3], "value")
    covariance = np.concatenate([r.spectra["coarse"].covariance() for r in experiments])
    errors = gathered(experiments, lambda r: r.spectra["coarse"].v1[3], "error")
    np.testing.assert_allclose(np.einsum("cbb->cb", covariance), errors**2)
    mean = covariance.mean(axis=0)
    np.testing.assert_allclose(mean, np.cov(values.T), atol=0.15 * mean[0, 0])
    chi2 = gathered(experiments, lambda r: r.spectra["fine"].fit_slope(), "chi2")
    assert chi2.mean() == pytest.approx(39, rel=0.05)


@pytest.mark.slow
@expecting("few-events", "no-real-root", "weak-flow")
def test_interval_is_asymmetric_and_covers_near_zero():
    count, size, v1 = 400, 300, 0.05
    events = Toy([Species(211, v1=v1, v2=0.2)], 40).generate(count * size, seed=1)
    events = ak.with_field(events, np.arange(len(events)) % count, "experiment")
    axis = hist.axis.Integer(0, count, name="experiment")
    result = measure(
        events, w1=1, w2=1, centrality=axis, acceptance_axes=(), spectra={"all": Spectrum()}
    )
    assert 1 < v1**2 * 0.2 / result.c3.error.mean() < 2
    estimate = result.v1[3]
    assert np.mean((estimate.low <= v1) & (v1 <= estimate.high)) == pytest.approx(0.68, abs=0.07)
    lopsided = estimate.valid & (estimate.low > 0)
    assert np.all((estimate.value - estimate.low > estimate.high - estimate.value)[lopsided])
    # Replicas with no real root must not cost the spectrum its errors.
    assert np.array_equal(result.spectra["all"].v1[3].valid, estimate.valid)


@pytest.mark.parametrize("errors", ["jackknife", "analytic"])
def test_error_of_a_given_v2_is_added(output, errors):
    exact, rough = (
        extract(
            output["sums"], Extraction(v2=(0.07, error), errors=errors, correct_acceptance=False)
        )
        for error in (0, [0.001, 0.002])
    )
    relative = np.array([0.001, 0.002]) / 0.07
    for order, power in ((3, 1), (5, 3)):
        first, second = (
            np.abs(x.v1[order].high ** 2 - x.v1[order].value ** 2) for x in (exact, rough)
        )
        np.testing.assert_allclose(
            second, np.hypot(first, power * relative * exact.v1[order].value ** 2)
        )
    first, second = (x.spectra["protons"].v1[3] for x in (exact, rough))
    np.testing.assert_allclose(
        second.error, np.hypot(first.error, first.value * relative[:, None] / 2)
    )
    shared = first.value * relative[:, None] / 2
    added = rough.spectra["protons"].covariance() - exact.spectra["protons"].covariance()
    np.testing.assert_allclose(added, shared[:, :, None] * shared[:, None], rtol=1e-6)
    assert np.array_equal(rough.v1[3].error, getattr(rough.v1[3], f"{errors}_error"))


def test_analytic_fit_uses_the_analytic_covariance(output):
    spectrum = extract(output["sums"], Extraction(errors="analytic")).spectra["protons"]
    fit = spectrum.fit_slope()
    for k, covariance in enumerate(spectrum.covariance()):
        weights = np.linalg.solve(covariance, Y.centers)
        assert fit.slope.error[k] == pytest.approx((weights @ Y.centers) ** -0.5, rel=0.01)


@pytest.mark.slow
@expecting("bad-fit")
def test_slope_fit_terms_and_ranges():
    toy = Toy(
        [Species(211, v1=lambda y, pt: 0.03 + 0.1 * (y - 2) + 0.1 * (y - 2) ** 3, v2=V2)],
        300,
        (1, 3),
    )
    axes = hist.axis.Regular(8, 1, 3, name="y"), hist.axis.Variable([0, 0.5, 5], name="pt")
    result = measure(
        toy.generate(15_000, seed=2), w1=lambda p: p.y - 2, spectra={"s": Spectrum(*axes)}
    )
    spectrum = result.spectra["s"]
    fit = spectrum.fit_slope(cubic=True, intercept=True, midrapidity=2)
    assert fit.ndof.tolist() == [5, 5]
    for term, truth in ((fit.slope, 0.1), (fit.cubic, 0.1), (fit.intercept, 0.03)):
        assert_agrees(term, truth, 0.06)
    assert fit([2, 2.5]).shape == (2, 2)
    narrow = spectrum.fit_slope(cubic=True, within=(2, 2.2), midrapidity=2)
    assert "too few valid bins" in narrow.slope.reason[0]
    with pytest.raises(ValueError, match="holds no bin centre"):
        spectrum.fit_slope(within=(5, 6))


def test_fit_warns_of_a_signed_spectrum(events):
    spectrum = measure(events, spectra={"s": Spectrum(Y, sign="y")}).spectra["s"]
    with pytest.warns(dirflow.FlowWarning, match="has no slope"):
        spectrum.fit_slope()


@expecting("identical-events", "no-v2")
def test_calorimeter_events_spread_over_the_subsamples():
    energy = np.random.default_rng(3).exponential(1, (2000, 16))
    phi = np.broadcast_to(np.linspace(-3, 3, 16), energy.shape)
    towers = ak.Array({"Track": ak.zip({"phi": phi, "energy": energy})})
    assert measure(towers, w1="energy", w2="energy").sums.event_counts.min() > 30
    assert any("identical" in text for text in measure(towers, w1=1, w2=1).warnings)
