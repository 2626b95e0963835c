"""What users see of methods: warnings, errors, tables, plots, exports and files."""

import pickle

import awkward as ak
import numpy as np
import pytest
import uproot
import yaml
from coffea.processor import accumulate
from helpers import (
    CENTRALITY,
    GAPS,
    SPECTATORS,
    Y,
    assert_same,
    expecting,
    finish,
    flow,
    measure,
    run,
)

import coffea_dirflow as dirflow
from coffea_dirflow import (
    Extraction,
    Plane,
    QVector,
    ReactionPlane,
    ScalarProduct,
    Spectrum,
    Subevent,
    ThreeParticle,
)
from coffea_dirflow.plot.report import write_report
from coffea_dirflow.toy import ForwardDetector, Species, Toy

GAP = ThreeParticle("back", "front", "mid", symmetric=True)
SP, TRUE = ScalarProduct("east", "west"), ReactionPlane("reaction_plane")


def toy_events(slope=0.2, v2=0.15, spectators=(-0.3, 0.3), count=6000, channels=8):
    rings = [
        ForwardDetector(x, channels, 30, v)
        for x, v in zip(("East", "West"), spectators, strict=True)
    ]
    species = [Species(211, v1=lambda y, pt: slope * y, v2=v2)]
    return Toy(species, 120, forward=rings).generate(count, seed=1)


def measured(events, method, subevents=None, **options):
    subevents = GAPS | SPECTATORS | (subevents or {})
    spectra = {"all": Spectrum(Y)}
    return measure(events, subevents=subevents, methods={"m": method}, spectra=spectra, **options)


def said(result):
    """All that it says about the method."""
    return " ".join(x for x in result.warnings if "method 'm'" in x)


@pytest.mark.parametrize("method", [GAP, SP, TRUE], ids=repr)
def test_a_sound_measurement_is_quiet(method):
    assert measured(toy_events(), method).warnings == ()


@pytest.mark.parametrize(
    "method",
    [
        GAP,
        SP,
        ScalarProduct("east", "west", "front"),
        ThreeParticle("east", "west", "front", symmetric=False),
    ],
    ids=repr,
)
@expecting("asymmetric-sides", "opposite-sides")
def test_opposite_signs(method):
    turned = {"back": Subevent(lambda p: p.y < -0.5, w1=1)}
    result = measured(toy_events(spectators=(0.3, 0.3)), method, turned)
    assert "opposite signs" in said(result)
    assert "w1" in said(result)
    assert "v2_sign" not in said(result)
    assert result.v1["m"].reason
    assert np.isnan(result.spectra["all"].v1["m"].value).all()


@expecting("asymmetric-sides", "bad-fit")
def test_false_symmetry():
    unequal = {
        "back": Subevent(lambda p: p.y < -0.3, w1=-0.3),
        "mid": Subevent(lambda p: (p.y > 0) & (p.y < 0.5)),
    }
    events = toy_events(spectators=(-0.3, 0.2), count=12_000)
    assert "symmetric=False" in said(measured(events, GAP, unequal))
    assert (
        said(measured(events, ThreeParticle("back", "front", "mid", symmetric=False), unequal))
        == ""
    )
    assert "third subevent" in said(measured(events, SP))
    assert said(measured(events, ScalarProduct("east", "west", "front"))) == ""


@expecting("overlapping-subevents")
def test_overlap():
    wide = {"mid": Subevent(lambda p: (p.y > -0.4) & (p.y < 0.51))}
    assert "subevents 'front' and 'mid' share particles" in said(measured(toy_events(), GAP, wide))


@expecting("low-resolution")
def test_resolution_compatible_with_zero():
    result = measured(toy_events(spectators=(0, 0)), SP)
    assert "compatible with 0" in said(result)
    assert result.v1["m"].high > 0
    no_flow_in_third = ScalarProduct("east", "west", "even")
    text = said(measured(toy_events(), no_flow_in_third, {"even": Subevent(w1=1)}))
    assert "not their ratio" in text


