"""Programs written for a release keep working, and what it stored keeps opening."""

import importlib
import json
import operator
import pkgutil

import coffea.util
import interface
import numpy as np
import pytest
import stored
from coffea.processor import accumulate
from helpers import assert_same, expecting

import coffea_dirflow as dirflow
from coffea_dirflow._old_paths import MOVED

PINNED = {
    release: json.loads((stored.DATA / f"interface-{release}.json").read_text())
    for release in ("0.1.0", "0.2.0")
}
LOADERS = {"dirflow": dirflow.load, "coffea": coffea.util.load}
#: These defaults are now None, which takes the extraction's choice. Its defaults are the same.
DEFERRED = [["midrapidity", "0.0"], ["cubic", "False"]]
#: Their flow values were written down with an acceptance correction of first order.
OF_FIRST_ORDER = ["format-1-combined", "format-2"]
#: Its candidates' angles were worked out in single precision, which no other machine repeats.
ROUNDED = "format-10", "decays"
STEMS = [*OF_FIRST_ORDER, *(f"format-{version}" for version in range(3, 12))]


@pytest.fixture(scope="module")
@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2", "sparse-bins", "sparse-strata")
def names():
    return interface.python_names()


@pytest.fixture(scope="module")
def events():
    return stored.toy_events()


def assert_takes_the_same_calls(now, then):
    deferred = [x for x in then if [x[0], x[2]] in DEFERRED and x[1] == "KEYWORD_ONLY"]
    then = [[*x[:2], "None"] if x in deferred else x for x in then]
    # An argument that had to be given may since have got a default.
    required = {x[0] for x in then if x[2] is None}
    now = [[*x[:2], None] if x[0] in required else x for x in now]
    positional = [x for x in then if x[1] != "KEYWORD_ONLY"]
    assert now[: len(positional)] == positional
    assert [x for x in then if x not in now] == []
    assert [x for x in now if x not in then and x[2] is None] == []


@pytest.mark.parametrize(
    ("release", "path"),
    [(release, path) for release in PINNED for path in PINNED[release]["names"]],
)
def test_name_keeps_its_parameters_members_and_module(names, release, path):
    then, now = PINNED[release]["names"][path], names[path]
    if "defined" in then:
        assert pkgutil.resolve_name(then["defined"]) is pkgutil.resolve_name(now["defined"])
    if "parameters" in then:
        assert_takes_the_same_calls(now["parameters"], then["parameters"])
    for member, parameters in then.get("members", {}).items():
        assert_takes_the_same_calls(now["members"][member] or [], parameters or [])


@pytest.mark.parametrize("release", PINNED)
def test_commands_keep_their_flags(release):
    now, pinned = interface.flags(), PINNED[release]["flags"]
    for flag, then in pinned.items():
        assert set(then["choices"]) <= set(now[flag]["choices"]), flag
        assert now[flag] | {"choices": None} == then | {"choices": None}, flag
    commands = {flag.rpartition(" ")[0] for flag in pinned}
    added = (x for x in now if x not in pinned and x.rpartition(" ")[0] in commands)
    assert [flag for flag in added if now[flag]["required"]] == []


def assert_stored_numbers(found, stem, is_rerun=False):
    expected = json.loads((stored.DATA / f"{stem}.json").read_text())
    for name, values in found.items():
        rounding = 1e-6 if is_rerun and (stem, name) == ROUNDED else 0
        np.testing.assert_allclose(
            np.ravel(np.array(values)), expected[name], 1e-9, rounding, err_msg=name
        )


@pytest.fixture(scope="module")
def new_outputs():
    """By the analysis, and by whether it is of first order. Most stems hold the same analyses."""
    return {}


@pytest.mark.slow
@pytest.mark.parametrize("stem", STEMS)
@pytest.mark.parametrize("kind", LOADERS)
@expecting(
    "low-resolution",
    "no-v2",
    "skipped-events",
    "small-calibration",
    "variation-lacks-quantity",
    "variation-loses-choice",
    "wrong-v2-sign",
)
def test_outputs_open_with_their_numbers_and_merge_with_new_ones(
    request, events, new_outputs, kind, stem
):
    if stem in OF_FIRST_ORDER:
        request.getfixturevalue("first_order_only")
    old = LOADERS[kind](str(stored.DATA / f"{stem}.{kind}"))
    assert_stored_numbers(stored.numbers_of_outputs(old), stem)

    new, twice = {}, {}
    for name in old:
        key = name, stem in OF_FIRST_ORDER
        if key not in new_outputs:
            once = stored.finished({name: stored.analyses()[name]}, events)[name]
            new_outputs[key] = once, accumulate([once, once])
        new[name], twice[name] = new_outputs[key]
    assert_stored_numbers(stored.numbers_of_outputs(new), stem, is_rerun=True)
    for merged in (accumulate([old, new]), accumulate([new, old])):
        for name in old:
            results = (x[name]["events"]["result"] for x in (merged, twice))
            assert_same(*results, rtol=1e-4 if (stem, name) == ROUNDED else 1e-9)
            assert merged[name]["events"]["cutflow"] == twice[name]["events"]["cutflow"]


