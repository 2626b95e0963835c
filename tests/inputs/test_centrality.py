"""`Centrality`: classes in percent from a table of cuts, or from a first pass."""

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import CENTRALITY, assert_same, expecting, finish, flow, full_flow, run, write_tree

import coffea_dirflow as dirflow
from coffea_dirflow import Centrality
from coffea_dirflow.cli import main

CUTS = {30: 165, 80: 115}


def counted(events):
    events["refmult"] = ak.num(events.Track)
    return events


def test_a_table_equals_classes_made_by_hand(events):
    def by_hand(events):
        n = ak.num(events.Track).to_numpy()
        events["centrality"] = np.select([n >= 220, n >= 165, n >= 115], [-1, 0, 50], 99)
        return events

    centrality = Centrality("refmult", {0: 220} | CUTS)
    found = finish(full_flow(prepare=counted, centrality=centrality), events)
    expected = finish(full_flow(prepare=by_hand), events)
    assert found["cutflow"] == expected["cutflow"]
    assert ak.any(ak.num(events.Track) == 220)
    assert_same(found["result"], expected["result"])
    assert "30 to 80%" in repr(found["result"])
    assert found["sums"].definition.sources["centrality"] == (
        "Centrality('refmult', {0: 220, 30: 165, 80: 115})",
    )


def test_events_without_a_multiplicity_have_no_class():
    values = [np.nan, -999, np.inf, 0, 1e9]
    np.testing.assert_array_equal(Centrality("n").percent(values), [np.nan] * 3 + [50, 50])


def test_percentiles_of_a_first_pass(events, tmp_path):
    columns = {f"Track_{name}": events.Track[name] for name in ("phi", "pt", "y")}
    weight = np.where(np.arange(len(events)) % 3, 1, 2.0)
    file = write_tree(tmp_path / "a.root", weight=weight, **columns)
    everything = Centrality(lambda events: ak.num(events.Track_phi))
    first = run(flow(centrality=everything, event_weight="weight"), [file], chunksize=1500)
    dirflow.save(first, tmp_path / "first.dirflow")
    distribution = dirflow.load(tmp_path / "first.dirflow")["events"]["estimator"]
    n = ak.num(events.Track).to_numpy()
    assert distribution.values()[: n.max() + 1].tolist() == np.bincount(n, weight).tolist()

    centrality = everything.with_percentiles([0, 10, 40, 80, 100], distribution)
    for percent, least in centrality.cuts.items():
        misses = [abs(100 * np.average(n >= x, weights=weight) - percent) for x in range(300)]
        assert misses[int(least)] == min(misses)
    result = run(flow(centrality=centrality), [file])["events"]["result"]
    assert result.events / len(events) == pytest.approx([0.1, 0.3, 0.4, 0.2], abs=0.015)
    assert result.centrality.edges.tolist() == [0, 10, 40, 80, 100]
    assert "ak.num(events.Track_phi)" in repr(centrality)


@pytest.mark.parametrize(
    "axis",
    [
        hist.axis.Integer(0, 100),
        hist.axis.Integer(0, 100, flow=False),
        hist.axis.Regular(100, -0.5, 99.5),
        hist.axis.Regular(80, 10, 90),
    ],
)
def test_percentiles_of_any_histogram(axis):
    distribution = hist.Hist(axis).fill(np.arange(100))
    centrality = Centrality("n").with_percentiles([20, 50, 85], distribution)
    classes, counts = np.unique(centrality.percent(np.arange(100)), return_counts=True)
    assert classes[:3].tolist() == [10, 35, 67.5]
    assert counts.tolist() == [20, 30, 35, 15]