@pytest.mark.parametrize("method", [GAP, SP, TRUE], ids=repr)
@expecting("contradicted-sign", "wrong-v2-sign")
def test_sign_of_v2(method):
    result = measured(toy_events(v2=-0.15), method)
    assert "Extraction(v2_sign=-1)" in said(result)
    assert dirflow.extract(result.sums, Extraction(v2_sign=-1)).warnings == ()
    text = said(measured(toy_events(), method, extraction=Extraction(v2_sign=-1)))
    assert "Extraction(v2_sign=1)" in text
    if method is not GAP:
        assert result.v2["m"].high < 0


@expecting("contradicted-sign")
def test_sign_of_v1():
    events = toy_events(slope=-0.2)
    result = measured(events, TRUE)
    assert "Extraction(v1_sign=-1)" in said(result)
    assert said(dirflow.extract(result.sums, Extraction(v1_sign=-1))) == ""
    result = measured(events, SP)
    assert "turn over the w1 of the reference" in said(result)
    assert result.spectra["all"].fit_slope(order="m").slope.high < 0
    turned = measured(events, SP, w1=lambda p: -p.y)
    assert turned.warnings == ()
    assert turned.spectra["all"].fit_slope().slope.high < 0


@expecting("low-resolution", "no-real-root", "weak-flow")
def test_the_sign_of_v2_comes_before_a_limit():
    """Of these samples without directed flow, some lean either way."""
    toy, leaning = Toy([Species(211, v2=0.15)], 100), 0
    for seed in range(8):
        result = measure(toy.generate(1500, seed), subevents=GAPS, methods={"m": GAP})
        for key, name in ((3, "v1{3} has no real root"), ("m", "v1{m} has no real root")):
            if np.isnan(result.v1[key].value):
                (text,) = (x for x in result.warnings if name in x)
                assert text.index("v2_sign=-1") < text.index("limit")
                leaning += 1
    assert leaning > 3


@pytest.mark.parametrize(
    ("options", "in_use"),
    [
        ({"extraction": Extraction(v2=2)}, "v2=2"),
        ({"extraction": Extraction(v2=(0.01, 0.01))}, "v2=(value"),
        ({"extraction": Extraction(errors="analytic")}, "errors='analytic'"),
        ({"extraction": Extraction(v2_sign=-1)}, "v2_sign=-1"),
        ({}, "such as the rapidity"),
    ],
)
@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2", "nonflow-in-v2", "weak-flow")
def test_no_advice_to_use_what_is_in_use(options, in_use):
    toy = Toy([Species(211)], 30)
    texts = [x for seed in range(10) for x in measure(toy.generate(100, seed), **options).warnings]
    assert len(texts) > 10
    assert [x for x in texts if in_use in x] == []


@expecting("no-value")
def test_a_plane_that_is_not_uniform():
    result = measured(toy_events(), ReactionPlane(lambda events: events.reaction_plane % np.pi))
    assert "rotate=True" in said(result)
    for estimate in (result.v1["m"], result.v2["m"], result.spectra["all"].v1["m"][0]):
        assert np.isnan(estimate.value)
        assert "not uniform" in estimate.reason


@expecting("changing-detector")
def test_a_vector_from_an_uneven_detector():
    events = toy_events(channels=2)
    for name, sign in (("East", -1), ("West", 1)):
        events[f"{name}_y"] = sign * ak.sum(events[name].signal * np.sin(events[name].phi), axis=1)
    vectors = {x.lower(): QVector(0, f"{x}_y") for x in ("East", "West")}
    assert "give the channels as a Subevent" in said(measured(events, SP, vectors))


