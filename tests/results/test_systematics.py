"""Variations in one pass, their budget, and where it is shown."""

import csv
import pickle
from dataclasses import replace

import awkward as ak
import coffea.util
import hist
import numpy as np
import pytest
import uproot
import yaml
from coffea import processor
from helpers import GAPS, Y, assert_same, expecting, finish, flow, full_flow, protons, run
from hepdata_validator.full_submission_validator import FullSubmissionValidator

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum, Systematics, export, extract
from coffea_dirflow.cli import main
from coffea_dirflow.files import first_pass
from coffea_dirflow.runners.fingerprint import fingerprint
from coffea_dirflow.toy import Hole, Species, Toy

CHANGES = {
    "pT cut": [{"reference": lambda p: p.pt > 0.1}, {"reference": lambda p: p.pt > 0.3}],
    "V2": [{"extraction": Extraction(v2=(0.1, 0))}],
    "events": [{"prepare": lambda events: events[events.reaction_plane < 2.5]}],
}
STUDY = Systematics(full_flow(), CHANGES)


def slope(result):
    return result.spectra["protons"].fit_slope().slope


def variations_of(out):
    return [x for found in out["systematics"].results.values() for x in found]


def assert_same_output(first, second):
    for a, b in zip(*([x["result"], *variations_of(x)] for x in (first, second)), strict=True):
        assert_same(a, b)


@pytest.fixture(scope="module")
def out(events):
    return finish(STUDY, events)


@pytest.mark.slow
def test_each_result_is_that_of_its_processor_alone(out, output, events):
    assert out["sums"] == output["sums"]
    assert repr(out["result"]) == repr(output["result"])
    assert set(out) == {*output, "systematics"}
    assert out["acceptance"] == output["acceptance"]
    changes = [x for listed in CHANGES.values() for x in listed]
    for varied, keywords in zip(variations_of(out), changes, strict=True):
        assert_same(varied, finish(full_flow(**keywords), events)["result"], fields=["value"])
    assert out["systematics"].results["V2"][0].sums is out["sums"]
    assert out["systematics"].warnings == ()


@expecting("no-real-root", "variation-changes-nothing")
def test_every_keyword_carries_over_to_a_variation(events):
    nominal = full_flow(
        prepare=lambda events: events[events.reaction_plane > -3],
        particle_weight="pt",
        event_weight="centrality",
        weighting="events",
        subevents=GAPS,
        methods={"true": dirflow.ReactionPlane("reaction_plane")},
        correlations={"c": iter([("protons", 1), ("back", 1), ("mid", -2)])},
        cumulants=[(2, -2) * 3],
        multiplicity=[90, 80],
        r0=0.5,
        rotate=True,
        subsamples=5,
        seed=4,
        extraction=Extraction(v2=2, v1_sign="true"),
    )
    found = finish(Systematics(nominal, {"same": [{"w1": "y"}]}), events[:500])
    (varied,) = variations_of(found)
    assert (varied.sums, varied.extraction) == (found["sums"], nominal.extraction)
    assert "tests nothing" in found["systematics"].warnings[0]