def test_percentiles_that_cannot_be_met():
    distribution = hist.Hist(hist.axis.Integer(0, 4), data=np.array([45, 30, 15, 10]))
    with pytest.warns(dirflow.FlowWarning, match=r"10.0% for 10%, 55.0% for 45%") as caught:
        Centrality("n").with_percentiles([0, 10, 45], distribution)
    assert caught[0].message.code == "coarse-centrality"
    with pytest.raises(ValueError, match=r"10.0% for 8%, 10.0% for 12%"):
        Centrality("n").with_percentiles([0, 8, 12], distribution)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Centrality(CUTS), "as its estimator"),
        (lambda: Centrality("n", [0, 10, 40]), "use with_percentiles"),
        (lambda: Centrality("n", {375: 10, 120: 40}), "upper ends in percent"),
        (lambda: Centrality("n", {}), "upper ends in percent"),
        (lambda: Centrality("b", {10: 4.7, 40: 9.4}), "give centrality= a hist axis"),
        (lambda: Centrality("n", {10: np.nan}), "must be finite"),
        (lambda: Centrality("n").with_percentiles([40, 10], None), "must rise"),
        (lambda: Centrality("n").with_percentiles([10], {}), "got a dict"),
        (lambda: Centrality("n").with_percentiles([10], hist.Hist(Centrality("n").axis)), "0 entr"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_map_may_depend_on_it_and_it_may_vary(events):
    calls = []

    def prepare(events):
        calls.append(len(events))
        return counted(events[events.centrality < 75])

    nominal, shifted = Centrality("refmult", CUTS), Centrality("refmult", {30: 160, 80: 110})
    by_class = hist.Hist(nominal.axis, data=np.array([0.5, 0.8]))
    weights = dirflow.efficiency_weights(by_class, "centrality")
    options = {"prepare": prepare, "particle_weight": weights}
    variations = {"table": [{"centrality": shifted}], "seed": [{"w2": 1}]}
    study = dirflow.Systematics(flow(centrality=nominal, **options), variations)
    output = finish(study, events)
    assert len(calls) == 1
    weights_seen = output["acceptance"].project("centrality").values()
    n = ak.num(events.Track[events.centrality < 75]).to_numpy()
    assert weights_seen == pytest.approx(
        [n[n >= 165].sum() / 0.5, n[(n >= 115) & (n < 165)].sum() / 0.8]
    )
    (varied,) = output["systematics"].results["table"]
    alone = finish(flow(centrality=shifted, **options), events)["result"]
    assert varied.c3.value == pytest.approx(alone.c3.value, rel=1e-10)
    assert "centrality = Centrality('refmult', {30: 160, 80: 110})" in repr(output["systematics"])


@expecting("no-events")
def test_a_chunk_without_events(events):
    analysis = flow(
        prepare=lambda e: counted(e)[e.centrality < 0], centrality=Centrality("refmult")
    )
    assert finish(analysis, events)["estimator"].sum(flow=True) == 0


def test_checkpoints_notice_a_changed_table(files, tmp_path):
    def events_with(least):
        (tmp_path / "a.py").write_text(
            "from coffea_dirflow import *\n"
            f"table = Centrality('nTrack', {{50: {least}}})\n"
            "processor = DirectedFlowProcessor('Track', w1='y', w2='pt', centrality=table)"
        )
        options = ["--executor", "iterative", "--checkpoints", str(tmp_path / "kept")]
        assert (
            main(["run", str(tmp_path / "a.py"), files[0], "-o", str(tmp_path / "out"), *options])
            == 0
        )
        return dirflow.load(tmp_path / "out")["events"]["result"].events

    assert events_with(150) < events_with(140)


def test_outputs_merge_only_with_those_of_a_table(events):
    tables = CUTS, {30: 160, 80: 110}
    first, second = (
        flow(prepare=counted, centrality=Centrality("refmult", x)).process(events)["events"]
        for x in tables
    )
    merged = first + second
    assert merged["estimator"].sum() == 2 * len(events)
    assert len(merged["sums"].definition.sources["centrality"]) == 2
    with pytest.raises(ValueError, match="come from a plain axis"):
        first + flow(centrality=CENTRALITY).process(events)["events"]


def test_the_distribution_is_that_of_the_values_that_were_cut_on(events):
    """An estimator may draw random numbers, or read the field that the classes then replace."""
    calls = []

    def estimator(events):
        calls.append(len(events))
        return 80 - events.centrality

    output = flow(centrality=Centrality(estimator, {50: 40, 100: 0})).process(events)["events"]
    expected = np.bincount((80 - events.centrality.to_numpy()).astype(int), minlength=80)
    assert output["estimator"].values()[:80].tolist() == expected.tolist()
    assert calls == [len(events)]
