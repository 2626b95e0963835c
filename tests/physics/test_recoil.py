"""The recoil correction, against the quadrature of exact momentum conservation and against toys."""

import pickle
from dataclasses import replace
from functools import cache

import awkward as ak
import conserving
import hist
import numpy as np
import pytest
from conserving import POINTS, PT, Collision, conserving_sums, hole
from helpers import CENTRALITY, GAPS, SPECTATORS, Y, assert_agrees, expecting, finish, flow, protons

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, FlowResult, FlowWarning, ScalarProduct, Spectrum, Subevent
from coffea_dirflow.toy import ForwardDetector, Species, Toy

EVEN = np.ones(len(PT))
DETECTORS = {
    "even": [EVEN],
    "hole": [hole(0, 60)],
    "hole on one side": [hole(0, 60, conserving.Y > 0.4)],
    "hole that moves": [hole(0, 60), hole(120, 180), hole(240, 300)],
    "sector that dies on one side": [EVEN, hole(0, 60, conserving.Y > 0.4)],
}


def between(low, high):
    return lambda p: (low < p.y) & (p.y < high)


FIXED_TARGET = {
    "reference": between(-0.2, 1),
    "subevents": {"a": between(-0.2, 0.4), "c": between(0.4, 0.6), "b": between(0.6, 1)},
    "methods": {
        "SP": ScalarProduct("a", "b", "c"),
        "gap": dirflow.ThreeParticle("a", "b", "c", symmetric=False),
    },
    "bins": {"outer": between(0.8, 1), "inside": between(0.4, 0.6)},
}
COLLIDER = {
    "reference": between(-1, 1),
    "subevents": {"a": between(-1, -0.6), "c": between(-0.4, 0.4), "b": between(0.6, 1)},
    "methods": {
        "SP": ScalarProduct("a", "b"),
        "gap": dirflow.ThreeParticle("a", "b", "c", symmetric=True),
    },
    "bins": {"outer": between(0.8, 1), "inside": between(0.2, 0.4)},
}
#: The number of particles, dv1/dy, the analysis, and a value that the recoil moves far.
SYSTEMS = {
    "fixed target": (150, 0.24, FIXED_TARGET, ("v2{SP}", 1.2)),
    "weak v1": (400, 0.08, FIXED_TARGET, ("v1{2}", 0.68)),
    "collider": (400, 0.08, COLLIDER, ("v1{SP}", 1.18)),
}


@cache
def collision_of(number, slope):
    return Collision(number, slope * conserving.Y, 0.1 * PT)


def over_the_truth(result, collision, analysis, efficiency, w1=conserving.Y):
    def true(n, select, weight=1):
        return collision.flow(n, np.ravel(select(POINTS).to_numpy()) * efficiency, weight)

    v1, v2 = true(1, analysis["reference"], w1), true(2, analysis["reference"], PT)
    of_sides = np.sqrt(np.prod([true(1, analysis["subevents"][x], w1) for x in "ab"]))
    found = {f"v1{{{k}}}": result.v1[k].value / v1 for k in (2, 3)}
    found |= {f"v2{{{k}}}": result.v2[k].value / v2 for k in (2, "SP")}
    found |= {f"v1{{{k}}}": result.v1[k].value / of_sides for k in ("SP", "gap")}
    for name, select in analysis["bins"].items():
        spectrum = result.spectra[name]
        found |= {(name, k): spectrum.v1[k].value / true(1, select) for k in (2, 3, "SP", "gap")}
        found |= {(name, "v2", k): spectrum.v2[k].value / true(2, select) for k in (2, "SP")}
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "detector"),
    [
        *((system, "even") for system in SYSTEMS),
        ("fixed target", "hole"),
        ("weak v1", "hole on one side"),
        ("collider", "hole that moves"),
        ("weak v1", "sector that dies on one side"),
    ],
)
def test_against_exact_momentum_conservation(system, detector):
    number, slope, analysis, (moved, to) = SYSTEMS[system]
    collision, efficiencies = collision_of(number, slope), DETECTORS[detector]
    sums = conserving_sums(collision, efficiencies, **analysis)
    before, after = (
        over_the_truth(FlowResult(sums, x), collision, analysis, np.mean(efficiencies, axis=0))
        for x in (Extraction(), Extraction(recoil=collision.k))
    )
    assert before[moved] == pytest.approx(to, abs=0.03)
    assert after == pytest.approx(dict.fromkeys(after, 1), abs=0.01)


