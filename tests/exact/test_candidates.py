"""Spectra of another collection, and the indices of their daughters.

Tracks that are copied to another collection, each with itself as its daughter, must give what the
tracks give. test_exact_correlations.py compares several daughters with nested loops.
"""

import awkward as ak
import hist
import numpy as np
import pytest
from helpers import CENTRALITY, GAPS, PT, Y, assert_same, expecting, finish, flow, measure, protons

import coffea_dirflow as dirflow
from coffea_dirflow import Spectrum
from coffea_dirflow.toy import Hole, Toy

SMALL_SAMPLE = (
    "few-events",
    "sparse-bins",
    "weak-flow",
    "no-real-root",
    "no-value",
    "imprecise-v2",
    "low-resolution",
    "bins-without-gap",
    "skipped-events",
    "acceptance-remainder",
)
PAIR = "positive", "negative"


@pytest.fixture(scope="module")
def events():
    toy = Toy(multiplicity=(120, 40), holes=[Hole((0, 1), efficiency=0.5)], runs=[1, 2])
    events = toy.generate(3000, seed=1)
    events["Track", "omega"] = 1 + 0.5 * events.Track.y**2
    events["Copy"] = ak.with_field(events.Track, ak.local_index(events.Track), "index")[:, ::-1]
    first, second = events.Track[:, :4], events.Track[:, 4:8]
    momentum = first.pt * np.exp(1j * first.phi) + second.pt * np.exp(1j * second.phi)
    index = ak.local_index(first)
    fields = {"phi": ak.angle(momentum), "pt": abs(momentum), "y": (first.y + second.y) / 2}
    events["V0"] = ak.zip(fields | {"positive": index, "negative": index + 4})
    return events


def with_v0(events, **fields):
    for name, values in fields.items():
        events = ak.with_field(events, values, ("V0", name))
    return events


def pairs(**options):
    return {"V0": Spectrum(Y, **{"particles": "V0", "daughters": PAIR} | options)}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": ["run"]},
        {"rotate": True, "multiplicity": 25},
        {"recoil": "pt", "extraction": dirflow.Extraction(recoil=3000)},
    ],
    ids=lambda x: "-".join(x),
)
@expecting(
    *SMALL_SAMPLE, "needs-calibration", "not-recoil-corrected", "small-calibration", "sparse-strata"
)
def test_copies_of_tracks_give_what_the_tracks_give(events, options):
    def result_with(**own):
        processor = flow(
            # The recoil correction takes the flow of another collection as flat within a bin.
            w1=(lambda p: np.sign(p.y)) if "recoil" in options else "y",
            w2=1 if "recoil" in options else "pt",
            centrality=CENTRALITY,
            particle_weight="omega",
            spectra={
                "protons": Spectrum(Y, select=protons, orders=(4, 5), **own),
                "all": Spectrum(PT, sign="y", **own),
            },
            subevents=GAPS,
            methods={
                "three": dirflow.ThreeParticle("back", "front", "mid", symmetric=True),
                "product": dirflow.ScalarProduct("back", "front"),
            },
            correlations={"mixed": [("all", 3), ("back", -1), ("reference", -2)]},
            **options,
        )
        if "strata" in options:
            processor = processor.calibrated(processor.process(events))
        return finish(processor, events)["result"]

    own = {"particles": "Copy", "daughters": "index", "particle_weight": "omega"}
    with expecting(
        "opposite-sides", "asymmetric-sides", "no-v2", "wrong-v2-sign", "flow-leak", "fixed-plane"
    ):
        copies, tracks = result_with(**own, recoil=options.get("recoil")), result_with()
    assert np.isfinite(tracks.spectra["protons"].v1[2].value).any()
    assert_same(copies, tracks, rtol=1e-7)
    for name, array in tracks.sums.arrays.items():
        scale = np.abs(array).max(initial=0)
        np.testing.assert_allclose(copies.sums.arrays[name], array, 0, 1e-11 * scale, err_msg=name)


