"""Correlations have all that the default sums have, and say what is wrong with a request."""

import copy
import runpy

import awkward as ak
import coffea.util
import hist
import numpy as np
import pytest
import uproot
import yaml
from coffea.processor import accumulate
from helpers import (
    CENTRALITY,
    PT,
    ROOT,
    Y,
    assert_same,
    expecting,
    finish,
    flow,
    measure,
    protons,
    run,
    sample,
)
from hepdata_validator.full_submission_validator import FullSubmissionValidator

import coffea_dirflow as dirflow
from coffea_dirflow import Plane, QVector, Spectrum, Subevent, export
from coffea_dirflow.cli import main

SUBEVENTS = {
    "back": Subevent(lambda p: p.y < -0.5),
    "mid": Subevent(lambda p: abs(p.y) < 0.6, particle_weight="pt"),
    "front": Subevent(lambda p: p.y > 0.5),
    "rare": Subevent(lambda p: p.pt > 3.5),
    "plane": Plane("reaction_plane"),
    "vector": QVector(lambda e: np.cos(e.reaction_plane), lambda e: np.sin(e.reaction_plane)),
}
CORRELATIONS = {
    "gap": [("back", 1), ("front", 1), ("mid", -2)],
    "hard": [("rare", 2), ("plane", -2)],
    "protons_gap": [("protons", 1), ("front", 1), ("mid", -2)],
    "true v1": [("protons", 1), ("vector", -1)],
}


def correlating(**options):
    defaults = {"spectra": {"protons": Spectrum(Y, select=protons)}, "centrality": CENTRALITY}
    return flow(**defaults | {"subevents": SUBEVENTS, "correlations": CORRELATIONS} | options)


@pytest.fixture(scope="module")
@expecting("few-events", "skipped-events")
def correlated(events):
    return finish(correlating(), events)


@pytest.mark.parametrize("method", [{}, {"multiplicity": 120, "r0": 0.5}])
@expecting("few-events", "skipped-events")
def test_the_default_analysis_is_left_as_it_is(events, method):
    options = {"reference": lambda p: p.pt > 0.2} | method
    alone = finish(correlating(subevents=None, correlations=None, **options), events)
    beside = finish(correlating(**options), events)
    assert_same(alone["result"], dirflow.extract(beside["sums"]), rtol=1e-11, correlations=False)
    assert beside["acceptance"] == alone["acceptance"]
    assert alone["cutflow"].items() <= beside["cutflow"].items()


@pytest.mark.parametrize("weighting", ["triplets", "events"])
@pytest.mark.parametrize("multiplicity", [None, 120])
@expecting("skipped-events")
def test_c3_and_d3_are_such_correlations(events, weighting, multiplicity):
    others = [("reference", 1), ("reference", -2)]
    result = measure(
        events,
        reference=lambda p: p.pt > 0.2,
        particle_weight=lambda p: 1 + p.pt,
        centrality=CENTRALITY,
        spectra={"s": Spectrum(PT, sign="y")},
        correlations={"c3": [("reference", 1), *others], "d3": [("s", 1), *others]},
        weighting=weighting,
        multiplicity=multiplicity,
    )
    c3, d3 = result.correlations.values()
    assert np.array_equal(c3.counts, result.events)
    assert np.array_equal(d3.counts, result.spectra["s"].counts)
    assert (c3.spectrum, d3.spectrum) == (None, "s")
    for ours, default in ((c3.cumulant, result.c3), (d3.cumulant, result.spectra["s"].d3)):
        np.testing.assert_allclose([ours.value, ours.error], [default.value, default.error], 1e-9)


@expecting("few-events", "no-events", "skipped-events", "weak-flow")
def test_events_that_the_reference_skips_still_count(events):
    options = {"w1": 1, "w2": 1, "spectra": {"protons": Spectrum(Y, select=protons)}}
    options["correlations"] = CORRELATIONS | {"mean": [("protons", 2)]}
    usual = finish(correlating(**options), events)["result"]
    for change in ({"reference": lambda p: p.pt < 0}, {"multiplicity": 1000}):
        result = finish(correlating(**options | change), events)["result"]
        assert result.events.sum() == 0
        assert "no result from the reference" in result.warnings[0]
        for ours, theirs in zip(*(x.correlations.values() for x in (result, usual)), strict=True):
            np.testing.assert_allclose(ours.cumulant.value, theirs.cumulant.value, 1e-9)
            # The subsamples differ, and an error from 32 of them is uncertain by 13%.
            assert np.mean(ours.cumulant.error / theirs.cumulant.error) == pytest.approx(1, abs=0.5)