@pytest.mark.parametrize("method", [GAP, SP, TRUE], ids=repr)
@pytest.mark.parametrize("count", [0, 1, 3])
@expecting(
    "bins-without-gap",
    "few-events",
    "imprecise-v2",
    "low-resolution",
    "no-events",
    "no-real-root",
    "no-value",
    "sparse-bins",
)
def test_whatever_has_no_value_has_a_reason(method, count):
    result = measured(toy_events(count=count), method, centrality=CENTRALITY)
    for holder in (result, result.spectra["all"]):
        for estimate in (*holder.v1.values(), *holder.v2.values()):
            finite = np.isfinite(estimate.value) & np.isfinite(estimate.error)
            assert np.all(finite | (estimate.reason != ""))
    assert "v1{m}" in repr(result)


@expecting("no-events")
def test_an_empty_subevent():
    result = measured(toy_events(count=400), GAP, {"mid": Subevent(0)})
    assert "select=" in said(result)
    assert "no event has particles" in result.spectra["all"].v1["m"].reason[0]
    assert result.sums.cutflow["methods['m'] events_without_tuple"] == 400


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: ThreeParticle("a", "b", "c"), "symmetric"),
        (lambda: ThreeParticle("a", "b", "c", symmetric="no"), "give True or False"),
        (lambda: ThreeParticle("a", "b", "c", symmetric=True, v2=3), "give 4 or 2"),
        (lambda: ScalarProduct("a", Subevent()), "names of subevents"),
        (lambda: ScalarProduct("a", "b", harmonic=3), "give 1 or 2"),
        (lambda: ReactionPlane(None), "no column"),
        (lambda: Spectrum(Y, orders=(6,)), r"\(4, 5\)"),
        (lambda: flow(methods=[SP]), "must map names"),
        (lambda: flow(methods={"3": TRUE}), "not a number"),
        (lambda: flow(methods={"m": SP}, subevents={"eest": Subevent()}), "Did you mean 'eest'"),
    ],
)
def test_bad_definitions(make, text):
    with pytest.raises((TypeError, ValueError), match=text):
        make()


@pytest.mark.parametrize(
    ("method", "text"),
    [
        (ScalarProduct("q", "q"), "correlate it with itself"),
        (ScalarProduct("q", "back", harmonic=2), "holds only 1"),
        (ScalarProduct("psi2", "back"), "multiple of 2"),
        (ThreeParticle("back", "front", "psi2", symmetric=True), "symmetric=True and v2=2"),
        (ThreeParticle("q", "front", "mid", symmetric=True, v2=2), "use v2=4"),
    ],
)
def test_what_is_given_must_fit(method, text):
    given = {"q": QVector("x", "y"), "psi2": Plane("psi", 2)}
    with pytest.raises(ValueError, match=text):
        flow(subevents=GAPS | given, methods={"m": method})


def test_the_same_tracks_under_another_name_are_refused(events):
    again = {"front": Subevent(lambda p: p.y > 0.5, particles=lambda events: events.Track)}
    with pytest.raises(ValueError, match="hold the same particles"):
        measure(events, subevents=GAPS | again, methods={"m": ScalarProduct("back", "front")})


def analysis(**options):
    methods = {"gap": GAP, "S$P_": ScalarProduct("back", "front"), "true": TRUE}
    spectra = {"all": Spectrum(Y, orders=(4, 5))}
    return flow(subevents=GAPS, methods=methods, spectra=spectra, centrality=CENTRALITY, **options)


@pytest.fixture(scope="module")
def out(events):
    return {"events": finish(analysis(), events)}


@expecting("no-formula-errors")
def test_analytic_errors_are_said_not_to_exist(out):
    usual = out["events"]["result"]
    result = dirflow.extract(usual.sums, Extraction(errors="analytic"))
    (text,) = (x for x in result.warnings if "no analytic errors" in x)
    assert "'gap'" in text
    assert "orders=" in text
    for pick in (
        lambda x: x.v1["gap"],
        lambda x: x.spectra["all"].v1[5],
        lambda x: x.spectra["all"].fit_slope(order="gap").slope,
    ):
        assert np.array_equal(pick(result).error, pick(usual).jackknife_error)
        assert np.isnan(pick(result).analytic_error).all()


