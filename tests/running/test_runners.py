"""The same numbers from every executor, chunking and file format, alone or combined."""

import gc
import os
import signal
import tracemalloc

import awkward as ak
import hist
import numpy as np
import psutil
import pyarrow
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import BaseSchema, NanoAODSchema
from helpers import (
    ROOT,
    assert_same,
    expecting,
    finish,
    flow,
    full_flow,
    run,
    sample,
    with_damaged_basket,
    with_tracks,
    write_tree,
)
from oracles import direct_c3

import coffea_dirflow as dirflow
from coffea_dirflow.batch.executors import open_executor
from coffea_dirflow.toy import Toy


def both_methods():
    options = {"reference": lambda p: p.pt > 0.1, "particle_weight": lambda p: 1 + p.pt}
    grid = full_flow(multiplicity=[120, 80], r0=[0.5, 1], **options)
    return dirflow.Combined({"series": full_flow(**options), "grid": grid})


def assert_same_outputs(first, second):
    for method in ("series", "grid"):
        a, b = first[method]["events"], second[method]["events"]
        assert_same(a["result"], b["result"])
        assert a["cutflow"] == b["cutflow"]
        np.testing.assert_allclose(a["acceptance"].values(), b["acceptance"].values())


@pytest.fixture(scope="module")
@expecting("imprecise-v2")
def expected(files):
    return run(both_methods(), files)


@pytest.fixture
def dask_executor():
    with open_executor("dask", 2, None) as executor:
        yield executor


@pytest.mark.slow
@expecting("imprecise-v2")
def test_chunk_size_file_order_and_empty_files(files, expected, tmp_path):
    empty = Toy().write(tmp_path / "empty.root", 0)
    assert_same_outputs(run(both_methods(), [empty, *files[::-1]], chunksize=137), expected)


@pytest.mark.slow
@expecting("imprecise-v2")
def test_futures(files, expected):
    executor = processor.FuturesExecutor(workers=2)
    assert_same_outputs(run(both_methods(), files, executor, chunksize=400), expected)


@pytest.mark.slow
@expecting("imprecise-v2")
def test_dask_on_loopback(files, expected, dask_executor):
    assert_same_outputs(run(both_methods(), files, dask_executor, chunksize=250), expected)
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = {x.laddr.ip for p in processes for x in p.net_connections() if x.status == "LISTEN"}
    assert listening == {"127.0.0.1"}