@pytest.mark.slow
def test_w1_must_follow_v1_in_pt():
    collision = Collision(400, 0.13 * conserving.Y * PT, 0.1 * PT)

    def corrected(w1, values):
        sums = conserving_sums(collision, [EVEN], w1=w1, **FIXED_TARGET)
        result = FlowResult(sums, Extraction(recoil=collision.k))
        return over_the_truth(result, collision, FIXED_TARGET, EVEN, values)

    left = corrected("y", conserving.Y)
    found = left["v1{3}"], left["v1{gap}"], left["v2{SP}"]
    assert found == pytest.approx((0.983, 0.971, 0.963), abs=0.001)
    following = corrected(lambda p: p.y * p.pt, conserving.Y * PT)
    assert following == pytest.approx(dict.fromkeys(following, 1), abs=0.01)


def thermal(slope=0.24, multiplicity=150, **options):
    species = [
        Species(211, v1=lambda y, pt: slope * y, v2=lambda y, pt: np.minimum(0.15 * pt, 0.3))
    ]
    return Toy(species, multiplicity, conserve_momentum="statistical", **options)


FORWARD = hist.axis.Regular(6, -0.2, 1, name="y")


def on_fixed_target(**options):
    analysis = {
        "reference": FIXED_TARGET["reference"],
        "spectra": {"all": Spectrum(FORWARD)},
        "subevents": {name: Subevent(x) for name, x in FIXED_TARGET["subevents"].items()},
        "methods": {"SP": ScalarProduct("a", "b", "c")},
        "recoil": "pt",
    }
    return flow(**analysis | options)


@pytest.fixture(scope="module")
def conserving_events():
    """With 100 particles in the first class and 50 in the second, so that K is 54 and 27."""
    rings = [ForwardDetector("East", 8, 60, -0.3), ForwardDetector("West", 8, 60, 0.3)]
    parts = [thermal(0.3, n, forward=rings).generate(10_000, seed=n) for n in (100, 50)]
    return ak.concatenate(
        [ak.with_field(x, 10 + 40 * k, "centrality") for k, x in enumerate(parts)]
    )


@pytest.fixture(scope="module")
def sums(conserving_events):
    return on_fixed_target(centrality=CENTRALITY).process(conserving_events)["events"]["sums"]


@pytest.fixture(scope="module")
def fitted_k(sums):
    return FlowResult(sums, Extraction()).fit_recoil("all", 2)


K = [54, 27]


def test_the_toy_conserves_momentum_and_keeps_its_twins():
    tracks = thermal(multiplicity=(60, 0), pair_fraction=1).generate(300, seed=1).Track
    assert ak.max(abs(ak.sum(tracks.pt * np.exp(1j * tracks.phi), axis=1))) < 1e-4
    crowded = tracks[ak.num(tracks) > 20]
    np.testing.assert_allclose(crowded.phi[:, 0], crowded.phi[:, 1], atol=1e-6)
    assert len(thermal().generate(0)) == 0


@pytest.mark.slow
def test_a_fitted_k_is_the_true_one_and_cures_the_flow(sums, fitted_k):
    with pytest.warns(FlowWarning) as caught:
        biased = dirflow.extract(sums)
    texts = {x.message.code: str(x.message) for x in caught}
    assert "recoil=result.fit_recoil(spectrum, order)" in texts["momentum-conservation"]
    assert np.all(biased.v1[2].value < 0.95 * 0.3 * 0.28)

    assert_agrees(fitted_k, K, 0.05)
    k = biased.fit_recoil("all", "SP")
    assert_agrees(k, K, 0.07)
    cured = dirflow.extract(sums, Extraction(recoil=k))
    for order in (2, 3, "SP"):
        assert_agrees(cured.spectra["all"].v1[order], 0.3 * FORWARD.centers, 0.1)
    assert_agrees(cured.v1[2], 0.3 * 0.28, 0.02)
    # The fit does not depend on the K that the result has.
    np.testing.assert_allclose(cured.fit_recoil("all", 2).value, fitted_k.value)


