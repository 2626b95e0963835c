"""Sums and outputs merge exactly, regroup exactly, and refuse what does not fit."""

import copy
import pickle

import awkward as ak
import hist
import numpy as np
import pytest
from coffea.processor import accumulate
from helpers import (
    CENTRALITY,
    PT,
    Y,
    assert_same,
    expecting,
    finish,
    flow,
    full_flow,
    measure,
    with_tracks,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from coffea_dirflow import Extraction, Spectrum, extract
from coffea_dirflow.toy import Toy

GRID = {"multiplicity": 60, "r0": 0.5}
SMALL = Toy(multiplicity=(60, 3)).generate(150, seed=2)
quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)


def small_result(events):
    return finish(full_flow(particle_weight=lambda p: 1 + p.pt), events)["result"]


@pytest.mark.slow
@quick
@given(st.floats(-7, 7))
@expecting("few-events", "no-v2")
def test_rotation_changes_no_value(angle):
    rotated = with_tracks(SMALL, phi=ak.values_astype(SMALL.Track.phi, float) + angle)
    assert_same(small_result(rotated), small_result(SMALL), fields=["value"])


@pytest.mark.slow
@quick
@given(st.integers(0, 2**32))
@expecting("few-events", "no-v2")
def test_order_of_particles_and_events_changes_nothing(seed):
    rng, counts = np.random.default_rng(seed), ak.num(SMALL.Track)
    order = ak.argsort(ak.unflatten(rng.random(ak.sum(counts)), counts))
    shuffled = ak.with_field(SMALL, SMALL.Track[order], "Track")[rng.permutation(len(SMALL))]
    assert_same(small_result(shuffled), small_result(SMALL))


@pytest.mark.slow
@quick
@given(st.lists(st.integers(0, len(SMALL)), max_size=4).map(sorted))
@expecting(
    "acceptance-factor",
    "few-events",
    "imprecise-v2",
    "no-events",
    "no-real-root",
    "no-v2",
    "sparse-bins",
    "weak-flow",
)
def test_splitting_anywhere_changes_nothing(cuts):
    parts = (SMALL[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))
    assert_same(accumulate(map(small_result, parts)), small_result(SMALL))


@expecting("imprecise-v2", "weak-flow")
def test_addition_is_a_commutative_monoid_that_changes_nothing(events):
    a, b, c = (finish(full_flow(**GRID), events[k::3])["sums"] for k in range(3))
    before = copy.deepcopy([a, b, c])
    assert a + b == b + a
    assert a + a.identity() == a == sum([a])
    assert a != b
    assert_same(extract((a + b) + c), extract(a + (b + c)))
    total = a
    total += b
    assert [a, b, c] == before


@pytest.mark.parametrize("finished", [(1, 1, 1), (1, 0, 0), (0, 0, 1), (1, 1, 0)])
def test_finished_outputs_merge_into_the_result_of_their_sums(events, output, finished):
    processor = full_flow()
    parts = [processor.process(events[k::3]) for k in range(3)]
    parts = [
        processor.postprocess(x) if done else x for x, done in zip(parts, finished, strict=True)
    ]
    merged = accumulate(pickle.loads(pickle.dumps(parts)))["events"]
    assert_same(merged["result"], output["result"])
    for name in ("cutflow", "acceptance", "multiplicity"):
        assert merged[name] == output[name]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w1": "pt"}, "w1 is 'y' in one and 'pt' in the other"),
        ({"w2": lambda p: p.pt}, "w2 is 'pt' in one and '<function>'"),
        ({"multiplicity": 50}, r"multiplicity is \(60, 60\) in one and \(50, 50\)"),
        ({"r0": 1}, r"r0 is \(0.5,\) in one and \(1.0,\)"),
        ({"seed": 7}, "seed is 0 in one and 7"),
        ({"weighting": "events"}, "'triplets' in one and 'events'"),
        ({"cumulants": [(1, 1, 1)]}, r"cumulants is \[\] in one and \[\(1, 1, 1\)\]"),
        ({"centrality": hist.axis.Variable([0, 40, 80], name="centrality")}, r"30.0.*40.0"),
        ({"spectra": {"protons": Spectrum(PT)}}, r"spectra\['protons'\] axes is \(y .* and \(pt"),
        ({"acceptance_axes": [Y]}, "acceptance histograms with the axes"),
        ({"extraction": Extraction(v2=2)}, "v2=4.*v2=2"),
    ],
)
@expecting("few-events", "imprecise-v2", "no-real-root", "no-v2", "sparse-bins", "weak-flow")
def test_other_settings_are_refused_before_anything_changes(events, change, message):
    first, second = (
        {"events": finish(full_flow(**GRID | options), events[:50])} for options in ({}, change)
    )
    before = copy.deepcopy(first["events"])
    with pytest.raises(ValueError, match=message):
        accumulate([second], first)
    for name in ("sums", "cutflow", "acceptance", "multiplicity"):
        assert first["events"][name] == before[name]


