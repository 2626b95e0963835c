"""Strata and calibrations as data: how they merge, travel, resume and are refused."""

import copy
import gc
import pickle
import random
from pathlib import Path

import awkward as ak
import cloudpickle
import coffea.util
import hist
import numpy as np
import pytest
from coffea import processor as coffea_processor
from coffea.nanoevents import BaseSchema
from coffea.processor import accumulate
from helpers import CENTRALITY, Y, assert_same, expecting, finish, flow, full_flow, run, two_passes

import coffea_dirflow as dirflow
from coffea_dirflow.files import first_pass
from coffea_dirflow.plot.report import write_report
from coffea_dirflow.runners.fingerprint import fingerprint
from coffea_dirflow.sums import calibration as calibration_module
from coffea_dirflow.toy import Hole, Toy

VERTEX = hist.axis.Regular(2, -20, 20, name="vz")
TOY = Toy(
    multiplicity=(120, 80),
    holes=[Hole((0, 0.5), efficiency=lambda events: events.run % 2)],
    runs=[11_000_004, 11_000_007, 12_000_000],
    vertex=(-22, 22),
)
OPTIONS = {
    "strata": ["run", VERTEX],
    "correlations": {
        "v3": [("reference", 3), ("reference", -3)],
        "binned": [("protons", 3), ("reference", -1), ("reference", -2)],
    },
}


@pytest.fixture(scope="module")
def events():
    return TOY.generate(3000, seed=1)


@pytest.fixture(scope="module")
@expecting("needs-calibration", "skipped-events")
def passes(events):
    first = finish(full_flow(**OPTIONS), events)
    return first, finish(full_flow(**OPTIONS).calibrated(first), events)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return [TOY.write(folder / f"{k}.root", 1000, seed=k) for k in range(2)]


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(first_pass, "MOST_BYTES_TO_SEND", 0)


def assert_alike(first, second):
    assert first.definition == second.definition
    assert np.array_equal(first.strata, second.strata)
    np.testing.assert_allclose(first.table, second.table, 1e-9, 1e-12 * np.abs(first.table).max())