def test_each_event_lies_in_one_subsample_in_all_variations(events):
    """Each event is its own class, and so shows where it went."""
    few = ak.with_field(events[:120], np.arange(120), "number")
    few["Track", "kept"] = ak.broadcast_arrays(few.number % 4 > 0, few.Track.pt)[0]
    numbers = hist.axis.Integer(0, 120, name="number")
    nominal = flow(
        centrality=numbers,
        prepare=lambda events: events[events.number >= 40],
        reference="kept",
        acceptance_axes=(),
    )
    changes = [
        {"reference": lambda p: p.pt > 0.3},
        {"reference": None, "w1": 1, "particle_weight": "pt", "seed": 7},
        {"reference": None, "prepare": None},
        {"reference": protons, "prepare": lambda events: events[events.number < 100][::-1]},
        {"reference": None, "particles": lambda events: events.Track[:, ::2], "multiplicity": 20},
    ]
    study = Systematics(nominal, {"all": changes})
    whole = study.process(few)["events"]
    counts = np.array(
        [x.event_counts for x in (whole["sums"], *(x.sums for x in variations_of(whole)))]
    )
    assert counts.sum(axis=(1, 2)).tolist() == [60, 80, 80, 120, 100, 80]
    assert np.all(counts.any(axis=0).sum(axis=1) == 1)
    assert whole["sums"] == nominal.process(few)["events"]["sums"]
    # Events that the nominal cuts, or finds empty, go by the first variation that has them.
    for k, unknown in ((0, slice(40, 120, 4)), (2, slice(0, 40))):
        alone = flow(centrality=numbers, **changes[k]).process(few)["events"]["sums"]
        np.testing.assert_array_equal(counts[1 + k, unknown], alone.event_counts[unknown])
    chunked = processor.accumulate(study.process(few[k : k + 7]) for k in range(0, 120, 7))
    for a, b in zip(variations_of(whole), variations_of(chunked["events"]), strict=True):
        np.testing.assert_array_equal(a.sums.event_counts, b.sums.event_counts)


@pytest.mark.slow
# The stretched particles fill only a part of the outer bins.
@expecting("curved-fit")
def test_harmless_cuts_give_unit_pulls_and_a_bias_is_recovered():
    count, size = 400, 640
    toy = Toy([Species(211, v1=lambda y, pt: 0.3 * y, v2=0.2)], 60)
    events = ak.with_field(toy.generate(count * size, 5), np.arange(count * size) % count, "number")
    nominal = flow(
        w2=1,
        centrality=hist.axis.Integer(0, count, name="number"),
        spectra={"protons": Spectrum(Y)},
        acceptance_axes=(),
        extraction=Extraction(correct_acceptance=False),
    )

    def stretched(events):
        return {"phi": events.Track.phi, "y": events.Track.y * 0.8}

    study = {
        "tracks": [{"reference": lambda p: p.pt > 0.2}],
        "events": [{"prepare": lambda events: events[events.centrality < 64]}],
        "scale": [{"particles": stretched}],
    }
    systematics = finish(Systematics(nominal, study), events)["systematics"]
    for pick in (slope, lambda r: r.v1[3]):
        for name in ("tracks", "events"):
            budget = systematics.budget(pick)
            (difference,) = budget.differences[name]
            assert 0.9 < np.std(difference.value / difference.error) < 1.15
            assert difference.error.mean() < budget.nominal.error.mean()
    # ⟨w1 v1⟩ shrinks with w1 = y.
    assert np.mean(budget.sources["scale"]) == pytest.approx(0.2 * 0.1, rel=0.02)


def test_budget_follows_its_formula(out):
    budget, results = out["systematics"].budget(slope), out["systematics"].results
    np.testing.assert_array_equal(budget.nominal.error, slope(out["result"]).error)
    expected = {}
    for name, found in results.items():
        shifts = [slope(x) - slope(out["result"]) for x in found]
        expected[name] = np.max(
            [np.sqrt(np.maximum(x.value**2 - x.error**2, 0)) for x in shifts], 0
        )
        np.testing.assert_allclose(budget.sources[name], expected[name])
    np.testing.assert_allclose(budget.total, np.sqrt(sum(x**2 for x in expected.values())))
    assert np.all(budget.total > 0)

    one = out["systematics"].budget(lambda r: slope(r)[0] - slope(r)[1])
    assert isinstance(one.total, float)
    text = " ".join(repr(one).split())
    assert f"V2 {one.differences['V2'][0]} → {one.sources['V2']:.2g}" in text
    assert all(x in text for x in ("pT cut #1", "pT cut #2", f"total {one.total:.2g}"))
    assert "pT cut #2" in budget._repr_html_()