@pytest.mark.slow
@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2", "skipped-events", "weak-flow")
def test_errors_match_the_spread_of_experiments():
    # Each class is one experiment; 100 of them know their spread to 7%.
    events = dirflow.toy.Toy(multiplicity=40).generate(60_000, seed=4)
    experiments = hist.axis.Regular(100, 0, 80, name="centrality")
    analytic = dirflow.Extraction(errors="analytic")
    result = finish(correlating(centrality=experiments, extraction=analytic), events)["result"]
    for name in ("gap", "protons_gap", "true v1"):
        found = result.correlations[name].cumulant
        pulls = (found.value - found.value.mean(axis=0)) / found.error
        assert np.std(pulls) == pytest.approx(1.03, abs=0.21), name
        assert np.isnan(found.analytic_error).all()


@pytest.mark.slow
@expecting("few-events", "skipped-events")
def test_chunks_and_workers_change_nothing(files, two_workers):
    whole = run(correlating(), files)["events"]
    split = run(correlating(), files[::-1], two_workers, chunksize=170)
    assert_same(split["events"]["result"], whole["result"])
    assert split["events"]["cutflow"] == whole["cutflow"]


@pytest.mark.slow
@expecting("few-events", "skipped-events")
def test_regrouping_equals_a_run_with_the_coarser_bins(events):
    def sums_with(centrality, *axes, select=None):
        spectra = {"protons": Spectrum(*axes, select=select), "gap": Spectrum(PT)}
        return finish(correlating(centrality=centrality, spectra=spectra), events)["sums"]

    classes = hist.axis.Variable([0, 10, 30, 50, 80], name="centrality")
    inner = hist.axis.Variable([10, 50], name="centrality")
    fine = sums_with(classes, PT, hist.axis.Regular(8, -1, 1, name="y")).rebin("protons", y=2)
    pairs = [
        (fine.merge_classes(inner), sums_with(inner, PT, Y)),
        (
            fine.merge_classes().project("protons", "y"),
            sums_with(None, Y, select=lambda p: p.pt < 3),
        ),
    ]
    for regrouped, direct in pairs:
        assert regrouped.cutflow == direct.cutflow
        assert_same(dirflow.extract(regrouped), dirflow.extract(direct))


@pytest.mark.parametrize("module", [dirflow, coffea.util])
def test_round_trip(correlated, tmp_path, module):
    module.save(correlated, str(tmp_path / "out"))
    loaded = module.load(str(tmp_path / "out"))
    assert loaded["sums"] == correlated["sums"]
    assert loaded["sums"].settings["correlations['gap']"] == CORRELATIONS["gap"]
    assert_same(loaded["result"], correlated["result"], rtol=0)
    doubled = (loaded + correlated)["result"].correlations["gap"]
    assert np.array_equal(doubled.counts, 2 * correlated["result"].correlations["gap"].counts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"correlations": None}, r"correlations is \['gap', .*\] in one and \[\]"),
        (
            {"correlations": CORRELATIONS | {"hard": [("rare", 2)]}},
            r"\['hard'\] is \[\('rare', 2\), ",
        ),
        ({"subevents": SUBEVENTS | {"mid": Subevent(w2=1)}}, r"\['mid'\] w2 is 'pt' in one and 1"),
        ({"subevents": SUBEVENTS | {"plane": Subevent()}}, "kind is 'Plane' in one and 'Subevent'"),
        (
            {"subevents": SUBEVENTS | {"plane": Plane("centrality", 2)}},
            "harmonic is 1 in one and 2",
        ),
    ],
)
@expecting("no-events")
def test_other_requests_do_not_merge(events, correlated, change, message):
    with pytest.raises(ValueError, match=message):
        correlated + finish(correlating(**change), events[:0])


@expecting("few-events", "skipped-events")
def test_the_order_of_names_does_not_matter(events, correlated):
    backwards = [dict(reversed(x.items())) for x in (SUBEVENTS, CORRELATIONS)]
    parts = correlating(), correlating(subevents=backwards[0], correlations=backwards[1])
    merged = accumulate(finish(x, events[k::2]) for k, x in enumerate(parts))
    assert_same(merged["result"], correlated["result"])


