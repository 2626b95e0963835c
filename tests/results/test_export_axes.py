"""Every axis reaches every export whole, and no export touches another file."""

import json
import tarfile
import zipfile

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import uhi.io.json
import uhi.schema
import uproot
import yaml
from helpers import PT, Y, expecting, finish, flow, with_tracks
from hist.axis import Boolean, IntCategory, Integer, Regular, StrCategory, Variable, transform

import coffea_dirflow as dirflow
from coffea_dirflow import export
from coffea_dirflow.definitions.version import FORMAT_VERSION
from coffea_dirflow.files.encoding import Reader
from coffea_dirflow.files.limits import MemoryAllowance
from coffea_dirflow.plot.report import write_report

INF, RUNS = np.inf, [22031042, 22031043, 22031045]
#: Each axis's class and arguments, values to fill, and its edges or labels.
AXES = {
    "ranges": (StrCategory, [["0-40", "-1e3 - -2"]], {}, ["0-40", "-1e3 - -2", "other"], None),
    "text": (StrCategory, [["", "π⁺ $x", "nan"]], {}, ["", "π⁺ $x", "nan"], None),
    "codes": (IntCategory, [[-211, 1000010020]], {}, [-211, 1000010020, 3], None),
    "boolean": (Boolean, [], {}, [0, 1], None),
    "integer": (Integer, [-1, 1], {"circular": True}, [-1, 0, 1], [-1, 0, 1]),
    "open": (Variable, [[-INF, 0, INF]], {}, [-1, 1, np.nan], [-INF, 0, INF]),
    "endless": (Variable, [[-INF, INF]], {}, [-1, 1], [-INF, INF]),
    "circular": (Variable, [[0, 1, 3, 7]], {"circular": True}, [0, 2.5, 5], [0, 1, 3, 7]),
    "tiny": (Regular, [2, 0, 2e-14], {"flow": False}, [-1, 0, 2e-14, 1], [0, 1e-14, 2e-14]),
    "runs": (Variable, [RUNS], {}, RUNS, RUNS),
    "log": (Regular, [2, 1, 100], {"transform": transform.log}, [0, 2, 20, 200], [1, 10, 100]),
}


@pytest.fixture(scope="module", params=AXES)
def case(request, events):
    kind, arguments, options, values, edges = AXES[request.param]
    events, values = events[:200], ak.Array(values)
    counts = ak.num(events.Track)
    cycled = values[np.arange(ak.sum(counts)) % len(values)]
    events = with_tracks(events, x=ak.unflatten(cycled, counts))
    events["c"] = cycled[: len(events)]
    of_events, own = (kind(*arguments, **options, name=name) for name in "cx")
    spectra = {"s": dirflow.Spectrum(own)}
    analysis = flow(centrality=of_events, spectra=spectra, acceptance_axes=[own], subsamples=4)
    return {"AuAu": finish(analysis, events)}, own, edges


def test_root(case, tmp_path):
    out, axis, edges = case
    export.to_root(out, tmp_path / "flow.root")
    file, output = uproot.open(tmp_path / "flow.root"), out["AuAu"]
    for name in ("acceptance", "multiplicity"):
        assert file[f"AuAu/{name}"].values(flow=True).sum() == output[name].sum(flow=True)
        assert np.array_equal(file[f"AuAu/{name}"].values(), output[name].values())
    written, v2 = file["AuAu/s/v2_2"], output["result"].spectra["s"].v2[2]
    np.testing.assert_array_equal(written.values(), v2.value)
    np.testing.assert_allclose(written.errors()[v2.valid], v2.error[v2.valid])
    if edges:
        np.testing.assert_allclose(written.axis(1).edges(), edges, 1e-12)
    elif not isinstance(axis, Boolean):
        assert written.axis(1).labels() == list(map(str, axis))


def test_csv_and_hepdata(case, tmp_path):
    out, axis, edges = case
    export.to_csv(out, tmp_path / "flow.csv")
    rows = pd.read_csv(tmp_path / "flow.csv").query("spectrum == 's' and quantity == 'v2{2}'")
    assert len(rows) == axis.size**2
    # This fails unless HEPData's own validator accepts it.
    with tarfile.open(export.to_hepdata(out, tmp_path / "hepdata")) as archive:
        table = yaml.safe_load(archive.extractfile("auau_s.yaml"))
    bins = table["independent_variables"][1]["values"][: axis.size]
    assert len({str(x) for x in bins}) == axis.size
    if edges:
        assert rows.x_low.tolist()[: axis.size] == edges[:-1]
        assert [x.get("high", INF) for x in bins] == edges[1:]
        assert len(set(out["AuAu"]["sums"].definition.class_names)) == axis.size


def test_stored_histograms_are_valid_uhi(case, tmp_path):
    acceptance = case[0]["AuAu"]["acceptance"]
    dirflow.save(acceptance, tmp_path / "out")
    assert dirflow.load(tmp_path / "out") == acceptance
    with zipfile.ZipFile(tmp_path / "out") as archive:
        node = json.loads(archive.read("dirflow.json"))["content"]["uhi"]
        stored = Reader(archive, MemoryAllowance(None), FORMAT_VERSION).decode(node)
    uhi.schema.validate(json.loads(json.dumps({"h": stored}, default=uhi.io.json.default)))


@expecting("few-events")
def test_root_keeps_the_flow_bins_of_an_axis_that_is_split(events, tmp_path):
    axes = [Regular(1, 0.5, 1, name="pt"), Y, IntCategory([211], name="pdg")]
    output = finish(flow(acceptance_axes=axes), events[:50])
    export.to_root(output, tmp_path / "flow.root")
    file = uproot.open(tmp_path / "flow.root")
    parts = (file[f"events/acceptance_{x}"] for x in ("underflow", "bin0", "overflow"))
    totals = [part.values(flow=True).sum() for part in parts]
    assert totals == output["acceptance"].project("pt").values(flow=True).tolist()


WRITERS = {
    "root": export.to_root,
    "csv": export.to_csv,
    "hepdata": export.to_hepdata,
    "save": dirflow.save,
    "report": write_report,
    "toy": lambda _, path: dirflow.toy.Toy().write(path, 3),
}


@pytest.mark.parametrize("name", WRITERS)
@expecting("few-events")
def test_only_the_path_given_is_written(events, tmp_path, name):
    out = {"AuAu": finish(flow(spectra={"s": dirflow.Spectrum(PT)}), events[:50])}
    notes, folder, link = tmp_path / "run", tmp_path / "run::v2", tmp_path / "link"
    notes.write_text("my notes")
    folder.mkdir()
    WRITERS[name](out, folder / "a.root:b")
    link.symlink_to(folder / "a.root:b")
    WRITERS[name](out, link)
    assert notes.read_text() == "my notes"
    assert link.is_symlink()
    assert [x.name for x in folder.iterdir()] == ["a.root:b"]
    assert (folder / "a.root:b").stat().st_size > 100