@pytest.mark.slow
@pytest.mark.parametrize("method", [{}, GRID])
@expecting("imprecise-v2", "weak-flow")
def test_regrouping_equals_a_run_with_the_coarser_bins(events, method):
    def sums_with(centrality, *axes, **selection):
        spectra = {"s": Spectrum(*axes, **selection), "other:s": Spectrum(Y)}
        return measure(events, centrality=centrality, spectra=spectra, **method).sums

    classes = hist.axis.Variable([0, 10, 30, 50, 80], name="centrality")
    fine = sums_with(classes, PT, hist.axis.Regular(8, -1, 1, name="y"))
    inner = hist.axis.Variable([10, 30, 50], name="centrality")
    coarse_pt = hist.axis.Variable([0.4, 3], name="pt")
    pairs = [
        (fine.merge_classes([0, 30, 80]).rebin("s", y=2), sums_with(CENTRALITY, PT, Y)),
        (fine.merge_classes(inner).rebin("s", y=Y, pt=[0.4, 3]), sums_with(inner, coarse_pt, Y)),
        (fine.merge_classes().rebin("s", y=2).project("s", "y", "pt"), sums_with(None, Y, PT)),
    ]
    for regrouped, direct in pairs:
        assert regrouped.settings == direct.settings
        assert regrouped.cutflow == direct.cutflow
        assert_same(extract(regrouped), extract(direct))
    projected = fine.rebin("s", y=2).project("s", "y")
    assert_same(extract(projected), extract(sums_with(classes, Y, select=lambda p: p.pt < 3)))
    with pytest.raises(ValueError, match="within"):
        projected + sums_with(classes, Y)


def test_impossible_regrouping_is_named(output, grid_output):
    sums = output["sums"]
    with pytest.raises(ValueError, match=r"\[0.0, 20.0\].*\[0.0, 30.0, 80.0\]"):
        sums.merge_classes([0, 20])
    with pytest.raises(ValueError, match="4 bins of 'y' in groups of 3"):
        sums.rebin("protons", y=3)
    with pytest.raises(ValueError, match=r"has the axes \['y'\]"):
        sums.project("protons", "pt")
    with pytest.raises(ValueError, match="no spectrum 'pions'"):
        sums.rebin("pions", y=2)
    with pytest.raises(ValueError, match=r"multiplicities \[120, 80\]"):
        grid_output["sums"].merge_classes()


@expecting("weak-flow")
def test_seed_changes_the_errors_and_the_draw_only(events):
    first, second = (measure(events, seed=seed) for seed in (0, 1))
    assert first.c3.value == pytest.approx(second.c3.value, rel=1e-12)
    assert first.c3.error != second.c3.error
    first, second = (finish(flow(seed=seed, multiplicity=50), events)["result"] for seed in (0, 1))
    assert abs(first.c3.value / second.c3.value - 1) > 1e-3