@pytest.mark.slow
@expecting("imprecise-v2")
def test_killing_a_dask_worker_loses_nothing(files, expected, dask_executor, tmp_path):
    marker = tmp_path / "killed"

    class DiesOnce(processor.ProcessorABC):
        def process(self, events):
            # Late enough for the worker to hold finished chunks, which die with it.
            chunk = events.metadata
            if chunk["filename"] == files[1] and chunk["entrystart"] and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return {"chunks": 1}

    combined = dirflow.Combined(both_methods().processors | {"fault": DiesOnce()})
    out = run(combined, files, dask_executor, chunksize=150)
    assert marker.exists()
    assert out["fault"] == {"chunks": 20}
    assert_same_outputs(out, expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rntuple", "parquet"])
@expecting("imprecise-v2")
def test_file_formats(files, expected, tmp_path, kind):
    arrays = uproot.concatenate(dict.fromkeys(files, "Events"))
    columns = {name: arrays[name] for name in arrays.fields}
    path = tmp_path / f"events.{kind}"
    if kind == "parquet":
        ak.to_parquet(ak.Array(columns), path, row_group_size=700, extensionarray=False)
    else:
        with uproot.recreate(path) as file:
            file.mkrntuple("Events", columns)
    form = "parquet" if kind == "parquet" else "root"
    assert_same_outputs(run(both_methods(), [str(path)], format=form, chunksize=450), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("schema", [BaseSchema, NanoAODSchema])
@pytest.mark.parametrize("kind", ["mktree", "mkrntuple", "parquet"])
def test_memory_stays_flat_without_the_garbage_collector(events, tmp_path, kind, schema):
    columns = {name: np.arange(len(events)) for name in ("run", "luminosityBlock", "event")}
    columns |= {f"Track_{name}": events.Track[name] for name in ("phi", "y", "pt")}
    columns |= {"nTrack": ak.num(events.Track)} if kind != "mktree" else {}
    path = tmp_path / "events"
    if kind == "parquet":
        ak.to_parquet(ak.Array(columns), path, extensionarray=False)
    else:
        with uproot.recreate(path) as file:
            if kind == "mktree":
                columns = {k: x for k, x in columns.items() if "_" not in k}
                columns["Track"] = events.Track[["phi", "y", "pt"]]
            getattr(file, kind)("Events", columns)
    cuts = flow(prepare=lambda e: e[e.run > 3], reference=lambda p: p.pt > 0.1)
    options = {"schema": schema, "format": "parquet" if kind == "parquet" else "root"}
    run(cuts, [str(path)], **options)

    frozen = gc.get_freeze_count()
    gc.disable()
    tracemalloc.start()
    try:
        run(cuts, [str(path)], chunksize=1000, **options)
        held = tracemalloc.get_traced_memory()[0] + pyarrow.total_allocated_bytes()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < 0.25 * events.Track[["phi", "y", "pt"]].nbytes
    assert gc.get_freeze_count() == frozen


@pytest.mark.filterwarnings("ignore:Performed attempt")
def test_a_failed_run_freezes_nothing(files):
    frozen = gc.get_freeze_count()
    with pytest.raises(Exception, match="typo"):
        run(flow(w1="typo"), files)
    assert gc.get_freeze_count() == frozen


@expecting("few-events")
def test_a_branch_named_metadata_keeps_datasets_apart(events, tmp_path):
    path = write_tree(tmp_path / "a.root", Track=events.Track[:50], metadata=np.zeros(50))
    runner = processor.Runner(processor.IterativeExecutor(), schema=BaseSchema)
    out = runner({"AuAu": [path], "CuCu": [path]}, flow(), treename="Events")
    assert {name: x["result"].events for name, x in out.items()} == {"AuAu": 50, "CuCu": 50}


@expecting("few-events")
def test_files_may_be_empty_or_differ_in_what_is_not_used(events, tmp_path):
    tracks = with_tracks(events, eta=events.Track.y).Track
    paths = [
        write_tree(tmp_path / "a.root", Track=tracks[:100], vz=np.zeros(100)),
        write_tree(
            tmp_path / "b.root", Track=tracks[100:200][["phi", "pt", "eta"]], vz=np.ones(100)
        ),
        write_tree(tmp_path / "bare.root", other=np.zeros(0)),
        write_tree(tmp_path / "half.root", Track=tracks[:0][["phi"]], vz=np.zeros(0)),
    ]
    cuts = flow(w1="eta", prepare=lambda e: e[e.vz < 5])
    expected = finish(flow(), events[:200])
    for order in (1, -1):
        output = run(cuts, paths[::order])["events"]
        assert_same(output["result"], expected["result"])
        assert output["acceptance"].axes.name == ("pt", "phi")
        assert np.array_equal(
            *(x["acceptance"].project("pt", "phi").values(flow=True) for x in (output, expected))
        )


@pytest.mark.filterwarnings("ignore:Performed attempt", "ignore:Skipping bad file")
@pytest.mark.parametrize("other", [open, uproot.open, np.loadtxt])
def test_skipbadfiles_drops_damaged_chunks_and_no_others(files, tmp_path, other):
    damaged = with_damaged_basket(files[1], tmp_path / "damaged.root")
    assert run(flow(), [files[0], damaged], skipbadfiles=True)["events"]["result"].events == 1500

    def efficiency(tracks):
        return other(str(tmp_path / "map")) if len(tracks) == 900 else 1

    with pytest.raises(Exception, match=r"FileNotFoundError.*map.*not skipped"):
        run(flow(particle_weight=efficiency), files, skipbadfiles=True)


def test_a_new_runner_with_a_new_cache_sees_changed_metadata(files):
    def total(scale):
        fileset = {"d": {"files": files[:1], "metadata": {"scale": scale}}}
        runner = processor.Runner(
            processor.IterativeExecutor(), schema=BaseSchema, metadata_cache={}
        )
        scaled = flow(event_weight=lambda e: e.metadata["scale"])
        return runner(fileset, scaled, treename="Events")["d"]["acceptance"].sum()

    assert total(3) == 3 * total(1)


@expecting("few-events", "no-v2", "skipped-events")
def test_std_vector_branches():
    """The file holds 40 toy events. ROOT wrote it, as uproot cannot write such branches."""
    path = str(ROOT / "tests/data/std-vector.root")
    tree = uproot.open(path)["Events"]
    assert tree["Track_phi"].typename == "std::vector<float>"
    tracks = tree.arrays(["Track_phi", "Track_y", "Track_pt"])
    good = (column[tracks.Track_pt > 0.2] for column in ak.unzip(tracks))
    result = run(flow(reference=lambda p: p.good), [path], chunksize=15)["events"]["result"]
    assert result.c3.value == pytest.approx(direct_c3(zip(*good, strict=True)), rel=1e-10)


def columns_read(flow, file, schema):
    _, metrics = run(flow, [file], schema=schema, savemetrics=True)
    return {column.rpartition("-")[0] for column in metrics["columns"]}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("schema", [BaseSchema, NanoAODSchema])
@pytest.mark.parametrize("name", ["pfnano.root", "pfnano_rntuple.root"])
@expecting("few-events", "imprecise-v2", "no-real-root")
def test_only_the_branches_used_are_read(name, schema, quick_rntuple_fields):
    def prepare(events):
        events["centrality"] = events.run * 0
        return events[events.event % 2 == 0]

    options = {"particles": "PFCands", "w1": "eta", "reference": lambda p: p.charge != 0}
    centrality = hist.axis.Regular(1, 0, 1, name="centrality")
    used = {"PFCands_phi", "PFCands_pt", "PFCands_eta", "PFCands_charge"}
    assert columns_read(flow(**options), sample(name), schema) - {"nPFCands"} == used
    with_cuts = flow(prepare=prepare, centrality=centrality, **options)
    assert columns_read(with_cuts, sample(name), schema) - {"nPFCands"} == used | {"run", "event"}


class Analysis(processor.ProcessorABC):
    """A user's processor with its own event cut and histogram, and the flow inside."""

    def __init__(self):
        self.flow = flow()

    def process(self, events):
        selected = events[events.centrality < 40]
        counts = hist.Hist(hist.axis.Regular(4, 0, 40)).fill(selected.centrality)
        return {"flow": self.flow.process(selected), "counts": counts}

    def postprocess(self, accumulator):
        accumulator["flow"] = self.flow.postprocess(accumulator["flow"])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("schema", [BaseSchema, NanoAODSchema])
def test_inside_a_users_processor_and_beside_it(events, tmp_path, schema):
    columns = {name: np.arange(len(events)) for name in ("run", "luminosityBlock", "event")}
    columns |= {"centrality": events.centrality, "Track": events.Track}
    with uproot.recreate(tmp_path / "nano.root") as file:
        file.mktree("Events", {key: ak.Array(x).type.content for key, x in columns.items()}).extend(
            columns
        )
    combined = dirflow.Combined({"mine": Analysis(), "all": flow()})
    out = run(combined, [str(tmp_path / "nano.root")], schema=schema, chunksize=1500)
    inner = out["mine"]["flow"]["events"]["result"]
    assert_same(inner, finish(flow(), events[events.centrality < 40])["result"])
    assert out["mine"]["counts"].sum() == inner.events
    assert_same(out["all"]["events"]["result"], finish(flow(), events)["result"])


def test_combined_isolates_its_processors(events):
    class Careless(processor.ProcessorABC):
        def process(self, events):
            events["Track"] = events.Track[:, :3]
            return {"events": len(events)}

        def postprocess(self, accumulator):
            raise KeyError("typo")

    combined = dirflow.Combined({"careless": Careless(), "flow": flow()})
    with pytest.warns(dirflow.FlowWarning, match="postprocess of 'careless' failed.*typo"):
        out = combined.postprocess(combined.process(events))
    assert out["careless"] == {"events": len(events)}
    assert out["flow"]["events"]["result"].events == len(events)
    with pytest.raises(TypeError, match="instance of a ProcessorABC"):
        dirflow.Combined({"class": Careless})