def test_every_order_takes_the_keys(out):
    result = out["events"]["result"]
    spectrum = result.spectra["all"]
    for key in ("gap", ("gap", "back"), 4):
        estimate = spectrum.v1[key]
        assert np.array_equal(spectrum.to_hist(order=key).values(), estimate.value)
        variances = np.einsum("caa->ca", spectrum.covariance(order=key))
        assert variances == pytest.approx(estimate.error**2)
        line = dirflow.plot.spectra(result, order=key, fit=True, at={"centrality": 1}).containers[0]
        assert np.array_equal(line.lines[0].get_ydata(), estimate.value[1])
    excess = result.v1["true"].value ** 2 - result.v1[2].value ** 2
    assert result.nonflow(order="true").value == pytest.approx(result.multiplicity * excess)
    with pytest.raises(KeyError, match="'gap'"):
        result.v1["gapp"]
    with pytest.raises(ValueError, match="'gap'"):
        spectrum.fit_slope(order="gapp")


@pytest.mark.slow
def test_tables_plots_and_the_report(out, tmp_path):
    result = out["events"]["result"]
    write_report(out, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for text in (repr(result), result._repr_html_(), page, repr(result.spectra["all"])):
        assert all(x in text for x in ("v1{gap}", "v1{S$P_, front}", "v2{true}", "v1{5}"))
    assert "v2 of all by each method" in page
    for ax in (
        dirflow.plot.centrality(result),
        dirflow.plot.spectra(result, order=[3, "gap", "true"]),
    ):
        labels = " ".join(x.get_text() for x in ax.get_legend().get_texts())
        assert "{gap}" in labels
        assert "{true}" in labels


def test_exports(out, tmp_path):
    result = out["events"]["result"]
    expected = result.spectra["all"].v1["gap", "back"].value
    table = dirflow.export.to_dataframe(out).set_index(["spectrum", "quantity"]).sort_index()
    assert np.array_equal(table.loc["all", "v1{gap, back}"].value, expected.ravel())
    assert np.array_equal(table.loc["", "v2{true}"]["count"], result.method_events["true"])
    dirflow.export.to_root(out, tmp_path / "out.root")
    with uproot.open(tmp_path / "out.root") as file:
        assert np.array_equal(file["events/all/v1_gap_back"].values(), expected)
    dirflow.export.to_hepdata(out, tmp_path / "hepdata")
    columns = yaml.safe_load((tmp_path / "hepdata/events_all.yaml").read_text())
    assert {"v1{gap}", "v2{4}"} <= {x["header"]["name"] for x in columns["dependent_variables"]}


@pytest.mark.slow
@expecting("bins-without-gap", "few-events", "low-resolution", "sparse-bins")
def test_files_pickles_and_merging(out, events, tmp_path):
    result = out["events"]["result"]
    dirflow.save(out, tmp_path / "out.dirflow")
    parts = accumulate(analysis().process(x) for x in (events[:1000], events[1000:]))
    for again in (dirflow.load(tmp_path / "out.dirflow"), pickle.loads(pickle.dumps(out)), parts):
        assert_same(dirflow.extract(again["events"]["sums"]), result)
    spectrum = pickle.loads(pickle.dumps(result.spectra["all"]))
    assert np.array_equal(spectrum.v1["gap"].value, result.spectra["all"].v1["gap"].value)
    other = ThreeParticle("back", "front", "mid", symmetric=False)
    first, second = (measured(toy_events(count=9), x).sums for x in (GAP, other))
    with pytest.raises(ValueError, match=r"methods\['m'\] is ThreeParticle"):
        first + second


@pytest.mark.slow
def test_workers_and_chunks_do_not_matter(files, two_workers):
    whole = run(analysis(), files)["events"]["result"]
    parts = run(analysis(), files, two_workers, chunksize=400)["events"]["result"]
    assert_same(parts, whole)