@expecting(*SMALL_SAMPLE)
def test_a_candidate_that_leaves_no_pair_is_not_counted():
    rng = np.random.default_rng(2)
    tracks = {"phi": rng.uniform(-3, 3, (200, 5)), "omega": rng.uniform(0.1, 3, (200, 5))}
    candidates = {"phi": rng.uniform(-3, 3, (200, 1)), "y": np.zeros((200, 1))}
    events = ak.Array({"Track": ak.zip(tracks), "V0": ak.zip(candidates)})
    spectra = {str(n): Spectrum(Y, particles="V0", daughters=range(n)) for n in (3, 4, 5)}
    with expecting("empty-spectrum", "no-v2"):
        result = measure(events, w1=1, w2=1, particle_weight="omega", spectra=spectra)
    assert [x.counts.sum() for x in result.spectra.values()] == [200, 0, 0]


@expecting(*SMALL_SAMPLE, "no-events", "identical-events")
def test_a_method_measures_candidates_in_events_without_tracks(events):
    empty = ak.with_field(events, events.Track[:, :0], "Track")
    methods = {"plane": dirflow.ReactionPlane("reaction_plane")}
    result = measure(empty, spectra={"V0": Spectrum(Y, particles="V0")}, methods=methods)
    plain = dirflow.extract(result.sums, dirflow.Extraction(correct_acceptance=False))
    flat = ak.flatten(ak.with_field(events.V0, events.V0.phi - events.reaction_plane, "phi"))
    expected = [np.mean(np.cos(flat.phi[(low <= flat.y) & (flat.y < high)])) for low, high in Y]
    found = plain.spectra["V0"].v1["plane"]
    np.testing.assert_allclose(found.value, expected, atol=2e-3)
    assert np.all((found.error > 0.005) & (found.error < 0.04))


@expecting(*SMALL_SAMPLE)
def test_a_bin_is_measured_against_the_side_that_its_candidates_do_not_lie_in(events):
    rapidity = hist.axis.Variable([-1, -0.5, 0.5, 1], name="y")
    spectra = {"V0": Spectrum(rapidity, particles="V0", daughters=PAIR)}
    methods = {"product": dirflow.ScalarProduct("back", "front")}
    v1 = measure(events, spectra=spectra, subevents=GAPS, methods=methods).spectra["V0"].v1
    back, front, mean = v1["product", "back"].value, v1["product", "front"].value, v1["product"]
    np.testing.assert_allclose(mean.value[[0, 2]], [front[0], back[2]])
    # Single daughters reach both sides from there, and are left out of them.
    assert min(back[1], front[1]) < mean.value[1] < max(back[1], front[1])


@expecting(*SMALL_SAMPLE)
def test_indices_of_any_type_and_none_for_no_daughter(events):
    is_lost = events.V0.positive == 1
    whole = with_v0(events, positive=ak.where(is_lost, -7, events.V0.positive))
    expected = measure(whole, spectra=pairs())
    for positive in (
        ak.values_astype(whole.V0.positive, np.float32),
        ak.mask(whole.V0.positive, ~is_lost),
    ):
        other = with_v0(
            events, positive=positive, negative=ak.values_astype(events.V0.negative, "u1")
        )
        assert_same(measure(other, spectra=pairs()), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (500, "is 500 in event 7 of the chunk, but the processor's collection has only"),
        (2.5, "is 2.5 in event 7 of the chunk, which is no whole number"),
        (np.nan, "is nan in event 7 of the chunk, which is no whole number"),
    ],
)
@expecting(*SMALL_SAMPLE)
def test_an_impossible_index_is_named_with_its_event_and_column(events, value, message):
    is_bad = (ak.local_index(events, axis=0) == 7) & (events.V0.positive == 2)
    bad = with_v0(events, negative=ak.where(is_bad, value, events.V0.negative), good=~is_bad)
    with pytest.raises(ValueError, match=rf"spectra\['V0'\] daughters\[1\]='negative' {message}"):
        measure(bad, spectra=pairs())
    cut = measure(bad, spectra=pairs(select="good"))
    assert cut.spectra["V0"].counts.sum() == 4 * len(events) - 1


def test_an_index_just_beyond_its_own_event_is_refused(events):
    last = ak.num(events.Track) + 0 * events.V0.negative
    with pytest.raises(ValueError, match=r"in event 0 .* make the cuts in reference= and select="):
        flow(spectra=pairs()).process(with_v0(events, negative=last))
    with pytest.raises(ValueError, match="gave true or false"):
        flow(spectra=pairs(daughters=lambda x: x.y > 0)).process(events)