def test_cutflow_counts_each_correlation_alone(events, correlated):
    cutflow, result = correlated["cutflow"], correlated["result"]
    with_one = ak.sum(ak.any(events.Track.pt > 3.5, axis=1))
    assert 500 < with_one < 3000
    assert cutflow["correlations['hard'] events_used"] == with_one
    assert cutflow["correlations['hard'] events_without_tuple"] == len(events) - with_one
    assert cutflow["correlations['gap'] events_used"] == cutflow["events_used"] == len(events)
    left_out, too_few = result.warnings
    assert left_out.startswith("In the correlation 'hard', over 10% of the events cannot fill")
    assert too_few.startswith("centrality 0 to 30: In the correlation 'hard', too few events")


@expecting("few-events", "no-events", "skipped-events")
def test_a_correlation_without_events_says_why(events):
    subevents = SUBEVENTS | {"front": Subevent(lambda p: p.y > 5)}
    result = finish(correlating(subevents=subevents), events)["result"]
    for name in ("gap", "protons_gap"):
        assert np.isnan(result.correlations[name].correlator.value).all()
        assert "no event has particles for all" in result.correlations[name].cumulant.reason.flat[0]
    assert any("correlations 'gap', 'protons_gap', no event has" in x for x in result.warnings)
    nothing = finish(correlating(prepare=lambda e: e[e.centrality < 0]), events)["result"]
    assert "4,000 were cut" in nothing.correlations["gap"].cumulant.reason[0]


@expecting("identical-events", "no-v2")
def test_identical_reference_particles_are_warned_of():
    signal = np.random.default_rng(3).exponential(1, (1000, 16))
    phi = np.broadcast_to(np.linspace(-3, 3, 16), signal.shape)
    options = {"w1": 1, "w2": 1, "subevents": {"tiles": Subevent(particle_weight="signal")}}
    tiles = ak.Array({"Track": ak.zip({"phi": phi, "signal": signal})})
    result = measure(tiles, correlations={"c": [("tiles", 1), ("tiles", -1)]}, **options)
    assert not result.correlations["c"].cumulant.valid
    assert any("'c', many events share a jackknife subsample" in x for x in result.warnings)


@pytest.mark.parametrize("empty", [[], [[], []]])
@expecting("few-events", "no-events")
def test_collections_too_empty_to_have_fields(empty):
    towers = [[{"phi": 0.5}, {"phi": 1.5}]] * len(empty)
    options = {"spectra": {"s": Spectrum(Y, sign="y")}, "subevents": {"t": Subevent(particles="T")}}
    pairs = {"pair": [("t", 1), ("t", -1)], "binned": [("s", 1), ("t", -1)]}
    result = measure(ak.Array({"Track": empty, "T": towers}), correlations=pairs, **options)
    assert result.correlations["pair"].counts == len(empty)
    assert result.correlations["binned"].counts.sum() == 0
    if empty:
        assert result.correlations["pair"].correlator.value == pytest.approx(np.cos(1))
    neither = measure(ak.Array({"Track": empty, "T": empty}), correlations=pairs, **options)
    assert neither.sums.cutflow["correlations['pair'] events_without_tuple"] == len(empty)


@expecting("absurd-values", "few-events", "skipped-events", "unusable-input")
def test_unusable_entries_are_left_out_of_their_subevent_alone(events):
    number = np.arange(len(events))
    plane = np.select([number < 10, number < 30, number < 60], [np.nan, np.inf, -999], 0.5)
    spoilt = ak.with_field(events, ak.mask(plane, number != 99), "reaction_plane")
    subevents = SUBEVENTS | {"mid": Subevent(w2=lambda p: ak.where(p.pt > 3, np.nan, 1))}
    subevents["vector"] = QVector("reaction_plane", 0)
    output = finish(correlating(subevents=subevents), spoilt)
    assert {key: n for key, n in output["cutflow"].items() if "particles_not" in key and n} == {
        "subevents['mid'] particles_not_finite": ak.sum(events.Track.pt > 3),
        "subevents['plane'] particles_not_finite": 20,
        "subevents['plane'] particles_not_radians": 30,
        "subevents['vector'] particles_not_finite": 20,
    }
    assert output["cutflow"]["correlations['true v1'] events_without_tuple"] == 31
    assert "30 entries of the subevent 'plane' with an angle" in output["result"].warnings[-1]
    subevents["mid"] = Subevent(lambda p: p.pt <= 3, w2=1)
    assert_same(output["result"], finish(correlating(subevents=subevents), spoilt)["result"])


