"""``dirflow run`` reads each event that it is given once, and ``merge`` refuses any twice."""

import bz2
import gzip
import json
import lzma
import re
import shutil
import uuid
from pathlib import Path

import awkward as ak
import coffea.util
import numpy as np
import pytest
import uproot
from coffea.dataset_tools import slice_chunks
from helpers import assert_same, expecting, finish, flow, with_damaged_basket, write_tree

import coffea_dirflow as dirflow
from coffea_dirflow.cli import main
from coffea_dirflow.toy import Toy

EVENTS = Toy(multiplicity=30).generate(600, seed=4)[["Track"]]
ANALYSIS = 'import coffea_dirflow as d\nflow = d.DirectedFlowProcessor("Track", w1="y", w2="pt")\n'


@pytest.fixture(autouse=True)
def two_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("analysis.py").write_text(ANALYSIS)
    write_tree("a1.root", Track=EVENTS.Track[:400])
    write_tree("a2.root", Track=EVENTS.Track[400:])


def dirflow_run(*arguments, output="out"):
    return main(
        ["run", "analysis.py", *map(str, arguments), "-o", output, "--executor", "iterative"]
    )


def fileset(content, name="files.json"):
    Path(name).write_text(content if isinstance(content, str) else json.dumps(content))
    return name


def assert_holds(events, path="out"):
    (output,) = dirflow.load(path).values()
    assert output["cutflow"]["events_read"] == len(events)
    assert_same(output["result"], finish(flow(), events)["result"])


def flat(events):
    return ak.Array({f"Track_{name}": events.Track[name] for name in events.Track.fields})


@pytest.mark.parametrize(
    "inputs",
    [
        "a*.root",
        "a{1,2}.root",
        "a1.root:Events ?2.root",
        "a[12].root:Events",
        "file:a1.root file:HERE/a2.root",
        "file://HERE/a1.root:Events file://localhostHERE/a%32.root",
    ],
)
@expecting("no-v2")
def test_addresses(inputs):
    inputs = inputs.replace("HERE", str(Path.cwd())).split()
    assert dirflow_run(*inputs) == 0
    assert_holds(EVENTS)