@pytest.mark.slow
@expecting("needs-calibration", "skipped-events")
def test_chunks_hold_their_own_strata_and_merge_in_any_order(events, passes):
    by_run, first = events[np.argsort(events.run)], full_flow(**OPTIONS)
    chunks = [by_run[start : start + 400] for start in range(0, 3400, 400)]
    for processor, whole in zip((first, first.calibrated(passes[0])), passes, strict=True):
        parts = [processor.process(chunk)["events"] for chunk in chunks]
        assert parts[0]["calibration"].strata.tolist() == [[11_000_004, 0], [11_000_004, 1]]
        assert len(parts[-1]["calibration"]) == 0
        random.Random(1).shuffle(parts)
        merged = accumulate(parts)
        assert merged["calibration"] is merged["sums"].calibration
        assert_alike(merged["calibration"], passes[0]["calibration"])
        assert_same(dirflow.extract(merged["sums"]), whole["result"])
    counts = merged["calibration"].event_counts
    assert counts[2, 1] == ak.sum(
        (events.run == 11_000_007) & (events.vz // 20 == -1) & (events.centrality >= 30)
    )


@expecting("needs-calibration")
def test_classes_and_bins_regroup(events, passes):
    coarse = finish(full_flow(**OPTIONS, centrality=None), events)
    assert_alike(passes[0]["sums"].merge_classes().calibration, coarse["calibration"])
    sums = passes[1]["sums"].merge_classes().rebin("protons", y=2).project("all")
    result = dirflow.extract(sums)
    assert np.all(result.spectra["protons"].v1[3].valid)
    assert not any("calibration" in text for text in result.warnings)


@expecting("skipped-events", "sparse-strata")
def test_every_event_is_counted(events):
    events = ak.with_field(events, np.where(np.arange(3000) < 15, 1.0, events.run), "run")
    events["run"] = np.where(np.arange(3000) >= 2990, np.nan, events.run)
    first = flow(strata=["run"], correlations={"v3": OPTIONS["correlations"]["v3"]})
    out = finish(first.calibrated(first.process(events[events.run != 12_000_000])), events)
    cutflow, unknown = out["cutflow"], ak.sum(events.run == 12_000_000)
    assert cutflow["events_outside_strata"] == 10
    assert cutflow["events_sparse_stratum"] == 15
    assert cutflow["events_unknown_stratum"] == unknown
    assert cutflow["events_used"] == 2975 - unknown
    assert cutflow["correlations['v3'] events_without_calibration"] == 15 + unknown
    assert cutflow["correlations['v3'] events_used"] == cutflow["events_used"]
    assert "first pass never saw" in " ".join(out["result"].warnings)
    assert "In the correlation 'v3', over 10%" in " ".join(out["result"].warnings)


@expecting("few-events", "no-events", "sparse-strata", "weak-flow")
def test_strata_that_are_all_too_small_give_no_value(events):
    events = ak.with_field(events[:300], np.arange(300) // 10, "run")
    first, second = (
        x["result"]
        for x in two_passes(events, **OPTIONS | {"spectra": {"protons": dirflow.Spectrum(Y)}})
    )
    assert "which a second pass would skip" in " ".join(first.warnings)
    assert "fewer than 20 events" in second.v1[3].reason
    assert "no event lies in a stratum" in second.correlations["v3"].cumulant.reason
    assert "–" in repr(second)


@expecting("no-events")
def test_no_events(events):
    for nothing in (events[:0], events[events.vz > 20]):
        for output in two_passes(
            nothing, strata=["run", VERTEX], spectra={"all": dirflow.Spectrum(Y)}
        ):
            assert len(output["calibration"]) == 0
            assert "no events" in repr(output["result"])
            assert output["sums"] == pickle.loads(pickle.dumps(output["sums"]))


def test_kinds_of_strata(events):
    events = ak.with_field(events, np.where(events.vz > 0, 0.5, -0.0), "field")
    events["period"] = np.where(events.vz.to_numpy() > 0, "b", "a")
    events["up"] = events.vz > 0
    period = hist.axis.StrCategory(["a", "b"], name="period")
    halves = hist.axis.Regular(2, -22, 22, name="vz")
    found = [two_passes(events, strata=x)[1]["result"] for x in ("field", "up", period, halves)]
    for result in found[1:]:
        assert_same(result, found[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"strata": ["run"], "r0": 0.5, "multiplicity": 50},
            r"r0=0.5.*fixed detector.*leave out r0=",
        ),
        ({"strata": ["run", "run"]}, "only once"),
        ({"strata": [lambda events: events.run]}, "event fields or hist axes"),
        ({"strata": ["rnu"]}, "Did you mean 'run'"),
        ({"strata": ["vz"]}, r"different values.*hist.axis.Regular\(6, -22, 22"),
        ({"strata": ["text"]}, "holds text.*StrCategory"),
        ({"strata": ["huge"]}, "cannot be told apart"),
        ({"strata": ["Track"]}, "single real numbers"),
    ],
)
def test_bad_strata_are_refused(events, options, message):
    events = ak.with_field(events, np.full(3000, "a"), "text")
    events["huge"] = events.run + 2**60
    with pytest.raises((ValueError, TypeError), match=message):
        flow(**options).process(events)


def test_wrong_calibrations_are_refused(events, passes):
    first, second = passes
    changes = {"w1": 1, "strata": ["run"], "weighting": "events", "centrality": None}
    for key, value in (changes | {"correlations": {}, "multiplicity": 50}).items():
        with pytest.raises(ValueError, match=f"made with other settings: .*{key} is .* in it and"):
            full_flow(**OPTIONS | {key: value}).calibrated(first)
    with pytest.raises(ValueError, match="give the processor strata="):
        full_flow().calibrated(first)
    for wrong in (full_flow().process(events), {"flow": {"events": first}}, None):
        with pytest.raises(ValueError, match="and no calibration"):
            full_flow(**OPTIONS).calibrated(wrong)
    with pytest.raises(ValueError, match=r"no dataset 'events', only \['AuAu'\]"):
        full_flow(**OPTIONS).calibrated({"AuAu": first}).process(events)
    for a, b in ((first, second), (second["sums"], first["sums"])):
        with pytest.raises(ValueError, match="calibrated sums with uncalibrated"):
            a + b
    with pytest.raises(ValueError, match="strata is"):
        first["calibration"] + flow(strata="run").process(events)["events"]["calibration"]


