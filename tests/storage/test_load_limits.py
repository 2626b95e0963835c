"""A file cannot ask for more memory than it needs, or than the limit allows."""

import io
import json
import tracemalloc
import zipfile

import hist
import numpy as np
import pytest
from helpers import expecting, finish, full_flow

import coffea_dirflow as dirflow


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out"


def rewrite(path, change):
    """``change`` gets the manifest's content, and the other members by name."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["dirflow.json"])
    change(manifest["content"], members)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | {"dirflow.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


def header(*shape):
    written = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        written, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return written.getvalue()


def assert_refused_cheaply(path, message, **options):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            dirflow.load(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def events_as(content):
    return lambda sums, members: members.update({sums["arrays"]["events"]: content()})


def table_as(content):
    return lambda sums, members: members.update({sums["calibration"]["table"]: content()})


def settings_with(**changes):
    return lambda sums, _: sums["settings"].update(changes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (events_as(lambda: header(10**10)), "damaged.*claims 80,000,000,000 bytes.*holds 0"),
        (table_as(lambda: header(10**10)), "claims 80,000,000,000 bytes"),
        (
            events_as(lambda: header(10**7) + bytes(8 * 10**7)),
            r"settings need float64 \(2, 32, 7\)",
        ),
        (table_as(lambda: header(10**7) + bytes(8 * 10**7)), "its settings need float64"),
        (events_as(lambda: b"\x93NUMPY\x02\x00\0\0\0\4" + bytes(2**26)), "a header of 67,108,864"),
        (settings_with(subsamples=10**9), r"settings need \w+ \(2, 1000000000, "),
        (settings_with(cumulants=[[500] * 4]), "correlate 2000 particles"),
    ],
)
@expecting("few-events", "sparse-bins", "sparse-strata", "weak-flow")
def test_sums_are_checked_against_their_settings(events, path, change, message):
    dirflow.save(finish(full_flow(strata=["centrality"]), events[:40])["sums"], path)
    rewrite(path, change)
    assert_refused_cheaply(path, message)


def test_the_limit_covers_all_arrays_together_and_can_be_raised(path):
    dirflow.save([np.zeros(10**6), np.zeros(10**6)], path)
    assert_refused_cheaply(path, r"arrays/1.npy.*limit of 12,000,000.*max_bytes=", max_bytes=12e6)
    assert [len(x) for x in dirflow.load(path, max_bytes=17e6)] == [10**6] * 2


@pytest.mark.parametrize("axis", [hist.axis.Regular(2, 0, 1), hist.axis.Integer(0, 2)])
def test_a_histogram_is_sized_by_its_axes(path, axis):
    def inflate(histogram, _):
        for node in dict(histogram["uhi"]["items"])["axes"]["items"]:
            size = "bins" if isinstance(axis, hist.axis.Regular) else "upper"
            node["items"] = list((dict(node["items"]) | {size: 10**5}).items())

    dirflow.save(hist.Hist(axis, axis, axis), path)
    rewrite(path, inflate)
    assert_refused_cheaply(path, "with a histogram it takes 8,000,4")


def test_the_manifest_is_limited_in_size_and_depth(path):
    dirflow.save("x" * 2 * 10**7, path)
    assert_refused_cheaply(path, "with its manifest", max_bytes=1e8)
    for depth in (150, 100_000):
        content = '{"type": "list", "items": [' * depth + "]}" * depth
        with zipfile.ZipFile(path, "w") as archive:
            top = '{"format": "coffea-dirflow", "version": 1, "content": '
            archive.writestr("dirflow.json", top + content + "}")
        assert_refused_cheaply(path, "nested more than 100 levels")


def test_what_would_not_open_is_not_saved(path):
    nested = 1
    for _ in range(100):
        nested = [nested]
    dirflow.save(nested, path)
    assert dirflow.load(path) == nested
    with pytest.raises(TypeError, match="nested more than 100"):
        dirflow.save([nested], path)