@pytest.mark.parametrize(
    "content",
    [
        {"d": {"files": {"a*.root": "Events"}, "metadata": None, "preload": None}},
        {"d": {"files": {"a1.root": None, "a2.root": {"object_path": "Events", "steps": None}}}},
        {"d": {"a1.root": "Events", "a2.root": "Events"}, "sliced away": {"files": {}}},
        {"d": {"files": ["a1.root:Events", "a2.root"], "treename": None}},
        {"d": {"files": {"a1.root": {"steps": [0, 10, 999]}, "a2.root": {"steps": [[0, 200]]}}}},
        {"d": {"files": ["a*.root"], "preload": ["Track_phi", "absent"]}},
    ],
)
@expecting("no-v2")
def test_filesets(content):
    Path("files").write_bytes(gzip.compress(json.dumps(content).encode()))
    assert dirflow_run("files") == 0
    assert_holds(EVENTS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@expecting("no-v2")
def test_a_text_list(encoding):
    text = "# good runs\n\n  a1.root  \nfile:a2.root:Events\n"
    Path("good.list").write_text(text, encoding=encoding, newline="\r\n")
    assert dirflow_run("good.list") == 0
    assert_holds(EVENTS)


@pytest.mark.parametrize("name", ["blob", "x.json", "x.parquet", "a::b", "x[1].root", "x.root:1 ü"])
@expecting("no-v2")
def test_kinds_are_told_by_content_whatever_the_name(name):
    ak.to_parquet(flat(EVENTS[400:]), "stored", row_group_size=70)
    Path("link.root").symlink_to("stored")
    Path("a1.root").rename(name)
    assert dirflow_run(name, "link.root", "--chunksize", 50) == 0
    assert_holds(EVENTS)


@pytest.mark.parametrize("extension", [False, True])
@expecting("no-events", "no-v2")
def test_parquet_with_lists_of_structs_or_text(extension):
    options = {"row_group_size": 170, "extensionarray": extension}
    ak.to_parquet(EVENTS[:400], "nested.parquet", **options)
    ak.to_parquet(ak.with_field(flat(EVENTS[400:]), ["x"] * 200, "tag"), "text.parquet", **options)
    ak.to_parquet(flat(EVENTS[:0]), "empty.parquet", **options)
    assert dirflow_run("*.parquet", "--chunksize", 130, "--dataset", "d") == 0
    assert_holds(EVENTS)
    assert list(dirflow.load("out")) == ["d"]
    assert dirflow_run("empty.parquet") == 0


@pytest.mark.parametrize("column", ["keep", "Track_keep"])
@expecting("no-v2")
def test_parquet_with_missing_integers(column):
    kept = np.arange(600) % 3 > 0
    columns = {"keep": np.ones(600, int), "Track_keep": ak.ones_like(EVENTS.Track.pdg)}
    columns[column] = ak.mask(columns[column], ak.broadcast_arrays(kept, columns[column])[0])
    columns |= dict(zip(flat(EVENTS).fields, ak.unzip(flat(EVENTS)), strict=True))
    ak.to_parquet(ak.Array(columns), "a.parquet", extensionarray=False)
    cut = "prepare=lambda e: e[ak.fill_none(e.keep * ak.sum(e.Track_keep, axis=1), 0) > 0], w1="
    Path("analysis.py").write_text("import awkward as ak\n" + ANALYSIS.replace("w1=", cut))
    assert dirflow_run("a.parquet", "--chunksize", 250) == 0
    assert_same(dirflow.load("out")["events"]["result"], finish(flow(), EVENTS[kept])["result"])


@pytest.mark.slow
@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2")
def test_many_trees_of_one_file(capsys):
    with uproot.recreate("many.root") as file:
        for k in range(30):
            part = {"Track": EVENTS.Track[20 * k : 20 * k + 20]}
            file.mktree(f"DF_{10**15 + k}/tracks", {"Track": part["Track"].type.content}).extend(
                part
            )
            file.mktree(f"DF_{10**15 + k}/other", {"x": float})
    assert dirflow_run("many.root:DF_*/tracks") == 0
    assert_holds(EVENTS)
    assert dirflow_run(*(f"many.root:DF_{10**15 + k}/tracks" for k in range(3))) == 0
    assert_holds(EVENTS[:60])
    capsys.readouterr()
    assert dirflow_run("many.root", "--treename", "DF_*/track") == 1
    assert "choose from ['DF_*/tracks', 'DF_*/other'] with --treename" in capsys.readouterr().err


@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2", "weak-flow")
def test_jobs_that_split_a_file_merge_unless_they_overlap(capsys):
    steps = [[k, k + 100] for k in range(0, 400, 100)]
    entry = {"object_path": "Events", "steps": steps, "num_entries": 400, "uuid": "x"}
    shutil.copy("a1.root", "replica.root")
    jobs = {"first": slice(1), "rest": slice(1, 3), "last": slice(3, 4), "late": slice(2, 4)}
    for name, part in jobs.items():
        file = "replica.root" if name.startswith("l") else "a1.root"
        sliced = slice_chunks({"d": {"files": {file: entry}, "metadata": None}}, part)
        assert dirflow_run(fileset(sliced), output=name) == 0
    assert_holds(EVENTS[100:300], "rest")
    assert main(["merge", "rest", "first", "-o", "some"]) == 0
    assert main(["merge", "some", "last", "-o", "out"]) == 0
    assert_holds(EVENTS[:400])
    assert repr(dirflow.load("out")["d"]["inputs"]) == "<EventsRead: 400 events of 1 trees>"

    capsys.readouterr()
    assert main(["merge", "some", "late", "-o", "bad"]) == 1
    message = r"both hold events 200 to 300 of \S+a1.root \(the same as \S+replica.root\)"
    assert re.search(f"some and late overlap: {message}", capsys.readouterr().err)
    assert not Path("bad").exists()
    coffea.util.save(dirflow.load("some"), "some.coffea")
    with pytest.raises(ValueError, match=message):
        coffea.util.load("some.coffea")["d"] + dirflow.load("late")["d"]


@expecting("imprecise-v2", "no-real-root", "weak-flow")
def test_the_same_events_may_serve_other_datasets_and_processors():
    assert dirflow_run("a1.root", "--dataset", "d", output="one") == 0
    assert dirflow_run("a1.root", "--dataset", "e", output="two") == 0
    Path("analysis.py").write_text(ANALYSIS + "both = d.Combined({'x': flow})")
    assert dirflow_run("a1.root", "--dataset", "d", output="three") == 0
    assert main(["merge", "one", "two", "three", "-o", "out"]) == 0
    assert main(["merge", "out", "three", "-o", "bad"]) == 1


@expecting("few-events", "no-real-root", "no-v2")
def test_a_skipped_chunk_can_be_made_up_for():
    with uproot.recreate("b.root") as file:
        tree = file.mktree("Events", {"Track": EVENTS.Track.type.content})
        for start in (0, 300):
            tree.extend({"Track": EVENTS.Track[start : start + 300]})
    with_damaged_basket("b.root", "damaged.root")
    assert dirflow_run("damaged.root", "--chunksize", 300, "--skip-bad-files", output="half") == 0
    assert dirflow_run(fileset({"events": {"b.root": {"steps": [[0, 300]]}}}), output="rest") == 0
    assert main(["merge", "half", "rest", "-o", "out"]) == 0
    assert_holds(EVENTS)


@pytest.mark.parametrize("name", ["files.yml", "files"])
@pytest.mark.parametrize(
    "content",
    [
        "AuAu:\n  files:\n    - a1.root\n    - a2.root\n",
        "# Good runs\n---\nAu Au: [a1.root, 'a2.root:Events']\n",
        "- a*.root\n",
        "{d: [a1.root, a2.root]}",
        # The content tells, and not the name: these are a plain list, and JSON.
        "a1.root\na2.root:Events\n",
        '{"d":\t["a*.root"]}',
        "d:\n  <<: {treename: Other, metadata: {day: 2024-05-01}}\n  treename: Events\n"
        "  files: {a1.root: null, a2.root: {object_path: Events, steps: [[0, 200]]}}\n",
    ],
)
@expecting("no-v2")
def test_filesets_in_yaml(name, content):
    assert dirflow_run(fileset(content, name)) == 0
    assert_holds(EVENTS)


@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2", "weak-flow")
def test_the_datasets_of_yaml_are_named_as_written():
    assert dirflow_run(fileset("7.70: [a1.root]\nno: [a2.root]\n", "files.yaml")) == 0
    assert set(dirflow.load("out")) == {"7.70", "no"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("d: [a1.root]\nd: [a2.root]\n", "'d' appears twice"),
        ("d:\n  files: [a1.root\n", "files.yml: .* line 2.* Save it as YAML"),
        ("d: !!python/name:os.getcwd\n", "could not determine a constructor"),
        ("---\n", "the fileset holds None"),
    ],
)
def test_yaml_that_is_no_fileset(capsys, content, message):
    assert dirflow_run(fileset(content, "files.yml")) == 1
    assert re.search(message, " ".join(capsys.readouterr().err.split()))