def test_a_fit_of_k_weighs_a_rare_species_less_than_a_common_one(conserving_events):
    tracks = conserving_events.Track
    is_rare = ak.local_index(tracks.pt) < 2
    events = ak.with_field(conserving_events, 1 * is_rare, ("Track", "kind"))
    spectra = {
        "both": Spectrum(FORWARD, hist.axis.IntCategory([0, 1], name="kind")),
        "common": Spectrum(FORWARD, select=lambda p: p.kind == 0),
        "rare": Spectrum(FORWARD, select=lambda p: p.kind == 1),
    }
    analysis = on_fixed_target(centrality=CENTRALITY, spectra=spectra, methods={})
    result = FlowResult(analysis.process(events)["events"]["sums"], Extraction())
    both, common, rare = (result.fit_recoil(name, 2) for name in spectra)
    assert np.all(rare.error > 2 * common.error)
    assert np.all(both.error < 1.1 * common.error)
    assert_agrees(both, K, 0.05)


def test_a_fitted_k_stays_correlated_with_the_flow(sums, fitted_k):
    def intercept(recoil):
        spectrum = dirflow.extract(sums, Extraction(recoil=recoil)).spectra["all"]
        return spectrum.fit_slope(order=2, intercept=True).intercept

    fitted, fixed = intercept(fitted_k), intercept(list(fitted_k.value))
    assert np.all(np.abs(fitted.value) < 0.05 * fixed.error)
    assert np.all(fitted.error < 0.05 * fixed.error)


def test_the_errors_of_k_and_of_v2_are_independent(sums):
    def v1(recoil, v2):
        return FlowResult(sums, Extraction(recoil=recoil, v2=v2)).spectra["all"].v1[3]

    plain, both = v1(K, (0.08, 0)), v1((K, 9), (0.08, 0.004))
    by_k = (v1([x + 0.009 for x in K], (0.08, 0)).value - plain.value) * 1000
    by_v2 = (v1(K, (0.080004, 0)).value - plain.value) * 1000
    assert np.abs(by_k / plain.error).max() > 0.5
    expected = np.sqrt(plain.error**2 + by_k**2 + by_v2**2)
    np.testing.assert_allclose(both.error, expected, 0.003)
    # Arithmetic knows that both come from the same K.
    np.testing.assert_allclose((both - v1((K, 9), (0.08, 0))).error, np.abs(by_v2), 0.01)


def test_recoil_changes_no_other_sum_and_leaves_spectators_alone(conserving_events):
    options = {"subevents": SPECTATORS, "methods": {"SP": ScalarProduct("east", "west")}}
    events = conserving_events[:4000]
    with_it, without = (
        on_fixed_target(recoil=x, **options).process(events)["events"]["sums"] for x in ("pt", None)
    )
    assert set(with_it.arrays) - set(without.arrays) == {"recoil:reference", "bin_recoil:all"}
    for name, array in without.arrays.items():
        np.testing.assert_array_equal(with_it.arrays[name], array)
    corrected, plain = FlowResult(with_it, Extraction(recoil=54)), FlowResult(without, Extraction())
    for measured in (lambda r: r.spectra["all"].v1["SP"], lambda r: r.v2["SP"], lambda r: r.v1[4]):
        np.testing.assert_allclose(measured(corrected).value, measured(plain).value, 1e-6)
    with pytest.raises(ValueError, match=r"order 'SP', but needs.*choose from \[2, 3\]"):
        corrected.fit_recoil("all", "SP")