@pytest.mark.slow
def test_tables(correlated, tmp_path, capsys):
    result = correlated["result"]
    gap, binned = result.correlations["gap"], result.correlations["protons_gap"]
    for text in (repr(result), result._repr_html_()):
        assert "back 1, front 1, mid -2" in text
        assert repr(gap.cumulant[1]) in text
        assert repr(binned.correlator[1, 3]) in text
    assert repr(gap.correlator[0]) in repr(gap)
    assert "'mid': Subevent(select='<function>'" in repr(correlating())

    dirflow.save(correlated, tmp_path / "out")
    assert main(["show", str(tmp_path / "out")]) == 0
    assert "correlations['protons_gap'] events used" in capsys.readouterr().out
    assert main(["show", str(tmp_path / "out"), "--spectrum", "protons"]) == 0
    assert repr(binned) in capsys.readouterr().out
    assert main(["report", str(tmp_path / "out")]) == 0
    assert repr(binned.cumulant[0, 0]) in (tmp_path / "out.html").read_text(encoding="utf-8")


@expecting("few-events", "skipped-events")
def test_exports(events, tmp_path):
    # Two names that a ROOT key cannot tell apart.
    output = finish(correlating(correlations=CORRELATIONS | {"true_v1": [("protons", 2)]}), events)
    found = output["result"].correlations
    table = export.to_dataframe(output)
    for name, correlation in found.items():
        rows = table[table.quantity == f"{name} correlator"]
        assert set(rows.spectrum) == {correlation.spectrum or ""}
        assert rows.value.tolist() == correlation.correlator.value.ravel().tolist()
        assert rows["count"].tolist() == correlation.counts.ravel().tolist()

    export.to_root({"AuAu": output}, tmp_path / "flow.root")
    file = uproot.open(tmp_path / "flow.root")
    keys = {"gap": "gap_cumulant", "true v1": "protons/true_v1_cumulant"}
    for name, key in (keys | {"true_v1": "protons/true_v1_cumulant_2"}).items():
        np.testing.assert_array_equal(file[f"AuAu/{key}"].values(), found[name].cumulant.value)
        np.testing.assert_allclose(file[f"AuAu/{key}"].errors(), found[name].cumulant.error)

    archive = export.to_hepdata({"AuAu": output}, tmp_path / "hepdata")
    assert FullSubmissionValidator().validate(archive=str(archive))
    table = yaml.safe_load((tmp_path / "hepdata/auau_integrated.yaml").read_text())
    values = {x["header"]["name"]: x["values"][0]["value"] for x in table["dependent_variables"]}
    assert values["gap cumulant"] == pytest.approx(found["gap"].cumulant.value[0], rel=1e-4)


WIDE = Spectrum(hist.axis.Regular(100, 0, 1, name="y"), hist.axis.Regular(50, 0, 1, name="pt"))