@pytest.mark.parametrize("compress", [lzma.compress, bz2.compress], ids=["xz", "bz2"])
@pytest.mark.parametrize("content", ["a1.root\na2.root\n", "d: [a1.root, a2.root]"])
@expecting("no-v2")
def test_compressed_lists_and_filesets(compress, content):
    Path("files").write_bytes(compress(content.encode()))
    assert dirflow_run("files") == 0
    assert_holds(EVENTS)


@expecting("no-v2")
def test_an_rntuple_with_optional_fields():
    # Earlier versions read such fields right, but garble those that they write.
    pytest.importorskip("uproot", minversion="5.7.8")
    has_value = np.arange(len(EVENTS)) % 3 > 0
    columns = dict(zip(flat(EVENTS).fields, ak.unzip(flat(EVENTS)), strict=True))
    columns["zdc"] = ak.mask(np.arange(len(EVENTS)) + 0.5, has_value)
    columns["Track_dca"] = ak.mask(EVENTS.Track.pt, EVENTS.Track.pt > 1)
    columns["vertex"] = ak.zip(
        {"z": np.ones(len(EVENTS)), "is_good": ak.mask(has_value, has_value)}
    )
    with uproot.recreate("optional.root") as file:
        file.mkrntuple("Events", columns)
    assert dirflow_run("optional.root", "--chunksize", 250) == 0
    assert_holds(EVENTS)

    cut = "prepare=lambda events: events[ak.fill_none(events.zdc > 100, False)]"
    Path("analysis.py").write_text("import awkward as ak\n" + ANALYSIS.replace(")", f", {cut})"))
    assert dirflow_run("optional.root", "--chunksize", 250, output="cut") == 0
    kept = EVENTS[has_value & (np.arange(len(EVENTS)) >= 100)]
    assert_same(dirflow.load("cut")["events"]["result"], finish(flow(), kept)["result"])