def test_the_averages_follow_regrouping(events):
    def corrected(sums):
        result = FlowResult(sums, Extraction(recoil=60))
        return [
            result.v1[2].value,
            *(x.v1[k].value for x in result.spectra.values() for k in (2, 3)),
        ]

    def sums_of(*axes, **options):
        # The protons are sparse, and are filled together with the pions.
        spectra = {
            "protons": Spectrum(*axes, select=protons),
            "pions": Spectrum(*axes, select=lambda p: (p.pdg == 211) & (p.pt < 0.15)),
        }
        return on_fixed_target(spectra=spectra, **options).process(events)["events"]["sums"]

    fine = sums_of(FORWARD, hist.axis.Variable([0, 0.1, 99], name="pt"), centrality=CENTRALITY)
    for name in ("protons", "pions"):
        fine = fine.project(name, "y").rebin(name, y=3)
    direct = sums_of(hist.axis.Regular(2, -0.2, 1, name="y"))
    for found, expected in zip(corrected(fine.merge_classes()), corrected(direct), strict=True):
        np.testing.assert_allclose(found, expected, 1e-7)


def test_a_sign_turns_the_recoil_over_too(conserving_events):
    spectra = {
        "backward": Spectrum(select=lambda p: p.y < -0.3),
        "signed": Spectrum(select=lambda p: p.y < -0.3, sign="y"),
    }
    sums = on_fixed_target(spectra=spectra).process(conserving_events[:3000])["events"]["sums"]
    backward, signed = FlowResult(sums, Extraction(recoil=54)).spectra.values()
    for order in (2, 3, "SP"):
        assert signed.v1[order].value == pytest.approx(-backward.v1[order].value, rel=1e-6)
    assert signed.v2["SP"].value == pytest.approx(backward.v2["SP"].value, rel=1e-6)


@expecting("variation-loses-choice", "momentum-conservation", "offset-at-midrapidity", "bad-fit")
@pytest.mark.slow
def test_with_systematics(conserving_events):
    nominal = on_fixed_target(methods=None, extraction=Extraction(recoil=(54, 1)))
    variations = {
        "pT cut": [{"reference": lambda p: (p.y > 0.2) & (p.pt > 0.3)}],
        "K": [{"extraction": replace(nominal.extraction, recoil=40)}],
        "none": [{"extraction": Extraction()}],
    }
    study = finish(dirflow.Systematics(nominal, variations), conserving_events[:10_000])
    assert any("loses the nominal's recoil=(54.0, 1.0)" in x for x in study["systematics"].warnings)

    def at_midrapidity(systematics):
        return systematics.budget(lambda r: r.spectra["all"].v1[2][0]).differences

    shifts = at_midrapidity(study["systematics"])
    assert abs(shifts["pT cut"][0].value) < 3 * shifts["pT cut"][0].error < 0.005
    assert shifts["K"][0].value > 0.008

    def refitted(result):
        k = result.fit_recoil("all", 2)
        return dirflow.extract(result.sums, replace(result.extraction, recoil=k))

    assert at_midrapidity(study["systematics"].map(refitted))["K"][0].value == pytest.approx(0)


@pytest.mark.parametrize("recoil", [54, K, (K, 2), "fitted"])
def test_k_is_stored(sums, fitted_k, recoil, tmp_path):
    result = FlowResult(sums, Extraction(recoil=fitted_k if recoil == "fitted" else recoil))
    dirflow.save(result, tmp_path / "out")
    for opened in (dirflow.load(tmp_path / "out"), pickle.loads(pickle.dumps(result))):
        assert opened.extraction == result.extraction == replace(opened.extraction)
        assert hash(opened.extraction) == hash(result.extraction)
        assert opened.sums == sums
    assert len(repr(result.extraction)) < 250


def test_what_is_not_corrected_says_so(events):
    spectra = {"all": Spectrum(Y, orders=[4])}
    with pytest.warns(FlowWarning, match="orders= of 'all' are not corrected"):
        out = finish(flow(recoil="pt", spectra=spectra, extraction=Extraction(recoil=90)), events)
    rows = dirflow.export.to_dataframe(out)
    marked = rows[rows.label.str.endswith(", not corrected for the recoil")]
    assert set(marked.quantity) == {"v1{4}", "v2{4}", "v1{5}", "dv1/dy{4}"}
    text = repr(out["result"])
    assert text.count("] not corrected for the recoil") == 3
    assert "recoil of 'reference', with K = 90. Cumulants and correlations are as measured" in text