@pytest.mark.parametrize(
    ("slots", "options", "message"),
    [
        ([("bakc", 1)], {}, r"'x' names 'bakc'.*Did you mean 'back'\? Choose from \['reference'"),
        ([("vector", 1), ("vector", -1)], {}, "same QVector in two slots.*another detector"),
        ([("plane", 1), ("plane", 1)], {}, "same Plane in two slots.*sum of the harmonics"),
        (
            [("a", 1), ("b", -1)],
            {"subevents": {"a": QVector("x", "y"), "b": QVector("x", "y")}},
            "same QVector in two slots",
        ),
        ([("vector", -2)], {}, "holds only 1 and -1.*harmonic=2"),
        ([("p", 3)], {"subevents": {"p": Plane("psi", 2)}}, "multiple of 2"),
        ([("mid", 9)], {}, "harmonic 9.*from -8 to 8"),
        ([("mid", 0)], {}, "other than 0"),
        ([("mid", 1.5)], {}, "whole number"),
        ([("mid", 1)] * 9, {}, "9 slots.*1 to 8"),
        ([], {}, "0 slots"),
        (("mid", 1), {}, r"list of \(subevent, harmonic\)"),
        ([(1, "mid")], {}, r"list of \(subevent, harmonic\)"),
        ([("protons", 1), ("protons", -1)], {}, "differential in only one.*Subevent"),
        ([("mid", 1)], {"spectra": {"mid": Spectrum()}}, "both a subevent and a spectrum"),
        ([("mid", 1)], {"subevents": {"reference": Subevent()}}, "give it another"),
        ([("mid", 1)], {"subevents": {"mid": lambda p: p.y > 0}}, "Subevent, QVector or Plane"),
        ([], {"correlations": [("mid", 1)]}, "must map names to lists"),
        (
            [("wide", 8), *(("mid", -n) for n in range(1, 8))],
            {"spectra": {"wide": WIDE}},
            r"limit of 1 GiB.*the correlation 'x'.*y \(100 bins\).*fewer different slots",
        ),
    ],
)
def test_impossible_requests_are_refused_at_construction(slots, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        correlating(**{"correlations": {"x": slots}} | options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Subevent([1, 0]), "select=.* is no column"),
        (lambda: Subevent(particles=3), "collection name or a function"),
        (lambda: Subevent(particle_weight=-1), "negative"),
        (lambda: QVector("x", None), "y=None is no column"),
        (lambda: Plane("psi", harmonic=-2), "harmonic=-2.*from 1 to 8"),
    ],
)
def test_impossible_subevents(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    ("subevent", "message"),
    [
        (Subevent(particles="Tower"), "no field 'Tower'"),
        (Subevent("pt"), r"subevents\['a'\] select= gave the value"),
        (Subevent(lambda p: p.eta > 0), r"subevents\['a'\] select= have no field 'eta'"),
        (Subevent(particles=lambda e: e.Track[:5]), r"subevents\['a'\] particles= gave length 5"),
        (Subevent(particle_weight="y"), "negative .* of the subevent 'a'"),
        (Plane(lambda e: np.rad2deg(e.reaction_plane)), "subevent 'a' looks like degrees"),
        (QVector("centrality", lambda e: e.Track.y), r"subevents\['a'\] y=.*single real numbers"),
        (Subevent(particles=lambda e: e.Track), "'a' and 'reference' .* hold the same particles"),
        (Subevent(particles=lambda e: e.Track[e.Track.y > 0]), "hold the same particles"),
    ],
)
def test_bad_input_is_named_on_the_first_chunk(events, subevent, message):
    processor = flow(subevents={"a": subevent}, correlations={"x": [("a", 1), ("reference", -1)]})
    with pytest.raises(ValueError, match=message):
        processor.process(events[:200])


@expecting("few-events", "no-v2")
def test_collections_are_told_apart_by_their_particles_keyword():
    signal = np.random.default_rng(5).exponential(1, (300, 40))
    phi = np.broadcast_to(np.linspace(-3, 3, 40), signal.shape)
    events = ak.Array({"Track": ak.zip({"phi": phi, "signal": signal})})

    def tiles(events):
        return events.Track

    def correlator(first, second):
        subevents = {
            name: Subevent(particles=x, particle_weight="signal")
            for name, x in (("a", first), ("b", second))
        }
        options = {"subevents": subevents, "correlations": {"x": [("a", 1), ("b", -1)]}}
        # As it reaches a worker.
        processor = copy.deepcopy(flow(w1=1, w2=1, **options))
        return finish(processor, events)["result"].correlations["x"].correlator.value

    q, total, own = (signal * np.exp(1j * phi)).sum(1), signal.sum(1), (signal**2).sum(1)
    assert correlator(tiles, tiles) == pytest.approx(
        np.sum(abs(q) ** 2 - own) / sum(total**2 - own)
    )
    # Two detectors may have the same channels.
    assert correlator(tiles, "Track") == pytest.approx(np.sum(abs(q) ** 2) / sum(total**2))