@pytest.mark.parametrize("kind", LOADERS)
def test_inputs_steps_and_the_scale_of_weights_are_kept(events, kind):
    old = LOADERS[kind](str(stored.DATA / f"format-5.{kind}"))["steps"]["events"]
    new = stored.analyses()["steps"].process(events)["events"]
    assert list(old["inputs"]) == stored.INPUTS
    steps = [x["sums"].definition.centrality.steps for x in (old, new)]
    assert steps[0] == steps[1] != ()
    weights = (dirflow.flattening_weights(x["acceptance"])(events.Track[:1]) for x in (old, new))
    np.testing.assert_allclose(*(x[0].to_numpy() for x in weights))


@pytest.mark.parametrize("kind", LOADERS)
def test_yields_are_kept(events, kind):
    old = LOADERS[kind](str(stored.DATA / f"format-8.{kind}"))["yields"]
    new = stored.finished({"yields": stored.analyses()["yields"]}, events)["yields"]
    for order in (2, "true"):
        means = (x["events"]["result"].flow_along("protons", "pt", order=order) for x in (old, new))
        np.testing.assert_allclose(*(x.value for x in means), 1e-9, equal_nan=False)


@pytest.mark.parametrize("kind", LOADERS)
@expecting("variation-lacks-quantity")
def test_peaks_are_kept(events, kind):
    old = LOADERS[kind](str(stored.DATA / f"format-10.{kind}"))["decays"]
    new = stored.finished({"decays": stored.analyses()["decays"]}, events)["decays"]
    results = (x["events"]["systematics"].results["peak"] for x in (old, new))
    for peak, *both in zip(stored.PEAKS, *results, strict=True):
        assert [x.peaks["V0"].peak for x in both] == [peak, peak]
        np.testing.assert_allclose(*(x.spectra["V0"].v1[2].value for x in both), equal_nan=False)


def test_pickled_pieces_of_the_first_release_still_work(events, first_order_only):
    pieces = coffea.util.load(str(stored.DATA / "format-1-combined-pieces.coffea"))
    assert_stored_numbers(stored.numbers_of_pieces(pieces, events), "format-1-combined")
    assert "±" in repr(pieces["spectrum"])
    assert "particle_weight='pt'" in repr(pieces["processor"])


@pytest.mark.parametrize("stem", ["format-7-pieces"])
@expecting("low-resolution", "no-v2", "variation-loses-choice")
def test_pickled_pieces_still_work(events, stem):
    pieces = coffea.util.load(str(stored.DATA / f"{stem}.coffea"))
    assert_stored_numbers(stored.numbers_of_pieces(pieces, events), stem)
    assert_stored_numbers(stored.numbers_of_later_pieces(pieces, events), stem)
    for name in ("calibrated spectrum", "averaged spectrum", "correlation", "budget", "fit"):
        assert "±" in repr(pieces[name])
    spectrum, budget = pieces["averaged spectrum"], pieces["budget"]
    for estimate in (spectrum.v1[3], budget.nominal, pieces["correlation"].cumulant):
        assert estimate.to_hist().axes[-1].name in ("y", "pt")
    assert repr(spectrum.v1[3].fit_slope().slope) == repr(spectrum.fit_slope().slope)
    np.testing.assert_allclose(budget.map(lambda x: 2 * x).total, 2 * budget.total, atol=1e-12)
    assert set(pieces["estimate"].axes) == {None}


@pytest.mark.parametrize("old", MOVED)
def test_old_paths_import(old):
    module = importlib.import_module(f"coffea_dirflow.{old}")
    assert operator.attrgetter(old)(dirflow) is module
    for name, place in MOVED[old].items():
        new_module, _, new_name = place.partition(":")
        new = importlib.import_module(f"coffea_dirflow.{new_module}")
        assert getattr(module, name) is vars(new)[new_name or name]
    assert not hasattr(module, "something_else")
