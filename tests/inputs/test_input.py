"""Ordinary input gives the clean result, and bad input is named."""

import gc
import weakref

import awkward as ak
import hist
import numpy as np
import pytest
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

import coffea_dirflow as dirflow
from coffea_dirflow import Extraction, Spectrum
from coffea_dirflow.toy import Toy

CLEAN = Toy(multiplicity=(60, 30)).generate(600, seed=3)
TRACKS = ak.values_astype(CLEAN.Track, float)


def with_collection(tracks):
    return ak.with_field(CLEAN, tracks, "Track")


def with_extra_track(**fields):
    values = {"phi": 0.3, "pt": 0.5, "y": 0.1, "pdg": 2212, "v1": 0, "v2": 0} | fields
    extra = ak.zip({name: np.full((len(CLEAN), 1), x, dtype=float) for name, x in values.items()})
    return with_collection(ak.concatenate([ak.from_regular(extra), TRACKS], axis=1))


def cartesian():
    momentum = {"px": TRACKS.pt * np.cos(TRACKS.phi), "py": TRACKS.pt * np.sin(TRACKS.phi)}
    return with_collection(ak.zip(momentum | {"y": TRACKS.y, "pdg": TRACKS.pdg}))


def branches(events):
    columns = {f"Track_{name}": events.Track[name] for name in events.Track.fields}
    others = {"Track_count": ak.num(events.Track), "Track_hits": events.Track.y[:, :1, None]}
    return ak.Array(columns | others | {"centrality": events.centrality})


def masked():
    padded = with_extra_track(phi=1.0)
    return ak.with_field(padded, ak.mask(padded.Track, ak.local_index(padded.Track) > 0), "Track")


FORMS = {
    "float64": lambda: with_collection(TRACKS),
    "0 to 2π": lambda: with_tracks(CLEAN, phi=TRACKS.phi % (2 * np.pi)),
    "px and py": cartesian,
    "branches": lambda: branches(CLEAN),
    "px and py branches": lambda: branches(cartesian()),
    "record of lists": lambda: with_collection(ak.Array({x: TRACKS[x] for x in TRACKS.fields})),
    "sliced events": lambda: ak.concatenate([CLEAN[:7], CLEAN])[7:],
    "reordered events": lambda: CLEAN[::-1],
    "sliced particles": lambda: with_collection(with_extra_track().Track[:, 1:]),
    "masked particles": masked,
    "masked branches": lambda: branches(masked()),
    "padded and regular": lambda: with_collection(ak.pad_none(TRACKS, 120, clip=True)),
    "masked events": lambda: ak.mask(ak.concatenate([CLEAN, CLEAN[:5]]), np.arange(605) < 600),
    "missing lists": lambda: ak.concatenate(
        [CLEAN, with_collection(ak.mask(TRACKS, CLEAN.centrality < 0))]
    ),
    "tiny events": lambda: ak.concatenate(
        [CLEAN, *(with_collection(CLEAN.Track[:, :k]) for k in range(5))]
    ),
    "integer weights": lambda: with_tracks(CLEAN, pdg=ak.values_astype(TRACKS.pdg, np.uint16)),
}


