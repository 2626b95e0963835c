"""Stored outputs open whole, and damaged ones are refused."""

import json
import pickle
import zipfile

import coffea.util
import hist
import numpy as np
import pytest
from coffea.processor import accumulate
from helpers import ROOT, assert_same, expecting, finish, full_flow

import coffea_dirflow as dirflow
from coffea_dirflow.definitions.version import FORMAT_VERSION

KINDS = {
    "dirflow": (dirflow.save, dirflow.load),
    "coffea": (coffea.util.save, coffea.util.load),
}


@pytest.mark.parametrize("kind", KINDS)
@expecting("weak-flow")
def test_round_trip(events, tmp_path, kind):
    save, load = KINDS[kind]
    axes = [
        hist.axis.IntCategory([211], name="pdg", label="species"),
        hist.axis.Integer(0, 2, name="pt"),
    ]
    extraction = dirflow.Extraction(v2=([0.06, 0.07], 0.001), v1_sign=-1)
    processor = full_flow(multiplicity=60, r0=[1, 2], acceptance_axes=axes, extraction=extraction)
    output, path = finish(processor, events), str(tmp_path / "out")
    save({"a/b": output}, path)
    loaded = load(path)["a/b"]
    assert list(loaded) == list(output)
    for name in ("sums", "acceptance", "multiplicity", "cutflow"):
        assert loaded[name] == output[name]
    assert loaded["result"].extraction == extraction
    assert_same(loaded["result"], output["result"], rtol=0)
    assert accumulate([loaded, output])["result"].events.sum() == 2 * output["result"].events.sum()


@pytest.mark.parametrize("kind", KINDS)
def test_format_1_still_opens(kind, first_order_only):
    """These files were written by release 0.1.0. Never regenerate them: add new ones."""
    expected = json.loads((ROOT / "tests/data/format-1.json").read_text())
    output = KINDS[kind][1](str(ROOT / f"tests/data/format-1.{kind}"))["toy"]
    result, spectrum = output["result"], output["result"].spectra["protons"]
    assert output["cutflow"] == output["sums"].cutflow == expected.pop("cutflow")
    found = {
        "c3": result.c3.value,
        "c3 error": result.c3.error,
        "v1{3}": result.v1[3].value,
        "c2{6}": result.cumulant(2, 2, 2, -2, -2, -2).value,
        "d3": spectrum.d3.value,
        "v1'{3}": spectrum.v1[3].value,
        "signed v1'{2}": result.spectra["all"].v1[2].value,
        "acceptance": output["acceptance"].sum(flow=True),
        "multiplicity": output["multiplicity"].sum(flow=True),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9)
    assert (output + output)["result"].events.tolist() == (2 * result.events).tolist()


def test_other_processors_outputs_are_stored_too(tmp_path):
    axes = hist.axis.StrCategory([], name="kind", growth=True), hist.axis.Regular(3, 0, 1, name="x")
    weighted = hist.Hist(*axes, storage=hist.storage.Weight()).fill("a", [0.1, 7], weight=2)
    logarithmic = hist.Hist(hist.axis.Regular(3, 1, 10, transform=hist.axis.transform.log)).fill(
        [2]
    )
    out = {"h": weighted, "log": logarithmic, 3: (1.5, None, ["x"], {2}), "n": np.int64(4)}
    dirflow.save(out | {"array": np.eye(2)}, tmp_path / "out")
    loaded = dirflow.load(tmp_path / "out")
    assert np.array_equal(loaded.pop("array"), np.eye(2))
    assert loaded == out
    other = hist.Hist(*axes, storage=hist.storage.Weight()).fill("b", [0.5])
    assert loaded["h"] + other == weighted + other


def test_failed_save_keeps_the_old_file(output, tmp_path):
    path = tmp_path / "out"
    dirflow.save(output, path)
    before = path.read_bytes()
    with pytest.raises(TypeError, match=r"out\['mine'\], a object.*coffea.util.save"):
        dirflow.save({"flow": output, "mine": object()}, path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_foreign_and_newer_files_are_refused(output, tmp_path):
    good, bad = tmp_path / "good", tmp_path / "bad"
    dirflow.save(output, good)
    content = good.read_bytes()
    middle = len(content) // 2
    flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    for damaged in (b"", content[:middle], content[:-5], flipped):
        bad.write_bytes(damaged)
        with pytest.raises(ValueError, match="bad is truncated or damaged"):
            dirflow.load(bad)

    bad.write_bytes(b"root\0\0")
    with pytest.raises(ValueError, match=r"not a file written by dirflow\.save"):
        dirflow.load(bad)
    coffea.util.save(output, str(bad))
    with pytest.raises(ValueError, match=r"coffea\.util\.load"):
        dirflow.load(bad)
    np.savez(tmp_path / "arrays.npz", a=1)
    with pytest.raises(ValueError, match="another kind of zip"):
        dirflow.load(tmp_path / "arrays.npz")
    with zipfile.ZipFile(bad, "w") as archive:
        archive.writestr("dirflow.json", json.dumps({"format": "coffea-dirflow", "version": 99}))
    with pytest.raises(ValueError, match=r"version 99 is newer.*Upgrade"):
        dirflow.load(bad)


@pytest.mark.parametrize("pick", [lambda r: r, lambda r: r.sums, lambda r: r.extraction])
def test_pickles_carry_a_version(output, pick):
    value = pick(output["result"])
    state = value.__getstate__()
    assert state["format"] == FORMAT_VERSION
    with pytest.raises(ValueError, match="newer"):
        pickle.loads(pickle.dumps(value)).__setstate__(state | {"format": FORMAT_VERSION + 1})


def test_large_arrays_are_deflated_only_where_that_pays(tmp_path):
    filled = np.random.default_rng(0).normal(size=200_000)
    out = {"filled": filled, "sparse": filled * (filled > 1), "counts": np.rint(filled)}
    dirflow.save(out, tmp_path / "out.dirflow")
    with zipfile.ZipFile(tmp_path / "out.dirflow") as archive:
        kinds = [x.compress_type for x in archive.infolist() if x.filename.endswith(".npy")]
    assert kinds == [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_DEFLATED]
    np.testing.assert_equal(dirflow.load(tmp_path / "out.dirflow"), out)