def test_budgets_of_regrouped_results(out):
    systematics = out["systematics"]
    for regroup in (
        lambda r: r.average_classes(),
        lambda r: extract(r.sums.merge_classes(), r.extraction),
    ):
        direct = systematics.budget(lambda r, regroup=regroup: slope(regroup(r)))
        table = export.to_dataframe(systematics.map(regroup)).query("quantity == 'dv1/dy{3}'")
        assert table.systematic_error.item() == pytest.approx(direct.total)
    with pytest.raises(ValueError, match=r"\.map\("):
        export.to_dataframe({**out, "result": extract(out["sums"].merge_classes())})


@expecting("no-events", "variation-lacks-quantity", "variation-loses-choice")
def test_a_variation_without_a_value_leaves_no_total(events):
    changes = {
        "central": [{"prepare": lambda events: events[events.centrality < 30]}],
        "PID": [{"spectra": {"protons": Spectrum(Y, select=lambda p: protons(p) & (p.pt > 0.2))}}],
        "V2": [{"extraction": Extraction(v2=2)}],
    }
    found = finish(Systematics(full_flow(extraction=Extraction(v1_sign=-1)), changes), events)
    systematics = found["systematics"]
    budget = systematics.budget(slope)
    assert np.isnan(budget.total).tolist() == [False, True]
    assert budget.reason.tolist() == ["", "central: no events in this class"]
    assert "no events in this class" in repr(budget)
    for part in ("'central': centrality 30 to 80", "'PID' lacks v1{3} of 'all'", "v1_sign=-1"):
        assert any(part in text for text in systematics.warnings), part
    with pytest.raises(ValueError, match="in the variation 'PID': KeyError"):
        systematics.budget(lambda r: r.spectra["all"].v1[3])
    with pytest.raises(TypeError, match="returned a SlopeFit"):
        systematics.budget(lambda r: r.spectra["protons"].fit_slope())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "one or more sources"),
        ({"a": {"w1": 1}}, "a list of one or more dicts"),
        ({"a": []}, "a list of one or more dicts"),
        ({"a": [{}, {"refrence": 1}]}, r"variation 'a #2': \['refrence'\] are no keywords"),
        ({"a": [{"subsamples": 8}]}, "subsamples=8 cannot be varied"),
        ({"a": [{"weighting": "pairs"}]}, "in the variation 'a': weighting='pairs'"),
        ({"a": [{"reference": "good"}]}, "in the variation 'a': .*no field 'good'"),
        ({"a": [{"prepare": lambda e: e[["Track"]][::2]}]}, "without their field"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_mistakes_are_named(events, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Systematics(flow(), changes).process(events[:50])


def test_empty_chunks_merge(events, out):
    parts = (STUDY.process(x) for x in (events[:0], events[:1000], events[:0], events[1000:]))
    assert_same_output(STUDY.postprocess(processor.accumulate(parts))["events"], out)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dirflow", "coffea"])
@expecting(
    "few-events",
    "imprecise-v2",
    "no-real-root",
    "no-v2",
    "sparse-bins",
    "variation-changes-nothing",
    "weak-flow",
)
def test_outputs_save_load_and_merge(events, out, output, tmp_path, kind):
    store = dirflow if kind == "dirflow" else coffea.util
    for k, part in enumerate((events[:1500], events[1500:])):
        store.save(STUDY.postprocess(STUDY.process(part)), str(tmp_path / str(k)))
    merged = processor.accumulate(store.load(str(tmp_path / x)) for x in "01")["events"]
    assert_same_output(merged, out)
    assert merged["systematics"].results["V2"][0].sums is merged["sums"]
    totals = (x["systematics"].budget(slope).total for x in (merged, out))
    np.testing.assert_allclose(*totals, rtol=1e-6)
    others = {
        "has none": output,
        "with the variations": finish(Systematics(full_flow(), {"a": [{"w2": 1}]}), events[:9]),
        "in the variation 'V2'": finish(
            Systematics(full_flow(), CHANGES | {"V2": [{"extraction": Extraction(v2=2)}]}),
            events[:9],
        ),
    }
    for message, other in others.items():
        with pytest.raises(ValueError, match=message):
            merged + other


@expecting("few-events")
def test_a_users_own_entry_of_that_name_is_left_alone(events):
    own = finish(full_flow(), events[:100])
    own["systematics"] = {"counted": 1}
    assert (own + own)["systematics"] == {"counted": 2}
    assert "systematic_error" not in export.to_dataframe(own)


@expecting("few-events")
def test_extraction_alone_fills_nothing_and_outdates_no_chunk(events):
    first, second = (
        Systematics(full_flow(), {"V2": [{"extraction": Extraction(v2=x)}]}) for x in (2, (0.1, 0))
    )
    sizes = [len(pickle.dumps(x.process(events[:50]))) for x in (first, full_flow())]
    assert sizes[0] < 1.01 * sizes[1]
    assert fingerprint(first) == fingerprint(second) != fingerprint(STUDY)
    resumed = processor.accumulate([first.process(events[:50]), second.process(events[50:99])])
    assert variations_of(second.postprocess(resumed)["events"])[0].extraction.v2 == (0.1, 0)


@pytest.mark.slow
def test_a_runner_gives_the_same(files, two_workers):
    def late(events):
        return events[np.arange(len(events)) + events.metadata["entrystart"] >= 100]

    study = Systematics(full_flow(), CHANGES | {"start": [{"prepare": late}]})
    whole = run(study, files)["events"]
    parts = run(study, files, two_workers, chunksize=400)["events"]
    assert_same_output(whole, parts)
    assert whole["systematics"].results["start"][0].events.sum() == 2700


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
@expecting("imprecise-v2", "weak-flow")
def test_each_variation_has_its_own_calibration(tmp_path, monkeypatch, large):
    hole = Hole((0, 1), y=(0, 1), efficiency=lambda events: events.run < 2)
    events = Toy(multiplicity=100, holes=[hole], runs=range(3)).generate(1500, 2)
    changes = {"cut": [{"reference": protons}], "pooled": [{"strata": None}], "V2": CHANGES["V2"]}
    study = Systematics(full_flow(strata=["run"]), changes)
    dirflow.save(first := study.process(events), tmp_path / "first")
    if large:
        monkeypatch.setattr(first_pass, "MOST_BYTES_TO_SEND", 0)
    second = study.calibrated(tmp_path / "first" if large else first["events"])
    assert (study.needs_calibration, second.needs_calibration) == (True, False)
    found = finish(pickle.loads(pickle.dumps(second)), events)
    for result, keywords in zip(
        (found["result"], *variations_of(found)),
        ({}, *(x[0] for x in changes.values())),
        strict=True,
    ):
        alone = full_flow(**{"strata": ["run"]} | keywords)
        alone = alone.calibrated(alone.process(events)) if alone.needs_calibration else alone
        assert_same(result, finish(alone, events)["result"], fields=["value"])
    with pytest.raises(ValueError, match="'cut': the first pass lacks it"):
        study.calibrated(study.nominal.process(events))
    with pytest.raises(ValueError, match="the nominal is calibrated"):
        Systematics(second.nominal, changes)


def test_exports_carry_each_source(out, tmp_path):
    budget = out["systematics"].budget(lambda r: r.spectra["protons"].v1[3])
    export.to_csv({"AuAu": out}, tmp_path / "flow.csv")
    with open(tmp_path / "flow.csv", newline="", encoding="utf-8") as file:
        rows = [x for x in csv.DictReader(file) if x["spectrum"] == "protons"]
    columns = {
        "error": budget.nominal.error,
        "systematic_error": budget.total,
        "systematic_error: pT cut": budget.sources["pT cut"],
        "shift: pT cut #2": budget.differences["pT cut"][1].value,
        "shift_error: events": budget.differences["events"][0].error,
    }
    for name, values in columns.items():
        assert [float(x[name]) for x in rows if x["quantity"] == "v1{3}"] == values.ravel().tolist()

    archive = export.to_hepdata({"AuAu": out}, tmp_path / "hepdata")
    assert FullSubmissionValidator().validate(archive=str(archive))
    table = yaml.safe_load((tmp_path / "hepdata/auau_protons.yaml").read_text())
    errors = {x["label"]: x for x in table["dependent_variables"][0]["values"][0]["errors"]}
    assert list(errors) == ["stat", "sys,pT cut", "sys,V2", "sys,events"]
    assert errors["sys,V2"]["symerror"] == pytest.approx(budget.sources["V2"][0, 0], rel=1e-4)
    export.to_root({"AuAu": out}, tmp_path / "flow.root")
    stored = uproot.open(tmp_path / "flow.root")["AuAu/protons/v1_3_syst"].values()
    np.testing.assert_array_equal(stored, budget.total)


ANALYSIS = """
import hist
import coffea_dirflow as dirflow

flow = dirflow.DirectedFlowProcessor(
    "Track", w1="y", w2="pt", strata=[hist.axis.Regular(2, 0, 80, name="centrality")],
    spectra={"protons": dirflow.Spectrum(hist.axis.Regular(4, -1, 1, name="y"))},
)
study = dirflow.Systematics(
    flow,
    {
        "cut": [{"reference": lambda p, lowest=x: p.pt > lowest} for x in (0.1, 0.3)],
        "V2": [{"extraction": dirflow.Extraction(v2=(0.1, 0))}],
    },
)
"""


@pytest.mark.slow
def test_the_command_line_finds_them(files, tmp_path, capsys):
    (tmp_path / "analysis.py").write_text(ANALYSIS)
    jobs = [str(tmp_path / name) for name in ("a", "b", "all")]

    def command(*arguments):
        assert main(list(map(str, arguments))) == 0
        return " ".join(capsys.readouterr().out.split())

    for job, file in zip(jobs[:2], files[:2], strict=True):
        command("run", tmp_path / "analysis.py", file, "-o", job, "--executor", "iterative")
    command("merge", *jobs[:2], "-o", jobs[2])
    systematics = dirflow.load(jobs[2])["events"]["systematics"]
    assert systematics.results["cut"][1].sums.definition.calibrated

    def row(systematics):
        budget = systematics.budget(slope)
        return f"V2 {budget.differences['V2'][0]} → {budget.sources['V2']:.2g}"

    text = command("show", jobs[2])
    assert "cut #2 reference = lambda p, lowest=x: p.pt > lowest # where lowest = 0.3" in text
    assert f"dv1/dy{{3}} {systematics.budget(slope).nominal} ± " in text
    assert row(systematics) in text
    # A flag holds in the variations too.
    cubic = systematics.map(lambda r: extract(r.sums, replace(r.extraction, fit_cubic=True)))
    assert row(systematics) != row(cubic)
    assert row(cubic) in command("show", jobs[2], "--fit-cubic", "--spectrum", "protons")


def test_variations_keep_the_name_of_their_dataset(events, tmp_path):
    study = dirflow.Systematics(flow(), {"V2": [{"extraction": dirflow.Extraction(v2=2)}]})
    named = ak.with_parameter(events, "metadata", {"dataset": "AuAu"})
    out = study.postprocess(processor.accumulate(map(study.process, (named[:2000], named[2000:]))))
    dirflow.save(out, tmp_path / "out")
    for copy in (out, dirflow.load(tmp_path / "out"), pickle.loads(pickle.dumps(out))):
        mapped = copy["AuAu"]["systematics"].map(lambda r: r.average_classes())
        assert set(dirflow.export.to_dataframe(mapped).dataset) == {"AuAu"}
    assert set(dirflow.export.to_dataframe({"renamed": mapped}).dataset) == {"renamed"}
    dirflow.export.to_hepdata(mapped, tmp_path / "hepdata")
    _, table = yaml.safe_load_all((tmp_path / "hepdata/submission.yaml").read_text())
    # hepdata-lib writes the names of all files in lower case.
    assert (table["name"], table["data_file"]) == ("AuAu_integrated", "auau_integrated.yaml")