@pytest.mark.parametrize("alias", [shutil.copy, lambda a, b: Path(b).symlink_to(a)])
@pytest.mark.parametrize("file", ["a1.root", "rntuple.root", "a.parquet"])
def test_one_file_under_two_names_is_refused(capsys, alias, file):
    ak.to_parquet(flat(EVENTS), "a.parquet")
    with uproot.recreate("rntuple.root") as written:
        written.mkrntuple("Events", flat(EVENTS))
    alias(file, "alias")
    assert dirflow_run(file, "a2.root", "alias") == 1
    assert re.search(f"{file} .the same as .*alias. are listed twice", capsys.readouterr().err)


@expecting("no-v2")
def test_different_files_may_share_a_uuid():
    for k in range(2):
        part = {"Track": EVENTS.Track[300 * k : 300 * k + 300]}
        with uproot.recreate(f"same{k}.root", uuid_function=lambda: uuid.UUID(int=0)) as file:
            file.mktree("Events", {"Track": part["Track"].type.content}).extend(part)
    assert dirflow_run("same?.root") == 0
    assert_holds(EVENTS)


@expecting("no-events", "no-v2")
def test_empty_trees_and_a_branch_named_metadata():
    write_tree("empty.root", other=np.zeros(0))
    write_tree("b.root", Track=EVENTS.Track[400:], metadata=np.zeros(200))
    given = {"d": ["empty.root", "a1.root", "b.root"], "none": ["empty.root"]}
    assert dirflow_run(fileset(given)) == 0
    read = {name: x["cutflow"]["events_read"] for name, x in dirflow.load("out").items()}
    assert read == {"d": 600, "none": 0}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"files": ["a1.root"], "treename": "T"}, r"no tree 'T'.*in the fileset's dataset 'd'"),
        ({"a1.root": "T"}, r"choose from \['Events'\] in the fileset's entry"),
        (["a1.root:T"], "after the file's name"),
        (["b*.root"], "no file matches"),
        (["."], "is a folder"),
        (["analysis.py"], "starts with b'import.*no ROOT or Parquet file"),
        ({"a1.root": {"steps": [[0, 20], [10, 30]]}}, "entry for a1.root.*do not overlap"),
        ({"a1.root": {"steps": [[20, 0]]}}, "ends before it starts"),
        ({"a1.root": {"steps": [[0, 9]], "num_entries": 9}}, "400 events.*preprocess it again"),
        ([f"{k}.root" for k in range(99)], "9.root: there is no such file\n  and 89 more"),
    ],
)
def test_messages_name_the_cause_and_the_remedy(capsys, entry, message):
    assert dirflow_run(fileset({"d": entry})) == 1
    assert re.search(message, capsys.readouterr().err)