@pytest.mark.parametrize("form", FORMS)
@expecting("few-events", "no-v2", "skipped-events", "weak-flow")
def test_forms_of_the_same_events(form):
    processor = full_flow(reference=lambda p: p.pt > 0.1, particle_weight=lambda p: p.pdg // 200)
    clean, other = finish(processor, CLEAN), finish(processor, FORMS[form]())
    assert_same(other["result"], clean["result"])
    assert other["cutflow"]["particles_not_finite"] == 0
    assert other["acceptance"].sum(flow=True) == clean["acceptance"].sum(flow=True)


@expecting("few-events", "fixed-plane")
def test_numpy_and_integer_angles():
    phi = np.random.default_rng(1).integers(-3, 4, (300, 20))
    plain = measure(ak.Array({"Track_phi": phi}), w1=1, w2=1)
    jagged = measure(ak.Array({"Track": ak.zip({"phi": ak.from_regular(phi * 1.0)})}), w1=1, w2=1)
    assert_same(plain, jagged)


@expecting("no-v2")
def test_spectators_that_the_selection_excludes():
    def inside(p):
        return p.pt > 0

    options = {"reference": inside, "spectra": {"s": Spectrum(Y, select=inside, sign="y")}}
    result = measure(with_extra_track(pt=0, y=np.inf, phi=np.nan), **options)
    assert_same(result, measure(CLEAN, **options))
    assert result.sums.cutflow["particles_not_finite"] == 0


@pytest.mark.parametrize(
    "bad",
    [
        {"phi": np.nan},
        {"phi": -np.inf},
        {"y": np.inf},
        {"pt": np.nan},
        {"v1": np.nan},
        {"v1": -np.inf},
    ],
)
@pytest.mark.parametrize("method", [{}, {"multiplicity": 20, "r0": 1}])
@expecting("few-events", "no-real-root", "no-v2", "weak-flow")
def test_unusable_particles_are_left_out_counted_and_warned_of_once(bad, method):
    processor = full_flow(particle_weight=lambda p: 1 + p.v1, **method)
    with pytest.warns(dirflow.FlowWarning) as caught:
        output = finish(processor, with_extra_track(**bad))
    assert sum("600 selected particles with a NaN" in str(x.message) for x in caught) == 1
    assert output["cutflow"]["particles_not_finite"] == len(CLEAN)
    clean = finish(processor, with_collection(TRACKS))
    assert_same(output["result"], clean["result"])
    assert output["acceptance"] == clean["acceptance"]


@expecting("no-v2", "unusable-input")
def test_filler_angles_are_left_out():
    result = measure(with_extra_track(phi=-999))
    assert_same(result, measure(CLEAN))
    assert "600 selected particles with an angle beyond" in result.warnings[-1]


@expecting("few-events", "no-v2", "skipped-events", "unusable-input", "weak-flow")
def test_cutflow_accounts_for_every_event():
    weight = np.where(np.arange(len(CLEAN)) % 50, 1, np.nan)
    events = ak.with_field(CLEAN, weight, "weight")
    axis = hist.axis.Regular(2, 10, 70, name="centrality")
    options = {"event_weight": "weight", "centrality": axis, "multiplicity": 40}
    output = finish(flow(prepare=lambda e: e[e.reaction_plane < 2], **options), events)
    kept = np.array(CLEAN.reaction_plane < 2)
    inside = kept & np.array((CLEAN.centrality >= 10) & (CLEAN.centrality < 70))
    used = inside & (weight == 1) & np.array(ak.num(CLEAN.Track) >= 40)
    assert {key: n for key, n in output["cutflow"].items() if key.startswith("events")} == {
        "events_read": 600,
        "events_cut": 600 - kept.sum(),
        "events_outside_centrality": kept.sum() - inside.sum(),
        "events_bad_weight": np.sum(inside & (weight != 1)),
        "events_too_few_particles": np.sum(inside & (weight == 1)) - used.sum(),
        "events_lopsided_weights": 0,
        "events_used": used.sum(),
    }
    multiplicity = output["multiplicity"].project("multiplicity")
    assert multiplicity.values() @ multiplicity.axes[0].centers == ak.sum(
        ak.num(CLEAN.Track[inside])
    )
    assert any("of the events were skipped" in text for text in output["result"].warnings)


@expecting("absurd-values", "no-v2")
def test_an_overwhelming_particle_weight_does_not_poison_the_sums():
    heavy = ak.concatenate([CLEAN, with_extra_track(v1=1e9)[:1]])
    result = measure(heavy, particle_weight=lambda p: 1 + p.v1)
    assert result.sums.cutflow["events_lopsided_weights"] == 1
    assert result.c3.value == pytest.approx(
        measure(CLEAN, particle_weight=lambda p: 1 + p.v1).c3.value
    )


AXES = [
    hist.axis.Regular(7, -0.7, 0.6, name="x"),
    hist.axis.Regular(3, 0.1, 2, name="x", transform=hist.axis.transform.log),
    hist.axis.Regular(4, 0, 1, name="x", circular=True),
    hist.axis.Variable([-np.inf, -0.5, 0, 0.1, 1], name="x"),
    hist.axis.Integer(-1, 2, name="x"),
    hist.axis.IntCategory([1, -1], name="x"),
    hist.axis.Boolean(name="x"),
    hist.axis.StrCategory(["a", "c"], name="x"),
]


@pytest.mark.parametrize("axis", AXES, ids=repr)
@expecting("imprecise-v2", "weak-flow")
def test_binning_is_that_of_hist(axis):
    rng, counts = np.random.default_rng(2), ak.num(TRACKS)
    size = ak.sum(counts)
    if isinstance(axis, hist.axis.StrCategory):
        x = rng.choice(["a", "b", "c"], size)
    elif isinstance(axis, hist.axis.Boolean):
        x = rng.random(size) < 0.3
    elif not axis.traits.continuous:
        x = rng.integers(-3, 4, size)
    elif axis.traits.circular or getattr(axis, "transform", None):
        x = rng.uniform(0.01, 3, size)
    else:
        x = rng.choice(np.r_[axis.edges, rng.normal(0, 1, 50), np.nan, np.inf, -np.inf], size)
    tracks = ak.zip({"phi": TRACKS.phi, "x": ak.unflatten(x, counts)}, depth_limit=2)
    processor = flow(
        w1=1,
        w2=1,
        spectra={"s": Spectrum(axis, select=lambda p: p.phi < 9)},
        acceptance_axes=[axis],
    )
    phi = hist.axis.Regular(72, -np.pi, np.pi, circular=True)
    expected = hist.Hist(axis, phi).fill(x, ak.flatten(TRACKS.phi))
    for events in (
        ak.Array({"Track": tracks}),
        ak.Array({"Track_phi": tracks.phi, "Track_x": tracks.x}),
    ):
        output = finish(processor, events)
        assert np.array_equal(output["acceptance"].values(flow=True), expected.values(flow=True))
        assert np.array_equal(output["result"].spectra["s"].counts, expected.values().sum(axis=1))


@pytest.mark.parametrize(
    "empty", [CLEAN[:0], ak.Array([]), ak.Array({"Track": [[], []], "centrality": [1, 2]})]
)
@expecting("few-events", "no-events", "no-v2", "weak-flow")
def test_empty_chunks_merge_and_finish(empty):
    processor = full_flow(prepare=lambda e: e[e.centrality < 99], reference=lambda p: p.pt > 0)
    nothing, full = finish(processor, empty), finish(processor, CLEAN)
    assert not nothing["result"].v1[3].valid.any()
    assert "no events" in repr(nothing["result"])
    for merged in (nothing + full, full + nothing):
        assert_same(merged["result"], full["result"])
        assert merged["acceptance"] == full["acceptance"]


@pytest.mark.parametrize("given", [("px", "py"), ("phi", "pt"), ("phi", "px", "py")])
@expecting("no-v2", "unusable-input")
def test_particles_along_the_beam_are_left_out_and_counted(given):
    def events_of(px, py, y):
        fields = {"px": px, "py": py, "phi": np.arctan2(py, px), "pt": np.hypot(px, py)}
        return ak.Array({"Track": ak.zip({"y": y} | {name: fields[name] for name in given})})

    def extended(columns, *more):
        return [ak.concatenate([x, [m] * 600], axis=1) for x, m in zip(columns, more, strict=True)]

    momenta = TRACKS.pt * np.cos(TRACKS.phi), TRACKS.pt * np.sin(TRACKS.phi), TRACKS.y
    # These have the angles of atan2(0, 0), but are real.
    real = extended(momenta, [0.5, -0.5], [0.0, 0.0], [0.1, 0.2])
    with_spectators = extended(real, [0.0, -0.0, -0.0], [0.0, 0.0, -0.0], [1.0, 1.0, -1.0])
    options = {"w2": 1, "spectra": {"all": Spectrum(Y)}}
    found, expected = (finish(flow(**options), events_of(*x)) for x in (with_spectators, real))
    assert_same(found["result"], expected["result"])
    assert [x["cutflow"]["particles_not_finite"] for x in (found, expected)] == [1800, 0]
    assert "1,800 selected particles" in found["result"].warnings[-1]


@expecting("no-v2", "sparse-bins")
def test_a_bin_filled_by_one_event_has_no_error():
    events = with_tracks(CLEAN, first=ak.broadcast_arrays(np.arange(600) == 0, TRACKS.phi)[0])
    d3 = measure(events, spectra={"s": Spectrum(select="first")}).spectra["s"].d3
    assert not d3.valid
    assert np.isnan(d3.error)
    assert "too few events" in d3.reason


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"multiplicity": 500}, "600 had fewer than 500 reference particles"),
        ({"reference": lambda p: p.pt < 0}, "fewer than 5 reference particles"),
        ({"prepare": lambda e: e[e.centrality < 0]}, "600 were cut"),
        (
            {"centrality": hist.axis.Regular(1, 90, 99, name="centrality")},
            "600 lay outside the centrality",
        ),
        ({"event_weight": 0}, "add up to 0"),
    ],
)
@expecting("no-events")
def test_where_every_event_was_skipped_the_result_says_why(options, reason):
    result = measure(CLEAN, **options)
    assert reason in np.ravel(result.v1[3].reason)[0]
    assert reason in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "events", "message"),
    [
        ({"particles": "Tracks"}, CLEAN, "no field 'Tracks'. Did you mean 'Track'"),
        ({"w1": "eta"}, CLEAN, "no field 'eta'.*They have: phi, pt, y, pdg"),
        ({"w1": lambda p: p.eta}, CLEAN, "w1= have no field 'eta'.*phi, pt"),
        ({"w1": lambda p: p["eta"]}, branches(CLEAN), "no field 'eta'.*phi, pt"),
        ({"prepare": lambda e: e[e.vz < 1]}, CLEAN, "no field 'vz'.*centrality"),
        ({"particles": lambda e: e.Tracks}, CLEAN, "no field 'Tracks'.*centrality"),
        ({"event_weight": "w"}, CLEAN, "events have no field 'w'.*centrality"),
        ({}, with_collection(TRACKS[["pt", "y"]]), "need phi or else px and py"),
        ({"w2": lambda p: p.pt[:, 1:]}, CLEAN, r"w2= has length \d+ in event 0"),
        (
            {},
            ak.Array({"Track_phi": TRACKS.phi, "Track_pt": TRACKS.pt[:, 1:], "Track_y": TRACKS.y}),
            "'pt' has length",
        ),
        ({"particles": lambda e: e.Track[:5]}, CLEAN, "length 5, but there are 600 events"),
        ({}, with_tracks(CLEAN, phi=np.rad2deg(TRACKS.phi)), "looks like degrees"),
        ({}, ak.Array({"Track": ak.flatten(TRACKS)}), "is flat.*must be jagged"),
        ({}, ak.Array({"Track_phi": ak.flatten(TRACKS.phi)}), "is flat.*must be jagged"),
        ({"w1": lambda p: ak.flatten(p.y)}, CLEAN, "w1= is flat"),
        ({"event_weight": lambda e: e.Track.pt}, CLEAN, "single real numbers"),
        ({"particle_weight": "y"}, CLEAN, r"particle_weight is negative \(-0.9"),
        ({"reference": "pt"}, CLEAN, "must be true or false"),
        ({"spectra": {"s": Spectrum(sign=lambda p: p.y > 0)}}, CLEAN, "give signed numbers"),
        (
            {"spectra": {"s": Spectrum(hist.axis.StrCategory(["p"], name="pdg"))}},
            CLEAN,
            "text categories",
        ),
    ],
)
def test_bad_input_is_named_on_the_first_chunk(options, events, message):
    with pytest.raises(ValueError, match=message):
        flow(**options).process(events)