@pytest.mark.slow
@expecting("skipped-events")
def test_any_form_of_the_first_pass_serves(events, passes, tmp_path):
    first, second = passes
    dirflow.save({"events": first}, tmp_path / "first")
    coffea.util.save(first, str(tmp_path / "first.coffea"))
    other = {"protons": dirflow.Spectrum(hist.axis.Regular(2, -1, 1, name="y"))}
    forms = [
        tmp_path / "first",
        dirflow.load(tmp_path / "first"),
        coffea.util.load(str(tmp_path / "first.coffea")),
        first["calibration"],
        first["sums"],
        second,
        full_flow(**OPTIONS, spectra=other, subsamples=4, seed=3).process(events),
    ]
    assert forms[1]["events"]["calibration"] == forms[2]["calibration"] == first["calibration"]
    assert forms[1]["events"]["calibration"] is forms[1]["events"]["sums"].calibration
    for form in forms:
        assert_same(
            finish(full_flow(**OPTIONS).calibrated(form), events)["result"], second["result"]
        )


@expecting("imprecise-v2", "needs-calibration")
def test_each_dataset_takes_its_own_calibration(files):
    runner = coffea_processor.Runner(coffea_processor.IterativeExecutor(), schema=BaseSchema)
    fileset, first = {"a": files[:1], "b": files[1:]}, flow(strata="run")
    out = runner(
        fileset, first.calibrated(runner(fileset, first, treename="Events")), treename="Events"
    )
    alone = run(first.calibrated(run(first, files[1:])), files[1:])
    assert_same(out["b"]["result"], alone["events"]["result"])


@pytest.mark.slow
@expecting("skipped-events")
def test_combined(events, passes, tmp_path):
    both = dirflow.Combined(
        {"plain": flow(), "inner": dirflow.Combined({"runs": full_flow(**OPTIONS)})}
    )
    dirflow.save(both.process(events), tmp_path / "first")
    for first in (both.process(events), tmp_path / "first"):
        second = both.calibrated(first)
        out = second.postprocess(second.process(events))
        assert_same(out["inner"]["runs"]["events"]["result"], passes[1]["result"])
        assert out["plain"]["events"]["result"].events == 3000
    assert (both.needs_calibration, second.needs_calibration) == (True, False)
    with pytest.raises(ValueError, match=r"no output for \['inner'\]"):
        both.calibrated({"events": passes[0]})
    with pytest.raises(ValueError, match="needs a calibration"):
        second.calibrated(first)


def test_checkpoints_follow_the_calibration_and_not_its_place(events, passes, all_are_large):
    first = full_flow(**OPTIONS)
    outputs = passes[0], copy.deepcopy(passes[0]), first.process(events[:2000])
    keys = [fingerprint(x) for x in (first, *map(first.calibrated, outputs))]
    assert keys[1] == keys[2]
    assert len(set(keys)) == 3


@pytest.mark.slow
@expecting("imprecise-v2", "needs-calibration", "skipped-events")
def test_large_calibration_is_read_by_each_worker(files, tmp_path, all_are_large):
    first = full_flow(**OPTIONS)
    out = run(first, files)
    expected = run(first.calibrated(out), files)["events"]["result"]
    dirflow.save(out, tmp_path / "first")
    for given in (out, tmp_path / "first"):
        executor = coffea_processor.FuturesExecutor(workers=2)
        assert_same(
            run(first.calibrated(given), files, executor, chunksize=250)["events"]["result"],
            expected,
        )


def test_large_calibration_is_read_once_and_its_loss_is_no_bad_file(
    events, tmp_path, all_are_large
):
    first, path = flow(strata="run", w1=2), tmp_path / "first"
    dirflow.save(first.process(events), path)
    sent = cloudpickle.dumps(first.calibrated(path))
    content = path.read_bytes()
    dirflow.save(first.process(events[:900]), path)
    with pytest.raises(ValueError, match="it has changed"):
        pickle.loads(sent).process(events)
    path.unlink()
    with pytest.raises(ValueError, match="where all workers can read it"):
        pickle.loads(sent).process(events)
    path.write_bytes(content)
    once = pickle.loads(sent).process(events)
    path.unlink()
    assert pickle.loads(sent).process(events)["events"]["sums"] == once["events"]["sums"]


def test_temporary_file_goes_with_its_processor(passes, tmp_path, monkeypatch, all_are_large):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    second = full_flow(**OPTIONS).calibrated(passes[0])
    assert len(list(Path(tmp_path).iterdir())) == 1
    del second
    gc.collect()
    assert list(Path(tmp_path).iterdir()) == []