@pytest.mark.parametrize("hits", [[0, 3000], [3000, 2, 0], [300, 0] * 9, [300, 300], [60] * 40])
@pytest.mark.parametrize("channels", [72, 3000])
@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2", "skipped-events")
def test_two_detectors_that_fire_together_are_not_taken_for_one(hits, channels):
    rng = np.random.default_rng(6)
    fired = [rng.permutation(3000)[:n] % channels * 2 * np.pi / channels for n in hits]
    events = ak.Array({"Track_phi": fired, "Hadronic_phi": fired})
    options = {"subevents": {"a": Subevent(particles="Hadronic")}, "w1": 1, "w2": 1}
    result = measure(events, correlations={"x": [("a", 1), ("reference", -1)]}, **options)
    assert result.correlations["x"].counts == np.count_nonzero(hits)


@expecting("imprecise-v2", "no-real-root", "weak-flow")
def test_the_command_line_sizes_its_chunks_by_the_largest_collection(tmp_path):
    toy = dirflow.toy.Toy(multiplicity=10)
    path, chunks = toy.write(tmp_path / "toy.root", 1500), tmp_path / "chunks"
    (tmp_path / "analysis.py").write_text("""
import numpy as np
import coffea_dirflow as dirflow
towers = dirflow.Subevent(particles=lambda e: {"phi": np.zeros((len(e), 5000), np.float32)})
processor = dirflow.DirectedFlowProcessor(
    "Track", subevents={"towers": towers}, correlations={"x": [("towers", 1)]}
)
""")
    arguments = [tmp_path / "analysis.py", path, "-o", tmp_path / "out", "--checkpoints", chunks]
    assert main(["run", *map(str, arguments), "--executor", "iterative"]) == 0
    assert len(list(chunks.iterdir())) == 3
    cutflow = dirflow.load(tmp_path / "out")["events"]["cutflow"]
    assert cutflow["subevents['towers'] particles_read"] == 1500 * 5000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Found duplicate branch", "ignore:Skipping")
@expecting("few-events", "fixed-plane")
def test_forward_calorimeters_of_a_real_file(two_workers):
    cms, path = runpy.run_path(ROOT / "processors/cms_hiforest.py"), sample("HiForest.root")
    fields = ["phi", "eta", "et"]

    def with_towers(events):
        chunk = events.metadata
        entries = {"entry_start": chunk["entrystart"], "entry_stop": chunk["entrystop"]}
        with uproot.open({chunk["filename"]: "rechitanalyzer/tower"}) as tree:
            events["Tower"] = tree.arrays(fields, **entries)
        return events

    analysis = dirflow.DirectedFlowProcessor(
        cms["tracks"],
        prepare=with_towers,
        reference=cms["good"],
        w2="pt",
        subevents={
            "minus": Subevent(lambda t: t.eta < -3, particles="Tower", particle_weight="et", w1=-1),
            "plus": Subevent(lambda t: t.eta > 3, particles="Tower", particle_weight="et"),
        },
        correlations={"gap": [("minus", 1), ("plus", 1), ("reference", -2)]},
    )
    out = run(analysis, [path], two_workers, cms["treename"], chunksize=4)
    found = out["events"]["result"].correlations["gap"]

    file = uproot.open(path)
    towers = ak.values_astype(file["rechitanalyzer/tower"].arrays(fields), float)
    tracks = file[cms["treename"]].arrays(filter_name=["trk*", "highPurity"])
    pt, eta, phi = (ak.values_astype(tracks[x], float) for x in ("trkPt", "trkEta", "trkPhi"))
    good = cms["tracks"](tracks)["pure"] & (pt > 0.3) & (pt < 3) & (abs(eta) < 2.4)
    parts = [
        (towers.et * (towers.eta < -3), -np.exp(1j * towers.phi)),
        (towers.et * (towers.eta > 3), np.exp(1j * towers.phi)),
        (good * 1.0, pt * np.exp(-2j * phi)),
    ]
    norms = [ak.sum(omega, axis=1).to_numpy() for omega, _ in parts]
    a, b, c = (ak.sum(x * u, axis=1).to_numpy() / n for (x, u), n in zip(parts, norms, strict=True))

    def mean(values):
        return np.average(values, weights=np.prod(norms, axis=0))

    assert found.counts == 10
    assert found.correlator.value == pytest.approx(mean(a * b * c).real, rel=1e-10, abs=0)
    centred = (a - mean(a)) * (b - mean(b)) * (c - mean(c))
    assert found.cumulant.value == pytest.approx(mean(centred).real, rel=1e-10, abs=0)