def test_a_class_without_k_has_no_corrected_flow(sums):
    with expecting("no-value"):
        result = dirflow.extract(sums, Extraction(recoil=[54, np.nan]))
    for estimate in (
        result.v1[2],
        result.v1[3],
        result.v1["SP"],
        result.spectra["all"].v1[2][:, 0],
    ):
        assert estimate.valid.tolist() == [True, False]
        assert "the recoil is unknown" in estimate.reason[1]
    assert result.v2[4].valid.all()


def test_a_k_that_cannot_be_fitted_has_a_reason(events):
    def fitted(order, **options):
        analysis = flow(recoil="pt", subevents=GAPS, spectra={"all": Spectrum(Y)}, **options)
        result = FlowResult(analysis.process(events)["events"]["sums"], Extraction())
        return result.fit_recoil("all", order)

    assert "hardly depends on K" in fitted(2).reason
    decays = Toy(multiplicity=100, pair_fraction=0.5).generate(2000)
    result = FlowResult(on_fixed_target().process(decays)["events"]["sums"], Extraction())
    k = result.fit_recoil("all", 2)
    assert "shows no recoil" in k.reason
    with pytest.raises(ValueError, match=r"shows no recoil.*has no value"):
        Extraction(recoil=k)


def test_unusable_momenta(events):
    def averages(recoil):
        return flow(recoil=recoil).process(events)["events"]["sums"].arrays["recoil:reference"]

    only_pions = flow(recoil="pt", reference=lambda p: p.pdg == 211).process(events)
    expected = only_pions["events"]["sums"].arrays["recoil:reference"]
    for missing in (np.nan, np.inf, -999, 999):
        found = averages(lambda p, x=missing: ak.where(p.pdg == 211, p.pt, x))
        np.testing.assert_allclose(found, expected, 1e-9)
    with pytest.raises(ValueError, match=r"recoil= is negative \(-0.99.*absolute value"):
        averages("y")


def test_mistakes_are_named(sums, output):
    with pytest.raises(ValueError, match=r"sums lack: give the processor recoil='pt'"):
        flow(extraction=Extraction(recoil=80))
    with pytest.raises(ValueError, match=r"sums lack: give the processor recoil='pt'"):
        output["result"].fit_recoil("protons", 2)
    with pytest.raises(TypeError, match="column of the particles' pT"):
        flow(recoil=True)
    with pytest.raises(ValueError, match=r"subevents\['a'\] has a recoil=.*to the processor"):
        flow(subevents={"a": Subevent(recoil="pt")})
    for impossible in (0, -3, (80, -1), "pt", (1, 2, 3), [[1]], True, np.nan):
        with pytest.raises(ValueError, match=r"^recoil="):
            Extraction(recoil=impossible)
    with pytest.raises(ValueError, match=r"lists 3 numbers.*2 centrality classes"):
        dirflow.extract(sums, Extraction(recoil=[1, 2, 3]))
    with pytest.raises(ValueError, match="looks like the K of the two classes"):
        dirflow.extract(sums, Extraction(recoil=(54, 27)))
    with pytest.raises(ValueError, match=r"spectrum 'none'.*choose from \['all'\]"):
        FlowResult(sums, Extraction()).fit_recoil("none", 2)
    with pytest.raises(ValueError, match="conserve_momentum='yes' is not a choice"):
        Toy(conserve_momentum="yes")
    codes = [x.code for x in FlowResult(sums, Extraction(recoil=5)).warnings]
    assert codes[0] == "impossible-k"
    analytic = Extraction(recoil=(K, 1), errors="analytic")
    assert any("leave out that of K" in x for x in FlowResult(sums, analytic).warnings)