HUGE = Spectrum(hist.axis.Regular(1000, 0, 1, name="y"), hist.axis.Regular(500, 0, 1, name="pt"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"particles": 3}, "collection name or a function"),
        ({"w1": [1, 2]}, "is no column"),
        ({"w2": np.nan}, "make it finite"),
        ({"particle_weight": -1}, "negative"),
        ({"weighting": "pairs"}, "'triplets' or 'events'"),
        ({"r0": 1.5}, "give multiplicity= too"),
        ({"r0": [1, -1], "multiplicity": 50}, "positive radius"),
        ({"multiplicity": 4}, "at least 5"),
        ({"multiplicity": 7, "cumulants": [(2, -2) * 4]}, "at least 8"),
        ({"multiplicity": [50] * 3, "centrality": CENTRALITY}, "lists 3 numbers, but there are 2"),
        ({"cumulants": [(3, -3)]}, "each one of 1, -1, 2 and -2"),
        ({"cumulants": [(1, -1) * 5]}, "1 to 8 harmonics"),
        ({"cumulants": (1, -1)}, "list of tuples"),
        ({"subsamples": 1}, "at least 2"),
        ({"seed": -1}, "seed=-1"),
        ({"centrality": hist.axis.Regular(2, 0, 1)}, "named after a field"),
        ({"centrality": hist.axis.IntCategory([], name="c", growth=True)}, "fixed bins"),
        ({"spectra": {"s": Y}}, "Spectrum objects"),
        ({"acceptance_axes": [PT, PT]}, "each name only once"),
        ({"extraction": Extraction(v2=([0.1, 0.2], 0))}, "lists 2 numbers"),
        ({"spectra": {"big": HUGE}}, r"1 GiB.*'big'.*y \(1000 bins\) × pt \(500 bins\)"),
    ],
)
def test_impossible_settings_are_refused_at_construction(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        flow(**options)


@pytest.mark.parametrize(
    "choice",
    [{"v2": 3}, {"v2": 0.05}, {"v2": (0, 1)}, {"v2": (1, -1)}, {"v1_sign": 0}, {"errors": "x"}],
)
def test_impossible_extractions(choice):
    with pytest.raises(ValueError, match=f"{next(iter(choice))}="):
        Extraction(**choice)


def test_process_leaves_the_events_unchanged():
    def prepare(events):
        events["added"] = 1
        return events

    events = with_extra_track(phi=np.nan)
    before = ak.copy(events)
    full_flow(prepare=prepare, multiplicity=20).process(events)
    assert ak.array_equal(events, before, equal_nan=True)


def test_derived_columns_are_freed_without_a_garbage_collection():
    derived = []

    def reference(particles):
        derived.append(weakref.ref(particles.pt.layout.content.data.materialize()))
        return particles.pt > 0.1

    events = branches(cartesian())
    gc.disable()
    try:
        flow(reference=reference).process(events)
        assert derived[0]() is None
    finally:
        gc.enable()