@pytest.mark.slow
def test_two_thousand_runs(monkeypatch):
    size = 2000 * 10 * 9
    events = Toy(multiplicity=6).generate(size, seed=2)
    events["run"], events["vz"] = np.arange(size) // 90, np.arange(size) // 9 % 10
    events["centrality"] = np.arange(size) % 9
    first = flow(
        strata=["run", hist.axis.Integer(0, 10, name="vz")],
        centrality=hist.axis.Integer(0, 9, name="centrality"),
    )
    parts = [first.process(events[start : start + 20_000]) for start in range(0, size, 20_000)]
    calibration = accumulate(parts)["events"]["calibration"]
    assert np.all(calibration.event_counts == np.ones((20_000, 9)))
    assert calibration.table.nbytes < 200e6
    second = first.calibrated(calibration)
    sent = cloudpickle.dumps(second)
    assert len(sent) < 10_000
    cutflow = pickle.loads(sent).process(events[:1000])["events"]["cutflow"]
    assert cutflow["events_sparse_stratum"] == 1000

    monkeypatch.setattr(calibration_module, "MOST_BYTES", calibration.nbytes // 2)
    for too_much in (lambda: accumulate(parts), lambda: first.process(events)):
        with pytest.raises(ValueError, match=r"strata of run × vz in 9 classes.*limit.*coarser"):
            too_much()


@pytest.mark.slow
def test_plot_marks_the_outlying_runs(tmp_path):
    hole = Hole((0, 0.5), efficiency=lambda events: (events.run != 507) & (events.run != 530))
    toy = Toy(multiplicity=200, holes=[hole], runs=range(500, 540), vertex=(-20, 20))
    out = finish(
        flow(strata=["run", VERTEX], centrality=CENTRALITY), events := toy.generate(6000, 3)
    )
    ax = dirflow.plot.strata(out["calibration"])
    assert ax.get_title() == "Outlying: 507, 530"
    heights = [container.lines[0].get_ydata()[7] for container in ax.containers]
    phi = ak.flatten(events[events.run == 507].Track.phi).to_numpy().astype(float)
    assert heights == pytest.approx([f(n * phi).mean() for n in (1, 2) for f in (np.cos, np.sin)])
    steady = np.delete(ax.containers[0].lines[0].get_ydata(), [7, 30])
    bars = np.diff(np.array(ax.containers[0].lines[2][0].get_segments())[..., 1]) / 2
    assert steady.std() == pytest.approx(np.median(bars), rel=0.3)
    assert dirflow.plot.strata(out["calibration"], along="vz", harmonics=[3]).get_title() == ""
    with pytest.raises(ValueError, match=r"choose from \['run', 'vz'\]"):
        dirflow.plot.strata(out["calibration"], along="y")
    write_report({"AuAu": out}, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text().count("<figcaption>Each detector against") == 2


@expecting("needs-calibration")
def test_flattening_by_stratum():
    weak = Hole(lambda events: (3.0 * events.run, 3.0 * events.run + 2), efficiency=0.5)
    events = Toy(multiplicity=200, holes=[weak], runs=[0, 1]).generate(4000, seed=4)
    first = finish(flow(strata="run"), events)

    def unevenness(weights):
        sums = finish(flow(strata="run", particle_weight=weights), events)["calibration"].sums
        assert sums["phi"].sum(axis=1) == pytest.approx(
            first["calibration"].sums["phi"].sum(axis=1), rel=0.01
        )
        return np.max(sums["phi"].std(axis=1) / sums["phi"].mean(axis=1))

    assert unevenness(dirflow.flattening_weights(first["acceptance"])) > 0.2
    weights = dirflow.flattening_weights(first["acceptance"], strata=first["calibration"])
    assert unevenness(weights) < 0.01
    assert unevenness(lambda p: 1.0 * pickle.loads(pickle.dumps(weights))(p)) < 0.01
    with pytest.raises(ValueError, match="depend on each event's run"):
        weights(events.Track)
    with pytest.raises(TypeError, match=r"give it out\[dataset\]\['calibration'\]"):
        dirflow.flattening_weights(first["acceptance"], strata=["run"])

    def total(column, events):
        return finish(flow(particle_weight=column), events)["acceptance"].values()

    unseen = ak.with_field(events, events.run + 5, "run")
    assert total(weights, unseen) == pytest.approx(
        total(dirflow.flattening_weights(first["acceptance"]), unseen)
    )