@pytest.mark.parametrize(
    "options",
    [
        {"particles": lambda e: e.Track[e.Track.pt > 0.2]},
        {"prepare": lambda e: ak.with_field(e, e.Track[ak.argsort(e.Track.pt)], "Track")},
    ],
    ids=["cut", "sorted"],
)
@expecting(*SMALL_SAMPLE)
def test_cut_or_sorted_tracks_are_noticed_where_no_index_lies_beyond(events, options):
    with pytest.warns(dirflow.FlowWarning, match="neither cut nor sort"):
        measure(events, spectra=pairs(), **options)


@expecting(*SMALL_SAMPLE)
def test_true_daughters_get_no_warning_whatever_the_angle(events):
    measure(events, spectra=pairs(), reference=lambda p: p.pt > 0.2, rotate=True)
    measure(with_v0(events, phi=events.V0.phi + 2), spectra=pairs())


@expecting(*SMALL_SAMPLE)
def test_candidates_without_daughters_get_a_warning(events):
    with pytest.warns(dirflow.FlowWarning, match=r"daughters=\(\)") as caught:
        measure(events, spectra=pairs(daughters=None))
    assert [x.message.spectrum for x in caught if x.message.code == "no-daughters"] == ["V0"]
    measure(events, spectra=pairs(daughters=()))


def test_tracks_under_another_name_are_refused_without_their_indices(events):
    with pytest.raises(ValueError, match="hold the same particles"):
        flow(spectra={"copy": Spectrum(Y, particles="Copy")}).process(events)


@expecting(*SMALL_SAMPLE, "acceptance-factor")
def test_unusable_candidates_and_absurd_weights_are_reported(events):
    is_first = events.V0.positive == 0
    is_rare = is_first & (ak.local_index(events, axis=0) < 5)
    spoilt = with_v0(
        events, phi=ak.where(is_rare, np.nan, events.V0.phi), weight=ak.where(is_rare, 9999.0, 1.5)
    )
    with pytest.warns(dirflow.FlowWarning, match="5 particles of the spectrum"):
        output = finish(flow(spectra=pairs()), spoilt)
    assert output["cutflow"]["spectra['V0'] particles_read"] == 4 * len(events)
    assert output["cutflow"]["particles_not_finite"] == 0
    weighted = with_v0(events, weight=spoilt.V0.weight)
    with pytest.warns(dirflow.FlowWarning, match=r"spectra\['V0'\] particle_we"):
        measure(weighted, spectra=pairs(particle_weight="weight"))
    with pytest.raises(ValueError, match=r"negative .* of the spectrum 'V0'"):
        measure(events, spectra=pairs(particle_weight="y"))


@expecting(*SMALL_SAMPLE)
def test_candidates_without_a_recoil_of_their_own_get_a_warning(events):
    options = {"recoil": "pt", "extraction": dirflow.Extraction(recoil=3000)}
    with pytest.warns(dirflow.FlowWarning, match="'V0' is of another"):
        measure(events, spectra=pairs(), **options)
    for recoil in ("pt", 0):
        measure(events, spectra=pairs(recoil=recoil), **options)


@expecting(*SMALL_SAMPLE)
def test_chunks_may_lack_candidates_or_tracks(events):
    processor = flow(spectra=pairs())
    no_type = ak.with_field(events[:50], ak.Array([[]] * 50), "V0")
    no_tracks = ak.with_field(with_v0(events[:50], positive=-1, negative=-1), [[]] * 50, "Track")
    whole = processor.process(events)["events"]["sums"]
    for chunk in (no_type, no_tracks):
        merged = whole + processor.process(chunk)["events"]["sums"]
        np.testing.assert_array_equal(merged.arrays["bins:V0"], whole.arrays["bins:V0"])


def test_the_grid_refuses_candidates():
    with pytest.raises(ValueError, match=r"paper's grid.*'V0' has particles= or daughters="):
        flow(spectra=pairs(), r0=1.5, multiplicity=20)


def test_sums_with_other_daughters_do_not_merge(events):
    one, other = (flow(spectra=pairs(daughters=x)).process(events[:9]) for x in (PAIR, PAIR[:1]))
    with pytest.raises(ValueError, match=r"spectra\['V0'\] daughters is \('positive', 'negative'"):
        one["events"]["sums"] + other["events"]["sums"]
